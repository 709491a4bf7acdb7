"""Demand: tables of trips, and ways to make them for a city that has none."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trafficeq.demand.gravity import gravity_demand
    from trafficeq.demand.snap import snap_demand

__all__ = ["gravity_demand", "snap_demand"]

_HOMES = {"gravity_demand": "gravity", "snap_demand": "snap"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that checking a demand table does not load SciPy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
