"""What needs both the trees and the links of their strands: whole paths, ends and loops.

Strands come to these kernels as their `first` and their `links`.
"""

from trafficeq.arrays import NONE, Flags, Ints
from trafficeq.jit import kernel, unsigned
from trafficeq.paths.store.trees import Trees, nodes_of


@kernel
def measure(trees: Trees, first: Ints, lengths: Ints) -> None:
    """Count the links of each path, without visiting the nodes that it does not use."""
    for tree in range(len(trees.size)):
        parents, strands = nodes_of(trees, tree)
        for path in range(trees.first[tree], trees.first[tree + 1]):
            node, length = trees.leaf[path], 0
            while node:
                length += first[strands[node] + 1] - first[strands[node]]
                node = parents[node]
            lengths[path] = length


@kernel
def unwind(trees: Trees, first: Ints, links: Ints, starts: Ints, flat: Ints) -> None:
    """Write the links of path `i` into `flat[starts[i]:starts[i + 1]]`."""
    for tree in range(len(trees.size)):
        parents, strands = nodes_of(trees, tree)
        for path in range(trees.first[tree], trees.first[tree + 1]):
            node, rest = trees.leaf[path], flat[starts[path] : starts[path + 1]]
            left = len(rest)
            while node:
                for position in range(first[strands[node] + 1] - 1, first[strands[node]] - 1, -1):
                    left -= 1
                    rest[unsigned(left)] = links[unsigned(position)]
                node = parents[node]


@kernel
def find_ends(trees: Trees, by_strand: Ints, last: bool, by_node: Ints, ends: Ints) -> None:
    """Give each path the first value along it that is not NONE, or else the last."""
    for tree in range(len(trees.size)):
        (parents, strands), by_node[0] = nodes_of(trees, tree), NONE
        for node in range(1, len(parents)):
            own, before = by_strand[strands[node]], by_node[parents[node]]
            by_node[node] = own if before == NONE or (last and own != NONE) else before
        for path in range(trees.first[tree], trees.first[tree + 1]):
            ends[path] = by_node[trees.leaf[path]]


@kernel
def find_loops(
    trees: Trees,
    first: Ints,
    heads: Ints,
    start: int,
    stop: int,
    length: Ints,
    route: Ints,
    place: Ints,
    looping: Flags,
) -> None:
    """Flag the trees in which a path comes to a vertex twice. Nodes must be in depth-first order.

    Here the strands hold vertices. One `route` of vertices follows the nodes. By node, `length` is
    how far along it that ends, and by vertex `place` is where it last stood.
    """
    for tree in range(start, stop):
        parents, strands = nodes_of(trees, tree)
        route[0], place[trees.origin[tree]], found = trees.origin[tree], 0, False
        for node in range(1, len(parents)):
            so_far, strand = length[parents[node]], strands[node]
            for head in heads[first[strand] : first[strand + 1]]:
                if (place[head] <= so_far) & (route[place[head]] == head):
                    found = True
                    break
                so_far = place[head] = unsigned(so_far + 1)
                route[so_far] = head
            length[node] = so_far
        looping[tree] = found
