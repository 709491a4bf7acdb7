"""GMNS, the General Modeling Network Specification: a folder of CSV files."""

from trafficeq.io.formats.gmns.read import read_demand, read_network
from trafficeq.io.formats.gmns.write import write_demand, write_network

__all__ = ["read_demand", "read_network", "write_demand", "write_network"]
