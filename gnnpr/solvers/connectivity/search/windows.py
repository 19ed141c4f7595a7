"""The move that the searches over orders share: rearrange a window of consecutive positions."""

import numpy as np

from gnnpr.compiling import subroutine
from gnnpr.model.rules import Ints


@subroutine
def pick_window(size: int, longest: int, rng: np.random.Generator) -> tuple[int, int]:
    """The start and end of 2 to `longest` of `size` positions, mostly few."""
    length = min(2 + int((min(longest, size) - 1) * rng.random() ** 2), size)
    first = int(rng.random() * (size - length + 1))
    return first, first + length


@subroutine
def rearrange(order: Ints, first: int, end: int, proposal: Ints, rng: np.random.Generator) -> None:
    """Copy a window to `proposal`, with a run from one end moved to the other, or the runs at both ends exchanged."""
    length = end - first
    head = 1 + int((length - 1) * rng.random() ** 4)
    tail = int((length - head + 1) * rng.random() ** 4)
    if not tail and rng.random() < 0.5:
        tail = 1
    if rng.random() < 0.5:
        head, tail = tail, head
    for offset in range(length):
        if offset < tail:
            proposal[offset] = order[end - tail + offset]
        elif offset < length - head:
            proposal[offset] = order[first + head + offset - tail]
        else:
            proposal[offset] = order[first + offset - (length - head)]
