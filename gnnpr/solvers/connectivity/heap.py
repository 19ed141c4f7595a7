"""A binary min-heap on two arrays that the caller owns, so that a kernel can stop and resume."""

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints


@kernel
def push(keys: np.ndarray, items: Ints, size: int, key: float, item: int) -> int:
    """Add an item to a heap of `size`. Returns the new size."""
    position = size
    while position and keys[(position - 1) >> 1] > key:
        above = (position - 1) >> 1
        keys[position], items[position] = keys[above], items[above]
        position = above
    keys[position], items[position] = key, item
    return size + 1


@kernel
def pop(keys: np.ndarray, items: Ints, size: int) -> int:
    """Remove the item at position 0, which has the least key. Returns the new size."""
    size -= 1
    key, position, below = keys[size], 0, 1
    while below < size:
        below += keys[below + 1] < keys[below]
        if keys[below] >= key:
            break
        keys[position], items[position] = keys[below], items[below]
        position, below = below, 2 * below + 1
    keys[position], items[position] = key, items[size]
    return size
