"""Plain tables: CSV and other text, Excel, Parquet, GeoPackage, GeoJSON and DataFrames."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trafficeq.errors import InputError, warn
from trafficeq.io import links as link_tables
from trafficeq.io.files import suffix_of
from trafficeq.io.geometry import link_lines, with_geometry
from trafficeq.io.names import (
    DEMAND,
    FLOWS,
    LINKS,
    NODES,
    PAIRS,
    recognise,
    spellings,
    split_unit,
)
from trafficeq.io.sinks import write_layers, write_table, write_workbook
from trafficeq.io.sources import Dialect, layers, read_table
from trafficeq.io.table import Table, as_ids
from trafficeq.io.trips import choose, long_demand, square_demand
from trafficeq.io.units import (
    METRES,
    METRES_AN_HOUR,
    MINUTES,
    find_unit,
    minutes_to_drive,
    stated_unit,
)
from trafficeq.network import About, Network

_MAPS = (".gpkg", ".geojson")
_TOTALS = ("total", "totals", "grandtotal", "sum", "all")


def read_network(
    source: Path | pd.DataFrame,
    *,
    nodes: str | Path | pd.DataFrame | None = None,
    columns: Mapping[Hashable, str] | None = None,
    layer: str | None = None,
    directed: bool = True,
    capacity_per_lane: bool | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    crs: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """The network in a table with a row a link."""
    dialect = Dialect(encoding, decimal)
    table = read_table(source, LINKS, dialect, columns=columns, layer=layer)
    link_tables.require_links(table)
    link_tables.warn_of_near_misses(table)
    links = link_tables.link_frame(table)
    length = stated_unit("length_unit", length_unit, METRES)
    length = length or find_unit(table.unit("length"), METRES)
    speed = stated_unit("speed_unit", speed_unit, METRES_AN_HOUR)
    time = find_unit(table.unit("free_flow_time"), MINUTES)
    if "free_flow_time" not in links:
        speed = speed or find_unit(table.unit("speed"), METRES_AN_HOUR)
        links["free_flow_time"], time = minutes_to_drive(table, length, speed), "min"
    if capacity_per_lane:
        links["capacity"] = link_tables.per_link_capacity(table)
    elif capacity_per_lane is None:
        _warn_if_gmns(table)
    link_tables.check_capacity(table, links)

    node_table = _node_table(source, nodes, dialect)
    places = None if node_table is None else link_tables.node_frame(node_table)
    links = link_tables.bind_ends(table, links, places)
    links = link_tables.both_ways(table, links, directed=directed)
    name = source.name.split(".")[0] if isinstance(source, Path) else ""
    about = About(name, time_unit=time, length_unit=length)
    crs = crs or table.crs or (node_table and node_table.crs)
    return link_tables.assemble(table.source, links, places, crs=crs, about=about)


def read_demand(
    source: Path | pd.DataFrame,
    *,
    matrix: str | None = None,
    columns: Mapping[Hashable, str] | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """The trips in a table with a row a pair, or in a matrix with a row an origin."""
    if layer is None and isinstance(source, Path) and matrix in layers(source):
        layer, matrix = matrix, None
    if isinstance(source, pd.DataFrame) and set(source.columns) == set(source.index):
        source = source.rename_axis("origin")
    table = read_table(source, PAIRS, Dialect(encoding, decimal), columns=columns, layer=layer)
    if _is_square(table):
        choose(table.source, "matrix", matrix, ["trips"], "matrices")
        return _square(table)
    table.require(*PAIRS)
    others = [name for name in table.cells.columns if name not in (*PAIRS, "")]
    trips = choose(table.source, "matrix", matrix, _trip_columns(table, others, matrix), "matrices")
    cells = table.cells.drop(columns=[] if trips == "trips" else "trips", errors="ignore")
    table = replace(
        table,
        cells=cells.rename(columns={trips: "trips"}),
        headings={**table.headings, "trips": trips},
    )
    return long_demand(table, [name for name in others if name not in (trips, "trips")])


def read_flows(
    source: Path | pd.DataFrame,
    *,
    columns: Mapping[Hashable, str] | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """The rows of a table of link flows."""
    return read_table(source, FLOWS, Dialect(encoding, decimal), columns=columns, layer=layer)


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
        write_layers({"links": links, "nodes": _points(nodes, net)}, path)
    else:
        write_table(links, path, "links")
        lost += ["zones"] if "zone" in nodes else []
        lost += [] if nodes["through"].all() else ["nodes that may not be crossed"]
    if lost:
        warn(f"{path} lacks the network's {' and '.join(lost)}. A GMNS folder keeps them.")


def write_demand(demand: pd.DataFrame, path: Path) -> None:
    """Write a row a pair."""
    write_table(demand, path, "demand")


def write_flows(links: pd.DataFrame, net: Network, path: Path) -> None:
    """Write a row a link."""
    write_table(_mapped(links, net, path), path, "flows")


def write_skims(skims: pd.DataFrame, path: Path) -> None:
    """Write a row a pair."""
    write_table(skims, path, "skims")


def _warn_if_gmns(table: Table) -> None:
    gmns = split_unit(table.headings["from_node"])[0] == "fromnodeid"
    if gmns and "capacity" in table and "lanes" in table and (table.numbers("lanes") > 1).any():
        warn(
            f"{table.source} has the columns of GMNS, where capacity is per lane, but was read "
            "as a plain table, where it is not. Pass capacity_per_lane=True or False."
        )


def _node_table(source: object, nodes: object, dialect: Dialect) -> Table | None:
    """The table that the user names, or else the file's own sheet or layer of nodes."""
    if isinstance(nodes, pd.DataFrame):
        indexed = "node_id" not in recognise(nodes.columns, NODES).values()
        return read_table(nodes.rename_axis("node_id") if indexed else nodes, NODES, dialect)
    if nodes is not None:
        return read_table(nodes, NODES, dialect)
    names = layers(source) if isinstance(source, Path) else []
    own = next((name for name in names if name.strip().lower() in ("node", "nodes")), None)
    return read_table(source, NODES, dialect, layer=own) if own else None


