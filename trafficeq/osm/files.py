"""Decoding of OpenStreetMap files, PBF or XML, through pyosmium."""

from collections.abc import Collection
from itertools import islice
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from trafficeq.errors import InputError
from trafficeq.osm.extract import Collector, Extract, Points, Relation
from trafficeq.osm.prices import POINT_KEYS

_SIGNATURES = {b"\x1f\x8b": "osm.gz", b"BZh": "osm.bz2"}


def decode_file(path: Path, classes: Collection[str]) -> Extract:
    """The roads, barriers, toll points and turn restrictions in a file."""
    import osmium

    file = osmium.io.File(str(path.resolve()), _format(path))
    collector = Collector(classes)
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    try:
        # Two passes, because a file may list ways before their nodes.
        _read_nodes(file, locations, collector)
        _read_ways_and_relations(file, locations, collector)
        extract = collector.finish()
        _locate_new_nodes(file, extract.points)
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{path} cannot be read as OpenStreetMap PBF or XML ({error}). If it is one of "
            "those, it is damaged, incomplete or not in the encoding that it declares: "
            "download or export it again."
        ) from error
    return extract


def _format(path: Path) -> str:
    """The format by the file's first bytes, since names such as `map.gz` do not tell."""
    try:
        with path.open("rb") as stream:
            start = stream.read(32)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from error
    if b"OSMHeader" in start:
        return "pbf"
    return next((name for magic, name in _SIGNATURES.items() if start.startswith(magic)), "osm")


def _read_nodes(file: Any, locations: Any, collector: Collector) -> None:
    import osmium

    nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(locations)
    for node in nodes.with_filter(osmium.filter.KeyFilter(*POINT_KEYS)):
        collector.add_node(node.id, _tags(node))


def _read_ways_and_relations(file: Any, locations: Any, collector: Collector) -> None:
    import osmium

    seen = set()
    items: Any = osmium.FileProcessor(file, osmium.osm.WAY | osmium.osm.RELATION)
    for item in items.with_filter(locations):
        if item.deleted:
            continue
        if item.is_relation():
            if "restriction" in item.tags.get("type", ""):
                members = [(member.role, member.type, member.ref) for member in item.members]
                collector.add_relation(Relation(item.id, _tags(item), members))
        elif item.id in seen:
            collector.skipped["repeats of a way"] += 1
        elif collector.wants(item.tags.get("highway")):
            seen.add(item.id)
            collector.add_way(item.id, _tags(item), *_line(item))


def _tags(item: Any) -> dict[str, str]:
    # Running pyosmium's iterator to its end raises a C++ exception, which costs more than the tags.
    return dict(islice(item.tags, len(item.tags)))


def _line(way: Any) -> tuple[list[int], list[float]]:
    nodes: list[int] = []
    xy: list[float] = []
    for node in way.nodes:
        nodes.append(node.ref)
        at = node.location
        xy += (at.lon, at.lat) if at.valid() else (nan, nan)
    return nodes, xy


def _locate_new_nodes(file: Any, points: Points) -> None:
    """Fill in nodes with negative ids, which editors give out and pyosmium does not index."""
    import osmium

    new = np.flatnonzero(points.node < 0)
    if new.size:
        nodes: Any = osmium.FileProcessor(file, osmium.osm.NODE)
        at = {n.id: (n.lon, n.lat) for n in nodes if n.id < 0 and n.location.valid()}
        found = [at.get(node, (nan, nan)) for node in points.node[new].tolist()]
        points.x[new], points.y[new] = np.transpose(found)
