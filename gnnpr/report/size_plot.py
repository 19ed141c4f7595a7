"""The model card's plot."""

from itertools import pairwise
from statistics import fmean, geometric_mean

from matplotlib.figure import Figure

from gnnpr.report.experiment_plots import Rows, excess_axis

_EDGES = (0, 12, 20, 30, 45, 70, 120, 220, 500, 1500, float("inf"))
_COLOURS = ("#0072B2", "#999999", "#009E73", "#E69F00", "#CC79A7", "#D55E00")


def quality_by_size(rows: Rows) -> Figure:
    """Each method's mean excess loss in bands of size."""
    figure = Figure((9, 4.4), layout="constrained")
    ax = figure.subplots()
    for method, colour in zip(dict.fromkeys(row["method"] for row in rows), _COLOURS, strict=False):
        own = [row for row in rows if row["method"] == method and row["excess"] is not None]
        bands = [band for low, high in pairwise(_EDGES) if (band := [r for r in own if low < r["nodes"] <= high])]
        sizes = [geometric_mean(row["nodes"] for row in band) for band in bands]
        ax.plot(sizes, [fmean(row["excess"] for row in band) for band in bands], ".-", color=colour, label=method)
    ax.set(xscale="log", xlabel="Nodes")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    excess_axis(ax)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure
