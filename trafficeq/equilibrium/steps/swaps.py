"""Swaps: the ways in which flow can move between the known paths, with like ones joined.

Each pair has a *hub*, its busiest path, which forms a swap with each of its others. When all its
swaps are in balance, and the hub still has flow, the pair is at equilibrium among its paths. The
hub's flow is shared out among its swaps, so that each can move by itself.

The two paths of a swap differ on two *sides*, which are sets of links. In units of time, side 0 is
dearer than side 1 by the difference of their times plus an *offset*. That is exact if the utility
is linear in time, or if the two paths have the same attributes. Otherwise the offset is set so that
the swap, moving by itself, comes to balance where its two costs are truly equal.

Many pairs choose between the same two sides, like the paired alternative segments of Bar-Gera's
TAPAS. Their swaps form one *segment*, which is balanced in one step for all. Within it, swaps with
the same offset form a *tier*. Tiers are in order of offset, so the first ones belong on side 0.

Under a continuous value of time, a swap between paths of different money moves a boundary between
drivers. Its offset then rises as it moves, by its *stiffness*. Such swaps form segments of their
own, in which each is a tier, and the tiers are in no order.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Flags, Floats, Ints
from trafficeq.equilibrium.costs import Utilities, price, rate
from trafficeq.equilibrium.delay import Loads
from trafficeq.equilibrium.flows import PathFlows, PathTable
from trafficeq.equilibrium.problem import Problem
from trafficeq.equilibrium.steps.sides import Sides, bundle_links, side_sums, single_links
from trafficeq.equilibrium.value_of_time import Bands, Drivers, in_blocks
from trafficeq.jit import inline, kernel
from trafficeq.paths.keys import number_keys
from trafficeq.paths.oracle import COST_CEILING
from trafficeq.threads import Workers

#: So few swaps can be moved together. If they have stiffness, each is then a segment by itself.
FEW_SWAPS = 2_000

_MANY = 2_000  # segments, whose links are then worth bundling
_GRAIN = 5_000  # segments that are worth handing to a thread
_CLOSE_ENOUGH = 0.02  # of a difference in cost, that Newton's guess at a balance may leave
_BISECTIONS = 12
_TOP = np.uint64(63)  # the bit that tells a difference from its negative


class Segments(NamedTuple):
    """The swaps and the tiers of segment `g` are both numbered from `first[g]`."""

    sides: Sides
    first: Ints
    last: Ints  # its last tier
    margin: Ints  # the tier in balance: those before it are on side 0, and those after on side 1
    stiffness: Floats  # by tier; above zero for all of a segment's, or for none
    offset: Floats  # by tier
    flow: Floats  # [tier, side], in passenger-car equivalents

    def moves_by_margin(self, listed: Ints) -> Flags:
        """Whether a small move of each is one of its margin. With stiffness, all its tiers move."""
        first = self.first[listed]
        return (self.stiffness[first] == 0) | (self.last[listed] == first)


class Swaps(NamedTuple):
    """By swap, in the order of the segments and their tiers."""

    path: Ints  # [swap, side]
    flow: Floats  # [swap, side]: what it may move, in passenger-car equivalents
    tier: Ints


class Balancing:
    """The swaps of some path flows. In each round: `arrange`, change `segments`, `settle`.

    `curves` and `loads` are those of the links as the segments number them.
    """

    def __init__(
        self,
        problem: Problem,
        flows: PathFlows,
        loads: Loads,
        partner: Ints,
        bands: list[Bands],
        workers: Workers,
    ) -> None:
        self._problem, self._flows, self._workers = problem, flows, workers
        self._partner, self._bands = partner, bands
        salt = np.zeros(len(partner) if bands else 0, np.uint64)
        for own in bands:  # a salt keeps the swaps that have stiffness out of the others' segments
            money = np.zeros(len(partner))
            money[own.path] = own.money
            apart = own.path[(own.money != money[partner[own.path]]) & (partner[own.path] != NONE)]
            salt[apart] = 1 + apart * (len(apart) <= FEW_SWAPS)
        self._shares = workers.full(len(partner), 0, np.int32)  # by path: its swaps
        sides, keys = self._list_swaps(salt)
        segment, sample = number_keys(keys)
        first = np.zeros(len(sample) + 2, np.int64)
        self._swaps = Swaps(np.empty_like(sides), np.empty(sides.shape), np.empty_like(segment))
        # Without a potential, each round needs the times of whole paths, and so of single links.
        bundled = len(sample) > _MANY and problem.costs.has_potential and problem.delay.is_quartic
        list_links = bundle_links if bundled else single_links
        (links, self.curves, self.loads), _ = workers.for_rows(len(sides)).together(
            lambda: list_links(problem, flows.paths, sides.take(sample, axis=0), loads, workers),
            lambda: _group(sides, segment, first, self._swaps.path),
        )
        last, margin = np.empty((2, len(sample)), np.int64)
        tiers = np.zeros(len(sides)), np.empty(len(sides)), np.empty(sides.shape)
        if bands:
            ends = self._swaps.path
            tiers[0][:] = salt[np.where(partner[ends[:, 0]] == ends[:, 1], *ends.T)] > 0
        self.segments = Segments(links, first[:-1], last, margin, *tiers)

    def arrange(self, flow: Floats, tolerance: float) -> None:
        """Set the tiers for these path flows. Offsets within `tolerance` are one."""
        utilities, table = self._problem.costs.utilities, self._flows.table._replace(flow=flow)
        loads, time = self.loads, np.zeros(0)
        if not utilities.scale.all():
            time = self._flows.paths.sum_along(loads.time, self._workers) + table.penalty

        def arrange_block(start: int, stop: int) -> None:
            _set_offsets(self.segments, self._swaps, start, stop, table, utilities, loads, time)
            shared = table, utilities.pce, self._shares
            _make_tiers(self.segments, self._swaps, start, stop, *shared, tolerance)

        self._workers.split(arrange_block, len(self.segments.last), grain=_GRAIN)
        if self._bands:
            self._set_boundaries(table, loads.time)

    def settle(self, flow: Floats) -> None:
        """Change the path flows by what the tiers have moved."""

        def share_block(start: int, stop: int) -> None:
            _share_out(self.segments, self._swaps, start, stop)

        self._workers.split(share_block, len(self.segments.last), grain=_GRAIN)
        table, pce = self._flows.table._replace(flow=flow), self._problem.costs.utilities.pce
        collect = partial(_collect, self._swaps, table, pce, self._shares)
        self._flows.paths.by_origin(collect, self._workers)

    def _list_swaps(self, salt: Ints) -> tuple[Ints, Ints]:
        """The two paths of each swap, and its key."""
        swapping = self._partner != NONE
        count, signature = np.count_nonzero(swapping), self._flows.table.signature
        sides, keys = np.empty((count, 2), np.int32), np.empty(count, np.uint64)

        def list_block(start: int, stop: int) -> None:
            own = np.s_[np.count_nonzero(swapping[:start]) :]
            _pair_off(
                signature, salt, self._partner, self._shares, start, stop, sides[own], keys[own]
            )

        self._flows.paths.by_origin(list_block, self._workers)
        return sides, keys

    def _set_boundaries(self, table: PathTable, link_time: Floats) -> None:
        """Give the swaps between paths of different money their offsets and stiffness."""
        segments, partner = self.segments, self._partner
        swap_of, (sign, lead) = np.empty(len(partner), np.int64), np.empty((2, len(partner)))
        locate = partial(_locate, segments, self._swaps, partner, link_time, swap_of, sign, lead)
        self._workers.split(locate, len(segments.last), grain=_GRAIN)

        def set_block(drivers: Drivers, bands: Bands) -> tuple[()]:
            path, offset, stiffness = drivers.offsets(bands, table.flow, partner, lead)
            own, pce = swap_of[path], self._problem.classes[drivers.position].pce
            segments.offset[own] = sign[path] * offset
            segments.stiffness[own] = np.maximum(stiffness / pce, 1e-100)
            return ()

        for drivers, bands in zip(self._problem.drivers, self._bands, strict=True):
            in_blocks(partial(set_block, drivers), bands, self._workers)


@kernel
def _pair_off(
    signature: Ints,
    salt: Ints,
    partner: Ints,
    shares: Ints,
    start: int,
    stop: int,
    sides: Ints,
    keys: Ints,
) -> None:
    """List the swaps. Like ones have the same key, and their sides the same way.

    A path's signature is a sum over its links, so the links that two paths share cancel.
    """
    count = 0
    for path in range(start, stop):
        other = partner[path]
        if other != NONE:
            a, b = (other, path) if (signature[path] - signature[other]) >> _TOP else (path, other)
            sides[count, 0], sides[count, 1] = a, b
            keys[count] = signature[a] - signature[b] + (salt[path] if len(salt) else np.uint64(0))
            count, shares[path], shares[other] = count + 1, shares[path] + 1, shares[other] + 1


@kernel
def _group(sides: Ints, segment: Ints, first: Ints, grouped: Ints) -> None:
    """A counting sort of the swaps by segment. `first` is zero, and one longer than it need be."""
    for own in segment:
        first[own + 2] += 1
    for own in range(2, len(first)):
        first[own] += first[own - 1]
    for swap, own in enumerate(segment):
        grouped[first[own + 1], 0], grouped[first[own + 1], 1] = sides[swap, 0], sides[swap, 1]
        first[own + 1] += 1


@kernel
def _set_offsets(
    segments: Segments,
    swaps: Swaps,
    start: int,
    stop: int,
    paths: PathTable,
    utilities: Utilities,
    loads: Loads,
    time: Floats,
) -> None:
    """Write each swap's own offset, for now, where those of the tiers will be."""
    for segment in range(start, stop):
        if segments.stiffness[segments.first[segment]] > 0:
            continue
        share = 0.5  # of a change in the difference of the times, that falls on side 0
        if len(time):
            slope_0, slope_1 = side_sums(segments.sides, segment, loads.slope)
            share = slope_0 / (slope_0 + slope_1) if slope_0 + slope_1 > 0 else 0.5
        for swap in range(segments.first[segment], segments.first[segment + 1]):
            a, b = swaps.path[swap, 0], swaps.path[swap, 1]
            offset, alike = paths.penalty[a] - paths.penalty[b], True
            for j in range(paths.fixed.shape[1]):
                alike &= paths.fixed[a, j] == paths.fixed[b, j]
            scale = min(utilities.scale[paths.user_class[a]], utilities.scale[paths.user_class[b]])
            if alike and paths.user_class[a] == paths.user_class[b]:
                pass  # whatever the utility, the two are in balance when their times are
            elif scale > 0:
                offset += _excess(utilities, paths, a, 0.0, b, 0.0) / scale
            else:
                offset += _lead(utilities, paths, a, time[a], b, time[b], share) - time[a] + time[b]
            segments.offset[swap] = offset


