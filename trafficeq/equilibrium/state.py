"""What the loop knows of one iterate, and what a step must do with it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from trafficeq.arrays import Floats, Ints
from trafficeq.equilibrium.delay import Loads
from trafficeq.equilibrium.store import Paths


class Iterate(NamedTuple):
    """Path flows, measured. `paths` includes those that the oracle has just found."""

    paths: Paths
    costs: Floats  # by path
    loads: Loads
    trips: Floats  # by pair: what its paths carry in all
    best: Ints  # by pair: its cheapest path, or -1 if it has none
    total: float  # the sum of path flow times path cost
    gap: float  # certified by the oracle's lower bounds
    gap_within: float  # the part of it that shifting flow among `paths` could close


class Step(Protocol):
    """A way of moving towards equilibrium."""

    def __call__(self, iterate: Iterate, out_of_time: Callable[[], bool]) -> None:
        """Put the next path flows in the store, and leave `iterate` as it is."""
