"""From the labels that are wanted to a tree of links, in which a shared beginning stands once.

The labels are visited depth first. One *route*, of arcs of the graph, follows the visits, so that
the loops which ties allow can be seen and cut.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Floats, Ints
from trafficeq.jit import inline, signed, unsigned
from trafficeq.network.graph import NO_LINK, Graph
from trafficeq.paths.oracle.hierarchy import Lanes
from trafficeq.paths.oracle.search import Labels, Task

OUT_OF_ROOM = -1

_POOL = 1 << 21  # room for shortcuts once they are unpacked
_SEEN, _CHILD, _SIBLING, _LENGTH, _NODE = range(5)  # of a label: in `Unpacker.tree`


class Routes(NamedTuple):
    """What a search has found. For a linear utility that is a lane, where a vertex is a label."""

    labels: Labels
    lanes: Lanes
    lane: int


class Nodes(NamedTuple):
    """Room for trees of links, end to end, as `PathSet.from_trees` takes them."""

    parent: Ints
    link: Ints

    @classmethod
    def empty(cls, nodes: int) -> "Nodes":
        """Room for so many."""
        return cls(*np.empty((2, nodes), np.uint32))


class _Route(NamedTuple):
    """By the number of arcs so far."""

    vertex: Ints
    node: Ints
    penalty: Floats  # time lost in turns
    label: Ints  # the one that ends here, or NONE
    place: Ints  # by vertex: where it last stood; never reset


class Unpacker(NamedTuple):
    """What it takes to turn arcs of the core back into links, with work space."""

    graph: Graph
    span: Ints  # by arc of the core: where in `pool` its own arcs start and stop, if they are there
    pool: Ints  # how much of it is used, and then arcs of the graph
    stack: Ints
    turn: Ints  # one number, which is new for each tree
    tree: Ints  # [label, 5]
    penalty: Floats  # by label
    route: _Route

    @classmethod
    def empty(cls, graph: Graph, arcs: int, labels: int) -> "Unpacker":
        """Work space for a core with so many arcs, and searches with so many labels."""
        whole = len(graph.first)
        pool, stack = np.empty(_POOL + 4 * whole, np.uint32), np.empty(labels + whole, np.uint32)
        pool[0] = 0
        vertex, node, place = np.zeros((3, whole + 1), np.uint32)
        route = _Route(vertex, node, np.zeros(whole + 1), np.empty(whole + 1, np.int32), place)
        span, tree = np.zeros((arcs, 2), np.uint32), np.zeros((labels, 5), np.int32)
        return cls(graph, span, pool, stack, np.ones(1, np.int32), tree, np.empty(labels), route)

    def fitting(self, labels: int) -> "Unpacker":
        """This work space, or a larger one if a search has made more labels than it holds."""
        return self if labels <= len(self.tree) else self.empty(self.graph, len(self.span), labels)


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
def unpack(
    task: Task, routes: Routes, root: int, source: int, unpacker: Unpacker, nodes: Nodes
) -> int:
    """Write the tree of the wanted labels, from a vertex of the graph, and count its nodes."""
    tree, stack, route = unpacker.tree, unpacker.stack, unpacker.route
    unpacker.turn[0] += 1
    route.vertex[0], route.place[source], route.label[0], tree[root, _LENGTH] = source, 0, root, 0
    length, size, label = 0, signed(1), tree[root, _CHILD]
    while label != NONE:
        # Go back to a label that is on the route. That is the parent, unless a loop was cut.
        depth, above = 0, label
        while (
            not depth or tree[above, _LENGTH] > length or route.label[tree[above, _LENGTH]] != above
        ):
            stack[depth], above = _way_in(task, routes, unsigned(above))
            depth += 1
        length = signed(tree[above, _LENGTH])
        for position in range(depth - 1, -1, -1):
            start, stop = _expand(task, stack[position], unpacker, position + 1)
            arcs = unpacker.pool[start:stop]
            if size + len(arcs) > len(nodes.link):
                return OUT_OF_ROOM
            length, size = _follow(unpacker, arcs, length, nodes, size)
        own = unsigned(label)
        if route.label[length] == NONE:
            route.label[length] = own
        tree[own, _LENGTH], tree[own, _NODE] = length, route.node[length]
        unpacker.penalty[own], label = route.penalty[length], tree[own, _CHILD]
        while label == NONE and own != root:
            label, own = tree[own, _SIBLING], unsigned(_way_in(task, routes, own)[1])
    return size


@inline
def ending(unpacker: Unpacker, label: int) -> tuple[int, float]:
    """The last node of a label that was unpacked, and the time that it loses in turns."""
    return unpacker.tree[label, _NODE], unpacker.penalty[label]


@inline
def _way_in(task: Task, routes: Routes, label: int) -> tuple[int, int]:
    """The last arc of a label, and the label before. The latter is NONE at the root."""
    if len(task.rules.low):
        return routes.labels.arc[label], routes.labels.parent[label]
    arc = routes.lanes.arc[label, routes.lane]
    return arc, NONE if arc == NONE else task.hierarchy.tail[unsigned(arc)]


@inline
def _follow(
    unpacker: Unpacker, arcs: Ints, length: int, nodes: Nodes, size: int
) -> tuple[int, int]:
    """Continue the route from this length. Returns its new length, and the size of the tree."""
    graph, route = unpacker.graph, unpacker.route
    node, penalty = route.node[length], route.penalty[length]
    for arc in arcs:
        head = unsigned(graph.head[arc])
        earlier = route.place[head]
        # The second test is the rare one, so it costs no wrongly guessed branches.
        if (earlier <= length) & (route.vertex[earlier] == head):
            length, node, penalty = earlier, route.node[earlier], route.penalty[earlier]
            continue
        if graph.link[arc] != NO_LINK:
            nodes.parent[unsigned(size)], nodes.link[unsigned(size)] = node, graph.link[arc]
            node, size = unsigned(size), size + 1
        length, penalty = length + 1, penalty + graph.penalty[arc]
        place = route.place[head] = unsigned(length)
        route.vertex[place], route.node[place] = head, node
        route.penalty[place], route.label[place] = penalty, NONE
    return length, size


@inline
def _expand(task: Task, shortcut: int, unpacker: Unpacker, bottom: int) -> tuple[int, int]:
    """Where the pool has the arcs of the graph that an arc of the core stands for."""
    span, pool, stack, arcs = unpacker.span, unpacker.pool, unpacker.stack, len(unpacker.graph.head)
    if span[shortcut, 1] == 0:
        if 2 * pool[0] > len(pool):
            for arc in range(len(span)):
                span[arc, 1] = 0
            pool[0] = 0
        used = span[shortcut, 0] = pool[0] + 1
        stack[bottom], depth = task.piece[shortcut], bottom + 1
        while depth > bottom:
            depth -= 1
            piece = stack[depth]
            while piece >= arcs:
                halves = task.halves[piece - arcs]
                stack[depth], depth, piece = halves[1], depth + 1, unsigned(halves[0])
            pool[used], used = piece, used + 1
        span[shortcut, 1], pool[0] = used, used - 1
    return span[shortcut, 0], span[shortcut, 1]
