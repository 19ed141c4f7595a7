"""The recovery that the hybrid GNN plays, which knows its features."""

from gnnpr.learning.hybrid.features import Evaluation, evaluate
from gnnpr.learning.hybrid.growing import grow_forests
from gnnpr.learning.residual.forests import Forest
from gnnpr.learning.residual.recovery import PrunedRecovery
from gnnpr.solvers.graph import Graph


class HybridRecovery(PrunedRecovery):
    @property
    def evaluation(self) -> Evaluation:
        return self.cached("evaluation", lambda: self.evaluate(self.residual))

    def evaluate(self, graph: Graph) -> Evaluation:
        """Of the residual graph, or of a window of it."""
        return evaluate(graph)

    def guiding_forests(self) -> list[Forest]:
        """The forests along which windows move through a large network: the spliced one."""
        return grow_forests(self.residual)[-1:]

    def window_pace(self) -> tuple[int, int]:
        """The picks of a pass, and about how often all is planned anew. Close calls weigh less in a larger network."""
        size = len(self.folded.members)
        return min(max(size // 400, 1), 8), min(max(50_000 // size, 14), 40)
