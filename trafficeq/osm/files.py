"""Decoding of OpenStreetMap files, PBF or XML.

pyosmium reads nearly all of them. XML with additions that it would pass over or refuse, such as
an editor's deletions or a server's remark, is parsed in Python.
"""

import bz2
import gzip
import re
import zlib
from array import array
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from math import nan
from pathlib import Path
from typing import IO, Any, NoReturn
from xml.etree import ElementTree

import numpy as np

from trafficeq.errors import InputError
from trafficeq.osm.extract import (
    TRAFFIC_NODE_KEYS,
    Collector,
    Extract,
    Points,
    Relation,
    decode_elements,
)
from trafficeq.osm.ways import WayList, way_list

_SIGNATURES = {b"\x1f\x8b": "osm.gz", b"BZh": "osm.bz2"}
_OPENERS: dict[str, Any] = {"osm": open, "osm.gz": gzip.open, "osm.bz2": bz2.open}
_CHUNK_BYTES, _SAMPLE_BYTES, _OVERLAP_BYTES = 1 << 20, 20_000, 10
_DELETED = re.compile(rb"delete[\"']")  # as JOSM marks an object
_DRAWN_WAY = re.compile(rb"<nd [^>]*\blat=|<center")  # Overpass's `out geom` and `out center`
_WKB_HEADER_BYTES = 9


def decode_file(path: Path, classes: Collection[str]) -> Extract:
    """The roads in a file, with their nodes' tags, their turn restrictions and a backdrop."""
    with opened(path) as file:
        kind = _format(path)
        regular, nodes_first = (True, False) if kind == "pbf" else _survey(_OPENERS[kind], path)
        if not regular:
            with _OPENERS[kind](path, "rb") as stream:
                return decode_elements(list(_xml_elements(stream, path)), classes)
        collector = Collector(classes)
        with way_list() as roads:
            _collect(_objects(file, path, one_pass=nodes_first), collector, roads, path)
        extract = collector.finish()
        _locate_new_nodes(file, extract.points)
        return extract


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A file as pyosmium takes it. Errors in reading it become an `InputError`."""
    import osmium

    file = osmium.io.File(str(path.resolve()), _format(path))
    damage = (RuntimeError, ValueError, LookupError, EOFError, zlib.error, ElementTree.ParseError)
    try:
        yield file
    except InputError:
        raise
    except (*damage, OSError, osmium.InvalidLocationError) as error:
        if getattr(error, "errno", None):  # the disk's fault, and not the file's
            raise
        raise InputError(
            f"{path} cannot be read as OpenStreetMap PBF or XML ({error}). If it is one of "
            "those, it is damaged, incomplete or not in the encoding that it declares: "
            "download or export it again."
        ) from error


def tags_of(item: Any) -> dict[str, str]:
    """The tags of one of pyosmium's objects."""
    # Running pyosmium's iterator to its end raises a C++ exception, which costs more than the tags.
    return dict(islice(item.tags, len(item.tags)))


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


def _refuse_history(path: Path) -> NoReturn:
    raise InputError(
        f"{path} holds several versions of the same objects, as a history file does. Reduce it "
        "to one moment first, with 'osmium time-filter'."
    )


def _objects(file: Any, path: Path, *, one_pass: bool) -> Iterator[Any]:
    """The nodes whose tags may matter, and then the located ways and the relations."""
    import osmium

    from trafficeq.osm.backdrop import NODE_KEYS

    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    wanted = osmium.filter.KeyFilter(*TRAFFIC_NODE_KEYS, *NODE_KEYS)
    wanted.enable_for(osmium.osm.NODE)
    kinds = [osmium.osm.NODE, osmium.osm.WAY | osmium.osm.RELATION]
    for kind in [kinds[0] | kinds[1]] if one_pass else kinds:
        items = osmium.FileProcessor(file, kind)
        if _format(path) != "pbf" or not _ways_are_located(file, path):
            items.with_filter(locations)
        yield from items.with_filter(wanted)


def _ways_are_located(file: Any, path: Path) -> bool:
    """Whether the header of a PBF file says that its ways carry their nodes' locations."""
    import osmium

    with osmium.io.Reader(file, osmium.osm.NOTHING) as reader:
        header = reader.header()
    if header.has_multiple_object_versions:
        _refuse_history(path)
    return "LocationsOnWays" in [header.get(f"pbf_optional_feature_{k}") for k in range(8)]


def _collect(items: Iterator[Any], collector: Collector, roads: WayList, path: Path) -> None:
    from trafficeq.osm.backdrop import kind_of

    backdrop, coordinates = collector.backdrop, _way_coordinates()
    versions: dict[int, int] = {}  # of the roads that were read
    lines: dict[int, Sequence[float]] = {}  # any of which a later relation may make a shore
    for item in items:
        tags, is_way = item.tags, item.is_way()
        if is_way and (way_id := item.id) in versions:
            if item.version != versions[way_id]:
                _refuse_history(path)
            collector.skipped["repeats of a way"] += 1
        elif item.deleted:
            continue
        elif is_way:
            if collector.wants(highway := tags.get("highway")):
                versions[way_id], lines[way_id] = item.version, coordinates(item)
                roads.add(item)
            elif not highway and "building" not in tags:
                lines[way_id] = coordinates(item)
                if kind_of(tags):
                    backdrop.add_way(way_id, tags, lines[way_id])
        elif item.is_relation():
            if "restriction" in tags.get("type", "") or kind_of(tags):
                members = [(member.role, member.type, member.ref) for member in item.members]
                collector.add_relation(Relation(item.id, tags_of(item), members))
        elif item.location.valid():
            collector.add_node(item.id, tags := tags_of(item))
            backdrop.add_node(tags, item.lon, item.lat)
    for way_id, tags, nodes in roads:
        collector.add_way(way_id, tags, nodes, lines[way_id])
    for shore in sorted(backdrop.missing_ways() & lines.keys()):
        backdrop.add_way(shore, {}, lines[shore])


