"""The plain GNN's inputs come in *blocks* of columns, and a model reads those that it was trained on.

A state is seen as the graph of either `connectivity` or `flows`. `crews` adds to both, and `feeder` and `traffic` add
to the second. A block that does not apply to a state is 0. It loads no torch.
"""

from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import InputError
from gnnpr.learning.arrays import Observation
from gnnpr.learning.parts import Part
from gnnpr.model.records import CONNECTED, FEEDER, PRESSURE, TRAFFIC
from gnnpr.model.rules import Floats

CONNECTIVITY, FLOWS, CREWS = "connectivity", "flows", "crews"
# The columns of each block for a node, and for an edge.
WIDTHS = {CONNECTIVITY: (25, 13), FLOWS: (29, 26), CREWS: (14, 0), FEEDER: (7, 0), TRAFFIC: (16, 0)}
_MANY_TURNS = 16  # for each crew; more look the same


class Inputs(Part):
    """The base of a user's own inputs. It is built with the keys of `model.inputs`."""

    added = 0  # columns that it appends to each node's

    def __call__(self, seen: Observation, recovery: Any) -> Observation:
        """What the network reads in place of `seen`, whose arrays must stay as they are."""
        return seen


class Blocks(NamedTuple):
    """What one model reads."""

    names: tuple[str, ...]
    own: Inputs = Inputs()

    @property
    def widths(self) -> list[int]:
        """Of a node's inputs, and of an edge's."""
        return np.sum([(self.own.added, 0), *(WIDTHS[name] for name in self.names)], axis=0).tolist()

    def arranged(self, seen: Observation, recovery: Any, view: str, **further: np.ndarray) -> Observation:
        """`seen` has the block `view`, and `further` the nodes' columns of others."""
        if len(self.names) > 1:
            x, edge_attr = (
                self._side_by_side(further | {view: seen.x}, 0),
                self._side_by_side({view: seen.edge_attr}, 1),
            )
            seen = seen._replace(x=x, edge_attr=edge_attr)
        changed = self.own(seen, recovery)
        if changed.x.shape[1] != (wanted := seen.x.shape[1] + self.own.added):
            raise InputError(
                f"{type(self.own).__name__} gives a node {changed.x.shape[1]} columns, not {wanted}; "
                "set its `added` to the number that it appends."
            )
        return changed._replace(x=changed.x.astype(np.float32, copy=False))

    def _side_by_side(self, known: dict[str, np.ndarray], of_edges: int) -> np.ndarray:
        rows = len(next(iter(known.values())))
        parts = [known.get(name, np.zeros((rows, WIDTHS[name][of_edges]), np.float32)) for name in self.names]
        return np.hstack(parts, dtype=np.float32)


def blocks_for(task: str) -> list[str]:
    """Its view, and then the other blocks that apply. Water has no service in one state, so only its links are seen."""
    rule, _, crews = task.partition("+")
    view = CONNECTIVITY if rule in (CONNECTED, PRESSURE) else FLOWS
    return [view, *(name for name in (crews, rule) if name in WIDTHS)]


def squashed(amounts: Floats) -> Floats:
    """Linear near 0, and logarithmic far from it."""
    return np.arcsinh(2 * amounts.clip(-200, 200))


def crew_inputs(
    free: Floats, work: Floats, wait: Floats, longest: Floats, whole: Floats, promised: Floats | float = np.inf
) -> Floats:
    """The block `crews`. Times count from now, in units of a mean repair.

    Args:
        free: when each crew is next free, in rising order.
        work: for each node, that of the repair which it offers.
        wait: until the work in hand on the way to each node is done.
        longest: of the repairs on that way that have not begun.
        whole: their sum.
        promised: until the work in hand brings the node back by another way; infinite if it never does.
    """
    crews, turns = len(free), min(len(work) / len(free), _MANY_TURNS)
    soonest = np.maximum.reduce([wait, longest, whole / crews])  # the node cannot be back before
    # The crew after this one can take a repair that is not critical.
    by_node = [work, wait, longest, whole / crews, soonest, work - wait, longest - wait, soonest - work - free[1]]
    overall = [np.log(crews), 2 * np.mean(free == 0), 2 * free[1], 2 * free.mean(), np.log1p(turns) - 1]
    # Positive where the node waits for this very repair, and negative where it comes back without it, if later.
    waiting = soonest / np.maximum(promised, soonest + 1e-9)
    critical = np.where(np.isfinite(promised), -1 - 2 * waiting, 2 * (work >= soonest))
    return np.column_stack([*squashed(np.array(by_node)), critical, np.tile(overall, (len(work), 1))])
