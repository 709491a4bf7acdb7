"""The `Oracle`: one search an origin, origins spread over threads."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Flags, Floats, Ints
from trafficeq.errors import LabelBudgetError
from trafficeq.jit import kernel
from trafficeq.network.graph import Graph, arc_values
from trafficeq.paths.buckets import extend_and_merge
from trafficeq.paths.labels import NONE
from trafficeq.paths.oracle.answers import OUT_OF_ROOM, Queries, Unpacker, answer
from trafficeq.paths.oracle.contraction import Core, contract, customise, reverse
from trafficeq.paths.oracle.dijkstra import dijkstra, remember
from trafficeq.paths.oracle.labels import Labels, allocate, from_cover
from trafficeq.paths.oracle.rules import plan_search
from trafficeq.paths.oracle.search import Task, label_search
from trafficeq.threads import Workers
from trafficeq.utility import Utility

ORACLES = ("bounds", "buckets")

_LABEL_BUDGET = 8_000_000  # for one search; about half a gigabyte
_BLOCK_LINKS = 1 << 20  # room for new paths, renewed as it fills
_MOST_REMEMBERED = 50_000_000  # origins times vertices; beyond it, searches start afresh
_DONE, _NEEDS_LABELS, _NEEDS_LINKS = range(3)


class Found(NamedTuple):
    """The answers, by query."""

    lower_bound: Floats  # no path costs less; infinite if there is none
    length: Ints  # links in the new path; 0 if none beats the known one
    penalty: Floats  # the new path's time lost in turns
    links: list[Ints]  # joined, these are the new paths end to end


class _Space(NamedTuple):
    """One thread's work space."""

    labels: Labels
    backward: Labels
    unpacker: Unpacker
    zero: Floats


class Oracle:
    """Least-cost paths for fixed queries, at link times that change from call to call.

    Parameters
    ----------
    graph
        The arcs that may be used.
    utilities
        All are served by the same searches.
    columns
        By link, each column that they name.
    origin, destination, utility
        By query, in order of origin: two different nodes, and a position in `utilities`.
    method
        The cover that a search builds: one of `ORACLES`.
    """

    def __init__(
        self,
        graph: Graph,
        utilities: Sequence[Utility],
        columns: Mapping[str, Floats],
        origin: Ints,
        destination: Ints,
        utility: Ints,
        method: str,
    ) -> None:
        by_arc = {name: arc_values(graph, values) for name, values in columns.items()}
        self._plan = plan_search(utilities, {name: x.sum() for name, x in by_arc.items()})
        self._graph = graph
        by_buckets = method == "buckets" and self._plan.attributes
        self._search_origins = _by_buckets if by_buckets else _by_bounds
        self._constant_weight = graph.penalty + sum(
            rate * by_arc[name] for name, rate in self._plan.rates.items()
        )
        self._fixed = np.zeros((len(graph.head), len(self._plan.attributes)))
        for position, name in enumerate(self._plan.attributes):
            self._fixed[:, position] = by_arc[name]

        sources, first = np.unique(origin, return_index=True)
        sinks = graph.sink[destination]
        self._contraction = contract(graph, np.append(sources, sinks), self._fixed.sum(axis=1) > 0)
        vertex = self._contraction.vertex
        count = len(self._contraction.first) - 1
        order = np.full(
            (len(sources), count * (len(sources) * count <= _MOST_REMEMBERED)), NONE, np.int32
        )
        self._asked = vertex[sources], np.append(first, len(origin)), vertex[sinks], utility, order
        self._least_capacity = 2 * (len(self._contraction.head) + count + 1)  # each arc, twice
        self._capacity = self._least_capacity

    def search(self, time: Floats, known: Floats, eps: float, workers: Workers) -> Found:
        """Bound each query's least cost, and return the paths that cost less than `known`."""
        weight = arc_values(self._graph, time) + self._constant_weight
        core, best = customise(self._contraction, weight, self._fixed)
        count = len(known)
        lower_bound, length, penalty = np.empty(count), np.empty(count, np.int64), np.zeros(count)
        queries = Queries(*self._asked, known, lower_bound, length, penalty)
        task = self._task(core, eps, workers.stop, pruned=bool(np.isfinite(known).all()))
        blocks = workers.split(
            lambda start, stop: self._search_block(task, queries, best, start, stop),
            len(queries.sources),
        )
        return Found(lower_bound, length, penalty, [links for block in blocks for links in block])

    def _task(self, core: Core, eps: float, stop: Flags, *, pruned: bool) -> Task:
        slopes = self._plan.least_slopes
        if pruned and slopes is not None:
            least_rise = slopes[0] * core.weight + (core.fixed * slopes[1:]).sum(axis=1)
            backward = reverse(core, least_rise)
        else:
            least_rise, backward = np.zeros(len(core.head)), Core._make(part[:0] for part in core)
        return Task(core, self._plan.rules, float(eps), stop, least_rise, backward)

    def _search_block(
        self, task: Task, queries: Queries, best: Ints, origin: int, end: int
    ) -> list[Ints]:
        """Run the kernel on some origins, giving it more room whenever it asks."""
        space, room = self._work_space(best, self._capacity), _BLOCK_LINKS
        done: list[Ints] = []
        while origin < end and not task.stop[0]:
            links = np.empty(room, np.int32)
            status, origin, used = self._search_origins(task, queries, origin, end, space, links)
            done.append(links[:used])
            if status == _NEEDS_LINKS and not used:
                room *= 4
            elif status == _NEEDS_LABELS:
                if len(space.labels.key) >= _LABEL_BUDGET:
                    raise LabelBudgetError(
                        "The utility leaves too many routes undecided for a search to hold. "
                        f"Give a larger eps than {task.eps:g}, such as {max(0.05, 4 * task.eps):g}."
                    )
                self._capacity = min(4 * len(space.labels.key), _LABEL_BUDGET)
                space = self._work_space(best, self._capacity)
        return done

    def _work_space(self, best: Ints, capacity: int) -> _Space:
        vertices, core = len(self._graph.first), len(self._contraction.first) - 1
        unpacker = Unpacker(
            self._graph,
            self._contraction.options,
            best,
            stack=np.empty(capacity + len(best), np.int32),
            route=np.empty(vertices, np.int32),
            place=np.zeros(vertices, np.int32),
        )
        backward = allocate(core, 0, self._least_capacity)
        backward.weight[:core] = -np.inf
        return _Space(
            allocate(core, self._fixed.shape[1], capacity), backward, unpacker, np.zeros(1)
        )


