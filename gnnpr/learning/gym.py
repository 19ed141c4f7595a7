"""The recovery rules as a Gymnasium environment. Importing this module registers `gnnpr/Recovery-v0`."""

import heapq
import math
from collections.abc import Hashable, Sequence
from typing import Any, Literal, TypeAlias, cast

import gymnasium
import networkx as nx
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gnnpr.errors import InputError
from gnnpr.learning.blocks import WIDTHS, Blocks
from gnnpr.learning.state import FRONTIER, HIDDEN, WORKING, Recovery
from gnnpr.learning.views import recovery_of
from gnnpr.model.amounts import Amount, Number, Utility
from gnnpr.model.problem import Problem, has_chances
from gnnpr.model.records import CONNECTED, PRESSURE
from gnnpr.model.rules import Floats, Ints, adjacency, arrived_by, step_of, works_from
from gnnpr.model.timing import Timetable, exact_timing, horizon_of
from gnnpr.report.layout import layout
from gnnpr.scenarios import KINDS, UNSEEN_KINDS, generate, topologies
from gnnpr.service import service_of
from gnnpr.service.base import Failed, SimulatedService
from gnnpr.solvers.instance import all_links, arcs, instance_of
from gnnpr.unseen.outage import chances_of, draw, outage_of

Observation = dict[str, Any]
Topology: TypeAlias = str | nx.Graph
_BLOCKS = Blocks(tuple(WIDTHS))  # all, so that one space serves every rule
_MISSES_AN_ELEMENT = 20  # so many that an agent that ignores the mask and picks at random still finishes
_MOST_DRAWS = 10_000  # of a world with something to repair; after that, all that can be damaged is

_COLOURS = {"works": "#009E73", "may be next": "#E69F00", "failed": "#882255", "cut off": "#BBBBBB"}