def _way_coordinates() -> Callable[[Any], Sequence[float]]:
    """A function for the places of a way's nodes: x, y, x, y... A missing node's are NaN."""
    import osmium

    draw, every_node = osmium.geom.WKBFactory().create_linestring, osmium.geom.use_nodes.ALL

    def coordinates(way: Any) -> Sequence[float]:
        try:  # all at once, which is much quicker than a node at a time
            return array("d", bytes.fromhex(draw(way, every_node))[_WKB_HEADER_BYTES:])
        except (RuntimeError, osmium.InvalidLocationError):
            places = (node.location for node in way.nodes)
            return [v for at in places for v in ((at.lon, at.lat) if at.valid() else (nan, nan))]

    return coordinates


def _locate_new_nodes(file: Any, points: Points) -> None:
    """Fill in nodes with negative ids, which editors give out and pyosmium does not index."""
    import osmium

    new = np.flatnonzero((points.node < 0) & np.isnan(points.x))
    if new.size:
        nodes: Any = osmium.FileProcessor(file, osmium.osm.NODE)
        at = {n.id: (n.lon, n.lat) for n in nodes if n.id < 0 and n.location.valid()}
        found = [at.get(node, (nan, nan)) for node in points.node[new].tolist()]
        points.x[new], points.y[new] = np.transpose(found)


def _survey(opener: Any, path: Path) -> tuple[bool, bool]:
    """Whether XML is free of additions, and whether it has the usual order: nodes, then ways."""
    with opener(path, "rb") as stream:
        text, in_ways, nodes_first = b"", False, True
        for chunk in iter(partial(stream.read, _CHUNK_BYTES), b""):
            text = text[-_OVERLAP_BYTES:] + chunk
            way = text.find(b"<way")
            if (
                b"<remark" in text
                or b"<osmChange" in text[:_SAMPLE_BYTES]
                or _DELETED.search(text)
                or (way >= 0 and _DRAWN_WAY.search(text, way, way + _SAMPLE_BYTES))
            ):
                return False, False
            if in_ways or way >= 0:
                nodes_first &= text.find(b"<node", 0 if in_ways else way) < 0
                in_ways = True
    # XML in UTF-16 shows no tags to this search, and so is not known to be in order.
    return True, nodes_first and in_ways


def _xml_elements(stream: IO[bytes], path: Path) -> Iterator[dict[str, Any]]:
    """The objects in XML, in the form that Overpass gives them as JSON."""
    versions: dict[tuple[str, int], str] = {}
    for _, item in ElementTree.iterparse(stream):
        if item.tag == "remark" and "error" in (remark := (item.text or "").strip()):
            raise InputError(
                f"{path} is incomplete: the server that made it says {remark!r:.300}. "
                "Export it again, with a smaller area or a longer time limit."
            )
        if item.tag == "osmChange":
            raise InputError(f"{path} holds changes, not a map. Apply it to an extract first.")
        if item.tag not in ("node", "way", "relation"):
            continue
        key, version = (item.tag, int(item.attrib["id"])), item.get("version")
        if version and versions.setdefault(key, version) != version:
            _refuse_history(path)
        if item.get("action") != "delete" and item.get("visible") != "false":
            yield from _xml_object(item, path)
        item.clear()


def _xml_object(item: ElementTree.Element, path: Path) -> Iterator[dict[str, Any]]:
    """An object, after those nodes of a way that carry their own location."""

    def location(node: ElementTree.Element) -> dict[str, float]:
        return {axis: float(node.attrib[axis]) for axis in ("lon", "lat") if "lat" in node.attrib}

    found: dict[str, Any] = {"type": item.tag, "id": int(item.attrib["id"]), **location(item)}
    if tags := {tag.attrib["k"]: tag.get("v", "") for tag in item.iterfind("tag")}:
        found["tags"] = tags
    if item.tag == "relation":
        found["members"] = [
            {"role": "", **member.attrib, "ref": int(member.attrib["ref"])}
            for member in item.iterfind("member")
        ]
    elif item.tag == "way":
        found["nodes"] = []
        for node in item.iterfind("nd"):
            if "ref" not in node.attrib:
                raise InputError(
                    f"The ways in {path} lack the ids of their nodes, so they cannot be joined. "
                    "Export them with 'out geom' and not 'out tags geom'."
                )
            found["nodes"].append(int(node.attrib["ref"]))
            yield {"type": "node", "id": found["nodes"][-1], **location(node)}
    yield found
