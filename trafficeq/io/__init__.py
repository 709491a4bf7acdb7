"""Reading and writing networks, demand, flows, skims and whole results."""

from trafficeq.io.tntp import read_demand, read_network

__all__ = ["read_demand", "read_network"]
