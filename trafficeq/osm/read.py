"""From an OpenStreetMap file to a `Network`."""

import os
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from trafficeq.errors import InputError, warn
from trafficeq.network import About, Network

# speed, lanes a direction, capacity a lane
_CLASSES = {
    "motorway": (110, 2, 2000),
    "trunk": (80, 2, 1800),
    "primary": (50, 1, 1200),
    "secondary": (45, 1, 1000),
    "tertiary": (40, 1, 800),
    "motorway_link": (60, 1, 1500),
    "trunk_link": (50, 1, 1400),
    "primary_link": (40, 1, 1100),
    "secondary_link": (40, 1, 900),
    "tertiary_link": (30, 1, 800),
    "unclassified": (35, 1, 700),
    "residential": (30, 1, 600),
    "living_street": (10, 1, 300),
}


def read_osm(source: str | os.PathLike[str], *, toll_per_km: float | None = None) -> Network:
    """Read the roads of an OpenStreetMap file."""
    import geopandas
    import osmium
    import pyproj
    import shapely
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    roads = osmium.FileProcessor(source).with_locations()
    roads.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
    roads.with_filter(osmium.filter.TagFilter(*(("highway", name) for name in _CLASSES)))
    ways = [
        (way.id, dict(way.tags), [(n.ref, n.lon, n.lat) for n in way.nodes if n.location.valid()])
        for way in roads
    ]
    uses = Counter(node[0] for _, _, nodes in ways for node in nodes)
    rows, lines, where = [], [], {}
    for way_id, tags, nodes in ways:
        speed, lanes, capacity = _CLASSES[tags["highway"]]
        implied = tags["highway"] == "motorway" or tags.get("junction") == "roundabout"
        oneway = tags.get("oneway", "yes" if implied else "no")
        cuts = [i for i, n in enumerate(nodes) if i in (0, len(nodes) - 1) or uses[n[0]] > 1]
        for start, end in zip(cuts, cuts[1:], strict=False):
            for step in {"yes": [1], "-1": [-1]}.get(oneway, [1, -1]):
                run = nodes[start : end + 1][::step]
                where.update({n[0]: n[1:] for n in (run[0], run[-1])})
                lines.append([n[1:] for n in run])
                label = (tags.get("name"), tags.get("ref"), tags["highway"])
                road = (lanes, speed, lanes * capacity, way_id, tags.get("toll") == "yes")
                rows.append((run[0][0], run[-1][0], *label, *road))
    if not rows:
        raise InputError(f"{source} holds no roads.")
    columns = "from_node to_node name ref highway lanes speed capacity way_id tolled"
    links = pd.DataFrame(rows, columns=columns.split())
    points = np.concatenate(lines)
    owner = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    steps = pyproj.Geod(ellps="WGS84").line_lengths(*points.T) * (owner[1:] == owner[:-1])
    links["length"] = np.bincount(owner[1:], steps) / 1000
    links["free_flow_time"] = 60 * links["length"] / links["speed"]
    links["tolled_length"] = links["length"] * (tolled := links.pop("tolled"))
    links["toll"] = links["tolled_length"] * (toll_per_km or 0.0)
    links["toll_source"] = np.where(tolled, "toll_per_km", "free")
    links["toll_points"] = 0
    if tolled.any() and toll_per_km is None:
        warn("Tolled roads have no price. Pass toll_per_km.")
    lines = shapely.linestrings(points, indices=owner)
    links = geopandas.GeoDataFrame(links, geometry=lines, crs=4326)
    nodes = pd.DataFrame.from_dict(where, orient="index", columns=["x", "y"]).sort_index()
    tail, head = (nodes.index.get_indexer(links[end]) for end in ("from_node", "to_node"))
    matrix = coo_array((np.ones(len(tail)), (tail, head)), (len(nodes),) * 2)
    part = connected_components(matrix, connection="strong")[1]
    kept = part == np.bincount(part).argmax()
    assumed = (f"Tolls are assumed: {toll_per_km} a km.",) if toll_per_km else ()
    name = Path(source).name.split(".")[0]
    about = About(name, "© OpenStreetMap contributors", assumed, "min", "km")
    return Network(links[kept[tail] & kept[head]].reset_index(drop=True), nodes[kept], about=about)
