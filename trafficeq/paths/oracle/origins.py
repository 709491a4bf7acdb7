"""The work of one thread: for each of some origins, search and then answer."""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.jit import kernel
from trafficeq.paths.buckets import extend_and_merge
from trafficeq.paths.oracle.answers import OUT_OF_ROOM, Queries, Unpacker, answer
from trafficeq.paths.oracle.dijkstra import dijkstra, remember
from trafficeq.paths.oracle.labels import Labels, from_cover
from trafficeq.paths.oracle.search import Task, label_search

DONE, NEEDS_LABELS, NEEDS_LINKS = range(3)

Progress = tuple[int, int, int]  # why it stopped, the first origin not done, the links written


class Space(NamedTuple):
    """One thread's work space."""

    labels: Labels
    by_least_slopes: Labels  # the weights of these two are minus infinity until searched
    by_tangent: Labels
    unpacker: Unpacker
    zero: Floats
    budget: int  # of labels


@kernel
def _by_dijkstra(
    task: Task, queries: Queries, start: int, end: int, space: Space, links: Ints
) -> Progress:
    """For a linear utility."""
    used = 0
    for origin in range(start, end):
        if task.stop[0]:
            break
        order, source = queries.order[origin, 0], queries.sources[origin : origin + 1]
        popped = dijkstra(task.core, source, space.zero, order, space.labels)
        written = answer(task, space.labels, queries, origin, space.unpacker, links[used:])
        if written == OUT_OF_ROOM:
            return NEEDS_LINKS, origin, used
        remember(order, space.labels, popped)  # only now, so a second try breaks ties alike
        used += written
    return DONE, end, used


@kernel
def by_bounds(
    task: Task, queries: Queries, start: int, end: int, space: Space, links: Ints
) -> Progress:
    """With the search that knows the utility."""
    if len(task.rules.low) == 0:  # chosen here, so that the first run compiles both
        return _by_dijkstra(task, queries, start, end, space, links)
    graphs = task.lookahead.by_least_slopes, task.lookahead.by_tangent
    trees, used = (space.by_least_slopes, space.by_tangent), 0
    for origin in range(start, end):
        if task.stop[0]:
            break
        first, last = queries.first[origin], queries.first[origin + 1]
        targets, limits = queries.target[first:last], queries.limit[first:last]
        # By vertex, the least over the targets of: the rise still to come, less the limit.
        for k in range(2):
            if len(graphs[k].first):
                order = queries.order[origin, k]
                remember(order, trees[k], dijkstra(graphs[k], targets, limits, order, trees[k]))
        handicaps = trees[0].weight, trees[1].weight
        if not label_search(task, queries.sources[origin], targets, handicaps, space.labels):
            return NEEDS_LABELS, origin, used
        written = answer(task, space.labels, queries, origin, space.unpacker, links[used:])
        if written == OUT_OF_ROOM:
            return NEEDS_LINKS, origin, used
        used += written
    return DONE, end, used


def by_buckets(
    task: Task, queries: Queries, start: int, end: int, space: Space, links: Ints
) -> Progress:
    """With the paper's cover, which is blind to the utility. One origin a call."""
    core, source = task.core, int(queries.sources[start])
    costs, eps = np.column_stack([core.fixed, core.weight]), np.full(core.fixed.shape[1], task.eps)
    cover = extend_and_merge(core.first, core.head.view(np.int32), costs, source, eps, space.budget)
    labels = from_cover(cover, len(core.first) - 1)
    written = answer(task, labels, queries, start, space.unpacker, links)
    return (NEEDS_LINKS, start, 0) if written == OUT_OF_ROOM else (DONE, start + 1, written)
