"""What a Q-network offers, the Q-values of pairs that the GNNs share, and the greedy policy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.utils import scatter

from gnnpr.learning.blocks import CONNECTIVITY
from gnnpr.learning.state import NONE, Episode, Pair, Recovery
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.instance import instance_of

_BATCH_NODES = 5_000  # bounds memory, and keeps a pass in the processor's cache
_ROUNDING = 1e-4  # of a score. The last digits of a product depend on the other rows of its batch


class QValues(NamedTuple):
    """`firsts` and `seconds` rank each slot's candidates, state after state, in networks that a teacher can train."""

    taken: Tensor
    firsts: Tensor | None = None
    seconds: Tensor | None = None
    nodes: Tensor | None = None  # a guess at the teacher's label for each node, in networks that make one


class Ranking(NamedTuple):
    """How a teacher's labels are weighed in the loss."""

    temperature: float = 0.1  # of the network's choice, in units of Q
    tolerance: float = 0.05  # regrets well below this count as ties
    regret_weight: float = 2.0
    entropy_weight: float = 0.15
    node_weight: float = 0.0  # of the squared error in the labels of nodes
    margin_weight: float = 0.0  # of the error in how far each candidate is behind the best


class QNetwork(nn.Module, ABC):
    """Scores ordered pairs of nodes. Observations and actions are named tuples of arrays, numbers and observations."""

    kind: ClassVar[str]
    format_version: ClassVar[int] = 1  # the first version of model files that can hold it
    recovery_type: ClassVar[type[Recovery]]
    episode_type: ClassVar[type[Episode]]
    observation_type: ClassVar[type]
    action_type: ClassVar[type]
    views: tuple[str, ...] = (CONNECTIVITY,)  # the blocks of inputs that it reads; only the plain GNN has others
    suits_bfloat16 = False  # it trains faster, and as well, under autocast on a CPU
    keeps_last_weights = False  # under a decaying rate, in place of those that validated best
    settles_ties_alone = False  # it scores a close call again without its batch, which then cannot sway the plan
    ranking = Ranking()
    arguments: dict[str, Any]  # JSON values from which the constructor builds it again

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)

    def new_recovery(self, problem: Problem) -> Recovery:
        """The start of the problem's repairs. Raises InputError for a problem that this network cannot read."""
        return self.recovery_type(instance_of(problem))

    def learns_from(self, problem: Problem) -> bool:
        """Whether the order of repairs makes any difference."""
        return bool(instance_of(problem).utility.any())

    def episode(self, problem: Problem, gamma: float, teacher_effort: int) -> Episode:
        """A recovery with the rewards and labels that this network learns from."""
        return self.episode_type(problem, self.new_recovery(problem), gamma, teacher_effort)

    def play_large(self, recovery: Any) -> None:
        """Make the early repairs of a network that is too large to read whole before each."""

    def observe(self, recovery: Any) -> Any:
        """A started node is as good as repaired, so a GNN sees the state after it."""
        return recovery.committed().observation

    @abstractmethod
    def action(self, recovery: Any, observation: Any, pair: Pair) -> Any:
        """What `q_values` needs to know of a pair once the recovery has moved on."""

    @abstractmethod
    def greedy(self, recoveries: Sequence[Any], observations: Sequence[Any]) -> list[Pair]:
        """The legal pair of the highest value in each state."""

    @abstractmethod
    def q_values(self, observations: Sequence[Any], actions: Sequence[Any]) -> QValues: ...

    @abstractmethod
    def best_values(self, observations: Sequence[Any], chooser: Any = None) -> Tensor:
        """The highest value of a legal pair in each state; or that of the one which a like network would choose."""

    @abstractmethod
    def candidate_values(self, recovery: Any) -> dict[int, float]:
        """For each candidate, the highest value of a pair that starts with it."""


class Scores(NamedTuple):
    values: Tensor  # V, for each state
    candidates: Tensor  # A but for a constant in each state, state after state
    states: Tensor  # the state of each candidate
    nodes: Tensor | None = None  # as in QValues


class Picks(NamedTuple):
    """A pair's free picks, as rows of the candidates. A first node that is already started is no pick."""

    row: int
    later: Any  # the observation after that pick; it is empty unless there is another
    later_row: int = NONE


