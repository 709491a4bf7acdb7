"""Reading and writing networks, demand, flows, skims and whole results."""

from trafficeq.io.api import read_demand, read_flows, read_network, write_demand, write_network

__all__ = ["read_demand", "read_flows", "read_network", "write_demand", "write_network"]
