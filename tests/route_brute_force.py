"""Routes played out a twentieth of a step at a time, sharing no code with the product, and random rosters for them."""

import math
import random
from datetime import timedelta
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement, pairwise, permutations

import brute_force

from gnnpr import Crew, Link, Node, Problem, Shift, Travel

PARTS = 20


def in_parts(time):
    parts = Fraction(str(time)) * PARTS
    assert parts.denominator == 1
    return int(parts)


class Referee:
    """`served` takes the frozenset of repaired elements; by default it is connectivity."""

    def __init__(self, problem, served=None):
        self.problem, self.served = problem, cache(served or (lambda repaired: brute_force.service(problem, repaired)))
        self.item = {node.id: node for node in problem.nodes} | {link[:2]: link for link in problem.links}
        self.on_duty, self.ends = cache(self._on_duty), cache(self._ends)

    def _on_duty(self, number, part):
        crew, time = self.problem.roster[number], Fraction(part, PARTS)
        if time < crew.available_from or crew.shift is None:
            return time >= crew.available_from
        wall_clock = time + sum(ahead for change, ahead in crew.shift.clock_changes if change <= time)
        return (wall_clock - crew.shift.start) % crew.shift.every < crew.shift.length

    def _ends(self, number, route):
        """The part of a step in which each job of a crew's route ends; None if it may not do one."""
        problem, crew = self.problem, self.problem.roster[number]
        if not route:
            return ()
        job, item, before = route[-1], self.item[route[-1]], self.ends(number, route[:-1])
        needs = [item.skill] if isinstance(item.skill, str) else item.skill or []
        skilled = crew.skills is None or all(skill in crew.skills for skill in needs)
        if before is None or not skilled or item.crew not in (None, crew.name):
            return None
        clock, here = (before[-1], route[-2]) if before else ((problem.first_step - 1) * PARTS, crew.base)
        drive, work = 0, in_parts(Fraction(item.demand) / problem.resources[-1])
        if problem.travel and here is not None and (before or job not in problem.under_way):
            drive = in_parts(problem.travel.steps[problem.travel.places.index(here), problem.travel.places.index(job)])
        released = in_parts(item.not_before)
        while work:
            if self.on_duty(number, clock):
                drive, work = (drive - 1, work) if drive else (0, work - (clock >= released))
            clock += 1
        return (*before, clock)

    def loss(self, routes):
        """`routes` has a tuple of elements for each crew, with those under way."""
        step_of, real_time = {}, bool(self.problem.step_length)
        for number, route in enumerate(routes):
            if (ends := self.ends(number, tuple(route))) is None:
                return math.inf
            for job, end in zip(route, ends, strict=True):
                step_of[job] = Fraction(end, PARTS) + 1 if real_time else math.ceil(end / PARTS)
        assert sorted(step_of, key=repr) == sorted(self.problem.failed, key=repr)
        full, level, lost = self.served(frozenset(step_of)), self.served(frozenset()), 0
        for step, following in pairwise(sorted({self.problem.first_step, *step_of.values()})):
            level = max(level, self.served(frozenset(job for job in step_of if step_of[job] <= step)))
            lost += max(full - level, 0) * (following - step)
        return lost

    def least_loss(self):
        problem, crews = self.problem, len(self.problem.roster)
        in_hand = [tuple(job for job, crew in problem.under_way.items() if crew == c + 1) for c in range(crews)]
        jobs = [job for job in problem.failed if job not in problem.under_way]
        return min(
            self.loss([first + order[a:b] for first, (a, b) in zip(in_hand, pairwise((0, *cuts, None)), strict=True)])
            for order in permutations(jobs)
            for cuts in combinations_with_replacement(range(len(jobs) + 1), crews - 1)
        )


def random_problem(seed, jobs=5, crews=None, *, two_layers=False, steady=False, replan=False, real_time=False):
    """Every rule of rosters mixed in. Times often end on a step's boundary, and drives are no metric."""
    rng = random.Random(seed)
    size, crews = max(jobs, 4), crews or rng.randint(1, 3)
    ends = {(rng.randrange(v), v) for v in range(1, size)} | {
        tuple(sorted(rng.sample(range(size), 2))) for _ in range(size // 2)
    }
    ends = sorted(ends | {(0, 1)})
    damaged = rng.sample([*range(size), *ends], jobs)

    def time(most):
        return rng.choice([rng.randint(0, most), rng.randint(0, 10 * most) / 10, rng.randint(0, 2 * most) / 2])

    def job(element):
        if element not in damaged:
            return {"demand": 0}
        needs = {"demand": time(3) or 1, "skill": rng.choice([None, None, "cable"])}
        needs["crew"] = "crew 0" if rng.random() < 0.1 else None
        return needs | {"not_before": 0 if steady or rng.random() < 0.7 else time(8)}

    def crew(number):
        changes = [(time(12), rng.choice([1, -1, 0.5])) for _ in range(rng.randint(0, 2))]
        shift = None if steady or rng.random() < 0.4 else Shift(time(6), 1 + time(3), 4 + time(3), changes)
        skills = None if not number or rng.random() < 0.5 else ["line"]
        return Crew(f"crew {number}", rng.choice([None, 0, 0, 1]), skills, rng.choice([0, 0, time(4)]), shift)

    layer = ["function", "infrastructure", *(rng.choice(["function", "infrastructure"]) for _ in range(size))]
    role = [{"layer": layer[v]} if two_layers else {"control": v == 0} for v in range(size)]
    nodes = [Node(v, rng.choice([0, 0.5, *range(9)]), **role[v], **job(v)) for v in range(size)]
    roster, places = [crew(number) for number in range(crews)], [*range(size), *ends]
    if crews > 2 and rng.random() < 0.5:
        roster[2] = Crew("twin", roster[1].base, roster[1].skills, roster[1].available_from, roster[1].shift)
    travel = Travel(places, [[time(rng.choice([1, 6])) for _ in places] for _ in places])
    links, resources = [Link(*pair, **job(pair)) for pair in ends], rng.choice([1, 1, 2, 0.5])
    problem = Problem(nodes, links, resources, roster=roster, travel=travel if steady or seed % 7 else None)
    if real_time:
        problem = problem.replace(step_length=timedelta(minutes=30))
    if replan:
        problem.first_step = rng.randint(2, 9)
        problem.under_way = {job: 1 for job in rng.sample(problem.failed, rng.randint(1, 2))}
    return problem


def hurting_service(problem, seed):
    """A rule under which a repair often lowers service: as the product takes it, and as the referee does."""
    failed = frozenset(problem.failed)

    def served(repaired):
        rng = random.Random(f"{seed} {sorted(map(repr, repaired))}")
        return 3 * len(repaired) + (rng.randint(0, 9) if repaired < failed else 5)

    return (lambda still_failed: served(failed - still_failed)), served