@inline
def _excess(
    utilities: Utilities, paths: PathTable, a: int, time_a: float, b: int, time_b: float
) -> float:
    """The cost of path `a` less that of path `b`, at these times."""
    cost_a = price(utilities, paths.user_class[a], max(time_a, 0.0), paths.fixed, a)
    cost_b = price(utilities, paths.user_class[b], max(time_b, 0.0), paths.fixed, b)
    return time_a - time_b if cost_a == cost_b == COST_CEILING else cost_a - cost_b


@inline
def _lead(
    utilities: Utilities,
    paths: PathTable,
    a: int,
    time_a: float,
    b: int,
    time_b: float,
    share: float,
) -> float:
    """The time that `a` must lose and `b` gain, in these shares, for them to cost the same."""
    excess = _excess(utilities, paths, a, time_a, b, time_b)
    slope = share * rate(utilities, paths.user_class[a], time_a, paths.fixed, a)
    slope += (1 - share) * rate(utilities, paths.user_class[b], time_b, paths.fixed, b)
    farthest = 1e3 * (time_a + time_b + 1)
    guess = min(abs(excess) / slope, farthest) if slope > 0 else 1.0
    short, beyond, bisections = 0.0, np.inf, 0
    while excess != 0 and bisections < _BISECTIONS and short < farthest:
        shift = np.copysign(guess, excess)
        left = _excess(utilities, paths, a, time_a - share * shift, b, time_b + (1 - share) * shift)
        if short == 0 and beyond == np.inf and abs(left) <= _CLOSE_ENOUGH * abs(excess):
            break
        short, beyond = (guess, beyond) if (left > 0) == (excess > 0) else (short, guess)
        guess = 2 * guess + 1e-300 if beyond == np.inf else (short + beyond) / 2
        bisections += beyond < np.inf
    return np.copysign(guess, excess) if excess != 0 else 0.0


