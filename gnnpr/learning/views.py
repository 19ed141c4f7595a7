"""From a problem to the recovery whose states the plain GNN reads. It loads no torch."""

from typing import Any

from gnnpr.errors import InputError
from gnnpr.learning.blocks import CREWS, FLOWS, Blocks, blocks_for
from gnnpr.learning.flow_inputs import FlowRecovery
from gnnpr.learning.inputs import ConnectivityRecovery, CrewRecovery
from gnnpr.model.problem import Problem
from gnnpr.model.timing import joining_clocks
from gnnpr.scenarios.stream import task_of
from gnnpr.solvers.instance import instance_of


def recovery_of(problem: Problem, blocks: Blocks | None = None) -> Any:
    """The start of its repairs, with an `observation` of these blocks; by default of those that apply.

    Without the block `crews`, it plans as for one crew. Raises InputError if the blocks lack the problem's view.
    """
    needed = blocks_for(task_of(problem))
    blocks = blocks or Blocks(tuple(needed))
    if needed[0] not in blocks.names:
        raise InputError(
            f"this model plans under {blocks.names[0]}, and the problem's rule is {problem.service_name}; "
            "use the model plain."
        )
    instance, counts, arrivals = instance_of(problem), problem.internal.counts, []
    if CREWS in needed and CREWS in blocks.names:  # clocks are rounded as the instance's work is
        work, clocks = sum(counts.demand), joining_clocks(problem.crews, counts, len(problem.failed))
        arrivals = [clock * int(instance.demand.sum()) // work for clock in clocks if clock < work]
    if needed[0] == FLOWS:
        recovery: Any = FlowRecovery(problem, blocks)
    else:
        recovery = (CrewRecovery if len(arrivals) > 1 else ConnectivityRecovery)(instance, blocks)
    if len(arrivals) > 1:
        recovery.take_on_crews(
            arrivals, [node for node, job in enumerate(problem.failed, 1) if job in problem.under_way]
        )
    return recovery
