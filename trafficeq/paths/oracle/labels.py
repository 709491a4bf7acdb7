"""The labels that a search leaves, from which answers are read."""

from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.paths.labels import NONE, Cover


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