class RecoveryEnv(gymnasium.Env[Any, np.int64]):
    """An action is the next repair, as an index into `problem.elements`. The rewards add up to the total utility.

    A masked action changes nothing and earns 0; a long run of them truncates the episode. Where elements have a
    `chance`, each episode draws which are damaged, and shows only what has come into sight. The spaces have room for
    the largest problem, and the rest is masked. `reset(options={"problem": p})` plays one episode on `p`.

    Args:
        problem: one, or a list from which each episode draws one; with like crews, under any rule but `pressure`.
        topology: without `problem`, each episode has a new scenario on this topology, or on one of a list.
        kind: of those scenarios, as for `gnnpr.generate`.
        resources: of those scenarios.
        nodes: the size of the topology `gnp`.
        render_mode: with `rgb_array`, `render` draws the network.
        observation: `matrix` gives the links as `adjacency`; `graph` gives them as `edge_index` and `edge_mask`.
            `gnn` gives what the plain GNN reads, as a `graph`, and as `row` the node of it that scores each action.
            The mask then has only the GNN's candidates, and repairs that can bring nothing follow by themselves.
        max_elements: room for at least so many nodes and cut links, for problems that are given to `reset`.
        max_edges: the same, for the columns of `edge_index`.
        crews: of those scenarios. An action is then for the crew that is free first.

    Attributes:
        problem: that of the present episode.

    Raises InputError for an unknown topology or kind, a roster, stages, or a problem with nothing to repair.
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
        observation: Literal["matrix", "graph", "gnn"] = "matrix",
        max_elements: int = 0,
        max_edges: int = 0,
        crews: int = 1,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode is {render_mode!r}; it must be rgb_array, or None.")
        if observation not in ("matrix", "graph", "gnn"):
            raise InputError(f"observation is {observation!r}; it must be matrix, graph or gnn.")
        self.render_mode, self._as_graph, self._as_gnn = render_mode, observation == "graph", observation == "gnn"
        self._problems = [] if problem is None else list(map(_checked, _listed("problem", problem)))
        self._topologies = [
            topologies.load(name) if isinstance(name, str) and name != "gnp" else name
            for name in _listed("topology", topology)
        ]
        self._scenario: dict[str, Any] = {"kind": kind, "resources": resources, "nodes": nodes}
        sizes = [_size_of(own) for own in self._problems] or [self._room_for(own) for own in self._topologies]
        self._size, self._edge_room = np.max([*sizes, (max_elements, max(max_edges, 1))], axis=0).tolist()
        self._unseen = any(map(_is_unseen, self._problems)) if self._problems else kind in UNSEEN_KINDS
        if self._unseen and self._as_gnn:
            raise InputError("the plain GNN reads only known damage; use the observation matrix or graph.")
        self._crews, self._misses = crews, 0
        self._begin(0)
        self._partial = any(own.service != CONNECTED for own in self._problems or [self.problem])
        self._several = any(own.crews != (1,) for own in self._problems or [self.problem])
        self.action_space, self.observation_space = spaces.Discrete(self._size), self._space()

    @property
    def order(self) -> list[Hashable]:
        """The repairs so far, as `gnnpr.score` takes them."""
        return [self.problem.elements[element] for element in self._episode.begun]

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
            if _is_unseen(problem) and not self._unseen:
                raise InputError("this problem has chances, and the observations have none; give it as problem=.")
        self._begin(int(self.np_random.integers(2**63)), problem)
        return self._observe(), {"action_mask": self.action_masks()}

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """The reward is the utility served in the time steps that end before the next choice, or after the last one.

        In real time, it is what is served until the latest repair has ended; and at last, until the horizon.
        """
        if not self.action_space.contains(action):
            raise InputError(f"the action is {action!r}; it must be an index into problem.elements.")
        legal = bool(self.action_masks()[action])
        self._misses = 0 if legal else self._misses + 1
        reward = self._repair(int(action)) if legal else 0.0
        truncated, mask = self._misses >= _MISSES_AN_ELEMENT * self._size, self.action_masks()
        return self._observe(), reward, not mask.any(), truncated, {"action_mask": mask, "legal": legal}

    def action_masks(self) -> NDArray[np.int8]:
        """1 for each element that may be repaired next. sb3-contrib's MaskablePPO asks for it by this name."""
        mask = np.zeros(self._size, np.int8)
        mask[self._candidates() if self._guided else self._episode.legal()] = 1
        return mask

    def render(self) -> Any:
        """Under `rgb_array`, a picture of the network in its present state."""
        return None if self.render_mode is None else _picture(self._episode)

    @property
    def _guided(self) -> bool:
        """Whether the GNN's view of the episode has a choice to offer."""
        return self._as_gnn and not self._view.done

    def _candidates(self) -> Ints:
        return self.problem.internal.failed[self._view.observation.candidates - 1]

    def _repair(self, element: int) -> float:
        reward = self._episode.repair(element)
        if self._guided:
            self._view.repair(int(self.problem.internal.failed.searchsorted(element)) + 1)
        while self._as_gnn and self._view.done and len(rest := self._episode.legal()):
            reward += self._episode.repair(int(rest[0]))
        return reward

    def _room_for(self, topology: Topology) -> tuple[int, int]:
        """The most elements and edges of a scenario on it."""
        first = generate(topology, seed=0, **self._scenario)
        nodes = len(first.nodes)
        # G(n, 0.2) has more links than this less than once in a billion; such a graph is drawn again.
        links = nodes * (nodes + 13) // 10 + nodes if topology == "gnp" else len(first.links)
        cut = 0 if self._scenario["kind"] in (*KINDS, "unseen") else links
        return nodes + cut, 2 * (links + cut)

    def _fits(self, problem: Problem) -> bool:
        elements, edges = _size_of(problem)
        return elements <= self._size and (edges <= self._edge_room or not self._as_graph)

    def _space(self) -> spaces.Dict:
        size, most = self._size, float(np.finfo(np.float32).max)
        if self._as_gnn:
            nodes, edges = (spaces.Box(-most, most, (width,)) for width in _BLOCKS.widths)
            row = spaces.Box(0, size, (size,), np.int64)
            return spaces.Dict(graph=spaces.Graph(nodes, edges), row=row, action_mask=spaces.MultiBinary(size))
        parts: dict[str, spaces.Space[Any]] = {"resources": spaces.Box(0, most, (2,))}
        amounts = ["utility", "demand"] + ["served"] * self._partial + ["in_hand"] * self._several
        parts |= {key: spaces.Box(0, most, (size,)) for key in amounts}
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
        if not isinstance(choice, Problem):
            choice = generate(choice, seed=seed, **self._scenario).replace(crews=self._crews)
        self.problem = choice
        if not self._fits(self.problem):
            return self._begin(seed + 1)
        self._edges, self._misses = _edges_of(self.problem), 0
        self._episode = _Course(self.problem, np.random.default_rng([seed, 1]))
        self._view: Any = self._as_gnn and recovery_of(self.problem, _BLOCKS)

    def _observe_as_gnn(self) -> Observation:
        """With no choice left, the graph is one blank node."""
        nodes, edges = (np.zeros((1, width), np.float32) for width in _BLOCKS.widths)
        graph, row = spaces.GraphInstance(nodes, edges, np.zeros((1, 2), np.int32)), np.zeros(self._size, np.int64)
        if self._guided:
            seen = self._view.observation
            graph = spaces.GraphInstance(seen.x, seen.edge_attr, seen.edges)
            row[self._candidates()] = 1 + np.arange(len(seen.candidates))
        return {"graph": graph, "row": row, "action_mask": self.action_masks()}

    def _observe(self) -> Observation:
        if self._as_gnn:
            return self._observe_as_gnn()
        episode, chances = self._episode, self._episode.chances()
        parts: dict[str, Any] = {
            "utility": episode.utility,
            "demand": np.where(chances, episode.demand, 0),
            "chance": chances,
            "served": episode.served() if self._partial else None,
            "in_hand": episode.in_hand(),
            "working": episode.working(),
            "action_mask": self.action_masks(),
            "resources": episode.resources(),
            "edge_index": self._edges,
            "edge_mask": np.ones(self._edges.shape[1]),
        }
        seen = {}
        for key, space in self.observation_space.items():  # type: ignore[attr-defined]
            seen[key] = np.zeros(space.shape, space.dtype)
            if key == "adjacency":
                seen[key][tuple(self._edges)] = 1
            else:
                seen[key][..., : np.shape(parts[key])[-1]] = parts[key]
        return seen


