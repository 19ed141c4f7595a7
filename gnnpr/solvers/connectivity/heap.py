"""A binary min-heap on two arrays that the caller owns, so that a kernel can stop and resume."""

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints


@kernel
def push(keys: np.ndarray, items: Ints, size: int, key: float, item: int) -> int:
    """Add an item to a heap of `size`. Returns the new size."""
    place = size
    while place and keys[(place - 1) >> 1] > key:
        above = (place - 1) >> 1
        keys[place], items[place] = keys[above], items[above]
        place = above
    keys[place], items[place] = key, item
    return size + 1


@kernel
def pop(keys: np.ndarray, items: Ints, size: int) -> int:
    """Remove the item at place 0, which has the least key. Returns the new size."""
    size -= 1
    key, place, below = keys[size], 0, 1
    while below < size:
        below += keys[below + 1] < keys[below]
        if keys[below] >= key:
            break
        keys[place], items[place] = keys[below], items[below]
        place, below = below, 2 * below + 1
    keys[place], items[place] = key, items[size]
    return size
