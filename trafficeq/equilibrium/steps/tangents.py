"""Moves of many segments together, with each link's time taken along its tangent.

Some segments are copied into a compact *model*, in which only the tier at each one's margin moves.
A visit there takes a fraction of the time of a true one: it evaluates no delay function, and it
reads memory in order. The model's solution is a step, of which as much is taken as truly helps.

Segments that share a steep link and differ in flat ones can only move together, for each alone is
stopped at once. So passes over the model have momentum, as in Nesterov's method. Conjugate
gradients do better still if the segments are few, but start afresh whenever one runs out of flow.

A very large model is passed over in two halves at once, on any number of threads. Each half takes
its links to be twice as steep, as if the other moved as it does. So together they cannot overshoot.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.equilibrium.delay import Curves, Loads, loads_at
from trafficeq.equilibrium.steps.sides import Sides, lead_and_slope, side_sums
from trafficeq.equilibrium.steps.swaps import Segments
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.threads import Workers

_ITERATIONS = 60
_HALVINGS = 30
_MOMENTUM = 0.9  # the share of its last move that a segment repeats
_REST = 2  # passes that a segment sits out, when it has not needed to move
_SOLVED = 1e-12  # of the first squared residual
_FLAT = 1e-9  # of the mean slope of a segment, added to each so that all can be divided by
_FLATTEST = 1e-100  # of a link, so that its change in flow can be told from its rise in time
_MANY = 7_000  # segments, which are then passed over in two halves
_GRAIN = 1_000  # segments that are worth handing to a thread


class _Model(NamedTuple):
    """By listed segment. Flow is counted from side 0 to side 1."""

    sides: Sides
    dearer: Floats  # by how much side 0 is, before the step
    slope: Floats  # how fast that falls if it alone moves
    offset: Floats
    stiffness: Floats
    least: Floats  # of the step
    most: Floats
    step: Floats
    link_slope: Floats
    rise: Floats  # by link: what the step adds to its time

    def part(self, own: slice, parts: int) -> "_Model":
        """Some of the segments, if so many parts move as they do. Only `step` is shared."""
        sides = Sides(self.sides.span[own], self.sides.links)
        dearer, slope, *others = (column[own] for column in self[1:-2])
        by_link = parts * self.link_slope, np.zeros(len(self.rise))
        return _Model._make((sides, dearer, parts * slope, *others, *by_link))


class Tangents:
    """The model of some segments at the present loads. Each method solves it and takes the step."""

    def __init__(
        self, segments: Segments, curves: Curves, loads: Loads, listed: Ints, workers: Workers
    ) -> None:
        self._segments, self._curves, self._loads = segments, curves, loads
        self._workers = workers
        self._tier, span = np.empty(len(listed), np.int64), np.empty((len(listed), 2), np.int64)
        sides = Sides(span, np.empty((_lay_out(segments.sides, listed, span), 2), np.uint32))
        by_link = np.maximum(loads.slope, _FLATTEST), np.zeros(len(loads.slope))
        self._model = _Model._make((sides, *np.empty((7, len(listed))), *by_link))
        gather = partial(_gather, segments, listed, self._tier, loads, self._model)
        workers.split(gather, len(listed), grain=_GRAIN, blocks=2)

    def by_passes(self, passes: int, tolerance: float) -> bool:
        """Visit the segments in turn. Returns whether the whole step could be taken."""
        model, count = self._model, len(self._tier)
        parts = 2 if count > _MANY else 1

        def descend(part: int) -> Floats:
            own = model.part(slice(count * part // parts, count * (part + 1) // parts), parts)
            before = np.zeros(len(own.step)), np.zeros(len(own.rise))
            _descend(own, passes, tolerance, *before, np.zeros(len(own.step), np.int8))
            return own.rise

        model.rise[:] = sum(self._workers.map(descend, range(parts))) / parts
        return self._advance()

    def by_conjugate_gradients(self) -> bool:
        """For segments that have flow on both sides. Returns the same."""
        _solve(self._model, np.zeros((4, len(self._tier))))
        return self._advance()

    def _advance(self) -> bool:
        segments, loads, model = self._segments, self._loads, self._model
        change, step = model.rise / model.link_slope, model.step
        gain = (step * model.offset).sum()
        stiffening = (step**2 * model.stiffness).sum()
        at_first = (change * loads.time).sum() - gain  # the slope of the objective along the step
        for halvings in range(_HALVINGS if at_first < 0 else 0):
            share = 0.5**halvings
            after = loads_at(self._curves, loads.flow + share * change)
            if (change * after.time).sum() - gain + share * stiffening <= -0.5 * at_first:
                for column, new in zip(loads, after, strict=True):
                    column[:] = new
                shift = partial(_shift, segments, self._tier, step, share)
                self._workers.split(shift, len(step), grain=5 * _GRAIN, blocks=1)
                return not halvings
        return False


@kernel
def _lay_out(sides: Sides, listed: Ints, span: Ints) -> int:
    """Give the listed segments spans that lie end to end, and return where those stop."""
    stop = 0
    for k, segment in enumerate(listed):
        span[k, 0] = stop
        stop = span[k, 1] = stop + sides.span[segment, 1] - sides.span[segment, 0]
    return stop


@kernel
def _gather(
    segments: Segments,
    listed: Ints,
    tiers: Ints,
    loads: Loads,
    model: _Model,
    start: int,
    stop: int,
) -> None:
    """Fill in the model, and note the tier at each margin."""
    old, (span, links) = segments.sides, model.sides
    for k in range(start, stop):
        tier = tiers[k] = segments.margin[listed[k]]
        shift = old.span[listed[k], 0] - span[k, 0]
        for position in range(span[k, 0], span[k, 1]):
            to, source = np.uint64(position), np.uint64(position + shift)
            links[to, 0], links[to, 1] = old.links[source, 0], old.links[source, 1]
        lead, slope = lead_and_slope(model.sides, k, loads)
        model.offset[k], model.stiffness[k] = segments.offset[tier], segments.stiffness[tier]
        model.dearer[k], model.step[k] = lead + model.offset[k], 0.0
        model.slope[k] = max(slope + model.stiffness[k], _FLATTEST)
        model.least[k], model.most[k] = -segments.flow[tier, 1], segments.flow[tier, 0]


@kernel
def _shift(
    segments: Segments, tiers: Ints, step: Floats, share: float, start: int, stop: int
) -> None:
    for k in range(start, stop):
        if step[k]:
            tier, flow = tiers[k], share * step[k]
            segments.flow[tier, 0] -= flow
            segments.flow[tier, 1] += flow
            segments.offset[tier] -= flow * segments.stiffness[tier]


@inline
def _fall(model: _Model, k: int) -> float:
    """By how much the step makes side 0 of a segment less dear."""
    rise_0, rise_1 = side_sums(model.sides, k, model.rise)
    return model.stiffness[k] * model.step[k] - (rise_0 - rise_1)


@inline
def _set_step(model: _Model, k: int, step: float) -> None:
    """Give a segment another step, and its links their rise."""
    (span, links), more = model.sides, step - model.step[k]
    model.step[k] = step
    for position in range(span[k, 0], span[k, 1]):
        giver, taker = links[unsigned(position), 0], links[unsigned(position), 1]
        model.rise[giver] -= more * model.link_slope[giver]
        model.rise[taker] += more * model.link_slope[taker]


@inline
def _within(model: _Model, k: int, step: float) -> float:
    """As much of a step as a segment has flow for."""
    return min(max(step, model.least[k]), model.most[k])


@kernel
def _descend(
    model: _Model, passes: int, tolerance: float, last_step: Floats, last_rise: Floats, rest: Ints
) -> None:
    step, rise = model.step, model.rise
    for turn in range(passes):
        share = _MOMENTUM * (turn > 1)  # the first moves are large, and no guide to the later ones
        for link in range(len(rise)):
            rise[link], last_rise[link] = (
                rise[link] + share * (rise[link] - last_rise[link]),
                rise[link],
            )
        for k in range(len(step)):
            step[k], last_step[k] = step[k] + share * (step[k] - last_step[k]), step[k]
            if _within(model, k, step[k]) != step[k]:
                _set_step(model, k, _within(model, k, step[k]))
        for k in range(len(step)):
            if rest[k] > 0:
                rest[k] -= 1
                continue
            dearer = model.dearer[k] - _fall(model, k)
            excess = max(dearer * (model.most[k] - step[k]), dearer * (model.least[k] - step[k]))
            if excess > tolerance:
                _set_step(model, k, _within(model, k, step[k] + dearer / model.slope[k]))
            else:
                rest[k] = _REST


@kernel
def _solve(model: _Model, vectors: Floats) -> None:
    """A segment drops out when its flow runs out. Meanwhile the model's step is a direction."""
    step, scale, direction, product = vectors[0], vectors[1], vectors[2], vectors[3]
    residual, count, mean = model.dearer, len(step), 0.0
    for k in range(count):
        mean += (model.slope[k] - model.stiffness[k]) / count
    for k in range(count):
        scale[k] = 1 / (model.slope[k] + _FLAT * mean)

    first, before = 0.0, np.inf
    for _ in range(_ITERATIONS):
        size = 0.0
        for k in range(count):
            size += residual[k] * residual[k] * scale[k]
        first = max(first, size)
        if not size > _SOLVED * first:
            break
        for k in range(count):
            direction[k] = residual[k] * scale[k] + direction[k] * (size / before)
        _set_steps(model, direction)
        curvature, room, blocked = 0.0, np.inf, 0
        for k in range(count):
            product[k] = _fall(model, k)
            curvature += direction[k] * product[k]
            left = model.most[k] - step[k] if direction[k] > 0 else step[k] - model.least[k]
            if direction[k] != 0 and left < room * abs(direction[k]):
                room, blocked = max(left, 0.0) / abs(direction[k]), k
        length, before = size / curvature if curvature > 0 else np.inf, size
        if room <= length:
            length, before, scale[blocked] = room, np.inf, 0.0
        for k in range(count):
            step[k] = _within(model, k, step[k] + length * direction[k])
            residual[k] -= length * product[k]
    _set_steps(model, step)


@inline
def _set_steps(model: _Model, step: Floats) -> None:
    for link in range(len(model.rise)):
        model.rise[link] = 0.0
    for k in range(len(step)):
        model.step[k] = 0.0
        _set_step(model, k, step[k])
