"""One search from an origin, which leaves at each destination the labels that may be best.

This is the `"bounds"` cover with the utility known. A label is a path, with its weight and true
attributes, and also a lower *bound* on the attributes of all the paths that it stands for.

Invariant: for every route to a destination, some label either waits in the queue or has
arrived, whose weight and bound, continued along that route, cost no more than the route does.
Labels leave the queue in order of U(weight, bound), so the first to reach a destination proves
a lower bound there. With eps = 0 bounds are true attributes, and that label is the optimum.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Flags, Floats, Ints
from trafficeq.jit import inline, lean
from trafficeq.paths.labels import NONE, Cover
from trafficeq.paths.oracle.contraction import Core
from trafficeq.paths.oracle.heap import pop, push
from trafficeq.paths.oracle.rules import Rules
from trafficeq.utility.native import evaluate

_WAITING, _SETTLED, _DISCARDED = 0, 1, 2
_LONGEST_FRONT = 20_000  # each new label is compared with all at its vertex


class Labels(NamedTuple):
    """Work space: a tree of labels, with those at each vertex in a linked list."""

    front: Ints  # by vertex: its first label
    next: Ints
    parent: Ints
    arc: Ints
    state: Ints
    key: Floats
    weight: Floats
    bound: Floats  # [label, attribute]
    true: Floats  # [label, attribute]
    queue_keys: Floats
    queue_items: Ints


class Task(NamedTuple):
    """What the searches from all origins share."""

    core: Core
    rules: Rules
    eps: float
    stop: Flags
    least_rise: Floats  # by arc: what it adds to a label's key at least
    backward: Core  # `core` reversed, weighted by `least_rise`; empty if that proves nothing


def allocate(vertices: int, attributes: int, capacity: int) -> Labels:
    """Work space for up to `capacity` labels."""
    return Labels(
        front=np.empty(vertices, np.int32),
        next=np.empty(capacity, np.int32),
        parent=np.empty(capacity, np.int32),
        arc=np.empty(capacity, np.int32),
        state=np.empty(capacity, np.int8),
        key=np.empty(capacity),
        weight=np.empty(capacity),
        bound=np.zeros((capacity, attributes)),
        true=np.zeros((capacity, attributes)),
        queue_keys=np.empty(capacity),
        queue_items=np.empty(capacity, np.int32),
    )


def from_cover(cover: Cover, vertices: int) -> Labels:
    """The labels of a cover that another search made, whose last cost is the weight."""
    labels = allocate(vertices, cover.cost.shape[1] - 1, len(cover.parent))
    label, vertex = cover.label, cover.vertex
    labels.parent[:], labels.arc[:], labels.front[:] = cover.parent, cover.arc, NONE
    labels.weight[label] = cover.cost[:, -1]
    labels.true[label], labels.bound[label] = cover.cost[:, :-1], cover.bound[:, :-1]
    leads = np.diff(vertex, prepend=NONE) != 0
    labels.front[vertex[leads]] = label[leads]
    labels.next[label] = np.where(np.roll(leads, -1), NONE, np.roll(label, -1))
    return labels


@lean
def dijkstra(core: Core, sources: Ints, head_start: Floats, labels: Labels) -> None:
    """The search with no attributes. A vertex has one label, which bears its number.

    Each source starts at minus its `head_start`.
    """
    weight, keys, items = labels.weight, labels.queue_keys, labels.queue_items
    for vertex in range(len(labels.front)):
        weight[vertex], labels.front[vertex], labels.next[vertex] = np.inf, NONE, NONE
    size = 0
    for position, source in enumerate(sources):
        weight[source], labels.parent[source] = -head_start[position], NONE
        size = push(keys, items, size, weight[source], source)
    while size:
        distance, vertex = keys[0], items[0]
        size = pop(keys, items, size)
        if distance > weight[vertex]:
            continue
        for arc in range(core.first[vertex], core.first[vertex + 1]):
            head, through = core.head[arc], distance + core.weight[arc]
            if through < weight[head]:
                weight[head], labels.front[head] = through, head
                labels.parent[head], labels.arc[head] = vertex, arc
                if _leads_on(core, head, vertex):
                    size = push(keys, items, size, through, head)


@inline
def _leads_on(core: Core, vertex: int, came_from: int) -> bool:
    """False at a dead end, as most zones are. Such a vertex need not queue."""
    arc = core.first[vertex]
    ways = core.first[vertex + 1] - arc
    return ways > 1 or (ways == 1 and core.head[arc] != came_from)


@lean
def label_search(task: Task, source: int, targets: Ints, handicap: Floats, labels: Labels) -> bool:
    """Search until each target has its answer. False if out of room, or told to stop.

    A label is dropped if its key plus its vertex's `handicap` is above zero.
    """
    core, rules, eps, stop = task.core, task.rules, task.eps, task.stop
    keys, items = labels.queue_keys, labels.queue_items
    for vertex in range(len(labels.front)):
        labels.front[vertex] = NONE
    for j in range(len(rules.low)):
        labels.bound[0, j] = labels.true[0, j] = 0.0
    labels.weight[0], labels.key[0] = 0.0, evaluate(rules.order, 0.0, labels.bound, 0)
    labels.parent[0], labels.next[0], labels.state[0] = NONE, NONE, _WAITING
    labels.front[source] = 0
    size, new, answered = push(keys, items, 0, labels.key[0], 0), 1, 0

    while size:
        label = items[0]
        size = pop(keys, items, size)
        if labels.state[label] == _DISCARDED:
            continue
        if len(rules.costs) == 1:  # the queue is in order of that one utility
            while answered < len(targets) and _has_arrived(labels, targets[answered], label):
                answered += 1
            if answered == len(targets):
                break
        labels.state[label] = _SETTLED
        vertex = core.head[labels.arc[label]] if label else source
        for arc in range(core.first[vertex], core.first[vertex + 1]):
            if labels.key[label] + task.least_rise[arc] + handicap[core.head[arc]] > 0:
                continue
            _extend(core, rules, labels, label, arc, new)
            rivals = _admit(rules, labels, core.head[arc], new, eps)
            if rivals == NONE:
                continue
            if new + 1 == len(keys) or rivals > _LONGEST_FRONT or stop[0]:
                return False
            # A merged label also stands for paths that came another way.
            if _leads_on(core, core.head[arc], NONE if eps > 0 else vertex):
                size = push(keys, items, size, labels.key[new], new)
            new += 1
    return True


@inline
def _has_arrived(labels: Labels, target: int, least_waiting: int) -> bool:
    label = labels.front[target]
    while label != NONE and labels.key[label] > labels.key[least_waiting]:
        label = labels.next[label]
    return label != NONE


@inline
def _extend(core: Core, rules: Rules, labels: Labels, label: int, arc: int, new: int) -> None:
    """Write into `new` the label continued along the arc."""
    weight = labels.weight[new] = labels.weight[label] + core.weight[arc]
    for j in range(len(rules.low)):
        labels.bound[new, j] = labels.bound[label, j] + core.fixed[arc, j]
        labels.true[new, j] = labels.true[label, j] + core.fixed[arc, j]
    labels.key[new] = evaluate(rules.order, weight, labels.bound, new)
    labels.parent[new], labels.arc[new] = label, arc


@inline
def _admit(rules: Rules, labels: Labels, vertex: int, new: int, eps: float) -> int:
    """List `new` at the vertex, in place of the waiting labels that it beats or merges with.

    Returns how many others are there, or NONE if one of them makes `new` needless. A settled
    label never merges, as its descendants have already inherited its bound.
    """
    old = labels.front[vertex]
    while old != NONE:
        if _beats(rules, labels, old, new):
            return NONE
        old = labels.next[old]

    rivals, last, old = 0, new, labels.front[vertex]
    while old != NONE:
        if labels.state[old] == _WAITING and (
            _beats(rules, labels, new, old) or (eps > 0 and _merge(rules, labels, new, old, eps))
        ):
            labels.state[old] = _DISCARDED
        else:
            rivals, labels.next[last], last = rivals + 1, old, old
        old = labels.next[old]
    labels.front[vertex], labels.next[last], labels.state[new] = new, NONE, _WAITING
    return rivals


@inline
def _beats(rules: Rules, labels: Labels, a: int, b: int) -> bool:
    """Whether `a` is as good as `b` however the route goes on. See `rules` for why."""
    lead, extra = labels.weight[b] - labels.weight[a], 0.0
    for j in range(len(rules.low)):
        extra = labels.bound[a, j] - labels.bound[b, j]
        lead -= extra * (rules.high[j] if extra > 0 else rules.low[j])
    return lead >= 0 or (rules.bend * extra < 0 and labels.key[a] < labels.key[b])


@inline
def _merge(rules: Rules, labels: Labels, new: int, old: int, eps: float) -> bool:
    """Make `new` the faster of the two, if that is within 1 + eps of their joint bound."""
    faster = new if labels.weight[new] <= labels.weight[old] else old
    for j in range(len(rules.low)):
        if labels.true[faster, j] > (1 + eps) * min(labels.bound[new, j], labels.bound[old, j]):
            return False
    for j in range(len(rules.low)):
        labels.bound[new, j] = min(labels.bound[new, j], labels.bound[old, j])
        labels.true[new, j] = labels.true[faster, j]
    labels.parent[new], labels.arc[new] = labels.parent[faster], labels.arc[faster]
    labels.weight[new] = labels.weight[faster]
    labels.key[new] = evaluate(rules.order, labels.weight[new], labels.bound, new)
    return True
