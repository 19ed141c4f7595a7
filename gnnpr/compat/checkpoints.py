"""What checkpoints of version 1 lack."""

import math
from typing import Any


def add_best_excess(checkpoint: dict[str, Any], module: Any) -> None:
    """They rank weights by their share of the optimum, so the DQN `module` measures the best ones again."""
    state = checkpoint["dqn"]
    if "best_excess" not in state and state["best_score"] > -math.inf:
        module.load_state_dict(checkpoint["state_dict"])
        state["best_excess"] = module.validation.measure(module.best)["validation/excess"]
    state.setdefault("best_excess", math.inf)
