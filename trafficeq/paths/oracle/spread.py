"""Origins spread over threads, each thread with work space that grows when its kernel asks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.errors import LabelBudgetError
from trafficeq.network.graph import Graph
from trafficeq.paths.labels import NONE
from trafficeq.paths.oracle.answers import Queries, Unpacker
from trafficeq.paths.oracle.contraction import Contraction
from trafficeq.paths.oracle.labels import allocate
from trafficeq.paths.oracle.origins import NEEDS_LABELS, NEEDS_LINKS, Progress, Space
from trafficeq.paths.oracle.search import Task
from trafficeq.threads import Workers

_LABEL_BUDGET = 8_000_000  # for one search; about half a gigabyte
_BLOCK_LINKS = 1 << 20  # room for new paths, renewed as it fills
_MOST_REMEMBERED = 30_000_000  # origins times vertices; beyond it, searches start afresh
_ROUNDING = 1e-13  # added to limits, so that no path is pruned by the order of a sum


class Found(NamedTuple):
    """A lower bound by query, and the new paths. Of two for one query, the later is cheaper."""

    lower_bound: Floats  # no path costs less; infinite if there is none
    query: Ints  # by new path
    length: Ints
    penalty: Floats  # time lost in turns
    links: list[Ints]  # joined, these are the new paths end to end

    def after(self, earlier: "Found") -> "Found":
        """These bounds, with the paths of both."""
        pairs = zip(earlier[1:-1], self[1:-1], strict=True)
        joined = [np.concatenate(both) for both in pairs]
        return Found._make([self.lower_bound, *joined, earlier.links + self.links])


class Spread:
    """Runs one of the searches in `origins` for every origin of some fixed queries."""

    def __init__(
        self,
        graph: Graph,
        contraction: Contraction,
        search: Callable[..., Progress],
        source: Ints,
        sink: Ints,
        utility: Ints,
    ) -> None:
        self._graph, self._contraction, self._search = graph, contraction, search
        self._vertices = len(contraction.first) - 1
        self._least_capacity = 2 * (len(contraction.head) + self._vertices + 1)  # each arc twice
        self._capacity = self._least_capacity

        sources, first = np.unique(source, return_index=True)
        remembered = self._vertices if len(sources) * self._vertices <= _MOST_REMEMBERED else 0
        self.amount, unset = np.zeros(len(source)), np.zeros(0)
        self._queries = Queries(
            sources=contraction.vertex[sources],
            first=np.append(first, len(source)),
            target=contraction.vertex[sink],
            utility=utility,
            order=np.full((len(sources), 2, remembered), NONE, np.int32),
            amount=self.amount,
            known=unset,
            limit=unset,
            lower_bound=unset,
            length=np.zeros(0, np.int64),
            penalty=unset,
        )

    def __call__(self, task: Task, known: Floats, limit: Floats, workers: Workers) -> Found:
        """Answer all the queries."""
        count = len(known)
        lower_bound, length, penalty = np.empty(count), np.empty(count, np.int64), np.empty(count)
        queries = self._queries._replace(
            known=known,
            limit=limit * (1 + _ROUNDING),
            lower_bound=lower_bound,
            length=length,
            penalty=penalty,
        )
        blocks = workers.split(
            lambda start, stop: self._run_block(task, queries, start, stop), len(queries.sources)
        )
        new, links = np.flatnonzero(length), [links for block in blocks for links in block]
        return Found(np.minimum(lower_bound, limit), new, length[new], penalty[new], links)

    def _run_block(self, task: Task, queries: Queries, origin: int, end: int) -> list[Ints]:
        space, room = self._work_space(task), _BLOCK_LINKS
        done: list[Ints] = []
        while origin < end and not task.stop[0]:
            links = np.empty(room, np.int32)
            status, origin, used = self._search(task, queries, origin, end, space, links)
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
                space = self._work_space(task)
        return done

    def _work_space(self, task: Task) -> Space:
        capacity, core, whole = self._capacity, self._vertices, len(self._graph.first)
        unpacker = Unpacker(
            self._graph,
            self._contraction.options,
            task.choice,
            stack=np.empty(capacity + len(task.choice), np.int32),
            route=np.empty(whole, np.int32),
            place=np.zeros(whole, np.int32),
        )
        first, second = (allocate(core, 0, self._least_capacity) for _ in range(2))
        first.weight[:core] = second.weight[:core] = -np.inf
        labels = allocate(core, task.core.fixed.shape[1], capacity)
        return Space(labels, first, second, unpacker, np.zeros(1), _LABEL_BUDGET)
