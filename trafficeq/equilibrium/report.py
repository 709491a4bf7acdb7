"""From the loop's arrays to a `Result` in the user's own ids."""

from dataclasses import asdict
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from trafficeq.arrays import Floats, give_back_memory
from trafficeq.equilibrium.flows import Iterate, PathFlows, PathTable
from trafficeq.equilibrium.logit import LogitChoice
from trafficeq.equilibrium.loop import Solution
from trafficeq.equilibrium.pairs import Pairs, label_pairs
from trafficeq.equilibrium.problem import Problem
from trafficeq.equilibrium.result import Result, UsedPaths
from trafficeq.equilibrium.settings import ResultSettings
from trafficeq.paths.oracle import COST_CEILING
from trafficeq.threads import Workers


def make_result(problem: Problem, solution: Solution, workers: Workers) -> Result:
    """Tabulate the last iterate."""
    iterate, trips, history, status = solution
    loads, least, roads = iterate.loads, iterate.least, problem.roads
    time = problem.true_delay.times(loads.flow[:roads])
    (flows, costs), labels = workers.together(
        partial(_used_paths, problem, iterate, workers),
        partial(label_pairs, problem.classes, problem.pairs),
    )
    del solution, iterate  # the tables need the memory
    give_back_memory(problem.size)
    bands = _band_columns(problem, flows.table, costs, workers)
    figures = path_figures(problem, flows, costs, time, workers)
    for position, group in enumerate(problem.classes):
        own = flows.table.user_class == position
        problem.costs.check_caps(position, group.toll, figures["time"][own], figures["toll"][own])

    served = trips > 0
    by_pair, path_labels = workers.together(
        lambda: _pair_figures(problem, least, flows.table, figures),
        lambda: labels.take(flows.table.pair).reset_index(drop=True),
    )
    if (choice := problem.choice) is not None:
        logit = LogitChoice(problem, workers)
        logsum = logit.choose(flows, loads, choice.theta).logsum
        by_pair |= {"cost": logsum, "mean_cost": by_pair["cost"]}
        figures |= {"size": logit.sizes(flows)} if choice.path_size else {}
    pairs = labels.assign(**by_pair, **_demand_columns(problem, {*labels, *by_pair}))
    pairs = pairs if served.all() else pairs[served].reset_index(drop=True)
    pairs.attrs = _pair_notes(problem)
    path_table = path_labels.assign(flow=flows.table.flow, **figures, **bands)
    return Result(
        network=problem.net,
        classes=problem.classes,
        settings=_settings(problem),
        gap=history[-1]["gap"],
        status=status,
        objective=history[-1]["objective"],
        history=pd.DataFrame(history).astype({"objective": float, "eps": float}),
        pairs=pairs,
        skipped=_skipped(problem, problem.pairs.take(~served)),
        link_table=_link_table(problem, flows, loads.flow[:roads], time),
        used=UsedPaths(path_table, flows.paths),
    )


def _used_paths(problem: Problem, iterate: Iterate, workers: Workers) -> tuple[PathFlows, Floats]:
    """The paths that the result lists, in order of pair, and their costs."""
    flows = iterate.flows.with_flow(_distinct_flows(iterate.flows.table))
    on_road = flows.table.user_class < problem.costs.excess_class
    used = np.flatnonzero(on_road & ((flows.table.flow > 0) | (problem.choice is not None)))
    used = used[np.argsort(flows.table.pair[used], kind="stable")]
    flows = flows.take(used, workers)
    if problem.drivers:
        return flows, flows.costs(problem, iterate.loads.time, workers)
    return flows, iterate.costs[used]


def path_figures(
    problem: Problem, flows: PathFlows, costs: Floats, link_time: Floats, workers: Workers
) -> dict[str, Floats]:
    """The `time`, `toll` and `cost` of each path."""
    time = flows.paths.sum_along(link_time, workers) + flows.table.penalty
    tolls = np.zeros(len(costs))
    problem.costs.check_times(time.max(initial=0))
    for column in dict.fromkeys(group.toll for group in problem.classes):
        payers = [k for k, group in enumerate(problem.classes) if group.toll == column]
        own = np.flatnonzero(np.isin(flows.table.user_class, payers))
        tolls[own] = problem.costs.payments.paid_along(column, flows.paths.take(own), workers)
    return {"time": time, "toll": tolls, "cost": np.where(costs < COST_CEILING, costs, np.inf)}


def _settings(problem: Problem) -> ResultSettings:
    settings = cast(ResultSettings, asdict(problem.settings))
    if (choice := problem.choice) is not None:
        settings["choice"] = {
            "theta": float(choice.theta),
            "path_size": float(choice.path_size),
            "max_paths": int(choice.max_paths),
            "given": choice.paths is not None,
        }
    return settings