def _is_square(table: Table) -> bool:
    """Whether the headings are zones: those of the first column, or at least mostly."""
    if len(table.cells.columns) < 2:
        return False
    first = table.cells.columns[0]
    across = set(as_ids(_headings(table)).astype(str))
    down = set(as_ids(pd.Index(table.text(first).dropna().unique())).astype(str))
    long_form = {*PAIRS} <= {*table.cells.columns} or str(first).isdigit()
    return across == down or (
        not long_form and len(across & down) > min(len(across), len(down)) / 2
    )


def _headings(table: Table) -> pd.Index:
    names = table.cells.columns[1:]
    return pd.Index([str(table.headings.get(name, name)) for name in names], dtype="str")


def _square(table: Table) -> pd.DataFrame:
    first, *names = table.cells.columns
    across = _headings(table)
    if split_unit(across[-1])[0] in _TOTALS:
        names, across = names[:-1], across[:-1]
    [origins] = table.ids(first)
    table.refuse(origins.duplicated().to_numpy(), first, "lists an origin again", "Keep one row.")
    trips = np.column_stack([table.amounts(name, blank=0.0) for name in names])
    return square_demand(trips, pd.Index(origins), as_ids(across))


def _trip_columns(table: Table, others: list[str], matrix: str | None) -> list[str]:
    """The columns that could be the trips: those named so, or else all that hold numbers."""
    if matrix is not None:
        return others
    named = [name for name in others if split_unit(name)[0] in spellings("trips", DEMAND)]
    if not named and {"free_flow_time", "capacity"} & {*recognise(others, LINKS).values()}:
        raise InputError(f"{table.source} holds links, not trips. Read it with read_network.")
    numeric = (name for name in others if table.inferred(name).dtype.kind in "iuf")
    found = ["trips"] if "trips" in others else named or list(numeric) or others
    if not found:
        table.require("trips")
    return found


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


def _points(nodes: pd.DataFrame, net: Network) -> pd.DataFrame:
    import shapely

    places = nodes.reindex(columns=["x", "y"]).to_numpy(float, na_value=np.nan)
    points = np.where(np.isfinite(places).all(axis=1), shapely.points(places), None)
    return with_geometry(nodes, points, net.crs)
