"""One function for each plot of an experiment. They take rows as the CSV files beside the plots hold them."""

import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnnpr.formats.lookup import grouped
from gnnpr.formats.writing import atomic_write
from gnnpr.printable import printable
from gnnpr.report.facts import counted

Rows = Sequence[dict[str, Any]]

# Okabe and Ito's colours and one of Tol's, which stay apart under colour blindness.
COLOURS = {
    "RANDOM": "#999999",
    "RATIO": "#E69F00",
    "GREEDY": "#882255",
    "BEST_PATH": "#009E73",
    "MLP best episode": "#009E73",
    "MLP greedy": "#56B4E9",
    "MLP last greedy": "#CC79A7",
    "MLP": "#009E73",
    "SEARCH": "#999933",
    "AUTO": "#CC79A7",
    "GNN": "#0072B2",
    "GNN hybrid": "#0072B2",
    "GNN plain": "#D55E00",
    "OPT": "#000000",
}
_OWN_COLOURS = ("#332288", "#44AA99", "#999933", "#AA4499", "#88CCEE", "#661100", "#117733", "#DDCC77")  # Tol's
_PERCENT, _EXCESS = "% of the optimal total", "Excess loss, %"
VALIDATION = {
    "validation/excess": ("Network", COLOURS["GNN"]),
    "validation/feature_excess": ("Best single feature", COLOURS["RANDOM"]),
    "validation/best_path_excess": ("Best-path rule", COLOURS["BEST_PATH"]),
    "validation/greedy_excess": ("Greedy rule", COLOURS["GREEDY"]),
    "validation/ratio_excess": ("RATIO", COLOURS["RATIO"]),
}
_LOSSES = {"train/q_loss": "Q-learning", "train/teacher_loss": "Teacher"}
_ACTIONS = {"greedy": ("Greedy", "GNN"), "ratio": ("RATIO", "RATIO"), "random": ("Random", "RANDOM")}


def save(figure: Figure, path: Path) -> None:
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=110)


def excess_axis(ax: Axes, label: str = _EXCESS) -> None:
    """Excess runs from 0 to hundreds of per cent, so the axis is logarithmic, but for its foot."""
    ax.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    ax.yaxis.set_major_formatter("{x:,g}")
    ax.set_ylabel(label)
    low, high = ax.dataLim.intervaly
    ax.set_ylim(min(-0.01, 1.5 * low), max(1, 1.5 * high))
    ax.grid(axis="y", alpha=0.3)


def training_curves(history: Rows, episode_utilities: Sequence[float]) -> Figure:
    """Validation beside its references, transfer, Q-values, the losses, the episodes, and who chose the actions."""
    figure = Figure((13, 6.5), layout="constrained")
    validation, others, values, loss, episodes, actions = figure.subplots(2, 3).flat

    def draw(ax: Axes, key: str, *style: str, **options: Any) -> list[float]:
        rows = [row for row in history if key in row]
        ax.plot([row["update"] for row in rows], [row[key] for row in rows], *style, **options)
        ax.set_xlabel("Update")
        return [row[key] for row in rows]

    for key, (label, colour) in VALIDATION.items():
        if key == "validation/excess":
            draw(validation, key, ".-", color=colour, label=label)
        elif key in history[-1]:
            validation.axhline(history[-1][key], ls="--", color=colour, label=label)
    for key in history[-1]:
        group, _, name = key.removesuffix("_excess").partition("/")
        if group in ("rules", "transfer"):
            draw(others, key, "-" if group == "rules" else ":", label=name.replace("$", r"\$"))
    draw(values, "train/q_value", color=COLOURS["GNN"], label="Mean Q-value")
    draw(values, "train/td_error", color=COLOURS["RATIO"], label="TD error")
    for key, label in _LOSSES.items():
        if any(row.get(key) for row in history):
            draw(loss, key, label=label)
    loss.set(ylabel="Training loss", yscale="log")
    if draw(episodes, "train/episode_excess", color=COLOURS["GNN"]):
        excess_axis(episodes, "Episodes: excess over the teacher, %")
    else:  # the MLP plays one scenario, so its totals compare
        _noisy_curve(episodes, np.array(episode_utilities), COLOURS["GNN"], "episode")
        episodes.set(xlabel="Episode", ylabel="Total utility of an episode")
    excess_axis(validation, "Validation: excess loss, %")
    excess_axis(others, "By rule, and transfer: excess, %")
    others.set_visible(bool(others.lines))
    for ax in validation, values, loss:
        if ax.lines:
            ax.legend(fontsize="small", ncols=2)
    if others.lines:
        others.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for source, (label, method) in _ACTIONS.items():
        draw(actions, f"actions/{source}", color=COLOURS[method], label=label)
    draw(actions, "train/epsilon", "k--", label="ε")
    actions.set(ylabel="Share of actions", ylim=(0, 1.02))
    actions.legend()
    return figure


