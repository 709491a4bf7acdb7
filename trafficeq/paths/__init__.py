"""Paths that trade several costs against each other, after Tsaggouris and Zaroliagis (2006)."""

from trafficeq.paths.constrained import constrained_path
from trafficeq.paths.covers import cover, nonlinear_cover
from trafficeq.paths.nonlinear import cover_objectives, minimize_utility
from trafficeq.paths.query import Path
from trafficeq.paths.shortest import shortest_path

__all__ = [
    "Path",
    "constrained_path",
    "cover",
    "cover_objectives",
    "minimize_utility",
    "nonlinear_cover",
    "shortest_path",
]
