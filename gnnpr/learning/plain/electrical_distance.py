"""The effective resistance between the two ends of every circuit, by Takahashi's selected inversion."""

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Floats
from gnnpr.service.dc_kernel import Laplacian, factorise, laplacian_of
from gnnpr.service.flow_network import FlowNetwork, compact, in_elimination_order


class ElectricalDistance:
    """For one network, whatever is in service."""

    def __init__(self, network: FlowNetwork) -> None:
        self._matrix = laplacian_of(*in_elimination_order(compact(network, np.empty(0, np.int64), fold=False)[0]))

    def across(self, conductance: Floats) -> Floats:
        """A circuit that is out of service has the conductance 0. Between two islands the distance is infinite."""
        return _by_entry(self._matrix, conductance)[self._matrix.entries]


@compiled
def _by_entry(matrix: Laplacian, conductance: Floats) -> Floats:
    factorise(matrix, conductance)
    starts, later, shares = matrix.starts, matrix.later, matrix.shares
    # Of the matrix's inverse, only the diagonal and the places at which the factor has an entry.
    diagonal, inverse, distance = np.zeros(len(matrix.reactance)), np.zeros(len(later)), np.empty(len(later))
    for node in range(len(diagonal) - 1, -1, -1):
        diagonal[node] = matrix.reactance[node]
        for entry in range(starts[node], starts[node + 1]):
            inverse[entry] += shares[entry] * diagonal[later[entry]]
            mesh = np.int64(starts[later[entry]])
            for other in range(entry + 1, starts[node + 1]):
                while later[mesh] != later[other]:
                    mesh += 1
                inverse[entry] += shares[other] * inverse[mesh]
                inverse[other] += shares[entry] * inverse[mesh]
            diagonal[node] += shares[entry] * inverse[entry]
        for entry in range(starts[node], starts[node + 1]):
            joined = matrix.reference[node] == matrix.reference[later[entry]]
            distance[entry] = diagonal[node] + diagonal[later[entry]] - 2 * inverse[entry] if joined else np.inf
    return distance
