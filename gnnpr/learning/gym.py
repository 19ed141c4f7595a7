"""The recovery rules as a Gymnasium environment. Importing this module registers `gnnpr/Recovery-v0`."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal, TypeAlias

import gymnasium
import networkx as nx
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gnnpr.errors import InputError
from gnnpr.learning.gym_episodes import edges_of, is_unseen, new_episode
from gnnpr.model.amounts import Number
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.scenarios import LINK_KINDS, UNSEEN_KINDS, generate, topologies

Observation = dict[str, NDArray[Any]]
Topology: TypeAlias = str | nx.Graph
_MISSES_AN_ELEMENT = 20  # so many that an agent that ignores the mask and picks at random still finishes


class RecoveryEnv(gymnasium.Env[Any, np.int64]):
    """An action is the next repair, as an index into `problem.elements`. The rewards add up to the total utility.

    A masked action changes nothing and earns 0; a long run of them truncates the episode. Where elements have a
    `chance`, each episode draws which are damaged, and shows only what has come into sight. The spaces have room for
    the largest problem, and the rest is masked. `reset(options={"problem": p})` plays one episode on `p`.

    Args:
        problem: one, or a list from which each episode draws one; with one crew, under any rule of service.
        topology: without `problem`, each episode has a new scenario on this topology, or on one of a list.
        kind: of those scenarios, as for `gnnpr.generate`.
        resources: of those scenarios.
        nodes: the size of the topology `gnp`.
        render_mode: with `rgb_array`, `render` draws the network.
        observation: `matrix` gives the links as `adjacency`; `graph` gives them as `edge_index` and `edge_mask`.
        max_elements: room for at least so many nodes and cut links, for problems that are given to `reset`.
        max_edges: the same, for the columns of `edge_index`.

    Attributes:
        problem: that of the present episode.

    Raises InputError for an unknown topology or kind, several crews, or a problem with nothing to repair.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 2}  # noqa: RUF012

    def __init__(
        self,
        problem: Problem | Sequence[Problem] | None = None,
        topology: Topology | Sequence[Topology] = "gnp",
        kind: str = "compliant",
        resources: Number | Sequence[Number] = 1,
        nodes: int = 19,
        render_mode: str | None = None,
        observation: Literal["matrix", "graph"] = "matrix",
        max_elements: int = 0,
        max_edges: int = 0,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode is {render_mode!r}; it must be rgb_array, or None.")
        if observation not in ("matrix", "graph"):
            raise InputError(f"observation is {observation!r}; it must be matrix or graph.")
        self.render_mode, self._as_graph = render_mode, observation == "graph"
        self._problems = [] if problem is None else list(map(_checked, _listed("problem", problem)))
        self._topologies = [
            topologies.load(name) if isinstance(name, str) and name != "gnp" else name
            for name in _listed("topology", topology)
        ]
        self._scenario = {"kind": kind, "resources": resources, "nodes": nodes}
        sizes = [_size_of(own) for own in self._problems] or [self._room_for(own) for own in self._topologies]
        self._size, self._edge_room = np.max([*sizes, (max_elements, max(max_edges, 1))], axis=0).tolist()
        self._unseen = any(map(is_unseen, self._problems)) if self._problems else kind in UNSEEN_KINDS
        self._partial = any(own.service != CONNECTED for own in self._problems)
        self.action_space, self.observation_space = spaces.Discrete(self._size), self._space()
        self._misses = 0
        self._links: Observation = {}
        self._begin(0)

    @property
    def order(self) -> list[Hashable]:
        """The repairs so far, as `gnnpr.score` takes them."""
        return self._episode.order

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode. Raises InputError if `options["problem"]` does not fit the spaces."""
        super().reset(seed=seed)
        if (problem := (options or {}).get("problem")) is not None:
            if not self._fits(_checked(problem)):
                elements, edges = _size_of(problem)
                room = f"max_elements={elements}" + f", max_edges={edges}" * self._as_graph
                raise InputError(f"this problem is too large for the environment's spaces; make it with {room}.")
            if is_unseen(problem) and not self._unseen:
                raise InputError("this problem has chances, and the observations have none; give it as problem=.")
        self._begin(int(self.np_random.integers(2**63)), problem)
        return self._observe(), {"action_mask": self.action_masks()}

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """The reward is the utility served in the time steps that end during this repair, or with the last one."""
        if not self.action_space.contains(action):
            raise InputError(f"the action is {action!r}; it must be an index into problem.elements.")
        legal = bool(self.action_masks()[action])
        self._misses = 0 if legal else self._misses + 1
        reward = self._episode.repair(int(action)) if legal else 0.0
        truncated, mask = self._misses >= _MISSES_AN_ELEMENT * self._size, self.action_masks()
        return self._observe(), reward, not mask.any(), truncated, {"action_mask": mask, "legal": legal}

    def action_masks(self) -> NDArray[np.int8]:
        """1 for each element that may be repaired next. sb3-contrib's MaskablePPO asks for it by this name."""
        mask = np.zeros(self._size, np.int8)
        mask[self._episode.legal()] = 1
        return mask

    def render(self) -> Any:
        """Under `rgb_array`, a picture of the network in its present state."""
        from gnnpr.learning.gym_picture import picture

        return None if self.render_mode is None else picture(self._episode)

    def _room_for(self, topology: Topology) -> tuple[int, int]:
        """The most elements and edges of a scenario on it."""
        first = generate(topology, seed=0, **self._scenario)  # type: ignore[arg-type]
        nodes = len(first.nodes)
        # G(n, 0.2) has more links than this less than once in a billion; such a graph is drawn again.
        links = nodes * (nodes + 13) // 10 + nodes if topology == "gnp" else len(first.links)
        cut = links if self._scenario["kind"] in (*LINK_KINDS, "unseen-links") else 0
        return nodes + cut, 2 * (links + cut)

    def _fits(self, problem: Problem) -> bool:
        elements, edges = _size_of(problem)
        return elements <= self._size and (edges <= self._edge_room or not self._as_graph)

    def _space(self) -> spaces.Dict:
        size, most = self._size, float(np.finfo(np.float32).max)
        parts: dict[str, spaces.Space[Any]] = {"resources": spaces.Box(0, most, (2,))}
        parts |= {key: spaces.Box(0, most, (size,)) for key in ("utility", "demand", *["served"] * self._partial)}
        parts |= {key: spaces.MultiBinary(size) for key in ("working", "action_mask")}
        if self._unseen:
            parts["chance"] = spaces.Box(0, 1, (size,))
        if self._as_graph:
            parts["edge_index"] = spaces.Box(0, max(size - 1, 1), (2, self._edge_room), np.int64)
            parts["edge_mask"] = spaces.MultiBinary(self._edge_room)
        else:
            parts["adjacency"] = spaces.MultiBinary((size, size))
        return spaces.Dict(parts)

    def _begin(self, seed: int, problem: Problem | None = None) -> None:
        choices: list[Any] = self._problems or self._topologies
        choice = problem or choices[np.random.default_rng([seed, 2]).integers(len(choices))]
        self.problem = choice if isinstance(choice, Problem) else generate(choice, seed=seed, **self._scenario)  # type: ignore[arg-type]
        if not self._fits(self.problem):
            return self._begin(seed + 1)
        self._episode, self._misses = new_episode(self.problem, np.random.default_rng([seed, 1])), 0
        edges = edges_of(self.problem)
        if self._as_graph:
            padding = self._edge_room - edges.shape[1]
            mask = np.pad(np.ones(edges.shape[1], np.int8), (0, padding))
            self._links = {"edge_index": np.pad(edges, ((0, 0), (0, padding))), "edge_mask": mask}
        else:
            self._links = {"adjacency": np.zeros((self._size, self._size), np.int8)}
            self._links["adjacency"][tuple(edges)] = 1

    def _observe(self) -> Observation:
        episode, chances = self._episode, self._episode.chances()
        amounts = {"utility": episode.utility, "demand": np.where(chances, episode.demand, 0)}
        amounts |= ({"chance": chances} if self._unseen else {}) | (
            {"served": episode.served()} if self._partial else {}
        )
        return (
            {key: self._padded(values, np.float32) for key, values in amounts.items()}
            | {"working": self._padded(episode.working(), np.int8), "action_mask": self.action_masks()}
            | {"resources": np.array(episode.resources(), np.float32)}
            | {key: values.copy() for key, values in self._links.items()}
        )

    def _padded(self, values: NDArray[Any], kind: type) -> NDArray[Any]:
        padded: NDArray[Any] = np.zeros(self._size, kind)
        padded[: len(values)] = values
        return padded


def _listed(name: str, given: Any) -> list[Any]:
    if isinstance(given, list | tuple) and not given:
        raise InputError(f"{name} is an empty list; give at least one.")
    return list(given) if isinstance(given, list | tuple) else [given]


def _checked(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}; make a Problem with gnnpr.read.")
    if problem.crews != (1,) or problem.roster:
        raise InputError("this environment has one crew; use problem.replace(crews=1, roster=None, travel=None).")
    if not problem.failed:
        raise InputError(f"{problem!r} has nothing to repair, so there is no action to take.")
    return problem


def _size_of(problem: Problem) -> tuple[int, int]:
    return len(problem.elements), edges_of(problem).shape[1]


gymnasium.register("gnnpr/Recovery-v0", entry_point="gnnpr.learning.gym:RecoveryEnv")
