"""The paths in play, in flat arrays."""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Flags, Floats, Ints, offsets
from trafficeq.equilibrium.tariff import Kinds, Tariff, price
from trafficeq.jit import inline, kernel
from trafficeq.threads import Workers

_GRAIN = 8_000  # paths that are worth handing to a thread
_LOAD_BLOCKS = 4  # fixed, so that sums are rounded alike on any number of threads


class Routes(NamedTuple):
    """Link sequences for some pairs, not yet priced."""

    pair: Ints
    length: Ints
    penalty: Floats  # time lost in turns
    links: Ints  # end to end


class Paths(NamedTuple):
    """Path `p` is `links[start[p]:stop[p]]`. Only `flow` is ever changed in place."""

    pair: Ints
    kind: Ints
    start: Ints
    stop: Ints
    penalty: Floats
    fixed: Floats  # [path, attribute of its kind's utility]
    flow: Floats  # vehicles
    links: Ints  # a pool with room to spare, and gaps where paths were dropped


class PathStore:
    """Adds, drops, prices and loads paths. New paths go last, and all keep their order."""

    def __init__(self, tariff: Tariff, link_count: int, workers: Workers) -> None:
        self._tariff, self._link_count, self._workers = tariff, link_count, workers
        self._used = 0
        ints, floats = np.zeros(0, np.int64), np.zeros(0)
        fixed, pool = np.zeros((0, tariff.width)), np.zeros(0, np.int32)
        self.paths = Paths(ints, ints, ints, ints, floats, fixed, floats, pool)

    def add(self, routes: Routes, kind: Ints, flow: Floats | None = None) -> None:
        """Append routes, with no flow unless it is given."""
        if self._used + len(routes.links) > len(self.paths.links):
            self._repack(len(routes.links))
        pool, edges = self.paths.links, self._used + offsets(routes.length)
        pool[self._used : edges[-1]] = routes.links
        self._used = int(edges[-1])

        start, stop = edges[:-1], edges[1:]
        fixed = np.zeros((len(kind), self._tariff.width))
        for position, utility in enumerate(self._tariff.utilities):
            own = np.flatnonzero(kind == position)
            for slot, column in enumerate(utility.attributes):
                by_link = self._tariff.columns[column]
                fixed[own, slot] = path_sums(start[own], stop[own], pool, by_link)
        flow = np.zeros(len(kind)) if flow is None else flow
        new = (routes.pair, kind, start, stop, routes.penalty, fixed, flow)
        joined = [np.concatenate(both) for both in zip(self.paths[:-1], new, strict=True)]
        self.paths = Paths._make([*joined, pool])

    def keep(self, which: Flags) -> None:
        """Drop the other paths."""
        self.paths = select(self.paths, np.flatnonzero(which))

    def costs(self, link_time: Floats, *, since: int = 0) -> Floats:
        """The cost at these link times of each path from position `since` on."""
        paths, kinds, costs = self.paths, self._tariff.kinds, np.empty(len(self.paths.pair))

        def price_block(start: int, stop: int) -> None:
            _price_paths(paths, kinds, link_time, since + start, since + stop, costs)

        self._workers.split(price_block, len(costs) - since, grain=_GRAIN)
        return costs[since:]

    def load(self, flow: Floats) -> Floats:
        """Link flows, in passenger-car equivalents, for these vehicles by path."""
        paths, count = self.paths, _LOAD_BLOCKS if len(flow) > _GRAIN else 1
        pce = self._tariff.kinds.pce

        def load_block(block: int) -> Floats:
            some = slice(len(flow) * block // count, len(flow) * (block + 1) // count)
            amount = flow[some] if (pce == 1).all() else flow[some] * pce[paths.kind[some]]
            spans = paths.start[some], paths.stop[some], paths.links
            return link_sums(*spans, amount, self._link_count)

        return np.sum(self._workers.map(load_block, range(count)), axis=0)

    def _repack(self, extra: int) -> None:
        """Move to a new pool, without gaps, that has room for `extra` links and then some."""
        paths = self.paths
        edges = offsets(paths.stop - paths.start)
        self._used = int(edges[-1])
        pool = np.empty(2 * (self._used + extra), np.int32)
        _copy_spans(paths.start, paths.stop, paths.links, pool)
        self.paths = paths._replace(start=edges[:-1], stop=edges[1:], links=pool)


def select(paths: Paths, which: Ints) -> Paths:
    """Some of the paths, in the given order, on the same pool."""
    return Paths._make([*(column[which] for column in paths[:-1]), paths.links])


def distinct_flows(paths: Paths, link_count: int) -> Floats:
    """The flows, with those of a pair's identical paths all put on the first of them.

    Rounding can make the oracle offer a path twice, and a warm start can merge classes.
    """
    rivals = np.flatnonzero(np.bincount(paths.pair)[paths.pair] > 1)
    marks = np.random.default_rng(0).random(link_count)
    sums = path_sums(paths.start[rivals], paths.stop[rivals], paths.links, marks)
    signature = paths.pair[rivals] + 1j * (sums + paths.penalty[rivals])
    _, first, same = np.unique(signature, return_index=True, return_inverse=True)
    flow = paths.flow.copy()
    flow[rivals] = 0
    flow[rivals[first]] = np.bincount(same, paths.flow[rivals])
    return flow


def gather_links(start: Ints, stop: Ints, links: Ints) -> tuple[Ints, Ints]:
    """The spans of `links` end to end, after the offsets at which they then start."""
    edges = offsets(stop - start)
    packed = np.empty(edges[-1], np.int32)
    _copy_spans(start, stop, links, packed)
    return edges, packed


def path_sums(start: Ints, stop: Ints, links: Ints, by_link: Floats) -> Floats:
    """For each span of `links`, the sum of a value by link."""
    sums = np.empty(len(start))
    _sum_spans(start, stop, links, np.require(by_link, float, ["C", "W"]), sums)
    return sums


def link_sums(start: Ints, stop: Ints, links: Ints, by_path: Floats, count: int) -> Floats:
    """For each of `count` links, the sum of a value over the spans that hold it."""
    sums = np.zeros(count)
    _spread_spans(start, stop, links, np.require(by_path, float, ["C", "W"]), sums)
    return sums


@inline
def span_sum(links: Ints, start: int, stop: int, by_link: Floats) -> float:
    """The sum of a value by link over `links[start:stop]`."""
    total = 0.0
    for link in links[start:stop]:
        total += by_link[np.uint32(link)]  # unsigned, to spare a test for negative indices
    return total


@kernel
def cheapest(pair: Ints, costs: Floats, least: Floats, best: Ints) -> None:
    """Lower each pair's `least` to the cost of its cheapest path, and note that path in `best`."""
    for path in range(len(pair)):
        if costs[path] < least[pair[path]]:
            least[pair[path]], best[pair[path]] = costs[path], path


@kernel
def _price_paths(
    paths: Paths, kinds: Kinds, link_time: Floats, start: int, stop: int, costs: Floats
) -> None:
    for path in range(start, stop):
        time = span_sum(paths.links, paths.start[path], paths.stop[path], link_time)
        time += paths.penalty[path]
        costs[path] = price(kinds.address[paths.kind[path]], time, paths.fixed, path)


@kernel
def _sum_spans(start: Ints, stop: Ints, links: Ints, by_link: Floats, sums: Floats) -> None:
    for span in range(len(start)):
        sums[span] = span_sum(links, start[span], stop[span], by_link)


@kernel
def _spread_spans(start: Ints, stop: Ints, links: Ints, by_span: Floats, sums: Floats) -> None:
    for span in range(len(start)):
        amount = by_span[span]
        if amount != 0:
            for link in links[start[span] : stop[span]]:
                sums[np.uint32(link)] += amount


@kernel
def _copy_spans(start: Ints, stop: Ints, links: Ints, packed: Ints) -> None:
    used = 0
    for span in range(len(start)):
        for link in links[start[span] : stop[span]]:
            packed[used] = link
            used += 1
