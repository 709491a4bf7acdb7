"""A continuous value of time, for utilities of the form `time + money / vot`.

Sort a pair's paths by `money`. Drivers fill them in order of their value of time, so each path
holds one *band* of the distribution's quantiles, and neighbours tie at the value for which the time
saved is worth the money. A path's cost is the mean over its band. The potential, which adds
`trips * money * (integral of 1 / vot over the band)` to Beckmann's, is convex.

As a function of `w = 1 / vot` each path's cost is a line, and the least cost is their lower
envelope, which is concave. So lower bounds at some values of `w`, joined by straight lines, are a
lower bound everywhere. The oracle is asked at the corners of the envelope of the known paths. If it
finds nothing cheaper at any of them, that envelope is the true one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Floats, Ints, group
from trafficeq.equilibrium.distribution import NARROW, Distribution
from trafficeq.errors import InputError
from trafficeq.jit import kernel
from trafficeq.threads import Workers
from trafficeq.utility import Utility

if TYPE_CHECKING:
    from trafficeq.equilibrium.flows import PathTable
    from trafficeq.equilibrium.problem import Problem

Columns = Sequence[Any]

_GRAIN = 2_000  # pairs that are worth handing to a thread
_SAME_MONEY = 1e-11  # relative
_DUE = 0.05  # of the drivers for whom a path is best, that count as on it when a hub is chosen


class Bands(NamedTuple):
    """The paths of one class, by pair and then by rising money, and the drivers on each."""

    path: Ints
    pair: Ints
    money: Floats
    rest: Floats  # the cost of the rest of its attributes, and of its turns
    free: Floats  # that and the cost of its time on links
    low: Floats  # quantiles
    high: Floats

    def costs(self, value: Floats) -> Floats:
        """The cost of each path with its money, at a value of time for each."""
        return self.free + self.money / value


class Envelope(NamedTuple):
    """The corners of each pair's least cost, by pair and then by rising value of time."""

    pair: Ints
    value: Floats
    cost: Floats
    weight: Floats  # the cost's share in the pair's mean


