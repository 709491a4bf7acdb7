"""Adjusting a prior trip table to traffic counts, by factors that multiply its trips."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trafficeq.analysis.counts import Counts, Sites
from trafficeq.analysis.fitting import Estimate, Fitting, held_out_flags, with_note
from trafficeq.analysis.linearised import Linearised
from trafficeq.analysis.trials import Equilibria
from trafficeq.arrays import Floats, Ints
from trafficeq.equilibrium import UserClass
from trafficeq.equilibrium.classes import SOLE_CLASS, Demand
from trafficeq.errors import InputError, check_choice, check_number
from trafficeq.network import Network
from trafficeq.network.demand import demand_nodes
from trafficeq.network.summary import short
from trafficeq.utility import UtilityLike

_CHANGED = ["trips", "prior_trips"]
# Flows have kinks, and a fit that chases every count at once can end far from the truth.
# So it begins with a higher weight. Each stage has a multiple of the weight, and a tolerance.
_STAGES = ((30_000, 0.03), (1000, 0.03), (30, 0.03), (1, 1e-3))
_UNMOVED = 0.01  # the size of the logarithms below which the next stage begins afresh
_OWN = 0.1  # the weight of a pair's own factor, which moves few trips, beside that of a zone's


@dataclass(frozen=True, eq=False, repr=False)
class DemandEstimate(Estimate):
    """What `estimate_demand` found.

    Attributes
    ----------
    demand
        The rows of the prior, with the estimated `trips` and with the old ones as `prior_trips`.
        If the prior was a list of classes, this is one too.
    result
        The equilibrium of that demand.
    fit, held_out
        Its `CountFit` to the counts that were used, and to those that were held out, if any were.
    trials
        One row for each equilibrium that was solved, beginning with the prior's. It has `rmse`,
        `held_out_rmse` and the total `trips`.
    """

    demand: pd.DataFrame | list[UserClass]

    def _facts(self) -> dict[str, str]:
        tables = pd.concat([group.demand for group in self.result.classes])
        before, after = tables["prior_trips"], tables["trips"]
        moved = (after - before).abs().sum() / (before.sum() or 1)
        return {
            "trips": f"{short(before.sum())} -> {short(after.sum())}",
            "changed": f"{moved:.1%} of the prior, pair by pair",
        }


def estimate_demand(
    net: Network,
    prior: Demand,
    counts: Counts,
    *,
    utility: UtilityLike | None = None,
    weight: float = 10.0,
    by: str = "pair",
    hold_out: float | ArrayLike = 0.0,
    max_trials: int = 100,
    **options: Any,
) -> DemandEstimate:
    """Adjust a trip table so that its equilibrium fits traffic counts.

    Each pair's trips are multiplied by a factor for the whole table, one for its origin, one for
    its destination and one of its own. So a pair without trips gets none, and pairs that pass no
    count follow their zones. Classes share the factors.

    Parameters
    ----------
    net, utility, **options
        As in `assign`. The default `gap` is 1e-8.
    prior
        The demand to start from and to stay near.
    counts
        As in `count_fit`.
    weight
        How strongly to stay near the prior. What is minimised is the sum of
        ``(flow - count)**2 / count``, plus `weight` times the sum of the squared logarithms of the
        factors. The pairs' own factors have a tenth of that weight.
    by
        ``"pair"``, or ``"zone"`` to leave out the pairs' own factors. That changes the zones'
        totals and keeps the prior's pattern between them.
    hold_out
        The counts that only test the fit. Give a boolean for each count, or a share, which is
        drawn in the same way in every call.
    max_trials
        The most equilibria to solve. If they run out, there is a warning.

    Returns
    -------
    DemandEstimate
        The adjusted demand, its equilibrium and its fit to the counts.

    References
    ----------
    Spiess, H. (1990). A gradient approach for the O-D matrix adjustment problem. Centre de
    recherche sur les transports, Université de Montréal.

    Lundgren, J. T. and Peterson, A. (2008). A heuristic for the bilevel origin-destination matrix
    estimation problem. Transportation Research Part B, 42(4), 339-354.

    Examples
    --------
    >>> links = {"from_node": 1, "to_node": 2, "free_flow_time": [10, 20], "capacity": 1000}
    >>> net = te.Network(pd.DataFrame(links | {"alpha": 1, "beta": 1}))
    >>> demand = pd.DataFrame({"origin": [1], "destination": [2], "trips": [1000]})
    >>> counts = pd.DataFrame({"link": [0, 1], "count": [1200, 100]})
    >>> estimate = te.analysis.estimate_demand(net, demand, counts)
    >>> estimate.demand["trips"].round().tolist()
    [1300.0]
    """
    from scipy.sparse.linalg import LinearOperator

    check_number("weight", weight, strict=True)
    check_choice("by", by, ("pair", "zone"))
    with Equilibria(net, prior, utility, options) as equilibria:
        sites, factors = Sites(net, counts), _Factors(net, equilibria.classes, by)
        held = held_out_flags(hold_out, len(sites.counted))
        size = int((~held).sum())
        note = f"The demand was adjusted by {by} to {size:,} counts, with a weight of {weight:g}."

        def model(x: Floats) -> tuple[list[UserClass], dict[str, float]]:
            classes = [with_note(group, note) for group in factors.applied(x)]
            return classes, {"trips": sum(group.demand["trips"].sum() for group in classes)}

        def jacobian(at: Linearised) -> LinearOperator:
            logs = factors.of(at.result.pairs)

            def forward(x: Floats) -> Floats:
                added = at.flow * (logs @ x.ravel())[at.pair]
                return np.append(fitting.response(at, flow=added), fitting.pull * x)

            def backward(y: Floats) -> Floats:
                per_log = at.by_pair(at.flow * fitting.per_flow(at, y.ravel()[:size]))
                return per_log @ logs + fitting.pull * y.ravel()[size:]

            shape = size + factors.count, factors.count
            return LinearOperator(shape, forward, backward, dtype=float)

        fitting = Fitting(equilibria, sites, held, model, max_trials)
        inner = {"atol": 1e-4, "btol": 1e-4, "regularize": False}
        logs = np.zeros(factors.count)
        for stage, tolerance in _STAGES:
            fitting.pull, left = np.sqrt(stage * weight), max_trials - len(fitting.trials)
            found = fitting.descend(logs, jacobian, tr_options=inner, ftol=tolerance, max_nfev=left)
            # SciPy's first step is no longer than its start, unless that is zero.
            logs = found.x * (np.linalg.norm(found.x) > _UNMOVED)
            if len(fitting.trials) >= max_trials:
                found.success &= stage == 1
                break
    outcome = fitting.outcome(found)
    given: Any = UserClass(SOLE_CLASS, prior) if isinstance(prior, pd.DataFrame) else prior
    given = [given] if isinstance(given, UserClass) else given
    # The user's own classes and columns, without what `options` added to them for these runs.
    classes = [
        with_note(replace(group, demand=group.demand.assign(**fitted.demand[_CHANGED])), note)
        for group, fitted in zip(given, found.result.classes, strict=True)
    ]
    return DemandEstimate(
        *outcome, classes[0].demand if isinstance(prior, pd.DataFrame) else classes
    )


class _Factors:
    """The unknown logarithms: of the whole table, of each origin and destination, of each pair."""

    def __init__(self, net: Network, classes: Sequence[UserClass], by: str) -> None:
        self._net, self._classes = net, classes
        self._levels = 3 if by == "zone" else 4
        self._loaded = [group.demand["trips"].to_numpy() > 0 for group in classes]
        tables = [c.demand[rows] for c, rows in zip(classes, self._loaded, strict=True)]
        keys = [self._keys(table) for table in tables]
        self._known = pd.Index(np.unique(np.concatenate(keys)))
        self._by_row = [self.of(table) for table in tables]
        self.count = len(self._known)
        if not self.count:
            raise InputError("The prior has no trips to adjust.")

    def of(self, table: pd.DataFrame) -> Any:
        """A sparse matrix that turns the unknowns into the logarithm of each row's factor."""
        from scipy.sparse import csr_array

        own = self._known.get_indexer(self._keys(table))
        starts = self._levels * np.arange(len(table) + 1)
        units = np.tile([1, 1, 1, _OWN**-0.5][: self._levels], len(table))
        return csr_array((units, own, starts), shape=(len(table), len(self._known)))

    def applied(self, logs: Floats) -> list[UserClass]:
        """The classes with their trips multiplied by the factors."""
        classes = []
        for group, rows, own in zip(self._classes, self._loaded, self._by_row, strict=True):
            factor, prior = np.ones(len(rows)), group.demand["trips"]
            factor[rows] = np.exp(own @ logs)
            table = group.demand.assign(trips=prior * factor, prior_trips=prior)
            classes.append(replace(group, demand=table))
        return classes

    def _keys(self, table: pd.DataFrame) -> Ints:
        origin, destination = demand_nodes(self._net, table)
        ids = [0 * origin, origin, destination, origin * len(self._net.nodes) + destination]
        return (4 * np.column_stack(ids) + np.arange(4))[:, : self._levels].ravel()
