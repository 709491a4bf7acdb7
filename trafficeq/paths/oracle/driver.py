"""The `Oracle`: it prepares each call's searches, and decides how hard they need to look."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Flags, Floats, Ints, group
from trafficeq.network import Network
from trafficeq.network.graph import Graph, arc_values
from trafficeq.paths.dijkstra import Star
from trafficeq.paths.oracle.answers import Worth
from trafficeq.paths.oracle.contraction import Contraction
from trafficeq.paths.oracle.hierarchy import Hierarchy, Lanes, build_hierarchy, search_from
from trafficeq.paths.oracle.lookahead import NO_GRADES, Grades, backward_hierarchy
from trafficeq.paths.oracle.origins import (
    Asked,
    Found,
    OriginSearches,
    Search,
    by_bounds,
    by_buckets,
    by_rates,
)
from trafficeq.paths.oracle.parametric import WaysIn
from trafficeq.paths.oracle.plan import BY_WEIGHT, TRIAL_SHARES, Plan, Rules
from trafficeq.paths.oracle.search import Task
from trafficeq.paths.oracle.skeleton import Skeleton
from trafficeq.paths.oracle.trials import Trials, by_grades, by_trials
from trafficeq.threads import ONE_THREAD, Workers
from trafficeq.utility import Utility
from trafficeq.vectors import LANES

ORACLES = ("bounds", "buckets")

_LABEL_COST, _LANE_COST = 3.0, 1.0  # nanoseconds, or so, to try an arc for a label, and in a lane
_LOOSE = 0.005  # by how much known costs must overstate the least for trials to pay
_MANY_LABELS = 2  # at each vertex: if close known costs leave more, grades pay
_MANY_ARCS = 300_000  # in the core, times origins: with fewer, neither pays
_VERY_MANY_ARCS, _SAMPLE = 50_000_000, 2 * LANES  # with more, so many origins are tried first
_CROWDED = 0.2  # targets of an origin for each vertex of the core
_DENSE = 2  # queries for each arc: with more, pricing their paths takes longer than contraction
_NONE = np.zeros(0, np.uint32)
_NO_HIERARCHY = Hierarchy(_NONE, _NONE, np.zeros(0), np.zeros(0, np.int32), np.zeros(1, int))
_ALL = Worth(np.zeros(0), 0.0, 0.0)


class Questions(NamedTuple):
    """What is asked of utilities that have names beside attributes."""

    values: Mapping[str, Floats]  # of those names, by question
    query: Ints | None = None  # by question, rising, unless each query is asked just once


_PLAIN = Questions({})


class Oracle:
    """Least-cost paths for fixed queries, at link times that change from call to call.

    Parameters
    ----------
    graph
        The arcs that may be used.
    utilities
        All are served by the same searches.
    by_arc
        Each attribute that they name. Their other names get values from `Questions`.
    origin, destination, utility
        By query, in order of origin: two different nodes, and a position in `utilities`.
    method
        The cover that a search builds: one of `ORACLES`.
    """

    def __init__(
        self,
        graph: Graph,
        utilities: Sequence[Utility],
        by_arc: Mapping[str, Floats],
        origin: Ints,
        destination: Ints,
        utility: Ints,
        method: str,
    ) -> None:
        self._plan = Plan(utilities, {name: x.sum() for name, x in by_arc.items()})
        self._graph, self._utilities = graph, len(utilities)
        self._constant_weight = graph.penalty + sum(
            rate * by_arc[name] for name, rate in self._plan.rates.items()
        )
        self._fixed = np.zeros((len(graph.head), len(self._plan.attributes)))
        for position, name in enumerate(self._plan.attributes):
            self._fixed[:, position] = by_arc[name]

        sinks, self._ends = graph.sink[destination], np.zeros(len(graph.first) - 1, bool)
        self._ends[origin] = self._ends[sinks] = True
        self._buckets = method == "buckets" and bool(self._plan.attributes)
        first = np.append(np.flatnonzero(np.diff(origin, prepend=NONE)), len(origin))
        self._asked = Asked(
            origin[first[:-1]], first, sinks, utility.astype(np.int32), np.zeros((0, 0))
        )
        self._origins = OriginSearches(graph, len(first) - 1, len(self._plan.attributes))
        self._skeleton: Skeleton | None = None
        self._ready: Contraction | Task | None = None  # for the next call
        self._known_is_loose, self._needs_grades, self._sampled = True, False, False
        self._labels = 1.0  # at each vertex, in the last search

    @property
    def progress(self) -> tuple[int, int]:
        """How many origins the present search has done, and how many there are."""
        return int(np.count_nonzero(self._origins.done)), len(self._origins.done)

    def prepare(self, time: Floats) -> None:
        """Begin the next call, which must have these times, on one thread and without any costs.

        A linear utility needs no costs to finish its contraction, if that is the lesser job.
        """
        if self._skeleton is not None:
            self._ready = self._first_rounds(time, self._skeleton)
            if not self._plan.attributes and len(self._asked.sink) > _DENSE * len(self._graph.head):
                self._ready = self._task(time, BY_WEIGHT, ONE_THREAD)

    def guess(
        self, time: Floats, wanted: Flags, workers: Workers, questions: Questions = _PLAIN
    ) -> Found:
        """A good path for each wanted query, found quickly. Its bounds prove nothing."""
        asked, known = self._ask(questions), np.where(wanted, np.inf, 0.0)
        task = self._task(time, self._rules(asked, known, greedy=True), workers)
        return self._origins(_search_for(task), task, asked, known, known, _ALL, workers)

    def search(
        self,
        time: Floats,
        known: Floats,
        eps: float,
        workers: Workers,
        worth: Worth = _ALL,
        questions: Questions = _PLAIN,
    ) -> Found:
        """Bound each query's least cost, and find the paths that cost less than `known`.

        `worth` may leave out those that would save little.
        """
        asked = self._ask(questions)
        task = self._task(time, self._rules(asked, known), workers)._replace(eps=float(eps))
        if not self._plan.attributes or self._buckets or task.rules.parametric:
            search = by_buckets if self._buckets else _search_for(task)
            return self._origins(search, task, asked, known, known, worth, workers)

        if self._is_very_large(task) and not self._sampled:
            # A few origins tell whether grades pay, before all of them have done without.
            few = asked._replace(source=asked.source[:_SAMPLE])
            self._by_labels(task, few, known, _ALL._replace(least=np.inf), workers)
        found, self._sampled = self._by_labels(task, asked, known, worth, workers), True
        self._known_is_loose = _gain(known, found.lower_bound) > _LOOSE
        return found

    def _by_labels(
        self, task: Task, asked: Asked, known: Floats, worth: Worth, workers: Workers
    ) -> Found:
        """Search by labels, with as much looking ahead as the last search has shown to pay."""
        large, ceiling = len(task.piece) * self.progress[1] > _MANY_ARCS, known
        # A trial follows each query's route, which can take longer than the labels that it saves.
        crowded = len(known) > _CROWDED * len(task.vertex) * self.progress[1]
        wasteful = crowded and self._is_very_large(task) and not self._needs_grades
        if large and self._known_is_loose and not wasteful:
            ceiling = self._try_routes(task, asked, known, workers)
            task = task._replace(rules=self._rules(asked, ceiling))
        limit = np.empty(len(known))
        for utility, (own, values) in enumerate(self._by_utility(asked)):
            limit[own] = self._plan.time_limits(utility, ceiling[own], values)
        task = self._looking_ahead(task, workers)
        found = self._origins(by_bounds, task, asked, known, limit, worth, workers)
        np.minimum(found.lower_bound, ceiling, out=found.lower_bound)  # nothing dearer was sought
        self._labels = float(self._origins.done[: len(asked.source)].mean()) / len(task.vertex)
        self._needs_grades |= large and task.rules.curvature != 0 and self._labels > _MANY_LABELS
        return found

    def _is_very_large(self, task: Task) -> bool:
        """Whether it is, and grades could step in if the labels prove to be many."""
        return task.rules.curvature != 0 and len(task.piece) * self.progress[1] > _VERY_MANY_ARCS

    def _ask(self, questions: Questions) -> Asked:
        asked, (values, query) = self._asked, questions
        if query is not None:
            first = np.searchsorted(query, asked.first)
            asked = asked._replace(
                first=first, sink=asked.sink[query], utility=asked.utility[query], repeated=True
            )
        if not self._plan.own:
            return asked
        room = np.zeros((len(asked.sink), len(self._plan.attributes)))
        return asked._replace(values=np.column_stack([room, *(values[x] for x in self._plan.own)]))

    def _by_utility(self, asked: Asked) -> list[tuple[Any, Floats]]:
        """For each utility, its queries and their own values."""
        rows: list[Any] = [np.s_[:]]
        if self._utilities > 1:
            first, queries = group(asked.utility, self._utilities)
            rows = np.split(queries, first[1:-1])
        values = asked.values[:, len(self._plan.attributes) :]
        return [(own, values[own] if self._plan.own else values) for own in rows]

    def _rules(self, asked: Asked, known: Floats, *, greedy: bool = False) -> Rules:
        rows, values = zip(*self._by_utility(asked), strict=True)
        return self._plan.rules([known[own] for own in rows], values, greedy=greedy)

    def _scored(self, task: Task) -> Star:
        """The core with its arcs' scores as weights."""
        score = task.star.weight + (task.fixed * task.rules.low).sum(axis=1)
        return task.star._replace(weight=score)

    def _grades(self, task: Task, scored: Star) -> Grades:
        if not (self._needs_grades and (most := float(self._most()[0]))):
            return NO_GRADES
        amount, low = task.fixed[:, 0].copy(), float(task.rules.low[0])
        return Grades.of(scored, amount, self._plan, low, most)

    def _looking_ahead(self, task: Task, workers: Workers) -> Task:
        scored = self._scored(task)
        if (grades := self._grades(task, scored)).step:
            return task._replace(score=scored.weight, grades=grades.backwards())
        hierarchy = backward_hierarchy(scored, self.progress[1], workers)
        return task._replace(score=scored.weight, hierarchy=hierarchy)

    def _try_routes(self, task: Task, asked: Asked, known: Floats, workers: Workers) -> Floats:
        """For each query, the known cost or a lower one that some route has."""
        if (grades := self._grades(task, self._scored(task))).step:
            search = partial(by_grades, grades, task.star.tails())
        else:
            rows, values = zip(*self._by_utility(asked), strict=True)
            rates = self._plan.trial_rates([known[own] for own in rows], values, self._most())
            search = partial(by_trials, Trials.of(task, rates))
        found = self._origins(search, task, asked, known, known, _ALL, workers)
        return np.where(workers.stop, known, found.lower_bound)

    def _most(self) -> Floats:
        """Of each attribute, about the most that the last search's best routes had."""
        return np.quantile(self._origins.most, 0.9, axis=0)

    def _effort(self, rules: Rules) -> float:
        """The time that the next searches will take for each origin and arc, roughly."""
        if not self._plan.attributes:
            return _LANE_COST
        if rules.greedy or rules.parametric or self._buckets:
            return 2 * _LABEL_COST
        lanes = 1 + len(TRIAL_SHARES) * self._known_is_loose + LANES / 2 * self._needs_grades
        return _LANE_COST * lanes + _LABEL_COST * self._labels

    def _first_rounds(self, time: Floats, skeleton: Skeleton) -> Contraction:
        return skeleton.at(arc_values(self._graph, time) + self._constant_weight)

    def _task(self, time: Floats, rules: Rules, workers: Workers) -> Task:
        """The core at these link times, for an exact search, with nothing yet to look ahead by."""
        ready, self._ready, origins = self._ready, None, self.progress[1]
        if isinstance(ready, Task):
            return ready._replace(rules=rules, stop=workers.stop)
        if self._skeleton is None:
            arcs = self._graph.first, self._graph.head.view(np.uint32), self._fixed
            self._skeleton = Skeleton(*arcs, rules.cap, self._ends, workers)
        core = ready or self._first_rounds(time, self._skeleton)
        core.workers = workers
        core.shrink(self._ends, rules, origins * self._effort(rules))
        star, fixed, piece, vertex = core.star(), core.fixed(), core.pieces(), core.vertex
        hierarchy = _NO_HIERARCHY
        if not self._plan.attributes:
            hierarchy = build_hierarchy(core, origins)
            piece = hierarchy.piece
        left = vertex, star, fixed, piece, core.halves()
        return Task(*left, rules, 0.0, workers.stop, star.weight, hierarchy, NO_GRADES)