@kernel
def _by_bounds(
    task: Task, queries: Queries, start: int, end: int, space: _Space, links: Ints
) -> tuple[int, int, int]:
    """Returns why it stopped, the first origin not done, and how many links it wrote."""
    labels, used = space.labels, 0
    for origin in range(start, end):
        if task.stop[0]:
            break
        first, last = queries.first[origin], queries.first[origin + 1]
        targets = queries.target[first:last]
        order, popped, tree = queries.order[origin], 0, space.backward
        if len(task.rules.low) == 0:
            tree = labels
            popped = dijkstra(
                task.core, queries.sources[origin : origin + 1], space.zero, order, tree
            )
        else:
            # By vertex, the least over the targets of: the rise still to come, less the known cost.
            if len(task.backward.first):
                popped = dijkstra(task.backward, targets, queries.known[first:last], order, tree)
            if not label_search(task, queries.sources[origin], targets, tree.weight, labels):
                return _NEEDS_LABELS, origin, used
        written = answer(task, labels, queries, origin, space.unpacker, links[used:])
        if written == OUT_OF_ROOM:
            return _NEEDS_LINKS, origin, used
        remember(order, tree, popped)  # only now, so that a second try breaks ties like the first
        used += written
    return _DONE, end, used


def _by_buckets(
    task: Task, queries: Queries, start: int, end: int, space: _Space, links: Ints
) -> tuple[int, int, int]:
    """As `_by_bounds`, but for one origin, and with the paper's cover, which is blind to U."""
    core = task.core
    costs, eps = np.column_stack([core.fixed, core.weight]), np.full(core.fixed.shape[1], task.eps)
    cover = extend_and_merge(
        core.first, core.head.view(np.int32), costs, int(queries.sources[start]), eps, _LABEL_BUDGET
    )
    labels = from_cover(cover, len(core.first) - 1)
    written = answer(task, labels, queries, start, space.unpacker, links)
    return (_NEEDS_LINKS, start, 0) if written == OUT_OF_ROOM else (_DONE, start + 1, written)
