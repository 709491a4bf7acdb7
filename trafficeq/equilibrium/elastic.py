"""Elastic demand, as a fixed demand with the option of staying at home.

A pair makes `trips` at the cost `cost`, and there has the given elasticity e < 0:

    exponential   q(c) = trips * exp(e * (c / cost - 1))
    linear        q(c) = trips * (1 + e * (c / cost - 1))

Its *ceiling* q(0) is assigned as if fixed, with one more route: a virtual link whose cost, with
x on it, is the c at which q(c) = ceiling - x. At equilibrium that equals the least road cost,
so the road carries q(least cost). The loop, the steps and the gap need nothing else.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats
from trafficeq.utility.native import Native, compile_formula
from trafficeq.utility.parser import parse

_NOBODY = 1e-15  # the share of the ceiling below which a logarithm is cut off


class _Curve(NamedTuple):
    headroom: Callable[[float], float]  # ceiling / trips, from -e
    scale: Callable[[float], float]  # scale / cost, from -e
    cost: str  # of staying at home
    integral: Callable[[Floats], Floats]  # of cost / scale, over the share that stays


CURVES = {
    "exponential": _Curve(
        math.exp,
        lambda fall: 1 / fall,
        f"-scale*log(max(1 - flow/ceiling, {_NOBODY}))",
        lambda share: share + (1 - share) * np.log(np.maximum(1 - share, _NOBODY)),
    ),
    "linear": _Curve(
        lambda fall: 1 + fall,
        lambda fall: 1 + 1 / fall,
        "scale*flow/ceiling",
        lambda share: share**2 / 2,
    ),
}


@dataclass(frozen=True)
class Homes:
    """The virtual links, one a pair. With fixed demand there are none."""

    curve: _Curve
    ceiling: Floats
    scale: Floats

    @cached_property
    def code(self) -> Native:
        """The cost of staying at home, of the flow that does and a row of `parameters`."""
        return compile_formula(parse(self.curve.cost), "flow", ("ceiling", "scale"))

    @property
    def parameters(self) -> Floats:
        """A row a pair."""
        return np.column_stack([self.ceiling, self.scale])

    def integral(self, flow: Floats) -> Floats:
        """By pair, the integral of that cost up to `flow`."""
        return self.scale * self.ceiling * self.curve.integral(flow / self.ceiling)


def make_homes(trips: Floats, cost: Floats | None, elasticity: float, curve: str) -> Homes:
    """The virtual links for pairs that make `trips` at `cost`."""
    shape = CURVES[curve]
    if cost is None:
        return Homes(shape, np.zeros(0), np.zeros(0))
    return Homes(shape, trips * shape.headroom(-elasticity), cost * shape.scale(-elasticity))
