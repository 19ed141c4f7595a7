"""The best policy, by dynamic programming over what can be known. It counts steps as the rules do."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.unseen.dark import dark_of
from gnnpr.solvers.unseen.outage import Sight

MOST_STATES = 2_000_000
_MOST_NODES = 64


class TooLarge(InputError):
    def __init__(self) -> None:
        super().__init__(
            "too much is dark for the exact method, which suits up to about 20 nodes, or fewer where links may be "
            "cut; use auto."
        )


def by_best_policy(sights: Sequence[Sight]) -> list[Ints]:
    """Raises TooLarge."""
    return [BestPolicy(sight).ranked() for sight in sights]


class BestPolicy:
    """A state is the sets, as bits, of the dark nodes that have come to work (`up`) and into sight (`seen`).

    Any link from `up` to a node outside `seen` was found cut, or that node would be in sight. `work` is the work done,
    less whole steps once the resources repeat. Raises TooLarge past `most_states`.
    """

    def __init__(self, sight: Sight, most_states: int = MOST_STATES) -> None:
        self.dark = dark = dark_of(sight.outage, sight.status)
        if len(dark.node) > _MOST_NODES:
            raise TooLarge
        self.sight, self.states_left = sight, most_states
        self.arrived, self.rate = sight.outage.instance.arrived.tolist(), sight.outage.instance.rate
        self.utility, self.work, self.chance, self.entry = (
            amounts.tolist() for amounts in (dark.utility, dark.work, dark.chance, dark.entry)
        )
        arcs = list(
            zip((1 << int(w) for w in dark.near), dark.link_work.tolist(), dark.link_chance.tolist(), strict=True)
        )
        self.arcs = [arcs[first:end] for first, end in zip(dark.indptr, dark.indptr[1:], strict=False)]
        self.known: dict[tuple[int, int, int, int], float] = {}

    def losses(self) -> dict[int, float]:
        """The expected loss from now on for each node of the instance that is worth repairing first."""
        seen = sum(1 << v for v, entry in enumerate(self.entry) if not entry)
        return {int(self.dark.repair[v]): loss for v, loss in self._choices(1, seen, self.sight.work)}

    def ranked(self) -> Ints:
        losses = self.losses()
        return np.array(sorted(losses, key=losses.__getitem__), np.int64)

    def _choices(self, up: int, seen: int, work: int) -> Iterator[tuple[int, float]]:
        out = [v for v in range(len(self.work)) if not up >> v & 1]
        waiting, now = sum(self.utility[v] for v in out), max(step_of(work, self.arrived, self.rate), 1)
        for v in out:
            bit = 1 << v
            then: Callable[[int, int, int, int, int], float] = self._work_from if seen & bit else self._see
            need = self.work[v] if seen & bit else min([self.entry[v], *(c for w, c, _ in self.arcs[v] if up & w)])
            if need < math.inf:
                end = work + int(need)
                lost = waiting * (step_of(end, self.arrived, self.rate) - now)
                if end > self.arrived[-1]:
                    end = self.arrived[-1] + (end - self.arrived[-1] - 1) % self.rate + 1
                yield v, lost + (then(v, up, seen | bit, 0, end) if waiting else 0)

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
        damaged = chance and chance * self._loss(up, seen, unchecked, work)
        return damaged + (chance < 1 and (1 - chance) * self._work_from(v, up, seen, unchecked, work))

    def _work_from(self, v: int, up: int, seen: int, unchecked: int, work: int) -> float:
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
