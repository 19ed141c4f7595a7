"""From the config group `scenario` to problems."""

import logging
import os
from pathlib import Path
from typing import Any

import gnnpr
from gnnpr.model.problem import Problem

_log = logging.getLogger("gnnpr")


class Source:
    """Scenarios on one topology: `gnp`, a built-in name or a file. Raises InputError if it cannot be read."""

    def __init__(self, topology: str, nodes: int, resources: Any) -> None:
        self.topology, self.nodes, self.resources = topology, nodes, resources
        self.graph = None if topology == "gnp" else gnnpr.read_graph(topology)
        self.name = f"gnp{nodes}" if self.graph is None else Path(topology).name if is_file(topology) else topology
        stated = set() if self.graph is None else {key for _, data in self.graph.nodes(data=True) for key in data}
        self.has_own_scenario = "demand" in stated and bool({"control", "layer"} & stated)
        if "demand" in stated and not self.has_own_scenario:
            _log.warning("%s marks no control node, so it serves as a topology, with seeded amounts.", topology)

    def problem(self, kind: str | None, seed: int) -> Problem:
        """With no `kind`, a scenario file as it is, or else a compliant scenario."""
        if kind is None and self.has_own_scenario:
            return gnnpr.read(self.topology, resources=self.resources)
        stated = 1 if self.graph is None else self.graph.graph.get("resources", 1)
        resources = stated if self.resources is None else self.resources
        topology = "gnp" if self.graph is None else self.graph
        return gnnpr.generate(topology, kind or "compliant", resources, seed, self.nodes)


def is_file(topology: str) -> bool:
    return topology != "gnp" and os.path.isfile(topology)


def absolute(name: str) -> str:
    """A file's path as it reads from any folder; a built-in name as it is."""
    return os.path.abspath(name) if is_file(name) else name
