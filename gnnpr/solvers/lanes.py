"""Moved to `workers`."""  # TRANSITIONAL

from gnnpr.solvers.workers import share, try_all

__all__ = ["share", "try_all"]
