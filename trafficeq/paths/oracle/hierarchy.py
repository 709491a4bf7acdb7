"""Shortest paths for one weight, from many sources at once, as in the PHAST algorithm.

Contraction goes on until only a small *top* is left. Every shortest path then climbs through
vertices in the order in which they went, crosses the top, and comes down in the opposite order.
So relaxing one fixed list of arcs finds them all, with no heap. Each *lane* is a search of its
own, and the processor relaxes an arc for several lanes in one instruction.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Flags, Floats, Ints
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.paths.dijkstra import Star
from trafficeq.paths.oracle.contraction import Contraction
from trafficeq.paths.oracle.plan import BY_WEIGHT
from trafficeq.threads import Workers
from trafficeq.vectors import any_lane, row, set_row, table, where

_LANE_COST = 0.15  # nanoseconds, or so, to relax an arc in one lane


class Hierarchy(NamedTuple):
    """The arcs that climb, then those of the top, and then those that fall."""

    tail: Ints
    head: Ints
    weight: Floats
    piece: Ints
    top: Ints  # where the arcs of each vertex of the top start, and then those that fall


class Lanes(NamedTuple):
    """By vertex and lane: the least weight found, and if it is wanted the arc that it came by."""

    distance: Floats
    arc: Ints
    lowered: Flags  # by vertex: whether in any lane, since its arcs were last relaxed

    @classmethod
    def empty(cls, vertices: int) -> "Lanes":
        """Work space for a graph of this size."""
        return cls(table(vertices), table(vertices, np.int32), np.empty(vertices, bool))


def build_hierarchy(graph: Contraction, searches: int, workers: Workers) -> Hierarchy:
    """Contract what is left of a graph that has only weights. Vertices keep their numbers."""
    number, climbing, falling = np.arange(len(graph.vertex), dtype=np.uint32), [], []
    share = 1.0  # of the vertices, that the last round took
    while True:
        star = graph.star()
        tail, head = star.tails(), star.head
        arcs = number[tail], number[head], star.weight, graph.pieces()
        # A round saves up to a tenth of the passes over the top, which go by its diameter.
        passes = 2 + len(number) / np.sqrt(1 + len(head))
        if not graph.pays(min(0.1, share) * passes * len(head) * searches * _LANE_COST):
            break
        if (staying := graph.contract(np.zeros(len(number), bool), BY_WEIGHT, workers)).all():
            break
        up, down = np.flatnonzero(~staying[tail]), np.flatnonzero(~staying[head])
        climbing.append([column[up] for column in arcs])
        falling.append([column[down] for column in arcs])
        number, share = number[staying], 1 - staying.mean()
    top = sum(len(level[0]) for level in climbing) + np.unique(star.first).astype(np.int64)
    tail, head, weight, piece = map(
        np.concatenate, zip(*climbing, arcs, *falling[::-1], strict=True)
    )
    return Hierarchy(tail, head, weight, piece, top)


def uncontracted(star: Star) -> Hierarchy:
    """A hierarchy that is all top. Its arcs keep their numbers."""
    top = np.unique(star.first).astype(np.int64)
    return Hierarchy(star.tails(), star.head, star.weight, np.zeros(0, np.int32), top)


@inline
def clear(lanes: Lanes) -> None:
    """Make ready for new searches."""
    for vertex in range(len(lanes.distance)):
        set_row(lanes.distance, vertex, np.inf)
        lanes.lowered[vertex] = False


@inline
def start_at(lanes: Lanes, source: int, lane: int, distance: float) -> None:
    """Give a lane a source."""
    lanes.distance[source, lane] = min(lanes.distance[source, lane], distance)
    lanes.lowered[source], lanes.arc[source, lane] = True, NONE


@kernel
def search_from(hierarchy: Hierarchy, sources: Ints, lanes: Lanes) -> None:
    """Search from one source in each lane."""
    clear(lanes)
    for lane, source in enumerate(sources):
        start_at(lanes, source, lane, 0.0)
    search_lanes(hierarchy, lanes)


@kernel
def search_lanes(hierarchy: Hierarchy, lanes: Lanes) -> None:
    """Find the least weights from each lane's sources. The top is done as by Bellman and Ford."""
    top, tails = hierarchy.top, hierarchy.tail
    for position in range(top[0]):
        if lanes.lowered[tails[position]]:
            _relax(hierarchy, lanes, row(lanes.distance, tails[position]), position)
    busy, forwards = True, True
    while busy:
        busy = False
        for turn in range(len(top) - 1):
            place = unsigned(turn if forwards else len(top) - 2 - turn)
            tail = tails[top[place]]
            if lanes.lowered[tail]:
                here, lanes.lowered[tail], busy = row(lanes.distance, tail), False, True
                for position in range(top[place], top[place + 1]):
                    _relax(hierarchy, lanes, here, position)
        forwards = not forwards
    for position in range(top[-1], len(tails)):
        _relax(hierarchy, lanes, row(lanes.distance, tails[unsigned(position)]), position)


@inline
def _relax(hierarchy: Hierarchy, lanes: Lanes, here: Floats, position: int) -> None:
    """Relax an arc in every lane, given the distances at its tail."""
    arc = unsigned(position)
    head = hierarchy.head[arc]
    note_arc(lanes, head, lower(lanes, head, here + hierarchy.weight[arc]), arc)


@inline
def note_arc(lanes: Lanes, vertex: int, better: Flags, arc: int) -> None:
    """Note the arc by which a vertex was reached in some lanes, if arcs are wanted."""
    if len(lanes.arc):
        set_row(lanes.arc, vertex, where(better, arc, row(lanes.arc, vertex)))


@inline
def lower(lanes: Lanes, vertex: int, tentative: Floats) -> Flags:
    """Lower a vertex's distances to these, and say in which lanes they were higher."""
    there = row(lanes.distance, vertex)
    better = tentative < there
    set_row(lanes.distance, vertex, where(better, tentative, there))
    lanes.lowered[vertex] |= any_lane(better)
    return better
