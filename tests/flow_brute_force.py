"""Small random supply networks, and answers for them that share no code with the rules of service or the solvers."""

import math
from functools import cache
from itertools import permutations

import numpy as np
from scipy.optimize import linprog

from gnnpr import Link, Node, Problem
from gnnpr.model.timing import timetable_of


def random_network(seed, service, size=7, repairs=5, **settings):
    """With failed nodes, parallel circuits, loads of unlike worth or of none, and limits that bind."""
    rng = np.random.default_rng(seed)
    pairs = [(int(rng.integers(v)), v) for v in range(1, size)]
    pairs += [tuple(rng.choice(size, 2, replace=False).tolist()) for _ in range(size // 2 + 1)]
    work = np.zeros(size + len(pairs), int)
    chances = np.array([1.0] * size + [4.0] * len(pairs))
    work[rng.choice(len(work), repairs, replace=False, p=chances / chances.sum())] = rng.integers(1, 6, repairs)
    nodes = [
        Node(
            v,
            int(rng.integers(0, 12)),
            int(work[v]),
            control=v % 5 == 0,
            supply=int(rng.integers(15, 45)) if v % 5 == 0 and rng.random() < 0.8 else None,
            load=int(rng.integers(0, 9)) if rng.random() < 0.3 else None,
        )
        for v in range(size)
    ]
    links = [
        Link(
            *ends,
            int(work[size + number]),
            id=f"L{number}",
            capacity=int(rng.integers(2, 16)) if rng.random() < 0.85 else None,
            reactance=float(rng.uniform(0.05, 1)),
        )
        for number, ends in enumerate(pairs)
    ]
    return Problem(nodes, links, service=service, **settings)


def most_served(problem, failed):
    """A dense linear program over what is whole. `failed` holds numbers of elements."""
    broken = {problem.internal.items[element].id for element in failed}
    nodes = [node for node in problem.nodes if node.id not in broken]
    row = {node.id: number for number, node in enumerate(nodes)}
    links = [link for link in problem.circuits if link.id not in broken and link.source in row and link.target in row]
    n, m = len(nodes), len(links)
    matrix = np.zeros((n + m, 3 * n + m))  # shares, outputs, angles, flows
    for v, node in enumerate(nodes):
        matrix[v, v], matrix[v, n + v] = -(node.utility if node.load is None else node.load), 1
    for e, link in enumerate(links):
        a, b = row[link.source], row[link.target]
        matrix[[a, b], 3 * n + e] = -1, 1
        if problem.service == "dc" and not link.controllable:
            matrix[n + e, [3 * n + e, 2 * n + a, 2 * n + b]] = link.reactance, -1, 1
    bounds = [(0, 1)] * n + [(0, node.supply if node.control else 0) for node in nodes] + [(None, None)] * n
    bounds += [(None, None) if link.capacity is None else (-link.capacity, link.capacity) for link in links]
    gains = [-node.utility for node in nodes] + [0] * (2 * n + m)
    return -linprog(gains, A_eq=matrix, b_eq=np.zeros(n + m), bounds=bounds).fun


def scorer(problem, served=most_served):
    """From an order of elements to its loss, step by step."""
    everything = frozenset(problem.internal.failed.tolist())
    serves = cache(lambda failed: served(problem, failed))

    def lost(order):
        timetable = timetable_of(problem, np.array(order))
        ends = {element: timetable.steps_of(position)[1] for position, element in enumerate(timetable.repairs)}
        level, total = serves(everything), 0
        for step in range(problem.first_step, max(ends.values())):
            level = max(level, serves(frozenset(element for element in ends if ends[element] > step)))
            total += max(serves(frozenset()) - level, 0)
        return total

    return lost


def least_lost(problem, served=most_served):
    return min(map(scorer(problem, served), permutations(problem.internal.failed.tolist())), default=math.inf)
