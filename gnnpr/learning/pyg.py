"""Problems to and from PyTorch Geometric's `Data`."""

import logging
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data

from gnnpr.errors import InputError
from gnnpr.model.problem import Problem
from gnnpr.model.records import DC, FLOW, Link, Node

# The fields that become tensors; a link's have the prefix `edge_`.
_OF_NODES, _NODE_LIMITS = ("utility", "demand", "chance"), ("supply", "load")
_OF_LINKS, _LINK_LIMITS = ("demand", "chance"), ("capacity", "reactance")
_log = logging.getLogger("gnnpr")

Fields = dict[str, float | None]


def to_pyg(problem: Problem) -> Data:
    """The problem as a graph of float32 tensors, with each link in both directions, in turn.

    Nodes have `utility`, `demand`, `chance` and the mask `control`, and `x` stacks utility, demand and control. Edges
    have `edge_demand`, above 0 where a link is cut, and `edge_chance`. Under `flow` and `dc` there are also `supply`,
    `load`, `edge_capacity` and `edge_reactance`, with NaN where the problem has none. For `from_pyg`, `problem` and
    `node_number` keep all that is no tensor, such as ids.

    Args:
        problem: its nodes keep their order.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"a Problem is needed, not a {type(problem).__name__}; make one with gnnpr.read.")
    limits, number_of = problem.service in (FLOW, DC), problem.internal.number_of
    tensors = {name: _tensor(problem.nodes, name) for name in _OF_NODES + _NODE_LIMITS * limits}
    for name in _OF_LINKS + _LINK_LIMITS * limits:
        tensors[f"edge_{name}"] = _tensor(problem.circuits, name).repeat_interleave(2)
    ends = [number_of[end] for link in problem.circuits for end in (*link[:2], *link[1::-1])]
    control = torch.tensor([node.control for node in problem.nodes])
    return Data(
        x=torch.stack([tensors["utility"], tensors["demand"], control.float()], 1),
        edge_index=torch.tensor(ends, dtype=torch.long).view(-1, 2).T.contiguous(),
        control=control,
        node_number=torch.arange(len(problem.nodes)),
        problem=problem,
        **tensors,
    )


def from_pyg(data: Data | Batch, control: Any = None, resources: Any = None, **settings: Any) -> Any:
    """The Problem in a `Data`, or a list of them for a `Batch`.

    It reads the tensors that `to_pyg` names, and `pos`, but not `x`. An edge may be given in one direction or in both.
    A float counts as the shortest decimal that rounds to it, so that demands of 0.2 and 0.8 add up to 1. The ids of
    the nodes are 0, 1, …, unless the graph came from `to_pyg`.

    Args:
        data: with `edge_index`, and the node attributes `utility` and `demand`.
        control: the positions of the control nodes in each graph, or a mask; in place of `data.control`.
        resources: in place of `data.resources`, or of 1.
        settings: other arguments of `Problem`, such as `crews` or `service`.

    Raises InputError for an attribute of the wrong shape, and for an edge whose two directions differ.
    """
    if not isinstance(data, Data):
        raise InputError(f"from_pyg takes a Data or a Batch of them, not a {type(data).__name__}.")
    if isinstance(data, Batch):
        return [from_pyg(graph, control, resources, **settings) for graph in data.to_data_list()]
    original = data.problem if isinstance(data.get("problem"), Problem) and "node_number" in data else None
    nodes = _nodes(data, original, control)
    settings |= {"nodes": nodes, "links": _links(data, original, [node.id for node in nodes])}
    if resources is None:
        resources = data.get("resources")
    if resources is not None:
        settings["resources"] = _decimals(resources.flatten()) if isinstance(resources, Tensor) else resources
    return original.replace(**settings) if original else Problem(**settings)


def _tensor(records: Sequence[Node | Link], name: str) -> Tensor:
    values = (getattr(record, name) for record in records)
    return torch.tensor([math.nan if value is None else float(value) for value in values], dtype=torch.float32)


def _nodes(data: Data, original: Problem | None, control: Any) -> list[Node]:
    size = next((len(data[name]) for name in _OF_NODES if getattr(data.get(name), "ndim", 0)), None) or data.num_nodes
    if original:
        nodes = [original.nodes[number] for number in data.node_number.tolist()]
    else:
        positions = data.pos[:, :2].tolist() if data.pos is not None and len(data.pos) == size else [None] * size
        nodes = [Node(number, position=point and tuple(point)) for number, point in enumerate(positions)]
        for name in "utility", "demand":
            if name not in data:
                _log.warning("The graph has no attribute `%s`, so that of each node is 1.", name)
    fields = _fields(data, _OF_NODES + _NODE_LIMITS, "", len(nodes))
    controls = _controls(data, control, len(nodes))
    return [
        _changed(node, own)._replace(control=number in controls)
        for number, (node, own) in enumerate(zip(nodes, fields, strict=True))
    ]


def _controls(data: Data, control: Any, size: int) -> set[int]:
    given = data.get("control", []) if control is None else control
    try:
        marks = torch.as_tensor(list(given) if isinstance(given, set | frozenset) else given).flatten()
    except (RuntimeError, TypeError, ValueError):
        raise InputError(f"control is {given!r}; it must be positions of nodes, such as [0], or a mask.") from None
    if len(marks) == size and (marks.dtype == torch.bool or (control is None and ((marks == 0) | (marks == 1)).all())):
        return set(marks.nonzero().flatten().tolist())
    if marks.dtype == torch.bool or not all(number in range(size) for number in marks.tolist()):
        raise InputError(f"control must be a mask of the {size} nodes, or positions from 0 to {size - 1}.")
    return set(marks.tolist())


def _links(data: Data, original: Problem | None, ids: Sequence[Hashable]) -> list[Link]:
    edges = torch.zeros(2, 0, dtype=torch.long) if data.edge_index is None else torch.as_tensor(data.edge_index)
    if edges.ndim != 2 or len(edges) != 2 or edges.is_floating_point() or ((edges < 0) | (edges >= len(ids))).any():
        raise InputError(f"edge_index must have 2 rows of whole numbers from 0 to {len(ids) - 1}, the last node.")
    known = defaultdict(list)
    for link in reversed(original.circuits if original else ()):
        known[frozenset(link[:2])].append(link)
    links = []
    unpaired: dict[tuple[int, int], list[Fields]] = defaultdict(list)  # edges whose other direction has not come yet
    fields = _fields(data, _OF_LINKS + _LINK_LIMITS, "edge_", edges.shape[1])
    for (a, b), own in zip(edges.T.tolist(), fields, strict=True):
        if own in unpaired[b, a]:
            unpaired[b, a].remove(own)
        elif a != b:
            unpaired[a, b].append(own)
            records = known[frozenset((ids[a], ids[b]))]
            links.append(_changed(records.pop() if records else Link(ids[a], ids[b]), own))
    for (a, b), waiting in unpaired.items():
        if waiting and unpaired.get((b, a)):
            name = next(name for name, value in waiting[0].items() if value != unpaired[b, a][0][name])
            raise InputError(f"the edge {a} – {b} has another edge_{name} in each direction; a link has one.")
    return links


def _fields(data: Data, names: Sequence[str], prefix: str, size: int) -> list[Fields]:
    """For each node or edge, its value in each tensor that the graph has."""
    columns = {}
    for name in (name for name in names if prefix + name in data):
        try:
            values = torch.as_tensor(data[prefix + name]).detach().cpu().flatten()
        except (RuntimeError, TypeError, ValueError):
            raise InputError(f"{prefix}{name} must be a tensor of numbers.") from None
        if len(values) != size:
            raise InputError(f"{prefix}{name} has {len(values)} values, for {size} {'edges' if prefix else 'nodes'}.")
        columns[name] = _decimals(values)
    return [{name: column[row] for name, column in columns.items()} for row in range(size)]


def _decimals(values: Tensor) -> list[Any]:
    """The shortest decimal that rounds to each value, at the precision that it has been through; None for NaN."""
    if not values.is_floating_point():
        return values.long().tolist()
    if values.dtype == torch.float64:
        if not values.float().double().allclose(values, 0, 0, equal_nan=True) or not values.frac().nan_to_num().any():
            return [None if math.isnan(value) else value for value in values.tolist()]
        values = values.float()  # only widened from float32
    decimals: list[Any] = [None] * len(values)
    left = (~values.isnan()).nonzero().flatten()
    for digits in range(1, 10):  # float32 needs at most 9
        tried = torch.tensor([float(f"{value:.{digits}g}") for value in values[left].tolist()], dtype=torch.float64)
        fits = tried.to(values.dtype) == values[left]
        for row, decimal in zip(left[fits].tolist(), tried[fits].tolist(), strict=True):
            decimals[row] = decimal
        left = left[~fits]
    return decimals


def _changed(record: Any, fields: Fields) -> Any:
    """A value that is the record's own, rounded to float32, leaves it exact."""

    def is_own(name: str, value: float | None) -> bool:
        own = getattr(record, name)
        return own is value if own is None or value is None else np.float32(float(own)) == np.float32(value)

    return record._replace(**{name: value for name, value in fields.items() if not is_own(name, value)})