def transfer(summary: Rows) -> Figure:
    """A panel for each topology: each method's mean excess loss with its 95% interval, and its worst case."""
    topologies = _groups(summary, "topology")
    columns = min(len(topologies), 3)
    lines = math.ceil(len(topologies) / columns)
    figure = Figure((max(7, 5 * columns), 4.2 * lines), layout="constrained")
    ax = None
    for number, (topology, rows) in enumerate(topologies.items(), 1):
        ax = figure.add_subplot(lines, columns, number, sharey=ax)
        _means(ax, rows)
        ax.set_ylim(top=max(1, 1.5 * _column(summary, "worst_excess").max()))
        ax.set_title(printable(topology), parse_math=False)
    return _with_legend(figure)


def by_kind(paired: Rows, everything: Rows) -> Figure:
    """One topology: excess loss on all scenarios, and the paper's bars on those that the MLP learned."""
    figure = Figure((12, 4.2), layout="constrained")
    figure.suptitle(everything[0]["topology"].upper())
    losses, totals = figure.subplots(1, 2)
    methods = _methods(paired)
    for offset, (method, rows, colour) in zip(_side_by_side(len(methods)), methods, strict=True):
        heights = _column(rows, "mean_total_utility")
        bars = totals.bar(np.arange(len(rows)) + offset, heights, 0.75 / len(methods), color=colour, label=method)
        totals.bar_label(bars, [f"{row['mean_percent']:.1f}%" for row in rows], rotation=90, padding=3, size=8)
        totals.set_xticks(range(len(rows)), [row["kind"] for row in rows])
    totals.margins(y=0.2)
    totals.set(ylabel="Total utility", title=_sample(paired, "with the MLP"))
    _means(losses, everything)
    losses.set_title(_sample(everything, "without the MLP"))
    return _with_legend(figure)


def by_size(paired: Rows, everything: Rows) -> Figure:
    """Random graphs: excess loss on all scenarios, and the paper's measures on those that the MLP learned."""
    figure = Figure((13, 4.2), layout="constrained")
    figure.suptitle(f"G(n, 0.2), {everything[0]['kind']}")
    losses, totals, shares = figure.subplots(1, 3)
    for ax, summary, key in (
        (losses, everything, "mean_excess"),
        (totals, paired, "mean_total_utility"),
        (shares, paired, "mean_percent"),
    ):
        for method, rows, colour in _methods(summary):
            nodes, means = _column(rows, "nodes"), _column(rows, key)
            ax.plot(nodes, means, ":" if method == "OPT" else ".-", color=colour, lw=1.2, label=method)
            if ax is losses:
                interval = _column(rows, "excess_interval")
                ax.fill_between(nodes, np.maximum(means - interval, 0), means + interval, color=colour, alpha=0.2)
        ax.set_xlabel("Nodes")
        ax.locator_params("x", integer=True)
    excess_axis(losses, f"{_EXCESS}, with 95% interval")
    losses.set_title(_sample(everything, "a size, without the MLP"))
    totals.set(ylabel="Total utility", title=_sample(paired, "a size, with the MLP"))
    shares.set(ylabel=_PERCENT, title="The same scenarios")
    return _with_legend(figure)


def learning_curve(episodes: Rows, scores: Rows) -> Figure:
    """The MLP's episodes on one scenario, with the other methods as levels."""
    figure = Figure((8, 4.5), layout="constrained")
    ax = figure.subplots()
    _noisy_curve(ax, _column(episodes, "total_utility"), COLOURS["MLP"], "MLP episode")
    _levels(ax, scores, "total_utility")
    ax.set(xlabel="Episode", ylabel="Total utility", title=f"G({scores[0]['nodes']}, 0.2), {scores[0]['kind']}")
    return _with_legend(figure)


