"""The array types that pass between Python and the kernels, and help with large arrays."""

import ctypes
import math
import mmap
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

NONE = -1  # in place of a position

_MANY_ROWS = 1_000_000


def offsets(counts: Ints) -> Ints:
    """Where each group starts when groups of these sizes lie end to end, then the total."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def run_starts(keys: Ints) -> Ints:
    """Where each run of equal keys starts, and then their number."""
    starts = np.ones(len(keys) + 1, bool)
    starts[1:-1] = keys[1:] != keys[:-1]
    return np.flatnonzero(starts)


def group(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """`starts` and `order`: the positions of key `k` are `order[starts[k]:starts[k + 1]]`."""
    order = np.argsort(keys.astype(np.min_scalar_type(count)), kind="stable")  # short keys: radix
    return offsets(np.bincount(keys, minlength=count)).astype(np.int32), order.astype(np.int32)


def blank(shape: tuple[int, ...], kind: Any) -> Any:
    """Zeros. If they are many, they take no memory until they are written."""
    if shape[0] <= _MANY_ROWS or not all(shape):
        return np.zeros(shape, kind)
    size = math.prod(shape) * np.dtype(kind).itemsize
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), kind).reshape(shape)


def give_back_memory(rows: int) -> None:
    """If arrays have so many rows, return what they freed to the system.

    The GNU C library keeps the memory of arrays under 32 MB, but never uses it for larger ones.
    """
    if rows > _MANY_ROWS and sys.platform == "linux":
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
