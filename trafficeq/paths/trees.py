"""Dijkstra's shortest-path trees, which give the cover searches their order and their bounds."""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.jit import kernel
from trafficeq.paths.labels import NONE, Cover
from trafficeq.paths.queue import Queue, promote, requeue_first


class _Tree(NamedTuple):
    order: Ints  # the vertices as they are settled
    least: Floats  # by vertex
    parent: Ints  # by vertex: a position in `order`
    last_arc: Ints  # by vertex


def shortest_tree(first: Ints, head: Ints, weights: Floats, source: int) -> tuple[Floats, Cover]:
    """The least weight to each vertex, infinite if there is no path; and the paths, by weight."""
    count = len(first) - 1
    order, parent, last_arc = np.full((3, count), NONE, np.int32)
    tree = _Tree(order, np.full(count, np.inf), parent, last_arc)
    weights = np.require(weights, float, ["C", "W"])
    vertex = order[: _grow(first, head, weights, Queue.holding(source, count), tree)]
    label, cost = np.arange(len(vertex), dtype=np.int32), tree.least[vertex, None]
    return tree.least, Cover(parent[vertex], last_arc[vertex], label, vertex, cost, cost)


@kernel
def _grow(first: Ints, head: Ints, weights: Floats, queue: Queue, tree: _Tree) -> int:
    """Grow the tree from the one vertex in the queue. Returns how many vertices it reaches."""
    order, least, parent, last_arc = tree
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
