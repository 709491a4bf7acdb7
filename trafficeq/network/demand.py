"""Checks a demand table of `origin`, `destination` and `trips`, and finds its nodes.

`demand.attrs["assumptions"]` may list sentences that must be shown with any result of that
demand, such as that it is made up.
"""

import numpy as np
import pandas as pd

from trafficeq.arrays import Ints
from trafficeq.errors import InputError, keyword, listing
from trafficeq.network import Network
from trafficeq.network.columns import amounts, require
from trafficeq.network.ids import id_column, locate


def check_demand(demand: pd.DataFrame) -> pd.DataFrame:
    """A copy of the table in which the ids and the trips have been checked."""
    require(demand, "demand", ["origin", "destination", "trips"])
    return demand.assign(
        origin=id_column(demand, "origin", "demand"),
        destination=id_column(demand, "destination", "demand"),
        trips=amounts(demand, "trips", "demand"),
    )


def demand_nodes(net: Network, demand: pd.DataFrame) -> tuple[Ints, Ints]:
    """The rows in `net.nodes` of each origin and each destination.

    The ids are zones if the nodes' `zone` column holds every one of them, and otherwise nodes.
    """
    ends = pd.concat([demand["origin"], demand["destination"]], ignore_index=True)
    codes, ids = pd.factorize(ends, use_na_sentinel=False)
    nodes = net.nodes
    found = locate(nodes.index, ids)
    unknown = found < 0
    if "zone" in nodes:
        centroids = np.flatnonzero(nodes["zone"].notna())
        zone = locate(pd.Index(nodes["zone"].iloc[centroids]), ids)
        is_zone = zone >= 0
        if is_zone.all():
            found, unknown = centroids[zone], ~is_zone
        elif (found[is_zone] != centroids[zone[is_zone]]).any():
            raise InputError(
                "The demand names zones, but the network has no zone with the id "
                f"{listing(ids[~is_zone])}. Correct those rows. If the demand names "
                f"nodes, read a GMNS folder with {keyword('zones', 'nodes')}, or drop the nodes' "
                "'zone' column."
            )
    if unknown.any():
        trips = demand["trips"].to_numpy()[unknown[codes].reshape(2, -1).any(axis=0)].sum()
        raise InputError(
            f"The demand has {trips:,.6g} trips from or to {listing(ids[unknown])}, "
            "which are not nodes or zones of the network. Check that the two belong together: "
            "gravity_demand returns a new network, with the zones added."
        )
    return found[codes[: len(demand)]], found[codes[len(demand) :]]
