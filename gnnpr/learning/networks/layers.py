"""Small parts of the networks that read a batch of graphs as one."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor, nn

from gnnpr.learning.env.recovery import NONE
from gnnpr.model.rules import Ints


def head(inputs: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))


def starts(counts: Sequence[int]) -> Ints:
    """Where each run of `counts` values begins, if the runs lie end to end."""
    return np.cumsum([0, *counts[:-1]])


def best_positions(values: Tensor, counts: Sequence[int]) -> list[int]:
    """The position of the highest value within each run of `counts` values, or NONE for an empty run."""
    flat = values.cpu().numpy()
    runs = zip(starts(counts), counts, strict=True)
    return [int(flat[start : start + count].argmax()) if count else NONE for start, count in runs]
