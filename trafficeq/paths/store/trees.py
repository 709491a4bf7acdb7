"""The paths from one origin as a tree, in which a shared beginning stands once.

A node is a strand and the node before it, node 0 is the origin, and a path is its last node. A
parent always comes before its children. So summing along all the paths is one pass down the tree,
and loading them onto the strands is one pass up.
"""

from typing import Any, NamedTuple

import numpy as np

from trafficeq.arrays import Ints, offsets
from trafficeq.jit import inline, kernel, signed, unsigned


class Trees(NamedTuple):
    """Tree `t` has the nodes from `start[t]` on, and the paths from `first[t]` on.

    Within a tree, nodes are numbered from 0. Two trees may have the same nodes, and two siblings
    the same strand.
    """

    origin: Ints
    start: Ints
    size: Ints
    first: Ints
    parent: Ints  # by node
    strand: Ints  # by node
    leaf: Ints  # by path

    @classmethod
    def empty(cls, origin: Ints, room: Ints, first: Ints) -> "Trees":
        """Trees with room for so many nodes each. Room that is never written takes no memory."""
        start = offsets(room)
        parent, strand = np.empty(start[-1], np.uint32), np.empty(start[-1], np.uint32)
        size, leaf = np.ones(len(room), np.int64), np.empty(first[-1], np.uint32)
        return cls(origin.astype(np.int64), start[:-1], size, first, parent, strand, leaf)

    def by_node(self, kind: Any) -> Any:
        """A zero for each node of the largest tree."""
        return np.zeros(self.size.max(initial=0), kind)


class Forks(NamedTuple):
    """Finds a *fork* of the tree being grown: a node whose parent is not the node just before it.

    It needs no resetting, as what is left over from other trees is checked before it is believed.
    """

    latest: Ints  # by strand: the last fork made with it
    earlier: Ints  # by fork: the one before with the same strand, or 0

    @classmethod
    def empty(cls, strands: int, room: Ints) -> "Forks":
        """For trees with so much room."""
        return cls(np.zeros(strands, np.uint32), np.zeros(room.max(initial=0), np.uint32))


@inline
def nodes_of(trees: Trees, tree: int) -> tuple[Ints, Ints]:
    """A tree's parents and strands."""
    start, stop = trees.start[tree], trees.start[tree] + trees.size[tree]
    return trees.parent[start:stop], trees.strand[start:stop]


@inline
def _append(parents: Ints, strands: Ints, size: int, forks: Forks, parent: int, strand: int) -> int:
    """Make node number `size`."""
    node = unsigned(size)
    parents[node], strands[node] = parent, strand
    if parent != size - 1:
        forks.earlier[node] = forks.latest[strand] * (forks.latest[strand] < size)
        forks.latest[strand] = node
    return node


@inline
def _child(parents: Ints, strands: Ints, size: int, forks: Forks, parent: int, strand: int) -> int:
    """The node that follows `parent` by `strand`. If there is none, it becomes `size`."""
    after = unsigned(parent + 1)
    if after < size:
        if strands[after] == strand and parents[after] == parent:
            return after
        fork = forks.latest[strand]
        while 0 < fork < size and strands[fork] == strand:
            if parents[fork] == parent:
                return fork
            fork = forks.earlier[fork]
    return _append(parents, strands, size, forks, parent, strand)


@kernel
def grow(trees: Trees, starts: Ints, flat: Ints, forks: Forks) -> None:
    """Fill empty trees. Path `i` has the strands `flat[starts[i]:starts[i + 1]]`."""
    for tree, start in enumerate(trees.start):
        parents, strands, size = trees.parent[start:], trees.strand[start:], signed(1)
        for path in range(trees.first[tree], trees.first[tree + 1]):
            node = unsigned(0)
            for strand in flat[starts[path] : starts[path + 1]]:
                node = _child(parents, strands, size, forks, node, unsigned(strand))
                size += node == size
            trees.leaf[path] = node
        trees.size[tree] = size


@kernel
def graft(
    both: tuple[Trees, Trees],
    spans: tuple[Ints, Ints],
    numbers: tuple[Ints, Ints],
    start: int,
    stop: int,
    merged: Trees,
    forks: Forks,
    moved: Ints,
) -> None:
    """Give each merged tree the nodes that the paths of its origin use. No gaps are left.

    `spans` has where each origin's trees start in both sources, and `numbers` their new strands.
    """
    for tree in range(start, stop):
        if tree > start:
            merged.start[tree] = merged.start[tree - 1] + merged.size[tree - 1]
        base, path, size = merged.start[tree], merged.first[tree], signed(1)
        new_parents, new_strands = merged.parent[base:], merged.strand[base:]
        for side, source in enumerate(both):
            for old in range(spans[side][tree], spans[side][tree + 1]):
                (parents, strands), number = nodes_of(source, old), numbers[side]
                leaves = source.leaf[source.first[old] : source.first[old + 1]]
                _flag_used(parents, leaves, moved)
                fresh = size == 1 and side == 0  # then no node can be there already
                for position in range(1, len(parents)):
                    node = unsigned(position)
                    if moved[node]:
                        parent, strand = moved[parents[node]], number[strands[node]]
                        new = new_parents, new_strands, size, forks, parent, strand
                        own = moved[node] = _append(*new) if fresh else _child(*new)
                        size += fresh or own == size
                for leaf in leaves:
                    merged.leaf[path], path = moved[leaf], path + 1
        merged.size[tree] = size


@inline
def _flag_used(parents: Ints, leaves: Ints, flags: Ints) -> None:
    """Flag the nodes that are on the way to these leaves, but for the origin."""
    for node in range(len(parents)):
        flags[node] = 0
    for leaf in leaves:
        flags[leaf] = 1
    for position in range(len(parents) - 1, 0, -1):
        flags[parents[unsigned(position)]] |= flags[unsigned(position)]
    flags[0] = 0


@kernel
def copy_nodes(source: Trees, number: Ints, trees: Trees, first_tree: int) -> None:
    """Copy all of the source's trees into some of the others, with new numbers for the strands."""
    for tree in range(len(source.size)):
        trees.size[first_tree + tree] = source.size[tree]
        parents, strands = nodes_of(source, tree)
        new_parents, new_strands = nodes_of(trees, first_tree + tree)
        for node in range(1, len(parents)):
            new_parents[node], new_strands[node] = parents[node], number[strands[node]]


@kernel
def sum_down(trees: Trees, start: int, stop: int, by_strand: Any, by_node: Any, sums: Any) -> None:
    """Sum a value along the paths of some trees."""
    for tree in range(start, stop):
        parents, strands = nodes_of(trees, tree)
        for position in range(1, len(parents)):
            node = unsigned(position)
            by_node[node] = by_node[parents[node]] + by_strand[strands[node]]
        for path in range(trees.first[tree], trees.first[tree + 1]):
            sums[path] = by_node[trees.leaf[path]]


@kernel
def sum_up(trees: Trees, start: int, stop: int, by_path: Any, by_node: Any, sums: Any) -> None:
    """Add a value of the paths of some trees to their strands."""
    for tree in range(start, stop):
        parents, strands = nodes_of(trees, tree)
        for node in range(len(parents)):
            by_node[node] = 0
        for path in range(trees.first[tree], trees.first[tree + 1]):
            by_node[trees.leaf[path]] += by_path[path]
        for position in range(len(parents) - 1, 0, -1):
            node = unsigned(position)
            sums[strands[node]] += by_node[node]
            by_node[parents[node]] += by_node[node]
