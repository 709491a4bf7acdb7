"""Plain tables: CSV and other text, Excel, Parquet, GeoPackage, GeoJSON and DataFrames."""

from trafficeq.io.formats.table.demand import read_demand
from trafficeq.io.formats.table.network import read_flows, read_network
from trafficeq.io.formats.table.write import write_demand, write_flows, write_network, write_skims

__all__ = [
    "read_demand",
    "read_flows",
    "read_network",
    "write_demand",
    "write_flows",
    "write_network",
    "write_skims",
]
