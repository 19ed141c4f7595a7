"""An endless, seeded stream of damaged grids and pipe networks to train on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.problem import Problem
from gnnpr.model.service_rules import DC, FLOW, PRESSURE
from gnnpr.scenarios.stream import SeededStream
from gnnpr.scenarios.supply_networks import damaged, layout, pipe_network, power_grid

_FEWEST_NODES = 6
_PIPE_SIZE = 0.5  # of a grid's, since EPANET is the slower simulator


@dataclass(frozen=True)
class SupplyStream(SeededStream):
    """Networks of `min_nodes` to `max_nodes` nodes, more of them small, each under one of `services`.

    A rule that is named twice is drawn twice as often. A share `supply` has several resources a step.
    """

    min_nodes: int
    max_nodes: int
    services: Sequence[str] = (DC, FLOW, PRESSURE)
    supply: float = 0.0

    def __post_init__(self) -> None:
        if not _FEWEST_NODES <= self.min_nodes <= self.max_nodes:
            raise InputError(f"under flows, min_nodes and max_nodes must have {_FEWEST_NODES} ≤ min_nodes ≤ max_nodes.")
        if not self.services or not set(self.services) <= {DC, FLOW, PRESSURE}:
            raise InputError(f"model.services is {self.services!r}; use [connected], or some of flow, dc, pressure.")

    def _draw(self, rng: np.random.Generator) -> Problem:
        service = self.services[int(rng.integers(len(self.services)))]
        size = self.min_nodes * (self.max_nodes / self.min_nodes) ** rng.random() ** 1.3
        resources = int(rng.integers(2, 6)) if rng.random() < self.supply else 1
        if service == PRESSURE:
            plan = layout(max(self.min_nodes, round(_PIPE_SIZE * size)), rng)
            nodes, links, hydraulics = pipe_network(plan, rng)
            return Problem(*damaged(nodes, links, plan, rng), resources, service=service, hydraulics=hydraulics)
        plan = layout(round(size), rng)
        return Problem(*damaged(*power_grid(plan, rng), plan, rng), resources, service=service)
