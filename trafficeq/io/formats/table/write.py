"""Networks, demand, flows and skims as tables, with geometry where the file is a map."""

from pathlib import Path

import numpy as np
import pandas as pd

from trafficeq.errors import InputError, warn
from trafficeq.io.files import suffix_of
from trafficeq.io.geometry import with_geometry
from trafficeq.io.sinks import write_layers, write_table, write_workbook
from trafficeq.network import Network
from trafficeq.network.geometry import coordinates, link_lines

_MAPS = (".gpkg", ".geojson")


def write_network(net: Network, path: Path, demand: pd.DataFrame | None) -> None:
    """Write the links, and the nodes too where the file can hold a second table."""
    if demand is not None:
        raise InputError(f"{path.name} cannot hold the demand too. Write it with write_demand.")
    nodes = pd.DataFrame(net.nodes).drop(columns=["geometry", "node_id"], errors="ignore")
    nodes = nodes.rename_axis("node_id").reset_index()
    links, lost = _mapped(net.links, net, path), ["turn rules"] if len(net.turns) else []
    if suffix_of(path) == ".xlsx":
        write_workbook({"links": links, "nodes": nodes}, path)
    elif suffix_of(path) == ".gpkg":
        write_layers({"links": links, "nodes": _points(nodes, net)}, path, _notes(net))
    else:
        write_table(links, path, "links", _notes(net))
        lost += ["zones"] if "zone" in nodes else []
        lost += [] if nodes["through"].all() else ["nodes that may not be crossed"]
    if lost:
        warn(f"{path} lacks the network's {' and '.join(lost)}. A GMNS folder keeps them.")


def write_demand(demand: pd.DataFrame, path: Path) -> None:
    """Write a row a pair."""
    write_table(demand, path, "demand")


def write_flows(links: pd.DataFrame, net: Network, path: Path) -> None:
    """Write a row a link."""
    write_table(_mapped(links, net, path), path, "flows", _notes(net))


def write_skims(skims: pd.DataFrame, path: Path) -> None:
    """Write a row a pair."""
    write_table(skims, path, "skims")


def _mapped(links: pd.DataFrame, net: Network, path: Path) -> pd.DataFrame:
    """The links, with a line for each if the file is a map."""
    if suffix_of(path) not in _MAPS:
        drawn = suffix_of(path) == ".parquet" and "geometry" in links
        return with_geometry(links, links["geometry"], net.crs) if drawn else links
    lines = link_lines(net)
    if pd.isna(lines).all():
        raise InputError(
            f"{path.name} is a map, but the network has no coordinates. Give its nodes x and y, "
            "or write a .csv file."
        )
    return with_geometry(links, lines, net.crs)


def _notes(net: Network) -> str:
    return " ".join([*net.about.assumptions, net.about.attribution]).strip()


def _points(nodes: pd.DataFrame, net: Network) -> pd.DataFrame:
    import shapely

    places = coordinates(nodes)
    points = np.where(np.isfinite(places).all(axis=1), shapely.points(places), None)
    return with_geometry(nodes, points, net.crs)
