"""The loss that teaches a Q-network a teacher's ranking of the candidates for each slot."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch_geometric.utils import scatter, softmax

from gnnpr.learning.networks.q_network import QValues
from gnnpr.learning.training.replay import Feedback


class Ranking(NamedTuple):
    temperature: float = 0.1  # of the network's choice, in units of Q
    tolerance: float = 0.05  # regrets well below this count as ties
    regret_weight: float = 2.0
    entropy_weight: float = 0.15


COARSE = Ranking()
FINE = Ranking(0.05, 0.02, 3.0, 0.2)  # for features that leave only close calls to learn


def ranking_loss(values: QValues, feedback: Sequence[Feedback], ranking: Ranking = COARSE) -> Tensor | float:
    """0 where there is no teacher."""
    if values.firsts is None or values.seconds is None or not len(feedback[0].first_regrets):
        return 0.0
    firsts = _slot_loss(values.firsts, [given.first_regrets for given in feedback], ranking)
    seconds = _slot_loss(values.seconds, [given.second_regrets for given in feedback], ranking)
    return (firsts + seconds) / len(feedback)


def _slot_loss(scores: Tensor, regrets_by_state: Sequence[NDArray[np.float32]], ranking: Ranking) -> Tensor:
    """The regret that a soft choice expects, and its cross-entropy with the teacher's, which keeps gradients alive."""
    size = len(regrets_by_state)
    counts = [len(regrets) for regrets in regrets_by_state]
    states = torch.from_numpy(np.repeat(np.arange(size), counts)).to(scores.device)
    regrets = torch.from_numpy(np.concatenate(regrets_by_state)).to(scores.device)
    logits = scores / ranking.temperature
    logits = logits - scatter(logits.detach(), states, dim_size=size, reduce="max")[states]
    log_chances = logits - scatter(logits.exp(), states, dim_size=size)[states].log()
    teachers = softmax(-regrets / ranking.tolerance, states, num_nodes=size)
    expected_regret, cross_entropy = (log_chances.exp() * regrets).sum(), -(teachers * log_chances).sum()
    return ranking.regret_weight * expected_regret + ranking.entropy_weight * cross_entropy
