"""Road networks, with their tolls, from OpenStreetMap."""

from trafficeq.osm.read import read_osm

__all__ = ["read_osm"]
