"""Synthetic power grids, which vary in shape, in where supply lies and in how tight limits are."""

from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from gnnpr.model.records import Link, Node
from gnnpr.model.rules import Floats, Ints
from gnnpr.scenarios.random_graphs import lengths_of, mesh

_NOISE = 0.4  # in the lengths by which a mesh is chosen


class Layout(NamedTuple):
    points: Floats
    ends: Ints  # a row for each link; two may have the same ends
    trunk: NDArray[np.bool_]  # the links of a long-distance overlay

    @property
    def lengths(self) -> Floats:
        lengths = lengths_of(self.points, self.ends)
        return np.maximum(lengths / np.median(lengths), 0.1)


def layout(size: int, rng: np.random.Generator) -> Layout:
    """A connected mesh on even or clustered points, with spurs, and sometimes an overlay and parallel links."""
    points = rng.random((size, 2))
    if rng.random() < 0.4:
        points = points[rng.integers(rng.integers(2, 7), size=size)] + rng.normal(0, rng.uniform(0.05, 0.15), (size, 2))
    points *= [1, rng.uniform(0.3, 1)]
    meshed = max(4, round(size * rng.uniform(0.55, 1)))
    ends = mesh(points[:meshed], rng.uniform(0.08, 0.5), rng, _NOISE)
    distances = np.linalg.norm(points[meshed:, None] - points[None, :meshed], axis=2)
    ends += zip(distances.argmin(axis=1).tolist(), range(meshed, size), strict=True)
    local = len(ends)
    if rng.random() < 0.5 and (hubs := round(meshed * rng.uniform(0.1, 0.3))) >= 4:
        ends += mesh(points[:hubs], rng.uniform(0, 0.4), rng, _NOISE)
    doubled = np.flatnonzero(rng.random(len(ends)) < rng.choice([0, 0.05, 0.15, 0.3]))
    rows = np.concatenate([np.arange(len(ends)), doubled])
    return Layout(points, np.array(ends)[rows], rows >= local)


def power_grid(plan: Layout, rng: np.random.Generator) -> tuple[list[Node], list[Link]]:
    """Undamaged. Its limits allow one dispatch that serves every load, or nearly."""
    size = len(plan.points)
    load = np.ceil(rng.lognormal(3.5, rng.uniform(0.4, 1.4), size)) * (rng.random(size) < rng.uniform(0.35, 0.95))
    load[rng.integers(size)] += 30
    # Plants lie anywhere, in one region, or at the ends of spurs.
    appeal = [np.ones(size), np.exp(5 * plan.points[:, 0]), np.linspace(0.01, 1, size) ** 4][rng.integers(3)]
    plants = rng.choice(size, max(1, round(size * 0.05 * 9 ** rng.random())), replace=False, p=appeal / appeal.sum())
    supply = np.zeros(size)
    supply[plants] = rng.lognormal(0, rng.uniform(0.3, 1.5), len(plants))
    if rng.random() < 0.5:
        load[plants[1:]] *= rng.random(len(plants) - 1) < 0.2
        load[plants[0]] += 10
    supply = np.ceil(supply * load.sum() / supply.sum() * (1.02 + 1.3 * rng.random() ** 2))
    reactance = plan.lengths * rng.lognormal(-3, rng.uniform(0.2, 1), len(plan.ends)) * np.where(plan.trunk, 0.15, 1)
    output = supply * rng.uniform(rng.uniform(0.2, 1), 1, size)
    flows = np.abs(_flows(plan, output * load.sum() / output.sum() - load, 1 / reactance))
    capacity = np.ceil(_ratings(flows, reactance, plan.trunk, rng))
    utility = load * rng.choice([1, 1, 2, 5], size) if rng.random() < 0.12 else load
    nodes = [
        Node(v, int(utility[v]), 0, bool(supply[v]), supply=supply[v].item() or None, load=load[v].item())
        for v in range(size)
    ]
    links = [
        Link(a, b, id=f"L{row}", capacity=capacity[row].item(), reactance=reactance[row].item())
        for row, (a, b) in enumerate(plan.ends.tolist())
    ]
    return nodes, links


