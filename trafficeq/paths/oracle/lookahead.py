"""Looking ahead: whether a label can still beat the known path to any of its origin's targets.

An arc is worth at least its *score* in time: its weight plus its attributes at their lowest rates.
A backward search over the scores starts at each target from minus the time that its known path is
worth. It gives each vertex its time *to go*. A label whose own worth plus that is above zero can
meet no limit. Each origin has a lane of that search.

That is loose where the rate climbs far above its lowest. If the cost is weight + g(attribute), an
origin may instead take all the lanes, as *grades*: lane k is for labels that have k steps of the
attribute. Its time to go includes all of g, and an arc shifts the lanes by its amount. Between two
grades the time is interpolated, which for a concave g is a lower bound as it stands. For a convex
one, the most by which g can sag below a chord is taken off.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Floats, Ints, group
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.paths.dijkstra import Star
from trafficeq.paths.oracle.contraction import Contraction
from trafficeq.paths.oracle.hierarchy import (
    Hierarchy,
    Lanes,
    build_hierarchy,
    clear,
    lower,
    note_arc,
)
from trafficeq.paths.oracle.plan import COST_CEILING, Plan
from trafficeq.threads import Workers
from trafficeq.vectors import LANES, any_lane, row, set_row, where

_FINE = 8  # slopes that are compared in each step


class Grades(NamedTuple):
    """The arcs of the core, and g in units of time."""

    star: Star  # with the scores as weights
    amount: Floats  # by arc
    step: float  # of the attribute from one grade to the next, or 0 if there are no grades
    value: Floats  # of g at each grade, and as many steps further along a line that stays below it
    sag: float  # g is below a chord by at most this times the shares of the step on either side
    low: float  # its lowest rate

    @classmethod
    def of(cls, star: Star, amount: Floats, plan: Plan, low: float, most: float) -> "Grades":
        """Grades from no amount up to `most`, or none if g overflows there."""
        step = most / (LANES - 1)
        values, slopes, onward = plan.curve(np.linspace(0, most, (LANES - 1) * _FINE + 1))
        # The slope may rise all at one point. If it rises evenly, g sags only half as far.
        sudden = (slopes[_FINE + 1 :] - slopes[: -_FINE - 1]).max(initial=0.0)
        sag = step * min(sudden, (_FINE / 2 + 1) * np.diff(slopes).max(initial=0.0))
        value = np.append(values[::_FINE], values[-1] + onward * step * np.arange(1, LANES + 1))
        grades = cls(star, amount, step, value, float(sag), low)
        return grades if np.isfinite(value.sum() + sag) else NO_GRADES

    def backwards(self) -> "Grades":
        """The same with the arcs turned round."""
        star, arcs = _reversed(self.star)
        return self._replace(star=star, amount=self.amount[arcs])


NO_GRADES = Grades(
    Star(np.zeros(1, np.int32), np.zeros(0, np.uint32), np.zeros(0)),
    np.zeros(0),
    0.0,
    np.zeros(0),
    0.0,
    0.0,
)


def backward_hierarchy(star: Star, searches: int, workers: Workers) -> Hierarchy:
    """For searches with a lane each."""
    graph = Contraction(_reversed(star)[0], np.zeros((len(star.head), 0)))
    return build_hierarchy(graph, searches, workers)


def _reversed(star: Star) -> tuple[Star, Ints]:
    """The arcs turned round, and the number that each had."""
    first, arcs = group(star.head, len(star.first) - 1)
    return Star(first, star.tails()[arcs], star.weight[arcs]), arcs


@kernel
def search_grades(
    grades: Grades, targets: Ints, limits: Floats, lanes: Lanes, line: Floats
) -> None:
    """Find the times to go for one origin, as by Bellman and Ford. `line` is room for two rows."""
    star, value, vertices = grades.star, grades.value, len(lanes.lowered)
    clear(lanes)
    for query, target in enumerate(targets):
        better = lower(lanes, target, row(value, 0) + -min(limits[query], COST_CEILING))
        note_arc(lanes, target, better, NONE)
    busy, forwards = True, True
    while busy:
        busy = False
        for turn in range(vertices):
            tail = unsigned(turn if forwards else vertices - 1 - turn)
            if not lanes.lowered[tail]:
                continue
            here, lanes.lowered[tail], busy = row(lanes.distance, tail), False, True
            for position in range(star.first[tail], star.first[tail + 1]):
                arc = unsigned(position)
                head, score, amount = star.head[arc], star.weight[arc], grades.amount[arc]
                if any_lane(here + score < row(lanes.distance, head)):
                    before = _shifted(grades, here, amount, line) if amount else here
                    note_arc(lanes, head, lower(lanes, head, before + score), arc)
        forwards = not forwards


@inline
def _shifted(grades: Grades, to_go: Floats, amount: float, line: Floats) -> Floats:
    """The times to go before an amount is added, less its worth at the lowest rate."""
    set_row(line, 0, to_go)
    set_row(line, LANES, row(grades.value, LANES) + (line[LANES - 1] - grades.value[LANES - 1]))
    grade, share, rest = _place(grades, amount)
    mean = row(line, grade) * (1 - share) + row(line, grade + 1) * share
    shifted = mean + (rest - grades.low * amount)
    return where(shifted < to_go, to_go, shifted)  # or else a loop could go on lowering its times


@inline
def _place(grades: Grades, amount: float) -> tuple[int, float, float]:
    """The grade below an amount, the share of the next, and the time to add to their mean."""
    steps = amount * (1 / grades.step)
    grade = unsigned(min(steps, LANES - 2))
    share = min(steps - grade, 1.0)
    beyond = (steps - grade - share) * (grades.value[LANES] - grades.value[LANES - 1])
    return grade, share, beyond - grades.sag * share * (1 - share)


class Outlook(NamedTuple):
    """Where a label stands among the lanes."""

    lane: int
    share: float  # of the next lane
    spent: float  # the time that is not part of the time to go


@inline
def outlook_of(grades: Grades, lane: int, weight: float, amount: float, worth: float) -> Outlook:
    """That of a label, whose origin has this lane unless there are grades."""
    if not grades.step:
        return Outlook(unsigned(lane), 0.0, worth)
    grade, share, rest = _place(grades, amount)
    return Outlook(grade, share, weight + rest)


@inline
def is_hopeless(grades: Grades, to_go: Floats, outlook: Outlook, score: float, vertex: int) -> bool:
    """Whether a label can meet no limit, if it spends so much more to come to this vertex."""
    time = to_go[vertex, outlook.lane]
    if grades.step:
        # An infinite time with no share would make the mean NaN.
        above = min(to_go[vertex, unsigned(outlook.lane + 1)], COST_CEILING)
        time = min(time, COST_CEILING) * (1 - outlook.share) + above * outlook.share
    return outlook.spent + score + time > 0
