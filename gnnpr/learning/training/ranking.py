"""The loss that teaches a Q-network a teacher's ranking of the candidates for each slot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch_geometric.utils import scatter, softmax

from gnnpr.learning.training.replay import Feedback

if TYPE_CHECKING:
    from gnnpr.learning.networks.q_network import QValues


class Ranking(NamedTuple):
    temperature: float = 0.1  # of the network's choice, in units of Q
    tolerance: float = 0.05  # regrets well below this count as ties
    regret_weight: float = 2.0
    entropy_weight: float = 0.15
    node_weight: float = 0.0  # of the squared error in the labels of nodes
    margin_weight: float = 0.0  # of the error in how far each candidate is behind the best


COARSE = Ranking()
FINE = Ranking(0.05, 0.02, 3.0, 0.2)  # for features that leave only close calls to learn
_HUBER_DELTA = 0.5


def ranking_loss(values: "QValues", feedback: Sequence[Feedback], ranking: Ranking = COARSE) -> Tensor:
    """The loss of each transition, and the regret that its soft choices expect, as two rows; 0 without a teacher."""
    if values.firsts is None or values.seconds is None or not len(feedback[0].first_regrets):
        return values.taken.new_zeros(2, len(feedback))
    firsts = _slot_loss(values.firsts, [given.first_regrets for given in feedback], ranking)
    return firsts + _slot_loss(values.seconds, [given.second_regrets for given in feedback], ranking)


def node_loss(values: "QValues", feedback: Sequence[Feedback], ranking: Ranking) -> Tensor | float:
    """A label on every node tells the network far more about a state than the best candidate does."""
    if values.nodes is None or not len(feedback[0].node_labels):
        return 0.0
    labels = torch.from_numpy(np.concatenate([given.node_labels for given in feedback])).to(values.nodes.device)
    errors = (values.nodes[: len(labels)] - labels.nan_to_num()) * ~labels.isnan()
    return ranking.node_weight * errors.square().mean()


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
    expected = log_chances.exp() * regrets
    losses = ranking.regret_weight * expected - ranking.entropy_weight * teachers * log_chances
    if ranking.margin_weight:  # poor candidates have something to teach too, and a soft choice ignores them
        margins = scatter(scores * teachers, states, dim_size=size)[states] - scores
        errors = torch.nn.functional.huber_loss(margins, regrets, reduction="none", delta=_HUBER_DELTA)
        losses = losses + ranking.margin_weight * errors / states.bincount()[states]
    return scatter(torch.stack([losses, expected.detach()]), states, dim=1, dim_size=size)
