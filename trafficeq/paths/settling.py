"""The kernel of the search that `bounds` describes.

An extension is not stored until it is settled. Each arc has a cursor into the settled labels of
its tail, and the queue holds each vertex once, under the best extension that waits there.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.jit import inline, kernel
from trafficeq.paths.fronts import Front, covering, dominating, lower, push
from trafficeq.paths.goal import Goal, arrive, hopeless
from trafficeq.paths.labels import NONE, WORK_PER_CALL
from trafficeq.paths.queue import Queue, precedes, promote, requeue_first


class Problem(NamedTuple):
    """The arcs out of each vertex and into it, and what may be merged."""

    first: Ints
    head: Ints
    first_in: Ints
    incoming: Ints
    costs: Floats
    ratio: tuple[float, ...]  # by cost: 1 + eps
    merging: bool  # whether any eps is positive
    slopes: Floats  # by line; there are lines only for two costs
    levels: Floats  # by vertex and line: no path there has less of costs[0] + slope * costs[1]


class Labels(NamedTuple):
    """Arrays by label, in the order of settling."""

    bound: Floats
    cost: Floats
    vertex: Ints  # NONE for a label that is no part of the cover
    parent: Ints
    arc: Ints
    later: Ints  # the next label at the vertex, which is where a cursor moves
    older_bound: Ints  # the links of the two fronts
    older_cost: Ints


class State(NamedTuple):
    """Where a paused search resumes."""

    queue: Queue
    cursor: Ints  # by arc: the first label of its tail whose extension waits, or NONE
    best_arc: Ints  # by vertex: the arc that it is queued for
    latest: Ints  # by vertex: the end of the chain of `later`
    newest_bound: Ints  # by vertex: the heads of the two fronts
    newest_cost: Ints
    work: Ints  # one number
    point: Floats  # one row: the costs in hand

    @classmethod
    def at(cls, source: int, vertices: int, arcs: int, width: int) -> "State":
        """The start of a search."""
        best_arc, latest, newest_bound, newest_cost = np.full((4, vertices), NONE, np.int32)
        queue, cursor = Queue.holding(source, vertices), np.full(arcs, NONE, np.int32)
        work, point = np.zeros(1, np.int64), np.empty((1, width))
        return cls(queue, cursor, best_arc, latest, newest_bound, newest_cost, work, point)


@kernel
def advance(
    problem: Problem, goal: Goal, state: State, labels: Labels, made: int, pause: int
) -> tuple[int, bool]:
    """Settle labels until none waits, `pause` are made, or a moment has passed."""
    bounds = Front(labels.bound, state.newest_bound, labels.older_bound, state.work, problem.ratio)
    paths = Front(labels.cost, state.newest_cost, labels.older_cost, state.work, problem.ratio)
    state.work[0] = 0
    while state.queue.size[0] and made < pause and state.work[0] < WORK_PER_CALL:
        vertex, label = state.queue.vertex[0], made
        made += 1
        state.work[0] += 1
        labels.vertex[label] = vertex
        _extend(problem, state, labels, state.best_arc[vertex], label)
        wanted = goal.target == NONE or _promising(problem, goal, state, labels, paths, label)
        if wanted and (problem.merging or vertex == goal.target):
            _take_best_path(state, labels, paths, vertex, label)
            _absorb(problem, state, labels, bounds, vertex, label)
        previous = bounds.newest[vertex]
        push(bounds, vertex, label)
        _requeue(problem, goal, state, labels, bounds, vertex)
        if wanted and len(problem.slopes) and vertex != goal.target:
            wanted = _raise_bound(problem, state, labels, vertex, label, previous)
        if not wanted:
            labels.vertex[label] = NONE
        elif vertex == goal.target:
            arrive(goal, labels.cost, label)
        else:
            _offer(problem, goal, state, labels, bounds, label)
    return made, state.queue.size[0] == 0


@inline
def _extend(problem: Problem, state: State, labels: Labels, arc: int, label: int) -> None:
    """Write the extension that waits on an arc to `label`. With no arc, that is the empty path."""
    parent = NONE if arc == NONE else state.cursor[arc]
    labels.parent[label], labels.arc[label], labels.later[label] = parent, arc, NONE
    if arc != NONE:
        _along(problem, labels.cost, label, labels.cost, parent, arc)
        _along(problem, labels.bound, label, labels.bound, parent, arc)


@inline
def _promising(
    problem: Problem, goal: Goal, state: State, labels: Labels, paths: Front, label: int
) -> bool:
    """Whether the label may lead to a path that the target wants and does not yet cover."""
    vertex = labels.vertex[label]
    for column in range(len(problem.ratio)):
        goal.outlook[0, column] = labels.bound[label, column] + goal.ahead[vertex, column]
    if hopeless(goal):
        return False
    arrived = covering(paths, goal.target, goal.outlook, 0, state.point)
    if arrived != NONE and problem.merging:
        lower(labels.bound, arrived, goal.outlook, 0, len(problem.ratio))
    return arrived == NONE


@inline
def _take_best_path(state: State, labels: Labels, paths: Front, vertex: int, label: int) -> None:
    """Give the label an earlier path to its vertex if that is no dearer. This rules out loops."""
    for column in range(len(paths.ratio)):
        state.point[0, column] = labels.cost[label, column]
    other = dominating(paths, vertex, state.point)
    if other == NONE:
        push(paths, vertex, label)
        return
    labels.parent[label], labels.arc[label] = labels.parent[other], labels.arc[other]
    for column in range(len(paths.ratio)):
        labels.cost[label, column] = labels.cost[other, column]


@inline
def _absorb(
    problem: Problem, state: State, labels: Labels, bounds: Front, vertex: int, label: int
) -> None:
    """Lower the label's bound to that of each waiting extension that its path covers."""
    last = len(problem.ratio) - 1
    for position in range(problem.first_in[vertex], problem.first_in[vertex + 1]):
        arc = problem.incoming[position]
        waiting = state.cursor[arc]
        while waiting != NONE:
            state.work[0] += 1
            _along(problem, state.point, 0, labels.bound, waiting, arc)
            covered = True
            for column in range(last):
                allowed = problem.ratio[column] * state.point[0, column]
                covered &= labels.cost[label, column] <= allowed
            if covered and (last == 1 or dominating(bounds, vertex, state.point) == NONE):
                lower(labels.bound, label, state.point, 0, last + 1)
            elif last == 1:
                break  # with two costs, those behind it are cheaper still
            waiting = labels.later[waiting]


