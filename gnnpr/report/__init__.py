"""Plans as people read them: text, files, plots and the HTML page."""

from gnnpr.report.crew_counts import plot_crews
from gnnpr.report.files import write
from gnnpr.report.plots import plot_network, plot_utility

__all__ = ["plot_crews", "plot_network", "plot_utility", "write"]
