"""Logit route choice: drivers who err, over a set of paths for each pair.

A path's share of its pair is proportional to `size**path_size * exp(-theta * cost)`. This module
has the three parts of the loop for that model: the choice sets, the gap, and the step.

The step is Newton's method on the link flows x, for the equation `x = loading(times(x))`. Its
linear systems are solved by GMRES, for which each product is one pass down the trees of paths and
one pass up. A large theta is approached in stages, since the loading is then nearly a step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.equilibrium.choice_sets import path_sizes
from trafficeq.equilibrium.convergence import ROUNDING, Gap
from trafficeq.equilibrium.delay import Loads
from trafficeq.equilibrium.elastic import trips_at
from trafficeq.equilibrium.flows import Iterate, PathFlows
from trafficeq.equilibrium.problem import Problem
from trafficeq.threads import Workers

_NEWTON_STEPS = 100  # between two calls of the oracle
_SHARPEST_START = 30  # theta times the mean cost, from which theta is approached
_STAGE = 3  # the factor from one theta to the next
_FAR = 0.1  # the gap above which theta is approached anew
_NEAR = 0.05  # the gap at one theta from which the next is tried
_CRAWL = 0.05  # the length of a step at which theta is lowered again
_STILL = 1e-3  # the relative change in the residual at which it is lowered too
_PREDICTION = 1e-3  # the relative error in the linear system that leads to the next theta
_SHARP = 0.1  # theta times a link's flow times the slope of its cost
_KRYLOV = 120
_BISECTIONS = 25
_REDUCTION = 0.01  # of the gap in one step, while the choice sets may still change


class Choices(NamedTuple):
    """What drivers choose at some link times."""

    loads: Loads
    path_time: Floats
    share: Floats  # by path
    logsum: Floats  # by pair: the expected least cost
    trips: Floats  # by pair
    trips_slope: Floats  # in the logsum
    flow: Floats  # by path


class LogitChoice:
    """The measure of convergence and the step, which share the sizes of the paths."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        assert problem.choice is not None
        self._problem, self._workers, self._choice = problem, workers, problem.choice
        self._keys: Ints = np.zeros(1, np.uint64)  # in order, of the paths that have sizes
        self._sizes = np.ones(1)
        self._latest: tuple[Ints, Floats] = (self._keys[:0], self._sizes[:0])  # by path
        self._most_traffic = problem.traffic * np.exp(-problem.pairs.elasticity.min(initial=0))
        self._theta = 0.0  # that the steps have reached
        self._link_flow: Floats | None = None  # where the last step's Newton method ended

    def sizes(self, flows: PathFlows) -> Floats:
        """The size of each path. It is worked out only if it matters, and if its set is new."""
        table = flows.table
        if not self._choice.path_size:
            return np.ones(len(flows.paths))
        if np.array_equal(self._latest[0], table.signature):
            return self._latest[1]
        sets = np.arange(len(self._problem.pairs.trips), dtype=np.uint64)
        np.add.at(sets, table.pair, table.signature**2)  # plain sums would be alike for many sets
        keys = table.signature + sets[table.pair]
        order, place = np.argsort(keys), np.empty(len(keys), np.int64)
        place[order] = np.searchsorted(self._keys[:-1], keys[order])  # far quicker in order
        sizes, new = self._sizes[place], np.flatnonzero(self._keys[place] != keys)
        if len(new):
            sizes[new] = path_sizes(self._problem, flows.take(new, self._workers), self._workers)
            self._keys, self._sizes = keys[order], sizes[order]
        self._latest = table.signature, sizes
        return sizes

    def choose(self, flows: PathFlows, loads: Loads, theta: float) -> Choices:
        """The choices among these paths at these loads."""
        problem, table, count = self._problem, flows.table, len(self._problem.pairs.trips)
        time = flows.paths.sum_along(loads.time, self._workers)
        cost = problem.costs(table.user_class, time, table.penalty, table.fixed, self._workers)
        if self._choice.path_size:
            cost -= self._choice.path_size / theta * np.log(self.sizes(flows))
        least = np.full(count, np.inf)
        np.minimum.at(least, table.pair, cost)
        odds = np.exp(-theta * (cost - least[table.pair]))
        total = np.bincount(table.pair, odds, count)
        served = total > 0
        logsum = np.where(served, least - np.log(np.where(served, total, 1.0)) / theta, 0.0)
        trips, slope = trips_at(problem.pairs, logsum, problem.settings.demand_curve)
        share = odds / total[table.pair]
        flow = share * trips[table.pair]
        return Choices(loads, time + table.penalty, share, logsum, trips * served, slope, flow)

    def gap(self, iterate: Iterate, trips: Floats, lower_bound: Floats) -> Gap:
        """`sum(abs(flow - trips * share)) / sum(trips)`, which holds for these choice sets only."""
        flow = iterate.flows.table.flow
        chosen = self.choose(iterate.flows, iterate.loads, self._choice.theta)
        if np.isnan(chosen.flow).any():
            self._problem.costs.refuse(iterate.loads.time.sum())
        gap = float(np.abs(flow - chosen.flow).sum() / (chosen.trips.sum() or 1.0))
        total = float((flow * iterate.costs).sum())
        return Gap(gap + ROUNDING, gap, total, complete=not iterate.runs[:, 1].any())

    def minor(self, gap: Gap) -> float:
        """Zero, since the choice sets decide which paths matter."""
        return 0.0

    def __call__(self, iterate: Iterate, gap: Gap, out_of_time: Callable[[], bool]) -> PathFlows:
        flows, theta = self._within_limit(iterate), self._choice.theta
        if self._link_flow is None:
            self._link_flow, self._theta = iterate.loads.flow, theta
        mean_cost = gap.total / (iterate.flows.table.flow.sum() or 1.0)
        if gap.certified > _FAR and mean_cost > 0 and self._theta == theta:
            self._theta = min(theta, _SHARPEST_START / mean_cost)
        goal = max(self._problem.settings.gap / 10, ROUNDING)
        if self._choice.paths is None and not gap.complete and len(flows.paths) > 1000:
            goal = max(goal, _REDUCTION * gap.certified)
        chosen = self.choose(flows, self._problem.loads(self._link_flow), self._theta)
        loaded = self._load(flows, chosen.flow)
        for _ in range(_NEWTON_STEPS):
            before = np.abs(loaded - chosen.loads.flow).sum()
            chosen, loaded, length = self._newton(flows, chosen, loaded)
            then = self.choose(flows, self._problem.loads(loaded), self._theta)
            left = np.abs(then.flow - chosen.flow).sum() / (chosen.trips.sum() or 1.0)
            after = np.abs(loaded - chosen.loads.flow).sum()
            stuck = before <= after <= 1e-12 * loaded.sum()
            if out_of_time() or (self._theta == theta and (left <= goal or stuck)):
                break
            # A whole step goes nowhere if it only asks for negative flows, which are clipped.
            crawls = length < _CRAWL or abs(after - before) <= _STILL * before
            factor = _STAGE if left <= _NEAR else 1 / _STAGE if crawls else 1
            if (staged := min(theta, factor * self._theta)) != self._theta:
                loads = self._predict(flows, chosen, loaded, staged) if factor > 1 else chosen.loads
                self._theta, chosen = staged, self.choose(flows, loads, staged)
                loaded = self._load(flows, chosen.flow)
        self._link_flow = chosen.loads.flow
        return flows.with_flow(self._polish(flows, chosen, loaded) if stuck else chosen.flow)

    def _polish(self, flows: PathFlows, chosen: Choices, loaded: Floats) -> Floats:
        """The path flows after a last step that is too fine for the link flows to hold."""
        direction = self._direction(flows, chosen, loaded - chosen.loads.flow, _PREDICTION**2)
        moved = self._response(flows, chosen, self._rates(flows, chosen))
        return np.maximum(chosen.flow + moved(chosen.loads.slope * direction), 0.0)

    def _within_limit(self, iterate: Iterate) -> PathFlows:
        """The paths, but for the dearest of any generated set that has grown too large."""
        flows, pair = iterate.flows, iterate.flows.table.pair
        crowded = np.flatnonzero(np.bincount(pair)[pair] > self._choice.max_paths)
        if self._choice.paths is not None or not len(crowded):
            return flows
        crowded = crowded[np.lexsort((iterate.costs[crowded], pair[crowded]))]
        rank = np.arange(len(crowded)) - np.searchsorted(pair[crowded], pair[crowded])
        kept = np.delete(np.arange(len(pair)), crowded[rank >= self._choice.max_paths])
        return flows.take(kept, self._workers)

    def _load(self, flows: PathFlows, flow: Floats) -> Floats:
        return flows.with_flow(flow).link_flows(self._problem, self._workers)

    def _loads_at(self, flow: Floats) -> Loads:
        """The loads at link flows that a linear guess may have taken beyond all sense."""
        return self._problem.loads(np.clip(flow, 0.0, self._most_traffic))

    def _newton(
        self, flows: PathFlows, chosen: Choices, loaded: Floats
    ) -> tuple[Choices, Floats, float]:
        """One step: the new choices, their link flows, and the share of it that was taken."""
        here, residual = chosen.loads, loaded - chosen.loads.flow
        size = np.abs(residual).sum()
        error = min(0.05, np.sqrt(size / (here.flow.sum() or 1.0)))
        direction = self._direction(flows, chosen, residual, error)
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(_BISECTIONS):
            loads = self._loads_at(here.flow + length * direction)
            chosen = self.choose(flows, loads, self._theta)
            loaded = self._load(flows, chosen.flow)
            # Where there is a potential, these are its slopes along the step, now and at first.
            rise = loads.time - here.time
            now, at_first = (rise * (loaded - loads.flow)).sum(), (rise * residual).sum()
            if np.abs(loaded - loads.flow).sum() <= 0.7 * size or abs(now) <= 0.5 * at_first:
                break
            if length == 1 and now >= 0:
                break
            low, high = (length, high) if now > 0 else (low, length)
            length = (low + high) / 2
        return chosen, loaded, length

    def _predict(self, flows: PathFlows, chosen: Choices, loaded: Floats, theta: float) -> Loads:
        """The loads at a higher theta, to first order in 1 / theta."""
        pair, logarithm = flows.table.pair, np.log(np.maximum(chosen.share, 1e-300))
        sharper = chosen.flow * (logarithm - np.bincount(pair, chosen.share * logarithm)[pair])
        change = (1 - self._theta / theta) * self._load(flows, sharper)
        flow = chosen.loads.flow
        direction = self._direction(flows, chosen, loaded - flow + change, _PREDICTION)
        return self._loads_at(flow + direction)

    def _direction(
        self, flows: PathFlows, chosen: Choices, residual: Floats, error: float
    ) -> Floats:
        """The change in link flows that would remove the residual if all were linear."""
        from scipy.sparse.linalg import LinearOperator, gmres

        root, rate = np.sqrt(chosen.loads.slope), self._rates(flows, chosen)
        moved = self._response(flows, chosen, rate)
        active = np.flatnonzero(root > 0)

        def response(scaled: Floats) -> Floats:
            """How the loading changes if link times rise by `root * scaled`."""
            rise = np.zeros(len(root))
            rise[active] = root[active] * scaled
            return self._load(flows, moved(rise))

        def product(scaled: Floats) -> Floats:
            last[:] = scaled.copy(), response(scaled)
            return scaled - (root * last[1])[active]

        if not len(active):
            return residual
        last = [np.zeros(len(active)), np.zeros(len(root))]  # GMRES ends by trying its solution
        system = LinearOperator((len(active),) * 2, product, dtype=float)
        scaled = gmres(system, (root * residual)[active], rtol=error, restart=_KRYLOV, maxiter=2)[0]
        change = residual + (last[1] if np.array_equal(scaled, last[0]) else response(scaled))
        # On a link whose time answers sharply, that would magnify the error that GMRES has left.
        answer = self._theta * rate.mean() * chosen.loads.flow * chosen.loads.slope
        sharp = answer[active] > _SHARP
        change[active[sharp]] = (scaled / root[active])[sharp]
        return change

    def _response(
        self, flows: PathFlows, chosen: Choices, rate: Floats
    ) -> Callable[[Floats], Floats]:
        """How the path flows change with a small rise in each link's time."""
        pair = flows.table.pair
        # A rise in a pair's logsum draws trips to a path by this much, for each unit of its share.
        pull = self._theta * chosen.trips + chosen.trips_slope

        def moved(rise: Floats) -> Floats:
            dearer = rate * flows.paths.sum_along(rise, self._workers)
            logsum = np.bincount(pair, chosen.share * dearer, len(pull))
            return chosen.share * (pull * logsum)[pair] - self._theta * chosen.flow * dearer

        return moved

    def _rates(self, flows: PathFlows, chosen: Choices) -> Floats:
        return self._problem.costs.rates(
            flows.table.user_class, chosen.path_time, flows.table.fixed
        )
