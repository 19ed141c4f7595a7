"""Built-in topologies, random graphs and kinds of damage."""

from gnnpr.scenarios.damage import KINDS, LINK_KINDS, UNSEEN_KINDS, generate

__all__ = ["KINDS", "LINK_KINDS", "UNSEEN_KINDS", "generate"]
