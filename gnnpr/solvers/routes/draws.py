"""Several random choices from one random number, which would otherwise cost as much as scoring a move."""

import numpy as np

from gnnpr.compiling import inline_subroutine

_BITS = 40  # which leaves room for 2**23 choices


@inline_subroutine
def random_bits(rng: np.random.Generator) -> int:
    return int(rng.random() * (1 << _BITS))


@inline_subroutine
def draw(bits: int, choices: int) -> tuple[int, int]:
    """One of so many choices, and the bits for the next."""
    scaled = bits * choices
    return scaled >> _BITS, scaled & ((1 << _BITS) - 1)


@inline_subroutine
def draw_small(bits: int, choices: int) -> tuple[int, int]:
    """Like `draw`, but the first choices are the most likely."""
    level, bits = draw(bits, 64)
    return (level * level * choices) >> 12, bits
