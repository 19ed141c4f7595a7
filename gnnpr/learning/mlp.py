"""The paper's agent: remaining demands in, a value for each ordered pair of nodes out, and a decision each step."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from gnnpr.errors import InputError
from gnnpr.learning.features import Float32Array
from gnnpr.learning.q_network import QNetwork, QValues
from gnnpr.learning.state import NONE, WORKING, Episode, Feedback, Pair, Recovery
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.instance import Instance, instance_of, reduction_of

_MOST_NODES, _MOST_STEPS = 300, 10_000


class StepRecovery(Recovery):
    decides_every_step = True


class ServiceEpisode(Episode):
    """The reward is the utility of the working nodes as a time step ends. The rewards add up to the total utility."""

    def step(self, pair: Pair) -> Feedback:
        recovery, ended = self.recovery, self.recovery.steps_ended()
        idle = 0 if self.pairs else self._service() * ended  # any first steps in which no resources arrive
        self.play(pair)
        passed = (recovery.step_of(recovery.spent) if recovery.done else recovery.steps_ended()) - ended
        return Feedback(idle + self._service() * passed, 0.0 if recovery.done else self.gamma**passed)

    def _service(self) -> float:
        counts, reduction = self.problem.internal.counts, reduction_of(self.problem)
        missing = int(reduction.instance.utility[self.recovery.status != WORKING].sum()) * reduction.loss_unit
        return float((sum(counts.utility) - missing) * counts.utility_unit)


class Demands(NamedTuple):
    remaining: Float32Array
    legal: Ints  # outputs


class Output(NamedTuple):
    number: int


class MlpQNetwork(QNetwork):
    """|V| → `hidden` → P(|V|, 2). It knows only the scenario whose `fingerprint` it carries."""

    kind = "mlp"
    recovery_type, episode_type = StepRecovery, ServiceEpisode
    observation_type, action_type = Demands, Output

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
            for second in recovery.second_choices(first).tolist() or [NONE]
        ]
        # In steps' worth of resources, so that the unit in which work is counted does not matter.
        return Demands(remaining / np.float32(recovery.instance.rate), np.array(legal))

    def action(self, recovery: Recovery, observation: Demands, pair: Pair) -> Output:
        return Output(self._number(pair))

    def greedy(self, recoveries: Sequence[Recovery], observations: Sequence[Demands]) -> list[Pair]:
        values, numbers = self.legal_values(observations)
        return list(map(self._pair, numbers[values.argmax(dim=1).cpu().numpy()].tolist()))

    def q_values(self, observations: Sequence[Demands], actions: Sequence[Output]) -> QValues:
        numbers = torch.tensor([action.number for action in actions], device=self.device)
        weights, biases = self.output.weight.index_select(0, numbers), self.output.bias.index_select(0, numbers)
        return QValues((self._hidden(observations) * weights).sum(dim=1) + biases)

    def best_values(self, observations: Sequence[Demands], chooser: Any = None) -> Tensor:
        values = self.legal_values(observations)[0]
        ranked = values if chooser is None else chooser.legal_values(observations)[0]
        return values.gather(1, ranked.argmax(dim=1, keepdim=True)).squeeze(1)

    def candidate_values(self, recovery: Recovery) -> dict[int, float]:
        values, numbers = self.legal_values([self.observe(recovery)])
        rising = sorted(zip(values[0].tolist(), numbers.tolist(), strict=True))
        return {self._pair(number).first: value for value, number in rising}

    def _number(self, pair: Pair) -> int:
        """Pairs that differ only in an ignored second slot share the output whose second node is the root."""
        second = max(pair.second, 0)
        return pair.first * (self.nodes - 1) + second - (second > pair.first)

    def _pair(self, number: int) -> Pair:
        first, second = divmod(number, self.nodes - 1)
        if second >= first:
            second += 1
        return Pair(first, second or NONE)

    def _hidden(self, observations: Sequence[Demands]) -> Tensor:
        remaining = np.concatenate([seen.remaining for seen in observations]).reshape(-1, self.nodes)
        return self.middle(self.tensor(remaining)).relu()

    def legal_values(self, observations: Sequence[Demands]) -> tuple[Tensor, Ints]:
        """The outputs that are legal in some state, and their values: -inf where they are not legal."""
        legal = [seen.legal for seen in observations]
        numbers, columns = np.unique(np.concatenate(legal), return_inverse=True)
        barred = np.full((len(legal), len(numbers)), -np.inf, np.float32)
        barred[np.repeat(np.arange(len(legal)), [len(row) for row in legal]), columns] = 0
        used = self.tensor(numbers)
        values = nn.functional.linear(self._hidden(observations), self.output.weight[used], self.output.bias[used])
        return values + self.tensor(barred), numbers


def _fingerprint(instance: Instance) -> str:
    return hashlib.sha256(repr([np.asarray(part).tolist() for part in instance]).encode()).hexdigest()


def _describe(problem: Problem) -> str:
    size = f"{len(problem.nodes)} nodes, {len(problem.links)} links"
    return f"{problem.name}: {size}" if problem.name else size
