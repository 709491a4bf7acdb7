"""The core of one graph at each call's link times, as a `Task` for the searches."""

import numpy as np

from trafficeq.arrays import Flags, Floats
from trafficeq.network.graph import Graph, arc_values
from trafficeq.paths.oracle.contraction import Contraction
from trafficeq.paths.oracle.hierarchy import Hierarchy, build_hierarchy
from trafficeq.paths.oracle.lookahead import NO_GRADES
from trafficeq.paths.oracle.plan import BY_WEIGHT, Rules
from trafficeq.paths.oracle.search import Task
from trafficeq.paths.oracle.skeleton import Replay, Skeleton
from trafficeq.threads import Workers

_NONE = np.zeros(0, np.uint32)
_NO_HIERARCHY = Hierarchy(_NONE, _NONE, np.zeros(0), np.zeros(0, np.int32), np.zeros(1, int))


class Cores:
    """Contracts a graph for searches from so many origins.

    Parameters
    ----------
    graph
        The arcs that may be used.
    constant, fixed
        By arc: what its weight has beside its link's time, and its attributes.
    ends
        By vertex: whether it must stay.
    """

    def __init__(
        self, graph: Graph, constant: Floats, fixed: Floats, ends: Flags, origins: int
    ) -> None:
        self._graph, self._constant, self._fixed = graph, constant, fixed
        self._ends, self._origins = ends, origins
        self._skeleton: Skeleton | None = None
        self._time = np.zeros(0)  # for which one of these has been prepared
        self._begun: tuple[Contraction, Replay] | None = None
        self._finished: Task | None = None

    def prepare(self, time: Floats, effort: float, workers: Workers) -> None:
        """Begin a core, for which no rules are yet known. One with no attributes needs none."""
        if self._skeleton is None:
            return
        self._time, self._begun, self._finished = time, self._replay(time, self._skeleton), None
        if not self._fixed.shape[1]:
            self._finished = self.task(time, BY_WEIGHT, effort, workers)

    def task(self, time: Floats, rules: Rules, effort: float, workers: Workers) -> Task:
        """The core for searches of this effort: exact ones, with nothing yet to look ahead by."""
        prepared = np.array_equal(time, self._time)
        begun, finished = (self._begun, self._finished) if prepared else (None, None)
        self._begun = self._finished = None
        if finished is not None:
            return finished._replace(rules=rules, stop=workers.stop)
        if self._skeleton is None:
            arcs = self._graph.first, self._graph.head.view(np.uint32), self._fixed
            self._skeleton = Skeleton(*arcs, rules.cap, self._ends, workers)
        core, replay = begun or self._replay(time, self._skeleton)
        core.shrink(self._ends, rules, self._origins * effort, workers)
        star, fixed, piece, vertex = core.star(), core.fixed(), core.pieces(), core.vertex
        hierarchy = _NO_HIERARCHY
        if not len(rules.low):
            hierarchy = build_hierarchy(core, self._origins, workers)
            piece = hierarchy.piece
        left = vertex, star, fixed, piece, core.halves(), replay
        return Task(*left, rules, 0.0, workers.stop, star.weight, hierarchy, NO_GRADES)

    def _replay(self, time: Floats, skeleton: Skeleton) -> tuple[Contraction, Replay]:
        return skeleton.at(arc_values(self._graph, time) + self._constant)
