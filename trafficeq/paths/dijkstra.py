"""Dijkstra's search, from one source or several."""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Floats, Ints
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.paths.heap import Heap, pop, promote
from trafficeq.paths.labels import Cover


class Star(NamedTuple):
    """A weighted forward star. Heads are unsigned, to spare kernels a test for negative indices."""

    first: Ints
    head: Ints
    weight: Floats

    def tails(self) -> Ints:
        """By arc, the vertex that it leaves."""
        return np.repeat(np.arange(len(self.first) - 1, dtype=np.uint32), np.diff(self.first))


class Tree(NamedTuple):
    """Shortest paths by vertex, and the work space that finds them."""

    distance: Floats
    parent: Ints
    arc: Ints
    popped: Ints  # the vertices in the order in which they left the heap
    heap: Heap

    @classmethod
    def empty(cls, vertices: int) -> "Tree":
        """Work space for a graph of this size. Distances are minus infinity until it is used."""
        parent, arc, popped = np.full((3, vertices), NONE, np.int32)
        return cls(np.full(vertices, -np.inf), parent, arc, popped, Heap.empty(vertices))


def shortest_tree(first: Ints, head: Ints, weights: Floats, source: int) -> tuple[Floats, Cover]:
    """The least weight to each vertex, infinite if there is no path; and the paths, by weight."""
    star = Star(first, head.view(np.uint32), np.require(weights, float, ["C", "W"]))
    tree = Tree.empty(len(first) - 1)
    popped = tree.popped[: dijkstra(star, np.array([source], np.int32), np.zeros(1), tree)]
    dead_ends = tree.distance < np.inf
    dead_ends[popped] = False
    vertex = np.append(popped, np.flatnonzero(dead_ends)).astype(np.int32)
    vertex = vertex[np.argsort(tree.distance[vertex], kind="stable")]
    label, cost = np.arange(len(vertex), dtype=np.int32), tree.distance[vertex, None]
    position = np.full(len(first), NONE, np.int32)
    position[vertex] = label
    parent = position[tree.parent[vertex]]
    return tree.distance, Cover(parent, tree.arc[vertex], label, vertex, cost, cost)


@kernel
def dijkstra(star: Star, sources: Ints, head_start: Floats, tree: Tree) -> int:
    """Grow the tree from sources that start at minus `head_start`; count the vertices popped."""
    for vertex in range(len(tree.distance)):
        tree.distance[vertex] = np.inf
    for position, source in enumerate(sources):
        tree.distance[source], tree.parent[source] = -head_start[position], NONE
        promote(tree.heap, source, tree.distance[source], 0.0)

    popped = 0
    while tree.heap.size[0]:
        vertex = tree.popped[popped] = pop(tree.heap)
        distance, popped = tree.distance[vertex], popped + 1
        for arc in range(star.first[vertex], star.first[vertex + 1]):
            head, tentative = star.head[unsigned(arc)], distance + star.weight[unsigned(arc)]
            if tentative < tree.distance[head]:
                tree.distance[head], tree.parent[head], tree.arc[head] = tentative, vertex, arc
                if leads_on(star, head, vertex):
                    promote(tree.heap, head, tentative, 0.0)
    return popped


@inline
def leads_on(star: Star, vertex: int, came_from: int) -> bool:
    """False at a dead end, as most zones are. A search need not go on from there."""
    arc = star.first[vertex]
    ways = star.first[vertex + 1] - arc
    return ways > 1 or (ways == 1 and star.head[arc] != came_from)
