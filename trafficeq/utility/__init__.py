"""Utilities: what a path costs, as a formula or Python function of its summed attributes."""

from trafficeq.utility.model import Utility, UtilityLike

__all__ = ["Utility", "UtilityLike"]
