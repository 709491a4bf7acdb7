"""Moves of many segments together, for when passes over them one by one make slow headway.

Segments that share a steep link and differ in flat ones can only move together: each alone is
stopped at once. If they are few, conjugate gradients on the links' slopes find such moves. A
segment takes part if its tier at the margin has flow on both sides, and drops out when that runs
out. If they are many, they repeat the moves that the passes just made, as in Nesterov's method.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.equilibrium.delay import Curves, Loads, loads_at
from trafficeq.equilibrium.steps.sides import add_to_sides, lead_and_slope, side_sums
from trafficeq.equilibrium.steps.swaps import Segments
from trafficeq.jit import kernel

_ITERATIONS = 60
_HALVINGS = 30
_MOMENTUM = 0.85  # the share of its last move that a segment repeats
_SOLVED = 1e-12  # of the first squared residual
_FLAT = 1e-9  # of the mean slope of a segment, added to each so that all can be divided by


class _Vectors(NamedTuple):
    """By listed segment. Flow is counted from side 0 to side 1."""

    step: Floats
    residual: Floats  # by how much side 0 would then be dearer
    scale: Floats  # the inverse of its slope, or 0 once it has dropped out
    direction: Floats
    product: Floats


def move_together(segments: Segments, curves: Curves, loads: Loads) -> None:
    """Move the segments towards balance."""
    single = (segments.stiffness[segments.margin] == 0) | (segments.last == segments.first[:-1])
    listed = np.flatnonzero(single & (segments.flow[segments.margin] > 0).all(axis=1))
    vectors, change = _Vectors(*np.zeros((5, len(listed)))), np.zeros(len(loads.flow))
    _solve(segments, listed, loads, vectors, change)
    _advance(segments, curves, loads, listed, vectors.step, change)


def carry_on(segments: Segments, curves: Curves, loads: Loads, moved: Floats) -> None:
    """Repeat most of what has `moved` in each segment, which is then what this has moved."""
    listed, change = np.flatnonzero(moved != 0), np.empty(len(loads.flow))
    step = _MOMENTUM * moved[listed]
    _fit(segments, listed, step)
    _spread(segments, listed, step, change)
    moved[listed] = step * _advance(segments, curves, loads, listed, step, change)


def _advance(
    segments: Segments, curves: Curves, loads: Loads, listed: Ints, step: Floats, change: Floats
) -> float:
    """Take as much of a step as helps, given its change in link flows. Returns that share."""
    tier = segments.margin[listed]
    gain, stiffening = (
        (step * segments.offset[tier]).sum(),
        (step**2 * segments.stiffness[tier]).sum(),
    )
    at_first = (change * loads.time).sum() - gain  # the slope of the objective along the step
    for halvings in range(_HALVINGS if at_first < 0 else 0):
        share = 0.5**halvings
        after = loads_at(curves, loads.flow + share * change)
        if (change * after.time).sum() - gain + share * stiffening <= -0.5 * at_first:
            for column, new in zip(loads, after, strict=True):
                column[:] = new
            _shift(segments, tier, share * step)
            return share
    return 0.0


@kernel
def _fit(segments: Segments, listed: Ints, step: Floats) -> None:
    """Cut the steps down to what the tiers at the margin can give."""
    for k, segment in enumerate(listed):
        tier = segments.margin[segment]
        single = segments.stiffness[tier] == 0 or segments.last[segment] == segments.first[segment]
        step[k] = single * min(max(step[k], -segments.flow[tier, 1]), segments.flow[tier, 0])


@kernel
def _shift(segments: Segments, tiers: Ints, step: Floats) -> None:
    for k, tier in enumerate(tiers):
        moved = min(max(step[k], -segments.flow[tier, 1]), segments.flow[tier, 0])
        segments.flow[tier, 0] -= moved
        segments.flow[tier, 1] += moved
        segments.offset[tier] -= moved * segments.stiffness[tier]


@kernel
def _solve(
    segments: Segments, listed: Ints, loads: Loads, vectors: _Vectors, change: Floats
) -> None:
    """Find `vectors.step`, and the `change` that it makes to each link's flow."""
    step, residual, scale, direction, product = vectors
    flow, mean = segments.flow, 1e-300
    for k, segment in enumerate(listed):
        lead, slope = lead_and_slope(segments.sides, segment, loads)
        tier = segments.margin[segment]
        residual[k], scale[k] = lead + segments.offset[tier], slope + segments.stiffness[tier]
        mean += slope / len(listed)
    for k in range(len(listed)):
        scale[k] = 1 / (scale[k] + _FLAT * mean)

    first, before = 0.0, np.inf
    for _ in range(_ITERATIONS):
        size = 0.0
        for k in range(len(listed)):
            size += residual[k] * residual[k] * scale[k]
        first = max(first, size)
        if not size > _SOLVED * first:
            break
        for k in range(len(listed)):
            direction[k] = residual[k] * scale[k] + direction[k] * (size / before)
        _spread(segments, listed, direction, change)
        for link in range(len(change)):
            change[link] *= -loads.slope[link]
        curvature, room, blocked = 0.0, np.inf, 0
        for k, segment in enumerate(listed):
            fall_0, fall_1 = side_sums(segments.sides, segment, change)
            tier = segments.margin[segment]
            product[k] = fall_0 - fall_1 + segments.stiffness[tier] * direction[k]
            curvature += direction[k] * product[k]
            left = flow[tier, 0] - step[k] if direction[k] > 0 else flow[tier, 1] + step[k]
            if direction[k] != 0 and left < room * abs(direction[k]):
                room, blocked = max(left, 0.0) / abs(direction[k]), k
        length, before = size / curvature if curvature > 0 else np.inf, size
        if room <= length:
            length, before, scale[blocked] = room, np.inf, 0.0
        for k in range(len(listed)):
            step[k] += length * direction[k]
            residual[k] -= length * product[k]
    _spread(segments, listed, step, change)


@kernel
def _spread(segments: Segments, listed: Ints, moved: Floats, change: Floats) -> None:
    """The change in each link's flow, if so much moves in each segment."""
    for link in range(len(change)):
        change[link] = 0.0
    for k, segment in enumerate(listed):
        add_to_sides(segments.sides, segment, -moved[k], change)
