"""The links on which two paths of one tree differ.

The paths are followed back to their fork. The strands that both have then cancel, and after those
the links. Either is counted, not just flagged, since turn rules can make a path repeat a link.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Ints
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.paths.store.strands import Strands
from trafficeq.paths.store.trees import Trees


class Comparer(NamedTuple):
    """The strands, and one thread's work space."""

    first: Ints
    links: Ints
    met: Ints  # [position, side]: strands on the way to the fork
    strand_marks: Ints
    link_marks: Ints

    @classmethod
    def of(cls, trees: Trees, strands: Strands) -> "Comparer":
        """For these trees."""
        met = np.empty((trees.size.max(initial=0), 2), np.uint32)
        marks = np.zeros(len(strands), np.int16), np.zeros(strands.link_count, np.int16)
        return cls(strands.first, strands.links, met, *marks)


@kernel
def differ(
    trees: Trees,
    base: Ints,
    pairs: Ints,
    comparer: Comparer,
    spans: Ints,
    only: Ints,
    used: int,
    filler: int,
    unit: int,
) -> None:
    """Do `PathSet.differences`, writing from `used` on. By row, `base` is its tree's start."""
    met = comparer.met
    for row, start in enumerate(base):
        parents, strands = trees.parent[start:], trees.strand[start:]
        a, b, count_a, count_b = trees.leaf[pairs[row, 0]], trees.leaf[pairs[row, 1]], 0, 0
        while a != b:
            while a > b:
                met[unsigned(count_a), 0], a, count_a = strands[a], parents[a], count_a + 1
            while b > a:
                met[unsigned(count_b), 1], b, count_b = strands[b], parents[b], count_b + 1
        count_a, count_b = _cancel(met, 0, count_a, count_b, comparer.strand_marks)
        stop_a = _list_links(comparer, 0, count_a, only, used)
        stop_b = _list_links(comparer, 1, count_b, only, used)
        stops = _cancel(only, used, stop_a, stop_b, comparer.link_marks)
        spans[row, 0] = used
        used = spans[row, 1] = used + (max(stops) - used + unit - 1) // unit * unit
        for side in range(2):
            for position in range(stops[side], used):
                only[position, side] = filler


@inline
def _list_links(comparer: Comparer, side: int, count: int, only: Ints, used: int) -> int:
    for strand in comparer.met[:count, side]:
        for link in comparer.links[comparer.first[strand] : comparer.first[strand + 1]]:
            only[np.uint64(used), side], used = link, used + 1
    return used


@inline
def _cancel(table: Ints, start: int, stop_a: int, stop_b: int, marks: Ints) -> tuple[int, int]:
    """Take out of two columns what both have, and return where they then stop."""
    for item in table[start:stop_b, 1]:
        marks[item] += 1
    stop_a = _keep(table, 0, start, stop_a, marks, False)
    return stop_a, _keep(table, 1, start, stop_b, marks, True)


@inline
def _keep(table: Ints, side: int, start: int, stop: int, marks: Ints, wanted: bool) -> int:
    """Keep in a column the items that are marked, or else are not, and take their marks off."""
    for item in table[start:stop, side]:
        marked = marks[item] > 0
        marks[item] -= marked
        table[np.uint64(start), side] = item
        start += marked == wanted
    return start
