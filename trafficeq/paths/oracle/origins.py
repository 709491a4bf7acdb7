"""A search from each origin, spread over threads whose work space grows when a kernel asks."""

import threading
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from trafficeq.arrays import NONE, Flags, Floats, Ints, blank, give_back_memory
from trafficeq.errors import LabelBudgetError
from trafficeq.jit import inline, kernel
from trafficeq.network.graph import Graph
from trafficeq.paths.covers.buckets import extend_and_merge
from trafficeq.paths.labels import MAX_LABELS
from trafficeq.paths.oracle.answers import Queries, Worth, answer
from trafficeq.paths.oracle.hierarchy import Lanes, clear, search_from, search_lanes, start_at
from trafficeq.paths.oracle.lookahead import search_grades
from trafficeq.paths.oracle.loops import without_loops
from trafficeq.paths.oracle.parametric import WaysIn, parametric_search
from trafficeq.paths.oracle.search import Labels, Task, label_search
from trafficeq.paths.oracle.skeleton import Replay
from trafficeq.paths.oracle.unpacking import OUT_OF_ROOM, Nodes, Routes, Unpacker
from trafficeq.paths.pathset import Grove, PathSet
from trafficeq.threads import Workers
from trafficeq.vectors import LANES

_BLOCK_NODES = 1 << 22  # the most room for new paths that is taken at a time
_GRAIN = 200_000  # arcs times origins, that are worth handing to a thread
PAUSED, NEEDS_LABELS, NEEDS_NODES = range(3)

Value = TypeVar("Value")
Progress = tuple[int, int]  # why it stopped, and the first origin not done
Search = Callable[..., Progress]


class Found(NamedTuple):
    """A lower bound by query, and the new paths."""

    lower_bound: Floats  # no path costs less; infinite if there is none
    paths: PathSet
    query: Ints  # by new path
    penalty: Floats  # time lost in turns


class WorkSpace(NamedTuple):
    """One thread's work space."""

    labels: Labels
    lanes: Lanes
    line: Floats  # for the grades
    unpacker: Unpacker
    done: Ints  # by origin: how many labels it took, once it is answered


class Asked(NamedTuple):
    """The queries of one call, in order of origin. Vertices are the graph's."""

    source: Ints  # by origin
    first: Ints  # by origin: its first query
    sink: Ints
    utility: Ints
    values: Floats  # these two are as in `Queries`
    repeated: bool = False