@kernel
def _make_tiers(
    segments: Segments,
    swaps: Swaps,
    start: int,
    stop: int,
    paths: PathTable,
    pce: Floats,
    shares: Ints,
    tolerance: float,
) -> None:
    offset, flow = segments.offset, segments.flow
    for segment in range(start, stop):
        first, end = segments.first[segment], segments.first[segment + 1]
        stiff, tier = segments.stiffness[first] > 0, first - 1
        _sort(offset, swaps.path, first, first if stiff else end, tolerance)
        for swap in range(first, end):
            if swap == first or stiff or offset[swap] > offset[tier] + tolerance:
                tier += 1
                offset[tier], flow[tier, 0], flow[tier, 1] = offset[swap], 0.0, 0.0
            swaps.tier[swap] = tier
            for side in range(2):
                path = swaps.path[swap, side]
                swaps.flow[swap, side] = (
                    paths.flow[path] * pce[paths.user_class[path]] / shares[path]
                )
                flow[tier, side] += swaps.flow[swap, side]
        # Tiers that are on the wrong sides change places, which leaves the links as they are.
        low, high = first, tier
        while low < high and not stiff:
            amount = min(flow[low, 1], flow[high, 0])
            flow[low, 0], flow[low, 1] = flow[low, 0] + amount, flow[low, 1] - amount
            flow[high, 0], flow[high, 1] = flow[high, 0] - amount, flow[high, 1] + amount
            low, high = (low + 1, high) if flow[low, 1] == 0 else (low, high - 1)
        segments.last[segment], segments.margin[segment] = tier, low