class PairQNetwork(QNetwork):
    """Q-values of ordered pairs from scores of single nodes, which fit any topology.

    Q(s, a, b) = V(s) + A(s, a) + A(s after a, b). Each advantage A is 0 for the best candidate. The last exists only
    where `a` leaves resources over, and reads the state that `a` leaves. So the best pair is found one slot at a time.
    """

    kind = "gnn"
    action_type: ClassVar[type] = Picks
    keeps_last_weights = True

    @abstractmethod
    def score(self, observations: Sequence[Any]) -> Scores:
        """Candidates come in the order of their recovery's `frontier()`."""

    def advantages(self, observations: Sequence[Any]) -> list[np.ndarray]:
        """The scores of each state's candidates."""
        scores = self.score(observations)
        return np.split(scores.candidates.detach().cpu().numpy(), _starts(scores)[1:-1])

    def action(self, recovery: Recovery, observation: Any, pair: Pair) -> Any:
        picks = [node for node in pair if node not in (NONE, recovery.started)]
        row = recovery.committed().frontier().tolist().index(picks[0])
        if len(picks) == 1:
            empty = (part[:0].copy() if isinstance(part, np.ndarray) else 0 for part in observation)
            return Picks(row, observation._make(empty))
        later = recovery.after(pair.first)
        return Picks(row, self.observe(later), later.frontier().tolist().index(pair.second))

    def greedy(self, recoveries: Sequence[Recovery], observations: Sequence[Any]) -> list[Pair]:
        best = self._best_nodes([recovery.committed() for recovery in recoveries], observations)
        pairs, unfilled = [], {}
        for index, (recovery, node) in enumerate(zip(recoveries, best, strict=True)):
            pairs.append(Pair(node) if recovery.started == NONE else Pair(recovery.started, node))
            if recovery.started == NONE and len(recovery.second_choices(node)):
                unfilled[index] = recovery.after(node)
        if later := list(unfilled.values()):
            for index, node in zip(unfilled, self._best_nodes(later, list(map(self.observe, later))), strict=True):
                pairs[index] = Pair(best[index], node)
        return pairs

    def q_values(self, observations: Sequence[Any], actions: Sequence[Any]) -> QValues:
        size = len(observations)
        paired = [index for index, action in enumerate(actions) if action.later_row != NONE]
        scores = self.score([*observations, *(actions[index].later for index in paired)])
        advantages = scores.candidates - scatter(scores.candidates, scores.states, reduce="max")[scores.states]
        starts = _starts(scores)
        picks = np.full((2, size), len(advantages))  # the padding, which is 0
        picks[0] = starts[:size] + [action.row for action in actions]
        picks[1, paired] = starts[size:-1] + [actions[index].later_row for index in paired]
        taken = nn.functional.pad(advantages, (0, 1))[self.tensor(picks)].sum(dim=0)
        firsts, seconds = advantages[: starts[size]], advantages[starts[size] :]
        return QValues(scores.values[:size] + taken, firsts, seconds, scores.nodes)

    def best_values(self, observations: Sequence[Any], chooser: Any = None) -> Tensor:
        scores = self.score(observations)
        if chooser is None:
            return scores.values
        chosen = _starts(scores)[:-1] + [own.argmax() for own in chooser.advantages(observations)]
        return scores.values + scores.candidates[chosen] - scatter(scores.candidates, scores.states, reduce="max")

    def candidate_values(self, recovery: Recovery) -> dict[int, float]:
        scores = self.score([self.observe(recovery)])
        values = scores.values + scores.candidates - scores.candidates.max()
        rising = sorted(
            zip(values.tolist(), recovery.frontier().tolist(), strict=True)
        )  # a repair may be offered twice
        return {node: value for value, node in rising}

    def _best_nodes(self, recoveries: Sequence[Recovery], observations: Sequence[Any]) -> list[int]:
        nodes = []
        for recovery, seen, scores in zip(recoveries, observations, self.advantages(observations), strict=True):
            if self.settles_ties_alone and len(observations) > 1 and (scores >= scores.max() - _ROUNDING).sum() > 1:
                (scores,) = self.advantages([seen])
            recovery.cached("scores", scores.copy)  # for a teacher
            nodes.append(int(recovery.frontier()[scores.argmax()]))
        return nodes


def _starts(scores: Scores) -> Ints:
    """Where each state's candidates start, and where the last state's end."""
    return np.searchsorted(scores.states.cpu().numpy(), np.arange(len(scores.values) + 1))


@torch.inference_mode()
def greedy_repairs(network: QNetwork, problems: Sequence[Problem]) -> list[Ints]:
    """The order of elements that the network alone gives each problem."""
    network.eval()
    recoveries = [network.new_recovery(problem) for problem in problems]
    for recovery in recoveries:
        network.play_large(recovery)
    for batch in _batches(recoveries):
        while batch := [recovery for recovery in batch if not recovery.done]:
            _decide(network, batch)
    return [recovery.repairs(problem) for recovery, problem in zip(recoveries, problems, strict=True)]


def _decide(network: QNetwork, recoveries: list[Recovery]) -> None:
    """One decision in each recovery."""
    asked = []
    for recovery in recoveries:
        frontier = recovery.frontier()
        if len(frontier) == 1 and not recovery.decides_every_step:
            recovery.repair(int(frontier[0]))
        else:
            asked.append(recovery)
    if asked:
        pairs = network.greedy(asked, list(map(network.observe, asked)))
        for recovery, pair in zip(asked, pairs, strict=True):
            recovery.play(pair)


def _batches(recoveries: list[Recovery]) -> Iterator[list[Recovery]]:
    batch: list[Recovery] = []
    nodes = 0
    for recovery in recoveries:
        if batch and nodes + len(recovery.status) > _BATCH_NODES:
            yield batch
            batch, nodes = [], 0
        batch.append(recovery)
        nodes += len(recovery.status)
    yield batch


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
