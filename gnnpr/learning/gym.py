"""The recovery rules as a Gymnasium environment. Importing this module registers `gnnpr/Recovery-v0`."""

from collections.abc import Hashable, Sequence
from typing import Any

import gymnasium
import networkx as nx
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gnnpr.errors import InputError
from gnnpr.model.amounts import Number
from gnnpr.model.problem import Problem
from gnnpr.model.rules import arrived_by, step_of, works_from
from gnnpr.scenarios import LINK_KINDS, UNSEEN_KINDS, generate, topologies
from gnnpr.solvers.connectivity.instance import arcs
from gnnpr.solvers.connectivity.reduction import instance_of, reduction_of
from gnnpr.solvers.unseen.outage import FRONTIER, UNSEEN, Outage, has_chances, outage_of
from gnnpr.solvers.unseen.worlds import Worlds, draw

Observation = dict[str, NDArray[Any]]
_MISSES_AN_ELEMENT = 20  # so many that an agent that ignores the mask and picks at random still finishes
_MOST_DRAWS = 10_000  # of a world with something to repair; after that, all that can be damaged is


class RecoveryEnv(gymnasium.Env[Any, np.int64]):
    """An action is the next repair, as an index into `problem.elements`. The rewards add up to the total utility.

    Every episode is on `problem` if that is given, and otherwise on a new scenario from `gnnpr.generate` with the
    other arguments. A masked action changes nothing and earns 0; a long run of them truncates the episode.

    Where elements have a `chance`, each episode draws which are damaged, given that something is, and shows only what
    has come into sight. The observation then has each element's `chance`. Where the number of cut links differs between
    episodes, the spaces have room for the most, and the rest is masked.

    Raises InputError for an unknown topology or kind, several crews, or a problem with nothing to repair.
    """

    metadata = {"render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        problem: Problem | None = None,
        topology: str | nx.Graph = "gnp",
        kind: str = "compliant",
        resources: Number | Sequence[Number] = 1,
        nodes: int = 19,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode is {render_mode!r}, but this environment draws nothing; leave it out.")
        if problem is not None and not isinstance(problem, Problem):
            raise InputError(f"problem is a {type(problem).__name__}; make a Problem with gnnpr.read.")
        if isinstance(topology, str) and topology != "gnp":
            topology = topologies.load(topology)
        self._fixed, self._scenario, self._nodes = problem, (topology, kind, resources), nodes
        self._work = self._misses = 0
        first = problem or generate(topology, kind, resources, 0, nodes)
        if first.crews != (1,):
            raise InputError("this environment has one crew, and the problem has several; make it with crews=1.")
        self._unseen = has_chances(first) if problem else kind in UNSEEN_KINDS
        self._size = size = len(first.elements)
        if problem is None and kind in (*LINK_KINDS, "unseen-links"):
            # G(n, 0.2) has more links than this less than once in a billion; such a graph is drawn again.
            links = nodes * (nodes + 13) // 10 + nodes if topology == "gnp" else len(first.links)
            self._size = size = max(size, len(first.nodes) + links)
        self._begin(0)
        if not self.action_masks().any():
            raise InputError("this problem has nothing to repair, so there is no action to take.")
        most = float(np.finfo(np.float32).max)
        self.action_space = spaces.Discrete(size)
        self.observation_space = spaces.Dict(
            {key: spaces.Box(0, most, (size,)) for key in ("utility", "demand")}
            | {key: spaces.MultiBinary(size) for key in ("working", "action_mask")}
            | {"adjacency": spaces.MultiBinary((size, size)), "resources": spaces.Box(0, most, (2,))}
            | ({"chance": spaces.Box(0, 1, (size,))} if self._unseen else {})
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
        return self._observe(), reward, self._done(), truncated, info

    def action_masks(self) -> NDArray[np.int8]:
        """1 for each element of the frontier. sb3-contrib's MaskablePPO asks for it by this name."""
        mask = np.zeros(self._size, np.int8)
        mask[reduction_of(self.problem).elements[self._world.sight(0).frontier]] = 1
        return mask

    def _begin(self, seed: int) -> None:
        self.problem = self._fixed or generate(*self._scenario, seed, self._nodes)
        if len(self.problem.elements) > self._size:
            return self._begin(seed + 1)
        self.order: list[Hashable] = []  # the repairs so far, as `gnnpr.score` takes them
        counts, wiring = self.problem.internal.counts, self.problem.internal.wiring
        self._world = self._draw_world(np.random.default_rng([seed, 1]))
        self._work = self._misses = 0
        self._utility = self._padded([float(worth * counts.utility_unit) for worth in counts.utility], np.float32)
        self._demand = self._padded([float(work * counts.work_unit) for work in counts.demand], np.float32)
        self._adjacency = np.zeros((self._size, self._size), np.int8)
        links = [arcs(wiring.indptr, wiring.indices), wiring.supports[:, [0, 2]], wiring.supports[:, [2, 1]]]
        first, second = np.concatenate(links).T
        self._adjacency[first, second] = self._adjacency[second, first] = first != second

    def _draw_world(self, rng: np.random.Generator) -> Worlds:
        if self._unseen:
            outage = outage_of(self.problem)
            for _ in range(_MOST_DRAWS):
                if len((world := Worlds(outage, draw(outage, 1, rng))).sight(0).frontier):
                    return world
        else:
            instance = instance_of(self.problem)
            failed = reduction_of(self.problem).elements >= 0
            outage = Outage(instance, failed.astype(float), np.zeros_like(failed))
        return Worlds(outage, outage.chance[None] > 0)

    def _chances(self) -> NDArray[np.float64]:
        """That each element still needs its demand, as far as is known."""
        sight, elements = self._world.sight(0), reduction_of(self.problem).elements
        chances = np.zeros(len(self.problem.elements))
        known = np.where(sight.status == UNSEEN, sight.outage.chance, sight.status == FRONTIER)
        chances[elements[elements >= 0]] = known[elements >= 0]
        return chances

    def _done(self) -> bool:
        return not len(self._world.sight(0).frontier)

    def _padded(self, values: Any, kind: type) -> NDArray[Any]:
        padded: NDArray[Any] = np.zeros(self._size, kind)
        padded[: len(values)] = values
        return padded

    def _repair(self, element: int) -> float:
        counts, served, began = self.problem.internal.counts, self._service(), self._step(self._work) or 1
        self._world.repair(np.zeros(1, np.int64), np.flatnonzero(reduction_of(self.problem).elements == element))
        self.order.append(self.problem.elements[element])
        self._work += counts.demand[element]
        earned = served * (self._step(self._work) - began) + self._service() * self._done()
        return float(earned * counts.utility_unit)

    def _step(self, work: int) -> int:
        return step_of(work, self.problem.internal.counts.arrived, self.problem.internal.counts.rate)

    def _working(self) -> NDArray[np.bool_]:
        return works_from(self.problem.internal.wiring, (self._chances() > 0).astype(np.int64)) == 0

    def _service(self) -> int:
        return sum(self.problem.internal.counts.utility[element] for element in np.flatnonzero(self._working()))

    def _observe(self) -> Observation:
        counts, step = self.problem.internal.counts, self._step(self._work + 1)
        now, later = (arrived_by(end, counts.arrived, counts.rate) for end in (step, step + 1))
        resources = [float(work * counts.work_unit) for work in (now - self._work, later - now)]
        chances = self._padded(self._chances(), np.float32)
        return {
            "utility": self._utility.copy(),
            "demand": np.where(chances, self._demand, np.float32(0)),
            "working": self._padded(self._working(), np.int8),
            "action_mask": self.action_masks(),
            "adjacency": self._adjacency.copy(),
            "resources": np.array(resources, np.float32),
        } | ({"chance": chances} if self._unseen else {})


gymnasium.register("gnnpr/Recovery-v0", entry_point="gnnpr.learning.gym:RecoveryEnv")
