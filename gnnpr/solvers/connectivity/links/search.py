"""Moved."""  # TRANSITIONAL

from gnnpr.solvers.connectivity.search.annealing import improve

__all__ = ["improve"]
