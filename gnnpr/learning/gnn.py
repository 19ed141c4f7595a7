"""The plain GNN: an encoder of any kind, and heads for a state's value and each candidate's advantage.

It sees the state of a recovery, as `inputs` or `flow_inputs` describe it, and no planner's view of it.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, cast

import numpy as np
import torch
from torch import nn
from torch_geometric.data import Data
from torch_geometric.utils import scatter

from gnnpr.errors import InputError
from gnnpr.learning import flow_inputs
from gnnpr.learning.arrays import ArrayNetwork, Observation, joined
from gnnpr.learning.encoders import SumMaxEncoder, build_encoder, embed
from gnnpr.learning.flow_inputs import FlowRecovery
from gnnpr.learning.inputs import EDGE_INPUTS, NODE_INPUTS, ConnectivityRecovery, observe
from gnnpr.learning.q_network import PairQNetwork, Ranking, Scores
from gnnpr.learning.residual import candidate_repairs, shortest_paths
from gnnpr.learning.state import Episode
from gnnpr.learning.teacher import ConnectivityEpisode, FlowEpisode
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.model.rules import Ints
from gnnpr.service import service_of
from gnnpr.service.base import SimulatedService
from gnnpr.solvers.graph import Graph

_NODES_PER_PICK = 1000  # under flows, a pass over a very large graph gives one repair for so many of its nodes
_FAVOURITES = 3  # candidates of the network, behind which the teacher searches under flows
_LEAST_SHORTFALL = 0.002  # of full service, in a scenario that is worth an episode

LARGE, WINDOW = 400, 150  # nodes without service
_REPAIRS_PER_WINDOW, _NODES_PER_REPAIR = 30, 100  # the most; and a smaller network is read whole more often


class PlainGnn(PairQNetwork):
    """The network for the rule `connected`.

    Args:
        width: the size of a node's embedding.
        encoder: the `_target_` and the options of an encoder, as `build_encoder` takes them.
    """

    format_version = 4
    recovery_type, observation_type = ConnectivityRecovery, Observation
    episode_type: ClassVar[type[Episode]] = ConnectivityEpisode
    ranking = Ranking(tolerance=0.03, regret_weight=3.0, entropy_weight=0.4, node_weight=80.0, margin_weight=6.0)
    inputs: ClassVar[str] = "connectivity"  # its key in PLAIN_NETWORKS
    node_inputs, edge_inputs = NODE_INPUTS, EDGE_INPUTS

    def __init__(self, width: int, encoder: dict[str, Any]) -> None:
        super().__init__()
        self.arguments = {"width": width, "encoder": dict(encoder)}
        self.encoder = build_encoder(encoder, self.node_inputs, width, self.edge_inputs)
        self.suits_bfloat16 = type(self.encoder) is SumMaxEncoder
        self.skip = nn.Linear(self.node_inputs, width)
        self.value_head = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        self.urgency_head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 1))
        self.advantage_head = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, graph: Data) -> Scores:
        """For one `Observation.to_data()`, or a `Batch` of them."""
        options = {"edge_attr": graph.edge_attr} if self.encoder.supports_edge_attr else {}
        if isinstance(self.encoder, SumMaxEncoder):
            options |= {"edge_rank": graph.edge_rank, "edge_share": graph.edge_share}
        batch = graph.edge_index.new_zeros(len(graph.x)) if graph.batch is None else graph.batch
        embeddings = embed(self.encoder, graph.x, graph.edge_index, batch, edge_weight=graph.edge_weight, **options)
        with torch.autocast("cpu", enabled=False):  # close calls need every digit
            return self._heads(graph, batch, embeddings)

    def _heads(self, graph: Data, batch: torch.Tensor, embeddings: torch.Tensor) -> Scores:
        rows = graph.candidate.nonzero().squeeze(1)
        states = batch[rows]
        candidates = embeddings.index_select(0, rows) + self.skip(graph.x.index_select(0, rows))
        candidates = nn.functional.layer_norm(candidates, candidates.shape[1:])
        context = scatter(candidates, states, reduce="max")
        advantages = self.advantage_head(torch.cat([candidates, context.index_select(0, states)], dim=1))
        urgencies = self.urgency_head(embeddings).squeeze(1)
        return Scores(self.value_head(context).squeeze(1), advantages.squeeze(1), states, urgencies)

    def score(self, observations: Sequence[Observation]) -> Scores:
        return self(Data(**{name: self.tensor(array) for name, array in joined(observations).items()}))

    def play_large(self, recovery: Any) -> None:
        """Reading a large network whole before each repair would take too long.

        So one pass over all of it guesses each node's urgency. The most urgent nodes and their shortest paths make a
        window, and the next repairs are chosen from that window alone, one at a time.
        """
        while not recovery.done and (size := len(recovery.residual.node)) > LARGE:
            scores = self.score([recovery.observation])
            members = _window(recovery.residual, cast(torch.Tensor, scores.nodes).cpu().numpy())
            recovery.repair(int(recovery.frontier()[int(scores.candidates.argmax())]))
            advantages = self._quick_advantages()
            for _ in range(min(size // _NODES_PER_REPAIR + 1, _REPAIRS_PER_WINDOW)):
                graph = recovery.window(members)
                if not graph.utility.any():
                    break
                candidates = candidate_repairs(graph)
                recovery.repair(int(candidates[advantages(observe(graph, candidates)).argmax()]))

    def _quick_advantages(self) -> Callable[[Observation], np.ndarray]:
        """The quickest way to score the candidates of one small graph, with the present weights."""
        if type(self.encoder) is SumMaxEncoder:
            weights = {name: values.cpu().numpy() for name, values in self.state_dict().items()}
            return ArrayNetwork(weights, self.arguments["encoder"]).scores
        return lambda seen: self.advantages([seen])[0]


class FlowGnn(PlainGnn):
    """The same network on one simulation of each state, for every rule of service but `connected`."""

    inputs = "flows"
    reads_flows = True
    episode_type = FlowEpisode
    ranking = PlainGnn.ranking._replace(node_weight=30.0, margin_weight=1.5)  # its teacher's labels are rougher
    node_inputs, edge_inputs = flow_inputs.NODE_INPUTS, flow_inputs.EDGE_INPUTS

    def new_recovery(self, problem: Problem) -> FlowRecovery:
        if problem.service == CONNECTED:
            raise InputError("this model plans under flows, and the problem's rule is connected; use the model plain.")
        return FlowRecovery(problem)

    def learns_from(self, problem: Problem) -> bool:
        service = cast(SimulatedService, service_of(problem))
        return service.total(service.damaged) < service.full * (1 - _LEAST_SHORTFALL)

    def show_favourites(self, episodes: Sequence[Any], observations: Sequence[Any]) -> None:
        """One plan makes its close rivals look like blunders, and a search behind every candidate is too dear."""
        for episode, scores in zip(episodes, self.advantages(observations), strict=True):
            episode.favourites = np.argsort(-scores, kind="stable")[:_FAVOURITES].tolist()

    def play_large(self, recovery: Any) -> None:
        """Take the best few candidates of each pass, so that time does not grow with the square of the size."""
        while not recovery.done and (picks := len(recovery.observation.x) // _NODES_PER_PICK) > 1:
            scores = self.advantages([recovery.observation])[0]
            recovery.repair_all(recovery.frontier()[np.argsort(-scores, kind="stable")[:picks]])


PLAIN_NETWORKS: dict[str, type[PlainGnn]] = {network.inputs: network for network in (PlainGnn, FlowGnn)}


def _window(graph: Graph, urgencies: np.ndarray) -> Ints:
    """The most urgent nodes, each with its shortest path."""
    parent, chosen = shortest_paths(graph).parent.tolist(), {0}
    for node in np.argsort(-urgencies, kind="stable").tolist():
        if len(chosen) > WINDOW:
            break
        while node not in chosen:
            chosen.add(node)
            node = parent[node]
    return graph.node[sorted(chosen)[1:]]
