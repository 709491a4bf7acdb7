"""The links on the two sides of each segment, in the form in which they are quickest to visit.

The two sides stand next to each other, and a *filler* that takes no time brings both to a multiple
of four links. One short loop then serves both, with eight sums under way at once.

*Bundles* are links that are on the same sides of the same segments, and so gain or lose together.
A step can treat a bundle as one link, whose time is the sum of theirs. That is exact if the delay
functions are polynomials, as BPR is with a whole power up to 4. A bundle's flow is the least of its
links' flows. The others carry a fixed amount more, so no coefficient of the sum is negative.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Floats, Ints
from trafficeq.equilibrium.delay import QUARTIC, Compiled, Curves, Loads, loads_at, set_flow
from trafficeq.equilibrium.problem import Problem
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.paths.pathset import PathSet, fill_up
from trafficeq.threads import Workers

_UNIT = 4
_GRAIN = 2_000  # segments that are worth handing to a thread


class Sides(NamedTuple):
    """Side `k` of segment `g` alone has `links[span[g, 0]:span[g, 1], k]`."""

    span: Ints
    links: Ints

    @classmethod
    def of(cls, problem: Problem, paths: PathSet, pairs: Ints, workers: Workers) -> "Sides":
        """Those of some pairs of paths. The filler comes after the problem's last link."""
        return cls(*paths.differences(pairs, problem.link_count, _UNIT, workers))


def bundle_links(
    problem: Problem, sides: Sides, flow: Floats, workers: Workers
) -> tuple[Curves, Loads]:
    """Put bundles in place of the roads of the sides, and return their curves and loads."""
    roads, count = problem.roads, len(sides.span)
    marks = np.random.default_rng(0).bit_generator.random_raw(count)

    def mark_block(start: int, stop: int) -> Ints:
        keys = np.zeros(problem.link_count + 1, np.uint64)
        _mark(sides, start, stop, marks, keys)
        return keys[:roads]

    keys = np.sum(workers.split(mark_block, count, grain=_GRAIN, blocks=1), axis=0)
    used = np.flatnonzero(keys != 0)
    bundle, sample = number_keys(keys[used])
    filler = len(sample)  # an empty bundle
    number = np.full(problem.link_count + 1, NONE, np.int32)
    number[used[sample]] = np.arange(filler)
    number[roads:-1] = filler + 1 + np.arange(problem.link_count - roads)

    def join_curves() -> tuple[Curves, Loads]:
        least = np.append(np.full(filler, np.inf), 0.0)
        np.minimum.at(least, bundle, flow[used])
        sums = problem.delay.quartics(used, flow[used] - least[bundle], bundle, filler + 1)
        curves = problem.curves._replace(roads=Compiled(QUARTIC, QUARTIC, sums))
        return curves, loads_at(curves, np.append(least, flow[roads:]))

    renumber = partial(_renumber, sides, number, filler)
    return workers.together(lambda: workers.split(renumber, count, grain=_GRAIN), join_curves)[1]


def number_keys(keys: Ints) -> tuple[Ints, Ints]:
    """Number the distinct ones of some random keys, which are overwritten.

    Returns each key's number, and for each number the position of its first key.
    """
    slots = np.full(1 << (3 * len(keys) // 2).bit_length(), NONE, np.int32)
    numbers, sample = np.empty((2, len(keys)), np.int32)
    return numbers, sample[: _number(keys, slots, numbers, sample)]


@kernel
def _number(keys: Ints, slots: Ints, numbers: Ints, sample: Ints) -> int:
    count, mask = 0, np.uint64(len(slots) - 1)
    for position, key in enumerate(keys):
        slot = key & mask
        while slots[slot] != NONE and keys[slots[slot]] != key:
            slot = (slot + np.uint64(1)) & mask
        if slots[slot] == NONE:  # from here on, `keys` is by number
            slots[slot], keys[count], sample[count] = count, key, position
            count += 1
        numbers[position] = slots[slot]
    return count


@kernel
def _mark(sides: Sides, start: int, stop: int, marks: Ints, keys: Ints) -> None:
    """Add each segment's mark to the keys of the links of side 0, and take it from side 1's."""
    for segment in range(start, stop):
        add_to_sides(sides, segment, marks[segment], keys)


@kernel
def _renumber(sides: Sides, number: Ints, filler: int, start: int, stop: int) -> None:
    """Give the links their new numbers, drop those that have none, and close the gaps."""
    span, links = sides
    used = span[start, 0]
    for segment in range(start, stop):
        stop_0 = stop_1 = used
        for position in range(span[segment, 0], span[segment, 1]):
            new_0, new_1 = (
                number[links[unsigned(position), 0]],
                number[links[unsigned(position), 1]],
            )
            links[unsigned(stop_0), 0], links[unsigned(stop_1), 1] = new_0, new_1
            stop_0, stop_1 = stop_0 + (new_0 != NONE), stop_1 + (new_1 != NONE)
        span[segment, 0] = used
        used = span[segment, 1] = fill_up(links, used, (stop_0, stop_1), filler, _UNIT)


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
def add_to_sides(sides: Sides, segment: int, amount: float, by_link: Any) -> None:
    """Add an amount to the links of side 0, and take it from those of side 1."""
    for position in range(sides.span[segment, 0], sides.span[segment, 1]):
        by_link[sides.links[unsigned(position), 0]] += amount
        by_link[sides.links[unsigned(position), 1]] -= amount


@inline
def move_flow(sides: Sides, segment: int, curves: Curves, loads: Loads, flow: float) -> float:
    """Move flow from the links of side 0 to those of side 1, and return the new lead."""
    lead = 0.0
    for position in range(sides.span[segment, 0], sides.span[segment, 1]):
        giver, taker = sides.links[unsigned(position), 0], sides.links[unsigned(position), 1]
        time = set_flow(curves, loads, giver, loads.flow[giver] - flow)
        lead += time - set_flow(curves, loads, taker, loads.flow[taker] + flow)
    return lead
