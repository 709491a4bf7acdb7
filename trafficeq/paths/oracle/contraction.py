"""Shrink a graph, at its present link times, to the core on which the searches run.

In each round some vertices go, no two of them neighbours. When `v` goes, each way in `u -> v` and
each way out `v -> w` become a shortcut `u -> w`, which carries the sums of their weights and
attributes. An arc is then dropped if a parallel arc, or two arcs in a row, make it needless by the
rules of the plan. So a shortcut keeps only the few options that the utility leaves undecided, and
the graph stays sparse, whatever its links carry.

Dead ends and chains go first. Zones stay, and the rounds end when one would cost more than it
saves the searches.

A *piece* is an arc that it began with, or a shortcut, whose number then follows those of the arcs.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Flags, Floats, Ints
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.paths.dijkstra import Star
from trafficeq.paths.oracle.plan import COST_CEILING, Parts, Rules, lead
from trafficeq.threads import ONE_THREAD, Workers
from trafficeq.utility.native import evaluate

_MOST_SHORTCUTS = 900  # no vertex goes that has more ways in times ways out
_VERTEX_COST = 12  # in a search, a vertex takes about as long as this many arcs
_ROUND_COST = 60  # nanoseconds for each arc, and two more for each arc that follows it
_WAYS = 1 << 10  # out of a vertex, among which witnesses are looked for
_NO_WITNESS = np.iinfo(np.int64).max
_GRAIN = 4_000  # arcs that are worth handing to a thread
_LARGE = 150_000  # arcs for each further block that a thread takes, to even out the work


class _Level(NamedTuple):
    """A graph between two rounds. Vertex `v` has the arcs from `first[v]` to `stop[v] - 1`."""

    first: Ints
    stop: Ints
    head: Ints
    arcs: Parts
    halves: Ints  # by arc: its piece and NONE, or the two pieces of a new shortcut


class _Block(NamedTuple):
    """Some consecutive vertices, with how many of their arcs are needed, and how many are new."""

    start: int
    stop: int
    arcs: int
    shortcuts: int


class Contraction:
    """A graph that is being contracted.

    Attributes
    ----------
    vertex
        For each vertex that is left, its number in the graph.
    """

    def __init__(self, star: Star, fixed: Floats) -> None:
        halves = np.full((len(star.head), 2), NONE, np.int32)
        halves[:, 0] = np.arange(len(halves))
        arcs = Parts(star.weight, fixed, np.empty(0))
        self._level = _Level(star.first[:-1], star.first[1:], star.head, arcs, halves)
        self._shortcuts: tuple[Ints, ...] = (halves[:0],)
        self._pieces = len(halves)
        self.vertex = np.arange(len(star.first) - 1)

    def star(self) -> Star:
        """The arcs that are left, with their weights."""
        level = self._level
        return Star(np.append(level.first, level.stop[-1:]), level.head, level.arcs.weight)

    def fixed(self) -> Floats:
        """Their attributes."""
        return self._level.arcs.amount

    def pieces(self) -> Ints:
        """Their pieces."""
        return self._level.halves[:, 0].copy()

    def halves(self) -> Ints:
        """By shortcut, the two pieces that it is made of."""
        return np.concatenate(self._shortcuts)

    def keep(self, needed: Flags) -> None:
        """Drop the arcs that are not flagged."""
        self._level.halves[:, 1] = NONE  # no shortcut is new
        whole = _Block(0, len(self.vertex), int(needed.sum()), 0)
        self._level = _packed(self._level, needed, [whole], self._pieces, ONE_THREAD)[0]

    def contract(self, kept: Flags, rules: Rules, workers: Workers) -> Flags:
        """Make one round, in which the `kept` vertices stay, and flag all that did."""
        staying = np.empty(len(kept), bool)
        _choose(self._level, kept, np.zeros((3, len(kept)), np.int64), staying)
        self._level, made = _eliminate(self._level, staying, rules, self._pieces, workers)
        self.vertex, self._pieces = self.vertex[staying], self._pieces + len(made)
        self._shortcuts += (made,)
        return staying

    def shrink(self, ends: Flags, rules: Rules, effort: float, workers: Workers) -> None:
        """Make rounds for as long as they pay, if searches will take this long for each arc."""
        size = len(self._level.head) + _VERTEX_COST * len(self.vertex)
        while True:
            self.contract(ends[self.vertex], rules, workers)
            before, size = size, len(self._level.head) + _VERTEX_COST * len(self.vertex)
            if not self.pays((before - size) * effort):
                return

    def pays(self, saving: float) -> bool:
        """Whether a round would take less time than it saves, in nanoseconds or so."""
        arcs = len(self._level.head)
        return saving > arcs * (_ROUND_COST + 2 * arcs / len(self.vertex)) + 200_000


def _eliminate(
    level: _Level, staying: Flags, rules: Rules, pieces: int, workers: Workers
) -> tuple[_Level, Ints]:
    """The next level, and the halves of its new shortcuts."""
    old, number = np.flatnonzero(staying), np.cumsum(staying, dtype=np.int32) - 1
    first = np.empty(len(old), np.int32)
    room = _count_room(level, staying, old, first)
    keys = room if rules.greedy or rules.curvature else 0
    arcs = Parts(np.empty(room), np.empty((room, len(rules.low))), np.empty(keys))
    head, halves = np.empty(room, np.uint32), np.empty((room, 2), np.int32)
    new = _Level(first, np.empty_like(first), head, arcs, halves)
    parallel = np.empty(room, np.int32)
    score = np.empty((2, room))
    needed = np.empty(room, bool)

    def bypass(start: int, stop: int) -> None:
        to = np.full(len(old), NONE, np.int32)
        _bypass(level, staying, number, old, start, stop, rules, new, to, parallel, score)

    def prune(start: int, stop: int) -> _Block:
        both = Parts(*(np.zeros_like(column[:1]) for column in arcs))
        best = np.empty(len(old), np.int64), np.zeros(len(old))
        return _Block(start, stop, *_prune(new, score, start, stop, rules, best, both, needed))

    blocks = min(1 + room // _LARGE, 4)
    workers.split(bypass, len(old), grain=_GRAIN, work=room, blocks=blocks)
    pruned = workers.split(prune, len(old), grain=_GRAIN, work=room, blocks=blocks)
    return _packed(new, needed, pruned, pieces, workers)


def _packed(
    level: _Level, needed: Flags, blocks: list[_Block], pieces: int, workers: Workers
) -> tuple[_Level, Ints]:
    """The level with only the needed arcs, and the halves of its new shortcuts."""
    *before, (size, count) = np.cumsum([(0, 0), *(block[2:] for block in blocks)], axis=0).tolist()
    first, made = np.zeros(len(level.first) + 1, np.int32), np.empty((count, 2), np.int32)
    arcs = Parts(np.empty(size), np.empty((size, level.arcs.amount.shape[1])), np.empty(0))
    head, halves = np.empty(size, np.uint32), np.empty((size, 2), np.int32)
    new = _Level(first[:-1], first[1:], head, arcs, halves)

    def pack(k: int) -> None:
        _pack(level, needed, blocks[k].start, blocks[k].stop, tuple(before[k]), pieces, new, made)

    workers.for_rows(size).map(pack, range(len(blocks)))
    return new, made


@kernel
def _choose(level: _Level, fixed: Flags, work: Ints, staying: Flags) -> None:
    """Let those vertices go that make few shortcuts, and have no neighbour that goes."""
    ways_in, score, near = work[0], work[1], work[2]
    for head in level.head:
        ways_in[head] += 1
    free, total = 0, 0
    for vertex in range(len(staying)):
        score[vertex] = ways_in[vertex] * (level.stop[vertex] - level.first[vertex])
        staying[vertex] = True
        if not fixed[vertex]:
            free, total = free + 1, total + min(score[vertex], _MOST_SHORTCUTS)
    most = min(_MOST_SHORTCUTS, max(9, 5 * total // max(4 * free, 1)))
    for limit in (most // 6, most // 2, most):  # the cheapest have the first choice
        for vertex in range(len(staying)):
            if score[vertex] <= limit and staying[vertex] and not (fixed[vertex] or near[vertex]):
                heads = level.head[level.first[vertex] : level.stop[vertex]]
                for head in heads:
                    near[vertex] |= not staying[head]
                if not near[vertex]:
                    staying[vertex] = False
                    for head in heads:
                        near[head] = 1


@kernel
def _count_room(level: _Level, staying: Flags, old: Ints, first: Ints) -> int:
    """Say where the arcs of each staying vertex may start, and return the room for all."""
    room = 0
    for tail, vertex in enumerate(old):
        first[tail] = room
        for head in level.head[level.first[vertex] : level.stop[vertex]]:
            room += 1 if staying[head] else level.stop[head] - level.first[head]
    return room


@kernel
def _bypass(
    level: _Level,
    staying: Flags,
    number: Ints,
    old: Ints,
    start: int,
    stop: int,
    rules: Rules,
    new: _Level,
    to: Ints,
    parallel: Ints,
    score: Floats,
) -> None:
    """Give these vertices their arcs in the new level.

    An arc's `score` is its least worth, and its most. `to` has the latest arc to each head, and
    `parallel` the one before each arc.
    """
    for tail in range(start, stop):
        vertex, used = old[tail], new.first[tail]
        for arc in range(level.first[vertex], level.stop[vertex]):
            middle = level.head[unsigned(arc)]
            ways = (NONE, 0) if staying[middle] else (level.first[middle], level.stop[middle])
            for onward in range(*ways):
                head = middle if onward == NONE else level.head[unsigned(onward)]
                if head == vertex or not staying[head]:  # a loop
                    continue
                free, head = unsigned(used), unsigned(number[head])
                _join(rules, level.arcs, arc, onward, new.arcs, free)
                place = _offer(rules, new, new.first[tail], head, free, to, parallel)
                if place == NONE:
                    continue
                row, used = unsigned(place), used + (place == free)
                if row != free:
                    _join(rules, level.arcs, arc, onward, new.arcs, row)
                new.head[row], new.halves[row, 0] = head, level.halves[unsigned(arc), 0]
                new.halves[row, 1] = NONE if onward == NONE else level.halves[onward, 0]
                least = most = new.arcs.weight[row]
                for j in range(len(rules.low)):
                    least += rules.low[j] * new.arcs.amount[row, j]
                    most += min(rules.high[j], COST_CEILING) * new.arcs.amount[row, j]
                score[0, row], score[1, row] = least, most
        new.stop[tail] = used


@inline
def _join(rules: Rules, arcs: Parts, arc: int, onward: int, sums: Parts, row: int) -> None:
    """Write into a row of `sums` an arc followed by another, or by NONE."""
    first, second, more = unsigned(arc), unsigned(onward), onward != NONE
    sums.weight[row] = arcs.weight[first] + (arcs.weight[second] if more else 0.0)
    for j in range(len(rules.low)):
        amount = arcs.amount[first, j] + (arcs.amount[second, j] if more else 0.0)
        sums.amount[row, j] = min(amount, rules.cap[j])
    if len(sums.key):
        sums.key[row] = evaluate(rules.order, sums.weight[row], sums.amount, row)


@inline
def _offer(
    rules: Rules, level: _Level, first: int, head: int, row: int, to: Ints, parallel: Ints
) -> int:
    """List the arc in `row`, and say where it belongs: NONE if a parallel one makes it needless.

    Those that it beats die, and it takes the row of one of them, so that pruning has less to scan.
    """
    other = to[head]
    while other >= first:
        if lead(rules, level.arcs, unsigned(other), level.arcs, row) >= 0:
            return NONE
        other = parallel[other]
    other, last, place = to[head], row, row
    while other >= first:
        if lead(rules, level.arcs, row, level.arcs, unsigned(other)) >= 0:
            level.halves[other, 0], place = NONE, unsigned(other)
        else:
            parallel[last], last = other, unsigned(other)
        other = parallel[other]
    parallel[last] = NONE
    to[head], parallel[place] = place, parallel[row]
    return place


@kernel
def _prune(
    level: _Level,
    score: Floats,
    start: int,
    stop: int,
    rules: Rules,
    best: tuple[Ints, Floats],
    both: Parts,
    needed: Flags,
) -> tuple[int, int]:
    """Unflag the dead arcs of these vertices, and each that two arcs in a row strictly beat.

    Returns how many are left, and how many of those are new shortcuts.
    """
    kept = shortcuts = 0
    for tail in range(start, stop):
        plain = True
        for arc in range(level.first[tail], level.stop[tail]):
            plain &= score[0, arc] == score[1, arc]
            needed[arc] = level.halves[arc, 0] != NONE
        if plain:
            _prune_by_score(level, score[1], tail, best[1], needed)
        else:
            _prune_by_rules(level, score[0], tail, rules, best[0], both, needed)
        for arc in range(level.first[tail], level.stop[tail]):
            kept += needed[arc]
            shortcuts += needed[arc] & (level.halves[arc, 1] != NONE)
    return kept, shortcuts


@inline
def _prune_by_score(level: _Level, most: Floats, tail: int, best: Floats, needed: Flags) -> None:
    """For a vertex whose arcs' worth is certain, as it is if they have no attributes."""
    first, heads = level.first[tail], level.head[level.first[tail] : level.stop[tail]]
    for head in heads:
        best[head] = np.inf
    for i, middle in enumerate(heads):
        so_far = most[first + i]
        for onward in range(level.first[middle], level.stop[middle]):
            head, both = level.head[unsigned(onward)], so_far + most[unsigned(onward)]
            best[head] = both if both < best[head] else best[head]
    for i, head in enumerate(heads):
        needed[first + i] &= not best[head] < most[first + i]


