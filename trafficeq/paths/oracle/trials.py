"""Good routes at a few trial rates, whose costs let a label search look ahead.

Looking ahead prunes next to nothing while the known paths are poor, as they are early in a run.
At fixed rates for the attributes, the search is linear and many times faster. The best of the
routes that it finds is seldom much dearer than the optimum. Only its cost is kept.

Where the rate changes much along a route, no fixed rate comes close. The search by grades is then
run forwards instead, so that lane k is for routes that have k steps of the attribute still to come.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Floats, Ints
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.paths.oracle.answers import Queries, cost_for
from trafficeq.paths.oracle.hierarchy import Hierarchy, search_from, uncontracted
from trafficeq.paths.oracle.lookahead import Grades, search_grades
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
                    _try(task, arcs.tail, space, lane, 0.0, queries, query)
    return PAUSED, end


@kernel
def by_grades(
    grades: Grades,
    tail: Ints,
    task: Task,
    queries: Queries,
    start: int,
    end: int,
    space: WorkSpace,
    nodes: Nodes,
) -> Progress:
    """The same with grades, given the tail of each arc."""
    for origin in range(start, end):
        if task.stop[0]:
            return PAUSED, origin
        # The first value is g of nothing. With that as the limit, times count from the source.
        source, limit = queries.sources[origin : origin + 1], grades.value[:1]
        search_grades(grades, source, limit, space.lanes, space.line)
        for query in range(queries.first[origin], queries.first[origin + 1]):
            queries.lower_bound[query] = queries.known[query]
            _try(task, tail, space, 0, 1 / grades.step, queries, query)
    return PAUSED, end


@inline
def _try(
    task: Task, tail: Ints, space: WorkSpace, lane: int, shift: float, queries: Queries, query: int
) -> None:
    """Follow a query's route back. Its lane shifts by so many for each unit of the attribute."""
    lanes, sums = space.lanes, space.labels.true
    vertex, weight = unsigned(queries.target[query]), 0.0
    for j in range(len(task.rules.low)):
        sums[0, j] = 0.0
    for _ in range(len(task.vertex) if lanes.distance[vertex, lane] < np.inf else 0):
        way = lanes.arc[vertex, unsigned(min(lane + shift * sums[0, 0] + 0.5, LANES - 1))]
        if way == NONE:
            utility = task.rules.costs[queries.utility[query]]
            cost = cost_for(utility, weight, sums, 0, queries.values, query)
            if cost < queries.lower_bound[query]:
                queries.lower_bound[query] = cost
            return
        arc = unsigned(way)
        vertex, weight = tail[arc], weight + task.star.weight[arc]
        for j in range(len(task.rules.low)):
            sums[0, j] = min(sums[0, j] + task.fixed[arc, j], task.rules.cap[j])
