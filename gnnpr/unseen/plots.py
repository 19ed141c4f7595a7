"""The plots of training and evaluation under unseen damage."""

import math
from itertools import cycle

from matplotlib.figure import Figure

from gnnpr.report.experiment_plots import COLOURS, Rows

_WIDEST_SHARE = 1.1  # a policy that loses more gets only its figure, or the others could not be told apart


def plot_advisor_training(history: Rows, curves: dict[str, str]) -> Figure:
    """`curves` has the label and key of the network's regret, then of its reference, for each forest."""
    figure = Figure((11, 4), layout="constrained")
    validation, loss = figure.subplots(1, 2)
    styles = zip(cycle([".-", "--"]), [COLOURS["GNN"]] * 2 + [COLOURS["GREEDY"]] * 2, strict=False)
    for (label, key), (style, colour) in zip(curves.items(), styles, strict=True):
        rows = [row for row in history if key in row]
        validation.plot([row["update"] for row in rows], [row[key] for row in rows], style, color=colour, label=label)
    validation.set(xlabel="Update", ylabel="Validation: the teacher's regret of a choice", ylim=(0, None))
    validation.legend()
    loss.plot([row["update"] for row in history], [row["train/loss"] for row in history], color=COLOURS["GNN"])
    loss.set(xlabel="Update", ylabel="Training loss")
    return figure


def plot_policies(summary: Rows) -> Figure:
    """A panel for each topology and kind, with each policy's loss as a share of the search's."""
    settings = list(dict.fromkeys((row["topology"], row["kind"]) for row in summary))
    columns = min(len(settings), 2)
    lines = math.ceil(len(settings) / columns)
    figure = Figure((5.5 * columns, 0.6 + 2.4 * lines), layout="constrained")
    for number, setting in enumerate(settings, 1):
        ax = figure.add_subplot(lines, columns, number)
        rows = [row for row in summary if (row["topology"], row["kind"]) == setting]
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
        ax.set_title(", ".join(setting), parse_math=False)
    figure.supxlabel("Loss ÷ that of re-planning with the search, with its 95% interval", fontsize="medium")
    return figure
