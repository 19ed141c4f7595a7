"""Jobs in stages and in order, played out a twentieth of a step at a time, and random problems with them."""

import math
import random
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement, pairwise, permutations

from route_brute_force import PARTS, Referee, in_parts, random_problem

from gnnpr import Crew
from gnnpr.model.records import Stage, StageOf


def element_of(job):
    return job.element if isinstance(job, StageOf) else job


class JobReferee(Referee):
    """Like crews count as a roster whose crews are always on duty, so every split of the jobs among them is tried."""

    def __init__(self, problem, served=None):
        self.named = bool(problem.roster)
        if not self.named:
            problem = problem.replace(crews=1, roster=[Crew(f"crew {number}") for number in range(problem.crews[0])])
        super().__init__(problem, served)
        self.terms, self.waits, self.end_of = {}, {}, cache(self._end_of)
        for element in problem.failed:
            item = self.item[element]
            stages = {StageOf(element, k): stage for k, stage in enumerate(item.earlier_stages, 1) if stage.demand}
            before = []
            for job, terms in (stages | {element: item}).items():
                self.terms[job] = terms
                self.waits[job] = before + [other for other in terms.after if other in problem.failed]
                before = [job]
        self.waits |= dict.fromkeys(problem.under_way, ())

    def urgency(self, job):
        """Its own priority, or that of the most urgent job that waits for it."""
        waiting = [self.urgency(other) for other, waits in self.waits.items() if job in waits]
        return min([self.terms[job].priority or math.inf, *waiting])

    def may_do(self, number, job):
        crew, terms = self.problem.roster[number], self.terms[job]
        skilled = crew.skills is None or terms.skill in (None, *crew.skills)
        return not self.named or (skilled and terms.crew in (None, crew.name))

    def _end_of(self, number, clock, here, job, ready):
        problem, terms, there = self.problem, self.terms[job], element_of(job)
        drive, work = 0, in_parts(Fraction(terms.demand) / problem.resources[-1])
        if problem.travel and here is not None:
            drive = in_parts(
                problem.travel.steps[problem.travel.places.index(here), problem.travel.places.index(there)]
            )
        ready = max(ready, in_parts(terms.not_before) if self.named else 0)
        overtime, begun = in_parts(problem.roster[number].overtime), False
        while work:
            if self.on_duty(number, clock):
                begun = not drive and clock >= ready
                drive, work = max(drive - 1, 0), work - begun
            elif begun and work <= overtime:
                return clock + work
            clock += 1
        return clock

    def judge(self, routes):
        """Whether an urgent job is held up, the deadlines missed, by how much, and the loss. None if it is no plan."""
        problem, ends, takes = self.problem, {}, []
        if not all(self.may_do(number, job) for number, route in enumerate(routes) for job in route):
            return None
        left = [list(route) for route in routes]
        clocks, places = [(problem.first_step - 1) * PARTS for _ in routes], [crew.base for crew in problem.roster]
        while any(left):
            free = [number for number, route in enumerate(left) if route and ends.keys() >= set(self.waits[route[0]])]
            if not free:
                return None
            number, job = free[0], left[free[0]].pop(0)
            if job in problem.under_way:
                places[number] = None
            elif all(self.urgency(job) > self.urgency(other) for crew, other, *_ in takes if crew == number):
                takes.append((number, job, clocks[number], places[number]))
            ready = max((ends[other] for other in self.waits[job]), default=0)
            clocks[number] = ends[job] = self.end_of(number, clocks[number], places[number], job, ready)
            places[number] = element_of(job)
        held_up = any(
            self.end_of(number, clock, place, other, max(map(ends.get, self.waits[other]), default=0)) < ends[other]
            for number, job, clock, place in takes
            for other in ends.keys() - problem.under_way.keys()
            if self.urgency(other) < self.urgency(job) and self.may_do(number, other)
        )
        due = {job: terms.deadline for job, terms in self.terms.items() if terms.deadline is not None}
        late = [over for job in due if (over := ends[job] - in_parts(due[job])) > 0 and job not in problem.under_way]
        return held_up, len(late), sum(late), self._lost({element: ends[element] for element in problem.failed})

    def _lost(self, ends):
        real_time, first = bool(self.problem.step_length), self.problem.first_step
        step_of = {job: Fraction(end, PARTS) + 1 if real_time else math.ceil(end / PARTS) for job, end in ends.items()}
        full, level, lost = self.served(frozenset(step_of)), self.served(frozenset()), 0
        for step, following in pairwise(sorted({first, *step_of.values()})):
            level = max(level, self.served(frozenset(job for job in step_of if step_of[job] <= step)))
            lost += max(full - level, 0) * (following - step)
        return lost

    def judge_result(self, result):
        routes = list(result.routes.values())
        return self.judge(routes + [[]] * (len(self.problem.roster) - len(routes)))

    def plans(self):
        """Every plan, as its routes and what `judge` says of them."""
        problem, crews = self.problem, len(self.problem.roster)
        in_hand = [tuple(job for job, crew in problem.under_way.items() if crew == c + 1) for c in range(crews)]
        jobs = [job for job in self.terms if job not in problem.under_way]
        for order in permutations(jobs):
            for cuts in combinations_with_replacement(range(len(jobs) + 1), crews - 1):
                routes = [first + order[a:b] for first, (a, b) in zip(in_hand, pairwise((0, *cuts, None)), strict=True)]
                if verdict := self.judge(routes):
                    yield routes, verdict

    def best(self):
        return min(verdict for _, verdict in self.plans())


def random_jobs(seed, *, like=False, stages=2, after=True, urgent=True, replan=False, jobs=3, **options):
    """A small problem with so many earlier stages, and with overtime for half of its crews."""
    rng, problem = random.Random(seed), random_problem(seed, jobs, **options)
    failed = rng.sample(problem.failed, len(problem.failed))
    staged = rng.choices(failed, k=stages)

    def terms(earlier):
        waits = [other for other in earlier if after and rng.random() < 0.25]
        priority, deadline = rng.choice([None, None, 1, 2]), rng.choice([None, None, rng.randint(2, 24) / 2])
        return {"after": waits} | ({"priority": priority, "deadline": deadline} if urgent else {})

    def changed(item, name):
        if name not in failed:
            return item
        earlier = failed[: failed.index(name)]
        works = [rng.randint(1, 6) / 2 for _ in range(staged.count(name))]
        first = [Stage(work, rng.choice([None, "cable"]), **terms(earlier)) for work in works]
        return item._replace(earlier_stages=first, **terms(earlier))

    nodes = [changed(node, node.id) for node in problem.nodes]
    links = [changed(link, link[:2]) for link in problem.links]
    crews = {"roster": [replace(crew, overtime=rng.choice([0, 0.5])) for crew in problem.roster]}
    if like:
        crews = {"roster": None, "travel": None, "crews": len(problem.roster)}
    problem = problem.replace(nodes=nodes, links=links, **crews)
    if replan:
        problem.under_way = {StageOf(failed[0], 1) if failed[0] in staged else failed[0]: 1}
    return problem
