"""Which repairs lie next to which: a graph of the jobs, and of the intact parts of the network between them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gnnpr.model.restoration import Floats
from gnnpr.model.rules import Ints, adjacency
from gnnpr.solvers.connectivity.instance import arcs
from gnnpr.solvers.general.jobs import Jobs


class Layout(NamedTuple):
    """Its vertices are the jobs, and then the intact parts."""

    starts: Ints
    neighbours: Ints
    cover: Floats  # the share of a vertex's own load that it can supply, up to 1
    elements: Ints  # of each job
    element_starts: Ints  # the network itself, for walks that find a job close to another
    element_neighbours: Ints
    element_jobs: Ints  # -1 for what is no job


def layout_of(jobs: Jobs) -> Layout:
    wiring, count = jobs.problem.internal.wiring, len(jobs)
    size = len(wiring.control)
    pairs = np.concatenate(
        [arcs(wiring.indptr, wiring.indices), wiring.supports[:, [0, 2]], wiring.supports[:, [2, 1]]]
    )
    job_of = np.full(size, -1)
    job_of[jobs.elements] = np.arange(count)
    intact = pairs[(job_of[pairs] < 0).all(axis=1)]
    _, parts = connected_components(csr_array((np.ones(len(intact)), intact.T), (size, size)), directed=False)
    vertex_of = job_of.copy()
    vertex_of[job_of < 0] = count + np.unique(parts[job_of < 0], return_inverse=True)[1]
    vertices = int(vertex_of.max()) + 1
    cover = np.zeros(vertices)
    if (network := jobs.service.relaxation) is not None:
        nodes = vertex_of[: len(network.load)]
        supply, load = (np.bincount(nodes, amounts, vertices) for amounts in (network.supply, network.load))
        np.divide(supply, np.maximum(supply, load), out=cover, where=supply > 0)
    else:
        cover[vertex_of[wiring.control | jobs.problem.two_layers]] = 1
    return Layout(*adjacency(vertices, vertex_of[pairs]), cover, jobs.elements, *adjacency(size, pairs), job_of)
