"""Good routes at fixed rates for the attributes, where the search is linear and many times faster.

Looking ahead prunes next to nothing while the known paths are poor, as they are early in a run. The
best of the routes at a few *trial* rates is seldom much dearer than the optimum. Only its cost is
kept, for a label search to look ahead by.

Where the rate changes much along a route, no fixed rate comes close. The search by grades is then
run forwards instead, so that lane k is for routes that have k steps of the attribute still to come.

At the lowest rates, the search also proves a lower bound: no route costs less than its score is
worth in time. While that is close enough, such an *estimate* takes the place of the label search.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Floats, Ints
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.paths.oracle.answers import Queries, answer, cost_for
from trafficeq.paths.oracle.hierarchy import Hierarchy, Lanes, search_from, uncontracted
from trafficeq.paths.oracle.lookahead import Grades, search_grades
from trafficeq.paths.oracle.origins import NEEDS_NODES, PAUSED, Progress, WorkSpace
from trafficeq.paths.oracle.search import Labels, Task
from trafficeq.paths.oracle.unpacking import OUT_OF_ROOM, Nodes, Routes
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
    arcs, lanes, labels = trials.arcs, space.lanes, space.labels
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
                _trace(task, arcs.tail, lanes, lane, queries, origin, labels)
                for query in range(queries.first[origin], queries.first[origin + 1]):
                    label = labels.front[queries.target[query]]
                    if label != NONE:
                        _offer(task, labels.bound.weight[label], labels.true, label, queries, query)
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
            _follow_grades(task, tail, space, 1 / grades.step, queries, query)
    return PAUSED, end


@kernel
def by_scores(
    arcs: Hierarchy,
    totals: Floats,
    task: Task,
    queries: Queries,
    start: int,
    end: int,
    space: WorkSpace,
    nodes: Nodes,
) -> Progress:
    """Give the routes of least score where they beat the known ones, and bounds from the scores.

    By origin, `totals` gets what its trips then pay, and what they would at the bounds.
    """
    labels, lanes, used = space.labels, space.lanes, 0
    for origin in range(start, end):
        if task.stop[0]:
            return PAUSED, origin
        lane = (origin - start) % LANES
        if lane == 0:
            search_from(arcs, queries.sources[origin : min(origin + LANES, end)], lanes)
        made = _trace(task, arcs.tail, lanes, lane, queries, origin, labels)
        room = Nodes(nodes.parent[used:], nodes.strand[used:])
        written = answer(task, Routes(labels, lanes, lane), queries, origin, space.unpacker, room)
        if written == OUT_OF_ROOM:
            return NEEDS_NODES, origin
        used, space.done[origin], paid, least = used + written, made, 0.0, 0.0
        for query in range(queries.first[origin], queries.first[origin + 1]):
            cost, score = queries.lower_bound[query], lanes.distance[queries.target[query], lane]
            if cost < np.inf:
                _offer(task, score, labels.true, 0, queries, query)  # the root has no attributes
                paid += queries.worth.trips[query] * cost
                least += queries.worth.trips[query] * queries.lower_bound[query]
        totals[origin, 0], totals[origin, 1] = paid, least
    return PAUSED, end


@kernel
def _trace(
    task: Task, tail: Ints, lanes: Lanes, lane: int, queries: Queries, origin: int, labels: Labels
) -> int:
    """Make the labels along a lane's routes to an origin's targets, and count them."""
    weight, amount, stack = labels.bound.weight, labels.true, labels.listed
    for vertex in range(len(labels.front)):
        labels.front[vertex] = NONE
    for j in range(len(task.rules.low)):
        amount[0, j] = 0.0
    labels.front[queries.sources[origin]], weight[0], new = 0, 0.0, unsigned(1)
    labels.parent[0] = labels.next[0] = NONE
    for target in queries.target[queries.first[origin] : queries.first[origin + 1]]:
        if not lanes.distance[unsigned(target), lane] < np.inf:
            continue
        vertex, depth = unsigned(target), 0
        while labels.front[vertex] == NONE:
            arc = stack[unsigned(depth)] = unsigned(lanes.arc[vertex, lane])
            vertex, depth = tail[arc], depth + 1
        label = unsigned(labels.front[vertex])
        for position in range(depth - 1, -1, -1):
            arc = stack[unsigned(position)]
            weight[new] = weight[label] + task.star.weight[arc]
            for j in range(len(task.rules.low)):
                amount[new, j] = min(amount[label, j] + task.fixed[arc, j], task.rules.cap[j])
            labels.parent[new], labels.arc[new], labels.next[new] = label, arc, NONE
            labels.front[task.star.head[arc]], label, new = new, new, unsigned(new + 1)
    return new


@inline
def _follow_grades(
    task: Task, tail: Ints, space: WorkSpace, shift: float, queries: Queries, query: int
) -> None:
    """Follow a query's route back. Its lane shifts by so many for each unit of the attribute."""
    lanes, sums = space.lanes, space.labels.true
    vertex, weight, sums[0, 0] = unsigned(queries.target[query]), 0.0, 0.0
    for _ in range(len(task.vertex) if lanes.distance[vertex, 0] < np.inf else 0):
        way = lanes.arc[vertex, unsigned(min(shift * sums[0, 0] + 0.5, LANES - 1))]
        if way == NONE:
            _offer(task, weight, sums, 0, queries, query)
            return
        arc = unsigned(way)
        vertex, weight = tail[arc], weight + task.star.weight[arc]
        sums[0, 0] = min(sums[0, 0] + task.fixed[arc, 0], task.rules.cap[0])


@inline
def _offer(
    task: Task, weight: float, amounts: Floats, label: int, queries: Queries, query: int
) -> None:
    """Lower a query's bound to the cost of this weight and a row of amounts, if that is less."""
    utility = task.rules.costs[queries.utility[query]]
    cost = cost_for(utility, weight, amounts, label, queries.values, query)
    if cost < queries.lower_bound[query]:
        queries.lower_bound[query] = cost
