"""Where the work stands at some time, from a plan's rows, their marks, and what the plan expected."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from gnnpr.errors import InputError
from gnnpr.formats.job_names import JobNames
from gnnpr.model.amounts import Amount, exact
from gnnpr.model.problem import Problem
from gnnpr.model.revision import DONE, DONE_EARLIER, EN_ROUTE, NOT_STARTED, SENT, UNDER_WAY, Ends, JobKey, PlanRow
from gnnpr.model.timing import duty_between, spells

_ROUNDING = 1e-4  # a spreadsheet keeps only so many digits of a time

# What was assumed of some jobs, as the re-plan says it.
RELEASED = "Without a crew on hand, so dealt out anew with the work left: {}."
UNREACHABLE = "Out of reach whatever is repaired, so left out: {}."
_OVERDUE = (
    "Due to have begun but not marked, so taken as not started: {}. If unmarked repairs went to plan, add --as-planned."
)
_HELD_UP = "Taken as not started, since the crew has not ended its repair before: {}."
WAITING = "Taken as not started, since a job that must come first has not ended: {}."
_DAMAGED_AGAIN = "Done earlier but with work_left, so taken as damaged again: {}."
_NO_NEWS = "No progress marked since the plan before, so the work left is as it was: {}."
_ESTIMATED = "Under way with no work left given, so that is estimated from the plan: {}."
_WHOLE = "Undamaged in the network, so taken as done: {}."
_CHANGED = "The network's demand differs from the plan's, and counts: {}. To set another, fill in work_left."
_DONE_WITH_WORK = "Marked done, so the work left is ignored: {}. If damaged again, clear the status."
_DONE_BUT_CHANGED = "Marked done, though the network has another demand: {}. If damaged again, clear the status."
_OTHER_RESOURCES = (
    "The plan's steps do not fit these resources, as for {}. If it was made with --resources, give them again."
)


@dataclass
class Standing:
    """`open` is in the order in which the plan began them, each with its work left, and its status if it has one."""

    done: list[PlanRow] = field(default_factory=list)
    open: list[PlanRow] = field(default_factory=list)
    remarks: dict[str, list[PlanRow]] = field(default_factory=lambda: defaultdict(list))
    on_schedule: set[int | None] = field(default_factory=set)  # the crews that are taken to be where the plan has them


class _Expected(NamedTuple):
    """What the plan says of one of its rows."""

    begins: Any = math.inf  # comparable between rows, however they were sorted since
    work_left: Amount | None = None  # by now; None if it would not have begun
    fits: bool = True  # its steps agree with the problem's resources


def marked(
    jobs: list[PlanRow], names: JobNames, done: Iterable[Any], work_left: Mapping[Any, Any], en_route: Any
) -> list[PlanRow]:
    """The rows with a program's marks. Raises InputError for one that names nothing in the network."""
    are_lists = all(isinstance(given, Iterable) and not isinstance(given, str | bytes) for given in (done, en_route))
    if not are_lists or not isinstance(work_left, Mapping):
        raise InputError("done and en_route must be lists of elements, and work_left a dictionary of their work.")

    def key_of(item: Any) -> JobKey:
        if (row := names.row(item)) is None:
            raise InputError(f"{item!r} is neither a node nor a link of this network, nor a stage of one.")
        return row.key

    marks, on_the_way = dict[JobKey, Amount](), set(map(key_of, en_route))
    for item, amount in [*((item, 0) for item in done), *work_left.items()]:
        left = exact(amount, f"the work left on {item!r}")
        if marks.setdefault(key_of(item), left) != left:
            raise InputError(f"{item!r} is marked twice, in different ways; keep one mark.")
    ended, rows = {job.key for job in jobs if job.done}, []
    for job in jobs:
        if not job.done and job.key in marks:
            left = marks.pop(job.key)
            job = job._replace(work_left=left, status=job.status if left else DONE)
        rows.append(job._replace(status=EN_ROUTE) if job.key in on_the_way and not job.done else job)
    for (ends, later), left in marks.items():
        if left or (ends, later) not in ended:
            rows.append(PlanRow(ends, status="" if left else DONE, work_left=left, stages_after=later))
    return rows


def check_same_damage(jobs: list[PlanRow], names: JobNames, step: int) -> None:
    """Raise InputError where the network plainly lacks the damage that was planned, as without --damage."""
    ahead = [job for job in jobs if not job.done and job.work_left is None and (job.finish_step or 0) >= step]
    differing = [job for job in ahead if not _same(names.demand(job), job.demand)]
    undamaged = sum(not names.demand(job) for job in differing)
    other_damage = len(names.problem.failed) > 2 * len(jobs) or not names.problem.failed
    if 2 * len(differing) > len(ahead) and (other_damage or (undamaged > 2 and 2 * undamaged > len(ahead))):
        raise InputError(
            f"the network lacks the damage of {len(differing):,} of the {len(ahead):,} repairs ahead in the plan. "
            "If the plan was made with --damage, give it again; if they are done, mark them so."
        )


