"""Plans for several numbers or kinds of crews, side by side: as text, CSV, JSON and a plot."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gnnpr.dispatch.crew_counts import CrewCount
from gnnpr.formats.dates import Dates
from gnnpr.formats.plans import units_of
from gnnpr.formats.writing import atomic_write, csv_text, safe_cell, write_text
from gnnpr.model.amounts import Utility
from gnnpr.model.result import Result
from gnnpr.printable import printable
from gnnpr.report import facts, terminal
from gnnpr.service.returns import SHARES, back_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = ".csv", ".json", ".png", ".svg", ".pdf"


def counts_text(counts: Sequence[CrewCount]) -> str:
    """What `gnnpr crews` prints."""
    first = counts[0].result
    problem, units = first.problem, units_of(first.problem)
    reached = ["Steps to 50%", "to 90%", "to full service"]
    if problem.real_time:
        reached = ["50% by", "90% by", "Full service by"]
    rows = [["Roster" if problem.roster else "Crews", "Lost utility", "Saved", "Loss gap", *reached, "All done"]]
    for count, saved in zip(counts, _savings(counts), strict=True):
        if not count.tried:
            rows.append([_name(count), "", "not tried", *[""] * 5])
            continue
        result, dates = count.result, Dates(count.result)
        gap = "proven" if result.optimal else f"{math.ceil(1000 * result.loss_gap) / 10:.1f}%"
        figures = [_figure(result, result.restoration.lost), _saving(count, saved), gap]
        rows.append([_name(count), *figures, *map(dates.brief, _milestones(count))])
    crews = f"each crew has resources {facts.step_by_step(problem.resources)} a step"
    head = [
        facts.counted(len(problem.failed), "repair"),
        facts.counted(len(problem.roster), "crew") if problem.roster else crews,
    ]
    notes = [
        f"Saved is against the {'first row' if problem.roster else 'row above'}. "
        "No plan with those crews avoids more of the loss than the loss gap.",
        f"Losses are {f'in {units.loss}, ' if units.loss else ''}{facts.rule(first)}.",
    ]
    if not all(count.clear for count in counts):
        notes.append("Unclear: no saving was found beyond what searches differ by. A longer --time-limit may tell.")
    table = terminal.table(rows, ("<" if problem.roster else ">") + ">" * 7)
    return terminal.as_text([f"{problem.name}: {'; '.join(head)}".removeprefix(": "), "", *table, "", *notes])


def _name(count: CrewCount) -> str:
    if count.like:
        return f"One more like {count.like.name}"
    return "As it is" if count.result.problem.roster else f"{count.crews:,}"


def _figure(result: Result, lost: Utility) -> str:
    return facts.amount(result, lost).removesuffix(f" {units_of(result.problem).loss}")


def _saving(count: CrewCount, saved: Utility | None) -> str:
    if saved is None:
        return ""
    return _figure(count.result, saved) if count.clear else "unclear"


def _milestones(count: CrewCount) -> list[Utility]:
    """When there is 50%, 90% and all of full service, and when the last repair ends."""
    result = count.result
    if not result.problem.real_time:
        return [count.half, count.ninety, count.full, result.steps]
    times = result.timetable.time_at
    return [*(back_at(result, share) or times[0] for share in SHARES.values()), times[-1]]


def _savings(counts: Sequence[CrewCount]) -> list[Utility | None]:
    """Against the roster as it is, or else against the count before."""
    lost = [count.result.restoration.lost for count in counts]
    return [None, *(facts.avoided(lost[k], lost[0 if counts[k].like else k - 1]) for k in range(1, len(counts)))]


def counts_json(counts: Sequence[CrewCount]) -> str:
    record = {
        "format_version": _version(counts),
        "counts": list(map(_record, counts)),
        "service": counts[0].result.service,
    }
    return json.dumps(record) + "\n"


def plot_crews(counts: Sequence[CrewCount]) -> Figure:
    """Plot what further crews are worth, and return the new figure.

    For numbers of crews it shows the loss, and the steps to 50%, 90% and full service. For a roster it shows what one
    more crew of each kind saves.

    Args:
        counts: from `compare_crews`.
    """
    from matplotlib.figure import Figure

    problem = counts[0].result.problem
    size = (8, 1.4 + 0.4 * len(counts)) if problem.roster else (10, 4.2)
    figure = Figure(size, layout="constrained")
    (_plot_kinds if problem.roster else _plot_counts)(counts, figure)
    figure.suptitle(printable(problem.name), parse_math=False)
    return figure


def _plot_kinds(counts: Sequence[CrewCount], figure: Figure) -> None:
    ax, first, units = figure.subplots(), counts[0].result, units_of(counts[0].result.problem)
    savings = [saved or 0 for saved in _savings(counts)[1:]]
    bars = ax.barh(range(len(savings)), list(map(units.converted, savings)), color="#0072B2")
    ax.bar_label(bars, list(map(_saving, counts[1:], savings)), padding=3)
    ax.set_yticks(range(len(savings)), [printable(_name(count)) for count in counts[1:]], parse_math=False)
    ax.set_xlabel(printable(f"Loss saved, of {facts.loss(first)} {facts.rule(first)}"), parse_math=False)
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    ax.margins(x=0.15)
    ax.invert_yaxis()


def _plot_counts(counts: Sequence[CrewCount], figure: Figure) -> None:
    from matplotlib.ticker import MaxNLocator

    problem = counts[0].result.problem
    crews, units = [count.crews for count in counts], units_of(problem)
    losses, steps = figure.subplots(1, 2, sharex=True)
    lost = [units.converted(count.result.restoration.lost) for count in counts]
    label = "Plan, estimated" if any(count.result.estimated for count in counts) else "Plan"
    losses.set_ylabel(printable(units.loss), parse_math=False)
    losses.plot(crews, lost, "o-", color="#0072B2", label=label)
    if not all(count.result.optimal for count in counts):
        least = [amount * (1 - count.result.loss_gap) for amount, count in zip(lost, counts, strict=True)]
        losses.plot(crews, least, "_:", color="0.35", label="No plan loses less")
        losses.legend()
    reached = np.array([_milestones(count) for count in counts], float) * float(problem.hours_a_step)
    steps.plot(crews, reached[:, 2], "o-", color="#D55E00", label="Full service")
    steps.plot(crews, reached[:, 1], "s--", color="#E69F00", label="90%")
    steps.plot(crews, reached[:, 0], "^:", color="#009E73", label="50%")
    steps.legend()
    steps.yaxis.set_major_locator(MaxNLocator(integer=not problem.real_time))
    for ax, title in (
        (losses, f"Lost utility {facts.rule(counts[0].result)}"),
        (steps, f"{'Hours' if problem.real_time else 'Steps'} to reach a level of service"),
    ):
        ax.set(xlabel="Crews", title=title)
        ax.set_ylim(bottom=0)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        ax.grid(alpha=0.3)


def write_counts(counts: Sequence[CrewCount], path: str | os.PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        of_all = {"format_version": _version(counts), "service": counts[0].result.service}
        records = [_record(count, **of_all) for count in counts]
        rows = (map(safe_cell, record.values()) for record in records)
        write_text(path, csv_text(list(records[0]), rows, quote_text=False))
    elif suffix == ".json":
        write_text(path, counts_json(counts))
    else:
        with atomic_write(path) as temporary:
            plot_crews(counts).savefig(temporary, dpi=150)


def _record(count: CrewCount, **of_all: Any) -> dict[str, Any]:
    """The keys are in the order of the columns, which programs rely on."""
    figures = {name: getattr(count.result, name) for name in ("lost_utility", "total_utility", "loss_gap", "optimal")}
    steps = {"steps_to_50": count.half, "steps_to_90": count.ninety, "steps_to_full": count.full}
    record = {"crews": count.crews} | figures | steps | {"steps": count.result.steps}
    if count.result.problem.roster:
        record["one_more_like"] = count.like and count.like.name
    if clock := count.result.problem.clock:
        dates = (clock.at(time).isoformat() for time in _milestones(count))
        record |= zip(("half_at", "ninety_at", "full_at", "done_at"), dates, strict=True)
    return record | of_all | {"estimated": count.result.estimated, "clear": count.clear}


def _version(counts: Sequence[CrewCount]) -> int:
    """A roster's rows all have one more crew than the first, which a reader of the first version would not expect."""
    return 2 if counts[0].result.problem.roster else 1
