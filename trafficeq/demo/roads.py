"""The main roads of the made-up city, in kilometres from its centre.

Avenues radiate from the centre, lesser roads bound the districts, and quays line a river that
only a few of them cross. Spacings are fixed, so a larger city has more of each.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from trafficeq.arrays import Floats, Ints

Tags = dict[str, str]

_RIVER_HALF_WIDTH = 0.27
_DISTRICT = 1.55  # the distance between the middles of neighbouring districts
_JUNCTION_SPACING = 0.22
_BRIDGE_SPACING = 2.5
_RING_SPACING = 11.0
_FIRST_AVENUES = 7

BRIDGE_TOLL = "1.50 EUR"
_AVENUE = {"highway": "primary", "lanes": "2", "maxspeed": "50"}
_FREE_BRIDGE = {"highway": "secondary", "name": "Old Bridge", "bridge": "yes", "maxspeed": "40"}
_TOLL_BRIDGE = {"highway": "primary", "name": "Harbour Bridge", "bridge": "yes", "maxspeed": "60"}
_TOLL_BRIDGE |= {"lanes": "4", "toll": "yes", "charge": BRIDGE_TOLL}


class Way(NamedTuple):
    """A road: its rows in a table of points, and its OpenStreetMap tags."""

    nodes: Ints
    tags: Tags


class _Line(NamedTuple):
    """The course of a road, with its tags on land and over water. None: that part is not built."""

    shape: Any
    on_land: Tags | None
    over_water: Tags | None


def river(x: Floats) -> Floats:
    """The middle of the river, which runs from west to east."""
    return -1.5 + 0.55 * np.sin(x / 1.9 + 0.9) + 0.16 * np.sin(x / 0.8)


def off_river(points: Floats) -> Floats:
    """How far north of the river's middle each point lies, in half widths."""
    return (points[:, 1] - river(points[:, 0])) / _RIVER_HALF_WIDTH


def polar(radius: Floats | float, angle: Floats | float) -> Floats:
    """Points by their distance and direction from the centre."""
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def districts(radius: float, rng: np.random.Generator) -> Floats:
    """The middles of the districts: a shaken honeycomb that reaches beyond the city."""
    steps = np.arange(-(count := int(1.4 * radius / _DISTRICT) + 2), count + 1)
    column, row = (axis.ravel() for axis in np.meshgrid(steps, steps))
    points = np.column_stack([column + row % 2 / 2, row * np.sqrt(3) / 2])
    return _DISTRICT * (points + rng.uniform(-0.3, 0.3, points.shape))


def avenues(radius: float) -> list[tuple[float, float]]:
    """The direction of each avenue and where it starts. New ones begin as the old spread out."""
    count, start = _FIRST_AVENUES, 8.0
    turns = [(number / count, 0.0) for number in range(count)]
    while start < 0.8 * radius:
        turns += [((number + 0.5) / count, start) for number in range(count)]
        count, start = 2 * count, 2 * start
    return [(2 * np.pi * turn - np.pi / 2, start) for turn, start in turns]


def ring_radii(radius: float) -> Floats:
    """How far out the ring roads run."""
    return np.arange(min(0.66 * radius, 5.0), 0.9 * radius, _RING_SPACING)


def main_roads(radius: float, middles: Floats) -> tuple[Floats, list[Way]]:
    """The roads that meet at grade, cut where they cross, with a node for each side street."""
    lines, on_land, over_water = zip(*_lines(radius, middles), strict=True)
    pieces = shapely.get_parts(shapely.node(shapely.multilinestrings(lines)))
    halfway = shapely.line_interpolate_point(pieces, 0.5, normalized=True)
    source = shapely.STRtree(lines).nearest(halfway)

    wet = np.abs(off_river(shapely.get_coordinates(halfway))) < 1
    kept = {}
    for piece, line in enumerate(source):
        if (road := (over_water if wet[piece] else on_land)[line]) is not None:
            kept[piece] = road

    steps = np.maximum(np.rint(shapely.length(pieces) / _JUNCTION_SPACING), 1).astype(int)
    runs = [
        shapely.line_interpolate_point(pieces[p], np.linspace(0, 1, steps[p] + 1), normalized=True)
        for p in kept
    ]
    points = shapely.get_coordinates(np.concatenate(runs)).round(6)
    points, rows = np.unique(points, axis=0, return_inverse=True)
    nodes = np.split(rows.ravel(), np.cumsum([len(run) for run in runs])[:-1])
    return points, [Way(*way) for way in zip(nodes, kept.values(), strict=True)]


