"""The best route between every two zones, at a result's link times."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trafficeq.equilibrium.classes import UserClass
from trafficeq.equilibrium.delay import Loads
from trafficeq.equilibrium.distribution import Distribution
from trafficeq.equilibrium.finding import PathFinder
from trafficeq.equilibrium.flows import Iterate
from trafficeq.equilibrium.pairs import pair_columns
from trafficeq.equilibrium.problem import Problem
from trafficeq.equilibrium.report import path_figures
from trafficeq.equilibrium.result import Result, lengths
from trafficeq.equilibrium.settings import Settings
from trafficeq.network.ids import id_column, locate
from trafficeq.threads import Workers
from trafficeq.utility.model import with_parameters


def least_cost_routes(result: Result) -> pd.DataFrame:
    """One row for each class and each two zones, with or without trips between them.

    The zones are the network's, or if the demand names plain nodes, those nodes.
    The columns are `user_class`, `origin`, `destination`, and the `time`, `toll`, `cost` and,
    if links have a `length`, `distance` of the least-cost route. They are zero from a zone to
    itself, and NaN where there is no route. Rows come by class, then origin, then destination.
    """
    zones = _zones(result)
    every = pd.MultiIndex.from_product([zones, zones], names=["origin", "destination"])
    demand = every.to_frame(index=False).assign(trips=1.0)
    classes = [_for_all(result, group, demand) for group in result.classes]
    problem = Problem(result.network, classes, Settings(gap=0))
    time = result.link_table["time"].to_numpy(copy=True)
    with Workers() as workers:
        find_paths = PathFinder(problem, workers)
        flows = find_paths.guess(time, np.ones(len(problem.pairs.trips), bool))
        iterate = Iterate.at(problem, flows, Loads(time, time, time), workers)
        reached = (iterate.best >= 0).astype(float)
        if len((cheaper := find_paths(iterate, reached, 0.0)[1]).paths):
            iterate = iterate.extend(problem, cheaper, workers)
        best = np.sort(iterate.best[iterate.best >= 0])
        flows, cost = iterate.flows.take(best, workers), iterate.costs[best]
        del find_paths, iterate, cheaper  # the table needs the memory
        figures = path_figures(problem, flows, cost, time, workers)
        if (length := lengths(result.network)) is not None:
            figures["distance"] = flows.paths.sum_along(length, workers)

    table = pd.concat([every.to_frame(index=False)] * len(classes), ignore_index=True)
    table.insert(0, "user_class", pd.Index([group.name for group in classes]).repeat(len(every)))
    for name, values in figures.items():
        column = np.full(len(table), np.nan)
        column[problem.intrazonal.row], column[problem.pairs.row[flows.table.pair]] = 0.0, values
        table[name] = column
    return table


def _for_all(result: Result, group: UserClass, every: pd.DataFrame) -> UserClass:
    """The class as its median driver, with one trip for each pair that its utility can price."""
    if names := list(pair_columns(result.network, group)):
        own = result.pairs[result.pairs["user_class"] == group.name]
        ends = ["origin", "destination"]
        zones = pd.Index(every["origin"].unique())
        row = locate(zones, own[ends[0]]) * len(zones) + locate(zones, own[ends[1]])
        every = every.join(own[names].set_axis(row))
        known = every[names].notna().all(axis=1) | (every[ends[0]] == every[ends[1]])
        every = every.assign(trips=1.0 * known)
    if group.value_of_time is None:
        return replace(group, demand=every)
    median = Distribution(group.value_of_time).value(np.array([0.5])).item()
    assert group.utility is not None
    if "vot_scale" in names:
        return replace(
            group, demand=every.assign(vot=median * every["vot_scale"]), value_of_time=None
        )
    utility = with_parameters(group.utility, {"vot": median})
    return replace(group, demand=every, utility=utility, value_of_time=None)


def _zones(result: Result) -> pd.Index:
    nodes = result.network.nodes
    if "zone" in nodes:
        zones = pd.Index(id_column(nodes.dropna(subset="zone"), "zone", "nodes").tolist())
        loaded = pd.concat([result.pairs["origin"], result.pairs["destination"]])
        if (locate(zones, loaded) >= 0).all():
            return _sorted(zones)
    ends = [group.demand[end] for group in result.classes for end in ("origin", "destination")]
    found = np.unique(locate(nodes.index, pd.concat(ends)))
    return _sorted(nodes.index[found[found >= 0]])


def _sorted(ids: pd.Index) -> pd.Index:
    return ids if ids.inferred_type.startswith("mixed") else ids.sort_values()
