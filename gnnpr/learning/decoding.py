"""Better plans from a GNN than its greedy one: the best of several samples, or of a beam search.

An advantage is about minus a choice's regret, so a partial plan is ranked by its own regrets. All partial plans of one
problem are scored in one batch.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import torch

from gnnpr.learning.q_network import PairQNetwork
from gnnpr.learning.state import Recovery
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints

_TEMPERATURE = 0.5  # of a sample, as a share of that of the network's choices in training
# Without these, reorderings of near ties fill a beam, and push out a plan that takes another way before it can pay.
_DEPARTURE = 0.3  # added to the regret of any choice but the network's first
_KEPT = 0.8  # of a plan's regret, at each later choice


@torch.inference_mode()
def decoded(network: PairQNetwork, problem: Problem, way: str, count: int, seed: int) -> list[Ints]:
    """The orders of elements that the way `sample` or `beam` ends with.

    A network that is too large to read whole is first played greedily, until it is no longer.
    """
    start, rng = network.new_recovery(problem), np.random.default_rng(seed)
    network.play_large(start)
    states = [(0.0, start)] * (count if way == "sample" else 1)
    finished: list[Recovery] = []
    while True:
        finished += [state for _, state in states if state.done]
        if not (states := [entry for entry in states if not entry[1].done]):
            return [state.repairs(problem) for state in finished]
        scores = network.advantages([network.observe(state) for _, state in states])
        if way == "beam":
            states = _best_successors(states, scores, count)
        else:
            noise = _TEMPERATURE * network.ranking.temperature
            rows = [(own + rng.gumbel(0, noise, len(own))).argmax() for own in scores]
            states = [
                (0.0, state.after(int(state.frontier()[row]))) for (_, state), row in zip(states, rows, strict=True)
            ]


def _best_successors(states: list[tuple[float, Any]], scores: list[np.ndarray], width: int) -> list[tuple[float, Any]]:
    """Plans that reach the same state share one place, which the one that has lost the least takes."""
    choices = [
        (_KEPT * regret + float(own.max() - score) + _DEPARTURE * (score < own.max()), number, node)
        for number, ((regret, state), own) in enumerate(zip(states, scores, strict=True))
        for node, score in zip(state.frontier().tolist(), own, strict=True)
    ]
    kept: dict[Hashable, tuple[float, Any]] = {}
    for regret, number, node in sorted(choices):
        later = states[number][1].after(node)
        key = (later.crews.ends if later.crews else later.status).tobytes()
        least, rival = kept.setdefault(key, (regret, later))
        if later.lost < rival.lost:
            kept[key] = least, later
        if len(kept) == width:
            break
    return list(kept.values())
