"""GMNS says which zone each node lies in; a network has one node for each zone."""

import numpy as np
import pandas as pd

from trafficeq.arrays import Flags
from trafficeq.network.ids import locate

# Zones are taken to be numbered after their centroids when coincidence is out of the question.
_LEAST_ZONES_OF_EVIDENCE = 10
_LEAST_SHARE_OF_EVIDENCE = 0.9


def with_zones(
    links: pd.DataFrame, nodes: pd.DataFrame, rule: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give each zone its node, or a new centroid with free connectors to all of its nodes.

    The zone that a node lies in remains as `zone_id`.
    """
    marked = np.zeros(len(nodes), bool)
    if "node_type" in nodes:
        marked = (nodes["node_type"].astype("str").str.lower() == "centroid").to_numpy()
    nodes = nodes.assign(through=nodes.get("through", True) & ~marked)
    if "zone" not in nodes:
        return links, nodes
    nodes = nodes.rename(columns={"zone": "zone_id"})
    zone = _loading_nodes(nodes["zone_id"], marked)
    if zone.isna().all():
        return links, nodes
    several = (zone.notna() & zone.duplicated(keep=False)).to_numpy()
    namesake = locate(nodes.index, zone) == np.arange(len(nodes))
    if rule == "nodes" or (
        rule == "auto" and _numbered_after_centroids(zone[several], namesake[several])
    ):
        return links, nodes.assign(zone=zone.where(namesake))
    nodes = nodes.assign(zone=zone.mask(several))
    return _connect(links, nodes, zone[several]) if several.any() else (links, nodes)


def _loading_nodes(zone: pd.Series, marked: Flags) -> pd.Series:
    """Each node's zone, unless that is 0 for "none" or the zone has a marked centroid elsewhere."""
    zero = zone.isin([0, "0"])
    if zero.sum() > 1:
        zone = zone.mask(zero & ~marked)
    return zone.mask(zone.isin(zone[marked].dropna()) & ~marked)


def _numbered_after_centroids(zone: pd.Series, namesake: Flags) -> bool:
    count = zone.nunique()
    return count >= _LEAST_ZONES_OF_EVIDENCE and namesake.sum() >= _LEAST_SHARE_OF_EVIDENCE * count


def _connect(
    links: pd.DataFrame, nodes: pd.DataFrame, members: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    code, zones = pd.factorize(members, sort=True)
    ids = _new_ids(nodes.index, zones)
    centroids = (
        nodes.loc[members.index, nodes.columns.intersection(["x", "y"])].groupby(code).mean()
    )
    centroids = centroids.set_axis(ids).assign(zone=zones, zone_id=zones, through=False)
    amounts = links.select_dtypes("number").columns.difference(["link_id"])
    connectors = pd.DataFrame(
        {
            **dict.fromkeys(amounts, 0),
            **dict.fromkeys(links.select_dtypes("bool").columns, False),
            "from_node": ids[code].append(members.index),
            "to_node": members.index.append(ids[code]),
            "connector": True,
        }
    )
    if "capacity" in links:
        connectors["capacity"] = np.inf
    if "link_id" in links:
        known = pd.Index(links["link_id"].dropna())
        connectors["link_id"] = _new_ids(known, pd.RangeIndex(1, len(connectors) + 1), "connector")
    roads = links if "connector" in links else links.assign(connector=False)
    return pd.concat([roads, connectors]), pd.concat([nodes, centroids])


def _new_ids(taken: pd.Index, labels: pd.Index, word: str = "zone") -> pd.Index:
    """Ids of the same type as those `taken`, and beyond them."""
    if taken.dtype.kind == "i":
        return pd.Index(int(taken.max()) + 1 + np.arange(len(labels)))
    while taken.isin(ids := [f"{word} {label}" for label in labels]).any():
        word += "_"
    return pd.Index(ids)
