"""Q-networks, their environment and their training; and problems to and from PyTorch Geometric."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gnnpr.learning.pyg import from_pyg, to_pyg

__all__ = ["from_pyg", "to_pyg"]


def __getattr__(name: str) -> Any:
    if name in __all__:  # on first use, since they load torch
        return getattr(import_module("gnnpr.learning.pyg"), name)
    raise AttributeError(f"module 'gnnpr.learning' has no attribute {name!r}")
