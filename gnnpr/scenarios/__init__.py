"""Built-in topologies, random graphs and kinds of damage."""

from gnnpr.scenarios.damage import KINDS, generate

__all__ = ["KINDS", "generate"]
