"""Sweeps: a scenario run at every point of a grid of settings, here or on a Dask cluster."""

from trafficeq.sweep.api import run_sweep

__all__ = ["run_sweep"]
