"""Lower bounds on what the rest of a route adds to its cost.

Where U has a least slope in each variable, an arc adds at least its weight and attributes at
those slopes. A backward search over such rises, from all of an origin's destinations, tells
whether a label can still beat the best known path to any of them.

For U = a * weight + g(m) with g convex, the least slope of g is that at zero, which says little
of long, dear routes. So a second backward search uses the tangent to g at a typical m. A label
with more than that m pays at least the tangent's slope from here on, and one with less costs in
the end at least what the tangent makes of it.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats
from trafficeq.paths.oracle.contraction import Core, reverse
from trafficeq.paths.oracle.rules import Plan, Tangent

NO_TANGENT = Tangent(0.0, 0.0, 0.0, 0.0)


class Lookahead(NamedTuple):
    """The backward graphs. One that would prove nothing is empty."""

    least_rise: Floats  # by arc of the core
    by_least_slopes: Core
    by_tangent: Core
    tangent: Tangent


def blind(core: Core) -> Lookahead:
    """A lookahead that prunes nothing."""
    empty = Core._make(part[:0] for part in core)
    return Lookahead(np.zeros(len(core.head)), empty, empty, NO_TANGENT)


def look_ahead(core: Core, plan: Plan, tangent: Tangent | None) -> Lookahead:
    """The lookahead of a plan that has least slopes."""
    assert plan.least_slopes is not None
    rise = plan.least_slopes[0] * core.weight + (core.fixed * plan.least_slopes[1:]).sum(axis=1)
    backward = reverse(core)
    lookahead = blind(core)._replace(least_rise=rise, by_least_slopes=_weighted(backward, rise))
    if tangent is None:
        return lookahead
    steeper = tangent.per_weight * core.weight + tangent.slope * core.fixed[:, 0]
    return lookahead._replace(by_tangent=_weighted(backward, steeper), tangent=tangent)


def _weighted(backward: Core, by_arc: Floats) -> Core:
    return backward._replace(weight=by_arc[backward.piece])
