"""The user's own problems, in place of a synthetic stream."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnnpr.model.problem import Problem


@dataclass(frozen=True)
class Dataset:
    """Each problem is used as it is, with its own damage, amounts and rule of service."""

    problems: Sequence[Problem]

    def problem(self, *key: int) -> Problem:
        """The same key always gives the same one."""
        return self.problems[int(np.random.default_rng(key).integers(len(self.problems)))]
