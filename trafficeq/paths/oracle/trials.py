"""Good routes at a few trial rates, whose costs let a label search look ahead.

Looking ahead prunes next to nothing while the known paths are poor, as they are early in a run.
At fixed rates for the attributes, the search is linear and many times faster. The best of the
routes that it finds is seldom much dearer than the optimum. Only its cost is kept.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Floats
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.paths.oracle.answers import Queries, cost_for
from trafficeq.paths.oracle.hierarchy import Hierarchy, Lanes, search_from, uncontracted
from trafficeq.paths.oracle.origins import PAUSED, Progress, WorkSpace
from trafficeq.paths.oracle.search import Task
from trafficeq.paths.oracle.unpacking import Nodes
from trafficeq.vectors import LANES


class Trials(NamedTuple):
    """The arcs of the core, and a row of their weights for each trial."""

    arcs: Hierarchy
    weight: Floats

    @classmethod
    def of(cls, task: Task, rates: Floats) -> "Trials":
        """One for each row of rates."""
        weight = task.star.weight + (task.fixed * rates[:, None]).sum(axis=2)
        return cls(uncontracted(task.star), weight)


@kernel
def by_trials(
    trials: Trials,
    task: Task,
    queries: Queries,
    start: int,
    end: int,
    space: WorkSpace,
    nodes: Nodes,
) -> Progress:
    """Give no paths, and in place of each lower bound a cost that some route has."""
    arcs, lanes = trials.arcs, space.lanes
    for begin in range(start, end, LANES):
        if task.stop[0]:
            return PAUSED, begin
        origins = range(begin, min(begin + LANES, end))
        for query in range(queries.first[begin], queries.first[origins.stop]):
            queries.lower_bound[query] = queries.known[query]
        for weight in trials.weight:
            trial = Hierarchy(arcs.tail, arcs.head, weight, arcs.piece, arcs.top)
            search_from(trial, queries.sources[begin : origins.stop], lanes)
            for lane, origin in enumerate(origins):
                for query in range(queries.first[origin], queries.first[origin + 1]):
                    cost = _cost(task, arcs, lanes, lane, queries, query, space.labels.true)
                    if cost < queries.lower_bound[query]:
                        queries.lower_bound[query] = cost
    return PAUSED, end


@inline
def _cost(
    task: Task, arcs: Hierarchy, lanes: Lanes, lane: int, queries: Queries, query: int, sums: Floats
) -> float:
    """The true cost of the query's route in a lane."""
    vertex, weight = unsigned(queries.target[query]), 0.0
    if lanes.distance[vertex, lane] == np.inf:
        return np.inf
    for j in range(len(task.rules.low)):
        sums[0, j] = 0.0
    while lanes.arc[vertex, lane] != NONE:
        arc = unsigned(lanes.arc[vertex, lane])
        vertex, weight = arcs.tail[arc], weight + task.star.weight[arc]
        for j in range(len(task.rules.low)):
            sums[0, j] = min(sums[0, j] + task.fixed[arc, j], task.rules.cap[j])
    return cost_for(
        task.rules.costs[queries.utility[query]], weight, sums, 0, queries.values, query
    )
