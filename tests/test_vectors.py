"""Vectors in kernels, against NumPy."""

import numpy as np

from trafficeq.jit import kernel
from trafficeq.vectors import LANES, any_lane, row, set_row, table, where


@kernel
def blend(values, flat, out, marks):
    mixed = row(values, 1) * 0.25 + row(flat, 3) + 2
    lower = mixed < row(values, 0)
    set_row(out, 0, where(lower, mixed, row(values, 0)))
    set_row(out, 1, np.inf)
    set_row(marks, 0, where(lower, 7, row(marks, 0)))
    return any_lane(lower), any_lane(mixed < -np.inf)


def test_lanes_are_computed_as_by_numpy():
    random, values, out = np.random.default_rng(0), table(2), table(2)
    values[:], flat, marks = random.normal(2, 1, (2, LANES)), random.normal(size=40), table(1, "i4")
    marks[:] = -1
    assert blend(values, flat, out, marks) == (True, False)
    mixed = values[1] * 0.25 + flat[3 : 3 + LANES] + 2
    assert np.array_equal(out, [np.minimum(mixed, values[0]), np.full(LANES, np.inf)])
    assert np.array_equal(marks[0], np.where(mixed < values[0], 7, -1))
    assert values.ctypes.data % 64 == 0