class OriginSearches:
    """Runs one of the searches below for each of so many origins."""

    def __init__(self, graph: Graph, origins: int, attributes: int) -> None:
        self._graph, self._capacity, self._has_penalties = graph, 0, bool(graph.penalty.any())
        #: By origin, how many labels its search took, or 0 until that is done.
        self.done = np.zeros(origins, np.int64)
        #: By origin, the most of each attribute on the best routes that were last found.
        self.most = np.zeros((origins, attributes))

    def __call__(
        self,
        search: Search,
        task: Task,
        asked: Asked,
        known: Floats,
        limit: Floats,
        worth: Worth,
        workers: Workers,
    ) -> Found:
        """Answer all the queries. If the workers are stopped, those left get a bound of zero."""
        number = np.full(len(self._graph.first), NONE, np.int32)
        number[task.vertex] = np.arange(len(task.vertex))
        count = len(known)
        queries = Queries(
            sources=number[asked.source],
            first=asked.first,
            target=np.empty(count, np.int32),
            utility=asked.utility,
            values=asked.values,
            repeated=asked.repeated,
            known=known,
            worth=worth,
            limit=limit,
            most=self.most,
            lower_bound=np.zeros(count),
            size=np.zeros(len(asked.source), np.int64),
            leaf=np.zeros(count, np.int32),
            saving=np.empty(count),
        )

        used, kept = np.zeros(len(task.replay.piece), bool), threading.local()

        def run_block(origin: int, end: int) -> list[tuple[Grove, Ints]]:
            own = slice(asked.first[origin], asked.first[end])
            queries.target[own] = number[asked.sink[own]]
            return self._run_block(search, task, asked, queries, origin, end, used, kept)

        self.done[:] = 0
        give_back_memory(len(self._graph.head))
        blocks = _spread(run_block, task, len(asked.source), workers)
        parts = [part for block in blocks for part in block]
        new = np.concatenate([asked.first[:0], *(query for _, query in parts)])
        paths, penalty = self._paths([grove for grove, _ in parts], task.replay, used, workers)
        return Found(queries.lower_bound, paths, new, penalty)

    def _paths(
        self, groves: list[Grove], replay: Replay, used: Flags, workers: Workers
    ) -> tuple[PathSet, Floats]:
        """The paths that the searches have written, and the time that each loses in turns."""
        if not groves:
            return PathSet.concatenate([]), np.zeros(0)
        graph, paths = self._graph, PathSet.from_groves(groves, *replay.strands(used), workers)
        paths = without_loops(paths, graph.head, workers)
        if self._has_penalties:
            return paths.renamed(graph.link), paths.sum_along(graph.penalty, workers)
        return paths.renamed(graph.link), blank((len(paths),), float)

    def _run_block(
        self,
        search: Search,
        task: Task,
        asked: Asked,
        queries: Queries,
        origin: int,
        end: int,
        used: Flags,
        kept: threading.local,
    ) -> list[tuple[Grove, Ints]]:
        """The new paths of some origins, with their queries. A thread's work space is `kept`."""
        room, found = min(_BLOCK_NODES, 32 * len(asked.sink) + 1), []
        if not hasattr(kept, "both"):
            kept.both = self._work_space(task, used), Nodes.empty(room)
        space, nodes = kept.both
        while origin < end and not task.stop[0]:
            start, (status, origin) = origin, search(task, queries, origin, end, space, nodes)
            if len(trees := start + np.flatnonzero(queries.size[start:origin])):
                begin, size = asked.first[start], queries.size[trees]
                new = begin + np.flatnonzero(queries.leaf[begin : asked.first[origin]])
                first = np.append(np.searchsorted(new, asked.first[trees]), len(new))
                rest = first, nodes.parent, nodes.strand, queries.leaf[new]
                found.append((Grove(asked.source[trees], size, *rest), new))
                nodes = Nodes(*(column[size.sum() :] for column in nodes))
            if status == NEEDS_NODES:
                room *= 4 if len(nodes.strand) == room else 1
                nodes = Nodes.empty(room)
            if status == NEEDS_LABELS:
                if len(space.labels.arc) >= MAX_LABELS:
                    raise LabelBudgetError(
                        "The utility leaves too many routes undecided for a search to hold. "
                        f"Give a larger eps than {task.eps:g}, such as {max(0.05, 4 * task.eps):g}."
                    )
                self._capacity = min(4 * len(space.labels.arc), MAX_LABELS)
                space = self._work_space(task, used)
        kept.both = space, nodes
        return found

    def _work_space(self, task: Task, used: Flags) -> WorkSpace:
        vertices = len(task.vertex)
        capacity = max(self._capacity, 2 * (len(task.star.head) + vertices + 1))  # each arc twice
        return WorkSpace(
            Labels.empty(vertices, task.fixed.shape[1], capacity),
            Lanes.empty(vertices),
            np.empty(2 * LANES),
            Unpacker.empty(used, capacity),
            self.done,
        )