def least_times(net: Network, nodes: Ints) -> Floats:
    """The least free-flow time from each of some rows of `net.nodes` to each, by legal turns."""
    graph = net.arrays.graph
    time = arc_values(graph, net.arrays.column("time")) + graph.penalty
    ends = np.stack([nodes, graph.sink[nodes]])
    core = Contraction(_star(graph, time), np.zeros((len(time), 0)), ONE_THREAD)
    core.shrink(np.isin(core.vertex, ends), BY_WEIGHT, len(nodes))
    sources, targets = np.searchsorted(core.vertex, ends).astype(np.int32)
    lanes, times = Lanes.empty(len(core.vertex)), np.empty((len(nodes), len(nodes)))
    hierarchy = build_hierarchy(core, len(nodes))
    for start in range(0, len(nodes), LANES):
        some = sources[start : start + LANES]
        search_from(hierarchy, some, lanes)
        times[start : start + LANES] = lanes.distance[targets, : len(some)].T
    return times


def _search_for(task: Task) -> Search:
    return partial(by_rates, WaysIn.of(task)) if task.rules.parametric else by_bounds


def _gain(before: Floats, after: Floats) -> float:
    """The share by which costs fell, over the queries that have a path."""
    reached = np.isfinite(after)
    total = before[reached].sum()
    return max(0.0, float(1 - after[reached].sum() / total)) if total > 0 else 0.0


def _star(graph: Graph, weight: Floats) -> Star:
    return Star(graph.first, graph.head.view(np.uint32), weight)