def _distinct_flows(table: PathTable) -> Floats:
    """The flows, with those of a pair's identical paths all put on the first of them.

    Rounding can make the oracle offer a path twice, and a warm start can merge classes.
    """
    loaded = table.flow > 0
    rivals = np.flatnonzero(loaded & (np.bincount(table.pair, loaded)[table.pair] > 1))
    marks = table.signature[rivals] + table.pair[rivals].astype(np.uint64)
    marks += table.penalty[rivals].view(np.uint64)
    _, first, same = np.unique(marks, return_index=True, return_inverse=True)
    flow = table.flow.copy()
    flow[rivals] = 0
    flow[rivals[first]] = np.bincount(same, table.flow[rivals])
    return flow


def _pair_figures(
    problem: Problem, least: Floats, paths: PathTable, figures: dict[str, Floats]
) -> dict[str, Floats]:
    """Each pair's trips and their means. A pair with no trips left has the cost of staying home."""
    count = len(problem.pairs.trips)
    loaded = np.bincount(paths.pair, paths.flow, count).astype(float)
    with np.errstate(invalid="ignore"):
        means = {
            name: np.bincount(paths.pair, paths.flow * figures[name], count) / loaded
            for name in ("cost", "time", "toll")
        }
    emptied = np.flatnonzero((loaded == 0) & np.isfinite(least))
    means["cost"][emptied] = least[emptied]
    return {"trips": loaded if problem.settings.elasticity else problem.pairs.trips} | means


def _demand_columns(problem: Problem, taken: set[str]) -> dict[str, Floats]:
    """The columns of the demand that were read, so that the pairs can be a demand again."""
    pairs = problem.pairs
    columns: dict[str, Floats] = {}
    for position, names in enumerate(problem.costs.pair_names):
        own = np.flatnonzero(pairs.user_class == position if names else [])
        for name in (name for name in names if name not in taken):
            column = columns.setdefault(name, np.full(len(pairs.trips), np.nan))
            column[own] = problem.costs.pair_value(position, name, own)
    if isinstance(elasticity := problem.settings.elasticity, str) and elasticity not in taken:
        columns[elasticity] = pairs.elasticity
    return columns


def _pair_notes(problem: Problem) -> dict[str, object]:
    """The `attrs` of `Result.pairs`, which keep the assumptions if it is used as a demand."""
    notes = [note for c in problem.classes for note in c.demand.attrs.get("assumptions", ())]
    special = any((c.pce, c.toll, c.allowed) != (1, "toll", None) for c in problem.classes)
    attrs = {"assumptions": list(dict.fromkeys(notes)), "special_class": special}
    return {name: value for name, value in attrs.items() if value}


def _band_columns(
    problem: Problem, table: PathTable, costs: Floats, workers: Workers
) -> dict[str, Floats]:
    """The columns of each path's band of a continuous value of time, whose money joins `costs`."""
    columns: dict[str, Floats] = {}
    for drivers in problem.drivers:
        bands, distribution = drivers.bands(table, costs, workers), drivers.distribution
        values, scale = drivers.values(bands), np.ones(1)
        costs[bands.path] = bands.costs(values)
        if "vot_scale" in problem.costs.pair_names[drivers.position]:
            scale = problem.costs.pair_value(drivers.position, "vot_scale", bands.pair)
        figures = {
            "quantile_low": bands.low,
            "quantile_high": bands.high,
            "vot_low": scale * distribution.value(bands.low),
            "vot_high": scale * distribution.value(bands.high),
            "vot": scale * values,
            "money": scale * bands.money,
        }
        for name, figure in figures.items():
            columns.setdefault(name, np.full(len(table.pair), np.nan))[bands.path] = figure
    return columns


def _skipped(problem: Problem, unreachable: Pairs) -> pd.DataFrame:
    both = Pairs._make(map(np.concatenate, zip(problem.intrazonal, unreachable, strict=True)))
    counts = [len(problem.intrazonal.trips), len(unreachable.trips)]
    reason = pd.Index(["intrazonal", "no path"]).repeat(counts)
    return label_pairs(problem.classes, both).assign(trips=both.trips, reason=reason)


def _link_table(problem: Problem, flows: PathFlows, flow: Floats, time: Floats) -> pd.DataFrame:
    capacity = problem.net.links["capacity"].to_numpy()
    volume = flow + problem.net.arrays.background_flow
    ratio = np.divide(volume, capacity, out=np.zeros(len(flow)), where=capacity > 0)
    table = {"flow": flow, "time": time, "volume_over_capacity": ratio}
    if len(problem.classes) > 1:
        for position, group in enumerate(problem.classes):
            own = flows.table.flow * (flows.table.user_class == position)
            table[f"flow_{group.name}"] = flows.paths.load(own, len(flow))
    return pd.DataFrame(table)