def _spread(
    run: Callable[[int, int], Value], task: Task, origins: int, workers: Workers
) -> list[Value]:
    """Call `run` on blocks of origins. A label search may be long however small the core is."""
    enough, sets = _GRAIN // (1 + len(task.piece)), -(-origins // LANES)
    by_labels = len(task.rules.low) > 0
    return workers.split(  # whole sets of lanes
        lambda start, stop: run(start * LANES, min(stop * LANES, origins)),
        sets,
        grain=min(sets, 1 + enough // 8 // LANES) if by_labels else 1 + enough // LANES,
        long=by_labels or origins > 100 * enough,
    )


@kernel
def by_bounds(
    task: Task, queries: Queries, start: int, end: int, space: WorkSpace, nodes: Nodes
) -> Progress:
    """With the search that knows the utility. A linear one needs only the hierarchy."""
    labels, lanes, linear, used = space.labels, space.lanes, len(task.rules.low) == 0, 0
    for origin in range(start, end):
        lane = (origin - start) % LANES
        first = queries.first[origin]
        last = queries.first[origin + 1]
        if task.stop[0]:
            return PAUSED, origin
        if lane == 0 and (linear or len(task.hierarchy.head)):
            _search_hierarchy(task, queries, origin, min(origin + LANES, end), lanes)
        targets, made = queries.target[first:last], 1
        if not linear:
            if task.grades.step:
                search_grades(
                    task.grades,
                    targets,
                    queries.limit[first:last],
                    _without_arcs(lanes),
                    space.line,
                )
            source = queries.sources[origin]
            made, unsettled = label_search(task, source, targets, lanes.distance, lane, labels)
            if made == NONE and not task.stop[0]:
                return NEEDS_LABELS, origin
            if made == NONE:
                if len(targets) == 1 and task.rules.ordered:  # it has not yet arrived
                    queries.lower_bound[first] = unsettled
                return PAUSED, origin
        routes = Routes(labels, lanes, lane)
        room = Nodes(nodes.parent[used:], nodes.strand[used:])
        written = answer(task, routes, queries, origin, space.unpacker, room)
        if written == OUT_OF_ROOM:
            return NEEDS_NODES, origin
        used, space.done[origin] = used + written, made
    return PAUSED, end


@inline
def _search_hierarchy(task: Task, queries: Queries, start: int, end: int, lanes: Lanes) -> None:
    """Give each origin a lane: from itself if the utility is linear, else back from its targets."""
    if not len(task.rules.low):
        search_from(task.hierarchy, queries.sources[start:end], lanes)
        return
    clear(lanes)
    for lane, origin in enumerate(range(start, end)):
        for query in range(queries.first[origin], queries.first[origin + 1]):
            start_at(lanes, queries.target[query], lane, -queries.limit[query])
    search_lanes(task.hierarchy, _without_arcs(lanes))


@inline
def _without_arcs(lanes: Lanes) -> Lanes:
    return Lanes(lanes.distance, lanes.arc[:0], lanes.lowered)


@kernel
def by_rates(
    ways: WaysIn, task: Task, queries: Queries, start: int, end: int, space: WorkSpace, nodes: Nodes
) -> Progress:
    """With the parametric search."""
    routes, used = Routes(space.labels, space.lanes, 0), 0
    for origin in range(start, end):
        if task.stop[0]:
            return PAUSED, origin
        made = parametric_search(task, ways, queries.sources[origin], space.labels)
        if made == NONE:
            return PAUSED if task.stop[0] else NEEDS_LABELS, origin
        room = Nodes(nodes.parent[used:], nodes.strand[used:])
        written = answer(task, routes, queries, origin, space.unpacker, room)
        if written == OUT_OF_ROOM:
            return NEEDS_NODES, origin
        used, space.done[origin] = used + written, made
    return PAUSED, end


def by_buckets(
    task: Task, queries: Queries, start: int, end: int, space: WorkSpace, nodes: Nodes
) -> Progress:
    """With the paper's cover, which knows nothing of the utility. A call does one origin."""
    (first, head, weight), fixed = task.star, task.fixed
    costs, eps = np.column_stack([fixed, weight]), np.full(fixed.shape[1], task.eps)
    cover = extend_and_merge(first, head.view(np.int32), costs, int(queries.sources[start]), eps)
    routes = Routes(Labels.of(cover, len(first) - 1), space.lanes, 0)
    written = answer(task, routes, queries, start, space.unpacker.fitting(len(cover.parent)), nodes)
    space.done[start] = len(cover.parent)
    return (NEEDS_NODES, start) if written == OUT_OF_ROOM else (PAUSED, start + 1)
