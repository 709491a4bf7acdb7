"""The side streets of the made-up city: a grid for each district, woven into the main roads."""

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from trafficeq.arrays import Floats, Ints
from trafficeq.demo.roads import off_river

_WIDEST_ANGLE = np.radians(74)  # opposite a street; a block's diagonal faces a right angle
_LONGEST_STREET = 0.36
_SETBACK = 0.11  # from a main road to the first side junction


def corners(radius: float, middles: Floats, main: Floats, rng: np.random.Generator) -> Floats:
    """Street corners. Each district has its own bearing, and blocks grow towards the edge."""
    steps = np.arange(-10, 11)
    lattice = (steps[:, None] + 1j * steps).ravel()
    middle = middles @ [1, 1j]
    block = 0.14 + 0.09 * np.minimum(np.abs(middle) / radius, 1)
    bearing = np.exp(1j * rng.uniform(0, np.pi, len(middle)))
    grids = middle[:, None] + (block * bearing)[:, None] * lattice
    points = np.column_stack([grids.real.ravel(), grids.imag.ravel()])
    own = KDTree(middles).query(points)[1] == np.repeat(np.arange(len(middle)), len(lattice))
    points = points[own] + rng.normal(0, 0.009, (own.sum(), 2))

    x, y = points.T
    ragged = np.sin(x / 0.9 + np.sin(y / 0.7)) * np.sin(y / 1.1 + 1) + np.sin(3 * np.arctan2(y, x))
    built = np.hypot(x, y) < radius * (0.86 + 0.08 * ragged)
    park = np.sin(x / 0.62 + 2) * np.sin(y / 0.71 + np.sin(x / 2.3)) > 0.9
    dry = np.abs(off_river(points)) > 1
    return points[built & ~park & dry & (KDTree(main).query(points)[0] > _SETBACK)]


def side_streets(
    points: Floats, first: int, roads: list[Floats], radius: float, rng: np.random.Generator
) -> Ints:
    """Pairs of neighbouring points, one at least from row `first` on, that cross no road.

    They are the edges of the Delaunay triangulation that face no wide angle. Some are left out,
    more in the suburbs, which makes T-junctions and dead ends.
    """
    triangles = Delaunay(points).simplices.astype(np.int64)
    apex, left, right = (np.roll(triangles, shift, axis=1).ravel() for shift in range(3))
    place = points @ [1, 1j]
    angle = np.abs(np.angle((place[left] - place[apex]) / (place[right] - place[apex])))
    code = np.minimum(left, right) * len(points) + np.maximum(left, right)
    edges, edge = np.unique(code, return_inverse=True)
    pairs = np.column_stack(
        np.divmod(edges[np.bincount(edge, angle > _WIDEST_ANGLE) == 0], len(points))
    )

    start, end = place[pairs].T
    built = rng.random(len(pairs)) > 0.06 + 0.2 * np.abs(start) / radius
    pairs = pairs[built & (pairs[:, 1] >= first) & (np.abs(end - start) < _LONGEST_STREET)]
    pairs = pairs[(np.abs(off_river(points[pairs.ravel()])) > 0.9).reshape(-1, 2).all(axis=1)]
    stretches = np.concatenate([np.stack([road[:-1], road[1:]], axis=1) for road in roads])
    tree = shapely.STRtree(shapely.linestrings(stretches))
    return np.delete(pairs, tree.query(shapely.linestrings(points[pairs]), "crosses")[0], axis=0)
