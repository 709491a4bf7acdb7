"""A binary heap of vertices, each at most once, ordered by a key and then by a tie-break."""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.jit import inline
from trafficeq.paths.labels import NONE


class Queue(NamedTuple):
    """The least vertex is `vertex[0]`, while `size[0]` is positive."""

    vertex: Ints  # by place
    key: Floats  # by place
    tie: Floats  # by place
    place: Ints  # by vertex; NONE if it is not queued
    size: Ints  # one number

    @classmethod
    def holding(cls, vertex: int, vertices: int) -> "Queue":
        """A queue of one vertex, with room for all."""
        place = np.full(vertices, NONE, np.int64)
        place[vertex] = 0
        key, tie = np.zeros((2, vertices))
        return cls(np.full(vertices, vertex, np.int32), key, tie, place, np.ones(1, np.int64))


@inline
def precedes(key: float, tie: float, other_key: float, other_tie: float) -> bool:
    """Whether the first pair comes strictly before the second."""
    return key < other_key or (key == other_key and tie < other_tie)


@inline
def promote(queue: Queue, vertex: int, key: float, tie: float) -> bool:
    """Queue a vertex or move it forward. Returns False if it already stands as well."""
    hole = queue.place[vertex]
    if hole == NONE:
        hole = queue.size[0]
        queue.size[0] += 1
    elif not precedes(key, tie, queue.key[hole], queue.tie[hole]):
        return False
    while hole > 0:
        above = (hole - 1) >> 1
        if not precedes(key, tie, queue.key[above], queue.tie[above]):
            break
        _put(queue, hole, queue.vertex[above], queue.key[above], queue.tie[above])
        hole = above
    _put(queue, hole, vertex, key, tie)
    return True


@inline
def requeue_first(queue: Queue, key: float, tie: float) -> None:
    """Move the first vertex back to a new key, or remove it if that is infinite."""
    vertex, size = queue.vertex[0], queue.size[0]
    if key == np.inf:
        queue.place[vertex] = NONE
        queue.size[0] = size = size - 1
        if size == 0:
            return
        vertex, key, tie = queue.vertex[size], queue.key[size], queue.tie[size]
    hole, below = 0, 1
    while below < size:
        right = min(below + 1, size - 1)
        if queue.key[right] == queue.key[below]:
            below += queue.tie[right] < queue.tie[below]
        else:
            below += queue.key[right] < queue.key[below]  # a sum, as a branch is guessed badly
        if not precedes(queue.key[below], queue.tie[below], key, tie):
            break
        _put(queue, hole, queue.vertex[below], queue.key[below], queue.tie[below])
        hole, below = below, 2 * below + 1
    _put(queue, hole, vertex, key, tie)


@inline
def _put(queue: Queue, place: int, vertex: int, key: float, tie: float) -> None:
    queue.vertex[place], queue.key[place], queue.tie[place] = vertex, key, tie
    queue.place[vertex] = place
