"""Road networks as the user's tables, and as the flat graph that kernels search."""

from trafficeq.network.tables import About, Network

__all__ = ["About", "Network"]
