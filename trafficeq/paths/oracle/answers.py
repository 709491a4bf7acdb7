"""From what one search has found to each query's lower bound and, where it is new, its path."""

from typing import Any, NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Floats, Ints
from trafficeq.jit import inline, kernel, signed, unsigned
from trafficeq.paths.oracle.plan import COST_CEILING
from trafficeq.paths.oracle.search import Labels, Task
from trafficeq.paths.oracle.unpacking import (
    OUT_OF_ROOM,
    Nodes,
    Routes,
    Unpacker,
    last_node,
    unpack,
    want,
)
from trafficeq.utility.native import evaluate

_CHEAPER = 1 - 4e-15  # the same path, summed in another order, must not pass for a new one


class Worth(NamedTuple):
    """Which cheaper paths are worth having, by what they would save all their trips."""

    trips: Floats  # by query; if it is empty, all are
    least: float  # the saving that a path must bring
    share: float  # and of the mean saving of its origin's queries

    def of(self, some: Any) -> "Worth":
        """The same for some of the queries."""
        return self._replace(trips=self.trips[some])


class Queries(NamedTuple):
    """What is asked, grouped by origin, and room for the answers. Vertices are the core's."""

    sources: Ints  # by origin
    first: Ints  # by origin: its first query
    target: Ints
    utility: Ints
    values: Floats  # [query, room for the attributes and then its own values], if it has any
    repeated: bool  # whether one path will do for all the queries to a target that it answers
    known: Floats  # the cost of the best path that the caller has
    worth: Worth
    limit: Floats  # routes that are worth more time than this need not be looked for
    most: Floats  # [origin, attribute]: on the best routes that were last found
    lower_bound: Floats  # infinite if there is no path
    size: Ints  # by origin: the nodes in its tree of new paths, or 0
    leaf: Ints  # the last node of the new path; 0 if none beats the known one
    saving: Floats  # what that path would save the query's trips


@kernel
def answer(
    task: Task, routes: Routes, queries: Queries, origin: int, unpacker: Unpacker, nodes: Nodes
) -> int:
    """Answer an origin's queries. Its new paths go into `nodes`; returns how many they take."""
    first, last, worth = queries.first[origin], queries.first[origin + 1], queries.worth
    total = 0.0
    for j in range(len(task.rules.low)):
        queries.most[origin, j] = 0.0
    for query in range(first, last):  # for now, `leaf` is the best label
        if len(task.rules.low):
            best, cost = _bound(task, routes.labels, queries, query)
            for j in range(0 if best == NONE else len(task.rules.low)):
                queries.most[origin, j] = max(queries.most[origin, j], routes.labels.true[best, j])
        else:
            best, cost = _exact(task, routes, queries, query)
        known, saving = queries.known[query], 0.0
        if best != NONE and known >= COST_CEILING:
            saving = np.inf
        elif cost < known * _CHEAPER:
            saving = (known - cost) * (worth.trips[query] if len(worth.trips) else 1.0)
            total += saving
        if queries.repeated and query > first and best == queries.leaf[query - 1]:
            saving, queries.saving[query - 1] = saving + queries.saving[query - 1], 0.0
        queries.leaf[query], queries.saving[query] = best, saving

    enough, root = max(worth.least, worth.share * total / max(last - first, 1)), signed(NONE)
    for query in range(first, last):
        if queries.saving[query] > enough:
            root = max(root, want(task, routes, queries.leaf[query], unpacker))
    size = 0 if root == NONE else unpack(task, routes, root, unpacker, nodes)
    for query in range(first, last):
        if queries.saving[query] > enough and size != OUT_OF_ROOM:
            queries.leaf[query] = last_node(unpacker, queries.leaf[query])
        else:
            queries.leaf[query] = 0
    queries.size[origin] = size
    return size


@inline
def _bound(task: Task, labels: Labels, queries: Queries, query: int) -> tuple[int, float]:
    """Set the query's lower bound. Returns its best label, or NONE, and that label's cost."""
    utility, weight = task.rules.costs[queries.utility[query]], labels.bound.weight
    label, best, least = labels.front[queries.target[query]], NONE, np.inf
    lower_bound = queries.known[query]  # labels that could not beat it are gone
    while label != NONE:
        bound = cost = cost_for(utility, weight[label], labels.true, label, queries.values, query)
        if task.eps > 0:
            bound = cost_for(
                utility, weight[label], labels.bound.amount, label, queries.values, query
            )
        lower_bound = np.minimum(lower_bound, np.minimum(bound, COST_CEILING))  # keeps a NaN
        if best == NONE or cost < least:
            best, least = label, cost
        label = labels.next[label]
    queries.lower_bound[query] = lower_bound
    return best, least


@inline
def _exact(task: Task, routes: Routes, queries: Queries, query: int) -> tuple[int, float]:
    """The same from a lane."""
    target, utility = unsigned(queries.target[query]), task.rules.costs[queries.utility[query]]
    weight, known = routes.lanes.distance[target, routes.lane], queries.known[query]
    if weight == np.inf:
        queries.lower_bound[query] = known
        return NONE, np.inf
    cost = cost_for(utility, weight, routes.labels.true, 0, queries.values, query)
    queries.lower_bound[query] = np.minimum(known, np.minimum(cost, COST_CEILING))
    return int(target), cost


@inline
def cost_for(
    utility: int, weight: float, amounts: Floats, label: int, values: Floats, query: int
) -> float:
    """What a route costs one query. Its attributes are in a row of `amounts`."""
    if not len(values):
        return evaluate(utility, weight, amounts, label)
    for j in range(amounts.shape[1]):
        values[query, j] = amounts[label, j]
    return evaluate(utility, weight, values, query)
