"""Numbers for things that are told apart by random keys of 64 bits."""

import numpy as np

from trafficeq.arrays import NONE, Ints
from trafficeq.jit import kernel


def number_keys(keys: Ints) -> tuple[Ints, Ints]:
    """Number the distinct ones of some random keys, which are overwritten.

    Returns each key's number, and for each number the position of its first key.
    """
    slots = np.full(1 << (3 * len(keys) // 2).bit_length(), NONE, np.int32)
    numbers, sample = np.empty((2, len(keys)), np.int32)
    return numbers, sample[: _number(keys, slots, numbers, sample)]


@kernel
def _number(keys: Ints, slots: Ints, numbers: Ints, sample: Ints) -> int:
    count, mask = 0, np.uint64(len(slots) - 1)
    for position, key in enumerate(keys):
        slot = key & mask
        while slots[slot] != NONE and keys[slots[slot]] != key:
            slot = (slot + np.uint64(1)) & mask
        if slots[slot] == NONE:  # from here on, `keys` is by number
            slots[slot], keys[count], sample[count] = count, key, position
            count += 1
        numbers[position] = slots[slot]
    return count
