"""One function for each plot of an experiment. They take rows as the CSV files beside the plots hold them."""

import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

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
_CURVE_STYLES = cycler(linestyle=["-", "--", ":"]) * cycler(color=_OWN_COLOURS)
_PERCENT, _EXCESS = "% of the optimal total", "Excess loss, %"
_WIDEST_SHARE = 1.1  # a policy that loses more gets only its figure, or the others could not be told apart

# The label of each curve of a training, by its key; and the panels of its plot and of its dashboard, by their titles.
VALIDATION = {
    "validation/excess": "Network",
    "validation/feature_excess": "Best single feature",
    "validation/best_path_excess": "Best-path rule",
    "validation/greedy_excess": "Greedy rule",
    "validation/ratio_excess": "RATIO",
}
REGRETS = {
    "validation/regret": "GNN",
    "validation/index_regret": "index",
    "validation/searched_regret": "GNN after the search",
    "validation/searched_index_regret": "index after the search",
}
PANELS = {
    "Validation: excess loss, %": VALIDATION,
    "Validation: the teacher's regret": REGRETS,
    "Q-values": {"train/q_value": "Mean Q-value", "train/td_error": "TD error"},
    "Training loss": {"train/loss": "In all", "train/q_loss": "Q-learning", "train/teacher_loss": "Teacher"},
    "Episodes: excess over the teacher, %": {"train/episode_excess": "Mean of a round"},
    "Episodes: total utility": {"train/episode_utility": "Mean of a round"},
    "Share of actions": {
        "actions/greedy": "Greedy",
        "actions/ratio": "RATIO",
        "actions/random": "Random",
        "train/epsilon": "ε",
    },
}


def axis(key: str) -> str:
    """The count that a curve is drawn against. It is the same for both models, so that their runs overlay."""
    return "episode" if key == "train/episode_utility" else "update"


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


def training_curves(history: Rows) -> Figure:
    """Those of the `PANELS` that a training has logged, and its excess by rule and on other topologies."""
    logged = dict.fromkeys(key for row in history for key in row)
    if "train/episode_excess" in logged:  # each episode has another scenario, so their totals do not compare
        logged.pop("train/episode_utility", None)
    others = {key: key.removesuffix("_excess") for key in logged if key.startswith(("rules/", "transfer/"))}
    panels = PANELS | {"By rule, and transfer: excess, %": others}
    panels = {title: curves for title, curves in panels.items() if curves.keys() & logged}
    figure, axes = _panels(len(panels), height=3.8)
    for ax, (title, curves) in zip(axes, panels.items(), strict=True):
        ax.set_prop_cycle(_CURVE_STYLES)
        for key, label in curves.items():
            if rows := [row for row in history if key in row]:
                x, y = _column(rows, axis(key)), _column(rows, key)
                ax.plot(x, y, marker=".", ms=3, color=COLOURS.get(label), label=label.replace("$", r"\$"))
        ax.set(xlabel=axis(key).capitalize(), ylabel=title)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize="small", frameon=False)
        if key.endswith("excess"):
            excess_axis(ax, title)
        elif key.endswith("loss"):
            ax.set_yscale("log", nonpositive="mask")
    return figure


def transfer(summary: Rows) -> Figure:
    """A panel for each topology: each method's mean excess loss with its 95% interval, and its worst case."""
    topologies = _groups(summary, "topology")
    figure, axes = _panels(len(topologies), width=6)
    for ax, (topology, rows) in zip(axes, topologies.items(), strict=True):
        _means(ax, rows)
        ax.set_ylim(top=max(1, 1.5 * _column(summary, "worst_excess").max()))
        ax.set_title(printable(topology), parse_math=False)
    return _with_legend(figure)


def policies(summary: Rows) -> Figure:
    """Under unseen damage, a panel for each topology and kind, with each policy's loss as a share of the search's."""
    settings = grouped((f"{row['topology']}, {row['kind']}", row) for row in summary)
    figure, axes = _panels(len(settings), width=5.5, height=2.7)
    for ax, (setting, rows) in zip(axes, settings.items(), strict=True):
        for height, row in enumerate(rows):
            if row["share"] > _WIDEST_SHARE:
                ax.text(
                    0.99, height, f"{row['share']:.2f} →", ha="right", va="center", transform=ax.get_yaxis_transform()
                )
            else:
                colour = COLOURS["GNN"] if row["policy"] in ("auto", "gnn") else "dimgrey"
                ax.errorbar(row["share"], height, xerr=row["interval"], fmt="o", color=colour, capsize=3)
        ax.axvline(1, color="grey", ls="--", lw=1)
        ax.set(yticks=range(len(rows)), yticklabels=[row["policy"] for row in rows], ylim=(len(rows) - 0.5, -0.5))
        ax.set_title(setting, parse_math=False)
    figure.supxlabel("Loss ÷ that of re-planning with the search, with its 95% interval", fontsize="medium")
    return figure


def by_kind(paired: Rows, everything: Rows) -> Figure:
    """One topology: excess loss on all scenarios, and the paper's bars on those that the MLP learned."""
    figure, (losses, totals) = _panels(2, width=6)
    figure.suptitle(everything[0]["topology"].upper())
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
    figure, (losses, totals, shares) = _panels(3)
    figure.suptitle(f"G(n, 0.2), {everything[0]['kind']}")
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


def learning_curves(episodes: Rows, scores: Rows, key: str) -> Figure:
    """The MLP's `percent` or `total_utility`, in each episode and in the best so far, beside the other methods'.

    Each ω has the mean and the range over the seeds.
    """
    figure, (each, best) = _panels(2, width=5.5)
    seeds = counted(len(_groups(scores, "seed")), "seed")
    figure.suptitle(f"G({scores[0]['nodes']}, 0.2), {scores[0]['kind']}: mean and range of {seeds}")
    for (omega, rows), colour in zip(_groups(episodes, "omega").items(), ("#009E73", "#882255"), strict=False):
        runs = [_column(run, key) for run in _groups(rows, "seed").values()]
        runs = [run[: min(map(len, runs))] for run in runs]
        window = max(1, len(runs[0]) // 30)
        smooth = np.array([np.convolve(run, np.ones(window) / window, "valid") for run in runs])
        for ax, curves, first in (each, smooth, window), (best, np.maximum.accumulate(runs, axis=1), 1):
            numbers = first + np.arange(curves.shape[1])
            ax.plot(numbers, curves.mean(axis=0), color=colour, label=f"MLP, ω = {omega:g}")
            ax.fill_between(numbers, curves.min(axis=0), curves.max(axis=0), color=colour, alpha=0.15, lw=0)
        each.set_title(f"Mean of the last {counted(window, 'episode')}")
    best.set_title("Best episode so far")
    best.sharey(each)
    for ax in each, best:
        for method, own, colour in _methods([row for row in scores if not row["method"].startswith("MLP")]):
            ax.axhline(_column(own, key).mean(), color=colour, ls=":" if method == "OPT" else "--", label=method)
        ax.set(xlabel="Episode", ylabel=_PERCENT if key == "percent" else "Total utility")
    return _with_legend(figure)


def _panels(count: int, width: float = 4.4, height: float = 4.2) -> tuple[Figure, list[Axes]]:
    """So many of this size in inches, in lines of at most three."""
    lines = math.ceil(count / 3)
    columns = math.ceil(count / lines)
    figure = Figure((width * columns, height * lines), layout="constrained")
    return figure, [figure.add_subplot(lines, columns, number + 1) for number in range(count)]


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
