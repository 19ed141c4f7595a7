"""The best policy, by dynamic programming over what can be known. It counts steps as the rules do."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.rules import Ints, step_of
from gnnpr.unseen.forests import residual_of
from gnnpr.unseen.outage import Observation

MOST_STATES = 2_000_000
_MOST_NODES = 64


class TooLarge(InputError):
    def __init__(self) -> None:
        super().__init__(
            "too much is dark for the exact method, which suits up to about 20 nodes, or fewer where links may be "
            "cut; use auto."
        )


def by_best_policy(observations: Sequence[Observation]) -> list[Ints]:
    """Raises TooLarge."""
    return [BestPolicy(observation).ranked() for observation in observations]


class BestPolicy:
    """A state is the sets, as bits, of the residual nodes that have come to work (`up`) and into sight (`seen`).

    Any link from `up` to a node outside `seen` was found cut, or that node would be in sight. `work` is the work done,
    less whole steps once the resources repeat. Raises TooLarge past `most_states`.
    """

    def __init__(self, observation: Observation, most_states: int = MOST_STATES) -> None:
        self.residual = residual = residual_of(observation.outage, observation.status)
        graph, instance = residual.graph, observation.outage.instance
        if len(graph.node) > _MOST_NODES:
            raise TooLarge
        self.work_done, self.states_left = observation.work, most_states
        self.arrived, self.rate = instance.arrived.tolist(), instance.rate
        self.utility, self.work = graph.utility.tolist(), graph.demand.tolist()
        self.chance, self.entry = residual.chance.tolist(), residual.entry.tolist()
        bits = [1 << w for w in graph.neighbour.tolist()]
        arcs = list(zip(bits, graph.link_work.tolist(), residual.link_chance.tolist(), strict=True))
        self.arcs = [arcs[first:end] for first, end in pairwise(graph.indptr)]
        self.known: dict[tuple[int, int, int, int], float] = {}

    def losses(self) -> dict[int, float]:
        """The expected loss from now on for each node of the instance that is worth repairing first."""
        seen = sum(1 << v for v, entry in enumerate(self.entry) if not entry)
        return {int(self.residual.repair[v]): loss for v, loss in self._choices(1, seen, self.work_done)}

    def ranked(self) -> Ints:
        losses = self.losses()
        return np.array(sorted(losses, key=losses.__getitem__), np.int64)

    def _choices(self, up: int, seen: int, work: int) -> Iterator[tuple[int, float]]:
        out = [v for v in range(len(self.work)) if not up >> v & 1]
        waiting, now = sum(self.utility[v] for v in out), max(step_of(work, self.arrived, self.rate), 1)
        for v in out:
            if seen >> v & 1:
                need, then = self.work[v], self._work_from
            else:  # its cheapest cut link brings it into sight
                need, then = min([self.entry[v], *(cost for w, cost, _ in self.arcs[v] if up & w)]), self._see
            if need < math.inf:
                end = work + int(need)
                lost = waiting * (step_of(end, self.arrived, self.rate) - now)
                if end > self.arrived[-1]:
                    end = self.arrived[-1] + (end - self.arrived[-1] - 1) % self.rate + 1
                yield v, lost + (then(v, up, seen | 1 << v, 0, end) if waiting else 0)

    def _loss(self, up: int, seen: int, unchecked: int, work: int) -> float:
        """`unchecked` are nodes that have just come into sight, of which it is not yet known if they are damaged."""
        if (loss := self.known.get(state := (up, seen, unchecked, work))) is None:
            if unchecked:
                v = unchecked.bit_length() - 1
                loss = self._see(v, up, seen, unchecked ^ 1 << v, work)
            else:
                loss = min((loss for _, loss in self._choices(up, seen, work)), default=0.0)
            self.known[state] = loss
            self._spend(1)
        return loss

    def _see(self, v: int, up: int, seen: int, unchecked: int, work: int) -> float:
        chance = self.chance[v]
        if_damaged = self._loss(up, seen, unchecked, work) if chance else 0
        if_intact = self._work_from(v, up, seen, unchecked, work) if chance < 1 else 0
        return chance * if_damaged + (1 - chance) * if_intact

    def _work_from(self, v: int, up: int, seen: int, unchecked: int, work: int) -> float:
        """The loss once `v` works, over each set of neighbours that its intact links may bring into sight."""
        outcomes = [(0, 1.0)]
        for w, _, chance in self.arcs[v]:
            if chance < 1 and not seen & w:
                cut = [(found, share * chance) for found, share in outcomes if chance]
                outcomes = cut + [(found | w, share * (1 - chance)) for found, share in outcomes]
                if len(outcomes) > self.states_left:
                    raise TooLarge
        self._spend(len(outcomes) // 8)
        return sum(share * self._loss(up | 1 << v, seen | found, unchecked | found, work) for found, share in outcomes)

    def _spend(self, states: int) -> None:
        self.states_left -= states
        if self.states_left < 0:
            raise TooLarge