def exploration(episodes: Rows, scores: Rows) -> Figure:
    """For each ω, the mean and the range over the seeds: of each episode, and of the best episode so far."""
    figure = Figure((11, 4.5), layout="constrained")
    figure.suptitle(
        f"G({scores[0]['nodes']}, 0.2), {scores[0]['kind']}: mean and range of {len(_groups(scores, 'seed'))} seeds"
    )
    each, best = axes = figure.subplots(1, 2, sharey=True)
    for (omega, rows), colour in zip(_groups(episodes, "omega").items(), ("#009E73", "#882255"), strict=False):
        runs = [_column(run, "percent") for run in _groups(rows, "seed").values()]
        runs = [run[: min(map(len, runs))] for run in runs]
        window = max(1, len(runs[0]) // 30)
        smooth = np.array([np.convolve(run, np.ones(window) / window, "valid") for run in runs])
        for ax, curves, first in (each, smooth, window), (best, np.maximum.accumulate(runs, axis=1), 1):
            numbers = first + np.arange(curves.shape[1])
            ax.plot(numbers, curves.mean(axis=0), color=colour, label=f"MLP, ω = {omega:g}")
            ax.fill_between(numbers, curves.min(axis=0), curves.max(axis=0), color=colour, alpha=0.15, lw=0)
        each.set_title(f"Mean of the last {window} episodes")
    best.set_title("Best episode so far")
    for ax in axes:
        _levels(ax, scores, "percent")
        ax.set(xlabel="Episode", ylabel=_PERCENT)
    return _with_legend(figure)


def _means(ax: Axes, summary: Rows) -> None:
    kinds = list(_groups(summary, "kind"))
    methods = _methods(summary)
    for offset, (method, rows, colour) in zip(_side_by_side(len(methods)), methods, strict=True):
        at = [kinds.index(row["kind"]) + offset for row in rows]
        means, worst, interval = (_column(rows, key) for key in ("mean_excess", "worst_excess", "excess_interval"))
        ax.vlines(at, worst, means, colour, "dotted", lw=0.8)
        ax.plot(at, worst, "x", color=colour, ms=5)
        ax.errorbar(
            at, means, [np.minimum(interval, abs(means)), interval], fmt="o", color=colour, capsize=3, label=method
        )
    ax.plot([], [], "kx", ms=5, label="Worst case")
    ax.set_xticks(range(len(kinds)), kinds)
    ax.set_xlim(-0.5, len(kinds) - 0.5)
    excess_axis(ax, f"{_EXCESS}: mean and 95% interval")


def _levels(ax: Axes, scores: Rows, key: str) -> None:
    for method, rows, colour in _methods(scores):
        if not method.startswith("MLP"):
            style = ":" if method == "OPT" else "--"
            ax.axhline(_column(rows, key).mean(), color=colour, ls=style, lw=1.3, label=method)


def _methods(rows: Rows) -> list[tuple[str, Rows, str]]:
    """Each method with its rows and its colour. A user's own models take theirs in turn."""
    own = cycle(_OWN_COLOURS)
    return [(method, group, COLOURS.get(method) or next(own)) for method, group in _groups(rows, "method").items()]


def _side_by_side(count: int) -> np.ndarray:
    """The offsets of so many marks from their tick."""
    return 0.8 * ((np.arange(count) + 0.5) / count - 0.5)


def _with_legend(figure: Figure) -> Figure:
    entries = {label: line for ax in figure.axes for line, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    labels = list(map(printable, entries))
    columns = max(1, int(figure.get_figwidth() / (0.5 + 0.065 * max(map(len, labels)))))
    legend = figure.legend(
        entries.values(), labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _sample(summary: Rows, words: str) -> str:
    return f"{counted(summary[0]['scenarios'] if summary else 0, 'scenario')} {words}"


def _groups(rows: Rows, key: str) -> dict[Any, list[dict[str, Any]]]:
    return grouped((row[key], row) for row in rows)


def _column(rows: Rows, key: str) -> np.ndarray:
    return np.array([row[key] or 0 for row in rows], float)


def _noisy_curve(ax: Axes, values: np.ndarray, colour: str, name: str) -> None:
    """The values, faint, under their running mean."""
    window = max(1, len(values) // 30)
    ax.plot(np.arange(1, len(values) + 1), values, color=colour, alpha=0.2, lw=0.6)
    if len(values):
        means = np.convolve(values, np.ones(window) / window, "valid")
        ax.plot(np.arange(window, len(values) + 1), means, color=colour, label=f"Mean of {window} {name}s")
