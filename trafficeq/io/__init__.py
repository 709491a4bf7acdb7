"""Reading and writing networks, demand, flows, skims and whole results."""

from typing import TYPE_CHECKING, Any

from trafficeq.io.api import read_demand, read_flows, read_network, write_demand, write_network
from trafficeq.io.results import skims, write_flows, write_skims, write_tables

if TYPE_CHECKING:
    from trafficeq.io.saved import load

__all__ = [
    "load",
    "read_demand",
    "read_flows",
    "read_network",
    "skims",
    "write_demand",
    "write_flows",
    "write_network",
    "write_skims",
    "write_tables",
]


def __getattr__(name: str) -> Any:
    """Import `load` on first use, so that reading a file does not import the solver."""
    if name != "load":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from trafficeq.io.saved import load

    return load
