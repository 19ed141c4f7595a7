"""The hybrid GNN's policy with one part taken away, to show what that part adds."""

from collections.abc import Sequence
from typing import Any

import torch

from gnnpr.learning.env.recovery import NONE, Pair
from gnnpr.learning.hybrid.columns import Observation
from gnnpr.learning.hybrid.network import GnnQNetwork
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.training.exploration import best_ratio


def untrained(network: QNetwork, seed: int = 0) -> QNetwork:
    """The same shape, with the weights that training starts from."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return type(network)(**network.arguments)


class SecondByRatio(GnnQNetwork):
    """A trained GNN whose leftover goes where RATIO would put it."""

    def __init__(self, network: QNetwork) -> None:
        super().__init__(**network.arguments)
        self.load_state_dict(network.state_dict())

    def greedy(self, recoveries: Sequence[Any], observations: Sequence[Observation]) -> list[Pair]:
        return [
            pair if pair.second == NONE else Pair(pair.first, best_ratio(recovery, recovery.second_choices(pair.first)))
            for recovery, pair in zip(recoveries, super().greedy(recoveries, observations), strict=True)
        ]
