"""The `Oracle`: it prepares each call's searches, and runs them in turn."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trafficeq.arrays import Flags, Floats, Ints, group, run_starts
from trafficeq.network import Network
from trafficeq.network.graph import Graph, arc_values
from trafficeq.paths.dijkstra import Star
from trafficeq.paths.oracle.answers import Worth
from trafficeq.paths.oracle.contraction import Contraction
from trafficeq.paths.oracle.cores import Cores
from trafficeq.paths.oracle.hierarchy import Lanes, build_hierarchy, search_from, uncontracted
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
from trafficeq.paths.oracle.plan import BY_WEIGHT, Plan, Rules
from trafficeq.paths.oracle.search import Task
from trafficeq.paths.oracle.tactics import ESTIMATE_COST, LABEL_COST, LANE_COST, SAMPLE, Tactics
from trafficeq.paths.oracle.trials import Trials, by_grades, by_scores, by_trials
from trafficeq.threads import ONE_THREAD, Workers
from trafficeq.utility import Utility
from trafficeq.vectors import LANES

ORACLES = ("bounds", "buckets")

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
        self._buckets = method == "buckets" and bool(self._plan.attributes)
        constant = graph.penalty + sum(rate * by_arc[x] for x, rate in self._plan.rates.items())
        fixed = np.zeros((len(graph.head), len(self._plan.attributes)))
        for position, name in enumerate(self._plan.attributes):
            fixed[:, position] = by_arc[name]

        sinks, ends = graph.sink[destination], np.zeros(len(graph.first) - 1, bool)
        ends[origin] = ends[sinks] = True
        first = run_starts(origin)
        self._asked = Asked(
            origin[first[:-1]], first, sinks, utility.astype(np.int32), np.zeros((0, 0))
        )
        self._origins = OriginSearches(graph, len(first) - 1, len(self._plan.attributes))
        self._cores = Cores(graph, constant, fixed, ends, len(first) - 1)
        self._tactics = Tactics(len(first) - 1)

    @property
    def progress(self) -> tuple[int, int]:
        """How many origins the present search has done, and how many there are."""
        return int(np.count_nonzero(self._origins.done)), len(self._origins.done)

    def prepare(self, time: Floats, workers: Workers) -> None:
        """Do for a call at these times what needs no known costs."""
        self._cores.prepare(time, LANE_COST, workers)

    def guess(
        self, time: Floats, wanted: Flags, workers: Workers, questions: Questions = _PLAIN
    ) -> Found:
        """A good path for each wanted query, found quickly. Its bounds prove nothing."""
        asked, known = self._ask(questions), np.where(wanted, np.inf, 0.0)
        task = self._task(time, self._rules(asked, known, greedy=True), workers)
        return self._origins(_search_for(task), task, asked, known, known, _ALL, workers)

    def estimate(
        self,
        time: Floats,
        known: Floats,
        eps: float,
        workers: Workers,
        worth: Worth,
        questions: Questions = _PLAIN,
    ) -> Found | None:
        """As `search`, but several times faster, by one linear search at the lowest rates.

        The bounds then fall short of the costs by less than the share `eps` in all, weighted by the
        trips, though a single one may fall shorter. If that cannot be had, the answer is None.
        """
        tactics, suits = self._tactics, self._plan.attributes and not self._buckets
        if not (suits and tactics.wants_estimate(len(self._graph.head), eps)):
            return None
        rules = self._rules(asked := self._ask(questions), known)
        rules = rules._replace(high=rules.low, curvature=0)
        task = self._cores.task(time, rules, ESTIMATE_COST, workers)
        totals = np.zeros((len(asked.source), 2))
        search = partial(by_scores, uncontracted(self._scored(task)), totals)
        found = self._origins(search, task, asked, known, known, worth, workers)
        tactics.note_estimate(*totals.sum(axis=0))
        tactics.note_costs(known, found.lower_bound)
        return found if tactics.wants_estimate(len(self._graph.head), eps) else None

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

        if self._tactics.wants_sample(task):
            few = asked._replace(source=asked.source[:SAMPLE])
            self._by_labels(task, few, known, _ALL._replace(least=np.inf), workers)
        found = self._by_labels(task, asked, known, worth, workers)
        self._tactics.note_costs(known, found.lower_bound)
        return found

    def _by_labels(
        self, task: Task, asked: Asked, known: Floats, worth: Worth, workers: Workers
    ) -> Found:
        """Search by labels, with as much looking ahead as the last search has shown to pay."""
        ceiling = known
        if self._tactics.wants_trials(task):
            ceiling = self._try_routes(task, asked, known, workers)
            task = task._replace(rules=self._rules(asked, ceiling))
        limit = np.empty(len(known))
        for utility, (own, values) in enumerate(self._by_utility(asked)):
            limit[own] = self._plan.time_limits(utility, ceiling[own], values)
        task = self._looking_ahead(task, workers)
        found = self._origins(by_bounds, task, asked, known, limit, worth, workers)
        if ceiling is not known:  # nothing dearer was sought
            np.minimum(found.lower_bound, ceiling, out=found.lower_bound)
        self._tactics.note_labels(task, float(self._origins.done[: len(asked.source)].mean()))
        return found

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

    def _grades(self, task: Task) -> Grades:
        if not (self._tactics.needs_grades and (most := float(self._most()[0]))):
            return NO_GRADES
        amount, low = task.fixed[:, 0].copy(), float(task.rules.low[0])
        return Grades.of(self._scored(task), amount, self._plan, low, most)

    def _looking_ahead(self, task: Task, workers: Workers) -> Task:
        if (grades := self._grades(task)).step:
            return task._replace(score=grades.star.weight, grades=grades.backwards())
        scored = self._scored(task)
        hierarchy = backward_hierarchy(scored, self.progress[1], workers)
        return task._replace(score=scored.weight, hierarchy=hierarchy)

    def _try_routes(self, task: Task, asked: Asked, known: Floats, workers: Workers) -> Floats:
        """For each query, the known cost or a lower one that some route has."""
        if (grades := self._grades(task)).step:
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

    def _task(self, time: Floats, rules: Rules, workers: Workers) -> Task:
        if not self._plan.attributes:
            effort = LANE_COST
        elif rules.greedy or rules.parametric or self._buckets:
            effort = 2 * LABEL_COST
        else:
            effort = self._tactics.effort()
        return self._cores.task(time, rules, effort, workers)


def least_times(net: Network, nodes: Ints) -> Floats:
    """The least free-flow time from each of some rows of `net.nodes` to each, by legal turns."""
    graph = net.arrays.graph
    time = arc_values(graph, net.arrays.column("time")) + graph.penalty
    ends = np.stack([nodes, graph.sink[nodes]])
    star = Star(graph.first, graph.head.view(np.uint32), time)
    core = Contraction(star, np.zeros((len(time), 0)))
    core.shrink(np.isin(core.vertex, ends), BY_WEIGHT, len(nodes), ONE_THREAD)
    sources, targets = np.searchsorted(core.vertex, ends).astype(np.int32)
    lanes, times = Lanes.empty(len(core.vertex)), np.empty((len(nodes), len(nodes)))
    hierarchy = build_hierarchy(core, len(nodes), ONE_THREAD)
    for start in range(0, len(nodes), LANES):
        some = sources[start : start + LANES]
        search_from(hierarchy, some, lanes)
        times[start : start + LANES] = lanes.distance[targets, : len(some)].T
    return times


def _search_for(task: Task) -> Search:
    return partial(by_rates, WaysIn.of(task)) if task.rules.parametric else by_bounds
