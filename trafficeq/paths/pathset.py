"""Many paths at once. Nothing outside this module knows how they are stored.

Paths from one origin share their beginnings, so they are stored as a tree. A node is a link and
the node before it, node 0 is the origin, and a path is its last node. A parent always comes before
its children. So summing along all the paths is one pass down the tree, and loading them onto the
links is one pass up. Most parents are the node just before, and both passes then carry their sum
along instead of waiting to read it back from memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints, offsets
from trafficeq.jit import inline, kernel, signed, unsigned
from trafficeq.threads import ONE_THREAD, Workers

_BATCH = 20_000  # paths that are unpacked at a time
_GRAIN = 50_000  # nodes that are worth handing to a thread
_PATHS = 20_000  # that are worth it too
_LOAD_BLOCKS = 8  # fixed, so that sums are rounded alike on any number of threads


class _Trees(NamedTuple):
    """Tree `t` has the nodes from `start[t]` on, and the paths from `first[t]` on.

    Within a tree, nodes are numbered from 0. Two trees may have the same nodes.
    """

    origin: Ints
    start: Ints
    size: Ints
    first: Ints
    parent: Ints  # by node
    link: Ints  # by node
    leaf: Ints  # by path


class _Index(NamedTuple):
    """Finds a *fork* of the tree being grown: a node whose parent is not the node just before it.

    It needs no resetting, as what is left over from other trees is checked before it is believed.
    """

    latest: Ints  # by link: the last fork made with it
    earlier: Ints  # by fork: the one before with the same link, or 0


class PathSet:
    """A list of paths, each a sequence of links. It is never changed in place."""

    def __init__(self, trees: _Trees, link_count: int) -> None:
        self._trees, self._link_count = trees, link_count

    @classmethod
    def from_links(cls, starts: Ints, links: Ints, origin: Ints | None = None) -> PathSet:
        """The paths of which the i-th is `links[starts[i]:starts[i + 1]]`.

        Paths are stored compactly if those of one origin are next to each other. Only a set that
        is given each path's `origin`, in rising order, can be merged with another.
        """
        starts, links = starts.astype(np.int64, copy=False), np.require(links, np.int32, ["C", "W"])
        if origin is None:
            origin = np.arange(len(starts) - 1) // 2048
        first = _runs(origin)
        room = np.diff(starts[first]) + 1
        trees = _allocate(origin[first[:-1]], room, first)
        link_count = int(links.max(initial=0)) + 1
        _grow(trees, starts, links, _index(link_count, room))
        return cls.concatenate([cls(trees, link_count)])

    @classmethod
    def from_trees(
        cls,
        origin: Ints,
        size: Ints,
        nodes: tuple[Ints, Ints],
        first: Ints,
        leaf: Ints,
        link_count: int,
    ) -> PathSet:
        """Paths as trees of these sizes, whose `nodes`, as parents and links, lie end to end.

        Nothing is copied. Tree `t` has the paths from `first[t]` on. Siblings may have the same
        link, and are then made one when the set is merged into another.
        """
        spans = origin.astype(np.int64), offsets(size)[:-1], size, first
        return cls(_Trees(*spans, *nodes, leaf.view(np.uint32)), link_count)

    @classmethod
    def concatenate(cls, sets: Sequence[PathSet], workers: Workers = ONE_THREAD) -> PathSet:
        """The paths of one set after those of another, with no room to spare."""
        if not sets:
            return cls.from_links(np.zeros(1, np.int64), np.zeros(0, np.int32))
        parts = [each._trees for each in sets]
        columns = zip(*((p.origin, p.size, np.diff(p.first)) for p in parts), strict=True)
        origin, size, paths = map(np.concatenate, columns)
        trees = _allocate(origin, size, offsets(paths))
        np.concatenate([part.leaf for part in parts], out=trees.leaf)
        first_tree = offsets(np.array([len(part.size) for part in parts]))
        workers.map(lambda k: _copy_nodes(parts[k], trees, first_tree[k]), range(len(parts)))
        return cls(trees, max(each._link_count for each in sets))

    def __len__(self) -> int:
        return len(self._trees.leaf)

    def by_origin(self, function: Callable[[int, int], Any], workers: Workers) -> list[Any]:
        """Call `function(start, stop)` on blocks of the paths, which part no origin's paths."""
        first = self._trees.first[_runs(self._trees.origin)]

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
            first = _runs(tree)
            tree = tree[first[:-1]]
        spans = trees.origin[tree], trees.start[tree], trees.size[tree], first
        return PathSet(
            _Trees(*spans, trees.parent, trees.link, trees.leaf[which]), self._link_count
        )

    def merge(self, other: PathSet, workers: Workers = ONE_THREAD) -> tuple[PathSet, Ints]:
        """The paths of both by origin, these first; and by origin, how many came from each."""
        both = self._trees, other._trees
        origin = np.union1d(both[0].origin, both[1].origin)
        spans = [np.append(np.searchsorted(t.origin, origin), len(t.origin)) for t in both]
        paths = np.diff([t.first[span] for t, span in zip(both, spans, strict=True)])
        nodes = np.diff([offsets(t.size)[span] for t, span in zip(both, spans, strict=True)])
        room, link_count = nodes.sum(axis=0), max(self._link_count, other._link_count)
        merged = _allocate(origin, room, offsets(paths.sum(axis=0)))

        def merge_block(start: int, stop: int) -> None:
            index, moved = _index(link_count, room), np.empty(room.max(initial=0), np.uint32)
            _merge(both, (spans[0], spans[1]), start, stop, merged, index, moved)

        workers.split(merge_block, len(origin), grain=_GRAIN, work=room.sum())
        return PathSet(merged, link_count), paths.T.copy()

    def links(self) -> tuple[Ints, Ints]:
        """The `starts` and `links` of `from_links`. They take far more memory than the set."""
        lengths = np.empty(len(self), np.int64)
        _measure(self._trees, lengths)
        starts = offsets(lengths)
        links = np.empty(starts[-1], np.int32)
        _unwind(self._trees, starts, links)
        return starts, links

    def batches(self) -> Iterator[tuple[slice, Ints, Ints]]:
        """`links` for a slice of the paths at a time, so that little memory is needed."""
        for first in range(0, len(self), _BATCH):
            some = slice(first, min(first + _BATCH, len(self)))
            yield some, *self.take(np.arange(some.start, some.stop)).links()

    def end_links(self) -> tuple[Ints, Ints]:
        """The first link of each path, and the last."""
        first, last = np.empty((2, len(self)), np.int32)
        _find_ends(self._trees, np.empty(self._trees.size.max(initial=0), np.int32), first, last)
        return first, last

    def sum_along(self, by_link: Any, workers: Workers = ONE_THREAD) -> Any:
        """For each path, the sum of a value by link. Unsigned 64-bit values wrap around."""
        kind = np.uint64 if np.asarray(by_link).dtype == np.uint64 else np.float64
        by_link, trees = np.require(by_link, kind, ["C", "W"]), self._trees
        if len(by_link) < self._link_count:  # nodes that no path uses may have other links
            by_link = np.pad(by_link, (0, self._link_count - len(by_link)))
        sums = np.empty(len(self), kind)

        def sum_block(start: int, stop: int) -> None:
            _sum(trees, start, stop, by_link, np.zeros(trees.size.max(initial=0), kind), sums)

        workers.split(sum_block, len(trees.size), grain=_GRAIN, work=trees.size.sum())
        return sums

    def load(self, by_path: Floats, links: int, workers: Workers = ONE_THREAD) -> Floats:
        """For each of so many links, the sum of a value over the paths that use it."""
        by_path, trees = np.require(by_path, float, ["C", "W"]), self._trees
        blocks = int(np.clip(trees.size.sum() // max(_GRAIN, 4 * links), 1, _LOAD_BLOCKS))
        sums = np.zeros((blocks, max(links, self._link_count)))  # as in `sum_along`

        def load_block(block: int) -> None:
            start, stop = (len(trees.size) * edge // blocks for edge in (block, block + 1))
            _load(trees, start, stop, by_path, np.empty(trees.size.max(initial=0)), sums[block])

        workers.map(load_block, range(blocks))
        return sums[:, :links].sum(axis=0)

    def differences(
        self, pairs: Ints, filler: int, unit: int, workers: Workers = ONE_THREAD
    ) -> tuple[Ints, Ints]:
        """`spans` and `only`, which hold the links on which the two paths in each row differ.

        Path `k` of row `r` alone has `only[spans[r, 0]:spans[r, 1], k]`. The `filler` makes those
        two columns equally long, and a multiple of `unit`. The two paths must have one origin, in a
        set that `merge` made.
        """
        trees, lengths = self._trees, self.sum_along(np.ones(self._link_count), workers)
        longer = workers.split(
            lambda start, stop: np.maximum(*lengths.take(pairs[start:stop].T)).astype(np.int64),
            len(pairs),
            grain=_PATHS,
            blocks=1,
        )
        room = offsets(np.concatenate(longer) + unit)
        spans, only = np.empty((len(pairs), 2), np.int64), np.empty((room[-1], 2), np.uint32)

        def compare(start: int, stop: int) -> None:
            some, marks = slice(start, stop), np.zeros(self._link_count, np.int8)
            base = trees.start[np.searchsorted(trees.first, pairs[some, 0], side="right") - 1]
            sides = np.empty((2, trees.size.max(initial=0)), np.uint32)
            _differ(
                trees, base, pairs[some], sides, marks, spans[some], only, room[start], filler, unit
            )

        workers.split(compare, len(pairs), grain=2_000)
        return spans, only


@inline
def fill_up(only: Ints, start: int, stops: tuple[int, int], filler: int, unit: int) -> int:
    """Fill two columns of links as `differences` does, and return where they then stop."""
    stop = start + (max(stops) - start + unit - 1) // unit * unit
    for side in range(2):
        for position in range(stops[side], stop):
            only[position, side] = filler
    return stop


def _runs(keys: Ints) -> Ints:
    """Where each run of equal keys starts, and then their number."""
    return np.append(np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1)), len(keys))


def _allocate(origin: Ints, room: Ints, first: Ints) -> _Trees:
    """Trees with room for so many nodes each. Room that is never written takes no memory."""
    start = offsets(room)
    parent, link = np.empty(start[-1], np.uint32), np.empty(start[-1], np.uint32)
    size, leaf = np.ones(len(room), np.int64), np.empty(first[-1], np.uint32)
    return _Trees(origin.astype(np.int64), start[:-1], size, first, parent, link, leaf)


def _index(link_count: int, room: Ints) -> _Index:
    return _Index(np.zeros(link_count, np.uint32), np.zeros(room.max(initial=0), np.uint32))


@inline
def _nodes(trees: _Trees, tree: int) -> tuple[Ints, Ints]:
    """A tree's parents and links."""
    start, stop = trees.start[tree], trees.start[tree] + trees.size[tree]
    return trees.parent[start:stop], trees.link[start:stop]


@inline
def _append(parents: Ints, links: Ints, size: int, index: _Index, parent: int, link: int) -> int:
    """Make node number `size`."""
    node = unsigned(size)
    parents[node], links[node] = parent, link
    if parent != size - 1:
        index.earlier[node] = index.latest[link] * (index.latest[link] < size)
        index.latest[link] = node
    return node


@inline
def _child(parents: Ints, links: Ints, size: int, index: _Index, parent: int, link: int) -> int:
    """The node that follows `parent` by `link`. If there is none, it becomes `size`."""
    after = unsigned(parent + 1)
    if after < size:
        if links[after] == link and parents[after] == parent:
            return after
        fork = index.latest[link]
        while 0 < fork < size and links[fork] == link:
            if parents[fork] == parent:
                return fork
            fork = index.earlier[fork]
    return _append(parents, links, size, index, parent, link)


@kernel
def _grow(trees: _Trees, starts: Ints, flat: Ints, index: _Index) -> None:
    for tree, start in enumerate(trees.start):
        parents, links, size = trees.parent[start:], trees.link[start:], signed(1)
        for path in range(trees.first[tree], trees.first[tree + 1]):
            node = unsigned(0)
            for link in flat[starts[path] : starts[path + 1]]:
                node = _child(parents, links, size, index, node, unsigned(link))
                size += node == size
            trees.leaf[path] = node
        trees.size[tree] = size


@kernel
def _merge(
    both: tuple[_Trees, _Trees],
    spans: tuple[Ints, Ints],
    start: int,
    stop: int,
    merged: _Trees,
    index: _Index,
    moved: Ints,
) -> None:
    """Graft onto each merged tree the nodes that the paths of its origin use. No gaps are left."""
    for tree in range(start, stop):
        if tree > start:
            merged.start[tree] = merged.start[tree - 1] + merged.size[tree - 1]
        base, path, size = merged.start[tree], merged.first[tree], signed(1)
        new_parents, new_links = merged.parent[base:], merged.link[base:]
        for side, source in enumerate(both):
            for old in range(spans[side][tree], spans[side][tree + 1]):
                parents, links = _nodes(source, old)
                leaves = source.leaf[source.first[old] : source.first[old + 1]]
                _flag_used(parents, leaves, moved)
                fresh = size == 1 and side == 0  # then no node can be there already
                for position in range(1, len(parents)):
                    node = unsigned(position)
                    if moved[node]:
                        new = new_parents, new_links, size, index, moved[parents[node]], links[node]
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
    used = unsigned(0)
    for position in range(len(parents) - 1, 0, -1):
        node = unsigned(position)
        used = flags[node] = unsigned(used | flags[node])
        if parents[node] != position - 1:
            flags[parents[node]] |= used
            used = unsigned(0)
    flags[0] = 0


@kernel
def _copy_nodes(source: _Trees, trees: _Trees, first_tree: int) -> None:
    for tree in range(len(source.size)):
        trees.size[first_tree + tree] = source.size[tree]
        parents, links = _nodes(source, tree)
        new_parents, new_links = _nodes(trees, first_tree + tree)
        for node in range(1, len(parents)):
            new_parents[node], new_links[node] = parents[node], links[node]


@kernel
def _sum(trees: _Trees, start: int, stop: int, by_link: Any, by_node: Any, sums: Any) -> None:
    for tree in range(start, stop):
        parents, links = _nodes(trees, tree)
        so_far = by_node[0]
        for position in range(1, len(parents)):
            node = unsigned(position)
            if parents[node] != position - 1:
                so_far = by_node[parents[node]]
            so_far = by_node[node] = so_far + by_link[links[node]]
        for path in range(trees.first[tree], trees.first[tree + 1]):
            sums[path] = by_node[trees.leaf[path]]


@kernel
def _load(
    trees: _Trees, start: int, stop: int, by_path: Floats, by_node: Floats, sums: Floats
) -> None:
    for tree in range(start, stop):
        parents, links = _nodes(trees, tree)
        for node in range(len(parents)):
            by_node[node] = 0.0
        for path in range(trees.first[tree], trees.first[tree + 1]):
            by_node[trees.leaf[path]] += by_path[path]
        carried = 0.0
        for position in range(len(parents) - 1, 0, -1):
            node = unsigned(position)
            carried += by_node[node]
            sums[links[node]] += carried
            if parents[node] != position - 1:
                by_node[parents[node]] += carried
                carried = 0.0


@kernel
def _measure(trees: _Trees, lengths: Ints) -> None:
    for tree in range(len(trees.size)):
        parents = _nodes(trees, tree)[0]
        for path in range(trees.first[tree], trees.first[tree + 1]):
            node, length = trees.leaf[path], 0
            while node:
                node, length = parents[node], length + 1
            lengths[path] = length


@kernel
def _unwind(trees: _Trees, starts: Ints, flat: Ints) -> None:
    for tree in range(len(trees.size)):
        parents, links = _nodes(trees, tree)
        for path in range(trees.first[tree], trees.first[tree + 1]):
            node = trees.leaf[path]
            for position in range(starts[path + 1] - 1, starts[path] - 1, -1):
                flat[position], node = links[node], parents[node]


@kernel
def _find_ends(trees: _Trees, by_node: Ints, first: Ints, last: Ints) -> None:
    for tree in range(len(trees.size)):
        parents, links = _nodes(trees, tree)
        for node in range(1, len(parents)):
            by_node[node] = by_node[parents[node]] if parents[node] else links[node]
        for path in range(trees.first[tree], trees.first[tree + 1]):
            first[path], last[path] = by_node[trees.leaf[path]], links[trees.leaf[path]]


@kernel
def _differ(
    trees: _Trees,
    base: Ints,
    pairs: Ints,
    sides: Ints,
    marks: Ints,
    spans: Ints,
    only: Ints,
    used: int,
    filler: int,
    unit: int,
) -> None:
    for row, start in enumerate(base):
        parents, links = trees.parent[start:], trees.link[start:]
        a, b, count_a, count_b = trees.leaf[pairs[row, 0]], trees.leaf[pairs[row, 1]], 0, 0
        while a != b and a and b and links[a] == links[b]:  # their common ending
            a, b = parents[a], parents[b]
        while a != b:  # back to their fork
            a, count_a = _climb(parents, links, a, b, sides[0], count_a)
            b, count_b = _climb(parents, links, b, a, sides[1], count_b)
        for link in sides[1, :count_b]:  # counted, since turn rules can make a path repeat a link
            marks[link] += 1
        stop_a = _list_marked(sides[0, :count_a], marks, False, only, 0, used)
        stop_b = _list_marked(sides[1, :count_b], marks, True, only, 1, used)
        spans[row, 0] = used
        used = spans[row, 1] = fill_up(only, used, (stop_a, stop_b), filler, unit)


@inline
def _climb(
    parents: Ints, links: Ints, node: int, goal: int, met: Ints, count: int
) -> tuple[int, int]:
    """Go up to the first node that is not after `goal`. Returns it, and the links now `met`."""
    while node > goal:
        for position in range(node, goal, -1):
            node = unsigned(position)
            met[unsigned(count)], count = links[node], count + 1
            if parents[node] != position - 1:
                break
        node = parents[node]
    return node, count


@inline
def _list_marked(links: Ints, marks: Ints, wanted: bool, only: Ints, side: int, used: int) -> int:
    """Write into a column the links that are marked, or else are not, and take their marks off."""
    for link in links:
        marked = marks[link] > 0
        marks[link] -= marked
        only[unsigned(used), side] = link
        used += marked == wanted
    return used
