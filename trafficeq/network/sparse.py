"""Graphs for `scipy.sparse.csgraph`. Importing this module does not load SciPy."""

from typing import Any

import numpy as np

from trafficeq.arrays import Floats, Ints, offsets


def arc_matrix(tail: Ints, head: Ints, weight: Floats, count: int) -> Any:
    """A sparse matrix with the lightest of any parallel arcs.

    SciPy's own constructors would add those up, and may drop arcs of no weight.
    """
    from scipy.sparse import csr_array

    pair = tail.astype(np.int64) * count + head
    order = np.argsort(pair, kind="stable")
    starts = np.flatnonzero(np.diff(pair[order], prepend=-1))
    least = np.minimum.reduceat(weight[order], starts)
    first = offsets(np.bincount(tail[order[starts]], minlength=count))
    arrays = (least, head[order[starts]].astype(np.int32), first.astype(np.int32))
    return csr_array(arrays, shape=(count, count))
