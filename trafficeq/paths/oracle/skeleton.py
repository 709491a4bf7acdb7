"""The first rounds of contraction, made once and replayed at each call's link times.

These rounds do not know the weights, so they drop no arc for being dear. But parallel arcs with
the same attributes are *twins*, of which only the lightest can matter. One arc stands for them all,
and a replay chooses among them. That costs an addition for each shortcut and a comparison for each
twin. The rounds end when the arcs begin to multiply for want of weights.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Flags, Floats, Ints
from trafficeq.jit import kernel, unsigned
from trafficeq.paths.dijkstra import Star
from trafficeq.paths.oracle.contraction import Contraction
from trafficeq.paths.oracle.plan import BY_WEIGHT
from trafficeq.threads import Workers

_GROWTH = 1.1  # the most arcs that a round may leave, over the fewest that any did
_HEADWAY = 0.95  # the most of its vertices that a round may leave


class _Record(NamedTuple):
    """What the rounds did. Pieces are numbered as in `Contraction`."""

    halves: Ints  # by shortcut
    twins: Ints  # rows of a piece that stayed, and one that it stands for
    ends: Ints  # [round, 2]: how many there were of each after it


class Replay(NamedTuple):
    """Which arcs of the graph the skeleton's arcs stand for, at some weights."""

    piece: Ints  # by arc of the skeleton
    halves: Ints  # by shortcut
    lightest: Ints  # by piece: the lightest of its twins

    def strands(self, wanted: Flags) -> tuple[Ints, Ints]:
        """`first` and `arcs`: the wanted arc `s` stands for `arcs[first[s]:first[s + 1]]`."""
        first = np.zeros(len(wanted) + 1, np.int64)
        stack, room = np.empty(len(self.lightest), np.uint32), 16 * np.count_nonzero(wanted)
        while not _expand(self, wanted, stack, first, arcs := np.empty(room, np.uint32)):
            room *= 4
        return first, arcs[: first[-1]]


class Skeleton:
    """A graph, contracted for any weights. Attributes are not counted beyond their `cap`."""

    def __init__(
        self, first: Ints, head: Ints, fixed: Floats, cap: Floats, kept: Flags, workers: Workers
    ) -> None:
        unknown = np.full(len(head), np.nan)  # which beats nothing, and is not beaten
        rules = BY_WEIGHT._replace(low=np.zeros(len(cap)), high=np.zeros(len(cap)), cap=cap)
        graph = Contraction(Star(first, head, unknown), fixed)
        twins, ends, fewest = [np.zeros((0, 2), np.int32)], [(0, 0)], len(head)
        while True:
            smaller = copy(graph)
            smaller.contract(kept[graph.vertex], rules, workers)
            star, piece = smaller.star(), smaller.pieces()
            twin, earlier = np.empty((2, len(piece)), np.int32)
            latest = np.full(len(star.first), NONE, np.int32)
            _find_twins(star, smaller.fixed(), latest, earlier, twin)
            own = twin == NONE
            arcs = int(own.sum())
            if arcs > _GROWTH * fewest or len(smaller.vertex) >= _HEADWAY * len(graph.vertex):
                break
            graph, fewest = smaller, min(fewest, arcs)
            graph.keep(own)
            twins.append(np.column_stack([piece[twin[~own]], piece[~own]]))
            ends.append((len(graph.halves()), ends[-1][1] + len(twins[-1])))
        self._star, self._fixed, self._vertex = graph.star(), graph.fixed(), graph.vertex
        self._piece = graph.pieces()
        self._record = _Record(graph.halves(), np.concatenate(twins), np.array(ends))

    def at(self, weight: Floats) -> tuple[Contraction, Replay]:
        """The graph as those rounds leave it, given the weight of each of its arcs."""
        weights = np.empty(len(weight) + len(self._record.halves))
        weights[: len(weight)], lightest = weight, np.arange(len(weights), dtype=np.int32)
        _replay(self._record, weights, lightest)
        core = Contraction(self._star._replace(weight=weights[self._piece]), self._fixed)
        core.vertex = self._vertex
        return core, Replay(self._piece, self._record.halves, lightest)


@kernel
def _find_twins(star: Star, fixed: Floats, latest: Ints, earlier: Ints, twin: Ints) -> None:
    """Give each arc its first twin, or NONE if it is the first. Those are listed by head."""
    for tail in range(len(star.first) - 1):
        for arc in range(star.first[tail], star.first[tail + 1]):
            other, twin[arc] = latest[star.head[arc]], NONE
            while other >= star.first[tail] and twin[arc] == NONE:
                alike = True
                for j in range(fixed.shape[1]):
                    alike &= fixed[arc, j] == fixed[other, j]
                twin[arc], other = other if alike else NONE, earlier[other]
            if twin[arc] == NONE:
                earlier[arc], latest[star.head[arc]] = latest[star.head[arc]], arc


@kernel
def _replay(record: _Record, weight: Floats, lightest: Ints) -> None:
    """Weigh all pieces, and find the `lightest` twin of each."""
    arcs = len(weight) - len(record.halves)
    for turn in range(1, len(record.ends)):
        for position in range(record.ends[turn - 1, 0], record.ends[turn, 0]):
            shortcut = unsigned(position)
            a, b = unsigned(record.halves[shortcut, 0]), unsigned(record.halves[shortcut, 1])
            weight[unsigned(arcs + position)] = weight[a] + weight[b]
        for position in range(record.ends[turn - 1, 1], record.ends[turn, 1]):
            own, twin = unsigned(record.twins[position, 0]), unsigned(record.twins[position, 1])
            lightest[own] += (weight[twin] < weight[own]) * (lightest[twin] - lightest[own])
            weight[own] = min(weight[own], weight[twin])


@kernel
def _expand(replay: Replay, wanted: Flags, stack: Ints, first: Ints, arcs: Ints) -> bool:
    """Do `Replay.strands`, and say whether there was room."""
    count, used = len(replay.lightest) - len(replay.halves), 0
    for strand in range(len(wanted)):
        stack[0], depth = replay.piece[strand], int(wanted[strand])
        while depth:
            depth -= 1
            piece = replay.lightest[stack[unsigned(depth)]]
            while piece >= count:
                halves = replay.halves[unsigned(piece - count)]
                stack[unsigned(depth)], depth = halves[1], depth + 1
                piece = replay.lightest[unsigned(halves[0])]
            if used == len(arcs):
                return False
            arcs[unsigned(used)], used = piece, used + 1
        first[strand + 1] = used
    return True
