"""One function for each plot of an experiment. They take rows as the CSV files beside the plots hold them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnnpr.formats.writing import atomic_write

Rows = Sequence[dict[str, Any]]

# Okabe and Ito's colours, which stay apart under colour blindness.
_COLOURS = {
    "RANDOM": "#999999",
    "RATIO": "#E69F00",
    "MLP best episode": "#009E73",
    "MLP greedy": "#56B4E9",
    "MLP": "#009E73",
    "GNN": "#0072B2",
    "OPT": "#000000",
}


def save(figure: Figure, path: Path) -> None:
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=110)


def training(history: Rows, episode_utilities: Sequence[float]) -> Figure:
    """Episode utility, validation beside RATIO, loss, and who chose the actions."""
    figure = Figure((10, 6.5), layout="constrained")
    utility, validation, loss, actions = figure.subplots(2, 2).flat
    _noisy_curve(utility, np.array(episode_utilities), _COLOURS["GNN"], "episode")
    utility.set(xlabel="Episode", ylabel="Total utility of an episode")

    def draw(ax: Axes, key: str, *style: str, **options: Any) -> None:
        rows = [row for row in history if key in row]
        ax.plot([row["update"] for row in rows], [row[key] for row in rows], *style, **options)

    draw(validation, "validation/percent_of_optimum", ".-", color=_COLOURS["GNN"], label="Greedy policy")
    validation.axhline(history[-1]["validation/ratio_percent_of_optimum"], ls="--", c=_COLOURS["RATIO"], label="RATIO")
    validation.set(xlabel="Update", ylabel="Validation, % of optimum")
    validation.legend()
    draw(loss, "train/loss", color=_COLOURS["GNN"])
    loss.set(xlabel="Update", ylabel="Loss")
    if any(row.get("train/loss", 0) > 0 for row in history):
        loss.set_yscale("log")
    for source, name, colour in (
        ("greedy", "Greedy", "GNN"),
        ("ratio", "RATIO", "RATIO"),
        ("random", "Random", "RANDOM"),
    ):
        draw(actions, f"actions/{source}", color=_COLOURS[colour], label=name)
    draw(actions, "train/epsilon", "k--", label="ε")
    actions.set(xlabel="Update", ylabel="Share of actions", ylim=(0, 1.02))
    actions.legend()
    return figure


def _noisy_curve(ax: Axes, values: np.ndarray, colour: str, name: str) -> None:
    """The values, faint, under their running mean."""
    window = max(1, len(values) // 30)
    ax.plot(np.arange(1, len(values) + 1), values, color=colour, alpha=0.2, lw=0.6)
    if len(values):
        means = np.convolve(values, np.ones(window) / window, "valid")
        ax.plot(np.arange(window, len(values) + 1), means, color=colour, label=f"Mean of {window} {name}s")
