"""Strands: short runs of links that many paths have in common.

The oracle gives a path as the strands between the junctions of its skeleton. In a city a strand has
about eight links, so the trees are that much smaller. Any other way to cut a path is just as right,
and only less compact. A strand may be a single link, or have none.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from trafficeq.arrays import NONE, Flags, Ints, offsets
from trafficeq.jit import kernel, unsigned
from trafficeq.paths.keys import number_keys

_STIR, _FOLD = np.uint64(0x9E3779B97F4A7C15), np.uint64(29)  # an odd number, and a shift


class Strands:
    """Strand `s` is `links[first[s]:first[s + 1]]`. Every link is below `link_count`."""

    def __init__(self, first: Ints, links: Ints) -> None:
        self.first, self.links = first, links.view(np.uint32)
        self.link_count = int(self.links.max(initial=0)) + 1

    @classmethod
    def singly(cls, links: Ints) -> tuple["Strands", Ints]:
        """A strand for each link among these, and these as such strands."""
        used = np.zeros(links.max(initial=0) + 1, bool)
        used[links] = True
        own = np.flatnonzero(used).astype(np.uint32)
        return cls(np.arange(len(own) + 1), own), (np.cumsum(used, dtype=np.int32) - 1)[links]

    @classmethod
    def union(cls, tables: Sequence["Strands"]) -> tuple["Strands", list[Ints]]:
        """The distinct strands of some tables, and for each table the new numbers of its own."""
        keys = np.concatenate([table._keys for table in tables])
        number, sample = number_keys(keys)
        edges = offsets(np.array([len(table) for table in tables]))
        first = np.zeros(len(sample) + 1, np.int64)
        links = np.empty(sum(len(table.links) for table in tables), np.uint32)
        done = np.searchsorted(sample, edges)
        for k, table in enumerate(tables):
            own = sample[done[k] : done[k + 1]] - edges[k]
            _copy(table.first, table.links, own, first[done[k] :], links)
        joined = cls(first, links[: first[-1]])
        joined._keys = keys[: len(sample)]
        return joined, np.split(number.view(np.uint32), edges[1:-1])

    def __len__(self) -> int:
        return len(self.first) - 1

    def only(self, used: Flags) -> "Strands":
        """The same with the others emptied, or a chain of warm starts would gather ever more."""
        lengths = np.diff(self.first)
        return Strands(offsets(lengths * used), self.links[np.repeat(used, lengths)])

    def renamed(self, number: Ints) -> "Strands":
        """The same with each link's new number, and without those whose number is NONE."""
        first, links = np.zeros_like(self.first), np.empty(len(self.links) + 1, np.int32)
        number = self._padded(number.astype(np.int32, copy=False), NONE)
        _rename(self.first, self.links, number, first, links)
        return Strands(first, links[: first[-1]])

    def sums(self, by_link: Any) -> Any:
        """By strand, the sum of a value by link."""
        sums = np.zeros(len(self), by_link.dtype)
        _sum(self.first, self.links, self._padded(by_link, 0), sums)
        return sums

    def load(self, by_strand: Any, links: int) -> Any:
        """For each of so many links, the sum of a value over the strands that have it."""
        sums = np.zeros(max(links, self.link_count), by_strand.dtype)
        _load(self.first, self.links, by_strand, sums)
        return sums[:links]

    def ends(self) -> tuple[Ints, Ints]:
        """By strand, its first link and its last, or NONE."""
        links = np.append(self.links.view(np.int32), np.int32(NONE))
        empty = np.diff(self.first) == 0
        places = self.first[:-1], self.first[1:] - 1
        first, last = (links[np.where(empty, len(self.links), place)] for place in places)
        return first, last

    def _padded(self, by_link: Any, value: int) -> Any:
        """Strands that no path uses may have links that the caller does not know."""
        missing = self.link_count - len(by_link)
        return np.pad(by_link, (0, missing), constant_values=value) if missing > 0 else by_link

    @cached_property
    def _keys(self) -> Ints:
        keys = np.empty(len(self), np.uint64)
        _hash(self.first, self.links, keys)
        return keys


@kernel
def _hash(first: Ints, links: Ints, keys: Ints) -> None:
    for strand in range(len(keys)):
        key = _STIR
        for link in links[first[strand] : first[strand + 1]]:
            key = (key + np.uint64(link)) * _STIR
            key = (key ^ key >> _FOLD) * _STIR
            key ^= key >> _FOLD
        keys[strand] = key


@kernel
def _copy(first: Ints, links: Ints, which: Ints, new_first: Ints, new_links: Ints) -> None:
    used = new_first[0]
    for place, strand in enumerate(which):
        for link in links[first[strand] : first[strand + 1]]:
            new_links[unsigned(used)], used = link, used + 1
        new_first[place + 1] = used


@kernel
def _rename(first: Ints, links: Ints, number: Ints, new_first: Ints, new_links: Ints) -> None:
    used = 0
    for strand in range(len(first) - 1):
        for link in links[first[strand] : first[strand + 1]]:
            new_links[unsigned(used)] = number[link]
            used += number[link] != NONE
        new_first[strand + 1] = used


@kernel
def _sum(first: Ints, links: Ints, by_link: Any, sums: Any) -> None:
    for strand in range(len(sums)):
        total = sums[strand]
        for link in links[first[strand] : first[strand + 1]]:
            total += by_link[link]
        sums[strand] = total


@kernel
def _load(first: Ints, links: Ints, by_strand: Any, sums: Any) -> None:
    for strand, value in enumerate(by_strand):
        if value:
            for link in links[first[strand] : first[strand + 1]]:
                sums[link] += value
