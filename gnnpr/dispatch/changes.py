"""What a re-plan changed, in sentences."""

from collections.abc import Callable, Hashable, Iterable, Iterator

from gnnpr.dispatch.progress import Standing
from gnnpr.errors import listed
from gnnpr.formats.lookup import label
from gnnpr.formats.plan_entries import crew_name
from gnnpr.formats.plan_units import units_of
from gnnpr.model.amounts import plain
from gnnpr.model.records import ParallelLink
from gnnpr.model.result import Result
from gnnpr.model.revision import DONE, Revision
from gnnpr.printable import number

REMARKS = {
    "released": "Without a crew on hand, so dealt out anew with the work left: {}.",
    "overdue": "Due to have begun but not marked, so taken as not started: {}. "
    "If unmarked repairs went to plan, add --as-planned.",
    "held up": "Taken as not started, since the crew has not ended its repair before: {}.",
    "damaged again": "Done earlier but with work_left, so taken as damaged again: {}.",
    "no news": "No progress marked since the plan before, so the work left is as it was: {}.",
    "estimated": "Under way with no work left given, so that is estimated from the plan: {}.",
    "whole": "Undamaged in the network, so taken as done: {}.",
    "unreachable": "Out of reach whatever is repaired, so left out: {}.",
    "changed": "The network's demand differs from the plan's, and counts: {}. To set another, fill in work_left.",
    "done with work left": "Marked done, so the work left is ignored: {}. If damaged again, clear the status.",
    "done but changed": "Marked done, though the network has another demand: {}. If damaged again, clear the status.",
    "other resources": "The plan's steps do not fit these resources, as for {}. "
    "If it was made with --resources, give them again.",
}
_MOST_NAMED = 8


def describe(result: Result, kept: Result, revision: Revision, standing: Standing, gone: list[str]) -> Iterator[str]:
    """`kept` is the old order."""
    names = {node.id: label(node.id, node.name) for node in result.problem.nodes}

    def named(element: Hashable) -> str:
        if element in names:
            return names[element]
        own_id = f" {element.id}:" if isinstance(element, ParallelLink) else ""
        return "link{} {} – {}".format(own_id, *map(names.get, element))  # type: ignore[call-overload]

    def crew(which: int | None) -> Hashable:
        return crew_name(result.problem, which)

    def some(elements: Iterable[Hashable], more: Callable[[Hashable], str] = lambda _: "") -> str:
        return listed((named(element) + more(element) for element in elements), _MOST_NAMED)

    left = {element: number(plain(work)) for element, work in revision.work_left.items()}
    lately = [job.element for job in standing.done if job.status == DONE]
    earlier = f" ({len(standing.done) - len(lately):,} before that)" if len(lately) < len(standing.done) else ""
    yield f"Done since the plan before: {some(lately) or 'nothing'}{earlier}."
    if under_way := result.problem.under_way:
        yield f"Under way: {some(under_way, lambda job: f' with crew {crew(under_way[job])} ({left[job]} left)')}."
    if revision.new:
        yield f"New damage, or not in the plan before: {some(revision.new)}."
    if gone:
        yield f"No longer in the network, so left out: {listed(gone, _MOST_NAMED)}."
    for remark, sentence in REMARKS.items():
        if jobs := standing.remarks.get(remark):
            yield sentence.format(some(job.element for job in (jobs[:1] if remark == "other resources" else jobs)))

    now = {repair.element: repair for repair in result.schedule}
    was = revision.moved
    if handed := [job for job, (before, _) in was.items() if before not in (None, now[job].crew)]:
        handovers = some(handed, lambda job: f" from {crew(was[job][0])} to {crew(now[job].crew)}")
        yield f"Goes to another crew: {handovers}."
    for word, sign in ("earlier", -1), ("later", 1):
        if shifted := [job for job, (_, last) in was.items() if sign * (now[job].finish_step - last) > 0]:
            moves = some(shifted, lambda job: f" from step {was[job][1]:,} to {now[job].finish_step:,}")
            yield f"Ends {word}: {moves}."
    if result.order:
        yield _worth(result, kept, revision)


def _worth(result: Result, kept: Result, revision: Revision) -> str:
    old = "the old order" + (", with new damage last," if revision.new else "")
    if result.restoration.lost == kept.restoration.lost:
        same = "" if revision.moved or revision.new else " Every repair keeps its crew and its last step."
        return f"{old.capitalize()} stands: {'it is the best' if result.optimal else 'none better was found'}.{same}"
    loss = units_of(result.problem).of_loss
    return (
        f"From step {revision.step:,} on, {old} would lose {loss(kept.lost_utility)}; "
        f"this plan loses {loss(result.lost_utility)}."
    )
