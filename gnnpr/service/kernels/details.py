"""What each node gets and each circuit carries, from the compiled simulators."""

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.restoration import State
from gnnpr.model.rules import Ints
from gnnpr.service.kernels.compact import Indices, compact
from gnnpr.service.kernels.laplacian import Laplacian, solve
from gnnpr.service.kernels.power_flow import AMOUNT, NODE_WIDTH
from gnnpr.service.kernels.simulator import FlowSimulator, simulate, simulator_for
from gnnpr.service.network import Flags, FlowNetwork


class Details:
    """Each state starts from the one before it, so loads keep what they had unless the optimum needs it."""

    def __init__(self, network: FlowNetwork, jobs: Ints) -> None:
        self._network, self._jobs = network, jobs
        self._simulator = simulator_for(*compact(network, jobs, fold=False), network, jobs, kept=1)

    def state(self, failed: Flags) -> State | None:
        """None if the compiled simulators cannot solve it."""
        simulator, network, size = self._simulator, self._network, len(self._network.load)
        if simulator is None or np.isnan(total := simulate(simulator, np.append(failed[self._jobs], False))):
            return None
        solution, small = simulator.store.solutions[0], simulator.network
        if isinstance(simulator, FlowSimulator):
            gets, flows = solution[size : 2 * size], solution[2 * size :]
        else:
            matrix = simulator.matrix
            live = simulator.grid.sums[matrix.reference, 1:].min(axis=1) > 0
            injections = solution[: NODE_WIDTH * size].reshape(size, -1)[:, AMOUNT : AMOUNT + 2] * live[:, None]
            matrix.angles[:], matrix.angles[:, 0] = 0, injections.sum(axis=1)
            _solve_all(matrix, np.arange(size, dtype=np.uint32))
            gets = -injections[:, 0]
            flows = simulator.grid.closed * (matrix.angles[small.tails, 0] - matrix.angles[small.heads, 0])
        shares = np.ones(size)
        shares[small.nodes] = np.divide(gets, small.load, out=np.ones(size), where=small.load > 0)
        return State(total, shares.clip(0, 1) * network.utility * ~failed[:size], flows * network.typical_load)


@kernel
def _solve_all(matrix: Laplacian, nodes: Indices) -> None:
    solve(matrix, nodes)
