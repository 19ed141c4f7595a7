"""One function for each plot of a plan."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gnnpr.model.result import Result
from gnnpr.printable import printable
from gnnpr.report import facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELLED = 60


def plot_utility(result: Result, ax: Axes | None = None) -> Axes:
    """Utility in each step, beside the greedy rule's; the loss is shaded. Draws on `ax`, or on a new figure."""
    ax = _axes(result, ax)
    plans = {result.method: result, "greedy": facts.greedy_plan(result)}
    last = max(plan.steps for plan in plans.values())
    for method, plan in plans.items():
        steps, levels = facts.service_levels(plan)
        # A repair counts for the whole of the step in which it ends, so the area above a line is its lost utility.
        edges, heights = [*(max(step - 1, steps[0]) for step in steps), last], [*levels, levels[-1]]
        name, style = ("Greedy rule", "--") if method == "greedy" else ("This plan", "-")
        ax.step(edges, heights, style, where="post", label=f"{name}: {facts.number(plan.lost_utility)}")
        if plan is result:
            ax.fill_between(edges, heights, levels[-1], step="post", alpha=0.12)
    ax.set(xlabel="Steps gone by", ylabel="Utility a step")
    ax.set_ylim(bottom=0)
    ax.legend(loc="lower right", title="Lost utility")
    return ax


def plot_network(result: Result, ax: Axes | None = None) -> Axes:
    """The network, each node coloured by the step from which it works. Draws on `ax`, or on a new figure."""
    from matplotlib.collections import LineCollection

    from gnnpr.report.layout import layout, link_ends

    ax, problem = _axes(result, ax), result.problem
    points, size = layout(problem), len(problem.nodes)
    styles = ["dashed" if link.demand else "solid" for link in problem.links] or "solid"
    ax.add_collection(LineCollection(list(points[link_ends(problem)]), colors="0.6", linestyles=styles, zorder=0))
    works_after = np.array(facts.moments(result)[1][:size])
    steps, reached = np.array(facts.service_levels(result)[0])[works_after], works_after >= 0
    (x, y), area = points.T, min(90, max(2, 6000 / size))
    ax.scatter(x[~reached], y[~reached], s=area, c="0.6", marker="x")
    dots = ax.scatter(x[reached], y[reached], s=area, c=steps[reached], vmin=0, vmax=max(result.steps, 1))
    ax.figure.colorbar(dots, ax=ax, label="Works from step", shrink=0.7)
    for node, point in zip(problem.nodes if size <= _MOST_LABELLED else [], points, strict=False):
        name = printable(str(node.name or node.id))
        ax.annotate(name, point, (0, 7), textcoords="offset points", ha="center", size=8, parse_math=False)
    ax.set_aspect("equal")
    ax.margins(0.1)
    ax.set_axis_off()
    return ax


def _axes(result: Result, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_title(printable(result.problem.name), parse_math=False)
    return ax
