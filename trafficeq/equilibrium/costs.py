"""What paths cost: the classes' utilities, bound to the network's columns."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple, NoReturn

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.equilibrium.classes import UserClass
from trafficeq.equilibrium.pairs import Pairs, pair_columns
from trafficeq.equilibrium.value_of_time import check_form
from trafficeq.errors import InputError, advice, listing, warn
from trafficeq.jit import inline, kernel
from trafficeq.network import Network
from trafficeq.paths.oracle import COST_CEILING
from trafficeq.paths.pathset import PathSet
from trafficeq.pricing.payments import Payments
from trafficeq.threads import Workers
from trafficeq.utility import Utility
from trafficeq.utility.checks import adds_time, check_utility
from trafficeq.utility.expression import apply, name, number, substitute
from trafficeq.utility.native import evaluate

_JAM = 1e4  # congestion is taken never to stretch a route beyond this many times its bound
_GRAIN = 20_000  # paths that are worth handing to a thread


class Utilities(NamedTuple):
    """The utilities as kernels take them: by user class, and then by the excess demand of each."""

    address: Ints  # of U(time, attributes)
    slope_address: Ints  # of its derivative in time
    scale: Floats  # the a for which U = a * time + g(attributes), or 0 if there is none
    pce: Floats


class PathCosts:
    """The checked utilities of the classes. In `bound`, `toll` has become all that each pays."""

    def __init__(self, net: Network, classes: Sequence[UserClass], pairs: Pairs) -> None:
        self.payments, self._pairs = Payments(net), pairs
        #: By class, the names in its utility that are not summed along paths.
        self.pair_names = [pair_columns(net, group) for group in classes]
        self._given = [_bind(net, *each) for each in zip(classes, self.pair_names, strict=True)]
        self.bound = [self.payments.expand(utility) for utility in self._given]
        self.varied = [group.value_of_time is not None for group in classes]
        named = [name for k, u in enumerate(self._given) for name in self.summed(k, u)]
        self._limits = self.payments.reaches(["time", *named, *(c.toll for c in classes)])
        self._samples = [self._sample(k) for k in range(len(classes))]
        self._check(self._limits, strict=True)

        scale = np.array([*map(self._scale, self._given, self._samples)])
        self.time_scale = np.where(scale > 0, scale, 1.0)  # what excess demand's "time" costs
        every = [*self.bound, *(Utility.of(f"{x!r}*time") for x in self.time_scale.tolist())]
        self._code = [(u.native, u.slope("time")) for u in every]  # keeps the addresses valid
        self.utilities = Utilities(
            np.array([cost.address for cost, _ in self._code], np.int64),
            np.array([slope.address for _, slope in self._code], np.int64),
            np.append(scale, self.time_scale),
            np.array([group.pce for group in classes] * 2, float),
        )
        self.excess_class = len(classes)

    def __call__(
        self, user_class: Ints, time: Floats, penalty: Floats, fixed: Floats, workers: Workers
    ) -> Floats:
        """The costs of paths with these times on links and in turns, and other attributes."""
        costs = np.empty(len(time))

        def price_block(start: int, stop: int) -> None:
            _price_all(self.utilities, user_class, time, penalty, fixed, start, stop, costs)

        workers.split(price_block, len(costs), grain=min(max(len(costs), 1), _GRAIN))
        return costs

    def rates(self, user_class: Ints, time: Floats, fixed: Floats) -> Floats:
        """How fast the costs of paths with these times and attributes rise with time."""
        if self.has_potential:
            return self.utilities.scale[user_class]
        slopes = self.utilities._replace(address=self.utilities.slope_address)
        rates = np.empty(len(time))
        _price_all(slopes, user_class, time, 0 * time, fixed, 0, len(time), rates)
        return np.where(rates < COST_CEILING, rates, 0.0)

    def summed(self, user_class: int, utility: Utility | None = None) -> tuple[str, ...]:
        """The attributes of a class's utility that are sums along a path."""
        others = (*self.pair_names[user_class], *["vot"] * self.varied[user_class])
        return tuple(x for x in (utility or self.bound[user_class]).attributes if x not in others)

    def pair_value(self, user_class: int, column: str, pair: Ints) -> Floats:
        """What some pairs of a class have in a column of the demand."""
        return self._pairs.values[pair, self.pair_names[user_class].index(column)]

    def attributes(self, paths: PathSet, pair: Ints, user_class: Ints, workers: Workers) -> Floats:
        """By path, its value of each attribute that its class's utility names.

        A continuous `vot` is infinite here, so such a path is priced without its money.
        """
        fixed = np.full((len(paths), max(len(u.attributes) for u in self.bound)), np.inf)
        kinds = defaultdict(list)
        for k, utility in enumerate(self.bound):
            kinds[utility.attributes, self.pair_names[k], self.summed(k)].append(k)
        for (names, of_pair, summed), alike in kinds.items():
            mine = np.isin(user_class, alike if names else [])
            own = np.s_[:] if mine.all() else np.flatnonzero(mine)
            some = paths if isinstance(own, slice) else paths.take(own)
            for slot, column in enumerate(names if len(some) else ()):
                if column in summed:
                    fixed[own, slot] = self.payments.sum_along(column, some, workers)
                elif column in of_pair:
                    fixed[own, slot] = self.pair_value(alike[0], column, pair[own])
        return fixed

    @property
    def has_potential(self) -> bool:
        """Whether every utility is linear in time, so that equilibrium minimises a function."""
        return bool(self.utilities.scale.all())

    def check_times(self, longest: float) -> None:
        """Check the utilities again if congestion has taken paths beyond the times tried."""
        if longest > self._limits["time"]:
            self._check(self._limits | {"time": longest})

    def check_caps(self, user_class: int, column: str, time: Floats, toll: Floats) -> None:
        """Warn if trips with these times pay tolls to which their utility no longer answers."""
        utility, paying = self._samples[user_class][0], np.flatnonzero(toll > 0)
        if column not in utility.attributes or not len(paying):
            return
        dearest = paying[toll[paying].argmax()]
        tolls = np.array([0.0, 0.999, 1.0, 1000.0]) * toll[dearest]
        point = dict.fromkeys(utility.attributes, 1.0) | {"time": time[dearest], column: tolls}
        free, less, paid, more = utility(point)
        if free < less == paid == more < COST_CEILING:
            warn(
                f"The utility {utility.label!r} is flat in `toll` at {toll[dearest]:.4g}, which "
                "some trips pay. If that stands for a cap or a fee that is paid once, routes are "
                "right but revenue is too high. State such a price with "
                f"{advice(python='set_charge', shell='[charges] (set_charge)')} instead."
            )

    def refuse(self, longest: float) -> NoReturn:
        """Raise the error for a cost that is not finite, on a path of at most that time."""
        self.check_times(longest)
        labels = listing(repr(utility.label) for utility in dict.fromkeys(self._given))
        raise InputError(
            f"The utility {labels} is not finite on a path that trips must take. "
            "Check its units: an exponential overflows when its argument passes 700."
        )

    def _sample(self, user_class: int) -> list[Utility]:
        """The class's utility for the pairs that have the least and the most of each column."""
        utility, names = self._given[user_class], self.pair_names[user_class]
        if self.varied[user_class]:
            check_form(utility, self._limits | dict.fromkeys(names, 1.0))
        values = (
            self._pairs.values[self._pairs.user_class == user_class] if names else np.ones((1, 0))
        )
        values = values if len(values) else np.ones((1, len(names)))
        samples = []
        for row in dict.fromkeys([0, *values.argmin(axis=0), *values.argmax(axis=0)]):
            held = dict(zip(names, values[row].tolist(), strict=False))
            label = utility.label + "".join(f", {x} = {value:g}" for x, value in held.items())
            held |= {"vot": 1.0} if self.varied[user_class] else {}
            formula = substitute(utility.expression, {x: number(v) for x, v in held.items()})
            samples.append(Utility(formula, label))
        return samples

    def _check(self, limits: Mapping[str, float], *, strict: bool = False) -> None:
        for utility in dict.fromkeys(chain.from_iterable(self._samples)):
            check_utility(utility, limits, strict=strict)

    def _scale(self, utility: Utility, samples: list[Utility]) -> float:
        if utility.expression.opaque:
            limits = self._limits | {"time": _JAM * (1 + self._limits["time"])}
            return float(len(samples) == 1 and adds_time(samples[0], limits))
        return max(utility.coefficient("time") or 0.0, 0.0)


