"""The measure of convergence: how far flows are from Wardrop's equilibrium.

    gap = 1 - sum(trips * least cost) / sum(path flow * path cost)

Link flows are summed afresh from path flows for every measurement, and "least cost" is the
oracle's proven lower bound. So the gap is that of the flows returned, and never below the true.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats
from trafficeq.equilibrium.flows import Iterate
from trafficeq.equilibrium.problem import Problem
from trafficeq.jit import kernel, unsigned
from trafficeq.paths.oracle import COST_CEILING
from trafficeq.threads import ONE_THREAD, Workers

ROUNDING = 1e-14  # added to the gap, so that no other order of summing finds a larger one

_RUN = 32  # terms that are added in turn. Their sums are added by halves, which rounds less.
_GRAIN = 10_000  # runs that are worth handing to a thread


class Gap(NamedTuple):
    """One measurement."""

    certified: float  # by the oracle's lower bounds
    restricted: float  # the part of it that shifting flow among the known paths could close
    total: float  # the sum of path flow times path cost
    rate: float = 1.0  # the certified gap over the one before, or over 1 at first
    complete: bool = True  # false while new paths still matter, however small the restricted gap

    def after(self, earlier: "Gap") -> "Gap":
        """The same with its `rate`."""
        return self._replace(rate=self.certified / max(earlier.certified, ROUNDING))


def wardrop_gap(
    problem: Problem, workers: Workers, iterate: Iterate, trips: Floats, lower_bound: Floats
) -> Gap:
    """The relative gap, given by pair what its paths carry in all and a bound on its least cost."""
    flow, costs = iterate.flows.table.flow, iterate.costs
    spent, known, floor = workers.for_rows(len(costs)).together(
        partial(total_cost, flow, costs, workers),
        partial(total_cost, trips, iterate.least, workers),
        partial(total_cost, trips, iterate.least, workers, cap=lower_bound),
    )
    if math.isnan(spent + floor):
        problem.costs.refuse(iterate.loads.time[: problem.roads].sum())
    if costs.max(initial=0) >= COST_CEILING and (flow[costs >= COST_CEILING] > 0).any():
        return Gap(1.0, 1.0, spent)
    if spent == 0:
        return Gap(0.0, 0.0, spent)
    restricted = max(0.0, 1 - known / spent)
    certified = min(1.0, max(0.0, 1 - floor / spent) + ROUNDING)
    if problem.drivers and iterate.runs[:, 1].any():
        # `least` does not know the new paths. And a new corner of an envelope tightens the next
        # bound, even if no flow is left to shift.
        return Gap(certified, certified, spent, complete=certified <= problem.settings.gap)
    return Gap(certified, restricted, spent)


def objective(problem: Problem, iterate: Iterate) -> float | None:
    """Beckmann's integral plus what paths cost beyond their link times, if that is defined."""
    if not problem.costs.has_potential or problem.choice is not None:
        return None
    roads, loads, table = problem.roads, iterate.loads, iterate.flows.table
    weights = problem.weights * (np.arange(len(problem.weights)) < problem.costs.excess_class)
    if len(problem.classes) == 1 and not problem.elastic:
        spent = weights[0] * total_cost(table.flow, iterate.costs, ONE_THREAD)
    else:
        spent = total_cost(weights[table.user_class] * table.flow, iterate.costs, ONE_THREAD)
    beyond_time = spent - (loads.flow * loads.time)[:roads].sum()
    excess = problem.excess.integral(loads.flow[roads:]).sum()
    return float(problem.delay.integral(loads.flow[:roads]) + beyond_time + excess)


def total_cost(
    trips: Floats, costs: Floats, workers: Workers, *, cap: Floats | None = None
) -> float:
    """What some trips pay at these costs, or at `cap` where that is less."""
    sums = np.empty(-(-len(trips) // _RUN))
    add_up = partial(_add_up, trips, costs, costs if cap is None else cap, sums)
    workers.split(add_up, len(sums), grain=_GRAIN, blocks=1)
    return float(sums.sum())


@kernel
def _add_up(trips: Floats, costs: Floats, cap: Floats, sums: Floats, start: int, stop: int) -> None:
    """An infinite cost adds nothing if nobody pays it. A NaN is kept."""
    for run in range(start, stop):
        total = 0.0
        for position in range(run * _RUN, min((run + 1) * _RUN, len(trips))):
            row = unsigned(position)
            cost = np.minimum(costs[row], cap[row])
            total += trips[row] * cost if trips[row] > 0 or cost != np.inf else 0.0
        sums[run] = total