def standing_of(jobs: list[PlanRow], names: JobNames, now: Amount, as_planned: bool) -> Standing:
    """With `as_planned`, a row without a mark has gone as the plan said, unless something holds it up."""
    problem, standing, step = names.problem, Standing(), math.floor(now) + 1
    jobs = _with_new_damage(_with_stages_passed(_before_added_stages(jobs, names)), names, standing)
    if any(job.times for job in jobs):
        expected = [_expected_by_times(job, problem, now) for job in jobs]
    else:
        expected = _expected_by_steps(jobs, problem, now)
    held_up, unfinished = set[int | None](), set[Ends]()
    for job, (_, due, fits) in sorted(
        zip(jobs, expected, strict=True), key=lambda row: (row[1].begins, -row[0].stages_after)
    ):
        if job.status == SENT:
            job = job._replace(status="" if as_planned and due is not None else EN_ROUTE)
        demand, waits = names.demand(job), not unfinished.isdisjoint(waits_for(job, names))
        overdue = due is not None and _is_unmarked(job, demand, problem)
        if not fits:
            standing.remarks.setdefault(_OTHER_RESOURCES, [job])
        if not (overdue and as_planned):
            job, remark = _settled(job, demand, due, overdue, problem, step)
        elif job.crew in held_up or waits:
            job, remark = job._replace(status="", work_left=job.work_left or demand), WAITING if waits else _HELD_UP
        else:
            job, remark = job._replace(status=UNDER_WAY if due else DONE, work_left=due), None
        if job.status == UNDER_WAY and job.ends in unfinished:
            job, remark = job._replace(status=""), WAITING
        if not job.done:
            unfinished.add(job.ends)
        if remark:
            standing.remarks[remark].append(job)
        (standing.done if job.done else standing.open).append(job)
        if not job.done and (due is not None or job.status == EN_ROUTE) and job.crew is not None:
            held_up.add(job.crew)
    if as_planned:
        standing.on_schedule = {job.crew for job in jobs} - held_up
    # In the order in which they ended, as far as that is known.
    standing.done.sort(key=lambda job: (job.status != DONE_EARLIER, job.span[1]))
    return standing


def waits_for(job: PlanRow, names: JobNames) -> list[Ends | None]:
    """Its own element, for the earlier stages, and those that it comes `after`."""
    stated = names.jobs.get(job.key)
    after = names.listed(job.terms["after"], "after") if "after" in job.terms else stated.record.after if stated else ()
    return [job.ends, *map(names.of, after)]


def _same(first: Amount, second: Amount | None) -> bool:
    """A spreadsheet keeps 15 digits."""
    return second is not None and math.isclose(first, second, rel_tol=1e-13)


def _before_added_stages(jobs: list[PlanRow], names: JobNames) -> list[PlanRow]:
    """Stages count from the last, so the rows move up where the network has gained some after the plan's last."""
    lasts = (job for job in jobs if not (job.stages_after or _same(job.work_left or 0, job.demand)))
    planned = {job.ends: job.demand for job in lasts if not _same(names.demand(job), job.demand)}
    added = {
        ends: later
        for (ends, later), job in names.jobs.items()
        if _same(job.record.demand, planned.get(ends))
        and all((ends, row.stages_after + later) in names.jobs for row in jobs if row.ends == ends)
    }
    return [job._replace(stages_after=job.stages_after + added.get(job.ends, 0)) for job in jobs]


def _with_stages_passed(jobs: list[PlanRow]) -> list[PlanRow]:
    """A stage is done if a later one is; and without a mark of its own, if a later one is under way."""

    def mark(job: PlanRow) -> str:
        """As in `_settled`, less work than was planned means that it is under way."""
        if job.status or job.work_left is None or _same(job.work_left, job.demand):
            return job.status
        return UNDER_WAY if job.work_left < (job.demand or 0) else NOT_STARTED

    in_turn = sorted(jobs, key=lambda job: -job.stages_after)
    reached = {job.ends: job for job in in_turn if mark(job) in (DONE, UNDER_WAY)}

    def is_passed(job: PlanRow) -> bool:
        later = reached.get(job.ends, job)
        return not job.done and later.stages_after < job.stages_after and (later.done or not mark(job))

    return [job._replace(status=DONE, work_left=None) if is_passed(job) else job for job in jobs]


