"""The fully corrective step: balance the known paths before asking the oracle again.

Threads measure how far each segment of `swaps` is out of balance. A pass then visits the worse
ones in turn, moves flow from the dearer side to the cheaper by a Newton step, and updates link
times at once. Where the segments are many, the passes are made in the model of `tangents`. Passes
keep a fixed order, which makes them converge fast and makes the outcome independent of the number
of threads.

Imbalance is measured in time, whatever the utility. Measured in cost, an exponential utility would
leave all but the longest trips unseen. While the gap falls slowly, it is held up by paths that are
not yet known, so the step is less thorough, and asks only for the paths that matter most.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Flags, Floats, Ints, give_back_memory
from trafficeq.equilibrium.convergence import ROUNDING, Gap
from trafficeq.equilibrium.delay import Curves, Loads
from trafficeq.equilibrium.flows import Iterate, PathFlows, PathTable
from trafficeq.equilibrium.problem import Problem
from trafficeq.equilibrium.steps.sides import lead_and_slope, move_flow, side_sums
from trafficeq.equilibrium.steps.swaps import FEW_SWAPS, Balancing, Segments
from trafficeq.equilibrium.steps.tangents import Tangents
from trafficeq.equilibrium.value_of_time import Bands, in_blocks
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.threads import Workers

_REDUCTION = (1e-3, 0.15, 0.03)  # of the excess in one step: at least, of the gap's rate, at most
_MARGIN = 0.2  # of the target gap, below which balancing further is wasted
_ROUNDS = 4  # in one step, between which the hubs' flows are shared out anew
_SETTLED = 3  # times the goal: a round that opens with less excess is the last
_MOST_MINOR = 0.5
_MEASUREMENTS = 12  # in a round
_PASSES, _VISITS = 3, 3000  # after a measurement, at least so many of each
_MOST_PASSES = 12  # along tangents, where their number doubles with each measurement
_STREAMS = 512
_TINY, _EXACT_ROUNDS = 10, 60  # segments, and the rounds that they may get
_CHEAP = 10  # links for each segment
_FEW = 300  # segments, all of which are then visited
_HEADWAY = 0.7  # of the excess: if passes leave more, the segments are moved together
_WORTH_LISTING, _WORTH_MOVING = 0.25, 0.03  # of the mean excess of a segment
_OVERSHOOT = 0.5  # of the old difference in cost, that a move may leave the other way
_RETREATS = 40
_SOFTEST = 1e-4  # the least stiffness, as a share of the slope of a segment's links
_CLOSE, _ATTEMPTS = 1e-3, 60  # the relative error in a new lead, and the steps to find it
_SWING, _RECOVERY, _LEAST_DAMPING = 0.5, 1.2, 0.05
_GRAIN = 2_000  # segments that are worth handing to a thread


class _Work(NamedTuple):
    """What the passes read and change."""

    segments: Segments
    curves: Curves
    loads: Loads


class Pairwise:
    """The step for `method="pairwise"`."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._problem, self._workers = problem, workers
        self._random = np.random.default_rng(0)
        self._damping, self._last_change = 1.0, np.zeros(problem.link_count + 1)

    def __call__(self, iterate: Iterate, gap: Gap, out_of_time: Callable[[], bool]) -> PathFlows:
        problem, workers = self._problem, self._workers
        flow = workers.full(len(iterate.costs), iterate.flows.table.flow)
        flows = iterate.flows.with_flow(flow)
        # Where demand is elastic, a pair's roads may carry too little to draw attention.
        merit = -iterate.costs if problem.elastic else flow
        hub = workers.full(len(iterate.best), NONE, np.int32)
        partner = np.empty(len(flow), np.int32)
        choose = partial(_choose_hubs, flows.table, merit, problem.costs.excess_class, hub, partner)
        flows.paths.by_origin(choose, workers)
        bands = [
            Bands(*in_blocks(partial(drivers.chain, flow=flow, partner=partner), own, workers))
            for drivers, own in zip(problem.drivers, iterate.bands, strict=True)
        ]
        balancing = Balancing(problem, flows, iterate.loads, partner, bands, workers)
        self._make_rounds(balancing, flow, iterate.loads, gap, out_of_time)

        wanted = np.zeros(len(flow), bool)
        if problem.elastic:  # a pair keeps a way to travel, and a way not to
            wanted |= flows.table.user_class >= problem.costs.excess_class
            wanted[hub[hub >= 0]] = True
        for own in bands:  # however narrow its band, a path on the envelope bounds the gap
            wanted[own.path] = True
        flows.paths.by_origin(partial(_flag_useful, flows.table, iterate.best, wanted), workers)
        return flows._replace(wanted=wanted)

    def minor(self, gap: Gap) -> float:
        """More of the mean saving while the gap falls slowly."""
        return min(_MOST_MINOR, 2 * gap.rate)

    def _effort(self, gap: Gap, segments: int) -> tuple[int, float]:
        """The most rounds that the step may take, and the share of the excess that it may leave."""
        problem, (least, share, most) = self._problem, _REDUCTION
        if segments <= _TINY * (3 if problem.drivers else 1) and problem.costs.has_potential:
            return _EXACT_ROUNDS, 0.0  # for flows may be only as exact as the gap's square root
        needed = _MARGIN * problem.settings.gap / max(gap.restricted, ROUNDING)
        cheap = segments <= min(FEW_SWAPS, problem.roads / _CHEAP)  # beside a call of the oracle
        reduction = least if cheap else min(max(least, share * gap.rate), most)
        return _ROUNDS * (2 if problem.drivers and segments <= FEW_SWAPS else 1), max(
            reduction, needed
        )

    def _make_rounds(
        self,
        balancing: Balancing,
        flow: Floats,
        loads: Loads,
        gap: Gap,
        out_of_time: Callable[[], bool],
    ) -> None:
        """Balance the segments, and change the path flows in place."""
        problem, segments = self._problem, balancing.segments
        rounds, reduction = self._effort(gap, len(segments.last))
        total_time = (loads.flow * loads.time)[: problem.roads].sum()
        alike = max(1e-15, 1e-3 * gap.restricted if reduction else 0.0)  # offsets, by the mean time
        noise = total_time * (ROUNDING**2 if problem.drivers else ROUNDING / 100)
        work = _Work(segments, balancing.curves, balancing.loads)
        give_back_memory(problem.size)
        opening, loads = np.inf, work.loads
        for turn in range(rounds):
            balancing.arrange(flow, alike * total_time / problem.traffic)
            excess, previous = self._measure(work), opening
            opening = excess.sum()
            if turn == 0:
                goal = max(reduction * opening, noise)
            elif not reduction and opening >= previous:
                return
            before = None if problem.costs.has_potential else (flow.copy(), loads.flow.copy())
            self._make_round(work, excess, goal)
            balancing.settle(flow)
            if before is not None:
                self._damp(flow, loads, *before)
            if opening <= _SETTLED * goal or out_of_time():
                return

    def _make_round(self, work: _Work, excess: Floats, goal: float) -> None:
        """Pass over the segments until their excess is within the goal, or for long enough."""
        total = excess.sum()
        for turn in range(_MEASUREMENTS):
            if not (before := total) > 0:
                return
            least = _WORTH_LISTING * before / len(excess) if len(excess) > _FEW else 0.0
            listed = np.flatnonzero(excess >= least)
            tolerance = _WORTH_MOVING * max(before, 10 * goal) / len(excess)
            if len(excess) > FEW_SWAPS:
                self._pass_over_many(work, listed, tolerance, min(_PASSES << turn, _MOST_PASSES))
            else:
                _make_passes(
                    work, listed, tolerance, max(_PASSES, _VISITS // max(len(listed), _TINY))
                )
            total = (excess := self._measure(work)).sum()
            if total > max(goal, _HEADWAY * before) and len(excess) <= FEW_SWAPS:
                self._move_together(work)
                total = (excess := self._measure(work)).sum()
            if total <= goal or total == before:
                return

    def _pass_over_many(self, work: _Work, listed: Ints, tolerance: float, passes: int) -> None:
        """Pass along the tangents, and truly over the segments that those cannot serve."""
        segments = work.segments
        served = listed[segments.moves_by_margin(listed)] if self._problem.drivers else listed
        if Tangents(*work, self._shuffled(served), self._workers).by_passes(passes, tolerance):
            listed = listed[(segments.last > segments.first[:-1]).take(listed)]
        _make_passes(work, listed, tolerance, _PASSES)

    def _shuffled(self, listed: Ints) -> Ints:
        """Neighbours in the list are much alike, and passes converge faster if they are apart.

        So the list is cut into streams, which take turns. Each still reads memory in order.
        """
        shuffled = np.empty_like(listed)
        _take_turns(listed, self._random.permutation(_STREAMS), shuffled)
        return shuffled

    def _move_together(self, work: _Work) -> None:
        """Move at once all the segments whose tier at the margin has flow on both sides."""
        segments = work.segments
        listed = np.flatnonzero((segments.flow[segments.margin] > 0).all(axis=1))
        listed = listed[segments.moves_by_margin(listed)]
        Tangents(*work, listed, self._workers).by_conjugate_gradients()

    def _damp(self, flow: Floats, loads: Loads, old_flow: Floats, old_link_flow: Floats) -> None:
        """Take back part of a round that undoes the one before, by Aitken's rule.

        Without a potential, offsets follow the link times, and can make the rounds swing.
        """
        change, last = loads.flow - old_link_flow, self._last_change
        repeated = (change * last).sum() / max((last * last).sum(), 1e-300)
        if self._damping < 1 or repeated < -_SWING:
            wanted = _RECOVERY * self._damping / max(1 - repeated, _SWING)
            self._damping = min(max(wanted, self._damping / 2, _LEAST_DAMPING), 1.0)
        self._last_change = change
        if self._damping < 1:
            flow += (1 - self._damping) * (old_flow - flow)
            damped = self._problem.loads(old_link_flow + self._damping * change)
            for column, values in zip(loads, damped, strict=True):
                column[:] = values

    def _measure(self, work: _Work) -> Floats:
        """The excess of each segment."""
        excess = np.empty(len(work.segments.last))
        self._workers.split(partial(_measure, work, excess), len(excess), grain=_GRAIN)
        return excess


@kernel
def _choose_hubs(
    paths: PathTable,
    merit: Floats,
    excess_class: int,
    hub: Ints,
    partner: Ints,
    start: int,
    stop: int,
) -> None:
    """Each pair's road path of most merit. Excess demand as a hub would keep roads apart."""
    for path in range(start, stop):
        pair = paths.pair[path]
        if paths.user_class[path] < excess_class and (
            hub[pair] == NONE or merit[path] > merit[hub[pair]]
        ):
            hub[pair] = path
    for path in range(start, stop):
        own = hub[paths.pair[path]]
        partner[path] = NONE if path == own else own


@kernel
def _flag_useful(paths: PathTable, best: Ints, wanted: Flags, start: int, stop: int) -> None:
    for path in range(start, stop):
        wanted[path] |= (paths.flow[path] > 0) | (best[paths.pair[path]] == path)


@kernel
def _take_turns(listed: Ints, streams: Ints, shuffled: Ints) -> None:
    length, count = -(-len(listed) // len(streams)), 0
    for step in range(length):
        for stream in streams:
            if stream * length + step < len(listed):
                shuffled[count], count = listed[stream * length + step], count + 1


@kernel
def _measure(work: _Work, excess: Floats, start: int, stop: int) -> None:
    for segment in range(start, stop):
        time_0, time_1 = side_sums(work.segments.sides, segment, work.loads.time)
        excess[segment] = _excess(work.segments, segment, time_0 - time_1)


@kernel
def _make_passes(work: _Work, listed: Ints, tolerance: float, passes: int) -> None:
    for _ in range(passes):
        balanced = True
        for segment in listed:
            lead, curvature = lead_and_slope(work.segments.sides, segment, work.loads)
            if _excess(work.segments, segment, lead) > tolerance:
                if work.segments.stiffness[work.segments.first[segment]] > 0:
                    _shift_boundaries(work, segment, lead, curvature)
                else:
                    _balance(work, segment, lead, curvature)
                balanced = False
        if balanced:
            return


@inline
def _givers(segments: Segments, segment: int, lead: float) -> tuple[int, int, int, int]:
    """The dearer side, its sign, and the range of tiers that give up flow, from the margin on.

    `lead` is the time of side 0 less that of side 1.
    """
    margin = segments.margin[segment]
    giver = int(not lead + segments.offset[margin] > 0)  # by sums, as a branch is guessed badly
    before, after = segments.first[segment] - 1, segments.last[segment] + 1
    return giver, 1 - 2 * giver, margin, before + giver * (after - before)


@inline
def _excess(segments: Segments, segment: int, lead: float) -> float:
    """The flow that is on the dearer side, times the time by which it is dearer."""
    excess = 0.0
    if segments.stiffness[segments.first[segment]] > 0:
        for tier in range(segments.first[segment], segments.last[segment] + 1):
            difference = lead + segments.offset[tier]
            movable = segments.flow[tier, int(difference < 0)]
            excess += min(movable, abs(difference) / segments.stiffness[tier]) * abs(difference)
        return excess
    giver, sign, tier, end = _givers(segments, segment, lead)
    while True:
        difference = sign * (lead + segments.offset[unsigned(tier)])
        excess += segments.flow[unsigned(tier), unsigned(giver)] * max(difference, 0.0)
        tier -= sign
        if tier == end or not difference > 0:
            return excess


@inline
def _balance(work: _Work, segment: int, lead: float, curvature: float) -> None:
    """Move flow to the cheaper side."""
    segments, offset, flow = work.segments, work.segments.offset, work.segments.flow
    giver, sign, margin, end = _givers(segments, segment, lead)
    step, reached, left = 0.0, margin, sign * (lead + offset[margin])
    while True:
        step += min(flow[reached, giver], left / curvature if left > 0 else 0.0)
        if reached - sign == end:
            break
        left = sign * (lead + offset[reached - sign]) - curvature * step
        if not left > 0:
            break
        reached -= sign

    # Newton's step can overshoot badly where a delay function bends. Then retreat.
    moved, difference = 0.0, sign * (lead + offset[reached])
    for _ in range(_RETREATS):
        after = sign * (_move(work, segment, sign * (step - moved)) + offset[reached])
        moved = step
        if after >= -_OVERSHOOT * difference:
            break
        step *= max(difference / (difference - after), 0.1)

    tier = margin
    while True:
        amount = flow[tier, giver] if flow[tier, giver] <= moved * (1 + 1e-14) else moved
        flow[tier, giver] -= amount
        flow[tier, 1 - giver] += amount
        segments.margin[segment], moved = tier, max(moved - amount, 0.0)
        if tier == reached or flow[tier, giver] > 0:
            return
        tier -= sign


@kernel
def _shift_boundaries(work: _Work, segment: int, lead: float, curvature: float) -> None:
    """Move each tier of a segment with stiffness to where it would rest at the new link times."""
    segments = work.segments
    least = _SOFTEST * curvature  # a lower stiffness would make the total too abrupt to solve for

    # The new lead is less than the old by the curvature times what then moves.
    new, below, above, step = lead, -np.inf, np.inf, 0.0
    for attempts_left in range(_ATTEMPTS, -1, -1):
        step, slope = _shifts(segments, segment, new, least, 0.0)
        excess = new - lead + curvature * step
        if not attempts_left or abs(excess) <= _CLOSE * abs(lead - new):
            break
        below, above = (below, new) if excess > 0 else (new, above)
        new -= excess / (1 + curvature * slope)
        new = new if below < new < above or np.isinf(above - below) else (below + above) / 2

    # Where a delay function bends, the lead may fall far more than that. Then retreat.
    share, moved = 1.0, 0.0
    for _ in range(_RETREATS):
        fall, moved = abs(lead - _move(work, segment, share * step - moved)), share * step
        if fall <= (1 + _OVERSHOOT) * _worst(segments, segment, lead) + ROUNDING * abs(lead):
            break
        share /= 2
    _shifts(segments, segment, new, least, moved / step if step else 1.0)


@inline
def _worst(segments: Segments, segment: int, lead: float) -> float:
    """The most by which any tier that can move is out of balance."""
    most = 0.0
    for tier in range(segments.first[segment], segments.last[segment] + 1):
        difference = lead + segments.offset[tier]
        most = max(most, abs(difference) * (segments.flow[tier, int(difference < 0)] > 0))
    return most


@inline
def _shifts(
    segments: Segments, segment: int, lead: float, least: float, share: float
) -> tuple[float, float]:
    """The flow that would leave side 0 at a fixed lead, and its slope. A share of it is moved."""
    total, slope, flow = 0.0, 0.0, segments.flow
    for tier in range(segments.first[segment], segments.last[segment] + 1):
        softness = 1 / max(segments.stiffness[tier], least)
        wanted = (lead + segments.offset[tier]) * softness
        amount = min(max(wanted, -flow[tier, 1]), flow[tier, 0])
        total, slope = total + amount, slope + softness * (amount == wanted)
        if share:
            flow[tier, 0] -= share * amount
            flow[tier, 1] += share * amount
            segments.offset[tier] -= share * amount * segments.stiffness[tier]
    return total, slope


@inline
def _move(work: _Work, segment: int, flow: float) -> float:
    return move_flow(work.segments.sides, segment, work.curves, work.loads, flow)