@inline
def _requeue(
    problem: Problem, goal: Goal, state: State, labels: Labels, bounds: Front, vertex: int
) -> None:
    """Move the cursors past what is now dominated, and queue the vertex for the best of them."""
    best_arc, best_key, best_tie = NONE, np.inf, np.inf
    for position in range(problem.first_in[vertex], problem.first_in[vertex + 1]):
        arc = problem.incoming[position]
        waiting = state.cursor[arc]
        while waiting != NONE:
            _along(problem, state.point, 0, labels.bound, waiting, arc)
            if dominating(bounds, vertex, state.point) == NONE:
                break
            waiting = labels.later[waiting]
        state.cursor[arc] = waiting
        if waiting != NONE:
            key, tie = _rank(problem, goal, state.point, vertex)
            # Of two equals the older wins, since the other may only have added a free loop.
            older = key == best_key and tie == best_tie and waiting < state.cursor[best_arc]
            if older or precedes(key, tie, best_key, best_tie):
                best_arc, best_key, best_tie = arc, key, tie
    state.best_arc[vertex] = best_arc
    requeue_first(state.queue, best_key, best_tie)


@inline
def _raise_bound(
    problem: Problem, state: State, labels: Labels, vertex: int, label: int, previous: int
) -> bool:
    """Raise the first bound to what the lines prove. Returns whether the label is still needed."""
    arc = state.best_arc[vertex]
    if arc == NONE:
        return True
    until = labels.bound[state.cursor[arc], 1] + problem.costs[arc, 1]
    bound = labels.bound[label, 0]
    for line, slope in enumerate(problem.slopes):
        bound = max(bound, problem.levels[vertex, line] - slope * until)
    ceiling = np.inf if previous == NONE else labels.bound[previous, 0]
    labels.bound[label, 0] = min(bound, ceiling)
    return bound < ceiling


@inline
def _offer(
    problem: Problem, goal: Goal, state: State, labels: Labels, bounds: Front, label: int
) -> None:
    """Let the label wait on the arcs out of its vertex. A busy cursor will come to it later."""
    vertex = labels.vertex[label]
    if state.latest[vertex] != NONE:
        labels.later[state.latest[vertex]] = label
    state.latest[vertex] = label
    for arc in range(problem.first[vertex], problem.first[vertex + 1]):
        head = problem.head[arc]
        if state.cursor[arc] == NONE:
            _along(problem, state.point, 0, labels.bound, label, arc)
            if dominating(bounds, head, state.point) == NONE:
                key, tie = _rank(problem, goal, state.point, head)
                if key < np.inf:
                    state.cursor[arc] = label
                    if promote(state.queue, head, key, tie):
                        state.best_arc[head] = arc


@inline
def _rank(problem: Problem, goal: Goal, point: Floats, vertex: int) -> tuple[float, float]:
    """The last cost and the sum of the others, each with the least that is still to pay."""
    last, tie = len(problem.ratio) - 1, 0.0
    for column in range(last):
        tie += point[0, column] + goal.ahead[vertex, column]
    return point[0, last] + goal.ahead[vertex, last], tie


@inline
def _along(problem: Problem, total: Floats, row: int, sums: Floats, label: int, arc: int) -> None:
    """Write `sums[label]` plus the costs of the arc to `total[row]`."""
    for column in range(len(problem.ratio)):
        total[row, column] = sums[label, column] + problem.costs[arc, column]
