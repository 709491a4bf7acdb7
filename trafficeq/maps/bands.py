"""Lines that run beside their roads, at a distance that is fixed on the page."""

from typing import Any

import numpy as np
from matplotlib.artist import allow_rasterization
from matplotlib.collections import LineCollection

from trafficeq.arrays import Floats, Ints, offsets

_LONGEST_MITRE = 1.4  # as a multiple of the distance from the road


class Bands(LineCollection):
    """Lines moved `shift` typographic points to their right, at any zoom and figure size.

    `points` holds the lines end to end, and `counts` how many points each has.
    """

    def __init__(self, points: Floats, counts: Ints, shift: Floats, **style: Any) -> None:
        super().__init__([], **style)
        self._points = points
        self._first = offsets(counts)
        self._moves = _rightwards(points, self._first) * np.repeat(shift, counts)[:, None]
        self._scale = np.nan

    @allow_rasterization
    def draw(self, renderer: Any) -> None:
        """Lay the lines out again if the map's scale has changed, then draw them."""
        pixels = np.ptp(self.get_transform().transform([[0, 0], [1, 0]])[:, 0])
        scale = renderer.points_to_pixels(1.0) / pixels
        if not np.isclose(scale, self._scale, rtol=1e-3, atol=0):
            self._scale = scale
            self.set_segments(np.split(self._points + scale * self._moves, self._first[1:])[:-1])
        super().draw(renderer)


def _rightwards(points: Floats, first: Ints) -> Floats:
    """The move of each point that takes its line one unit to the right."""
    ahead = np.diff(points @ [1, 1j], append=0)
    ahead[first[1:] - 1] = 0
    ahead = np.sign(ahead)  # of a complex number: the unit vector
    mean = ahead + np.roll(ahead, 1)
    at_bend = (ahead != 0) & (np.roll(ahead, 1) != 0)
    stretch = np.where(at_bend, 2 / np.maximum(np.abs(mean), 2 / _LONGEST_MITRE), 1)
    move = -1j * np.sign(mean) * stretch
    return np.column_stack([move.real, move.imag])
