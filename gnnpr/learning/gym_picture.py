"""The state of an episode, as a picture."""

import networkx as nx
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from gnnpr.learning.gym_episodes import Episode, edges_of
from gnnpr.model.problem import Problem

_COLOURS = {"works": "#009E73", "may be next": "#E69F00", "failed": "#882255", "cut off": "#BBBBBB"}


def picture(episode: Episode) -> NDArray[np.uint8]:
    """480 × 640 × 3. A node's area shows its utility, control nodes are squares, and a cut link is a cross."""
    problem = episode.problem
    points, size = problem.internal.derived("gym points", lambda: _points(problem)), len(problem.nodes)
    states = np.where(episode.working(), 0, np.where(episode.chances() > 0, 2, 3))
    states[episode.legal()] = 1
    colours = np.array(list(_COLOURS.values()))[states]
    areas = min(150, 4000 / size) * (0.4 + episode.utility / (episode.utility.max() or 1))
    markers = np.array(["s" if node.control else "o" for node in problem.nodes] + ["X"] * (len(points) - size))

    figure = Figure((6.4, 4.8), dpi=100)
    ax = figure.add_axes((0.02, 0.08, 0.96, 0.85))
    ax.add_collection(LineCollection(list(points[edges_of(problem).T]), colors="0.7", linewidths=1, zorder=0))
    for marker in "osX":
        chosen = markers == marker
        ax.scatter(points[chosen, 0], points[chosen, 1], s=areas[chosen], c=list(colours[chosen]), marker=marker)
    ax.set_title(f"Step {episode.step_at()}, after {len(episode.order)} repairs")
    ax.set_axis_off()
    handles = [ax.scatter([], [], c=colour) for colour in _COLOURS.values()]
    figure.legend(handles, _COLOURS, loc="lower center", ncols=len(handles), frameon=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _points(problem: Problem) -> NDArray[np.float64]:
    """For each element: a node's own position if all have one, and the middle of a cut link."""
    if all(node.position is not None for node in problem.nodes):
        at = {node.id: np.array(node.position, float)[:2] for node in problem.nodes}
    else:
        graph = nx.empty_graph([node.id for node in problem.nodes])
        graph.add_edges_from(link[:2] for link in problem.links)
        at = nx.spring_layout(graph, seed=0)
    middles = [(at[link.source] + at[link.target]) / 2 for link in problem.links if link.demand]
    return np.array([*(at[node.id] for node in problem.nodes), *middles])
