"""Swaps: two paths of one pair, reduced to the links on which they differ.

Each pair's busiest path forms a swap with each of its others. When all its swaps are in balance,
and the busiest path still has flow, the pair is at equilibrium among its paths.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.equilibrium.store import Paths, span_sum
from trafficeq.equilibrium.tariff import Kinds, cost_and_rate, price
from trafficeq.jit import inline, kernel
from trafficeq.paths.labels import NONE
from trafficeq.threads import Workers

_GRAIN = 1_000  # swaps that are worth handing to a thread


class Swaps(NamedTuple):
    """Side 0 of swap `s` alone has `links[edges[s, 0]:edges[s, 1]]`, and side 1 the next span.

    With t0 and t1 the times of those spans, side 0 is dearer than side 1 by
    `scale * (t0 - t1) + rest[0] - rest[1]`. Where `scale` is zero the utility is not linear in
    time: a side then costs U(t + rest), with `rest` the time of its other links, held fixed.
    """

    path: Ints  # [swap, side]
    edges: Ints  # [swap, 3]
    scale: Floats
    rest: Floats  # [swap, side]
    pce: Floats  # [swap, side]
    links: Ints


def make_swaps(paths: Paths, kinds: Kinds, time: Floats, workers: Workers) -> Swaps:
    """The swaps of all pairs that have more than one path, at these link times."""
    sides, room = np.empty((len(paths.pair), 2), np.int64), np.zeros(len(paths.pair) + 1, np.int64)
    count = _pair_off(paths, np.full(paths.pair.max(initial=0) + 1, NONE), sides, room)
    sides, room = sides[:count], room[: count + 1]
    edges, links = np.empty((count, 3), np.int64), np.empty(room[-1], np.uint32)
    swaps = Swaps(sides, edges, np.empty(count), np.empty((count, 2)), np.empty((count, 2)), links)

    def fill(start: int, stop: int) -> None:
        marks = np.zeros(len(time), np.int8)
        _fill_swaps(swaps, paths, kinds, time, marks, start, stop, room[start])

    workers.split(fill, count, grain=_GRAIN)
    return swaps


@kernel
def _pair_off(paths: Paths, busiest: Ints, sides: Ints, room: Ints) -> int:
    """List the swaps, with where each one's links may start, and return how many there are."""
    for path in range(len(paths.pair)):
        hub = busiest[paths.pair[path]]
        # Staying at home is the last kind. As a hub it would keep roads from balancing directly.
        if hub == NONE or (paths.kind[path], -paths.flow[path]) < (
            paths.kind[hub],
            -paths.flow[hub],
        ):
            busiest[paths.pair[path]] = path
    count = 0
    for path in range(len(paths.pair)):
        hub = busiest[paths.pair[path]]
        if path != hub:
            sides[count, 0], sides[count, 1] = path, hub
            links = paths.stop[path] - paths.start[path] + paths.stop[hub] - paths.start[hub]
            room[count + 1] = room[count] + links
            count += 1
    return count


@kernel
def _fill_swaps(
    swaps: Swaps,
    paths: Paths,
    kinds: Kinds,
    time: Floats,
    marks: Ints,
    start: int,
    stop: int,
    used: int,
) -> None:
    for swap in range(start, stop):
        a, b = swaps.path[swap, 0], swaps.path[swap, 1]
        first = paths.links[paths.start[a] : paths.stop[a]]
        second = paths.links[paths.start[b] : paths.stop[b]]
        middle, end = _difference(first, second, marks, swaps.links, used)
        swaps.edges[swap, 0], swaps.edges[swap, 1], swaps.edges[swap, 2] = used, middle, end
        used = end
        swaps.pce[swap, 0], swaps.pce[swap, 1] = kinds.pce[paths.kind[a]], kinds.pce[paths.kind[b]]
        _price_rest(swaps, swap, paths, kinds, time)


@inline
def _difference(first: Ints, second: Ints, marks: Ints, out: Ints, used: int) -> tuple[int, int]:
    """Write the links only in `first`, then those only in `second`. Returns where each ends."""
    shorter, lead, trail = min(len(first), len(second)), 0, 0
    while lead < shorter and first[lead] == second[lead]:
        lead += 1
    while (
        lead + trail < shorter and first[len(first) - 1 - trail] == second[len(second) - 1 - trail]
    ):
        trail += 1
    first, second = first[lead : len(first) - trail], second[lead : len(second) - trail]

    for link in second:  # counted, since turn rules can make a path repeat a link
        marks[link] += 1
    for link in first:
        if marks[link]:
            marks[link] -= 1
        else:
            out[used] = link
            used += 1
    middle = used
    for link in second:
        if marks[link]:
            marks[link] -= 1
            out[used] = link
            used += 1
    return middle, used


@inline
def _price_rest(swaps: Swaps, swap: int, paths: Paths, kinds: Kinds, time: Floats) -> None:
    """Set the swap's `scale` and `rest`."""
    a, b = swaps.path[swap, 0], swaps.path[swap, 1]
    address, scale = kinds.address[paths.kind[a]], kinds.scale[paths.kind[a]]
    alike = paths.kind[a] == paths.kind[b]
    if alike and scale > 0:
        swaps.scale[swap] = scale
        swaps.rest[swap, 0] = price(address, paths.penalty[a], paths.fixed, a)
        swaps.rest[swap, 1] = price(address, paths.penalty[b], paths.fixed, b)
        return

    whole = span_sum(paths.links, paths.start[b], paths.stop[b], time)
    shared = whole - side_sums(swaps, swap, time)[1]
    for j in range(paths.fixed.shape[1]):
        alike &= paths.fixed[a, j] == paths.fixed[b, j]
    scale = 0.0
    if alike:  # whatever the utility, the two are in balance when their times are
        cost, rate = cost_and_rate(address, whole, paths.fixed, b)
        scale = rate if rate > 0 else (cost + 1) / (whole + 1)  # flat once it has overflowed
    swaps.scale[swap] = scale
    for side, path in enumerate((a, b)):
        penalty = paths.penalty[path]
        swaps.rest[swap, side] = scale * penalty if alike else max(shared, 0.0) + penalty


@inline
def side_sums(swaps: Swaps, swap: int, by_link: Floats) -> tuple[float, float]:
    """The sum of a value over the links that only side 0 has, and over those of side 1."""
    start, middle, stop = swaps.edges[swap, 0], swaps.edges[swap, 1], swaps.edges[swap, 2]
    return span_sum(swaps.links, start, middle, by_link), span_sum(
        swaps.links, middle, stop, by_link
    )