def _flows(plan: Layout, injections: Floats, conductance: Floats) -> Floats:
    """Of a linear network."""
    incidence = np.zeros((len(plan.ends), len(injections)))
    incidence[np.arange(len(plan.ends))[:, None], plan.ends] = 1, -1
    weighted = incidence[:, 1:] * conductance[:, None]
    return weighted @ np.linalg.solve(incidence[:, 1:].T @ weighted, injections[1:])


def _ratings(flows: Floats, reactance: Floats, trunk: NDArray[np.bool_], rng: np.random.Generator) -> Floats:
    """Each line's own margin over its flow, a few standard sizes, or more for a line of less reactance."""
    typical, margin = flows.mean() + 1, 1.05 + 2.5 * rng.random() ** 2
    way = rng.integers(3)
    if way == 0:
        return (flows + typical * rng.uniform(0.05, 0.8)) * (1 + (margin - 1) * rng.lognormal(0, 0.6, len(flows)))
    if way == 1:
        smallest, step = typical * margin * rng.uniform(0.5, 1.5), rng.uniform(1.7, 3.5)
        return smallest * step ** np.maximum(np.ceil(np.log((1.05 * flows + 1) / smallest) / np.log(step)), trunk)
    rated = (np.median(reactance) / reactance) ** rng.uniform(0.4, 1) * typical * margin * rng.uniform(0.7, 2)
    return np.maximum(rated, flows * rng.uniform(0.9, 1.4) + 1)


def damaged(
    nodes: list[Node], links: list[Link], plan: Layout, rng: np.random.Generator
) -> tuple[list[Node], list[Link]]:
    """A tenth to over half of the links are cut, anywhere or around one point, and sometimes nodes fail too."""
    centre = plan.points[rng.integers(len(nodes))]
    exposure = rng.lognormal(0, 1, len(links))
    if rng.random() < 0.5:
        distance = np.linalg.norm(plan.points[plan.ends].mean(axis=1) - centre, axis=1)
        exposure = (distance + 0.02) * exposure ** rng.uniform(0, 0.6)
    cut = exposure <= np.quantile(exposure, rng.uniform(0.12, 0.58))
    most = rng.choice([3, 6, 10, 20])
    work = rng.integers(1, most, len(links), endpoint=True)
    if rng.random() < 0.3:
        work = np.ceil(most / 2 * plan.lengths**0.7 * rng.lognormal(0, 0.3, len(links))).astype(int)
    failed = rng.random(len(nodes)) < rng.choice([0, 0, 0, 0.05, 0.15])
    node_work = rng.integers(1, most, len(nodes), endpoint=True) * failed
    return _with_demands(nodes, node_work), _with_demands(links, work * cut)


def damaged_grid(graph: nx.Graph, sites: list[Any], rng: np.random.Generator) -> tuple[list[Node], list[Link]]:
    """A power grid on these connected nodes of a real topology. Those without a position lie together."""
    row_of = {site: row for row, site in enumerate(sites)}
    about = [graph.nodes[site] for site in sites]
    ends = np.array([(row_of[a], row_of[b]) for a, b in graph.edges(sites)])
    usual = next((own["pos"] for own in about if own.get("pos")), (0, 0))
    points = np.array([own.get("pos", usual) for own in about]) + rng.normal(0, 1e-3, (len(sites), 2))
    plan = Layout((points - points.min(axis=0)) / np.ptp(points, axis=0).max(), ends, np.zeros(len(ends), bool))
    nodes, links = damaged(*power_grid(plan, rng), plan, rng)
    named = zip(nodes, sites, about, strict=True)
    return (
        [node._replace(id=site, name=own.get("name"), position=own.get("pos")) for node, site, own in named],
        [link._replace(source=a, target=b) for link, (a, b) in zip(links, graph.edges(sites), strict=True)],
    )


def _with_demands(records: list[Any], demands: Ints) -> list[Any]:
    return [record._replace(demand=demand) for record, demand in zip(records, demands.tolist(), strict=True)]
