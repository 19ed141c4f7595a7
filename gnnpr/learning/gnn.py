"""The plain GNN: an adapter, an encoder of any kind, and heads for a state's value and each candidate's advantage.

It sees the state of a recovery, as `inputs` or `flow_inputs` describe it, and no planner's view of it.
"""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import torch
from torch import nn
from torch_geometric.data import Data
from torch_geometric.utils import scatter

from gnnpr.learning.arrays import ArrayNetwork, Observation, joined
from gnnpr.learning.blocks import CONNECTIVITY, Blocks, Inputs
from gnnpr.learning.crew_teacher import CrewEpisode
from gnnpr.learning.encoders import SumMaxEncoder, build_encoder, embed
from gnnpr.learning.flow_inputs import FlowRecovery
from gnnpr.learning.flow_teacher import FlowEpisode
from gnnpr.learning.inputs import ConnectivityRecovery, CrewRecovery
from gnnpr.learning.parts import maker_of
from gnnpr.learning.q_network import PairQNetwork, Ranking, Scores
from gnnpr.learning.residual import shortest_paths
from gnnpr.learning.state import Episode, Recovery
from gnnpr.learning.teacher import ConnectivityEpisode
from gnnpr.learning.views import recovery_of
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.service import service_of
from gnnpr.service.base import SimulatedService
from gnnpr.solvers.graph import Graph

CHANNELS = 48, 26  # that the adapter of a new network gives a node and an edge
_EPISODES: dict[type, Any] = {
    ConnectivityRecovery: ConnectivityEpisode,
    CrewRecovery: CrewEpisode,
    FlowRecovery: FlowEpisode,
}
_NODES_PER_PICK = 1000  # under flows, a pass over a very large graph gives one repair for so many of its nodes
_LEAST_SHORTFALL = 0.002  # of full service, in a scenario that is worth an episode

LARGE, WINDOW = 400, 150  # nodes without service
_REPAIRS_PER_WINDOW, _NODES_PER_REPAIR = 30, 100  # the most; and a smaller network is read whole more often


