"""Plans for several numbers of crews, side by side: as text, CSV, JSON and a plot."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gnnpr.dispatch.crew_counts import CrewCount
from gnnpr.errors import InputError
from gnnpr.formats.limits import CREW_COUNTS_VERSION
from gnnpr.formats.writing import atomic_write, check_writable, write_text
from gnnpr.printable import number, printable
from gnnpr.report import facts, terminal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".svg", ".pdf")


def counts_text(counts: Sequence[CrewCount]) -> str:
    rows = [["Crews", "Lost utility", "Saved", "Loss gap", "Steps to 50%", "to 90%", "to full service", "All done"]]
    for before, count in zip([None, *counts], counts, strict=False):
        result = count.result
        saved = number(facts.avoided(result, before.result)) if before else ""
        gap = "proven" if result.optimal else f"{math.ceil(1000 * result.loss_gap) / 10:.1f}%"
        steps = (f"{step:,}" for step in (count.half, count.ninety, count.full, result.steps))
        rows.append([f"{count.crews:,}", number(result.lost_utility), saved, gap, *steps])
    problem = counts[0].result.problem
    head = f"{facts.counted(len(problem.failed), 'repair')}; each crew has resources {facts.supply(problem)} a step"
    notes = ["Saved is against the row above. No plan with those crews avoids more of the loss than the loss gap."]
    return terminal.as_text(
        [f"{problem.name}: {head}".removeprefix(": "), "", *terminal.table(rows, ">" * 8), "", *notes]
    )


def counts_json(counts: Sequence[CrewCount]) -> str:
    return json.dumps({"format_version": CREW_COUNTS_VERSION, "counts": list(map(_record, counts))}) + "\n"


def plot_crews(counts: Sequence[CrewCount]) -> Figure:
    """A new figure of what `compare_crews` found: the loss, and the steps to 50%, 90% and full service."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure, crews = Figure((10, 4.2), layout="constrained"), [count.crews for count in counts]
    losses, steps = figure.subplots(1, 2, sharex=True)
    lost = [count.result.lost_utility for count in counts]
    losses.plot(crews, lost, "o-", color="#0072B2", label="Plan")
    if not all(count.result.optimal for count in counts):
        least = [amount * (1 - count.result.loss_gap) for amount, count in zip(lost, counts, strict=True)]
        losses.plot(crews, least, "_:", color="0.35", label="No plan loses less")
        losses.legend()
    series = (
        ("full", "Full service", "o-", "#D55E00"),
        ("ninety", "90%", "s--", "#E69F00"),
        ("half", "50%", "^:", "#009E73"),
    )
    for name, text, style, colour in series:
        steps.plot(crews, [getattr(count, name) for count in counts], style, color=colour, label=text)
    steps.legend()
    steps.yaxis.set_major_locator(MaxNLocator(integer=True))
    for ax, title in (losses, "Lost utility"), (steps, "Steps to reach a level of service"):
        ax.set(xlabel="Crews", title=title)
        ax.set_ylim(bottom=0)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        ax.grid(alpha=0.3)
    figure.suptitle(printable(counts[0].result.problem.name), parse_math=False)
    return figure


def check_counts_file(path: str | os.PathLike[str]) -> None:
    """Raise InputError now if `write_counts` would."""
    if Path(path).suffix.lower() not in (".csv", ".json", *_PICTURES):
        raise InputError(f"cannot write {path}: end the name in .csv or .json for the table, or .png, .svg or .pdf.")
    check_writable(path)


def write_counts(counts: Sequence[CrewCount], path: str | os.PathLike[str]) -> None:
    check_counts_file(path)
    if (suffix := Path(path).suffix.lower()) in _PICTURES:
        with atomic_write(path) as temporary:
            plot_crews(counts).savefig(temporary, dpi=150)
    elif suffix == ".csv":
        records = [_record(count) | {"format_version": CREW_COUNTS_VERSION} for count in counts]
        rows = [records[0], *(map(str, record.values()) for record in records)]
        write_text(path, "".join(",".join(row) + "\r\n" for row in rows))
    else:
        write_text(path, counts_json(counts))


def _record(count: CrewCount) -> dict[str, Any]:
    figures = {name: getattr(count.result, name) for name in ("lost_utility", "total_utility", "loss_gap", "optimal")}
    steps = {"steps_to_50": count.half, "steps_to_90": count.ninety, "steps_to_full": count.full}
    return {"crews": count.crews} | figures | steps | {"steps": count.result.steps}
