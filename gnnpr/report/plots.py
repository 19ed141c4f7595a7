"""One function for each plot of a plan."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gnnpr.formats.dates import Dates
from gnnpr.formats.plans import is_simulated, returns_of
from gnnpr.model.amounts import Utility
from gnnpr.model.result import NEVER, Result
from gnnpr.printable import printable
from gnnpr.report import facts
from gnnpr.report.analysis import baseline_of, bottlenecks, connected_from
from gnnpr.service.returns import moment_times, service_over_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_MOST_LABELLED = 60


def plot_utility(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the service over time, with its loss shaded, and return the axes.

    Beside it stands the greedy rule's service or, under a rule other than `connected`, the connectivity plan's.

    Args:
        result: from `solve`, `score` or `replan`.
        ax: the Matplotlib axes to draw on; None for a new figure.
    """
    ax, baseline = _axes(result, ax), baseline_of(result)
    plans = {"This plan": result} | ({facts.sentence(baseline.method): baseline} if baseline else {})
    last = max(max(Dates(plan).end, service_over_time(plan)[0][-1]) for plan in plans.values())
    for name, plan in plans.items():
        times, served, full = (np.array([*line, line[-1]], float) for line in service_over_time(plan))
        times[-1] = last
        ax.step(times, served, "-" if plan is result else "--", where="post", label=f"{name}: {facts.loss(plan)}")
        if plan is result:
            ax.fill_between(times, served, full, step="post", alpha=0.12)
    unit = result.problem.unit
    ax.set_ylabel(printable(f"Served ({unit})") if unit else "Utility a step", parse_math=False)
    ax.set_xlabel("" if result.problem.clock else "Time gone by" if result.problem.real_time else "Steps gone by")
    _date_ticks(result, ax.xaxis, last)
    ax.set_ylim(bottom=0)
    for text in ax.legend(loc="lower right", title=f"Lost utility {facts.rule(result)}").get_texts():
        text.set(text=printable(text.get_text()), parse_math=False)
    return ax


def plot_network(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the network, each node coloured by when it is wholly back, and return the axes.

    Cut links are dashed, and lines that reach their limit are red.

    Args:
        result: from `solve`, `score` or `replan`.
        ax: the Matplotlib axes to draw on; None for a new figure.
    """
    from matplotlib.collections import LineCollection

    from gnnpr.report.layout import layout, link_ends

    ax, problem, dates = _axes(result, ax), result.problem, Dates(result)
    points, size = layout(problem), len(problem.nodes)
    styles = ["dashed" if link.demand else "solid" for link in problem.links] or "solid"
    limited = {frozenset(line.circuit[:2]) for line in bottlenecks(result)}
    colours = ["tab:red" if frozenset(link[:2]) in limited else "0.6" for link in problem.links] if limited else "0.6"
    ax.add_collection(LineCollection(list(points[link_ends(problem)]), colors=colours, linestyles=styles, zorder=0))
    back = _moments_back(result)
    times = np.array(moment_times(result.timetable), float)[back]
    for node, outages in (result.restoration.details.outages or {}).items():  # these end between repairs
        times[problem.internal.number_of[node]] = outages[-1][1] or np.nan
    last = float(np.nanmax([dates.end, *times]))
    (x, y), area, reached = points.T, min(90, max(2, 6000 / size)), back != NEVER
    ax.scatter(x[~reached], y[~reached], s=area, c="0.6", marker="x")
    dots = ax.scatter(x[reached], y[reached], s=area, c=times[reached], vmin=float(dates.start), vmax=last or 1)
    state = "Works" if not is_simulated(result) else "Fully served" if returns_of(result).known else "Connected"
    scale = ax.figure.colorbar(dots, ax=ax, label=f"{state} from{'' if problem.real_time else ' step'}", shrink=0.7)
    _date_ticks(result, scale.ax.yaxis, last)
    for node, point in zip(problem.nodes if size <= _MOST_LABELLED else [], points, strict=False):
        name = printable(str(node.name or node.id))
        ax.annotate(name, point, (0, 7), textcoords="offset points", ha="center", size=8, parse_math=False)
    ax.set_aspect("equal")
    ax.margins(0.1)
    ax.set_axis_off()
    return ax


def _moments_back(result: Result) -> np.ndarray:
    """A node that draws no service, or of which the simulator says nothing, is back once it is connected."""
    full = np.array(returns_of(result).full)
    return np.where((full == NEVER) | [not node.utility for node in result.problem.nodes], connected_from(result), full)


def _date_ticks(result: Result, axis: Axis, last: Utility) -> None:
    if result.problem.real_time and result.order:
        marks = Dates(result).ticks(last, 7)
        axis.set_ticks([time for time, _, _ in marks], [f"{label}\n{under}".strip() for _, label, under in marks])


def _axes(result: Result, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_title(printable(result.problem.name), parse_math=False)
    return ax
