"""Where the work stands at the start of a step, from a plan's rows and their marks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gnnpr.dispatch.planned import expectations, same
from gnnpr.errors import InputError
from gnnpr.formats.job_names import Ends, JobNames
from gnnpr.formats.plan_tables import jobs_of
from gnnpr.model.amounts import Amount, exact
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.model.revision import DONE, DONE_EARLIER, UNDER_WAY, Job


@dataclass
class Standing:
    """`open` is in the order in which the plan began them, each with its work left, and UNDER_WAY or no status."""

    done: list[Job] = field(default_factory=list)
    open: list[Job] = field(default_factory=list)
    remarks: dict[str, list[Job]] = field(default_factory=lambda: defaultdict(list))  # see changes.REMARKS
    on_schedule: set[int | None] = field(default_factory=set)  # the crews that are taken to be where the plan has them


def in_network(plan: Result, names: JobNames) -> tuple[list[Job], list[str]]:
    """A plan's jobs and crews as this network has them, and the names of the jobs that it lacks."""
    own_names, jobs, gone = JobNames(plan.problem), [], []
    crews = {crew.name: number for number, crew in enumerate(names.problem.roster, 1)}
    for job in jobs_of(plan):
        crew, ends = job.crew, own_names.of(job.element) or job.ends
        if crews:
            crew = crews.get(plan.problem.roster[crew - 1].name) if crew and plan.problem.roster else None
        if found := names.of(job._replace(ends=ends).element):
            jobs.append(job._replace(ends=found, crew=crew))
        else:
            gone.append(" – ".join(map(str, job.ends)))
    if len(gone) > len(jobs):
        raise InputError(f"the plan is for another network: this one lacks {gone[0]}.")
    return jobs, gone


def marked(jobs: list[Job], names: JobNames, done: Iterable[Any], work_left: Mapping[Any, Any]) -> list[Job]:
    """The rows with a program's marks. Raises InputError for one that names nothing in the network."""
    if isinstance(done, str | bytes) or not isinstance(done, Iterable) or not isinstance(work_left, Mapping):
        raise InputError("done must be a list of elements, and work_left a dictionary from elements to their work.")
    marks: dict[Ends, Amount] = {}
    for item, amount in [*((item, 0) for item in done), *work_left.items()]:
        if (ends := names.of(item)) is None:
            raise InputError(f"{item!r} is neither a node nor a link of this network.")
        left = exact(amount, f"the work left on {item!r}")
        if marks.setdefault(ends, left) != left:
            raise InputError(f"{item!r} is marked twice, in different ways; keep one mark.")
    rows = {job.ends: number for number, job in enumerate(jobs) if not job.done}
    jobs, ended = list(jobs), {job.ends for job in jobs if job.done}
    for ends, left in marks.items():
        if ends in rows:
            job = jobs[rows[ends]]
            jobs[rows[ends]] = job._replace(work_left=left, status=job.status if left else DONE)
        elif left or ends not in ended:
            jobs.append(Job(ends, status="" if left else DONE, work_left=left))
    return jobs


def check_same_damage(jobs: list[Job], names: JobNames, step: int) -> None:
    """Raise InputError where the network plainly lacks the damage that was planned, as without --damage."""
    ahead = [job for job in jobs if not job.done and job.work_left is None and (job.finish_step or 0) >= step]
    differing = [job for job in ahead if not same(names.demands[job.ends], job.demand)]
    undamaged = sum(not names.demands[job.ends] for job in differing)
    other_damage = len(names.problem.failed) > 2 * len(jobs) or not names.problem.failed
    if 2 * len(differing) > len(ahead) and (other_damage or (undamaged > 2 and 2 * undamaged > len(ahead))):
        raise InputError(
            f"the network lacks the damage of {len(differing):,} of the {len(ahead):,} repairs ahead in the plan. "
            "If the plan was made with --damage, give it again; if they are done, mark them so."
        )


def standing_of(jobs: list[Job], names: JobNames, step: int, as_planned: bool) -> Standing:
    """With `as_planned`, a row without a mark has gone as the plan said, unless its crew is held up before it."""
    problem, standing = names.problem, Standing()
    jobs = _with_damage_again(jobs, names, standing)
    held_up: set[int | None] = set()
    rows = zip(jobs, expectations(jobs, problem, step), strict=True)
    for job, (_, due, fits) in sorted(rows, key=lambda row: row[1].begins):
        demand, remark = names.demands[job.ends], None
        overdue = _is_unmarked(job, demand, problem) and due is not None
        # A re-plan repeats its demand under work_left, which then is no news.
        news = job.work_left is not None and not same(job.work_left, job.demand)
        if not fits:
            standing.remarks["other resources"].append(job)
        if overdue and as_planned and job.crew in held_up:
            job, remark = job._replace(status="", work_left=job.work_left or demand), "held up"
        elif overdue and as_planned:
            job, news, overdue = job._replace(status=UNDER_WAY if due else DONE, work_left=due), True, False
        if remark is None:
            job, remark = _settled(job, demand, due, news, overdue, problem, step)
        if remark:
            standing.remarks[remark].append(job)
        (standing.done if job.done else standing.open).append(job)
        if not job.done and due is not None and job.crew is not None:
            held_up.add(job.crew)
    if as_planned:
        standing.on_schedule = {job.crew for job in jobs} - held_up
    return standing


def _with_damage_again(jobs: list[Job], names: JobNames, standing: Standing) -> list[Job]:
    """A new row for each repair of an earlier plan that has work again."""
    listed, again = {job.ends for job in jobs if job.status != DONE_EARLIER}, dict[Ends, Job]()
    for job in jobs:
        # Where the network had it whole after its repair, any demand in the network is new damage.
        if job.ends not in listed and (job.work_left or (job.demand == 0 and names.demands[job.ends])):
            again[job.ends] = Job(job.ends, work_left=job.work_left or None)
            standing.remarks["damaged again"] += [job] if job.work_left else []
    return [*(job._replace(work_left=None) if job.status == DONE_EARLIER else job for job in jobs), *again.values()]


def _is_unmarked(job: Job, demand: Amount, problem: Problem) -> bool:
    if job.work_left is None:
        return not job.status
    typed_in = not job.status and problem.first_step == 1 and same(job.work_left, demand)
    return same(job.work_left, job.demand) and not typed_in and job.status in ("", UNDER_WAY)


def _settled(
    job: Job, demand: Amount, due: Amount | None, news: bool, overdue: bool, problem: Problem, step: int
) -> tuple[Job, str | None]:
    """The job as done or with its work left, and the remark that this calls for. `demand` is the network's."""
    changed = job.demand is not None and not same(demand, job.demand)
    if job.done:
        if job.status == DONE and job.work_left and news:
            return job, "done with work left"
        return job, "done but changed" if job.work_left is None and demand and job.demand and changed else None
    if job.work_left is not None:
        begun = job.start_step is not None and (job.start_step < step or job.work_left < (job.demand or demand))
        status = UNDER_WAY if not job.status and news and begun else job.status
        return job._replace(status=status), "no news" if overdue else None
    if not demand:
        return job._replace(status=DONE), "whole"
    if job.status == UNDER_WAY:
        estimate = problem.resources[-1] if due == 0 else due or demand
        return job._replace(work_left=min(demand, estimate)), "estimated"
    return job._replace(work_left=demand), "changed" if changed else "overdue" if overdue else None
