"""The loop that all methods share: call the oracle, measure the gap, step.

    gap = 1 - sum(trips * least cost) / sum(path flow * path cost)

Link flows are summed afresh from path flows for every measurement, and "least cost" is the
oracle's proven lower bound. So the gap is that of the flows returned, and never below the true.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from trafficeq.arrays import Floats
from trafficeq.equilibrium.frank_wolfe import FrankWolfe
from trafficeq.equilibrium.pairwise import Pairwise
from trafficeq.equilibrium.problem import Problem
from trafficeq.equilibrium.result import Result
from trafficeq.equilibrium.start import first_flows
from trafficeq.equilibrium.state import Iterate, Step
from trafficeq.equilibrium.store import PathStore, cheapest
from trafficeq.errors import InputError
from trafficeq.paths.oracle import COST_CEILING
from trafficeq.threads import Workers

Row = dict[str, Any]

ROUNDING = 1e-14  # added to the gap, so that no other order of summing finds a larger one
_PATIENCE = 50  # iterations for flow to leave the paths whose cost overflows
_FIRST_EPS = 0.05
_LEAST_EPS = 1e-4  # below this nothing merges, so the search may as well be exact


class Outcome(NamedTuple):
    """The last iterate, a row for each iteration, and why the loop ended."""

    iterate: Iterate
    history: list[Row]
    status: str


def solve(problem: Problem, start: Result | None, observe: Callable[[Row], object]) -> Outcome:
    """Iterate until the gap is met or a limit is hit. `observe` returns true to stop."""
    settings, began = problem.settings, time.perf_counter()
    deadline = math.inf if settings.time_limit is None else began + settings.time_limit
    eps = _first_eps(settings.eps, start)
    history: list[Row] = []
    last = None  # an iterate and its number, replaced in one stroke so Ctrl-C cannot part them

    def out_of_time() -> bool:
        return time.perf_counter() > deadline

    try:
        with Workers(settings.threads) as workers:
            store = PathStore(problem.tariff, problem.link_count, workers)
            trips = first_flows(problem, store, start, workers)
            step = _make_step(problem, store, workers)
            while True:
                iterate = _measure(problem, store, trips, eps, workers)
                row = {
                    "iteration": len(history) + 1,
                    "gap": iterate.gap,
                    "objective": problem.objective(iterate.paths, iterate.costs, iterate.loads),
                    "seconds": time.perf_counter() - began,
                    "paths": int(np.count_nonzero(iterate.paths.flow)),
                    "eps": eps,
                }
                history.append(row)
                last = iterate, len(history)
                if len(history) >= _PATIENCE and iterate.total >= COST_CEILING * ROUNDING:
                    problem.tariff.refuse(iterate.loads.time[: problem.roads].sum())
                halt = bool(observe(dict(row)))
                if status := _reason_to_stop(problem, iterate, row, halt, out_of_time()):
                    return Outcome(iterate, history, status)
                step(iterate, out_of_time)
                if settings.eps is None:
                    eps = _tighten(eps, iterate)
    except KeyboardInterrupt:
        if last is None:
            raise
        return Outcome(last[0], history[: last[1]], "interrupted")


def _make_step(problem: Problem, store: PathStore, workers: Workers) -> Step:
    if problem.settings.method == "pairwise":
        return Pairwise(problem, store, workers)
    return FrankWolfe(problem, store)


def _measure(
    problem: Problem, store: PathStore, trips: Floats, eps: float, workers: Workers
) -> Iterate:
    """Price the flows in the store, add the oracle's better paths to it, and certify the gap."""
    loads = problem.loads(store.load(store.paths.flow))
    if not np.isfinite(loads.time).all():
        raise InputError(
            f"The time of link {np.isfinite(loads.time).argmin()} is not finite at the flow that "
            "it must carry. Check its capacity and its delay function."
        )
    costs = store.costs(loads.time)
    least, best = np.full(len(trips), np.inf), np.full(len(trips), -1)
    cheapest(store.paths.pair, costs, least, best)

    lower_bound, routes = problem.search(loads.time[: problem.roads], least, eps, workers)
    store.add(routes, problem.pairs.user_class[routes.pair])
    costs = np.append(costs, store.costs(loads.time, since=len(costs)))
    cheapest(store.paths.pair, costs, least, best)

    served, flow = trips > 0, store.paths.flow
    total = float((flow * costs).sum())
    floor = float((trips[served] * np.minimum(lower_bound, least)[served]).sum())
    if math.isnan(total + floor):
        problem.tariff.refuse(loads.time[: problem.roads].sum())
    if total == 0:
        gap = gap_within = 0.0
    else:
        gap = min(1.0, max(0.0, 1 - floor / total) + ROUNDING)
        gap_within = max(0.0, 1 - float((trips[served] * least[served]).sum()) / total)
    if (costs[flow > 0] >= COST_CEILING).any():
        gap = gap_within = 1.0
    return Iterate(store.paths, costs, loads, trips, best, total, gap, gap_within)


def _first_eps(fixed: float | None, start: Result | None) -> float:
    if fixed is not None:
        return fixed
    return _FIRST_EPS if start is None else min(_FIRST_EPS, float(start.history["eps"].iloc[-1]))


def _tighten(eps: float, iterate: Iterate) -> float:
    """An eps that will not hold back the next gap."""
    if iterate.gap > 2 * iterate.gap_within:  # most of this one was the oracle's slack
        eps /= 4
    eps = min(eps, iterate.gap / 10)
    return eps if eps >= _LEAST_EPS else 0.0


def _reason_to_stop(problem: Problem, iterate: Iterate, row: Row, halt: bool, late: bool) -> str:
    settings = problem.settings
    # With nothing left to shift, what remains of the gap is rounding or a fixed eps's slack.
    balanced = iterate.gap_within <= max(ROUNDING, settings.gap / 2)
    reasons = {
        "converged": iterate.gap <= settings.gap,
        "callback": halt,
        "stalled": balanced and (settings.eps is not None or row["eps"] == 0),
        "max_iterations": row["iteration"] >= settings.max_iterations,
        "time_limit": late,
    }
    return next((reason for reason, holds in reasons.items() if holds), "")