def _bind(net: Network, group: UserClass, of_pair: tuple[str, ...]) -> Utility:
    """The class's utility, in which `toll` is its own column, and `vot` is scaled by pair."""
    assert group.utility is not None
    utility, own = Utility.of(group.utility), {"toll": name(group.toll)}
    for column in {*utility.attributes} & {*group.demand.columns} & {*net.links.columns} - {"toll"}:
        warn(
            f"Both the links and the demand have a column {column!r}. The utility "
            f"{utility.label!r} uses that of the links. Rename the other if that is meant."
        )
    if group.value_of_time is not None and "vot" not in utility.attributes:
        raise InputError(
            f"Class {group.name!r} has a value_of_time, so its utility must name `vot`, as "
            f"'time + toll/vot' does. {utility.label!r} does not."
        )
    if group.value_of_time is None and "vot" in {*utility.attributes} - {*net.links, *of_pair}:
        raise InputError(
            f"The utility {utility.label!r} names `vot`, which has no value. Give value_of_time, "
            "a parameter 'vot', or a column 'vot' of the demand."
        )
    if group.value_of_time is not None and "vot_scale" in of_pair:
        own["vot"] = apply("*", name("vot"), name("vot_scale"))
    return Utility(substitute(utility.expression, own), utility.label)


@kernel
def _price_all(
    utilities: Utilities,
    user_class: Ints,
    time: Floats,
    penalty: Floats,
    fixed: Floats,
    start: int,
    stop: int,
    costs: Floats,
) -> None:
    for path in range(start, stop):
        costs[path] = price(utilities, user_class[path], time[path] + penalty[path], fixed, path)


@inline
def price(utilities: Utilities, user_class: int, time: float, fixed: Floats, path: int) -> float:
    """A path's cost. A NaN stays one, and an overflow becomes the ceiling."""
    cost = evaluate(utilities.address[user_class], time, fixed, path)
    return COST_CEILING if cost > COST_CEILING else cost


@inline
def rate(utilities: Utilities, user_class: int, time: float, fixed: Floats, path: int) -> float:
    """How fast a path's cost rises with its time, or 0 where that has no finite value."""
    slope = evaluate(utilities.slope_address[user_class], time, fixed, path)
    return slope if slope < COST_CEILING else 0.0
