"""Built-in topologies, random graphs and kinds of damage."""

from gnnpr.scenarios.damage import ALL_KINDS, KINDS, LINK_KINDS, RULE_KINDS, TRAFFIC_KINDS, UNSEEN_KINDS, generate

__all__ = ["ALL_KINDS", "KINDS", "LINK_KINDS", "RULE_KINDS", "TRAFFIC_KINDS", "UNSEEN_KINDS", "generate"]