@inline
def _sort(offset: Floats, path: Ints, first: int, end: int, tolerance: float) -> None:
    """Shell's sort of some swaps by offset, unless they are nearly in order as they are."""
    highest, gap = offset[first], 0
    for swap in range(first, end):
        highest = max(highest, offset[swap])
        if offset[swap] < highest - tolerance:
            gap = end - first
            break
    while gap > 1:
        gap = max(1, gap * 5 // 13)
        for swap in range(first + gap, end):
            key, a, b, hole = offset[swap], path[swap, 0], path[swap, 1], swap
            while hole - gap >= first and offset[hole - gap] > key:
                offset[hole] = offset[hole - gap]
                path[hole, 0], path[hole, 1] = path[hole - gap, 0], path[hole - gap, 1]
                hole -= gap
            offset[hole], path[hole, 0], path[hole, 1] = key, a, b


@kernel
def _share_out(segments: Segments, swaps: Swaps, start: int, stop: int) -> None:
    """Move each tier's swaps, one after another, until they hold what the tier does."""
    swap = segments.first[start]
    while swap < segments.first[stop]:
        tier, end, held = swaps.tier[swap], swap, 0.0
        while end < segments.first[stop] and swaps.tier[end] == tier:
            held, end = held + swaps.flow[end, 0], end + 1
        giver = 0 if segments.flow[tier, 0] < held or segments.flow[tier, 0] == 0 else 1
        giver = 1 if segments.flow[tier, 1] == 0 else giver
        wanted = np.inf if segments.flow[tier, giver] == 0 else abs(segments.flow[tier, 0] - held)
        for member in range(swap, end):
            amount = min(wanted, swaps.flow[member, giver])
            swaps.flow[member, giver] -= amount
            swaps.flow[member, 1 - giver] += amount
            wanted -= amount
        swap = end


@kernel
def _collect(
    swaps: Swaps, paths: PathTable, pce: Floats, shares: Ints, start: int, stop: int
) -> None:
    """Give each of some origins' paths what its swaps hold for it, if it is in any."""
    for path in range(start, stop):
        paths.flow[path] *= shares[path] == 0
    for swap in range(len(swaps.tier)):
        for side in range(2 if start <= swaps.path[swap, 0] < stop else 0):
            path = swaps.path[swap, side]
            paths.flow[path] += swaps.flow[swap, side] / pce[paths.user_class[path]]


@kernel
def _locate(
    segments: Segments,
    swaps: Swaps,
    partner: Ints,
    link_time: Floats,
    swap_of: Ints,
    sign: Floats,
    lead: Floats,
    start: int,
    stop: int,
) -> None:
    """By path, if it has a partner: their swap, 1 or -1 for its side, and its lead in link time."""
    for segment in range(start, stop):
        time_0, time_1 = side_sums(segments.sides, segment, link_time)
        for swap in range(segments.first[segment], segments.first[segment + 1]):
            side = int(partner[swaps.path[swap, 0]] != swaps.path[swap, 1])
            path = swaps.path[swap, side]
            swap_of[path], sign[path] = swap, 1 - 2 * side
            lead[path] = sign[path] * (time_0 - time_1)
