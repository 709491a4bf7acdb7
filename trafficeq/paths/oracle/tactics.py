"""What pays in an oracle's next call, judged by how its last ones went.

None of this can make a bound wrong. It only chooses among ways to find one.
"""

import numpy as np

from trafficeq.arrays import Floats
from trafficeq.paths.oracle.plan import TRIAL_SHARES
from trafficeq.paths.oracle.search import Task
from trafficeq.vectors import LANES

#: Nanoseconds, or so, to try an arc: for a label, in a lane, and for an estimate.
LABEL_COST, LANE_COST, ESTIMATE_COST = 3.0, 1.0, 2.0
#: Origins that are searched first, on a very large problem.
SAMPLE = 2 * LANES

_LOOSE = 0.005  # by how much known costs must overstate the least for trials to pay
_MANY_LABELS = 2  # at each vertex: if close known costs leave more, grades pay
_MANY_ARCS = 300_000  # in the core, times origins: with fewer, only labels pay
_VERY_MANY_ARCS = 50_000_000
_SHRINKAGE = 4  # arcs of the graph for each of its core, or so


class Tactics:
    """For an oracle with attributes, and so many origins.

    Attributes
    ----------
    needs_grades
        Whether labels have been many, and grades could have pruned them.
    """

    def __init__(self, origins: int) -> None:
        self._origins, self._known_is_loose, self._searched = origins, True, False
        self._labels = 1.0  # at each vertex, in the last search
        self._slack = 0.0  # the share of the total cost by which the last estimate fell short
        self.needs_grades = False

    def effort(self) -> float:
        """The time that a label search will take for each origin and arc, with all its aids."""
        lanes = 1 + len(TRIAL_SHARES) * self._known_is_loose + LANES / 2 * self.needs_grades
        return LANE_COST * lanes + LABEL_COST * self._labels

    def wants_estimate(self, arcs: int, eps: float) -> bool:
        """Whether an estimate is close enough, and worth having on a graph of so many arcs."""
        return self._slack < eps and self._is_large(arcs // _SHRINKAGE)

    def wants_trials(self, task: Task) -> bool:
        """Whether to look for lower costs than the known ones first."""
        return self._known_is_loose and self._is_large(len(task.piece))

    def wants_sample(self, task: Task) -> bool:
        """Whether a few origins should tell if grades pay, before all of them do without."""
        very_large = len(task.piece) * self._origins > _VERY_MANY_ARCS
        return very_large and task.rules.curvature != 0 and not self._searched

    def note_estimate(self, paid: float, least: float) -> None:
        """Learn from what all trips paid after an estimate, and what they would at its bounds."""
        self._slack = 1 - least / paid if paid > 0 else 0.0

    def note_labels(self, task: Task, labels: float) -> None:
        """Learn from a search that made so many labels for each origin."""
        self._labels, self._searched = labels / len(task.vertex), True
        many = self._is_large(len(task.piece)) and self._labels > _MANY_LABELS
        self.needs_grades |= many and task.rules.curvature != 0

    def note_costs(self, known: Floats, least: Floats) -> None:
        """Learn from how far the costs fell, over the queries that have a path."""
        if not np.isfinite(least.sum()):
            known, least = known[np.isfinite(least)], least[np.isfinite(least)]
        self._known_is_loose = bool(least.sum() < (1 - _LOOSE) * known.sum())

    def _is_large(self, arcs: int) -> bool:
        return arcs * self._origins > _MANY_ARCS
