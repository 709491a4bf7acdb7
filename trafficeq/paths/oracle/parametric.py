"""One search from an origin, for queries that each value one attribute at a fixed rate.

A route then costs `weight + rate * amount`, which is a line in the rate, and only the routes on the
lower envelope at a vertex matter. Dijkstra's search finds the tree for the lowest rate. The rate
then rises, as in the parametric search of Young, Tarjan and Orlin. Each vertex waits in a heap for
the rate at which a way in with less of the attribute overtakes its present route. It then switches,
and takes its subtree along. The labels that a vertex has had by the end are its envelope, exactly.

A better route can only be overtaken later. So a vertex that is taken along keeps its place in the
heap, and its ways in are not looked at again until that comes up.
"""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import NONE, Floats, Ints, group
from trafficeq.jit import inline, kernel, unsigned
from trafficeq.paths.heap import pop, promote
from trafficeq.paths.oracle.search import Labels, Task

_TINY = 1e-200
_WEIGHT, _AMOUNT, _KEY = range(3)  # in `Labels.summary`: the present route, and the key in the heap
# In `Labels.tree`: the way in that it will switch to, if known, its present one, and its children.
_NEXT_TAIL, _NEXT_ARC, _TAIL, _ARC, _CHILD, _SIBLING = range(6)


class WaysIn(NamedTuple):
    """The arcs of the core, by head."""

    first: Ints
    arc: Ints
    tail: Ints
    weight: Floats
    amount: Floats

    @classmethod
    def of(cls, task: Task) -> "WaysIn":
        """Those of a task's core."""
        star = task.star
        first, arc = group(star.head, len(task.vertex))
        return cls(first, arc, star.tails()[arc], star.weight[arc], task.fixed[arc, 0])


@kernel
def parametric_search(task: Task, ways: WaysIn, source: int, labels: Labels) -> int:
    """Return how many labels were made, or NONE if they ran out of room or were told to stop."""
    heap, vertices = labels.heap, len(labels.front)
    made = _grow_tree(task, source, labels)
    for vertex in range(vertices if task.rules.high[0] > task.rules.low[0] else 0):
        if labels.front[vertex] != NONE:
            _await_overtaking(task, ways, labels, unsigned(vertex))
    while heap.size[0]:
        if made + vertices > len(labels.arc) or task.stop[0]:
            return NONE
        root = pop(heap)
        if labels.tree[root, _NEXT_ARC] != NONE:
            count = _switch(task, labels, root, made)
            made += count
            for vertex in labels.listed[:count]:
                _overtake(task, labels, vertex)
        _await_overtaking(task, ways, labels, root)
    return made


@inline
def _grow_tree(task: Task, source: int, labels: Labels) -> int:
    """Dijkstra's search at the lowest rate. Returns how many vertices it reached."""
    star, line, rate, made = task.star, labels.summary, task.rules.low[0], 0
    for vertex in range(len(line)):
        labels.front[vertex] = labels.tree[vertex, _TAIL] = labels.tree[vertex, _CHILD] = NONE
        line[vertex, _WEIGHT], line[vertex, _AMOUNT], line[vertex, _KEY] = np.inf, 0.0, np.inf
    _offer(labels, source, NONE, NONE, 0.0)
    while labels.heap.size[0]:
        vertex = pop(labels.heap)
        made += _switch(task, labels, vertex, made)
        for position in range(star.first[vertex], star.first[vertex + 1]):
            arc = unsigned(position)
            cost = line[vertex, _KEY] + (star.weight[arc] + rate * task.fixed[arc, 0])
            if cost < line[star.head[arc], _KEY]:
                _offer(labels, star.head[arc], vertex, arc, cost)
    return made


