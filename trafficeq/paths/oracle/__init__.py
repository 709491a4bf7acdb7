"""The many-to-many oracle for non-additive shortest paths that the equilibrium loop calls."""

from trafficeq.paths.oracle.driver import ORACLES, Oracle
from trafficeq.paths.oracle.rules import COST_CEILING, searched_attributes

__all__ = ["COST_CEILING", "ORACLES", "Oracle", "searched_attributes"]
