"""Path finding: which classes share a search, and one call that asks all their oracles."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Flags, Floats, Ints, blank
from trafficeq.equilibrium.classes import UserClass
from trafficeq.equilibrium.convergence import total_cost
from trafficeq.equilibrium.costs import PathCosts
from trafficeq.equilibrium.flows import Iterate, PathFlows
from trafficeq.equilibrium.problem import Problem
from trafficeq.paths.oracle import (
    COST_CEILING,
    Found,
    Oracle,
    Questions,
    Worth,
    searched_attributes,
)
from trafficeq.threads import Workers

_NEGLIGIBLE = 0.1  # of the target gap


class _Group(NamedTuple):
    """Classes that share an oracle."""

    oracle: Oracle
    pair: Ints  # by query
    values: dict[str, Floats]  # by query, of the names in the utilities that are not summed
    varied: int | None  # the place in `problem.drivers` of its one class, if it has one there


class PathFinder:
    """The oracles of a problem, each with the pairs that it answers."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._problem, self._workers = problem, workers
        costs, pairs = problem.costs, problem.pairs
        self._may_estimate = _may_estimate(problem)
        self._groups: list[_Group] = []
        for members in _groups(problem.classes, costs):
            if not len(asked := np.flatnonzero(np.isin(pairs.user_class, members))):
                continue
            first, varied = members[0], None
            asked = asked[np.argsort(pairs.origin[asked], kind="stable")].astype(np.int32)
            values = {x: costs.pair_value(first, x, asked) for x in costs.pair_names[first]}
            if costs.varied[first]:
                varied = sum(costs.varied[:first])
                median = problem.drivers[varied].distribution.value(np.array([0.5]))
                values["vot"] = np.repeat(median, len(asked))
            ends = pairs.origin[asked], pairs.destination[asked]
            graph = problem.net.arrays.graph_within(problem.classes[first].allowed)
            graph, by_arc = costs.payments.graph(graph, costs.summed(first), *ends)
            utilities = [costs.bound[member] for member in members]
            which = np.searchsorted(members, pairs.user_class[asked])
            oracle = Oracle(graph, utilities, by_arc, *ends, which, problem.settings.oracle)
            self._groups.append(_Group(oracle, asked, values, varied))

    @property
    def progress(self) -> tuple[int, int]:
        """How many searches of the present call are done, and how many there are."""
        done, count = np.sum([(0, 0), *(group.oracle.progress for group in self._groups)], axis=0)
        return int(done), int(count)

    def prepare(self, time: Floats) -> None:
        """Do what needs only the link times of the next call, and not its costs."""
        for group in self._groups:
            group.oracle.prepare(time[: self._problem.roads], self._workers)

    def __call__(
        self, iterate: Iterate, trips: Floats, eps: float, minor: float = 0.0
    ) -> tuple[Floats, PathFlows]:
        """A lower bound on each pair's least cost, and the cheaper paths that are worth having.

        A path is left out if its trips would save less than the share `minor` of the mean saving,
        or a small part of what the target gap allows. Those left out then hold no more than those
        shares of the gap.
        """
        known = _known(iterate, trips)
        mean = total_cost(trips, known, self._workers) / max(len(trips), 1)
        least = _NEGLIGIBLE * self._problem.settings.gap * mean
        worth = Worth(trips, least if least < 1e-20 * COST_CEILING else 0.0, minor)
        return self._search(iterate, known, eps, worth)

    def cheaper_by(self, iterate: Iterate, trips: Floats, saving: float) -> PathFlows:
        """The paths that cost their pairs less than any known, by more than this."""
        known = _known(iterate, trips)
        return self._search(iterate, known, 0.0, Worth(np.ones(len(known)), saving, 0.0))[1]

    def guess(self, time: Floats, wanted: Flags) -> PathFlows:
        """A good path for each wanted pair that has any."""
        time, found, workers = time[: self._problem.roads], [], self._workers
        for oracle, pair, values, _ in self._groups:
            own, questions, answer = self._own(pair), Questions(values), None
            if self._may_estimate:
                known = np.where(wanted[own], np.inf, 0.0)
                worth = Worth(self._problem.pairs.trips[own], 0.0, 0.0)
                answer = oracle.estimate(time, known, np.inf, workers, worth, questions)
            found.append((answer or oracle.guess(time, wanted[own], workers, questions), pair))
        return self._flows(found)

    def _search(
        self, iterate: Iterate, known: Floats, eps: float, worth: Worth
    ) -> tuple[Floats, PathFlows]:
        time = iterate.loads.time[: self._problem.roads]
        lower_bound = blank(known.shape, float)
        found = []
        for oracle, pair, values, varied in self._groups:
            if varied is None:
                own = self._own(pair)
                costs, questions, asked = known[own], Questions(values), worth.of(own)
            else:  # one question for each corner of each pair's envelope
                corners = iterate.envelopes[varied]
                query = np.empty(len(known), np.int32)
                query[pair] = np.arange(len(pair))
                query = query[corners.pair]
                values = {name: column[query] for name, column in values.items()}
                questions = Questions(values | {"vot": corners.value}, query)
                pair, costs = corners.pair, corners.cost
                least = worth.least * len(known) / max(len(known), len(pair))
                asked = Worth(worth.trips[pair] * corners.weight, least, worth.share)
            call = time, costs, eps, self._workers, asked, questions
            estimate = oracle.estimate(*call) if self._may_estimate and varied is None else None
            answer = estimate or oracle.search(*call)
            found.append((answer, pair))
            if varied is not None:
                lower_bound += np.bincount(pair, corners.weight * answer.lower_bound, len(known))
            elif isinstance(own, slice):
                lower_bound = answer.lower_bound
            else:
                lower_bound[own] = answer.lower_bound
        return lower_bound, self._flows(found)

    def _own(self, pair: Ints) -> Ints | slice:
        """How to take a group's pairs from all. Those of a single class are all, in order."""
        return np.s_[:] if len(self._problem.classes) == 1 else pair

    def _flows(self, found: list[tuple[Found, Ints]]) -> PathFlows:
        problem, workers = self._problem, self._workers
        parts = [
            PathFlows.of(problem, x.paths, pair.take(x.query), x.penalty, workers)
            for x, pair in found
        ]
        return reduce(lambda a, b: a.merge(b, workers), parts or [PathFlows.none(problem)])


