"""Many paths at once. Only this module and `store` know how they are kept."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from trafficeq.arrays import Flags, Ints, offsets, run_starts
from trafficeq.paths.store.differences import Comparer, differ
from trafficeq.paths.store.links import find_ends, find_loops, measure, unwind
from trafficeq.paths.store.strands import Strands
from trafficeq.paths.store.trees import Forks, Trees, copy_nodes, graft, grow, sum_down, sum_up
from trafficeq.threads import ONE_THREAD, Workers

_BATCH = 20_000  # paths that are unpacked at a time
_GRAIN = 30_000  # nodes that are worth handing to a thread
_PATHS = 20_000  # that are worth it too
_LOAD_BLOCKS = 8  # fixed, so that sums are rounded alike on any number of threads


class Grove(NamedTuple):
    """Trees of paths as a search writes them: end to end, each in depth-first order.

    A node is a strand and the node before it, and node 0 of each tree is its origin.
    """

    origin: Ints  # by tree
    size: Ints
    first: Ints  # its first path; and then the number of paths
    parent: Ints  # by node
    strand: Ints
    leaf: Ints  # by path: its last node


class PathSet:
    """A list of paths, each a sequence of links. It is never changed in place."""

    def __init__(self, trees: Trees, strands: Strands) -> None:
        self._trees, self._strands = trees, strands

    @classmethod
    def from_links(cls, starts: Ints, links: Ints, origin: Ints | None = None) -> PathSet:
        """The paths of which the i-th is `links[starts[i]:starts[i + 1]]`.

        Paths are stored compactly if those of one origin are next to each other. Only a set that
        is given each path's `origin`, in rising order, can be merged with another.
        """
        starts, (strands, flat) = starts.astype(np.int64, copy=False), Strands.singly(links)
        if origin is None:
            origin = np.arange(len(starts) - 1) // 2048
        first = run_starts(origin)
        room = np.diff(starts[first]) + 1
        trees = Trees.empty(origin[first[:-1]], room, first)
        grow(trees, starts, flat, Forks.empty(len(strands), room))
        return cls.concatenate([cls(trees, strands)])

    @classmethod
    def from_groves(
        cls, groves: Sequence[Grove], first: Ints, links: Ints, workers: Workers
    ) -> PathSet:
        """The paths of some groves, whose strand `s` is `links[first[s]:first[s + 1]]`."""
        strands, sets = Strands(first, links), []
        for grove in groves:
            spans = grove.origin.astype(np.int64), offsets(grove.size)[:-1], grove.size, grove.first
            trees = Trees(*spans, grove.parent, grove.strand, grove.leaf.view(np.uint32))
            sets.append(cls(trees, strands))
        return cls.concatenate(sets, workers)

    @classmethod
    def concatenate(cls, sets: Sequence[PathSet], workers: Workers = ONE_THREAD) -> PathSet:
        """The paths of one set after those of another, with no room to spare."""
        if not sets:
            return cls.from_links(np.zeros(1, np.int64), np.zeros(0, np.int32))
        parts, (strands, numbers) = [each._trees for each in sets], _common_strands(sets)
        columns = zip(*((p.origin, p.size, np.diff(p.first)) for p in parts), strict=True)
        origin, size, paths = map(np.concatenate, columns)
        trees = Trees.empty(origin, size, offsets(paths))
        np.concatenate([part.leaf for part in parts], out=trees.leaf)
        before = offsets(np.array([len(part.size) for part in parts]))
        workers.map(lambda k: copy_nodes(parts[k], numbers[k], trees, before[k]), range(len(parts)))
        return cls(trees, strands)

    def __len__(self) -> int:
        return len(self._trees.leaf)

    def origins(self) -> Ints:
        """By path, the origin that it was given."""
        return np.repeat(self._trees.origin, np.diff(self._trees.first))

    def by_origin(self, function: Callable[[int, int], Any], workers: Workers) -> list[Any]:
        """Call `function(start, stop)` on blocks of the paths, which part no origin's paths."""
        first = self._origin_starts

        def call_block(*edges: int) -> Any:
            return function(*first[np.searchsorted(first, edges)].tolist())

        return workers.split(call_block, len(self), grain=_PATHS, blocks=1)

    def take(self, which: Ints) -> PathSet:
        """Some of the paths, in the given order. Those of one origin should stay together."""
        trees = self._trees
        if (which[1:] >= which[:-1]).all():
            first: Ints = np.searchsorted(which, trees.first)
            tree = np.flatnonzero(np.diff(first))
            first = np.append(first[tree], len(which))
        else:
            tree = np.searchsorted(trees.first, which, side="right") - 1
            first = run_starts(tree)
            tree = tree[first[:-1]]
        spans = trees.origin[tree], trees.start[tree], trees.size[tree], first
        return PathSet(Trees(*spans, trees.parent, trees.strand, trees.leaf[which]), self._strands)

    def with_origins(self, origin: Ints) -> PathSet:
        """The same paths, as if `from_links` had been given this `origin`."""
        trees = self._trees
        if np.isin(run_starts(origin), trees.first).all() and trees.size.sum() <= len(trees.parent):
            own = origin[trees.first[:-1]].astype(np.int64)  # the trees can stay as they are
            used = self._load(np.ones(len(self)), ONE_THREAD) > 0
            return PathSet(trees._replace(origin=own), self._strands.only(used))
        batches = ((starts, links, origin[some]) for some, starts, links in self.batches())
        return PathSet.concatenate([PathSet.from_links(*batch) for batch in batches])

    def renamed(self, number: Ints) -> PathSet:
        """The same paths with each link's new number, and without those whose number is NONE."""
        return PathSet(self._trees, self._strands.renamed(number))

    def runs(self, other: PathSet) -> Ints:
        """For each origin of either set, how many paths it has in the one and in the other."""
        return _by_origin((self._trees, other._trees))[2].T.copy()

    def merge(self, other: PathSet, workers: Workers = ONE_THREAD) -> PathSet:
        """The paths of both by origin, these first."""
        both, (strands, numbers) = (self._trees, other._trees), _common_strands([self, other])
        origin, spans, paths = _by_origin(both)
        nodes = np.diff([offsets(t.size)[span] for t, span in zip(both, spans, strict=True)])
        room = nodes.sum(axis=0)
        merged = Trees.empty(origin, room, offsets(paths.sum(axis=0)))

        def merge_block(start: int, stop: int) -> None:
            forks, moved = Forks.empty(len(strands), room), np.empty(room.max(initial=0), np.uint32)
            graft(both, spans, (numbers[0], numbers[1]), start, stop, merged, forks, moved)

        workers.split(merge_block, len(origin), grain=_GRAIN, work=room.sum())
        return PathSet(merged, strands)

    def links(self) -> tuple[Ints, Ints]:
        """The `starts` and `links` of `from_links`. They take far more memory than the set."""
        lengths = np.empty(len(self), np.int64)
        measure(self._trees, self._strands.first, lengths)
        starts = offsets(lengths)
        links = np.empty(starts[-1], np.int32)
        unwind(self._trees, self._strands.first, self._strands.links, starts, links)
        return starts, links

    def batches(self) -> Iterator[tuple[slice, Ints, Ints]]:
        """`links` for a slice of the paths at a time, so that little memory is needed."""
        for first in range(0, len(self), _BATCH):
            some = slice(first, min(first + _BATCH, len(self)))
            yield some, *self.take(np.arange(some.start, some.stop)).links()

    def end_links(self) -> tuple[Ints, Ints]:
        """The first link of each path, and the last."""
        ends, by_node = np.empty((2, len(self)), np.int32), self._trees.by_node(np.int32)
        for last, by_strand in enumerate(self._strands.ends()):
            find_ends(self._trees, by_strand, bool(last), by_node, ends[last])
        return ends[0], ends[1]

    def near_loops(self, head: Ints, workers: Workers) -> Flags:
        """By path of a set made `from_groves`: whether any from its origin has a loop.

        Link `i` leads to the vertex `head[i]`, and origins are vertices too.
        """
        trees, strands = self._trees, self._strands
        heads, looping = head.view(np.uint32)[strands.links], np.empty(len(trees.size), bool)
        vertices = 1 + max(heads.max(initial=0), trees.origin.max(initial=0))

        def search_block(start: int, stop: int) -> None:
            length, (route, place) = trees.by_node(np.uint32), np.zeros((2, vertices), np.uint32)
            find_loops(trees, strands.first, heads, start, stop, length, route, place, looping)

        workers.split(search_block, len(looping), grain=_GRAIN // 4, work=trees.size.sum())
        return np.repeat(looping, np.diff(trees.first))

    def sum_along(self, by_link: Any, workers: Workers = ONE_THREAD) -> Any:
        """For each path, the sum of a value by link. Unsigned 64-bit values wrap around."""
        return self._sum(self._strands.sums(_summable(by_link)), workers)

    def load(self, by_path: Any, links: int, workers: Workers = ONE_THREAD) -> Any:
        """For each of so many links, the sum of a value over the paths that use it."""
        return self._strands.load(self._load(_summable(by_path), workers), links)

    def differences(
        self, pairs: Ints, filler: int, unit: int, workers: Workers = ONE_THREAD
    ) -> tuple[Ints, Ints]:
        """`spans` and `only`, which hold the links on which the two paths in each row differ.

        Path `k` of row `r` alone has `only[spans[r, 0]:spans[r, 1], k]`. The `filler` makes those
        two columns equally long, and a multiple of `unit`. The two paths must have one origin, in a
        set that `merge` made.
        """
        trees, lengths = self._trees, self._sum(np.diff(self._strands.first).astype(float), workers)
        longer = workers.split(
            lambda start, stop: np.maximum(*lengths.take(pairs[start:stop].T)).astype(np.int64),
            len(pairs),
            grain=_PATHS,
            blocks=1,
        )
        room = offsets(np.concatenate(longer) + unit)
        spans, only = np.empty((len(pairs), 2), np.int64), np.empty((room[-1], 2), np.uint32)

        def compare(start: int, stop: int) -> None:
            some, comparer = slice(start, stop), Comparer.of(trees, self._strands)
            base = trees.start[np.searchsorted(trees.first, pairs[some, 0], side="right") - 1]
            differ(trees, base, pairs[some], comparer, spans[some], only, room[start], filler, unit)

        workers.split(compare, len(pairs), grain=2_000)
        return spans, only

    @cached_property
    def _origin_starts(self) -> Ints:
        return self._trees.first[run_starts(self._trees.origin)]

    def _load(self, by_path: Any, workers: Workers) -> Any:
        trees, count = self._trees, len(self._strands)
        worthwhile = np.clip(trees.size.sum() / max(_GRAIN, 4 * count), 1, _LOAD_BLOCKS)
        blocks = 1 << int(np.log2(worthwhile))  # which two or four threads can share evenly
        sums = np.zeros((blocks, count), by_path.dtype)

        def load_block(block: int) -> None:
            start, stop = (len(trees.size) * edge // blocks for edge in (block, block + 1))
            sum_up(trees, start, stop, by_path, trees.by_node(by_path.dtype), sums[block])

        workers.map(load_block, range(blocks))
        return sums.sum(axis=0)

    def _sum(self, by_strand: Any, workers: Workers) -> Any:
        trees, sums = self._trees, np.empty(len(self), by_strand.dtype)

        def sum_block(start: int, stop: int) -> None:
            sum_down(trees, start, stop, by_strand, trees.by_node(sums.dtype), sums)

        workers.split(sum_block, len(trees.size), grain=4 * _GRAIN, work=trees.size.sum(), blocks=2)
        return sums


def _by_origin(both: tuple[Trees, Trees]) -> tuple[Ints, tuple[Ints, Ints], Ints]:
    """The origins of both; and for each set, by origin, its first tree and its count of paths."""
    origin = np.sort(np.append(both[0].origin, both[1].origin))
    origin = origin[run_starts(origin)[:-1]]
    a, b = (np.append(np.searchsorted(each.origin, origin), len(each.origin)) for each in both)
    return origin, (a, b), np.diff([both[0].first[a], both[1].first[b]])


def _common_strands(sets: Sequence[PathSet]) -> tuple[Strands, list[Ints]]:
    """One table for all the sets, and for each the numbers that its strands have there."""
    tables = [each._strands for each in sets]
    if all(table is tables[0] for table in tables):
        return tables[0], [np.arange(len(tables[0]), dtype=np.uint32)] * len(sets)
    return Strands.union(tables)


def _summable(values: Any) -> Any:
    kind = np.uint64 if np.asarray(values).dtype == np.uint64 else np.float64
    return np.require(values, kind, ["C", "W"])
