"""The paper's Q-network: remaining demands in, a value for each ordered pair of nodes out."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from gnnpr.errors import InputError
from gnnpr.learning.env.recovery import NONE, WORKING, Pair, Recovery
from gnnpr.learning.networks.q_network import QNetwork, QValues
from gnnpr.model.problem import Problem
from gnnpr.solvers.instance import Instance, instance_of

_MOST_NODES, _MOST_STEPS = 300, 10_000


class Demands(NamedTuple):
    remaining: NDArray[np.float32]
    legal: NDArray[np.int64]  # outputs


class Output(NamedTuple):
    number: int


class MlpQNetwork(QNetwork):
    """|V| → `hidden` → P(|V|, 2). It knows only the scenario whose `fingerprint` it carries."""

    kind, one_step, observation_type, action_type = "mlp", True, Demands, Output

    def __init__(self, nodes: int, fingerprint: str, scenario: str, hidden: int = 200) -> None:
        super().__init__()
        self.arguments = {"nodes": nodes, "fingerprint": fingerprint, "scenario": scenario, "hidden": hidden}
        self.nodes = nodes
        self.middle = nn.Linear(nodes, hidden)
        self.output = nn.Linear(hidden, nodes * (nodes - 1))

    @classmethod
    def for_problem(cls, problem: Problem, hidden: int = 200) -> "MlpQNetwork":
        """Raises InputError if there is nothing to learn, or too much for an output a pair and a decision a step."""
        instance, steps = instance_of(problem), problem.internal.counts.steps
        if not 1 < len(instance.demand) <= _MOST_NODES or steps > _MOST_STEPS:
            raise InputError(
                f"the MLP takes 1 to {_MOST_NODES - 1} repairs and up to {_MOST_STEPS:,} steps, and this scenario has "
                f"{len(problem.failed):,} and {steps:,}; use model=gnn."
            )
        return cls(len(instance.demand), _fingerprint(instance), _describe(problem), hidden)

    def new_recovery(self, problem: Problem) -> Recovery:
        """Raises InputError for any scenario but its own."""
        if _fingerprint(instance_of(problem)) != self.arguments["fingerprint"]:
            raise InputError(
                f"an MLP knows only the scenario it was trained on ({self.arguments['scenario']}), and this one "
                f"({_describe(problem)}) differs in its links, utilities, demands or resources; "
                "train an MLP on this one, or use the gnn method."
            )
        return super().new_recovery(problem)

    def observe(self, recovery: Recovery) -> Demands:
        remaining = np.where(recovery.status == WORKING, 0, recovery.instance.demand).astype(np.float32)
        if recovery.started != NONE:
            remaining[recovery.started] -= recovery.spent - recovery.work
        legal = [
            self._number(Pair(first, second))
            for first in recovery.first_choices().tolist()
            for second in recovery.second_choices(first, one_step=True).tolist() or [NONE]
        ]
        # In steps' worth of resources, so that the unit in which work is counted does not matter.
        return Demands(remaining / np.float32(recovery.instance.rate), np.array(legal))

    def action(self, recovery: Recovery, observation: Demands, pair: Pair) -> Output:
        return Output(self._number(pair))

    def greedy(self, recoveries: Sequence[Recovery], observations: Sequence[Demands]) -> list[Pair]:
        values, numbers = self._legal_values(observations)
        pairs = (divmod(number, self.nodes - 1) for number in numbers[values.argmax(dim=1).cpu().numpy()].tolist())
        return [Pair(first, second + (second >= first) or NONE) for first, second in pairs]

    def q_values(self, observations: Sequence[Demands], actions: Sequence[Output]) -> QValues:
        numbers = torch.tensor([action.number for action in actions], device=self.device)
        weights, biases = self.output.weight.index_select(0, numbers), self.output.bias.index_select(0, numbers)
        return QValues((self._hidden(observations) * weights).sum(dim=1) + biases)

    def best_values(self, observations: Sequence[Demands]) -> Tensor:
        return self._legal_values(observations)[0].amax(dim=1)

    def _number(self, pair: Pair) -> int:
        """Pairs that differ only in an ignored second slot share the output whose second node is the root."""
        second = max(pair.second, 0)
        return pair.first * (self.nodes - 1) + second - (second > pair.first)

    def _hidden(self, observations: Sequence[Demands]) -> Tensor:
        remaining = np.concatenate([seen.remaining for seen in observations]).reshape(-1, self.nodes)
        return self.middle(torch.from_numpy(remaining).to(self.device)).relu()

    def _legal_values(self, observations: Sequence[Demands]) -> tuple[Tensor, NDArray[np.int64]]:
        """The outputs that are legal in some state, and their values: -inf where they are not legal."""
        legal = [seen.legal for seen in observations]
        numbers, columns = np.unique(np.concatenate(legal), return_inverse=True)
        barred = np.full((len(legal), len(numbers)), -np.inf, np.float32)
        barred[np.repeat(np.arange(len(legal)), [len(row) for row in legal]), columns] = 0
        used = torch.from_numpy(numbers).to(self.device)
        values = nn.functional.linear(self._hidden(observations), self.output.weight[used], self.output.bias[used])
        return values + torch.from_numpy(barred).to(self.device), numbers


def _fingerprint(instance: Instance) -> str:
    return hashlib.sha256(repr([np.asarray(part).tolist() for part in instance]).encode()).hexdigest()


def _describe(problem: Problem) -> str:
    size = f"{len(problem.nodes)} nodes, {len(problem.links)} links"
    return f"{problem.name}: {size}" if problem.name else size
