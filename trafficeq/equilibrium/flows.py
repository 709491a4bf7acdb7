"""Flows by path, and what they lead to: link loads and path costs."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Flags, Floats, Ints, blank
from trafficeq.equilibrium.delay import Loads
from trafficeq.equilibrium.problem import Problem
from trafficeq.equilibrium.value_of_time import Bands, Envelope, in_blocks
from trafficeq.errors import InputError
from trafficeq.jit import kernel, unsigned
from trafficeq.paths.pathset import PathSet
from trafficeq.threads import ONE_THREAD, Workers

_GRAIN = 500_000  # words that are worth handing to a thread
_SAMPLE = 1_000  # rows, which mostly show at once that a column is not blank


class PathTable(NamedTuple):
    """All that is known of some paths but their links."""

    pair: Ints
    user_class: Ints
    signature: Ints  # the sum of a random number by link, which tells paths apart
    penalty: Floats  # time lost in turns
    fixed: Floats  # [path, attribute of its class's utility]
    flow: Floats  # vehicles


class PathFlows(NamedTuple):
    """The paths in play. They are in order of origin, and otherwise keep the order they came in."""

    paths: PathSet
    table: PathTable
    wanted: Flags | None = None  # from a step that leaves it to the loop to drop the others

    @classmethod
    def of(
        cls,
        problem: Problem,
        paths: PathSet,
        pair: Ints,
        penalty: Floats,
        workers: Workers,
        *,
        excess: bool = False,
    ) -> PathFlows:
        """Paths with no flow yet: on the roads, or else the virtual links of excess demand."""

        def describe() -> tuple[Ints, Floats]:
            user_class = problem.pairs.user_class.take(pair) + problem.costs.excess_class * excess
            return user_class, problem.costs.attributes(paths, pair, user_class, workers)

        sign = partial(paths.sum_along, problem.link_signatures, workers)
        signature, (user_class, fixed) = workers.for_rows(len(pair)).together(sign, describe)
        ids = pair.astype(np.int32, copy=False), user_class.astype(np.int32, copy=False), signature
        return cls(paths, PathTable(*ids, penalty, fixed, np.zeros(len(pair))))

    @classmethod
    def none(cls, problem: Problem) -> PathFlows:
        """No paths."""
        return cls.of(problem, PathSet.concatenate([]), np.zeros(0, int), np.zeros(0), ONE_THREAD)

    def with_flow(self, flow: Floats) -> PathFlows:
        """The same paths with other flows."""
        return PathFlows(self.paths, self.table._replace(flow=flow))

    def take(self, which: Ints, workers: Workers) -> PathFlows:
        """Some of the paths, in the given order."""
        columns = [partial(_rows, column, which) for column in self.table]
        calls = [partial(self.paths.take, which), *columns]
        paths, *table = workers.for_rows(len(which)).together(*calls)
        return PathFlows(paths, PathTable._make(table))

    def pruned(self, workers: Workers) -> PathFlows:
        """Only the paths that are wanted."""
        return self if self.wanted is None else self.take(np.flatnonzero(self.wanted), workers)

    def merge(self, other: PathFlows, workers: Workers) -> PathFlows:
        """The paths of both by origin, these first."""
        runs, both = self.paths.runs(other.paths), zip(self.table, other.table, strict=True)
        columns = [partial(interleave, *column, runs, ONE_THREAD) for column in both]
        calls = [partial(self.paths.merge, other.paths, workers), *columns]
        paths, *table = workers.for_rows(runs.sum()).together(*calls)
        return PathFlows(paths, PathTable._make(table))

    def link_flows(self, problem: Problem, workers: Workers) -> Floats:
        """The flow by link, in passenger-car equivalents."""
        flow, pce = self.table.flow, problem.costs.utilities.pce
        flow = flow if (pce == 1).all() else flow * pce[self.table.user_class]
        return self.paths.load(flow, problem.link_count, workers)

    def loads(self, problem: Problem, workers: Workers) -> Loads:
        """The link flows summed afresh, and the times that they lead to."""
        loads = problem.loads(self.link_flows(problem, workers))
        if not np.isfinite(loads.time).all():
            raise InputError(
                f"The time of link {np.isfinite(loads.time).argmin()} is not finite at the flow "
                "that it must carry. Check its capacity and its delay function."
            )
        return loads

    def costs(self, problem: Problem, link_time: Floats, workers: Workers) -> Floats:
        """The cost of each path at these link times, but for money under a continuous `vot`."""
        table, time = self.table, self.paths.sum_along(link_time, workers)
        return problem.costs(table.user_class, time, table.penalty, table.fixed, workers)


class Iterate(NamedTuple):
    """Path flows, with the link loads and path costs that they lead to."""

    flows: PathFlows
    loads: Loads
    costs: Floats  # by path
    least: Floats  # by pair: the mean over its drivers of the cost of their cheapest path
    best: Ints  # by pair: its cheapest path, or NONE if it has none
    runs: Ints  # by origin: how many of its paths the last step gave, and how many are new
    bands: list[Bands]  # for each class with a continuous value of time
    envelopes: list[Envelope]

    @classmethod
    def at(cls, problem: Problem, flows: PathFlows, loads: Loads, workers: Workers) -> Iterate:
        """Price the paths at the given loads."""
        costs, count = flows.costs(problem, loads.time, workers), len(problem.pairs.trips)
        bands, envelopes = [], []
        for drivers in problem.drivers:
            bands.append(own := drivers.bands(flows.table, costs, workers))
            costs[own.path], *corners = in_blocks(drivers.price, own, workers)
            envelopes.append(Envelope(*corners))
        least, best = _rank(flows, costs, count, workers)
        for envelope in envelopes:
            least[envelope.pair] = 0.0
            least += np.bincount(envelope.pair, envelope.weight * envelope.cost, count)
        return cls(flows, loads, costs, least, best, np.array([[len(costs), 0]]), bands, envelopes)

    def extend(self, problem: Problem, new: PathFlows, workers: Workers) -> Iterate:
        """The same with more paths, which carry no flow. Envelopes remain those of the old ones."""
        runs = self.flows.paths.runs(new.paths)

        def price() -> tuple[Floats, Floats]:
            added = new.costs(problem, self.loads.time, workers)
            return added, interleave(self.costs, added, runs, workers)

        merge = partial(self.flows.merge, new, workers)
        flows, (added, costs) = workers.for_rows(len(self.costs)).together(merge, price)
        least, best = _rank(flows, costs, len(self.least), workers)
        bands = []
        for drivers, old in zip(problem.drivers, self.bands, strict=True):
            free = np.zeros(len(self.costs))
            free[old.path], least[old.pair] = old.free, self.least[old.pair]
            free = interleave(free, added, runs, workers)
            bands.append(drivers.bands(flows.table, free, workers))
        return Iterate(flows, self.loads, costs, least, best, runs, bands, self.envelopes)


def _rank(flows: PathFlows, costs: Floats, pairs: int, workers: Workers) -> tuple[Floats, Ints]:
    least, best = workers.full(pairs, np.inf), workers.full(pairs, NONE, np.int32)
    flows.paths.by_origin(partial(_cheapest, flows.table.pair, costs, least, best), workers)
    return least, best


def _rows(column: Any, which: Ints) -> Any:
    if _is_blank(column):
        return blank((len(which), *column.shape[1:]), column.dtype)
    return column.take(which, axis=0, mode="clip")


def _is_blank(column: Any) -> bool:
    """Whether it is all zeros, as penalties and classes often are."""
    return not (
        column[:_SAMPLE].any() or np.ascontiguousarray(column).view(np.uint32).max(initial=0)
    )


def interleave(old: Any, new: Any, runs: Ints, workers: Workers) -> Any:
    """The rows of two arrays by turns: for each row of `runs`, so many of the one and the other."""
    shape = len(old) + len(new), *old.shape[1:]
    if _is_blank(old) and _is_blank(new):
        return blank(shape, old.dtype)
    both = np.empty(shape, old.dtype)
    words = [np.ascontiguousarray(x).reshape(-1).view(np.uint32) for x in (old, new, both)]
    edges = np.zeros((len(runs) + 1, 2), np.int64)
    edges[1:] = runs.cumsum(axis=0) * (len(words[2]) // max(len(both), 1))
    copy = partial(_interleave, (words[0], words[1]), edges, words[2])
    workers.split(copy, len(runs), grain=_GRAIN, work=len(words[2]), blocks=1)
    return both


@kernel
def _interleave(sources: tuple[Ints, Ints], edges: Ints, both: Ints, start: int, stop: int) -> None:
    for run in range(start, stop):
        for side, source in enumerate(sources):
            part = source[edges[run, side] : edges[run + 1, side]]
            place = both[edges[run + side, 0] + edges[run, 1] :]
            for word in range(len(part)):
                place[word] = part[word]


@kernel
def _cheapest(pair: Ints, costs: Floats, least: Floats, best: Ints, start: int, stop: int) -> None:
    for path in range(start, stop):
        own = unsigned(pair[path])
        cheaper = costs[path] < least[own]
        best[own] += cheaper * (path - best[own])  # a product, as a branch is guessed badly
        least[own] = costs[path] if cheaper else least[own]