@inline
def _prune_by_rules(
    level: _Level, least: Floats, tail: int, rules: Rules, best: Ints, both: Parts, needed: Flags
) -> None:
    """For any vertex. Only the two arcs of least score are tried against an arc.

    So that finding them takes no branch, a `best` holds the leading bits of that score, and then
    the position of each arc at its vertex.
    """
    first, heads = level.first[tail], level.head[level.first[tail] : level.stop[tail]]
    for head in heads:
        best[head] = _NO_WITNESS
    for i, middle in enumerate(heads[:_WAYS]):
        begin, so_far = level.first[middle], least[first + i]
        for k in range(min(level.stop[middle] - begin, _WAYS)):
            onward = unsigned(begin + k)
            bits = np.float64(so_far + least[onward]).view(np.int64) & -(_WAYS * _WAYS)
            best[level.head[onward]] = min(best[level.head[onward]], bits | i * _WAYS | k)
    for i, head in enumerate(heads):
        arc, witness = unsigned(first + i), best[head]
        if witness <= np.float64(least[arc]).view(np.int64):
            way = witness // _WAYS % _WAYS
            onward = level.first[heads[way]] + witness % _WAYS
            _join(rules, level.arcs, first + way, onward, both, unsigned(0))
            needed[arc] &= not lead(rules, both, unsigned(0), level.arcs, arc) > 0


@kernel
def _pack(
    level: _Level,
    needed: Flags,
    start: int,
    stop: int,
    before: tuple[int, int],
    pieces: int,
    new: _Level,
    made: Ints,
) -> None:
    """Copy some vertices' needed arcs, and number their shortcuts, after so many of each."""
    kept, count = before
    for vertex in range(start, stop):
        for position in range(level.first[vertex], level.stop[vertex]):
            arc, to = unsigned(position), unsigned(kept)
            if needed[arc]:
                piece = level.halves[arc, 0]
                if level.halves[arc, 1] != NONE:
                    made[unsigned(count), 0], made[unsigned(count), 1] = piece, level.halves[arc, 1]
                    piece, count = pieces + count, count + 1
                new.head[to], new.halves[to, 0] = level.head[arc], piece
                new.arcs.weight[to] = level.arcs.weight[arc]
                for j in range(new.arcs.amount.shape[1]):
                    new.arcs.amount[to, j] = level.arcs.amount[arc, j]
                kept += 1
        new.stop[vertex] = kept