def _may_estimate(problem: Problem) -> bool:
    """Whether the first paths may be poor for some pairs, since later steps will drop them.

    A fixed eps must hold for every pair. The other methods, and choice sets, keep what they get.
    """
    settings = problem.settings
    drops = settings.method == "pairwise" and problem.choice is None
    return drops and settings.eps is None and settings.max_iterations > 1


def _known(iterate: Iterate, trips: Floats) -> Floats:
    """By pair, the cost to beat. It is zero if there are no trips, so that nothing is sought."""
    return iterate.least if (trips > 0).all() else np.where(trips > 0, iterate.least, 0.0)


def _groups(classes: Sequence[UserClass], costs: PathCosts) -> list[list[int]]:
    """Classes on the same links that look at the same columns, unless sharing would not pay."""
    alike = defaultdict(list)
    for position, (group, utility) in enumerate(zip(classes, costs.bound, strict=True)):
        apart = position if costs.varied[position] else costs.pair_names[position]
        alike[group.allowed, frozenset(utility.attributes), apart].append(position)
    groups = []
    for members in alike.values():
        utilities = [costs.bound[member] for member in members]
        alone = max(len(searched_attributes([utility])) for utility in utilities)
        if len(searched_attributes(utilities)) <= max(alone, 1):
            groups.append(members)
        else:  # a search with more attributes costs more than several with fewer
            groups += [[member] for member in members]
    return groups
