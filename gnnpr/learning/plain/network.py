"""The plain GNN: an encoder of any kind, and heads for a state's value and each candidate's advantage."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
import torch
from torch import nn
from torch_geometric.data import Batch, Data
from torch_geometric.utils import scatter

from gnnpr.errors import InputError
from gnnpr.learning.encoders import SumMaxEncoder, build_encoder, embed
from gnnpr.learning.env.rewards import Episode
from gnnpr.learning.networks.pairs import PairQNetwork, Scores
from gnnpr.learning.plain import connectivity_inputs, flow_inputs
from gnnpr.learning.plain.array_network import ArrayNetwork
from gnnpr.learning.plain.batches import collate
from gnnpr.learning.plain.connectivity import ConnectivityEpisode, ConnectivityRecovery
from gnnpr.learning.plain.flow_episode import FlowEpisode
from gnnpr.learning.plain.flow_recovery import FlowRecovery
from gnnpr.learning.plain.observation import Observation
from gnnpr.learning.plain.windows import is_large, work_through
from gnnpr.learning.training.ranking import Ranking
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.service import service_of
from gnnpr.service.base import SimulatedService

_NODES_PER_PICK = 1000  # under flows, a pass over a very large graph gives one repair for so many of its nodes
_FAVOURITES = 3
_LEAST_SHORTFALL = 0.002  # of full service, in a scenario that is worth an episode


class Choice(NamedTuple):
    row: int
    later: Observation
    later_row: int


class PlainGnn(PairQNetwork):
    """The network for the rule `connected`.

    Args:
        width: the size of a node's embedding.
        encoder: the `_target_` and the options of an encoder, as `build_encoder` takes them.
    """

    kind, format_version, keeps_last_weights = "gnn", 4, True
    observation_type, action_type, recovery_type = Observation, Choice, ConnectivityRecovery
    ranking = Ranking(tolerance=0.03, regret_weight=3.0, entropy_weight=0.4, node_weight=80.0, margin_weight=6.0)
    inputs: ClassVar[str] = "connectivity"  # its key in PLAIN_NETWORKS
    node_inputs, edge_inputs = len(connectivity_inputs.NodeInput), len(connectivity_inputs.EdgeInput)

    def __init__(self, width: int, encoder: dict[str, Any]) -> None:
        super().__init__()
        self.arguments = {"width": width, "encoder": dict(encoder)}
        self.encoder = build_encoder(encoder, self.node_inputs, width, self.edge_inputs)
        self.skip = nn.Linear(self.node_inputs, width)
        self.value_head = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        self.urgency_head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 1))
        self.advantage_head = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, graph: Data | Batch) -> Scores:
        """For one `Observation.to_data()`, or a batch of them."""
        options = {"edge_attr": graph.edge_attr} if self.encoder.supports_edge_attr else {}
        if isinstance(self.encoder, SumMaxEncoder):
            options |= {"edge_rank": graph.edge_rank, "edge_share": graph.edge_share}
        batch = graph.edge_index.new_zeros(len(graph.x)) if graph.batch is None else graph.batch
        embeddings = embed(self.encoder, graph.x, graph.edge_index, batch, edge_weight=graph.edge_weight, **options)
        with torch.autocast("cpu", enabled=False):  # close calls need every digit
            return self._heads(graph, embeddings)

    def _heads(self, graph: Data | Batch, embeddings: torch.Tensor) -> Scores:
        rows = graph.candidate.nonzero().squeeze(1)
        states = torch.zeros_like(rows) if graph.batch is None else graph.batch[rows]
        candidates = embeddings.index_select(0, rows) + self.skip(graph.x.index_select(0, rows))
        candidates = nn.functional.layer_norm(candidates, candidates.shape[1:])
        context = scatter(candidates, states, reduce="max")
        advantages = self.advantage_head(torch.cat([candidates, context.index_select(0, states)], dim=1))
        urgencies = self.urgency_head(embeddings).squeeze(1)
        return Scores(self.value_head(context).squeeze(1), advantages.squeeze(1), states, urgencies)

    @property
    def suits_bfloat16(self) -> bool:
        return type(self.encoder) is SumMaxEncoder

    def score(self, observations: Sequence[Observation]) -> Scores:
        return self(collate(observations).to(self.device))

    def observe(self, recovery: Any) -> Observation:
        return recovery.committed().observation

    def blank(self, observation: Observation) -> Observation:
        return Observation._make(part[:0].copy() for part in observation)

    def episode(self, problem: Problem, gamma: float, teacher_effort: int) -> Episode:
        return ConnectivityEpisode(problem, gamma, teacher_effort)

    def play_large(self, recovery: Any) -> None:
        if is_large(recovery):
            work_through(self.score, self._advantages(), recovery)

    def _advantages(self) -> Callable[[Observation], np.ndarray]:
        """The quickest way to score the candidates of one small graph, with the present weights."""
        if type(self.encoder) is SumMaxEncoder:
            weights = {name: values.cpu().numpy() for name, values in self.state_dict().items()}
            return ArrayNetwork(weights, self.arguments["encoder"]).scores
        return lambda seen: self.score([seen]).candidates.cpu().numpy()


class FlowGnn(PlainGnn):
    """The same network on one simulation of each state, for every rule of service but `connected`."""

    inputs, reads_flows = "flows", True
    ranking = PlainGnn.ranking._replace(node_weight=30.0, margin_weight=1.5)  # its teacher's labels are rougher
    node_inputs, edge_inputs = flow_inputs.NODE_INPUTS, flow_inputs.EDGE_INPUTS

    def new_recovery(self, problem: Problem) -> FlowRecovery:
        if problem.service == CONNECTED:
            raise InputError("this model plans under flows, and the problem's rule is connected; use the model plain.")
        return FlowRecovery(problem)

    def learns_from(self, problem: Problem) -> bool:
        service = cast(SimulatedService, service_of(problem))
        return service.total(service.damaged) < service.full * (1 - _LEAST_SHORTFALL)

    def episode(self, problem: Problem, gamma: float, teacher_effort: int) -> Episode:
        return FlowEpisode(problem, gamma, teacher_effort)

    def show_favourites(self, episodes: Sequence[Any], observations: Sequence[Any]) -> None:
        """One plan makes its close rivals look like blunders, and a search behind every candidate is too dear."""
        for episode, scores in zip(episodes, self.scores_by_state(observations), strict=True):
            episode.favourites = np.argsort(-scores, kind="stable")[:_FAVOURITES].tolist()

    def play_large(self, recovery: Any) -> None:
        """Take the best few candidates of each pass, so that time does not grow with the square of the size."""
        while not recovery.done and (picks := len(recovery.observation.x) // _NODES_PER_PICK) > 1:
            scores = self.score([recovery.observation]).candidates.cpu().numpy()
            recovery.repair_all(recovery.frontier()[np.argsort(-scores, kind="stable")[:picks]])


PLAIN_NETWORKS: dict[str, type[PlainGnn]] = {network.inputs: network for network in (PlainGnn, FlowGnn)}