def _listed(name: str, given: Any) -> list[Any]:
    if isinstance(given, list | tuple) and not given:
        raise InputError(f"{name} is an empty list; give at least one.")
    return list(given) if isinstance(given, list | tuple) else [given]


def _checked(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}; make a Problem with gnnpr.read.")
    if problem.roster or problem.under_way:
        raise InputError("this environment has like crews, all free at first; use replace(roster=None, travel=None).")
    if any(item.earlier_stages or item.after for item in problem.internal.items):
        raise InputError("this environment has one job for each repair, in any order, and no stages or `after`.")
    if problem.service == PRESSURE:
        raise InputError('under pressure, a state has no service of its own; use replace(service="connected").')
    if not problem.failed:
        raise InputError(f"{problem!r} has nothing to repair, so there is no action to take.")
    return problem


def _size_of(problem: Problem) -> tuple[int, int]:
    return len(problem.elements), _edges_of(problem).shape[1]


def _edges_of(problem: Problem) -> Ints:
    """Two rows of elements, with each pair of neighbours in both directions. A cut link lies between its ends."""
    return arcs(*adjacency(len(problem.elements), all_links(problem.internal.wiring))).T


def _is_unseen(problem: Problem) -> bool:
    """Under any rule but connectivity, damage that has only a chance counts as certain, as in `solve`."""
    return problem.service == CONNECTED and has_chances(problem)


