"""One search from an origin, which leaves at each destination the labels that may be best.

This is the `"bounds"` cover with the utility known. A label is a path, with its weight and true
attributes, and also a lower *bound* on the attributes of all the paths that it stands for.

Invariant: for every route to a destination, some label either waits in the heap or has
arrived, whose weight and bound, continued along that route, cost no more than the route does.
Labels leave the heap in order of U(weight, bound), so the first to reach a destination proves
a lower bound there. With eps = 0 bounds are true attributes, and that label is the optimum.

Most arcs are dismissed at a glance, by looking ahead or from a summary of the labels at their head.
A new label has a higher key than all that have settled there, so a convex utility wants it only for
having less of its attribute than those, and a concave one for having more. It must also escape the
*leader*, which is the label of least worth so far.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Flags, Floats, Ints
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.paths.dijkstra import Star, leads_on
from trafficeq.paths.heap import Heap, pop, push
from trafficeq.paths.labels import Cover
from trafficeq.paths.oracle.hierarchy import Hierarchy
from trafficeq.paths.oracle.lookahead import Grades, Outlook, is_hopeless, outlook_of
from trafficeq.paths.oracle.plan import Parts, Rules, lead
from trafficeq.paths.oracle.skeleton import Replay
from trafficeq.utility.native import evaluate

_WAITING, _SETTLED, _DISCARDED = 0, 1, 2
# In a summary: the amounts that settled labels have made of no use, and then the leader.
_LEAST, _MOST, _WORTH, _WEIGHT, _AMOUNT = range(5)
_HUGE = 1e300  # for an infinite rate, since it may be multiplied by zero
_LONGEST_FRONT = 20_000  # each new label is compared with all at its vertex


class Labels(NamedTuple):
    """Work space: a tree of labels, with those at each vertex in a linked list."""

    front: Ints  # by vertex: its first label
    summary: Floats  # [vertex, 5]: what a search must know of its labels at a glance
    tree: Ints  # [vertex, 6]: its place in the tree of a parametric search
    listed: Ints  # room for a list of arcs or vertices
    next: Ints
    parent: Ints
    arc: Ints
    state: Ints
    bound: Parts
    true: Floats  # [label, attribute]
    heap: Heap

    @classmethod
    def empty(cls, vertices: int, attributes: int, capacity: int) -> "Labels":
        """Work space for up to `capacity` labels."""
        following, parent, arc = np.empty((3, capacity), np.int32)
        bound, true = np.empty((2, capacity, attributes))
        parts = Parts(np.empty(capacity), bound, np.empty(capacity))
        state = np.empty(capacity, "i1")
        front = np.empty(vertices, np.int32)
        return cls(
            front,
            np.empty((vertices, 5)),
            np.empty((vertices, 6), np.int32),
            np.empty(capacity, np.uint32),
            following,
            parent,
            arc,
            state,
            parts,
            true,
            Heap.empty(capacity),
        )

    @classmethod
    def of(cls, cover: Cover, vertices: int) -> "Labels":
        """The labels of a cover that another search made, whose last cost is the weight."""
        labels = cls.empty(vertices, cover.cost.shape[1] - 1, len(cover.parent))
        label, vertex = cover.label, cover.vertex
        labels.parent[:], labels.arc[:], labels.front[:] = cover.parent, cover.arc, NONE
        labels.bound.weight[label] = cover.cost[:, -1]
        labels.true[label], labels.bound.amount[label] = cover.cost[:, :-1], cover.bound[:, :-1]
        leads = np.diff(vertex, prepend=NONE) != 0
        labels.front[vertex[leads]] = label[leads]
        labels.next[label] = np.where(np.roll(leads, -1), NONE, np.roll(label, -1))
        return labels


class Task(NamedTuple):
    """What the searches from all origins share."""

    vertex: Ints  # by vertex of the core: its number in the graph
    star: Star  # the core
    fixed: Floats  # [arc of the core, attribute]
    piece: Ints  # by arc of the core, or for a linear utility by arc of the hierarchy
    halves: Ints  # by shortcut
    replay: Replay  # of the skeleton, whose arcs are the first pieces
    rules: Rules
    eps: float
    stop: Flags
    score: Floats  # by arc of the core
    hierarchy: Hierarchy  # of the weights if the utility is linear; else of the scores, backwards
    grades: Grades  # in place of the latter


@kernel
def label_search(
    task: Task, source: int, targets: Ints, to_go: Floats, lane: int, labels: Labels
) -> tuple[int, float]:
    """Search until each target has its answer, and return how many labels were made.

    If it runs out of room or is told to stop, it returns NONE, and the least key of the labels
    that were left. `to_go` is by vertex and lane, from looking ahead.
    """
    star, rules, eps, heap, bound = task.star, task.rules, task.eps, labels.heap, labels.bound
    summary, highest = labels.summary, -np.inf
    for vertex in range(len(labels.front)):
        labels.front[vertex] = NONE
        summary[vertex, _LEAST], summary[vertex, _MOST] = np.inf, -np.inf
        summary[vertex, _WORTH] = summary[vertex, _WEIGHT] = np.inf
        summary[vertex, _AMOUNT] = 0.0
        if rules.greedy:
            to_go[vertex, lane] = -np.inf
    for j in range(len(rules.low)):
        bound.amount[0, j] = labels.true[0, j] = 0.0
    bound.weight[0], bound.key[0] = 0.0, evaluate(rules.order, 0.0, bound.amount, 0)
    labels.parent[0], labels.next[0], labels.state[0] = NONE, NONE, _WAITING
    labels.front[source], heap.size[0], new, answered = 0, 0, unsigned(1), 0
    push(heap, 0, bound.key[0], 0.0)

    while heap.size[0]:
        label = pop(heap)
        if labels.state[label] == _DISCARDED:
            continue
        if rules.ordered:  # the heap is in order of that one utility
            while answered < len(targets) and _has_arrived(labels, targets[answered], label):
                answered += 1
            if answered == len(targets):
                break
        vertex = star.head[labels.arc[label]] if label else unsigned(source)
        labels.state[label] = _SETTLED
        if rules.greedy or rules.curvature:
            least, most = _outdone(rules, bound.amount[label, 0])
            summary[vertex, _LEAST] = min(summary[vertex, _LEAST], least)
            summary[vertex, _MOST] = max(summary[vertex, _MOST], most)
        in_order = bound.key[label] >= highest  # a merged label may come out of turn
        highest = max(highest, bound.key[label])
        count = _look_ahead(task, labels, to_go, _outlook(task, bound, label, lane), vertex)
        for arc in labels.listed[: _glance(task, labels, label, count, in_order)]:
            head = star.head[arc]
            _extend(task, labels, label, arc, new)
            if is_hopeless(task.grades, to_go, _outlook(task, bound, new, lane), 0.0, head):
                continue
            rivals = _admit(rules, labels, head, new, eps)
            if rivals == NONE:
                continue
            if new + 1 == len(labels.arc) or rivals > _LONGEST_FRONT or task.stop[0]:
                return NONE, bound.key[label]
            worth = _worth(rules, bound, new)
            if worth < summary[head, _WORTH] and len(rules.low) == 1:
                summary[head, _WORTH], summary[head, _WEIGHT] = worth, bound.weight[new]
                summary[head, _AMOUNT] = bound.amount[new, 0]
            if rules.greedy and rules.pace:  # the next label here is hopeless unless it beats this
                to_go[head, lane] = -worth
            # A merged label also stands for paths that came another way.
            if leads_on(star, head, NONE if eps > 0 else vertex):
                push(heap, new, bound.key[new], 0.0)
            new = unsigned(new + 1)
    return new, np.inf


@inline
def _outdone(rules: Rules, amount: float) -> tuple[float, float]:
    """The range of amounts with which a label of a higher key is of no use beside this one."""
    least = -np.inf if rules.greedy or rules.curvature < 0 else amount
    return least, np.inf if rules.greedy or rules.curvature > 0 else amount


@inline
def _outlook(task: Task, bound: Parts, label: int, lane: int) -> Outlook:
    worth = _worth(task.rules, bound, label)
    return outlook_of(task.grades, lane, bound.weight[label], bound.amount[label, 0], worth)


@inline
def _look_ahead(task: Task, labels: Labels, to_go: Floats, outlook: Outlook, vertex: int) -> int:
    """List and count the hopeful arcs. It takes no branch, as none could be guessed."""
    star, count = task.star, 0
    for position in range(star.first[vertex], star.first[vertex + 1]):
        arc = labels.listed[unsigned(count)] = unsigned(position)
        count += not is_hopeless(task.grades, to_go, outlook, task.score[arc], star.head[arc])
    return count


@inline
def _glance(task: Task, labels: Labels, label: int, listed: int, in_order: bool) -> int:
    """Keep and count the listed arcs that the summaries of their heads do not dismiss."""
    star, rules, summary, count = task.star, task.rules, labels.summary, 0
    worth, weight = _worth(rules, labels.bound, label), labels.bound.weight[label]
    so_far, cap = labels.bound.amount[label, 0], rules.cap[0]
    low, high = rules.low[0], min(rules.high[0], _HUGE)
    least, most = _outdone(rules, 0.0) if rules.pace else (np.inf, -np.inf)
    for arc in labels.listed[:listed]:
        labels.listed[unsigned(count)] = arc
        head, score = star.head[arc], worth + task.score[arc]
        amount = min(so_far + task.fixed[arc, 0], cap)
        behind, more = (
            weight + star.weight[arc] - summary[head, _WEIGHT],
            amount - summary[head, _AMOUNT],
        )
        settled = in_order & (summary[head, _LEAST] <= amount) & (amount <= summary[head, _MOST])
        led = (score > summary[head, _WORTH]) & (least <= more) & (more <= most)
        dominated = min(behind + more * low, behind + more * high) >= 0
        count += not (settled | led | dominated)
    return count


@inline
def _has_arrived(labels: Labels, target: int, least_waiting: int) -> bool:
    label = labels.front[target]
    while label != NONE and labels.bound.key[label] > labels.bound.key[least_waiting]:
        label = labels.next[label]
    return label != NONE


@inline
def _worth(rules: Rules, bound: Parts, label: int) -> float:
    """A time that costs no more than the label does, however the route goes on."""
    if rules.pace:
        return (bound.key[label] - rules.least) * rules.pace
    score = bound.weight[label]
    for j in range(len(rules.low)):
        score += rules.low[j] * bound.amount[label, j]
    return score


@inline
def _extend(task: Task, labels: Labels, label: int, arc: int, new: int) -> None:
    """Write into `new` the label continued along the arc."""
    bound, rules = labels.bound, task.rules
    weight = bound.weight[new] = bound.weight[label] + task.star.weight[arc]
    for j in range(len(rules.low)):
        bound.amount[new, j] = min(bound.amount[label, j] + task.fixed[arc, j], rules.cap[j])
        labels.true[new, j] = min(labels.true[label, j] + task.fixed[arc, j], rules.cap[j])
    bound.key[new] = evaluate(rules.order, weight, bound.amount, new)
    labels.parent[new], labels.arc[new] = label, arc


@inline
def _admit(rules: Rules, labels: Labels, vertex: int, new: int, eps: float) -> int:
    """List `new` at the vertex, in place of the waiting labels that it beats or merges with.

    Returns how many others are there, or NONE if one of them makes `new` needless. A settled
    label never merges, as its descendants have already inherited its bound.
    """
    bound, old = labels.bound, labels.front[vertex]
    while old != NONE:
        if lead(rules, bound, unsigned(old), bound, new) >= 0:
            return NONE
        old = labels.next[unsigned(old)]

    rivals, last, old = 0, new, labels.front[vertex]
    while old != NONE:
        other = unsigned(old)
        if labels.state[other] == _WAITING and (
            lead(rules, bound, new, bound, other) >= 0
            or (eps > 0 and _merge(rules, labels, new, other, eps))
        ):
            labels.state[other] = _DISCARDED
        else:
            rivals, labels.next[last], last = rivals + 1, other, other
        old = labels.next[other]
    labels.front[vertex], labels.next[last], labels.state[new] = new, NONE, _WAITING
    return rivals


@inline
def _merge(rules: Rules, labels: Labels, new: int, old: int, eps: float) -> bool:
    """Make `new` the faster of the two, if that is within 1 + eps of their joint bound."""
    weight, amount, key = labels.bound
    faster = new if weight[new] <= weight[old] else old
    for j in range(len(rules.low)):
        if labels.true[faster, j] > (1 + eps) * min(amount[new, j], amount[old, j]):
            return False
    for j in range(len(rules.low)):
        amount[new, j] = min(amount[new, j], amount[old, j])
        labels.true[new, j] = labels.true[faster, j]
    labels.parent[new], labels.arc[new] = labels.parent[faster], labels.arc[faster]
    weight[new] = weight[faster]
    key[new] = evaluate(rules.order, weight[new], amount, new)
    return True
