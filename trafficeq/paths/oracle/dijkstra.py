"""Dijkstra's search, sped up by what the last iteration's search did.

Link times change little between iterations, so the order in which an origin's search last scanned
the vertices is nearly right again. Scanning them in that order needs no queue. A vertex that is
improved after its turn joins the queue, and Dijkstra's algorithm puts right whatever is left.
With no order to go by, that is all there is.
"""

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.jit import inline, kernel
from trafficeq.paths.labels import NONE
from trafficeq.paths.oracle.contraction import Core, leads_on
from trafficeq.paths.oracle.heap import pop, push
from trafficeq.paths.oracle.labels import Labels

_UNLISTED, _LISTED, _POPPED = 0, 1, 2


@kernel
def dijkstra(core: Core, sources: Ints, head_start: Floats, order: Ints, labels: Labels) -> int:
    """Give each vertex one label, which bears its number. Sources start at minus `head_start`.

    `order` lists vertices, up to its first NONE. Relisted how many vertices left the queue; they
    are listed at the end of `labels.next`, last first.
    """
    weight, keys, items = labels.weight, labels.queue_keys, labels.queue_items
    for vertex in range(len(labels.front)):
        weight[vertex], labels.state[vertex] = np.inf, _UNLISTED
        labels.front[vertex] = labels.next[vertex] = NONE
    listed = 0
    while listed < len(order) and order[listed] != NONE:
        labels.state[order[listed]] = _LISTED
        listed += 1
    size = popped = 0
    for position, source in enumerate(sources):
        weight[source], labels.parent[source] = -head_start[position], NONE
        if labels.state[source] != _LISTED:
            size = push(keys, items, size, weight[source], source)

    for vertex in order[:listed]:
        labels.state[vertex] = _UNLISTED
        size = _scan(core, vertex, labels, size)
    while size:
        distance, vertex = keys[0], items[0]
        size = pop(keys, items, size)
        if distance == weight[vertex]:
            labels.state[vertex], popped = _POPPED, popped + 1
            labels.next[-popped] = vertex
            size = _scan(core, vertex, labels, size)
    return popped


@inline
def _scan(core: Core, vertex: int, labels: Labels, size: int) -> int:
    """Relax the arcs out of a vertex, and return the new size of the queue."""
    distance = labels.weight[vertex]
    for arc in range(core.first[vertex], core.first[vertex + 1]):
        head, through = core.head[np.uint32(arc)], distance + core.weight[np.uint32(arc)]
        if through < labels.weight[head]:
            labels.weight[head], labels.front[head] = through, head
            labels.parent[head], labels.arc[head] = vertex, arc
            if labels.state[head] != _LISTED and leads_on(core, head, vertex):
                size = push(labels.queue_keys, labels.queue_items, size, through, head)
    return size


@inline
def remember(order: Ints, labels: Labels, popped: int) -> None:
    """Put the vertices in the order of their last scans: parents before their children."""
    if not popped or not len(order):
        return
    count = 0
    for vertex in order:
        if vertex != NONE and labels.state[vertex] != _POPPED:
            order[count] = vertex
            count += 1
    for rank in range(popped):
        order[count + rank] = labels.next[-1 - rank]
