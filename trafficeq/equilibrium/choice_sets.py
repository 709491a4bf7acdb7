"""The paths among which logit drivers choose: the user's own, or generated ones.

A generated set begins with the best paths at free flow for drivers who mind tolls far more or far
less, which are corners of the Pareto cover. Then come the best paths as used links are made ever
dearer, by seeded random amounts. During the run, any path that the oracle finds clearly cheaper
than all in the set joins it, in place of the dearest if the set is full.
"""

import numpy as np
import pandas as pd

from trafficeq.arrays import NONE, Flags, Floats, Ints, offsets, run_starts
from trafficeq.equilibrium.finding import PathFinder
from trafficeq.equilibrium.flows import Iterate, PathFlows
from trafficeq.equilibrium.problem import Problem
from trafficeq.equilibrium.start import drivable
from trafficeq.errors import InputError
from trafficeq.jit import kernel
from trafficeq.network.columns import name_rows
from trafficeq.network.demand import demand_nodes
from trafficeq.paths.pathset import PathSet
from trafficeq.threads import ONE_THREAD, Workers

_TIME_FACTORS = (1.0, 4.0, 0.25, 100.0, 0.01)
_PENALTY = 0.7  # the most by which a round raises the time of a used link, as a share of it
_SMALL = 2_000  # links, on which more rounds cost nothing
_CLEARLY = 0.02  # theta times the saving for which a path joins a set
_LAST_CHANGE = 40  # the iteration after which the sets stay as they are


class ChoiceSets:
    """Path finding for logit: it grows the sets that `first_flows` has begun."""

    def __init__(self, problem: Problem, workers: Workers, *, inherited: bool) -> None:
        assert problem.choice is not None
        self._problem, self._workers, self._choice = problem, workers, problem.choice
        self._find, self._calls, self._inherited = PathFinder(problem, workers), 0, inherited
        self._from_free_flow = False  # whether the first paths are the best at free flow

    @property
    def progress(self) -> tuple[int, int]:
        """As for `PathFinder`."""
        return self._find.progress

    def guess(self, time: Floats, wanted: Flags) -> PathFlows:
        """The first paths: the user's, or a good one for each wanted pair."""
        if self._choice.paths is not None:
            return _given_flows(self._problem, self._choice.paths, self._workers)
        self._from_free_flow = bool(wanted.all())
        return self._find.guess(time, wanted)

    def prepare(self, time: Floats) -> None:
        """Nothing, since not every call searches."""

    def __call__(
        self, iterate: Iterate, trips: Floats, eps: float, minor: float
    ) -> tuple[Floats, PathFlows]:
        """The paths that join the sets. Logit needs no lower bounds, so none are worked out."""
        self._calls += 1
        new = PathFlows.none(self._problem)
        if self._choice.paths is None and self._calls == 1 and not self._inherited:
            new = self._generate(iterate.flows, trips)
        elif self._choice.paths is None and self._calls <= _LAST_CHANGE:
            new = self._find.cheaper_by(iterate, trips, _CLEARLY / self._choice.theta)
            new = new.take(np.flatnonzero(~_keys(new).duplicated()), self._workers)
        return np.zeros(len(trips)), new

    def _generate(self, known: PathFlows, trips: Floats) -> PathFlows:
        problem, most, workers = self._problem, self._choice.max_paths, self._workers
        free, random = problem.loads(np.zeros(problem.roads)).time, np.random.default_rng(0)
        trades = any(utility.attributes for utility in problem.costs.bound)
        factors, time = _TIME_FACTORS[: 1 + 4 * trades], free + 1e-3 * free.mean()
        new, seen = PathFlows.none(problem), _keys(known)
        count = np.bincount(known.table.pair, minlength=len(trips))
        for turn in range(len(factors) + 5 * most if problem.roads < _SMALL else most):
            if not (wanted := (trips > 0) & (count < most)).any() or workers.stop[0]:
                break
            trial = free * factors[turn] if turn < len(factors) else time
            found = known if turn == 0 and self._from_free_flow else self._find.guess(trial, wanted)
            used = found.paths.load(np.ones(len(found.paths)), problem.roads, workers) > 0
            time = time * (1 + _PENALTY * random.random(len(time)) * used)
            found = found.take(np.flatnonzero(~_keys(found).isin(seen)), workers)
            new, seen = new.merge(found, workers), seen.append(_keys(found))
            count[found.table.pair] += 1
        return new


