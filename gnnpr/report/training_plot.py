"""The learning curves of one training."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnnpr.report.experiment_plots import COLOURS, Rows, excess_axis, noisy_curve

VALIDATION = {
    "validation/excess": ("Network", COLOURS["GNN"]),
    "validation/feature_excess": ("Best single feature", COLOURS["RANDOM"]),
    "validation/greedy_excess": ("Greedy rule", COLOURS["GREEDY"]),
    "validation/ratio_excess": ("RATIO", COLOURS["RATIO"]),
}
_TRANSFER = "-", ":", "-."
_ACTIONS = {"greedy": ("Greedy", "GNN"), "ratio": ("RATIO", "RATIO"), "random": ("Random", "RANDOM")}


def training(history: Rows, episode_utilities: Sequence[float]) -> Figure:
    """Validation beside its references, Q-values, TD error, loss, episode utility, and who chose the actions."""
    figure = Figure((13, 6.5), layout="constrained")
    validation, values, errors, loss, utility, actions = figure.subplots(2, 3).flat

    def draw(ax: Axes, key: str, *style: str, **options: Any) -> list[float]:
        rows = [row for row in history if key in row]
        ax.plot([row["update"] for row in rows], [row[key] for row in rows], *style, **options)
        ax.set_xlabel("Update")
        return [row[key] for row in rows]

    (learned, (label, colour_of_network)), *references = VALIDATION.items()
    draw(validation, learned, ".-", color=colour_of_network, label=label)
    for key, (label, colour) in references:
        if key in history[-1]:
            validation.axhline(history[-1][key], ls="--", color=colour, label=label)
    for key, style in zip([key for key in history[-1] if key.startswith("transfer/")], cycle(_TRANSFER), strict=False):
        name = key.removeprefix("transfer/").removesuffix("_excess").replace("$", r"\$")
        draw(validation, key, style, color=colour_of_network, alpha=0.5, lw=1, label=f"Network on {name}")
    excess_axis(validation, "Validation: excess loss, %")
    validation.legend(fontsize="small", ncols=2)
    for ax, key, label in (
        (values, "train/q_value", "Mean Q-value"),
        (errors, "train/td_error", "TD error"),
        (loss, "train/loss", "Training loss"),
    ):
        drawn = draw(ax, key, color=COLOURS["GNN"])
        ax.set_ylabel(label)
        if ax is not values and drawn and min(drawn) > 0:
            ax.set_yscale("log")
    noisy_curve(utility, np.array(episode_utilities), COLOURS["GNN"], "episode")
    utility.set(xlabel="Episode", ylabel="Total utility of an episode")
    if episode_utilities and max(episode_utilities) > 100 * min(episode_utilities) > 0:  # scenarios of all sizes
        utility.set_yscale("log")
    for source, (label, method) in _ACTIONS.items():
        draw(actions, f"actions/{source}", color=COLOURS[method], label=label)
    draw(actions, "train/epsilon", "k--", label="ε")
    actions.set(ylabel="Share of actions", ylim=(0, 1.02))
    actions.legend()
    return figure
