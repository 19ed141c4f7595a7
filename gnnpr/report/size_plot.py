"""The model card's plot."""

from itertools import pairwise
from statistics import fmean, geometric_mean

from matplotlib.figure import Figure

from gnnpr.report.experiment_plots import Rows

_EDGES = (0, 12, 20, 30, 45, 70, 120, 220, 500, 1500, float("inf"))
_COLOURS = ("#0072B2", "#999999", "#009E73", "#E69F00", "#CC79A7", "#D55E00")


def quality_by_size(rows: Rows) -> Figure:
    """Each method's mean % of the optimum in bands of size: all of them, and a closer look at those near 100%."""
    figure = Figure((11, 4.4), layout="constrained")
    whole, close = figure.subplots(1, 2, sharex=True)
    for method, colour in zip(dict.fromkeys(row["method"] for row in rows), _COLOURS, strict=False):
        own = [row for row in rows if row["method"] == method]
        bands = [band for low, high in pairwise(_EDGES) if (band := [r for r in own if low < r["nodes"] <= high])]
        sizes = [geometric_mean(row["nodes"] for row in band) for band in bands]
        means = [fmean(row["percent"] for row in band) for band in bands]
        whole.plot(sizes, means, ".-", color=colour, label=method)
        if min(means) > 97:
            close.plot(sizes, means, ".-", color=colour)
    for ax, title in (whole, "All methods"), (close, "Those that stay above 97%"):
        ax.set(xscale="log", xlabel="Nodes", ylabel="Mean % of the optimum or best known", title=title)
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=len(_COLOURS), frameon=False, fontsize=9)
    return figure
