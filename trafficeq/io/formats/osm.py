"""OpenStreetMap files, GraphML and OSMnx graphs, which `trafficeq.osm` reads."""

from trafficeq.osm import read_osm as read_network

__all__ = ["read_network"]
