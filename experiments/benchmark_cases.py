"""The cases of `benchmark_solver.py`, made from public data and seeded generators.

Porto's demand is synthetic and its prices are assumed, as are the Region's trips and Winnipeg's
tolls. Networks that no scenario names are looked for under TRAFFICEQ_DATA.
"""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from study import Study, centre

import trafficeq as te

README = "time + 3*toll + 0.5*toll**2"
REGION = "time + 0.1*toll + 0.25*length"


class Case(NamedTuple):
    """How to make a problem, and what to compare its time with."""

    build: Callable[[], tuple[te.Network, pd.DataFrame]]
    options: dict[str, Any]  # for assign
    yardstick: str | None = None  # another case
    released: bool = True  # whether the first release can solve it
    large: bool = False  # it is solved just once


def make_cases(study: Study) -> dict[str, Case]:
    """All cases by name, in the order in which they run."""

    @cache
    def load(name: str, **changes: Any) -> tuple[te.Network, pd.DataFrame]:
        return study.load(name, **changes)

    def porto(**columns: Callable[[pd.DataFrame], Any]) -> tuple[te.Network, pd.DataFrame]:
        net, demand = load("porto")
        return net.with_columns(**{x: make(net.links) for x, make in columns.items()}), demand

    def with_demand(**columns: Callable[[pd.DataFrame], Any]) -> tuple[te.Network, pd.DataFrame]:
        return porto()[0], porto()[1].assign(**columns)

    def in_centre(**price: Any) -> tuple[te.Network, pd.DataFrame]:
        net, demand = porto()
        area, zones = centre(net, quick=study.quick), net.nodes["zone"].count()
        net, demand = te.gravity_demand(net, zones=zones, trips=demand["trips"].sum(), areas=area)
        return te.set_charge(net, "centre", area=area, **price), demand

    def with_table(road: str) -> tuple[te.Network, pd.DataFrame]:
        net, demand = porto()
        stays = te.pricing.entries_and_exits(
            net, roads=(road := "Ring Road" if study.quick else road)
        )
        prices = stays[["entry", "exit"]].assign(price=0.3 * np.sqrt(stays["length"]))
        return te.set_charge(net, road, roads=road, table=prices), demand

    def tolled_winnipeg() -> tuple[te.Network, pd.DataFrame]:
        (net, demand), random = load("winnipeg"), np.random.default_rng(0)
        tolled = random.random(len(net.links)) < 0.1
        return net.with_columns(toll=tolled * random.uniform(1, 5, len(tolled))), demand

    def uniform(table: pd.DataFrame, low: float, high: float) -> np.ndarray:
        return np.random.default_rng(0).uniform(low, high, len(table))

    def austin() -> tuple[te.Network, pd.DataFrame]:
        return _read("Austin_sdb_net.txt", "Austin_sdb_trips.txt")

    usual, new = {"utility": README}, {"yardstick": "porto", "released": False}
    tight = {"utility": "time", "gap": 1e-10}
    return {
        "chicago": Case(lambda: load("chicago-sketch"), tight),
        "chicago-bfw": Case(lambda: load("chicago-sketch"), tight | {"method": "bfw", "gap": 1e-4}),
        "winnipeg-linear": Case(tolled_winnipeg, tight | {"utility": "time + 0.5*toll"}),
        "winnipeg-cubic": Case(tolled_winnipeg, tight | {"utility": "time + 0.01*toll**3"}),
        "berlin": Case(lambda: _read("berlin-center_net.tntp", "berlin-center_trips.tntp"), tight),
        "austin": Case(austin, tight | {"gap": 1e-8}),
        "austin-one-thread": Case(austin, tight | {"gap": 1e-8, "threads": 1}, "austin", False),
        "porto": Case(porto, usual),
        "porto-concave": Case(porto, {"utility": "time + 2*toll**(1/3)"}),
        "porto-cubic": Case(porto, {"utility": "time + 0.01*toll**3"}),
        "porto-warm": Case(porto, usual | {"start": 1.1}),
        "porto-640": Case(lambda: load("porto", **{"demand.zones": 640}), usual),
        "porto-congested": Case(lambda: with_demand(trips=lambda x: 3 * x["trips"]), usual),
        "porto-by-km": Case(lambda: porto(toll=lambda x: x["toll"] + 0.05 * x["length"]), usual),
        "porto-unreliable": Case(
            lambda: porto(variance=lambda x: x["free_flow_time"] * uniform(x, 0, 1)),
            {"utility": "time + 4*toll + 2*sqrt(variance)"},
        ),
        "porto-exponential": Case(porto, {"utility": "toll**2 + exp(time/15)"}),
        "pay-once": Case(lambda: in_centre(price=1), usual, **new),
        "capped-distance": Case(lambda: in_centre(formula="min(0.3*length, 1.5)"), usual, **new),
        "entry-exit": Case(lambda: with_table("A 28"), usual, **new),
        "value-of-time": Case(porto, {"value_of_time": stats.lognorm(0.6, scale=0.25)}, **new),
        "pair-parameters": Case(
            lambda: with_demand(a=lambda x: uniform(x, 1.5, 4.5)),
            {"utility": "time + a*toll + 0.5*toll**2"},
            **new,
        ),
        "logit": Case(porto, usual | {"choice": te.Logit(0.5)}, **new),
        "path-size-logit": Case(porto, usual | {"choice": te.Logit(0.5, path_size=1)}, **new),
        "city-50k": Case(lambda: te.demo_city(size=50_000), usual),
        "region": Case(_region, {"utility": REGION}, None, False, True),
        "region-one-thread": Case(
            _region, {"utility": REGION, "threads": 1}, "region", False, True
        ),
        "region-non-linear": Case(
            _region, {"utility": REGION + " + 0.0005*toll**2"}, "region", False, True
        ),
        "region-warm": Case(_region, {"utility": REGION, "start": 1.1}, None, False, True),
        "city-500k": Case(lambda: te.demo_city(size=500_000), usual, large=True),
    }


def _find(name: str) -> Path:
    folder = Path(os.environ.get("TRAFFICEQ_DATA", "."))
    if (file := next(folder.rglob(name), None)) is None:
        raise FileNotFoundError(f"{name} is not under {folder}. Set TRAFFICEQ_DATA.")
    return file


def _read(network: str, trips: str) -> tuple[te.Network, pd.DataFrame]:
    return te.read_network(_find(network), format="tntp"), te.read_demand(
        _find(trips), format="tntp"
    )


@cache
def _region() -> tuple[te.Network, pd.DataFrame]:
    """Each zone sends 760 trips, shared in proportion to exp(-free-flow time / 8)."""
    net = te.read_network(_find("ChicagoRegional_net.tntp"))
    nothing = pd.DataFrame({"origin": [1], "destination": 2, "trips": 1e-9})
    times = te.io.skims(te.assign(net, nothing, utility="time")).query("origin != destination")
    pull = np.exp(-times["time"] / 8)
    trips = 760 * pull / pull.groupby(times["origin"]).transform("sum")
    return net, times[["origin", "destination"]].assign(trips=trips)[trips >= 0.002]
