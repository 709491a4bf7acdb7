"""A network, its classes and their settings, checked and in the form that the loop takes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trafficeq.arrays import Floats
from trafficeq.equilibrium.classes import UserClass
from trafficeq.equilibrium.costs import PathCosts
from trafficeq.equilibrium.delay import Curves, Loads, check_delay, loads_at, make_delay
from trafficeq.equilibrium.elastic import excess_demand
from trafficeq.equilibrium.pairs import gather_pairs
from trafficeq.equilibrium.settings import Logit, Settings
from trafficeq.equilibrium.value_of_time import Drivers
from trafficeq.errors import InputError, advice, keyword, warn
from trafficeq.network import Network

_CLASSES = "value_of_time = {median, sigma}"


class Problem:
    """Everything about a run that does not change while it runs.

    Arrays by link hold the network's `roads` links and then, if demand is elastic, one virtual
    link for each pair.
    """

    def __init__(
        self,
        net: Network,
        classes: Sequence[UserClass],
        settings: Settings,
        choice: Logit | None = None,
    ) -> None:
        if settings.system_optimum:  # drivers play no part in it
            classes = [replace(group, value_of_time=None) for group in classes]
        self.net, self.classes, self.settings, self.choice = net, tuple(classes), settings, choice
        _check_models(classes, settings, choice)
        self.true_delay = make_delay(net, settings.delay)
        self.delay = delay = (
            self.true_delay.marginal() if settings.system_optimum else self.true_delay
        )
        pairs = gather_pairs(net, classes, settings.elasticity)
        within = pairs.origin == pairs.destination
        self.intrazonal = pairs.take(within)
        self.pairs = pairs = pairs.take(~within) if within.any() else pairs
        self.costs = PathCosts(net, classes, pairs)
        self.drivers = [Drivers(self, k) for k, varied in enumerate(self.costs.varied) if varied]
        #: Whether there are virtual links. Logit drivers answer to their logsum without them.
        self.elastic = settings.elasticity != 0 and choice is None
        pce, scale = self.costs.utilities.pce, self.costs.utilities.scale
        self.traffic = float((pairs.trips * pce[pairs.user_class]).sum())
        check_delay(delay, net, self.traffic)

        # Virtual links are like the others: their flows are in cars, and their costs are times.
        drivers = pairs.user_class if self.elastic else pairs.user_class[:0]
        cars = pairs.trips[: len(drivers)] * pce[drivers]
        time = pairs.cost[: len(drivers)] / self.costs.time_scale[drivers]
        self.excess = excess_demand(
            cars, time, pairs.elasticity[: len(drivers)], settings.demand_curve
        )
        self.ceiling = self.excess.ceiling / pce[drivers]  # the trips that cost nothing would bring
        self.curves = Curves(delay.compiled, self.excess.delay.compiled)
        #: By class, the factor that makes a path's cost the slope of the objective in its flow.
        #: Without a potential there is no such factor, and the weight is the pce alone.
        self.weights = pce / scale if self.costs.has_potential else pce
        self.roads = len(delay.parameters)
        self.link_count = self.roads + len(self.excess.ceiling)
        self.size = max(self.link_count, len(pairs.trips))
        self.link_signatures = np.random.default_rng(0).bit_generator.random_raw(self.link_count)

    def loads(self, flow: Floats) -> Loads:
        """Link times and slopes at these link flows."""
        return loads_at(self.curves, flow)


def _check_models(classes: Sequence[UserClass], settings: Settings, choice: Logit | None) -> None:
    """Refuse by name what cannot be combined."""
    if choice is not None and not isinstance(choice, Logit):
        raise InputError(f"choice must be a te.Logit, such as te.Logit(theta=0.2), not {choice!r}.")
    if not settings.elasticity and any({"elasticity", "cost"} <= {*c.demand} for c in classes):
        warn(
            "The demand has a column 'elasticity', but its trips are held fixed. To use it, pass "
            f"{keyword('elasticity', 'elasticity')}. Otherwise drop the column."
        )
    method = keyword("method", settings.method) if settings.method != "pairwise" else None
    if choice is not None and method:
        raise InputError(f"Logit choice has its own step, so it cannot be combined with {method}.")
    if any(group.value_of_time is not None for group in classes):
        others = [method, "elastic demand" * (settings.elasticity != 0), choice and "logit choice"]
        if other := next(filter(None, others), None):
            raise InputError(
                f"A continuous value of time cannot be combined with {other}. "
                f"{advice(python='te.lognormal_classes', shell=_CLASSES)} makes classes that can."
            )
