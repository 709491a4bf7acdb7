"""The links that a user names, by road or one by one. Results are NaN on all other links."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from trafficeq.arrays import Floats, Ints
from trafficeq.errors import InputError, listing, suggest, warn
from trafficeq.network import Network
from trafficeq.network.geometry import coordinates
from trafficeq.network.links import pick_links
from trafficeq.osm.facilities import shares, stretches

_CARRIAGEWAYS = 2


def on_roads(net: Network, names: list[str], *, once: bool) -> Floats:
    """1 on each link of the named roads, or its share of a price that is paid `once`."""
    labels = _labels(net)
    keys = labels.str.replace(r"\s", "", regex=True).str.casefold()
    if not names:
        raise InputError("roads is empty. Name at least one road.")
    units = np.full(len(net.links), np.nan)
    for name in names:
        rows = keys.index[keys == "".join(name.split()).casefold()].unique().to_numpy()
        if not len(rows):
            longer = [label for label in labels.unique() if name.casefold() in label.casefold()]
            advice = suggest(name, longer or labels.unique())
            raise InputError(f"No road has the name or ref {name!r}. {advice}")
        units[rows] = np.fmax(units[rows], _road_shares(net, rows, name) if once else 1.0)
    return units


def on_links(net: Network, links: Any, amounts: Any) -> Floats:
    """An amount, or one for each, on links given by row, by a mask or by pairs of nodes."""
    items = list(links) if isinstance(links, Iterable) else [links]
    pairs = items and all(np.shape(item) == (2,) for item in items)
    rows, item = _rows_between(net, items) if pairs else _rows_at(net, items)
    amounts = np.asarray(amounts, float)
    if amounts.ndim and len(amounts) != item.max() + 1:
        raise InputError(
            f"There are {len(amounts)} prices for {item.max() + 1} links. "
            "Give one price, or one for each."
        )
    values = np.full(len(net.links), np.nan)
    values[rows] = amounts[item] if amounts.ndim else amounts
    return values


def _labels(net: Network) -> pd.Series:
    """Each name and ref, and each item of one such as ``A3;E1``, indexed by row position."""
    table = net.links.reset_index(drop=True)
    given = [table[column].dropna().astype(str) for column in ("name", "ref") if column in table]
    if not any(map(len, given)):
        raise InputError("The links have no 'name' or 'ref' to find roads by. Give links instead.")
    whole = pd.concat(given)
    return pd.concat([whole, whole[whole.str.contains(";")].str.split(";").explode()])


def _road_shares(net: Network, rows: Ints, name: str) -> Floats:
    x, y = coordinates(net.nodes)[net._tail[rows]].T
    length = net._attribute("length" if "length" in net.links else "time")[rows]
    ends = {"from_node": net._tail[rows], "to_node": net._head[rows]}
    road = pd.DataFrame(ends).assign(length=length, x=x, y=y)
    stretch = stretches(road)
    if (count := len(np.unique(stretch))) > _CARRIAGEWAYS:
        warn(
            f"{name!r} is {count} stretches of road that do not join, and each now costs the "
            "whole price. To charge less for a drive over several, give per_km or links."
        )
    return shares(road, stretch)


def _rows_at(net: Network, items: list[Any]) -> tuple[Ints, Ints]:
    """The rows that positions or a mask name, in the order given, and the number of each."""
    picked, given = pick_links(net, items), np.array(items)
    rows = np.flatnonzero(picked) if given.dtype == bool else given
    return rows, np.arange(len(rows))


def _rows_between(net: Network, pairs: list[Any]) -> tuple[Ints, Ints]:
    """The rows of all links that join each pair of nodes, and the number of the pair."""
    tail, head = (net._positions(ends) for ends in zip(*pairs, strict=True))
    wanted = pd.DataFrame({"tail": tail, "head": head, "pair": range(len(pairs))})
    known = pd.DataFrame({"tail": net._tail, "head": net._head, "row": range(len(net._tail))})
    found = wanted.merge(known, how="left")
    if len(missing := found["pair"][found["row"].isna()]):
        routes = (" -> ".join(map(str, pairs[pair])) for pair in missing)
        raise InputError(f"No link runs {listing(routes)}. Give each as (from node, to node).")
    return found["row"].to_numpy(np.int64), found["pair"].to_numpy()