def _with_new_damage(jobs: list[PlanRow], names: JobNames, standing: Standing) -> list[PlanRow]:
    """A new row for each repair of an earlier plan that has work again, and for each job that only the network has."""
    listed, new = {job.key for job in jobs if job.status != DONE_EARLIER}, dict[JobKey, PlanRow]()
    for job in jobs:
        # Where the network had it whole after its repair, any demand in the network is new damage.
        if job.key not in listed and (job.work_left or (job.demand == 0 and names.demand(job))):
            new[job.key] = PlanRow(
                job.ends, work_left=job.work_left or None, stages_after=job.stages_after, terms=job.terms
            )
            if job.work_left:
                standing.remarks[_DAMAGED_AGAIN].append(job)
    listed, whole = {job.key for job in jobs}, {job.ends for job in jobs if job.done and not job.stages_after}
    whole -= {ends for ends, _ in new}
    new |= {
        key: PlanRow(key[0], stages_after=key[1]) for key in names.jobs if key not in listed and key[0] not in whole
    }
    return [*(job._replace(work_left=None) if job.status == DONE_EARLIER else job for job in jobs), *new.values()]


def _is_unmarked(job: PlanRow, demand: Amount, problem: Problem) -> bool:
    if job.work_left is None:
        return not job.status
    typed_in = not job.status and not problem.start_time and _same(job.work_left, demand)
    return _same(job.work_left, job.demand) and not typed_in and job.status in ("", UNDER_WAY)


def _settled(
    job: PlanRow, demand: Amount, due: Amount | None, overdue: bool, problem: Problem, step: int
) -> tuple[PlanRow, str | None]:
    """The job as done or with its work left, and the remark that this calls for. `demand` is the network's."""
    changed = job.demand is not None and not _same(demand, job.demand)
    # A re-plan repeats its demand under work_left, which then is no news.
    news = job.work_left is not None and not _same(job.work_left, job.demand)
    if job.done:
        if job.status == DONE and job.work_left and news:
            return job, _DONE_WITH_WORK
        return job, _DONE_BUT_CHANGED if job.work_left is None and demand and job.demand and changed else None
    if job.work_left is not None:
        begun = job.start_step and (job.start_step < step or due is not None or job.work_left < (job.demand or demand))
        status = UNDER_WAY if not job.status and news and begun else job.status
        return job._replace(status=status), _NO_NEWS if overdue else None
    if job.status == UNDER_WAY and (whole := demand or job.demand):  # the network may have ceased to list a job in hand
        estimate = problem.resources[-1] if due == 0 else due or whole
        return job._replace(work_left=min(whole, estimate)), _ESTIMATED
    if not demand:
        return job._replace(status=DONE), _WHOLE
    return job._replace(work_left=demand), _CHANGED if changed else _OVERDUE if overdue else None


def _work_by(time: Amount, problem: Problem) -> Amount:
    """What one crew can have done by then."""
    steps, part = divmod(max(time - problem.first_step + 1, 0), 1)
    listed = problem.resources[:-1][:steps]
    pace = problem.resources[len(listed)]
    return sum(listed) + (steps - len(listed) + part) * pace


def _expected_by_times(job: PlanRow, problem: Problem, now: Amount) -> _Expected:
    if job.times is None or job.status == DONE_EARLIER:
        return _Expected()
    *_, start, end = job.times

    def work_from(time: Amount) -> Amount:
        if problem.roster and job.crew:
            crew = problem.roster[job.crew - 1]
            tail = max(start, end - crew.overtime)  # only this can be worked off duty
            in_tail = sum(max(last - max(first, time), 0) for first, last in spells(crew, tail, end))
            return (duty_between(crew, max(start, time), tail) + in_tail) * problem.resources[-1]
        return max(_work_by(end, problem) - _work_by(time, problem), 0)

    fits = not job.demand or bool(problem.roster) or math.isclose(work_from(start), job.demand, rel_tol=_ROUNDING)
    left = None if start >= now else exact(min(work_from(now), job.demand or math.inf), "the work left")
    return _Expected(start, left, fits)


def _expected_by_steps(jobs: Sequence[PlanRow], problem: Problem, now: Amount) -> list[_Expected]:
    """The rows give whole steps only, so each crew's work is laid end to end again."""
    work_by, step = partial(_work_by, problem=problem), math.floor(now) + 1
    expected, free, worked = [_Expected()] * len(jobs), dict[int | None, Amount](), work_by(now)
    planned = [
        (job.start_step, job.finish_step, number)
        for number, job in enumerate(jobs)
        if job.start_step and job.finish_step and job.status != DONE_EARLIER and job.start_step >= problem.first_step
    ]
    for first, last, number in sorted(planned):
        crew, demand = jobs[number].crew, jobs[number].demand
        start = min(max(free.get(crew, 0), work_by(first - 1)), work_by(first))
        end = start + (demand or 0)
        free[crew] = min(end, work_by(last))
        least, most = work_by(last - 1) - work_by(first), work_by(last) - work_by(first - 1)
        fits = not demand or least < demand <= most or _same(demand, most)
        left: Amount | None
        if last < step or work_by(last - 1) < end <= worked:
            left = 0
        elif (first >= step and start >= worked) or not demand:
            left = None
        elif 0 < end - worked <= demand:
            left = end - worked
        else:  # the plan had other resources
            left = exact(float(demand * (last - now) / (last - first + 1)), "the work left")
        expected[number] = _Expected(start, left, fits)
    return expected
