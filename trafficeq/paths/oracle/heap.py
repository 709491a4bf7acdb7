"""A binary min-heap in two parallel arrays. The caller keeps its size."""

from trafficeq.arrays import Floats, Ints
from trafficeq.jit import inline


@inline
def push(keys: Floats, items: Ints, size: int, key: float, item: int) -> int:
    """Add an item and return the new size."""
    hole = size
    while hole > 0:
        parent = (hole - 1) >> 1
        if keys[parent] <= key:
            break
        keys[hole], items[hole] = keys[parent], items[parent]
        hole = parent
    keys[hole], items[hole] = key, item
    return size + 1


@inline
def pop(keys: Floats, items: Ints, size: int) -> int:
    """Remove the least item, which stands at index 0, and return the new size."""
    size -= 1
    key = keys[size]
    hole, child = 0, 1
    while child < size:
        child += keys[child + 1] < keys[child]  # index `size` still holds `key`, so is safe
        if keys[child] >= key:
            break
        keys[hole], items[hole] = keys[child], items[child]
        hole, child = child, 2 * child + 1
    keys[hole], items[hole] = key, items[size]
    return size
