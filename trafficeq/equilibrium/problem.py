"""A network, its classes and their settings, checked and in the form that the loop takes."""

from collections.abc import Sequence

import numpy as np

from trafficeq.arrays import Floats
from trafficeq.equilibrium.classes import UserClass
from trafficeq.equilibrium.delay import Curves, Loads, check_delay, loads_at, make_delay
from trafficeq.equilibrium.elastic import make_homes
from trafficeq.equilibrium.pairs import gather_pairs
from trafficeq.equilibrium.searches import Searches
from trafficeq.equilibrium.settings import Settings
from trafficeq.equilibrium.store import Paths
from trafficeq.equilibrium.tariff import Tariff
from trafficeq.network import Network


class Problem:
    """Everything about a run that does not change while it runs.

    Arrays by link hold the network's `roads` links and then, if demand is elastic, one virtual
    link for each pair.
    """

    def __init__(self, net: Network, classes: Sequence[UserClass], settings: Settings) -> None:
        self.net, self.classes, self.settings = net, tuple(classes), settings
        self.true_delay = make_delay(net, settings.delay)
        self.delay = delay = (
            self.true_delay.marginal() if settings.system_optimum else self.true_delay
        )
        self.tariff = Tariff(net, classes)
        self.elastic = settings.elasticity != 0
        pairs = gather_pairs(net, classes, self.elastic)
        self.intrazonal = pairs.take(pairs.origin == pairs.destination)
        self.pairs = pairs = pairs.take(pairs.origin != pairs.destination)
        check_delay(delay, net, (pairs.trips * self.tariff.kinds.pce[pairs.user_class]).sum())

        reference = pairs.cost if self.elastic else None
        self.homes = make_homes(pairs.trips, reference, settings.elasticity, settings.demand_curve)
        self.curves = Curves(
            delay.address, delay.parameters, self.homes.code.address, self.homes.parameters
        )
        kinds = self.tariff.kinds
        scale = kinds.scale if self.tariff.has_potential else 1.0
        self._weights = (kinds.pce / scale)[pairs.user_class]
        self.roads = len(delay.parameters)
        self.link_count = self.roads + len(self.homes.ceiling)
        self.search = Searches(net, classes, self.tariff, pairs, settings.oracle)

    def loads(self, flow: Floats) -> Loads:
        """Link times and slopes at these link flows."""
        return loads_at(self.curves, flow)

    def potential_weights(self, paths: Paths) -> Floats:
        """By path, the factor that makes its cost the slope of the objective in its flow.

        Without a potential there is no such factor, and the weight is the pce alone.
        """
        return self._weights[paths.pair]

    def objective(self, paths: Paths, costs: Floats, loads: Loads) -> float | None:
        """Beckmann's integral plus what paths cost beyond their link times, if that is defined."""
        if not self.tariff.has_potential:
            return None
        roads = self.roads
        on_road = paths.kind != self.tariff.home_kind
        spent = (self.potential_weights(paths) * paths.flow * costs)[on_road].sum()
        beyond_time = spent - (loads.flow * loads.time)[:roads].sum()
        total = self.delay.integral(loads.flow[:roads]) + beyond_time
        if self.elastic:
            total += np.sum(self._weights * self.homes.integral(loads.flow[roads:]))
        return float(total)