class PlainGnn(PairQNetwork):
    """One network for all rules of service and any number of crews.

    Args:
        width: the size of a node's embedding.
        encoder: the `_target_` and the options of an encoder, as `build_encoder` takes them.
        blocks: the names of the blocks of inputs that it reads.
        channels: what a linear adapter makes of those, for a node and for an edge. Each block has its own columns of
            that, and all share the rest. Without it, the encoder reads the inputs themselves.
        inputs: the `_target_` and the options of a subclass of Inputs.
    """

    observation_type = Observation
    ranking = Ranking(tolerance=0.03, regret_weight=3.0, entropy_weight=0.4, node_weight=80.0, margin_weight=6.0)

    def __init__(
        self,
        width: int,
        encoder: dict[str, Any],
        blocks: Sequence[str] = (CONNECTIVITY,),
        channels: Sequence[int] | None = None,
        inputs: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.blocks = Blocks(tuple(blocks), maker_of(inputs, Inputs)())
        inputs = None if type(self.blocks.own) is Inputs else inputs
        self.arguments = {"width": width, "encoder": dict(encoder), "blocks": list(blocks)}
        self.arguments |= {"channels": channels, "inputs": inputs}
        self.format_version = 5 if channels or inputs else 4  # type: ignore[misc]
        self.views = self.blocks.names
        if self.views != (CONNECTIVITY,):  # the other teachers' labels are rougher
            self.ranking = self.ranking._replace(node_weight=30.0, margin_weight=1.5)
        self.adapters = nn.ModuleList(map(_adapter, self.blocks.widths, channels or ()))
        self.channels = node_channels, edge_channels = channels or self.blocks.widths
        self.encoder = build_encoder(encoder, node_channels, width, edge_channels)
        self.suits_bfloat16 = type(self.encoder) is SumMaxEncoder
        self.skip = nn.Linear(node_channels, width)
        self.value_head = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        self.urgency_head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 1))
        self.advantage_head = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 1))

    def reading(self, blocks: Sequence[str]) -> "PlainGnn":
        """A network that also reads these blocks. Their weights are 0, so it scores every state as this one does."""
        names = list(dict.fromkeys([*self.views, *blocks]))
        if len(names) == len(self.views):
            return self
        arguments: dict[str, Any] = self.arguments | {"blocks": names, "channels": self.channels}
        wider = PlainGnn(**arguments)
        weights, own = self.state_dict(), (self.blocks.own.added, 0)
        for side, (before, after) in enumerate(zip(self.blocks.widths, wider.blocks.widths, strict=True)):
            name = f"adapters.{side}.weight"
            known, last = weights.get(name, torch.eye(before)).tensor_split([before - own[side]], dim=1)
            weights[name] = torch.cat([nn.functional.pad(known, (0, after - before)), last], dim=1)
        wider.load_state_dict(weights)
        return wider

    def new_recovery(self, problem: Problem) -> Recovery:
        return recovery_of(problem, self.blocks)

    def learns_from(self, problem: Problem) -> bool:
        service = service_of(problem)
        if isinstance(service, SimulatedService):
            return service.total(service.damaged) < service.full * (1 - _LEAST_SHORTFALL)
        return super().learns_from(problem)

    def episode(self, problem: Problem, gamma: float, teacher_effort: int) -> Episode:
        recovery = self.new_recovery(problem)
        return _EPISODES[type(recovery)](problem, recovery, gamma, teacher_effort)

    def forward(self, graph: Data) -> Scores:
        """For one `Observation.to_data()`, or a `Batch` of them."""
        x, edge_attr = graph.x, graph.edge_attr
        if self.adapters:
            with torch.autocast("cpu", enabled=False):
                x, edge_attr = self.adapters[0](x), self.adapters[1](edge_attr)
        options = {"edge_attr": edge_attr} if self.encoder.supports_edge_attr else {}
        if isinstance(self.encoder, SumMaxEncoder):
            options |= {"edge_rank": graph.edge_rank, "edge_share": graph.edge_share}
        batch = graph.edge_index.new_zeros(len(graph.x)) if graph.batch is None else graph.batch
        embeddings = embed(self.encoder, x, graph.edge_index, batch, edge_weight=graph.edge_weight, **options)
        with torch.autocast("cpu", enabled=False):  # close calls need every digit
            return self._heads(graph, x, batch, embeddings)

    def _heads(self, graph: Data, x: torch.Tensor, batch: torch.Tensor, embeddings: torch.Tensor) -> Scores:
        rows = graph.candidate.nonzero().squeeze(1)
        states = batch[rows]
        candidates = embeddings.index_select(0, rows) + self.skip(x.index_select(0, rows))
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

        Under flows, each pass gives its best few candidates.
        """
        if isinstance(recovery, FlowRecovery):
            while not recovery.done and (picks := len(recovery.observation.x) // _NODES_PER_PICK) > 1:
                (own,) = self.advantages([recovery.observation])
                recovery.repair_all(recovery.frontier()[np.argsort(-own, kind="stable")[:picks]])
            return
        large = 2 * LARGE if recovery.crews else LARGE  # crews begin far-off repairs, which a window may lack
        while not recovery.done and (size := len(recovery.residual.node)) > large:
            scores = self.score([recovery.observation])
            members = _window(recovery.residual, cast(torch.Tensor, scores.nodes).cpu().numpy())
            recovery.repair(int(recovery.frontier()[int(scores.candidates.argmax())]))
            advantages = self._quick_advantages()
            for _ in range(min(size // _NODES_PER_REPAIR + 1, _REPAIRS_PER_WINDOW)):
                graph = recovery.window(members)
                if not graph.utility.any():
                    break
                seen = recovery.view(graph)
                recovery.repair(int(seen.candidates[advantages(seen).argmax()]))

    def _quick_advantages(self) -> Callable[[Observation], np.ndarray]:
        """The quickest way to score the candidates of one small graph, with the present weights."""
        if type(self.encoder) is SumMaxEncoder:
            weights = {name: values.cpu().numpy() for name, values in self.state_dict().items()}
            return ArrayNetwork(weights, self.arguments["encoder"]).scores
        return lambda seen: self.advantages([seen])[0]


def _adapter(inputs: int, channels: int) -> nn.Linear:
    adapter = nn.Linear(inputs, channels, bias=False)
    nn.init.orthogonal_(adapter.weight, gain=max(inputs / channels, 1) ** 0.5)  # each block keeps its size
    return adapter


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
