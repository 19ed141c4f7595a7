"""A recovery in progress, advanced by the paper's action, an ordered pair of nodes; and an episode that rewards it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from copy import copy
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled
from gnnpr.learning.features import (
    Float32Array,
    arcs_of,
)
from gnnpr.learning.parts import Part
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, arrived_by, step_of
from gnnpr.scoring import result_of
from gnnpr.solvers.instance import Instance, reduction_of

HIDDEN, FRONTIER, WORKING = range(3)
NONE = -1
Status = NDArray[np.int8]
T = TypeVar("T")
_NO_LABELS = np.empty(0, np.float32)


class Pair(NamedTuple):
    """`first` is worked on, and `second` takes what that step has left. It is NONE where nothing would be left."""

    first: int
    second: int = NONE


class Crews(NamedTuple):
    """Like crews part-way through a plan. A *clock* is the work that one crew could have done."""

    free: Ints  # the clock at which each is next free, in rising order
    ends: Ints  # for each node of the instance, the clock at which its repair ends; 0 until it has begun

    @property
    def in_hand(self) -> Ints:
        """For each node, the work that its crew has left when the next decision is made."""
        return np.maximum(self.ends - self.free[0], 0)

    def starting(self, node: int, work: int) -> "Crews":
        free, ends = self.free.copy(), self.ends.copy()
        free[0] = ends[node] = free[0] + work
        return Crews(np.sort(free), ends)


class Recovery:
    """The state of an Instance part-way through its repairs. A node once started comes first in the next pair.

    With `crews`, a decision is made whenever one is free, and a pair's second node is for another that is free too.
    A repair then counts as made once it has begun, and `crews` tells what is still in hand.
    """

    decides_every_step = False  # or else once a repair
    crews: Crews | None = None

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.status: Status = np.full(len(instance.demand), HIDDEN, np.int8)
        self.order: list[int] = []
        self.work = 0  # in finished repairs
        self.spent = 0  # that, and what the started node has had
        self.started = NONE
        self.lost = 0
        self.repairs_left = int(np.count_nonzero(instance.demand))
        self._arrived: list[int] = instance.arrived.tolist()
        self._cache: dict[Hashable, Any] = {}  # by name; and by node, the cache of the state after that repair
        bring_back(instance, instance.demand, self.status, 0)

    def take_on_crews(self, arrivals: list[int], under_way: Iterable[int]) -> None:
        """Before any repair. `arrivals` has the clock at which each crew comes."""
        self.crews = Crews(np.array(arrivals), np.zeros_like(self.instance.demand))
        for node in under_way:
            if not self.done:
                self.repair(node)

    @property
    def done(self) -> bool:
        return not self.repairs_left

    def cached(self, name: str, make: Callable[[], T]) -> T:
        """What is worked out once for this state. Copies of a recovery share it for as long as they repair alike."""
        if name not in self._cache:
            self._cache[name] = make()
        return self._cache[name]

    def step_of(self, work: int) -> int:
        return step_of(work, self._arrived, self.instance.rate)

    def steps_ended(self) -> int:
        """The time steps whose resources are all spent."""
        return self.step_of(self.spent + 1) - 1

    def frontier(self) -> Ints:
        """The *candidates*: the nodes that are offered as the next repair."""
        return np.flatnonzero(self.status == FRONTIER)

    def first_choices(self) -> Ints:
        return self.frontier() if self.started == NONE else np.array([self.started])

    def second_choices(self, first: int) -> Ints:
        """The nodes that can take the leftover of `first`, those that it opens up included; none without a leftover."""
        if self.crews.free[0] == self.crews.free[1] if self.crews else self._work_after(first) < self._horizon(first):
            return self.after(first).frontier()
        return np.empty(0, np.int64)

    def best_ratio(self, nodes: Ints) -> int:
        """RATIO's choice among `nodes`."""
        return int(nodes[np.argmax(self.instance.utility[nodes] / self.instance.demand[nodes])])

    def play(self, pair: Pair) -> None:
        """Spend resources down the pair until the next decision. Those that outlast both nodes wait for that."""
        if self.crews:
            for node in pair[: 1 + (pair.second != NONE)]:
                self.repair(node)
            return
        horizon = self._horizon(pair.first)
        for node in pair:
            if node == NONE or self.spent == horizon or self.done:
                break
            if self.status[node] != FRONTIER or self.started not in (NONE, node):
                raise ValueError(f"{pair} is not a legal action")
            if self._work_after(node) > horizon:
                self.started, self.spent = node, horizon
            else:
                self.repair(node)
        if not self.decides_every_step and self.started != NONE and not len(self.second_choices(self.started)):
            self.repair(self.started)  # nothing is left to decide about it

    def repair(self, node: int) -> None:
        """Finish one frontier node."""
        back = bring_back(self.instance, self.instance.demand, self.status, node)
        self.order += back.tolist()
        self.work = self.spent = self._work_after(node)
        self.lost += int(self.instance.utility[back].sum()) * (self.step_of(self.work) - 1)
        self._move_on(node)

    def _move_on(self, node: int) -> None:
        if self.crews:
            self.crews = self.crews.starting(node, self.instance.demand[node])
            self.work = self.spent = int(self.crews.free[0])
        self.started = NONE
        self.repairs_left -= 1
        self._cache = self._cache.setdefault(node, {})

    def copy(self) -> Self:
        other = copy(self)
        other.status, other.order = self.status.copy(), list(self.order)
        return other

    def after(self, node: int) -> Self:
        """A copy in which `node` is repaired."""
        later = self.copy()
        later.repair(node)
        return later

    def committed(self) -> Self:
        """The state in which the next free choice is made: this one, with any started repair finished."""
        return self if self.started == NONE else self.after(self.started)

    def repairs(self, problem: Problem) -> Ints:
        """The order so far, as numbers of the problem's elements."""
        return reduction_of(problem).repairs(np.array(self.order, np.int64))

    def _work_after(self, node: int) -> int:
        return self.work + int(self.instance.demand[node])

    def _horizon(self, first: int) -> int:
        """The work that has arrived at the next decision: when this step ends, or the one that finishes `first`."""
        work = self.spent + 1 if self.decides_every_step else self._work_after(first)
        return arrived_by(self.step_of(work), self._arrived, self.instance.rate)


