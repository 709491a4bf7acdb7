"""TNTP, the text format of Transportation Networks for Research."""

from trafficeq.io.formats.tntp.read import read_demand, read_flows, read_network
from trafficeq.io.formats.tntp.write import write_demand, write_flows, write_network

__all__ = [
    "read_demand",
    "read_flows",
    "read_network",
    "write_demand",
    "write_flows",
    "write_network",
]
