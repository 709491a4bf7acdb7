"""Dijkstra's shortest-path trees, which give the cover searches their order and their bounds."""

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.jit import kernel
from trafficeq.paths.labels import NONE, Cover
from trafficeq.paths.queue import Queue, promote, requeue_first


def shortest_tree(first: Ints, head: Ints, weights: Floats, source: int) -> tuple[Floats, Cover]:
    """The least weight to each vertex, infinite if there is no path; and the paths, by weight."""
    count = len(first) - 1
    least = np.full(count, np.inf)
    order, parent, last_arc = np.full((3, count), NONE, np.int32)
    weights = np.require(weights, float, ["C", "W"])
    queue = Queue.holding(source, count)
    vertex = order[: _grow(first, head, weights, queue, least, order, parent, last_arc)]
    label, cost = np.arange(len(vertex), dtype=np.int32), least[vertex, None]
    return least, Cover(parent[vertex], last_arc[vertex], label, vertex, cost, cost)


@kernel
def _grow(
    first: Ints,
    head: Ints,
    weights: Floats,
    queue: Queue,
    least: Floats,
    order: Ints,
    parent: Ints,
    last_arc: Ints,
) -> int:
    """Returns how many vertices are reached. A vertex's `parent` is a position in `order`."""
    least[queue.vertex[0]], settled = 0.0, 0
    while queue.size[0]:
        vertex = order[settled] = queue.vertex[0]
        requeue_first(queue, np.inf, 0.0)
        for arc in range(first[vertex], first[vertex + 1]):
            reached, weight = head[arc], least[vertex] + weights[arc]
            if weight < least[reached]:
                least[reached], parent[reached], last_arc[reached] = weight, settled, arc
                promote(queue, reached, weight, 0.0)
        settled += 1
    return settled
