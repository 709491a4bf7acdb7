"""The `Oracle`: one search an origin, origins spread over threads."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.errors import LabelBudgetError
from trafficeq.network.graph import Graph, arc_values
from trafficeq.paths.labels import NONE
from trafficeq.paths.oracle.answers import Queries, Unpacker
from trafficeq.paths.oracle.contraction import contract, customise
from trafficeq.paths.oracle.labels import allocate
from trafficeq.paths.oracle.lookahead import blind, look_ahead
from trafficeq.paths.oracle.origins import (
    NEEDS_LABELS,
    NEEDS_LINKS,
    Space,
    by_bounds,
    by_buckets,
    by_dijkstra,
)
from trafficeq.paths.oracle.rules import (
    COST_CEILING,
    Tangent,
    plan_search,
    straightened,
    tangent_at,
)
from trafficeq.paths.oracle.search import Task
from trafficeq.threads import Workers
from trafficeq.utility import Utility

ORACLES = ("bounds", "buckets")

_LABEL_BUDGET = 8_000_000  # for one search; about half a gigabyte
_BLOCK_LINKS = 1 << 20  # room for new paths, renewed as it fills
_MOST_REMEMBERED = 30_000_000  # origins times vertices; beyond it, searches start afresh
_LOOSE = 0.01  # by how much known costs must overstate the least for scouting to pay
_SCOUTS = 3
_SETTLED = 0.25  # a relative change in the tangent's slope that is not worth another try
_ROUNDING = 1e-12


class Found(NamedTuple):
    """The answers, by query."""

    lower_bound: Floats  # no path costs less; infinite if there is none
    length: Ints  # links in the new path; 0 if none beats the known one
    penalty: Floats  # the new path's time lost in turns
    links: list[Ints]  # joined, these are the new paths end to end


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
        by_labels = by_buckets if method == "buckets" else by_bounds
        self._search_origins = by_labels if self._plan.attributes else by_dijkstra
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
        turns = count if len(sources) * count <= _MOST_REMEMBERED else 0
        order = np.full((len(sources), 2 if self._plan.attributes else 1, turns), NONE, np.int32)
        self._amount = np.zeros(len(origin))
        ends = vertex[sources], np.append(first, len(origin)), vertex[sinks]
        self._asked = *ends, utility, order, self._amount
        self._least_capacity = 2 * (len(self._contraction.head) + count + 1)  # each arc, twice
        self._capacity = self._least_capacity
        self._known_is_loose = True

    def search(self, time: Floats, known: Floats, eps: float, workers: Workers) -> Found:
        """Bound each query's least cost, and return the paths that cost less than `known`."""
        weight = arc_values(self._graph, time) + self._constant_weight
        core, best = customise(self._contraction, weight, self._fixed)
        task = Task(core, self._plan.rules, float(eps), workers.stop, blind(core))
        limit = known
        if self._search_origins is by_bounds and self._plan.least_slopes is not None:
            if self._known_is_loose and self._plan.rules.bend == 1:
                limit = np.minimum(known, self._scout(task, best, workers) * (1 + _ROUNDING))
            if np.isfinite(limit).any():
                task = task._replace(lookahead=look_ahead(core, self._plan, self._tangent()))
        found = self._ask(task, best, known, limit, workers)
        reached = np.isfinite(found.lower_bound)
        self._known_is_loose = (
            known[reached].sum() > (1 + _LOOSE) * found.lower_bound[reached].sum()
        )
        return found

    def _tangent(self) -> Tangent | None:
        """The tangent halfway along the attribute's range on the best paths last seen."""
        return tangent_at(self._plan, float(np.quantile(self._amount, 0.95)) / 2)

    def _scout(self, task: Task, best: Ints, workers: Workers) -> Floats:
        """The costs of good paths, from searches that take g for a line and so keep few labels.

        The line is the tangent, which moves with the paths found. A few tries settle it.
        """
        none_wanted, no_limit = np.zeros(len(self._amount)), np.full(len(self._amount), np.inf)
        least, last = no_limit, np.nan
        for _ in range(_SCOUTS):
            tangent, amount = self._tangent(), self._amount.copy()
            rate = tangent.slope / tangent.per_weight if tangent else self._plan.rules.low[0]
            if abs(rate - last) <= _SETTLED * last:
                break
            plan, last = straightened(self._plan, np.array([rate])), rate
            scouting = task._replace(rules=plan.rules, eps=0.0)
            costs = self._ask(scouting, best, none_wanted, no_limit, workers).lower_bound
            np.copyto(self._amount, amount, where=costs > least)
            least = np.minimum(least, costs)
        return np.where(least < COST_CEILING, least, np.inf)

    def _ask(self, task: Task, best: Ints, known: Floats, limit: Floats, workers: Workers) -> Found:
        count = len(known)
        lower_bound, length, penalty = np.empty(count), np.empty(count, np.int64), np.zeros(count)
        queries = Queries(*self._asked, known, limit, lower_bound, length, penalty)
        blocks = workers.split(
            lambda start, stop: self._search_block(task, queries, best, start, stop),
            len(queries.sources),
        )
        return Found(lower_bound, length, penalty, [links for block in blocks for links in block])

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
            if status == NEEDS_LINKS and not used:
                room *= 4
            elif status == NEEDS_LABELS:
                if len(space.labels.key) >= _LABEL_BUDGET:
                    raise LabelBudgetError(
                        "The utility leaves too many routes undecided for a search to hold. "
                        f"Give a larger eps than {task.eps:g}, such as {max(0.05, 4 * task.eps):g}."
                    )
                self._capacity = min(4 * len(space.labels.key), _LABEL_BUDGET)
                space = self._work_space(best, self._capacity)
        return done

    def _work_space(self, best: Ints, capacity: int) -> Space:
        vertices, core = len(self._graph.first), len(self._contraction.first) - 1
        unpacker = Unpacker(
            self._graph,
            self._contraction.options,
            best,
            stack=np.empty(capacity + len(best), np.int32),
            route=np.empty(vertices, np.int32),
            place=np.zeros(vertices, np.int32),
        )
        first, second = (allocate(core, 0, self._least_capacity) for _ in range(2))
        first.weight[:core] = second.weight[:core] = -np.inf
        labels = allocate(core, self._fixed.shape[1], capacity)
        return Space(labels, first, second, unpacker, np.zeros(1), _LABEL_BUDGET)
