"""The links on the two sides of each segment, in the form in which they are quickest to visit.

The two sides stand next to each other, and a *filler* that takes no time brings both to a multiple
of four links. One short loop then serves both, with eight sums under way at once.

*Bundles* are links that are on the same sides of the same segments, and so gain or lose together.
A step can treat a bundle as one link, whose time is the sum of theirs. That is exact if the delay
functions are polynomials, as BPR is with a whole power up to 4. A bundle's flow is the least of its
links' flows. The others carry a fixed amount more, so no coefficient of the sum is negative.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Floats, Ints, blank
from trafficeq.equilibrium.delay import QUARTIC, Compiled, Curves, Loads, loads_at, set_flow
from trafficeq.equilibrium.problem import Problem
from trafficeq.jit import inline, unsigned
from trafficeq.paths.keys import number_keys
from trafficeq.paths.pathset import PathSet
from trafficeq.threads import Workers

_UNIT = 4


class Sides(NamedTuple):
    """Side `k` of segment `g` alone has `links[span[g, 0]:span[g, 1], k]`."""

    span: Ints
    links: Ints


def single_links(
    problem: Problem, paths: PathSet, pairs: Ints, loads: Loads, workers: Workers
) -> tuple[Sides, Curves, Loads]:
    """The sides of some pairs of paths, with the curves and a copy of the loads of their links."""
    sides = Sides(*paths.differences(pairs, problem.link_count, _UNIT, workers))
    return sides, problem.curves, Loads(*(np.append(column, 0.0) for column in loads))


def bundle_links(
    problem: Problem, paths: PathSet, pairs: Ints, loads: Loads, workers: Workers
) -> tuple[Sides, Curves, Loads]:
    """The same with bundles in place of the roads."""
    # Each segment adds a random mark to the links of side 0, and takes it from those of side 1.
    marks = np.random.default_rng(0).bit_generator.random_raw(len(pairs))
    roads, flow, by_path = problem.roads, loads.flow, blank((len(paths),), np.uint64)
    np.add.at(by_path, pairs[:, 0], marks)
    np.subtract.at(by_path, pairs[:, 1], marks)
    keys = paths.load(by_path, roads, workers)
    used = np.flatnonzero(keys != 0)
    bundle, sample = number_keys(keys[used])
    filler = len(sample)  # an empty bundle
    number = np.full(problem.link_count, NONE, np.int32)
    number[used[sample]] = np.arange(filler)
    number[roads:] = filler + 1 + np.arange(problem.link_count - roads)

    def join_curves() -> tuple[Curves, Loads]:
        least = np.append(np.full(filler, np.inf), 0.0)
        np.minimum.at(least, bundle, flow[used])
        sums = problem.delay.quartics(used, flow[used] - least[bundle], bundle, filler + 1)
        curves = problem.curves._replace(roads=Compiled(QUARTIC, QUARTIC, sums))
        return curves, loads_at(curves, np.append(least, flow[roads:]))

    sides, joined = workers.together(
        lambda: Sides(*paths.renamed(number).differences(pairs, filler, _UNIT, workers)),
        join_curves,
    )
    return sides, *joined


@inline
def side_sums(sides: Sides, segment: int, by_link: Floats) -> tuple[float, float]:
    """The sum of a value over the links that only side 0 has, and over those of side 1."""
    sum_0, sum_1 = 0.0, 0.0
    for position in range(sides.span[segment, 0], sides.span[segment, 1], _UNIT):
        sum_0 += _four(sides.links, position, 0, by_link)
        sum_1 += _four(sides.links, position, 1, by_link)
    return sum_0, sum_1


@inline
def lead_and_slope(sides: Sides, segment: int, loads: Loads) -> tuple[float, float]:
    """The time of side 0 less that of side 1, and how fast that falls as flow leaves side 0."""
    links, lead, slope = sides.links, 0.0, 0.0
    for position in range(sides.span[segment, 0], sides.span[segment, 1], _UNIT):
        lead += _four(links, position, 0, loads.time) - _four(links, position, 1, loads.time)
        slope += _four(links, position, 0, loads.slope) + _four(links, position, 1, loads.slope)
    return lead, slope


@inline
def _four(links: Ints, position: int, side: int, by_link: Floats) -> float:
    at = np.uint64(position)
    a, b = by_link[links[at, side]], by_link[links[at + np.uint64(1), side]]
    return (a + b) + (
        by_link[links[at + np.uint64(2), side]] + by_link[links[at + np.uint64(3), side]]
    )


@inline
def move_flow(sides: Sides, segment: int, curves: Curves, loads: Loads, flow: float) -> float:
    """Move flow from the links of side 0 to those of side 1, and return the new lead."""
    lead = 0.0
    for position in range(sides.span[segment, 0], sides.span[segment, 1]):
        giver, taker = sides.links[unsigned(position), 0], sides.links[unsigned(position), 1]
        time = set_flow(curves, loads, giver, loads.flow[giver] - flow)
        lead += time - set_flow(curves, loads, taker, loads.flow[taker] + flow)
    return lead