@compiled
def bring_back(instance: Instance, damaged: np.ndarray, status: Status, node: int) -> Ints:
    """Mark `node` as working, and all behind it whose `damaged` is 0. Returns those nodes."""
    back = np.empty(len(status), np.int64)
    back[0], status[node] = node, WORKING
    scanned, count = 0, 1
    while scanned < count:
        for arc in arcs_of(instance, back[scanned]):
            w = instance.indices[arc]
            if status[w] == HIDDEN:
                status[w] = FRONTIER if damaged[w] else WORKING
                if not damaged[w]:
                    back[count] = w
                    count += 1
        scanned += 1
    return back[:count]


class Feedback(NamedTuple):
    """What one action teaches. Without a teacher, the last three are empty."""

    reward: float
    discount: float  # 0 where nothing follows, or where the reward already holds it
    first_regrets: Float32Array = _NO_LABELS  # for each candidate of that slot
    second_regrets: Float32Array = _NO_LABELS
    node_labels: Float32Array = _NO_LABELS  # for each node of the observation


class Reward(Part):
    """The base of a user's own reward. It is built with the keys of `model.reward`."""

    def __call__(self, before: Recovery, after: Recovery, feedback: Feedback) -> float:
        """For the action that led from one state to the other. `feedback` has the built-in reward."""
        return feedback.reward


class Episode(ABC):
    """One recovery of a problem, with its rewards. It can be rebuilt from the problem and its `state_dict`.

    `effort` is that of its teacher's search, and 0 without a teacher.
    """

    # Of an episode that keeps a plan: what that lost at first, and what the actions have added to it.
    least_lost = regret = 0.0

    def __init__(self, problem: Problem, recovery: Any, gamma: float, effort: int) -> None:
        self.problem, self.recovery, self.gamma, self.effort = problem, recovery, gamma, effort
        self.pairs: list[Pair] = []
        self.plan = self.first_plan()

    def first_plan(self) -> Ints:
        """Of an episode that keeps a good plan beside the one that is played."""
        return np.empty(0, np.int64)

    @abstractmethod
    def step(self, pair: Pair) -> Feedback: ...

    def play(self, pair: Pair) -> None:
        self.recovery.play(pair)
        self.pairs.append(pair)

    def rng(self) -> np.random.Generator:
        """Seeded by the state, so that a resumed run draws the same."""
        return np.random.default_rng(len(self.pairs))

    def total_utility(self) -> float:
        """Of the finished episode."""
        return float(result_of(self.problem, self.recovery.repairs(self.problem)).total_utility)

    def state_dict(self) -> dict[str, Any]:
        return {"pairs": [list(pair) for pair in self.pairs], "plan": self.plan.tolist()} | {
            "losses": [self.least_lost, self.regret]
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for pair in state["pairs"]:
            self.play(Pair(*pair))
        self.plan = np.array(state.get("plan", []), np.int64)
        self.least_lost, self.regret = state.get("losses", (0.0, 0.0))
