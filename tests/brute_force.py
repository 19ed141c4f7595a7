"""The rules played out step by step, sharing no code with the product, and random problems to compare it on."""

from fractions import Fraction
from functools import cache

from hypothesis import strategies as st

from gnnpr import Link, Node, Problem


def working(problem, repaired):
    """The ids that work once the elements in `repaired` are mended."""
    layer = {node.id: node.layer for node in problem.nodes}
    alive = {node.id for node in problem.nodes if not node.demand or node.id in repaired}
    whole = [link for link in problem.links if not link.demand or link[:2] in repaired]
    arcs = [(a, b, link.supporter) for link in whole for a, b in (link[:2], link[1::-1])]
    while True:
        if problem.two_layers:
            fed = {b for a, b, giver in arcs if layer[a] != layer[b] and giver in (None, a) and a in alive}
        else:
            fed = {node.id for node in problem.nodes if node.control}
        fed &= alive
        for _ in alive:
            fed |= {b for a, b, _ in arcs if layer[a] == layer[b] and a in fed and b in alive}
        if fed == alive:
            return alive
        alive = fed


def service(problem, repaired):
    ids = working(problem, repaired)
    return sum(node.utility for node in problem.nodes if node.id in ids)


def demands(problem):
    return {node.id: node.demand for node in problem.nodes} | {link[:2]: link.demand for link in problem.links}


def budgets(problem):
    """The work that has arrived by the end of each step."""
    needed, arrived = sum(map(demands(problem).get, problem.failed)), [Fraction(0)]
    while arrived[-1] < needed:
        arrived.append(arrived[-1] + problem.resources[min(len(arrived), len(problem.resources)) - 1])
    return arrived[1:]


def total(problem, order):
    work = [demands(problem)[element] for element in order]
    return sum(
        service(problem, {element for place, element in enumerate(order) if sum(work[: place + 1]) <= budget})
        for budget in budgets(problem)
    )


def optimum(problem):
    """The best total over all orders, connected or not."""
    demand, arrived, failed = demands(problem), budgets(problem), frozenset(problem.failed)

    @cache
    def best(repaired):
        done, level = sum(map(demand.get, repaired)), service(problem, repaired)
        if repaired == failed:
            return level * sum(budget >= done for budget in arrived)
        return max(
            level * sum(done <= budget < done + demand[element] for budget in arrived) + best(repaired | {element})
            for element in failed - repaired
        )

    return best(frozenset())


@st.composite
def problems(draw, most_nodes=7, two_layers=False):
    """Small problems under all the rules: undamaged and unreachable nodes, cut links, decimals, uneven resources."""
    size = draw(st.integers(1, most_nodes))
    tenths = draw(st.sampled_from([1, 1, 1, 10]))
    utility, demand = st.sampled_from([0, 1, 2, 3, 5, 20, 2.5]), st.sampled_from([1, 2, 0, 3, 4, 7])
    layer = st.sampled_from(["infrastructure", "function"]) if two_layers else st.none()
    controls = draw(st.sets(st.integers(0, size - 1), min_size=1, max_size=2))
    nodes = [Node(v, draw(utility), draw(demand) / tenths, v in controls, layer=draw(layer)) for v in range(size)]
    pairs = {(draw(st.integers(0, v - 1)), v) for v in range(1, size) if draw(st.integers(0, 11)) < 11}
    ends = st.integers(0, size - 1)
    pairs |= {(min(pair), max(pair)) for pair in draw(st.lists(st.tuples(ends, ends), max_size=size))}
    cut = draw(st.sets(st.integers(0, 2 * size), max_size=2))
    links = [
        Link(
            a,
            b,
            draw(demand) / tenths if number in cut else 0,
            draw(st.sampled_from([None, None, a, b])) if nodes[a].layer != nodes[b].layer else None,
        )
        for number, (a, b) in enumerate(sorted(pairs))
    ]
    supply = [*draw(st.lists(st.integers(0, 6), max_size=3)), draw(st.sampled_from([1, 1, 2, 3, 5, 12]))]
    return Problem(nodes, links, [amount / tenths for amount in supply])
