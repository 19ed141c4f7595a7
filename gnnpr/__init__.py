"""Progressive network recovery: the repair order that keeps the most service running.

The names in ``__all__`` and those that the manual documents are public. Every other module and name is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gnnpr.errors import InputError, SimulationError

if TYPE_CHECKING:
    from gnnpr.dispatch.crew_counts import compare_crews
    from gnnpr.dispatch.replanning import replan
    from gnnpr.experiments.api import evaluate, train
    from gnnpr.formats import read, read_graph
    from gnnpr.learning.policy import q_values
    from gnnpr.model.problem import Problem
    from gnnpr.model.records import Link, Node, Repair, Stage, StageOf, Switch
    from gnnpr.model.result import Result
    from gnnpr.model.roster import Clock, Crew, Shift, Travel
    from gnnpr.model.traffic import Flow
    from gnnpr.planner import score, solve, solve_many
    from gnnpr.scenarios import generate
    from gnnpr.unseen.advice import Forecast, advise, advise_many, forecast

__version__ = "0.3.0"
__all__ = [
    "Clock",
    "Crew",
    "Flow",
    "Forecast",
    "InputError",
    "Link",
    "Node",
    "Problem",
    "Repair",
    "Result",
    "Shift",
    "SimulationError",
    "Stage",
    "StageOf",
    "Switch",
    "Travel",
    "advise",
    "advise_many",
    "compare_crews",
    "evaluate",
    "forecast",
    "generate",
    "q_values",
    "read",
    "read_graph",
    "replan",
    "score",
    "solve",
    "solve_many",
    "train",
]

# Loaded on first use, so that `gnnpr --help` does not wait for numba.
_HOMES = {
    "dispatch.crew_counts": ("compare_crews",),
    "dispatch.replanning": ("replan",),
    "experiments.api": ("evaluate", "train"),
    "formats": ("read", "read_graph"),
    "learning.policy": ("q_values",),
    "model.problem": ("Problem",),
    "model.records": ("Link", "Node", "Repair", "Stage", "StageOf", "Switch"),
    "model.result": ("Result",),
    "model.roster": ("Clock", "Crew", "Shift", "Travel"),
    "model.traffic": ("Flow",),
    "planner": ("score", "solve", "solve_many"),
    "scenarios": ("generate",),
    "unseen.advice": ("Forecast", "advise", "advise_many", "forecast"),
}


def __getattr__(name: str) -> Any:
    if name in ("formats", "learning", "report"):
        return import_module(f"gnnpr.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gnnpr.{module}"), name)
    raise AttributeError(f"module 'gnnpr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
