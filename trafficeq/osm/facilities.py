"""Which tolled links belong together, so that a driver pays for them once."""

from typing import Any

import numpy as np
import pandas as pd

from trafficeq.arrays import Floats, Ints
from trafficeq.network.sparse import arc_matrix
from trafficeq.osm.connected import components, number_ends
from trafficeq.osm.tags import parts


def stretches(links: pd.DataFrame, kind: Floats | None = None) -> Ints:
    """A label for each link, shared by links that join up and are of one `kind`."""
    tail, head, count = number_ends(links)
    if kind is not None:
        apart = np.tile(pd.factorize(kind)[0] * count, 2) + np.concatenate([tail, head])
        codes, distinct = pd.factorize(apart)
        tail, head, count = codes[: len(links)], codes[len(links) :], len(distinct)
    return components(tail, head, count)[tail]


def facilities(links: pd.DataFrame, link: Ints, point: Ints) -> Ints:
    """A label for each tolled link, shared by those that one toll point charges for.

    `link[i]`, a row position, passes `point[i]`. Every link goes to the point that is nearest
    along tolled roads, unless it is part of a different road than the one at that point.
    Links that go to no point have labels of their own.
    """
    from scipy.sparse.csgraph import dijkstra

    # The vertices are the links, then the nodes, then the points.
    rows = np.arange(len(links))
    alone = -1 - rows
    if not len(link):
        return alone
    tail, head, nodes = number_ends(links)
    source = len(links) + nodes + pd.factorize(point, sort=True)[0]
    half = links["length"].to_numpy() / 2
    graph = arc_matrix(
        np.concatenate([rows, rows, link]),
        np.concatenate([len(links) + tail, len(links) + head, source]),
        np.concatenate([half, half, np.zeros(len(link))]),
        source.max() + 1,
    )
    distance, _, nearest = dijkstra(
        graph, directed=False, indices=np.unique(source), min_only=True, return_predecessors=True
    )
    found = links[["name", "ref", "tolled"]].assign(point=nearest[rows], distance=distance[rows])
    found = found.fillna({"name": "", "ref": ""})
    at_point = found[found["tolled"]].sort_values("distance", kind="stable")
    roads = {road.point: road for road in at_point.drop_duplicates("point").itertuples()}
    same = [_same_road(own, roads.get(own.point, own)) for own in found.itertuples()]
    belongs = np.isfinite(distance[rows]) & np.array(same) | np.isin(rows, link)
    return np.where(belongs, nearest[rows], alone)


def shares(links: pd.DataFrame, stretch: Ints) -> Floats:
    """Each link's part of a price that is paid once for driving its stretch from end to end.

    Nodes are placed on a scale from 0 at one end of the stretch to 1 at the other, and a link
    takes the part of the scale that it spans. So the parts add up to 1 along either carriageway
    and through any lane of a toll plaza, however the road is split. `links` has the `x` and `y`
    of each first node, which may be NaN.
    """
    result = np.empty(len(links))
    for rows in pd.Series(stretch).groupby(stretch).indices.values():
        result[rows] = _shares_of_one(links.iloc[rows])
    return result


def _same_road(one: Any, other: Any) -> bool:
    """Whether two links may be one road: by ref if both have one, else by name."""
    if one.ref and other.ref:
        return bool(parts(one.ref) & parts(other.ref))
    return not (one.name and other.name) or one.name == other.name


def _shares_of_one(links: pd.DataFrame) -> Floats:
    from scipy.sparse.csgraph import dijkstra

    tail, head, count = number_ends(links)
    length = links["length"].to_numpy(float)
    graph = arc_matrix(tail, head, length if length.any() else np.ones(len(links)), count)
    # Two carriageways that meet at both ends form a loop, whose ends only coordinates tell.
    xy = links[["x", "y"]].fillna(0.0).to_numpy()
    outermost = tail[np.hypot(*(xy - xy.mean(axis=0)).T).argmax()]
    first = dijkstra(graph, directed=False, indices=outermost).argmax()
    from_first = dijkstra(graph, directed=False, indices=first)
    last = from_first.argmax()
    if from_first[last] == 0:
        return np.ones(len(links))
    place = (from_first - dijkstra(graph, directed=False, indices=last)) / (2 * from_first[last])
    return np.abs(place[head] - place[tail])
