"""The rule `pressure`: the water delivered in one pressure-driven steady state of EPANET's own engine."""

from functools import cached_property

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.model.checking import link_name
from gnnpr.model.problem import Problem
from gnnpr.model.restoration import Floats, State
from gnnpr.model.rules import Ints
from gnnpr.service.epanet_model import EpanetModel
from gnnpr.service.network import FlowNetwork, check_one_layer, network_of
from gnnpr.service.simulated import Failed, SimulatedService


class WaterPressure(SimulatedService):
    slack = 1e-3  # EPANET lets a trickle through a closed link, and may deliver a little more than is asked

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        check_one_layer(problem)
        if not problem.hydraulics:
            raise InputError(
                "the service pressure needs the hydraulics of an EPANET model; read an .inp file, "
                "or use the service flow."
            )
        self._model = model = EpanetModel(problem.hydraulics)
        self._nodes = _node_numbers(problem, model)
        self._layout = network_of(problem)
        self._links = _link_numbers(problem, model, self._nodes[[self._layout.tails, self._layout.heads]].T)
        self._direction = np.where(model.ends[self._links, 0] == self._nodes[self._layout.tails], 1.0, -1.0)
        self._cut = np.flatnonzero(self._layout.elements >= 0)

    def simulate_total(self, failed: Failed) -> float:
        return float(self._delivered(failed).sum())

    def simulate(self, failed: Failed, before: State | None) -> State:
        delivered = self._delivered(failed)
        served = delivered[self._nodes]
        served[served < self.slack * self._model.node_values("FULLDEMAND")[self._nodes]] = 0
        return State(float(delivered.sum()), served, self._model.link_values("FLOW")[self._links] * self._direction)

    def node_values(self, failed: Failed, *quantities: str) -> list[Floats]:
        """For each of EPANET's quantities, such as HEAD, PRESSURE, DEMAND or FULLDEMAND, its value at every node."""
        with self._lock:
            self._delivered(failed)
            return [self._model.node_values(quantity)[self._nodes] for quantity in quantities]

    def link_values(self, failed: Failed, *quantities: str) -> list[Floats]:
        """The same for every circuit, such as LENGTH or DIAMETER. FLOW is from its source to its target."""
        with self._lock:
            self._delivered(failed)
            values = (self._model.link_values(quantity)[self._links] for quantity in quantities)
            return [
                value * self._direction if name == "FLOW" else value
                for name, value in zip(quantities, values, strict=True)
            ]

    @cached_property
    def relaxation(self) -> FlowNetwork | None:
        """Each junction gets all that it asks for once a pipe joins it to a reservoir or a tank."""
        model = self._model
        with self._lock:
            self._delivered(self.failed_after(self.problem.internal.failed))
            asked = model.node_values("FULLDEMAND") * model.junctions
            unlimited = model.node_values("EMITTER").any() or model.link_values("LEAK_AREA").any()
        if unlimited or (asked < 0).any() or len(self._nodes) < len(asked):
            return None
        # A link that the problem lacks is closed in the model, but nothing here relies on that.
        others = np.argsort(self._nodes)[np.delete(model.ends, self._links, axis=0)]
        layout, load = self._layout, asked[self._nodes]
        count = len(layout.tails) + len(others)
        return FlowNetwork(
            load,
            load,
            np.where(model.junctions[self._nodes], 0, load.sum()),
            np.concatenate([layout.tails, others[:, 0]]),
            np.concatenate([layout.heads, others[:, 1]]),
            np.concatenate([layout.elements, np.full(len(others), -1)]),
            np.full(count, np.inf),
            np.full(count, np.nan),
        )

    def _delivered(self, failed: Failed) -> Floats:
        model = self._model
        failed_nodes = np.zeros(len(model.node_ids), bool)
        failed_nodes[self._nodes] = failed[: len(self._nodes)]
        closed = failed_nodes[model.ends[:, 0]] | failed_nodes[model.ends[:, 1]]
        closed[self._links[self._cut[failed[self._layout.elements[self._cut]]]]] = True
        if fault := model.solve(closed, failed_nodes):
            raise self.error(fault, failed)
        return np.maximum(model.node_values("DEMAND"), 0) * (model.junctions & ~failed_nodes)


def _node_numbers(problem: Problem, model: EpanetModel) -> Ints:
    number_of = {name: number for number, name in enumerate(model.node_ids)}
    if unknown := [repr(node.id) for node in problem.nodes if str(node.id) not in number_of]:
        raise InputError(f"the EPANET model has no node {listed(unknown)}; the service pressure needs each one in it.")
    return np.array([number_of[str(node.id)] for node in problem.nodes], np.int64)


def _link_numbers(problem: Problem, model: EpanetModel, ends: Ints) -> Ints:
    """Each circuit's link in the model: the one with its id or, if it has none, the next between its ends."""
    between: dict[frozenset[int], dict[str, int]] = {}
    for number, pair in enumerate(model.ends.tolist()):
        between.setdefault(frozenset(pair), {})[model.link_ids[number]] = number
    named, numbers = {str(link.id) for link in problem.circuits}, []
    for link, pair in zip(problem.circuits, ends.tolist(), strict=True):
        links = between.get(frozenset(pair), {})
        name = str(link.id) if str(link.id) in links else next((name for name in links if name not in named), None)
        if name is None:
            raise InputError(f"the EPANET model lacks {link_name(link)}; the service pressure needs each link in it.")
        named.add(name)
        numbers.append(links[name])
    return np.array(numbers, np.int64)
