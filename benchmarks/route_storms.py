"""Storms with crews on the road, for benchmarks/routes.py. A step is a minute."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from gnnpr import Link, Node, Problem
from gnnpr.model.roster import Crew, Shift, Travel

MEAN_DRIVE = 45
SHIFTS = Shift(0, 720, 1440), Shift(0, 720, 1440), Shift(720, 720, 1440)
SKILLS = ("line", "station"), ("line",), ("line",), ("station",)


def storm(jobs: int, crews: int, seed: int, *, shifts: bool = False) -> Problem:
    """A planar network with a quarter more links than a tree. Of the jobs, one in seven is a node, and the rest links.

    With `shifts`, crews also have skills, one in five comes a day late, and a tenth of the jobs must wait.
    """
    rng, size = np.random.default_rng(seed), jobs * 5 // 4
    points = rng.random((size, 2))
    triangles = Delaunay(points).simplices
    pairs = np.unique(np.sort(np.concatenate([triangles[:, :2], triangles[:, 1:], triangles[:, ::2]])), axis=0)
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    tree = minimum_spanning_tree(coo_array((lengths, pairs.T), (size, size))).tocoo()
    edges = set(zip(tree.row.tolist(), tree.col.tolist(), strict=True))
    others = [
        pair for pair in map(tuple, pairs[np.argsort(lengths * rng.random(len(pairs)))].tolist()) if pair not in edges
    ]
    ends = sorted(edges) + others[: size // 4]

    def damage(count: int, among: int, least: int, most: int, skill: str) -> dict[int, dict]:
        chosen = {int(number): {"demand": int(rng.integers(least, most))} for number in rng.choice(among, count, False)}
        for job in chosen.values() if shifts else ():
            job |= {"skill": skill, "not_before": int(rng.integers(1440)) * (rng.random() < 0.1)}
        return chosen

    failed, cut = damage(jobs // 7, size, 60, 360, "station"), damage(jobs - jobs // 7, len(ends), 30, 180, "line")
    controls = 1 + size // 150
    nodes = [
        Node(v, int(rng.integers(1, 100)), control=v < controls, **{"demand": 0} | failed.get(v, {}))
        for v in range(size)
    ]
    links = [Link(*pair, **cut.get(number, {})) for number, pair in enumerate(ends)]
    depots = rng.choice(size, 1 + crews // 4, replace=False).tolist()
    roster = [Crew(f"crew {number + 1}", depots[number % len(depots)]) for number in range(crews)]
    if shifts:
        roster = [
            Crew(crew.name, crew.base, SKILLS[number % 4], 1440 * (number % 5 == 4), SHIFTS[number % 3])
            for number, crew in enumerate(roster)
        ]
    places = {v: points[v] for v in [*depots, *failed]} | {ends[e]: points[list(ends[e])].mean(axis=0) for e in cut}
    drives = cdist(*[list(places.values())] * 2)
    drives *= MEAN_DRIVE / drives.mean()
    return Problem(nodes, links, roster=roster, travel=Travel(list(places), np.rint(drives, out=drives)))


def repairman(sites: int, crews: int, seed: int) -> Problem:
    """The travelling repairman's problem: sites of equal worth, each on its own line, in a square of side 100."""
    points = 100 * np.random.default_rng(seed).random((sites + 1, 2))
    nodes = [Node(0, 0, 0, control=True), *(Node(v, 1, 1) for v in range(1, sites + 1))]
    roster, travel = [Crew(f"crew {number + 1}", 0) for number in range(crews)], np.floor(cdist(points, points))
    return Problem(
        nodes, [Link(0, v) for v in range(1, sites + 1)], roster=roster, travel=Travel(range(sites + 1), travel)
    )