class _Course:
    """The repairs in turn, each by the crew that is free first.

    One crew under connectivity repairs the frontier. Otherwise any repair may help, and all are offered. Where damage
    has a chance, `rng` draws it, given that there is some.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self._counts, self._failed = problem, problem.internal.counts, problem.internal.failed
        self.utility = np.array([float(amount * self._counts.utility_unit) for amount in self._counts.utility])
        self.demand = np.array([float(amount * self._counts.work_unit) for amount in self._counts.demand])
        self.begun: list[int] = []  # elements
        self.step = problem.first_step - 1  # in which the last repair ended
        self._time: Amount = self.step  # from which it counts
        self._timing = exact_timing(problem)
        self._free = sorted(self._timing.free_at)  # the crews' clocks, as a heap
        self._in_hand: dict[int, int] = {}  # the clock at which each element's repair will end

        instance, self._chances = instance_of(problem), np.ones(len(self._failed))
        if _is_unseen(problem):
            outage, self._chances = outage_of(problem), chances_of(problem)[self._failed]
            worlds = (draw(outage, 1, rng)[0] for _ in range(_MOST_DRAWS))
            instance = instance._replace(demand=instance.demand * next(filter(np.any, worlds), outage.chance > 0))
        self._recovery = Recovery(instance)  # its node j + 1 is the j-th failed element
        self._simulated = None if problem.service == CONNECTED else cast(SimulatedService, service_of(problem))
        self._best = self._simulated.total(self._simulated.damaged) if self._simulated else 0.0
        if self._simulated or problem.crews != (1,):
            self._recovery.status[:] = np.where(instance.demand, FRONTIER, WORKING)

    def legal(self) -> Ints:
        """The elements that may be repaired next."""
        return np.setdiff1d(self._failed[self._recovery.frontier() - 1], self.begun)

    def chances(self) -> Floats:
        """That each element still needs its demand, as far as is known."""
        status, chances = self._recovery.status[1 : len(self._failed) + 1], np.zeros(len(self.demand))
        chances[self._failed] = np.where(status == HIDDEN, self._chances, status == FRONTIER)
        return chances

    def in_hand(self) -> Floats:
        """The work that is left of each repair that another crew has begun."""
        left = np.zeros(len(self.demand))
        for element, end in self._in_hand.items():
            left[element] = (end - self._free[0]) * self._counts.work_unit
        return left

    def working(self) -> NDArray[np.bool_]:
        """The elements that are repaired and connected."""
        return works_from(self.problem.internal.wiring, (self.chances() > 0).astype(np.int64)) == 0

    def served(self) -> Floats:
        """The utility that each node gives."""
        served = self._simulated.state(self._still_failed()).served if self._simulated else None
        return self.utility * self.working() if served is None else np.maximum(served, 0)

    def resources(self) -> list[float]:
        """The work that the free crew has left in this time step, and the work that arrives in the next."""
        counts, clock = self._counts, math.floor(self._free[0])
        step = step_of(clock + 1, counts.arrived, counts.rate)
        now, later = (arrived_by(end, counts.arrived, counts.rate) for end in (step, step + 1))
        return [float(work * counts.work_unit) for work in (now - clock, later - now)]

    def repair(self, element: int) -> float:
        """Returns what is served until the repairs count that end before the next choice, or else until the horizon."""
        self.begun.append(element)
        self._in_hand[element] = self._free[0] + self._counts.demand[element]
        heapq.heapreplace(self._free, self._in_hand[element])
        all_begun, earned = len(self._in_hand) == self._recovery.repairs_left, cast(Utility, 0)
        for ended, end in sorted(self._in_hand.items(), key=lambda entry: entry[1]):
            if all_begun or end <= self._free[0]:
                timetable = Timetable(self.problem, self._timing, [1], [end])
                earned += self._serve_until(timetable.time_at[1])
                self.step = timetable.step_at[1]
                self._recovery.repair(int(self._failed.searchsorted(ended)) + 1)
                del self._in_hand[ended]
        if self._recovery.done:
            horizon = self.problem.first_step - 1 + horizon_of(self.problem)
            earned += self._serve_until(self.step if self.problem.crews == (1,) else horizon)
        return float(earned)

    def _still_failed(self) -> Failed:
        mended = [element for element in self.begun if element not in self._in_hand]
        return cast(SimulatedService, self._simulated).failed_after(mended)

    def _serve_until(self, time: Amount) -> Utility:
        """Under flows, a moment serves as much as the best state that has lasted any time."""
        duration, self._time = time - self._time, time
        if not self._simulated:
            working = np.flatnonzero(self.working())
            return duration * sum(self._counts.utility[v] for v in working) * self._counts.utility_unit
        if duration:
            self._best = max(self._best, self._simulated.total(self._still_failed()))
        return duration * min(self._best, self._simulated.full)


def _picture(episode: _Course) -> NDArray[np.uint8]:
    """480 × 640 × 3. A node's area shows its utility, control nodes are squares, and a cut link is a cross."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    problem = episode.problem
    size = len(problem.nodes)
    points = problem.internal.derived("gym points", lambda: _points(problem))
    colours = np.where(episode.chances() > 0, _COLOURS["failed"], _COLOURS["cut off"])
    colours[episode.working()] = _COLOURS["works"]
    colours[episode.legal()] = _COLOURS["may be next"]
    areas = min(150, 4000 / size) * (0.4 + episode.utility / (episode.utility.max() or 1))
    markers = np.array(["s" if node.control else "o" for node in problem.nodes] + ["X"] * (len(points) - size))

    figure = Figure((6.4, 4.8), dpi=100)
    ax = figure.add_axes((0.02, 0.08, 0.96, 0.85))
    ax.add_collection(LineCollection(list(points[_edges_of(problem).T]), colors="0.7", linewidths=1, zorder=0))
    for marker in "osX":
        chosen = markers == marker
        ax.scatter(points[chosen, 0], points[chosen, 1], s=areas[chosen], c=list(colours[chosen]), marker=marker)
    ax.set_title(f"Step {episode.step}, after {len(episode.begun)} repairs")
    ax.set_axis_off()
    handles = [ax.scatter([], [], c=colour) for colour in _COLOURS.values()]
    figure.legend(handles, _COLOURS, loc="lower center", ncols=len(handles), frameon=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _points(problem: Problem) -> NDArray[np.float64]:
    """For each element. A cut link lies midway between its ends."""
    points, number_of = layout(problem), problem.internal.number_of
    cut = problem.internal.items[len(problem.nodes) :]
    return np.array([*points, *((points[number_of[a]] + points[number_of[b]]) / 2 for a, b, *_ in cut)])


gymnasium.register("gnnpr/Recovery-v0", entry_point="gnnpr.learning.gym:RecoveryEnv")
