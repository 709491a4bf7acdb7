"""The loop that all methods share: find paths, measure convergence, step."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trafficeq.arrays import Floats, give_back_memory
from trafficeq.equilibrium.choice_sets import ChoiceSets
from trafficeq.equilibrium.convergence import ROUNDING, Gap, objective, wardrop_gap
from trafficeq.equilibrium.finding import PathFinder
from trafficeq.equilibrium.flows import Iterate, PathFlows
from trafficeq.equilibrium.logit import LogitChoice
from trafficeq.equilibrium.problem import Problem
from trafficeq.equilibrium.progress import ProgressLine
from trafficeq.equilibrium.result import Result
from trafficeq.equilibrium.start import first_flows
from trafficeq.equilibrium.steps import Step, make_step
from trafficeq.paths.oracle import COST_CEILING
from trafficeq.threads import Workers

Row = dict[str, Any]

_PATIENCE = 50  # iterations for flow to leave the paths whose cost overflows
_PROGRESS = 0.9  # of the least gap so far, that twice as many iterations must bring
_GRACE = 1.0  # seconds that a search may last beyond the time limit, to measure the last step
_FIRST_RATE = 0.25
_FIRST_EPS = 0.05
_LEAST_EPS = 1e-4  # below this nothing merges, so the search may as well be exact


class Solution(NamedTuple):
    """The last iterate, a row for each iteration, and why the loop ended."""

    iterate: Iterate
    trips: Floats  # by pair: what its paths carry in all, which is 0 if it has none
    history: list[Row]
    status: str


def solve(
    problem: Problem, start: Result | None, observe: Callable[[Row], object], line: ProgressLine
) -> Solution:
    """Iterate until the gap is met or a limit is hit. `observe` returns true to stop."""
    settings, began = problem.settings, time.perf_counter()
    limit = math.inf if settings.time_limit is None else settings.time_limit
    eps, gap = _first_eps(settings.eps, start), Gap(1.0, 1.0, 0.0, _FIRST_RATE)
    history: list[Row] = []
    last = None  # an iterate and its number, replaced in one stroke so Ctrl-C cannot part them

    def out_of_time() -> bool:
        return time.perf_counter() > began + limit

    try:
        with Workers(settings.threads) as workers:
            choice = problem.choice
            if choice is not None and choice.paths is not None:
                start = None  # its paths are not the given ones
            inherited = start is not None and start.choice is not None
            find_paths = (
                PathFinder(problem, workers)
                if choice is None
                else ChoiceSets(problem, workers, inherited=inherited)
            )
            workers.watch = lambda: line.show_searches(*find_paths.progress)
            flows, trips = first_flows(problem, find_paths.guess, start, workers)
            measure, step = _make_parts(problem, trips, workers)
            while True:
                iterate, value, used = _evaluate(problem, flows, find_paths.prepare, workers)
                del flows  # the search needs the memory
                with _stopping(workers, max(began + limit, time.perf_counter()) + _GRACE):
                    lower_bound, new = find_paths(iterate, trips, eps, step.minor(gap))
                if workers.stop[0] and last is not None:
                    return Solution(last[0], trips, history, "time_limit")
                give_back_memory(problem.size)
                iterate = iterate.extend(problem, new, workers)
                gap = measure(iterate, trips, lower_bound).after(gap)
                row = {
                    "iteration": len(history) + 1,
                    "gap": gap.certified,
                    "objective": value,
                    "seconds": time.perf_counter() - began,
                    "paths": used,
                    "eps": eps,
                }
                history.append(row)
                last = iterate, len(history)
                del new, lower_bound  # and so does the step
                give_back_memory(problem.size)
                if len(history) >= _PATIENCE and gap.total >= COST_CEILING * ROUNDING:
                    problem.costs.refuse(iterate.loads.time[: problem.roads].sum())
                line.show_row(row)
                halt = bool(observe(dict(row)))
                status = _reason_to_stop(problem, gap, history, halt, out_of_time())
                if status:
                    status = "time_limit" if workers.stop[0] and status != "converged" else status
                    return Solution(iterate, trips, history, status)
                flows = step(iterate, gap, out_of_time)
                if settings.eps is None:
                    eps = _tighten(eps, gap)
    except KeyboardInterrupt:
        if last is None:
            raise
        return Solution(last[0], trips, history[: last[1]], "interrupted")


def _evaluate(
    problem: Problem, flows: PathFlows, prepare: Callable[[Floats], None], workers: Workers
) -> tuple[Iterate, float | None, int]:
    """The iterate, its objective and its used paths. Meanwhile `prepare` gets the link times."""
    loads = flows.loads(problem, workers)

    def price() -> tuple[Iterate, float | None, int]:
        iterate = Iterate.at(problem, flows.pruned(workers), loads, workers)
        return iterate, objective(problem, iterate), int(np.count_nonzero(flows.table.flow > 0))

    return workers.for_rows(len(flows.paths)).together(price, partial(prepare, loads.time))[0]


def _make_parts(
    problem: Problem, trips: Floats, workers: Workers
) -> tuple[Callable[[Iterate, Floats, Floats], Gap], Step]:
    """The measure of convergence, and the step."""
    if problem.choice is None:
        return partial(wardrop_gap, problem, workers), make_step(problem, trips, workers)
    logit = LogitChoice(problem, workers)
    return logit.gap, logit


@contextmanager
def _stopping(workers: Workers, deadline: float) -> Iterator[None]:
    """Have the workers stop their searches if these last beyond the deadline."""
    usual = workers.watch

    def watch() -> None:
        usual()
        workers.stop[0] |= time.perf_counter() > deadline

    workers.watch = watch
    try:
        yield
    finally:
        workers.watch = usual


def _first_eps(fixed: float | None, start: Result | None) -> float:
    if fixed is not None:
        return fixed
    return _FIRST_EPS if start is None else min(_FIRST_EPS, float(start.history["eps"].iloc[-1]))


def _tighten(eps: float, gap: Gap) -> float:
    """An eps that will not hold back the next gap."""
    if gap.certified > 2.5 * gap.restricted:  # most of this one was the oracle's slack
        eps /= 4
    eps = min(eps, gap.certified / 10)
    return eps if eps >= _LEAST_EPS else 0.0


def _reason_to_stop(problem: Problem, gap: Gap, history: list[Row], halt: bool, late: bool) -> str:
    settings, row = problem.settings, history[-1]
    # With nothing left to shift, what remains of the gap is rounding or a fixed eps's slack.
    balanced = (
        gap.restricted <= max(ROUNDING, settings.gap / 4) and gap.certified < 1 and gap.complete
    )
    reasons = {
        "converged": gap.certified <= settings.gap and gap.complete,
        "callback": halt,
        "stalled": (balanced and (settings.eps is not None or row["eps"] == 0)) or _stuck(history),
        "max_iterations": row["iteration"] >= settings.max_iterations,
        "time_limit": late,
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def _stuck(history: list[Row]) -> bool:
    """Whether the later half of a long run has hardly lowered the gap."""
    if len(history) < 2 * _PATIENCE or len(history) % 10:
        return False
    earlier, later = np.array([row["gap"] for row in history]).reshape(2, -1).min(axis=1)
    return bool(later > _PROGRESS * earlier)