def _given_flows(problem: Problem, table: pd.DataFrame, workers: Workers) -> PathFlows:
    """The user's paths, but for those of pairs with no trips, or that a class may not drive."""
    net, pairs, nodes = problem.net, problem.pairs, len(problem.net.nodes)
    origin, destination = demand_nodes(net, table.assign(trips=0.0))
    paths = _read_paths(problem, table, origin, destination)
    flows, unmoved = PathFlows.none(problem), np.arange(problem.roads, dtype=np.int32)
    names = table.get("user_class", pd.Series(None, table.index))
    for position, group in enumerate(problem.classes):
        own = np.flatnonzero(pairs.user_class == position)
        found = pd.Index(pairs.origin[own] * nodes + pairs.destination[own]).get_indexer(
            origin * nodes + destination
        )
        named = (names == group.name).to_numpy(bool)
        rows = np.flatnonzero((found >= 0) & (named if named.any() else True))
        rows = rows[np.argsort(found[rows], kind="stable")]
        graph = net.arrays.graph_within(group.allowed)
        kept, penalty = drivable(graph, paths.take(rows), unmoved, origin[rows], workers)
        pair, sound = own[found[rows]], np.isfinite(penalty)
        new = PathFlows.of(problem, kept, pair[sound], penalty[sound], workers)
        flows = flows.merge(new.take(np.flatnonzero(~_keys(new).duplicated()), workers), workers)
    return flows


def path_sizes(problem: Problem, flows: PathFlows, workers: Workers) -> Floats:
    """Each path's size: the mean over its free-flow time of one over the set's paths on a link."""
    order = np.lexsort((flows.table.pair, problem.pairs.origin[flows.table.pair]))
    pair, free = flows.table.pair[order], problem.net.arrays.column("time")
    first = run_starts(pair)
    sizes = np.empty(len(pair))

    def size_block(start: int, stop: int) -> None:
        work = np.zeros((2, len(free)), np.int64)
        for begin in range(start, stop, 2_000):
            edges = first[begin : min(begin + 2_000, stop) + 1]
            some, own = order[edges[0] : edges[-1]], np.empty(edges[-1] - edges[0])
            work[1] = NONE
            starts, links = flows.paths.take(some).links()
            _measure_sizes(edges - edges[0], starts, links, free, work[0], work[1], own)
            sizes[some] = own

    workers.split(size_block, len(first) - 1, grain=2_000)
    return sizes


def _keys(flows: PathFlows) -> pd.Index:
    """The same for two paths only if they are of one pair and have the same links."""
    return pd.Index(flows.table.signature + flows.table.pair.astype(np.uint64))


def _read_paths(problem: Problem, table: pd.DataFrame, origin: Ints, destination: Ints) -> PathSet:
    """The paths in the table, each of which some driver can take between its ends."""
    arrays = problem.net.arrays
    routes = [np.atleast_1d(x.split() if isinstance(x, str) else x) for x in table["links"]]
    starts = offsets(np.array([len(route) for route in routes]))
    numbers = pd.to_numeric(np.concatenate(routes), errors="coerce").astype(float)
    known = (numbers >= 0) & (numbers < problem.roads) & (numbers % 1 == 0)
    links = np.where(known, numbers, 0).astype(np.int32)
    wrong = (np.diff(starts) == 0) | (np.diff(offsets(~known)[starts]) > 0)
    paths = PathSet.from_links(starts, links)
    if not wrong.any():
        unmoved = np.arange(problem.roads, dtype=np.int32)
        penalty = drivable(arrays.graph, paths, unmoved, origin, ONE_THREAD)[1]
        wrong = np.isinf(penalty) | (arrays.head[links[starts[1:] - 1]] != destination)
    if wrong.any():
        raise InputError(
            f"The paths in {name_rows(table, wrong)} cannot be driven between their ends. `links` "
            "must hold row positions in net.links, in driving order, with no banned turn."
        )
    return paths


@kernel
def _measure_sizes(
    first: Ints, starts: Ints, links: Ints, free: Floats, users: Ints, last: Ints, sizes: Floats
) -> None:
    """The sizes of the paths of some pairs. `users` is zero by link, and is left so."""
    for pair in range(len(first) - 1):
        for path in range(first[pair], first[pair + 1]):
            for link in links[starts[path] : starts[path + 1]]:
                users[link], last[link] = users[link] + (last[link] != path), path
        for path in range(first[pair], first[pair + 1]):
            own = whole = 0.0
            for link in links[starts[path] : starts[path + 1]]:
                own, whole = own + free[link] / users[link], whole + free[link]
            sizes[path] = own / whole if whole > 0 else 1.0
        for link in links[starts[first[pair]] : starts[first[pair + 1]]]:
            users[link] = 0
