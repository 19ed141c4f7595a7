"""What a re-plan has changed: as records, and in sentences that crews can be briefed from."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gnnpr.dispatch.progress import Standing
from gnnpr.formats.dates import Dates
from gnnpr.formats.job_names import JobNames
from gnnpr.formats.lookup import label
from gnnpr.formats.plans import crew_name, element_text, jobs_of, units_of
from gnnpr.formats.times import work_text
from gnnpr.model.result import Result
from gnnpr.model.revision import DONE, DONE_EARLIER, EN_ROUTE, UNDER_WAY, Move, PlanRow, Revision, Slip, Slot


class Changes:
    """`names` are those of the network as it is given, `rest` of the problem that is left, and `kept` the old order."""

    def __init__(self, names: JobNames, rest: JobNames, standing: Standing, kept: Result) -> None:
        self.names, self.rest, self.standing, self.kept, self.problem = names, rest, standing, kept, rest.problem
        self.dates = Dates(kept)
        self.link_ids = {ends: link.id for ends, link in zip(rest.of_circuits, rest.problem.circuits, strict=True)}

    def revision(self, best: Result, notes: list[str]) -> Revision:
        """`notes` come before all other sentences."""
        problem, rest, is_first = self.problem, self.rest, not self.names.problem.start_time
        before = {rest.job(job): job for job in self.standing.open}
        # A row with its work left does not lean on the network, which may know nothing of its damage.
        work_left = {
            name: job.work_left
            for name, job in before.items()
            if job.work_left and (job.work_left != self.names.demand(job) or job.status == UNDER_WAY or not is_first)
        }
        rows, new, moved, moves = jobs_of(best), [], {}, []
        for job, row in zip(best.timetable.job_at, rows, strict=True):
            was = before[job.id]
            if not (was.crew or problem.roster):  # an early plan for one crew does not number it
                was = was._replace(crew=row.crew)
            if was.finish_step is None:
                new.append(job.id)
            elif was.crew != row.crew or self._delay(was, row):
                moved[job.id] = was.crew, was.finish_step
            else:
                continue
            old = self._slot(was) if job.id in moved else None
            moves.append(Move(self._name(was), old, self._slot(row), problem.elements[job.mends], job.stage))
        revision = Revision(
            *(problem.first_step, tuple(map(self._as_done, self.standing.done)), work_left, tuple(new), moved),
            self.kept.lost_utility,
            terms={name: job.terms for name, job in before.items() if job.terms},
            moves=tuple(moves),
            slipped=tuple(sorted(self._slips(rows), key=lambda slip: slip.promised - slip.expected)),
            en_route=tuple(name for name in problem.under_way if before[name].status == EN_ROUTE),
        )
        notes = [*notes, *self._progress(), *self._worth(best, revision)]
        return replace(revision, notes=tuple(notes), changes=(*notes, *self._briefing(revision)))

    def _as_done(self, job: PlanRow) -> PlanRow:
        on_time = (job.finish_step or math.inf) < self.problem.first_step
        steps = (job.start_step, job.finish_step) if on_time else (None, None)
        # The network's own demand, by which a later re-plan can tell that it has changed.
        demand = job.demand if job.status == DONE_EARLIER else None
        if not self.names.problem.start_time:
            demand = self.names.demand(job)
        times = job.times and tuple(min(time, self.problem.start_time) for time in job.times)
        return PlanRow(job.ends, job.crew, *steps, demand, DONE_EARLIER, None, times, job.stages_after, job.terms)

    def _span(self, row: PlanRow) -> tuple[Any, ...]:
        """Unless time is real, only whole steps count."""
        return row.span if self.problem.real_time else row._replace(times=None).span

    def _slot(self, row: PlanRow) -> Slot:
        return Slot(crew_name(self.problem, row.crew), *self._span(row))

    def _delay(self, was: PlanRow, row: PlanRow) -> Any:
        """How much later a job ends: in steps, or in real time in minutes."""
        if self.problem.real_time and was.times:
            return round((row.span[1] - was.span[1]) * self.problem.hours_a_step * 60)
        return (row.finish_step or 0) - (was.finish_step or math.inf)

    def _slips(self, rows: list[PlanRow]) -> Iterator[Slip]:
        nodes = {label(node.id, node.name): node.id for node in self.problem.nodes if node.utility}
        promised = {name: job for job in self.standing.done + self.standing.open for name in job.restored}
        for row in rows:
            for name in row.restored:
                if name in nodes and name in promised and self._delay(promised[name], row) > 0:
                    yield Slip(nodes[name], self._span(promised[name])[1], self._span(row)[1])

    # In words

    def _name(self, row: PlanRow) -> str:
        """Under its own id, so that a link does not read as a job at one of its ends."""
        job = self.rest.jobs.get(row.key) or self.names.jobs.get(row.key)
        stage = f" ({job.record.task or f'stage {job.stage}'})" if job and job.stage else ""
        return element_text(row.ends, self.link_ids.get(row.ends), self.problem) + stage

    def _from_to(self, slot: Slot) -> str:
        start, end = self.dates.of_service(slot.start), self.dates.of_return(slot.end)
        if self.problem.clock:
            end = self.dates.on_day_of(slot.end, slot.start)
        return start if start == end else f"{start} to {end.removeprefix('step ')}"

    def _progress(self) -> Iterator[str]:
        problem, standing = self.problem, self.standing
        lately = [self._name(job) for job in standing.done if job.status == DONE]
        earlier = f" ({len(standing.done) - len(lately):,} before that)" if len(lately) < len(standing.done) else ""
        yield f"Done since the plan before: {', '.join(lately) or 'nothing'}{earlier}."
        lists = {remark: list(map(self._name, jobs)) for remark, jobs in standing.remarks.items()}
        for job in standing.open:
            if crew := problem.under_way.get(self.rest.job(job)):
                left = work_text(job.work_left or 0, problem)
                text = f"{self._name(job)} with crew {crew_name(problem, crew)} ({left} left)"
                lists.setdefault(job.status.capitalize() + ": {}.", []).append(text)
        yield from (sentence.format(", ".join(items)) for sentence, items in lists.items() if items)

    def _worth(self, best: Result, revision: Revision) -> Iterator[str]:
        problem, loss = self.problem, units_of(self.problem).of_loss
        old = "the old order" + (", with new damage last," if revision.new else "")
        if best.rank != self.kept.rank:
            yield (
                f"From {self.dates.of_service(problem.start_time)} on, {old} would lose "
                f"{loss(self.kept.lost_utility)}; this plan loses {loss(best.lost_utility)}."
            )
        elif best.order:
            same = "" if revision.moves else " Every repair keeps its crew and its end."
            yield f"{old.capitalize()} stands: {'it is the best' if best.optimal else 'none better was found'}.{same}"
        if problem.change_cost:
            least = loss(float(f"{float(problem.change_cost):.3g}"))
            yield f"A job goes to another crew only to save {least}, or to be in time; --min-saving sets that."

    def _briefing(self, revision: Revision) -> Iterator[str]:
        """Crew by crew, and then the places."""
        for crew, moves in sorted(revision.by_crew.items()):
            for name, before, after, *_ in moves["gained"]:
                giver = f"crew {before.crew}" if before and before.crew else "a crew that has left"
                was = f"from {giver}, who had it for {self._from_to(before)}" if before else "new damage"
                yield f"Crew {crew} gains {name}: {self._from_to(after)} ({was})."
            for name, _, after, *_ in moves["lost"]:
                yield f"Crew {crew} loses {name} to crew {after.crew}."
            for name, before, after, *_ in moves["moved"]:
                yield f"Crew {crew} moves {name}: {self._from_to(after)} (was {self._from_to(before or after)})."
        for node, *times in revision.slipped:
            promised, expected = map(self.dates.of_return, times)
            yield f"{element_text([node], None, self.problem)} is back later: {expected} (was {promised})."