def ring_road(
    radius: float, angles: Floats, junctions: Ints, first: int
) -> tuple[Floats, list[Way]]:
    """A tolled motorway, with slip roads to a junction at each angle. Rows count from `first`."""
    count = int(2 * np.pi * radius / 0.12)
    around = np.linspace(0, 2 * np.pi, count, endpoint=False)
    exits = np.rint(angles / (2 * np.pi) * count).astype(int)
    motorway = {"highway": "motorway", "name": "Ring Road", "ref": "R1", "maxspeed": "100"}
    motorway |= {"lanes": "2", "oneway": "yes", "toll": "yes"}
    slip = {"highway": "motorway_link", "oneway": "yes"}
    points, ways = [], []
    for turn, rows in ((1, first + np.arange(count)), (-1, first + count + np.arange(count))):
        points.append(polar(radius + 0.02 * turn, around))
        loop = np.append(rows, rows[0])[::turn]
        ways += [Way(loop[: count // 2 + 1], motorway), Way(loop[count // 2 :], motorway)]
        for at, junction in zip(exits, junctions, strict=True):
            ways.append(Way(np.array([rows[(at - 2 * turn) % count], junction]), slip))
            ways.append(Way(np.array([junction, rows[(at + 2 * turn) % count]]), slip))
    return np.vstack(points), ways


def _lines(radius: float, middles: Floats) -> Iterator[_Line]:
    x = np.arange(-1.1 * radius, 1.1 * radius, 0.1)
    water = shapely.Polygon(np.vstack([_bank(x, 0.98), _bank(x[::-1], -0.98)]))
    for number, (angle, start) in enumerate(avenues(radius)):
        line = shapely.linestrings(polar(np.array([start, 1.05 * radius]), angle))
        avenue = _AVENUE | {"name": f"Avenue {number + 1}"}
        if number == 0:
            yield _Line(line, avenue, _TOLL_BRIDGE)
        else:
            yield from (_Line(part, avenue, None) for part in _parts(line.difference(water)))
    for side, name in ((1, "North Quay"), (-1, "South Quay")):
        quay = {"highway": "secondary", "name": name, "maxspeed": "40"}
        yield _Line(shapely.linestrings(_bank(x[np.abs(x) < 0.92 * radius], side)), quay, quay)
    for at in np.arange(_BRIDGE_SPACING, max(0.7 * radius, _BRIDGE_SPACING + 0.1), _BRIDGE_SPACING):
        for place in (np.array([-at]), np.array([at])):
            line = shapely.linestrings(np.vstack([_bank(place, 1.2), _bank(place, -1.2)]))
            yield _Line(line, None, _FREE_BRIDGE)
    borders = _parts(shapely.voronoi_polygons(shapely.multipoints(middles), only_edges=True))
    borders = borders[shapely.contains(shapely.Point(0, 0).buffer(0.97 * radius), borders)]
    for line in _parts(shapely.difference(borders, water)):
        yield _Line(line, {"highway": "tertiary", "maxspeed": "40"}, None)


def _bank(x: Floats, half_widths: float) -> Floats:
    return np.column_stack([x, river(x) + half_widths * _RIVER_HALF_WIDTH])


def _parts(shapes: Any) -> Any:
    parts = shapely.get_parts(shapes)
    return parts[~shapely.is_empty(parts)]
