"""Greedy rules on the hybrid GNN's features: what the network must beat for its learning to have paid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnnpr.learning.hybrid.columns import NODE_FEATURES, Float32Array, Observation
from gnnpr.learning.hybrid.recovery import HybridRecovery
from gnnpr.learning.hybrid.windows import work_through
from gnnpr.model.rules import Ints
from gnnpr.solvers.instance import Instance

# Rules drop out in rounds, since most are poor: after so many instances, so many go on.
_SURVIVORS = {3: 48, 10: 16, 32: 6}


@dataclass(frozen=True)
class FeatureRule:
    """Always repair the candidate with the most (`sign` 1) or the least (-1) of a feature."""

    feature: str
    sign: int

    def __call__(self, instance: Instance) -> Ints:
        recovery = HybridRecovery(instance)
        work_through(self.advantages, recovery)
        return np.array(self.played(recovery).order, np.int64)

    def __str__(self) -> str:
        return f"the {'most' if self.sign > 0 else 'least'} {self.feature}"

    def advantages(self, observation: Observation) -> Float32Array:
        values = self.sign * observation.features[: observation.candidates, NODE_FEATURES.index(self.feature)]
        return values - values.max()

    def played(self, start: HybridRecovery) -> HybridRecovery:
        """A finished copy of `start`. Rules that are played from one start share their work where they agree."""
        recovery = start.copy()
        while not recovery.done:
            observation = recovery.evaluation.observation
            recovery.repair(int(observation.nodes[self.advantages(observation).argmax()]))
        return recovery


LEAST_COST = FeatureRule("least_cost", -1)


def best_rules(instances: Sequence[Instance], count: int) -> list[FeatureRule]:
    """The `count` rules on a single feature with the least excess loss, best first. `count` is at most 6."""
    excess = {FeatureRule(feature, sign): 0.0 for feature in NODE_FEATURES for sign in (1, -1)}
    for done, instance in enumerate(instances, 1):
        start = HybridRecovery(instance)
        losses = {rule: rule.played(start).lost for rule in excess}
        least = min(losses.values()) or 1
        excess = {rule: excess[rule] + lost / least for rule, lost in losses.items()}
        excess = {rule: excess[rule] for rule in sorted(excess, key=excess.__getitem__)[: _SURVIVORS.get(done)]}
    return list(excess)[:count]