@inline
def _overtake(task: Task, labels: Labels, vertex: int) -> None:
    """Queue the heads whose routes the vertex's new one will overtake sooner than any other."""
    star, line = task.star, labels.summary
    weight, amount = line[vertex, _WEIGHT], line[vertex, _AMOUNT]
    for position in range(star.first[vertex], star.first[vertex + 1]):
        arc = unsigned(position)
        head = star.head[arc]
        lost = weight + star.weight[arc] - line[head, _WEIGHT]
        saved = line[head, _AMOUNT] - (amount + task.fixed[arc, 0])
        if lost < line[head, _KEY] * saved and saved > 0:  # the second fails only by rounding
            _offer(labels, head, vertex, arc, lost / saved)


@inline
def _await_overtaking(task: Task, ways: WaysIn, labels: Labels, vertex: int) -> None:
    """Queue a vertex for the first rate at which one of its ways in is better than its route."""
    line, first, rate = labels.summary, ways.first[vertex], task.rules.high[0]
    weight, amount, best = line[vertex, _WEIGHT], line[vertex, _AMOUNT], NONE
    for position in range(first, ways.first[vertex + 1] if amount > 0 else 0):
        way = unsigned(position)
        lost = line[ways.tail[way], _WEIGHT] + ways.weight[way] - weight
        saved = amount - (line[ways.tail[way], _AMOUNT] + ways.amount[way])
        tie = max(lost, _TINY) / max(saved, 0.0)  # infinite if it saves nothing
        best += (tie < rate) * (position - best)  # a product, as a branch is guessed badly
        rate = min(rate, tie)
    line[vertex, _KEY] = rate
    if best != NONE:
        _offer(labels, vertex, ways.tail[best], ways.arc[best], rate)


@inline
def _offer(labels: Labels, vertex: int, tail: int, arc: int, key: float) -> None:
    """Queue a vertex to switch to this way in."""
    labels.tree[vertex, _NEXT_TAIL], labels.tree[vertex, _NEXT_ARC] = tail, arc
    labels.summary[vertex, _KEY] = key
    promote(labels.heap, vertex, key, 0.0)


@inline
def _switch(task: Task, labels: Labels, root: int, made: int) -> int:
    """Hang a vertex from its next way in. Its subtree is listed, counted and given new labels."""
    tree = labels.tree
    if tree[root, _TAIL] != NONE:
        before, place = tree[root, _TAIL], _CHILD
        while tree[before, place] != root:
            before, place = tree[before, place], _SIBLING
        tree[before, place] = tree[root, _SIBLING]
    tail = tree[root, _TAIL] = tree[root, _NEXT_TAIL]
    tree[root, _ARC] = tree[root, _NEXT_ARC]
    if tail != NONE:
        tree[root, _SIBLING], tree[tail, _CHILD] = tree[tail, _CHILD], root

    labels.listed[0], done, count = root, 0, 1
    while done < count:
        _relabel(task, labels, labels.listed[done], unsigned(made + done))
        child, done = tree[labels.listed[done], _CHILD], done + 1
        while child != NONE:
            labels.listed[count], child, count = child, tree[child, _SIBLING], count + 1
    return count


@inline
def _relabel(task: Task, labels: Labels, vertex: int, new: int) -> None:
    """Give a vertex the label `new`, which continues the present route of its parent."""
    line, tail, arc = labels.summary, labels.tree[vertex, _TAIL], labels.tree[vertex, _ARC]
    weight, amount, parent = 0.0, 0.0, NONE
    if tail != NONE:
        weight = line[tail, _WEIGHT] + task.star.weight[arc]
        amount, parent = line[tail, _AMOUNT] + task.fixed[arc, 0], labels.front[tail]
    line[vertex, _WEIGHT] = labels.bound.weight[new] = weight
    line[vertex, _AMOUNT] = labels.bound.amount[new, 0] = labels.true[new, 0] = amount
    labels.parent[new], labels.arc[new] = parent, arc
    labels.tree[vertex, _NEXT_ARC] = NONE
    labels.next[new], labels.front[vertex] = labels.front[vertex], new