class Drivers:
    """The user class at `position`, whose drivers differ in their value of time."""

    def __init__(self, problem: Problem, position: int) -> None:
        self.position, self._trips = position, problem.pairs.trips
        self.distribution = Distribution(problem.classes[position].value_of_time)
        self._utility = problem.costs.bound[position]
        self._slot = self._utility.attributes.index("vot")
        self._per_time = float(problem.costs.utilities.scale[position])

    def bands(self, table: PathTable, free: Floats, workers: Workers) -> Bands:
        """The bands that these flows give to the class's paths. `free` costs have no money."""
        own = np.flatnonzero(table.user_class == self.position)
        first, by_pair = group(table.pair[own], len(self._trips))

        def sort_block(start: int, stop: int) -> Bands:
            path = own[by_pair[first[start] : first[stop]]]
            pair, penalty, points = table.pair[path], table.penalty[path], table.fixed[path]
            rest = self._utility.native(penalty, points)
            points[:, self._slot] = 2.0**-60  # so that the rest vanishes beside it
            money = (self._utility.native(penalty, points) - rest) * 2.0**-60
            order, (low, high) = np.arange(len(path)), np.empty((2, len(path)))
            _sort_within(pair, money, order)
            path = path[order]
            _fill(pair, table.flow[path], low, high)
            return Bands(path, pair, money[order], rest[order], free[path], low, high)

        return Bands(*_join(workers.split(sort_block, len(self._trips), grain=_GRAIN, blocks=1)))

    def values(self, bands: Bands) -> Floats:
        """For each path, the value of time at which its cost is the mean of its band's."""
        return 1 / self.distribution.mean(bands.low, bands.high, -1)

    def price(self, bands: Bands) -> Columns:
        """The mean cost of each band, and then the columns of the envelope."""
        return bands.costs(self.values(bands)), *self._envelope(bands)

    def _envelope(self, bands: Bands) -> Envelope:
        """The least cost over the known paths."""
        distribution, (line, start) = self.distribution, self._hull(bands)
        last = np.flatnonzero(np.diff(bands.pair[line], append=NONE))
        line = np.insert(line, last + 1, line[last])
        value = np.insert(start, last + 1, distribution.highest)
        pair, quantile = bands.pair[line], distribution.quantile(value)
        # Between two corners the cost is linear in 1 / vot, so its mean lies between theirs.
        left = np.flatnonzero(pair[1:] == pair[:-1])
        low, high, weight = quantile[left], quantile[left + 1], np.zeros(len(pair))
        span = 1 / value[left] - 1 / value[left + 1]
        above = distribution.mean(low, high, -1) - 1 / value[left + 1]
        share = np.clip(np.divide(above, span, out=np.zeros(len(left)), where=span > 0), 0, 1)
        weight[left] += (high - low) * share
        weight[left + 1] += (high - low) * (1 - share)
        return Envelope(pair, value, bands.free[line] + bands.money[line] / value, weight)

    def chain(self, bands: Bands, flow: Floats, partner: Ints) -> Bands:
        """Give each path its `partner` in a swap, and return those that are worth keeping.

        Paths of equal money form a level, and swap with its busiest. The levels on the envelope
        form a chain. Any other level is emptying, and would hold up flow that had to pass through
        it, so it swaps only with the neighbour on the envelope that its drivers prefer.
        """
        line, start = self._hull(bands)
        opens, due = np.full(len(bands.path), np.inf), np.zeros(len(bands.path))
        opens[line] = self.distribution.quantile(start)
        last = np.diff(bands.pair[line], append=NONE) != 0
        due[line] = np.where(last, 1.0, np.roll(opens[line], -1)) - opens[line]
        wanted = (opens <= 1) | (flow[bands.path] > 0)
        partner[bands.path] = NONE
        kept = Bands._make(column[wanted] for column in bands)
        _chain(kept, opens[wanted], due[wanted], partner)
        return kept

    def offsets(
        self, kept: Bands, flow: Floats, partner: Ints, lead: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """The paths that swap with other money, with their offsets and stiffness in units of time.

        The offset is what the drivers at the boundaries between the two would pay more, beside
        link times. It rises as they move, by the stiffness for each vehicle, which is set so that
        they would come to rest in the right place, if each path kept its `lead` in link times
        over its partner.
        """
        distribution, row = self.distribution, np.zeros(len(partner), np.int64)
        _fill(kept.pair, flow[kept.path], kept.low, kept.high)
        row[kept.path] = np.arange(len(kept.path))
        rise = np.diff(kept.money, prepend=0.0) * (np.diff(kept.pair, prepend=NONE) == 0)
        steps = np.flatnonzero(rise)
        rise[steps] /= distribution.value(kept.low[steps])
        _accumulate(kept.pair, rise)
        own = np.flatnonzero(partner[kept.path] != NONE)
        other = row[partner[kept.path[own]]]
        extra = kept.money[own] - kept.money[other]
        own, other, extra = own[extra != 0], other[extra != 0], extra[extra != 0]
        value = np.clip(
            extra / (rise[own] - rise[other]), distribution.lowest, distribution.highest
        )
        boundary = distribution.quantile(value)

        rest, path = kept.rest[own] - kept.rest[other], kept.path[own]
        saved = -self._per_time * lead[path] - rest
        with np.errstate(divide="ignore", invalid="ignore"):
            tie = np.clip(
                np.where(saved * extra > 0, extra / saved, np.inf),
                distribution.lowest,
                distribution.highest,
            )
            move = distribution.quantile(tie) - boundary
            slope = np.abs((1 / tie - 1 / value) / move)
            close = ~(np.abs(move) > NARROW * np.minimum(boundary, 1 - boundary))
            slope[close] = 1 / (value**2)[close] / distribution.density(value[close])
        stiffness = (
            np.minimum(np.nan_to_num(slope), 1e100) * np.abs(extra) / self._trips[kept.pair[own]]
        )
        return path, (rest + extra / value) / self._per_time, stiffness / self._per_time

    def _hull(self, bands: Bands) -> tuple[Ints, Floats]:
        """The rows on the lower envelope, each with the value of time from which it is the best."""
        line, start = np.empty(len(bands.path), np.int64), np.empty(len(bands.path))
        ends = self.distribution.lowest, self.distribution.highest
        count = _lower_envelope(bands.pair, bands.money, bands.free, *ends, line, start)
        return line[:count], start[:count]


def in_blocks(work: Callable[[Bands], Columns], bands: Bands, workers: Workers) -> list[Any]:
    """Work on the bands of some pairs in each thread, and join the columns that this gives."""

    def work_block(start: int, stop: int) -> Columns:
        rows = slice(*np.searchsorted(bands.pair, [start, stop]))
        return work(Bands._make(column[rows] for column in bands))

    pairs = int(bands.pair[-1]) + 1 if len(bands.pair) else 0
    return _join(workers.split(work_block, pairs, grain=_GRAIN, blocks=1))


def _join(blocks: Sequence[Columns]) -> list[Any]:
    return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]


