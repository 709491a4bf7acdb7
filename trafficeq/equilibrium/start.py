"""The flows that a run starts from: an earlier result's where they fit, else all-or-nothing."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from trafficeq.arrays import Flags, Floats, Ints
from trafficeq.equilibrium.flows import PathFlows
from trafficeq.equilibrium.pairs import label_pairs
from trafficeq.equilibrium.problem import Problem
from trafficeq.equilibrium.result import Result
from trafficeq.errors import InputError, keyword, listing, warn
from trafficeq.jit import kernel
from trafficeq.network.graph import Graph
from trafficeq.network.matching import match_links
from trafficeq.paths.pathset import PathSet
from trafficeq.threads import Workers


def first_flows(
    problem: Problem,
    guess: Callable[[Floats, Flags], PathFlows],
    start: Result | None,
    workers: Workers,
) -> tuple[PathFlows, Floats]:
    """The flows, and what each pair's paths carry in all: 0 if it has none."""
    pairs = problem.pairs
    flows = PathFlows.none(problem) if start is None else _reuse(problem, start, workers)
    waiting = np.bincount(flows.table.pair, minlength=len(pairs.trips)) == 0
    if waiting.any():
        new = guess(problem.loads(flows.link_flows(problem, workers)).time, waiting)
        # An elastic start has no path for a pair that it had emptied.
        emptied = problem.elastic and len(flows.paths) and start and start.settings["elasticity"]
        trips = pairs.trips[new.table.pair] * (
            (not emptied) | (pairs.elasticity[new.table.pair] == 0)
        )
        trips /= np.bincount(new.table.pair)[new.table.pair]
        flows = flows.merge(new.with_flow(trips), workers)
        waiting[new.table.pair] = False
    if waiting.any() and problem.settings.unreachable == "raise":
        raise _no_path(problem, waiting)
    if not problem.elastic:
        return flows, np.where(waiting, 0.0, pairs.trips) if waiting.any() else pairs.trips

    served = np.flatnonzero(~waiting & (pairs.elasticity < 0))
    served = served[np.argsort(pairs.origin[served], kind="stable")]
    ceiling = problem.ceiling
    made = np.bincount(flows.table.pair, flows.table.flow, len(ceiling))
    links = np.arange(len(served) + 1), problem.roads + served, pairs.origin[served]
    paths, penalty = PathSet.from_links(*links), np.zeros(len(served))
    excess = PathFlows.of(problem, paths, served, penalty, workers, excess=True)
    excess = excess.with_flow(np.maximum(ceiling - made, 0.0)[served])
    return flows.merge(excess, workers), np.where(waiting, 0.0, ceiling)


def _no_path(problem: Problem, which: Flags) -> InputError:
    pairs = problem.pairs.take(which)
    rows = label_pairs(problem.classes, pairs).assign(trips=pairs.trips)
    several = len(problem.classes) > 1
    given = problem.choice is not None and problem.choice.paths is not None
    named = (
        f"{row.origin} -> {row.destination} ({row.trips:g} trips"
        + (f" of {row.user_class})" if several else ")")
        for row in rows.itertuples()
    )
    return InputError(
        f"There is no {'given ' * given}path for {len(rows):,} of the pairs, with "
        f"{pairs.trips.sum():,.6g} trips: {listing(named, len(rows))}. "
        f"{'Give them paths' if given else 'Mend the network'}, or pass "
        f"{keyword('unreachable', 'skip')} to leave them out and have them listed in the result."
    )


def _reuse(problem: Problem, start: Result, workers: Workers) -> PathFlows:
    """The earlier paths that can still be driven, each with its share of the pair's trips."""
    net, pairs, (table, paths) = problem.net, problem.pairs, start.used
    moved = match_links(start.network, net).astype(np.int32)
    first, last = (moved[link] for link in paths.end_links())
    ends = np.append(net.arrays.tail, -1)[first] * len(net.nodes)
    ends += np.append(net.arrays.head, -1)[last]
    useful = table["flow"].to_numpy() > 0
    flows, names = PathFlows.none(problem), [group.name for group in start.classes]
    for position, group in enumerate(problem.classes):
        own = np.flatnonzero(pairs.user_class == position)
        found = pd.Index(pairs.origin[own] * len(net.nodes) + pairs.destination[own]).get_indexer(
            ends
        )
        # A class that is new takes the paths of all the earlier ones.
        same_class = (table["user_class"] == group.name).to_numpy() | (group.name not in names)
        rows = np.flatnonzero((found >= 0) & same_class & (useful | bool(problem.choice)))
        rows = rows[np.argsort(found[rows], kind="stable")]
        pair, graph = own[found[rows]], net.arrays.graph_within(group.allowed)
        kept, penalty = drivable(graph, paths.take(rows), moved, pairs.origin[pair], workers)
        sound = np.isfinite(penalty)
        pair, flow = pair[sound], table["flow"].to_numpy()[rows[sound]]
        trips = pairs.trips[pair]
        flow = np.maximum(flow, 1e-300)
        carried = np.bincount(pair, flow)[pair]
        if problem.elastic and start.settings["elasticity"] and group.name in names:
            trips = np.where(
                (carried < problem.ceiling[pair]) & (pairs.elasticity[pair] < 0), carried, trips
            )
        reused = PathFlows.of(problem, kept, pair, penalty[sound], workers)
        flows = flows.merge(reused.with_flow(flow / carried * trips), workers)
    if len(pairs.trips) and not len(flows.paths):
        warn("No path of `start` serves this network and demand, so the run starts afresh.")
    return flows


def drivable(
    graph: Graph, paths: PathSet, moved: Ints, origin: Ints, workers: Workers
) -> tuple[PathSet, Floats]:
    """The paths that the graph allows, on their moved links; and all the paths' turn penalties."""
    penalty = np.empty(len(paths))

    def try_block(start: int, stop: int) -> None:
        for some, starts, links in paths.take(np.arange(start, stop)).batches():
            source, lost = origin[start:stop][some], penalty[start:stop][some]
            _drive(graph, source, starts[:-1], starts[1:], moved[links], lost)

    workers.split(try_block, len(paths), grain=5_000)
    sound = np.flatnonzero(np.isfinite(penalty))
    return paths.take(sound).with_origins(origin[sound]).renamed(moved), penalty


@kernel
def _drive(graph: Graph, source: Ints, start: Ints, stop: Ints, links: Ints, lost: Floats) -> None:
    """Follow each path through the graph, to find its time lost in turns: infinite if barred."""
    for path in range(len(start)):
        vertex, lost[path] = source[path], 0.0
        for link in links[start[path] : stop[path]]:
            arc = graph.first[vertex]
            while arc < graph.first[vertex + 1] and graph.link[arc] != link:
                arc += 1
            if arc == graph.first[vertex + 1] or link < 0:
                lost[path] = np.inf
                break
            vertex = graph.head[arc]
            lost[path] += graph.penalty[arc]
