"""What a search may assume, given the utilities that it serves.

A search carries a *weight* and some *attributes*. The weight is time, plus every column that all
the utilities trade against time at one constant rate. With nothing left over, the search is
Dijkstra's.

Otherwise one part of a route, A, makes another, B, needless if U(A + rest) <= U(B + rest) whatever
the rest of the route is. That holds in two cases beyond plain dominance:

- A unit of attribute j is worth between `low[j]` and `high[j]` units of time, and A wins even at
  the least favourable rates. Only routes that cost no more than the dearest known path matter, so
  the rates need to hold only for those.
- U = weight + g(attribute), A is no dearer by itself, and either g is convex and A has no more of
  the attribute, or g is concave and A has no less. A's lead can then only grow.

An attribute that stops mattering at some amount, as under a cap, is not counted beyond it.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.jit import inline
from trafficeq.utility import Utility
from trafficeq.utility.expression import ZERO, Expression, apply, derivative, name, substitute
from trafficeq.utility.native import compile_formula
from trafficeq.utility.shape import ANYTHING, Box, Interval, bounds, curvature

#: Stands for any larger cost. Early in a run an exponential utility may well overflow.
COST_CEILING = 1e200
ROUNDING = 1e-13  # added to limits, so that no path is pruned by the order of a sum
TRIAL_SHARES = (0.15, 0.6)  # of the amounts that routes have: where rates are tried

_TRIAL_WEIGHTS = 10_000
_LARGEST = 1e12
_TRIAL_AMOUNTS = np.geomspace(1e-6, _LARGEST, 700)
_BISECTIONS = 16


class Rules(NamedTuple):
    """The utilities and what is proven of them, in the form that kernels take."""

    costs: Ints  # by utility: the address of U(weight, attributes)
    order: int  # the address of the function that gives a label or an arc its key
    low: Floats
    high: Floats
    cap: Floats  # by attribute: more than this costs no more
    curvature: int  # 1 for a convex g, -1 for a concave one, 0 if neither is proven
    parametric: bool  # whether there is one attribute, which each query values at a fixed rate
    ordered: bool  # whether a key is the cost itself, for every query
    pace: float  # 1 / a if there is one utility, a * weight + g; else 0
    least: float  # then the cost of no route at all
    greedy: bool = False  # keep only what has the least key: quick, and proves nothing


#: For a graph that has only weights.
BY_WEIGHT = Rules(
    np.zeros(0, np.int64), 0, np.zeros(0), np.zeros(0), np.zeros(0), 0, False, False, 0.0, 0.0
)


class Parts(NamedTuple):
    """Parts of routes, as rows: arcs of the core, or a search's labels."""

    weight: Floats
    amount: Floats  # [row, attribute]
    key: Floats