def check_form(utility: Utility, limits: dict[str, float]) -> None:
    """Refuse a utility that is not a multiple of time, plus terms of which some are over `vot`."""
    random = np.random.default_rng(0)
    point = {name: random.random(50) * (min(most, 20.0) or 1.0) for name, most in limits.items()}
    free, one, half = (utility(point | {"vot": value}) for value in (np.inf, 1.0, 0.5))
    straight = np.isfinite(free).all() and np.allclose(half - one, one - free, rtol=1e-9, atol=1e-9)
    if not (utility.coefficient("time") and straight and (one >= free).all()):
        raise InputError(
            f"With a value_of_time, the utility must be like 'time + toll/vot': linear in time, "
            f"with the money divided by `vot`. {utility.label!r} is not."
        )


@kernel
def _sort_within(pair: Ints, money: Floats, order: Ints) -> None:
    """An insertion sort of each pair's few rows by money."""
    for row in range(1, len(pair)):
        hole = row
        while hole and pair[hole - 1] == pair[row] and money[order[hole - 1]] > money[row]:
            order[hole], hole = order[hole - 1], hole - 1
        order[hole] = row


@kernel
def _chain(bands: Bands, opens: Floats, due: Floats, partner: Ints) -> None:
    """Set the partners, and make the money of each level exactly the same.

    `opens` is the quantile from which a path is the best, or infinite if it is off the envelope,
    and `due` is the share of drivers for whom it is.
    """
    pair, money, path, first, below, passed = bands.pair, bands.money, bands.path, 0, NONE, 0
    while first < len(pair):
        end, hub, most, best_from = first, NONE, -1.0, np.inf
        below = below if first and pair[first] == pair[first - 1] else NONE
        while end < len(pair) and pair[end] == pair[first]:
            if money[end] - money[first] > _SAME_MONEY * money[end]:
                break
            busy = max(bands.high[end] - bands.low[end], _DUE * due[end])
            hub, most = (path[end], busy) if busy > most else (hub, most)
            best_from, end = min(best_from, opens[end]), end + 1
        for row in range(first, end):
            money[row], partner[path[row]] = money[first], below if path[row] == hub else hub
        if below == NONE or best_from <= 1:
            for row in range(first if below == NONE else passed, first):
                if partner[path[row]] == below and bands.low[row] + bands.high[row] > 2 * best_from:
                    partner[path[row]] = hub
            below, passed = hub, end
        first = end


@kernel
def _accumulate(pair: Ints, amounts: Floats) -> None:
    """Turn the amounts into running sums within each pair."""
    for row in range(1, len(pair)):
        amounts[row] += amounts[row - 1] * (pair[row] == pair[row - 1])


@kernel
def _fill(pair: Ints, flow: Floats, low: Floats, high: Floats) -> None:
    """Each path's band, as its pair's drivers fill the paths in order."""
    first = 0
    for last in range(len(pair)):
        low[last] = high[last - 1] if last > first else 0.0
        high[last] = low[last] + flow[last]
        if last + 1 == len(pair) or pair[last + 1] != pair[last]:
            total = high[last] if high[last] > 0 else 1.0
            for row in range(first, last + 1):
                low[row], high[row] = low[row] / total, high[row] / total
            first = last + 1


@kernel
def _lower_envelope(
    pair: Ints,
    money: Floats,
    free: Floats,
    lowest: float,
    highest: float,
    line: Ints,
    start: Floats,
) -> int:
    """List the rows for which `free + money / vot` is the least at some vot, and count them."""
    count = first = 0
    for row in range(len(pair)):
        if row and pair[row] != pair[row - 1]:
            first = count
        value = lowest
        while count > first:
            saved, extra = free[line[count - 1]] - free[row], money[row] - money[line[count - 1]]
            value = extra / saved if saved > 0 else np.inf
            if value > start[count - 1]:
                break
            count, value = count - 1, lowest
        if value < highest or count == first:
            line[count], start[count], count = row, value, count + 1
    return count
