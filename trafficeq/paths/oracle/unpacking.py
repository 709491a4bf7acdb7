"""From the labels that are wanted to a tree, in which a shared beginning stands once.

The labels are visited depth first. Their arcs are unpacked as far as the arcs of the skeleton,
which are the strands of the new paths.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Flags, Ints
from trafficeq.jit import inline, signed, unsigned
from trafficeq.paths.oracle.hierarchy import Lanes
from trafficeq.paths.oracle.search import Labels, Task

OUT_OF_ROOM = -1

_SEEN, _CHILD, _SIBLING, _NODE = range(4)  # of a label: in `Unpacker.tree`


class Routes(NamedTuple):
    """What a search has found. For a linear utility that is a lane, where a vertex is a label."""

    labels: Labels
    lanes: Lanes
    lane: int


class Nodes(NamedTuple):
    """Room for the nodes of a `Grove`."""

    parent: Ints
    strand: Ints

    @classmethod
    def empty(cls, nodes: int) -> "Nodes":
        """Room for so many."""
        return cls(*np.empty((2, nodes), np.uint32))


class Unpacker(NamedTuple):
    """One thread's work space."""

    used: Flags  # by arc of the skeleton, and shared by the threads: whether any tree has it
    stack: Ints
    turn: Ints  # one number, which is new for each tree
    tree: Ints  # [label, 4]

    @classmethod
    def empty(cls, used: Flags, labels: int) -> "Unpacker":
        """For searches with so many labels."""
        stack = np.empty(len(used) + 1, np.uint32)
        return cls(used, stack, np.ones(1, np.int32), np.zeros((labels, 4), np.int32))

    def fitting(self, labels: int) -> "Unpacker":
        """This work space, or a larger one if a search has made more labels than it holds."""
        return self if labels <= len(self.tree) else self.empty(self.used, labels)


@inline
def want(task: Task, routes: Routes, label: int, unpacker: Unpacker) -> int:
    """Add a label to those of the next tree. The first one returns the root, and others NONE."""
    tree, below = unpacker.tree, NONE
    while label != NONE:
        own = unsigned(label)
        seen = tree[own, _SEEN] == unpacker.turn[0]
        if not seen:
            tree[own, _SEEN], tree[own, _CHILD], tree[own, _SIBLING] = unpacker.turn[0], NONE, NONE
        if below != NONE:
            tree[unsigned(below), _SIBLING], tree[own, _CHILD] = tree[own, _CHILD], below
        if seen:
            return NONE
        below, label = label, _way_in(task, routes, own)[1]
    return below


@inline
def unpack(task: Task, routes: Routes, root: int, unpacker: Unpacker, nodes: Nodes) -> int:
    """Write the tree of the wanted labels, and count its nodes."""
    tree, stack, strands = unpacker.tree, unpacker.stack, len(unpacker.used)
    unpacker.turn[0] += 1
    size, label, tree[root, _NODE] = signed(1), tree[root, _CHILD], 0
    while label != NONE:
        own = unsigned(label)
        arc, above = _way_in(task, routes, own)
        stack[0], depth, node = task.piece[unsigned(arc)], 1, tree[unsigned(above), _NODE]
        while depth:
            depth -= 1
            piece = stack[unsigned(depth)]
            while piece >= strands:
                halves = task.halves[unsigned(piece - strands)]
                stack[unsigned(depth)], depth, piece = halves[1], depth + 1, unsigned(halves[0])
            if size >= len(nodes.strand):
                return OUT_OF_ROOM
            nodes.parent[unsigned(size)], nodes.strand[unsigned(size)] = node, piece
            unpacker.used[piece], node, size = True, size, size + 1
        tree[own, _NODE], label = node, tree[own, _CHILD]
        while label == NONE and own != root:
            label, own = tree[own, _SIBLING], unsigned(_way_in(task, routes, own)[1])
    return size


@inline
def last_node(unpacker: Unpacker, label: int) -> int:
    """That of a label that was unpacked."""
    return unpacker.tree[label, _NODE]


@inline
def _way_in(task: Task, routes: Routes, label: int) -> tuple[int, int]:
    """The last arc of a label, and the label before. The latter is NONE at the root."""
    if len(task.rules.low):
        return routes.labels.arc[label], routes.labels.parent[label]
    arc = routes.lanes.arc[label, routes.lane]
    return arc, NONE if arc == NONE else task.hierarchy.tail[unsigned(arc)]