class Plan:
    """How to search for some utilities at once, if no simple route sums to more than `reach`.

    Attributes
    ----------
    rates
        The columns that are part of the weight.
    attributes
        The other columns in `reach`.
    own
        The names that have a value for each query.
    """

    def __init__(self, utilities: Sequence[Utility], reach: Mapping[str, float]) -> None:
        self.attributes = attributes = tuple(
            x for x in searched_attributes(utilities) if x in reach
        )
        self.own = tuple(
            dict.fromkeys(x for u in utilities for x in u.attributes if x not in reach)
        )
        self.rates = {x: _common_rate(utilities, x) or 0.0 for x in reach if x not in attributes}
        self._costs = [substitute(u.expression, dict.fromkeys(self.rates, ZERO)) for u in utilities]
        self._opaque = any(cost.opaque for cost in self._costs)
        self._names = ("time", *attributes)
        #: By utility and name, the slope of the cost.
        self._slopes = [
            {} if cost.opaque else {x: derivative(cost, x) for x in self._names}
            for cost in self._costs
        ]
        # One label's route joined to another's ending need not be simple, hence twice the reach.
        self._box = {"time": Interval(0, math.inf)} | dict.fromkeys(self.own, ANYTHING)
        self._box |= {column: Interval(0, 2 * reach[column]) for column in attributes}
        # The code is kept, since its addresses are valid only while it lives.
        self._code = [compile_formula(x, "time", (*attributes, *self.own)) for x in self._costs]
        self._per_time = [utility.coefficient("time") for utility in utilities]

        ordered, sign, pace = len(utilities) == 1 and not self.own, 0, 0.0
        if ordered and self._per_time[0]:
            shape, pace = curvature(self._costs[0], self._box), 1 / self._per_time[0]
            sign = 0 if len(attributes) != 1 else 1 if shape.convex else -1 if shape.concave else 0
        slopes = (slope for each in self._slopes for slope in each.values())
        parametric = len(attributes) == 1 and not self._opaque and not ordered
        parametric = parametric and not any({*self._names} & {*slope.names} for slope in slopes)
        least = self._at(0, 0, np.zeros(1), np.zeros((1, 0))).item() if pace else 0.0
        addresses = np.array([native.address for native in self._code], np.int64)
        cap, unset = np.array([self._cap(column) for column in attributes], float), np.zeros(0)
        self._rules = Rules(
            addresses, int(addresses[0]), unset, unset, cap, sign, parametric, ordered, pace, least
        )

    def rules(
        self, known: Sequence[Floats], values: Sequence[Floats], *, greedy: bool = False
    ) -> Rules:
        """The rules for routes that cost no more than the known ones.

        Each utility has the known costs of its queries, and their own values by query and name.
        """
        asked = [k for k, costs in enumerate(known) if len(costs) and self.attributes]
        boxes = {k: self._box_below(k, known[k], values[k], greedy) for k in asked}
        low, high = self._worth(boxes)
        rules = self._rules._replace(low=low, high=high, greedy=greedy and bool(self.attributes))
        if rules.ordered:
            return rules
        # Keys order the labels. A greedy search keeps only the first, so a middling rate serves it.
        rates = np.sqrt(low * high) if rules.parametric and np.isfinite(high).all() else low
        terms = (apply("*", rate, name(x)) for rate, x in zip(rates, self.attributes, strict=True))
        score = reduce(lambda total, term: apply("+", total, term), terms, name("time"))
        self._order = compile_formula(score, "time", self.attributes)
        return rules._replace(order=self._order.address)

    def time_limits(self, utility: int, costs: Floats, values: Floats) -> Floats:
        """For each cost, a weight beyond which a route is dearer even with no attributes."""
        if per_time := self._per_time[utility]:
            least = self._at(utility, 0, np.zeros(max(len(values), 1)), values)
            limits = (costs * (1 + ROUNDING) - least) / per_time
            return np.where(costs < COST_CEILING, limits, np.inf)
        if self.own:
            return self._most(utility, 0, costs, values)
        longest = self._most(utility, 0, np.full(1, costs.max(initial=0.0)), values).item()
        weights = np.linspace(0, min(longest, _LARGEST), min(_TRIAL_WEIGHTS, 10 + 10 * len(costs)))
        table = np.minimum(self._at(utility, 0, weights, values), COST_CEILING)
        return np.append(weights, np.inf)[np.searchsorted(table, costs * (1 + ROUNDING), "right")]

    def trial_rates(
        self, known: Sequence[Floats], values: Sequence[Floats], most: Floats
    ) -> Floats:
        """Rows of rates for the attributes, as drivers meet them on the way up to `most`."""
        typical = {}
        for k, costs in enumerate(known):
            if len(costs):
                box = self._box_below(k, costs, values[k], greedy=True)
                own = np.array([[box[column].low for column in self.own]])
                time = min(self._most(k, 0, np.full(1, costs.mean()), own).item(), _LARGEST)
                typical[k] = {**box, "time": Interval(time, time)}
        rows = []
        for share in TRIAL_SHARES:
            point = {
                x: Interval(at, at) for x, at in zip(self.attributes, share * most, strict=True)
            }
            low, high = self._worth({k: {**box, **point} for k, box in typical.items()})
            rows.append(np.where(np.isfinite(high), low + share * (high - low), low))
        return np.unique(rows, axis=0)

    def curve(self, amounts: Floats) -> tuple[Floats, Floats, float]:
        """For a convex or concave g, in time: its values and slopes, and its least slope beyond."""
        rules, column = self._rules, self.attributes[0]
        slope = compile_formula(self._slopes[0][column], "time", self.attributes)
        amounts = np.append(amounts, self._box[column].high)[:, None]
        values = (self._code[0](np.zeros(len(amounts)), amounts) - rules.least) * rules.pace
        slopes = slope(np.zeros(len(amounts)), amounts) * rules.pace
        return values[:-1], slopes[:-1], float(slopes[-2:].min())

    def _at(self, utility: int, axis: int, amounts: Floats, values: Floats) -> Floats:
        """The cost of so much of the weight or of one attribute, and nothing else."""
        rest = np.zeros((len(amounts), len(self.attributes) + len(self.own)))
        if self.own:
            rest[:, len(self.attributes) :] = values
        if axis:
            rest[:, axis - 1] = amounts
        return self._code[utility](amounts * (axis == 0), rest)

    def _most(self, utility: int, axis: int, costs: Floats, values: Floats) -> Floats:
        """For each cost, an amount of the weight or of one attribute that is dearer by itself."""
        costs = np.where(costs < COST_CEILING, costs * (1 + ROUNDING), np.inf)
        if not self.own:
            dearer = self._at(utility, axis, _TRIAL_AMOUNTS, values) > costs.item()
            return np.full(1, _TRIAL_AMOUNTS[dearer].min(initial=np.inf))
        above, step = np.full(len(costs), _LARGEST), _LARGEST / _TRIAL_AMOUNTS[0]
        beyond = ~(self._at(utility, axis, above, values) > costs)
        for _ in range(_BISECTIONS if axis == 0 else _BISECTIONS // 2):
            step = math.sqrt(step)
            above = np.where(
                self._at(utility, axis, above / step, values) > costs, above / step, above
            )
        return np.where(beyond, np.inf, above)

    def _box_below(self, utility: int, known: Floats, values: Floats, greedy: bool) -> Box:
        """A box that holds every route that costs its query no more than the known one."""
        box, slopes = dict(self._box), self._slopes[utility].values()
        for column, own in zip(self.own, values.T, strict=True):
            box[column] = (
                Interval(*(np.median(own),) * 2) if greedy else Interval(own.min(), own.max())
            )
        costs = known if self.own else np.full(1, known.max())
        for axis, variable in enumerate(self._names):
            if not greedy and any(variable in slope.names for slope in slopes):
                most = self._most(utility, axis, costs, values).max()
                box[variable] = Interval(0, min(box[variable].high, float(most)))
        return box

    def _worth(self, boxes: Mapping[int, Box]) -> tuple[Floats, Floats]:
        """Bounds on the time that one more unit of each attribute is worth to any utility."""
        low, high = np.zeros(len(self.attributes)), np.full(len(self.attributes), np.inf)
        for j, column in enumerate(self.attributes if boxes and not self._opaque else ()):
            rates = {k: apply("/", self._slopes[k][column], self._slopes[k]["time"]) for k in boxes}
            worth = [_range(rate, boxes[k]) for k, rate in rates.items()]
            low[j], high[j] = min(x.low for x in worth), max(x.high for x in worth)
        return low, high

    def _cap(self, column: str) -> float:
        """The amount of an attribute beyond which no utility rises, or else infinity."""
        below, above = 0.0, self._box[column].high

        def flat_from(amount: float) -> bool:
            box = self._box | {column: Interval(amount, math.inf)}
            return all(bounds(slopes[column], box).high <= 0 for slopes in self._slopes)

        if self._opaque or not flat_from(above):
            return math.inf
        for _ in range(50):
            middle = (below + above) / 2
            below, above = (below, middle) if flat_from(middle) else (middle, above)
        return round(above, 6) if flat_from(round(above, 6)) else above


def searched_attributes(utilities: Sequence[Utility]) -> tuple[str, ...]:
    """The columns that one search for all these utilities must carry beside its weight."""
    columns = dict.fromkeys(column for utility in utilities for column in utility.attributes)
    return tuple(column for column in columns if _common_rate(utilities, column) is None)


@inline
def lead(rules: Rules, these: Parts, a: int, those: Parts, b: int) -> float:
    """Not below zero if `a` makes `b` needless, and above zero if it is even better."""
    if rules.greedy:
        return 0.0 if these.key[a] == those.key[b] else those.key[b] - these.key[a]
    ahead, extra = those.weight[b] - these.weight[a], 0.0
    for j in range(len(rules.low)):
        extra = these.amount[a, j] - those.amount[b, j]
        ahead -= extra * (rules.high[j] if extra > 0 else rules.low[j])
    if rules.curvature * extra < 0 and these.key[a] < those.key[b]:
        return 1.0
    return ahead


def _common_rate(utilities: Sequence[Utility], column: str) -> float | None:
    """The time that a unit of the column is worth, if that is one constant for all."""
    rates = set()
    for utility in utilities:
        per_unit, per_time = utility.coefficient(column), utility.coefficient("time")
        if per_unit is None or per_time is None or per_time <= 0:
            return None
        rates.add(max(per_unit / per_time, 0.0))  # 0.3 - 0.1 - 0.2 is below zero
    return rates.pop() if len(rates) == 1 else None


def _range(rate: Expression, box: Box) -> Interval:
    """Bounds on a rate that is known not to be negative."""
    low, high = bounds(rate, box)
    return Interval(low if 0 < low < math.inf else 0.0, max(high, 0.0))
