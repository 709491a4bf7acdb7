"""Traffic assignment for drivers who weigh time against tolls non-linearly.

The public names are those in `__all__`, here and in the subpackages that it lists. Each is
imported on first use, so that a script pays only for the libraries that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trafficeq import analysis, io, maps, osm, paths
    from trafficeq.demand import gravity_demand, snap_demand
    from trafficeq.demo import demo_city
    from trafficeq.equilibrium import Result, UserClass, assign, lognormal_classes
    from trafficeq.errors import ConvergenceWarning, InputError, LabelBudgetError, TrafficWarning
    from trafficeq.io import load, read_demand, read_network
    from trafficeq.network import About, Network
    from trafficeq.osm import download_network, set_tolls
    from trafficeq.paths import constrained_path, cover, shortest_path
    from trafficeq.scenario import Scenario
    from trafficeq.sweep import run_sweep

__version__ = "0.1.0"

__all__ = [
    "About",
    "ConvergenceWarning",
    "InputError",
    "LabelBudgetError",
    "Network",
    "Result",
    "Scenario",
    "TrafficWarning",
    "UserClass",
    "analysis",
    "assign",
    "constrained_path",
    "cover",
    "demo_city",
    "download_network",
    "gravity_demand",
    "io",
    "load",
    "lognormal_classes",
    "maps",
    "osm",
    "paths",
    "read_demand",
    "read_network",
    "run_sweep",
    "set_tolls",
    "shortest_path",
    "snap_demand",
]

_HOMES = {
    "demand": ("gravity_demand", "snap_demand"),
    "demo": ("demo_city",),
    "equilibrium": ("Result", "UserClass", "assign", "lognormal_classes"),
    "errors": ("ConvergenceWarning", "InputError", "LabelBudgetError", "TrafficWarning"),
    "io": ("load", "read_demand", "read_network"),
    "network": ("About", "Network"),
    "osm": ("download_network", "set_tolls"),
    "paths": ("constrained_path", "cover", "shortest_path"),
    "scenario": ("Scenario",),
    "sweep": ("run_sweep",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"trafficeq.{module}"), name)
    if name in __all__:
        return import_module(f"trafficeq.{name}")
    raise AttributeError(f"module 'trafficeq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
