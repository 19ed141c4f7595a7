"""The recovery rules as a Gymnasium environment. Importing this module registers `gnnpr/Recovery-v0`."""

from collections.abc import Hashable, Sequence
from typing import Any

import gymnasium
import networkx as nx
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gnnpr.errors import InputError
from gnnpr.learning.env.recovery import Recovery
from gnnpr.model.amounts import Number
from gnnpr.model.instance import arcs
from gnnpr.model.problem import Problem
from gnnpr.model.rules import arrived_by, step_of, works_from
from gnnpr.scenarios import generate, topologies

Observation = dict[str, NDArray[Any]]
_MISSES_AN_ELEMENT = 20  # so many that an agent that ignores the mask and picks at random still finishes


class RecoveryEnv(gymnasium.Env[Any, np.int64]):
    """An action is the next repair, as an index into `problem.elements`. The rewards add up to the total utility.

    Every episode is on `problem` if that is given, and otherwise on a new scenario from `gnnpr.generate` with the
    other arguments. A masked action changes nothing and earns 0; a long run of them truncates the episode.
    Raises InputError for an unknown topology or kind, or a problem with nothing to repair.
    """

    def __init__(
        self,
        problem: Problem | None = None,
        topology: str | nx.Graph = "gnp",
        kind: str = "compliant",
        resources: Number | Sequence[Number] = 1,
        nodes: int = 19,
    ) -> None:
        if problem is not None and not isinstance(problem, Problem):
            raise InputError(f"problem is a {type(problem).__name__}; make a Problem with gnnpr.read.")
        if isinstance(topology, str) and topology != "gnp":
            topology = topologies.load(topology)
        self._fixed, self._scenario, self._nodes = problem, (topology, kind, resources), nodes
        self._work = self._misses = 0
        self._begin(0)
        if not self.problem.failed:
            raise InputError("this problem has nothing to repair, so there is no action to take.")
        size, most = len(self.problem.elements), float(np.finfo(np.float32).max)
        self.action_space = spaces.Discrete(size)
        self.observation_space = spaces.Dict(
            {key: spaces.Box(0, most, (size,)) for key in ("utility", "demand")}
            | {key: spaces.MultiBinary(size) for key in ("working", "action_mask")}
            | {"adjacency": spaces.MultiBinary((size, size)), "resources": spaces.Box(0, most, (2,))}
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._begin(int(self.np_random.integers(2**63)))
        return self._observe(), {"action_mask": self.action_masks()}

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """The reward is the working utility of the time steps that end during this repair, or with the last one."""
        if not self.action_space.contains(action):
            raise InputError(f"the action is {action!r}; it must be an index into problem.elements.")
        legal = bool(self.action_masks()[action])
        self._misses = 0 if legal else self._misses + 1
        reward = self._repair(int(action)) if legal else 0.0
        truncated = self._misses >= _MISSES_AN_ELEMENT * len(self.problem.elements)
        info = {"action_mask": self.action_masks(), "legal": legal}
        return self._observe(), reward, self._recovery.done, truncated, info

    def action_masks(self) -> NDArray[np.int8]:
        """1 for each element of the frontier. sb3-contrib's MaskablePPO asks for it by this name."""
        mask = np.zeros(len(self.problem.elements), np.int8)
        mask[self.problem.internal.reduction.elements[self._recovery.frontier()]] = 1
        return mask

    def _begin(self, seed: int) -> None:
        self.problem = self._fixed or generate(*self._scenario, seed, self._nodes)
        self.order: list[Hashable] = []  # the repairs so far, as `gnnpr.score` takes them
        counts, wiring, size = self.problem.internal.counts, self.problem.internal.wiring, len(self.problem.elements)
        self._recovery = Recovery(self.problem.internal.instance)
        self._failed = np.array([work > 0 for work in counts.demand], np.int64)
        self._work = self._misses = 0
        self._utility = np.array([float(worth * counts.utility_unit) for worth in counts.utility], np.float32)
        self._demand = np.array([float(work * counts.work_unit) for work in counts.demand], np.float32)
        self._adjacency = np.zeros((size, size), np.int8)
        links = [arcs(wiring.indptr, wiring.indices), wiring.supports[:, [0, 2]], wiring.supports[:, [2, 1]]]
        first, second = np.concatenate(links).T
        self._adjacency[first, second] = self._adjacency[second, first] = first != second

    def _repair(self, element: int) -> float:
        counts, served, began = self.problem.internal.counts, self._service(), self._step(self._work) or 1
        self._recovery.repair(self.problem.internal.reduction.elements.tolist().index(element))
        self.order.append(self.problem.elements[element])
        self._failed[element] = 0
        self._work += counts.demand[element]
        earned = served * (self._step(self._work) - began) + self._service() * self._recovery.done
        return float(earned * counts.utility_unit)

    def _step(self, work: int) -> int:
        return step_of(work, self.problem.internal.counts.arrived, self.problem.internal.counts.rate)

    def _working(self) -> NDArray[np.bool_]:
        return works_from(self.problem.internal.wiring, self._failed) == 0

    def _service(self) -> int:
        return sum(self.problem.internal.counts.utility[element] for element in np.flatnonzero(self._working()))

    def _observe(self) -> Observation:
        counts, step = self.problem.internal.counts, self._step(self._work + 1)
        now, later = (arrived_by(end, counts.arrived, counts.rate) for end in (step, step + 1))
        resources = [float(work * counts.work_unit) for work in (now - self._work, later - now)]
        return {
            "utility": self._utility.copy(),
            "demand": np.where(self._failed, self._demand, np.float32(0)),
            "working": self._working().astype(np.int8),
            "action_mask": self.action_masks(),
            "adjacency": self._adjacency.copy(),
            "resources": np.array(resources, np.float32),
        }


gymnasium.register("gnnpr/Recovery-v0", entry_point="gnnpr.learning.gym:RecoveryEnv")
