"""The GNN's policy with one part taken away, to show what that part adds."""

from collections.abc import Sequence

import numpy as np
import torch

from gnnpr.learning.env.recovery import NONE, Pair, Recovery
from gnnpr.learning.features.view import NODE_FEATURES, View, observe
from gnnpr.learning.networks.gnn import GnnQNetwork
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.training.exploration import best_ratio
from gnnpr.model.instance import Instance
from gnnpr.model.rules import Ints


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

    def greedy(self, recoveries: Sequence[Recovery], observations: Sequence[View]) -> list[Pair]:
        return [
            pair if pair.second == NONE else Pair(pair.first, best_ratio(recovery, recovery.seconds(pair.first)))
            for recovery, pair in zip(recoveries, super().greedy(recoveries, observations), strict=True)
        ]


def feature_order(instance: Instance, feature: str, sign: int) -> Ints:
    """Always repair the frontier node with the most (`sign` 1) or the least (-1) of one of the GNN's features."""
    recovery, column = Recovery(instance), NODE_FEATURES.index(feature)
    while not recovery.done:
        view = observe(recovery)
        recovery.repair(int(view.nodes[np.argmax(sign * view.features[: view.firsts, column])]))
    return np.array(recovery.order, np.int64)
