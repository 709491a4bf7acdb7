"""Traffic assignment for drivers who weigh time against tolls non-linearly."""

from trafficeq.errors import InputError, TrafficWarning
from trafficeq.network import Network

__all__ = ["InputError", "Network", "TrafficWarning"]
