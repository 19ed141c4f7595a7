"""A roster whose crews are alike and never drive, rest or wait is the same as a number of crews."""

from gnnpr.model.problem import Problem

_LATEST_ARRIVAL = 10_000  # `crews` lists the crews of each step until the last has come


def with_like_crews(problem: Problem) -> Problem | None:
    """The same problem with `crews` in place of its roster, or None if the roster says more than that can."""
    roster, now = problem.roster, problem.first_step - 1
    jobs = [problem.internal.items[element] for element in problem.internal.failed]
    kinds = {(job.skill, job.crew): job for job in jobs}.values()
    if (
        any(crew.shift and crew.shift.length < crew.shift.every for crew in roster)
        or any(job.not_before > now for job in jobs)
        or not all(crew.may_do(job) for crew in roster for job in kinds)
        or (problem.travel and problem.travel.steps.any())
    ):
        return None
    arrivals = [max(crew.available_from - now, 0) for crew in roster]
    last = max(arrivals)
    if last and (min(arrivals) or problem.under_way or last > _LATEST_ARRIVAL or any(time % 1 for time in arrivals)):
        return None
    crews = [sum(time <= step for time in arrivals) for step in range(int(last) + 1)]
    return problem.replace(roster=None, travel=None, crews=crews)
