"""A Q-network that scores ordered pairs from node embeddings, and so fits any topology.

Q(s, a, b) = V(s) + A(s, a) + A(s after a, b). Each advantage A is 0 for the best candidate. The last exists only where
`a` leaves resources over, and reads the state that `a` leaves. So the best pair is found one slot at a time, exactly.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.utils import scatter

from gnnpr.learning.env.recovery import NONE, Pair
from gnnpr.learning.hybrid.columns import COLUMNS, RAW_FEATURES, VERSION, View
from gnnpr.learning.hybrid.graph_network import GraphQNetwork, best_places, starts
from gnnpr.learning.hybrid.pruned import PrunedRecovery, Version2Recovery
from gnnpr.learning.networks.q_network import QValues


class Choice(NamedTuple):
    """The free picks of a pair, as rows. A started first node is no pick: the view is of the state after it."""

    row: int
    later: View  # after that pick, if there is another
    later_row: int = NONE


class GnnQNetwork(GraphQNetwork):
    """With `features="raw"` it sees only the scenario's own amounts, and nothing of the forests."""

    format_version, action_type, recovery_type = VERSION, Choice, PrunedRecovery

    def __init__(self, width: int, encoder: dict[str, Any], features: str = "all") -> None:
        super().__init__({"all": COLUMNS[self.format_version - 2], "raw": len(RAW_FEATURES)}[features], width, encoder)
        self.arguments["features"] = features

    def observe(self, recovery: PrunedRecovery) -> View:
        return recovery.committed().survey.view

    def action(self, recovery: PrunedRecovery, observation: View, pair: Pair) -> Choice:
        picks = [node for node in pair if node not in (NONE, recovery.started)]
        row = observation.nodes.tolist().index(picks[0])
        if len(picks) == 1:
            features, sources, degrees, shares, nodes, _ = observation
            return Choice(row, View(features[:0], sources[:0], degrees[:0], shares[:0], nodes[:0], 0))
        later = recovery.after(pair.first).survey.view
        return Choice(row, later, later.nodes.tolist().index(pair.second))

    def greedy(self, recoveries: Sequence[PrunedRecovery], observations: Sequence[View]) -> list[Pair]:
        pairs = [
            Pair(node) if recovery.started == NONE else Pair(recovery.started, node)
            for recovery, node in zip(recoveries, self._best_nodes(observations), strict=True)
        ]
        open_ = [at for at, pair in enumerate(pairs) if pair.second == NONE and len(recoveries[at].seconds(pair.first))]
        later = [recoveries[at].after(pairs[at].first).survey.view for at in open_]
        for at, node in zip(open_, self._best_nodes(later), strict=True):
            pairs[at] = Pair(pairs[at].first, node)
        return pairs

    def advantages(self, view: View) -> NDArray[np.float32]:
        terms = self._score([view]).firsts.cpu().numpy()
        return terms - terms.max()

    def q_values(self, observations: Sequence[View], actions: Sequence[Choice]) -> QValues:
        paired = [at for at, choice in enumerate(actions) if choice.later_row != NONE]
        views = [*observations, *(actions[at].later for at in paired)]
        scored, size = self._score(views), len(observations)
        advantages = scored.firsts - scatter(scored.firsts, scored.states, reduce="max")[scored.states]
        at = starts([*(view.firsts for view in views), 0])
        picks = np.full((2, size), len(advantages))  # the padding, which is 0
        picks[0] = at[:size] + [choice.row for choice in actions]
        picks[1, paired] = at[size:-1] + [actions[place].later_row for place in paired]
        taken = nn.functional.pad(advantages, (0, 1))[self._tensor(picks)].sum(dim=0)
        values = self.value_head(scored.context[:size]).squeeze(1)
        return QValues(values + taken, advantages[: at[size]], advantages[at[size] :])

    def best_values(self, observations: Sequence[View]) -> Tensor:
        return self.value_head(self._score(observations).context).squeeze(1)

    def _best_nodes(self, views: Sequence[View]) -> list[int]:
        rows = best_places(self._score(views).firsts, [view.firsts for view in views]) if views else []
        return [int(view.nodes[row]) for view, row in zip(views, rows, strict=True)]

    def _edge_weights(self, views: Sequence[View]) -> NDArray[np.float32]:
        shares = super()._edge_weights(views)
        return np.ones_like(shares) if self.arguments["features"] == "raw" else shares


class Version2Gnn(GnnQNetwork):
    format_version, recovery_type = 2, Version2Recovery
