"""Recursive Restoration Refinement (Rhodes, Coffrin and Roald).

An integer program picks the repairs that serve most in half of the work. Each half is then split in the same way,
with the earlier repairs made and the later ones left out. Here the halves are of work, since repairs differ in size.
"""

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.service.network import FlowNetwork
from gnnpr.service.program import Program
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.general.jobs import Jobs
from gnnpr.solvers.general.switching import add_switched_state, add_work_limit, chosen, run_within

_GAP = 1e-3  # of what is lacking before a program's repairs
_THRIFT = 1e-4  # the price of a repair of mean size, in typical utilities, so that useless ones are left for later


def rrr_order(jobs: Jobs, network: FlowNetwork, fallback: Ints, budget: Budget, sure: float = 0.0) -> Ints:
    """Where a program finds nothing in its time, its repairs are split as `fallback` has them.

    At each end of `fallback`, the share `sure` of a program's work stays in its half. It must be below 0.5.
    """
    work = np.array(jobs.work, float) / np.mean(jobs.work, dtype=float)
    program = Program()
    switches = add_switched_state(program, network, jobs.elements)
    row, highs = add_work_limit(program, switches, work, 0), program.highs()
    highs.changeColsCost(len(jobs), switches, -_THRIFT * work)
    highs.setOptionValue("mip_rel_gap", 0.0)
    order, waiting = list(jobs.under_way), [fallback[len(jobs.under_way) :]]
    while waiting:
        part = waiting.pop()
        if (
            len(part) < 2
            or budget.over
            or (lacking := jobs.service.full - jobs.served(order)) <= 1e-7 * jobs.service.full
        ):
            order += part.tolist()
            continue
        half = max(work[part].sum() / 2, work[part].min()) * (1 + 1e-9)
        made = np.isin(np.arange(len(jobs)), order)
        allowed = made | np.isin(np.arange(len(jobs)), part)
        forced, ends = made.copy(), np.cumsum(work[part]) / work[part].sum()
        forced[part[ends <= sure]] = True
        allowed[part[ends - work[part] / work[part].sum() > 1 - sure]] = False
        highs.changeColsBounds(len(jobs), switches, forced.astype(float), allowed.astype(float))
        highs.changeRowBounds(row, -np.inf, work[made].sum() + half)
        highs.setOptionValue("mip_abs_gap", _GAP * lacking / network.typical_utility)
        run_within(highs, budget.part(0.4 * len(part) / (len(part) + sum(map(len, waiting)) / 4)))
        picked = chosen(highs, switches)
        early = np.isin(part, [] if picked is None else picked)
        if early.all() or not early.any():
            early = np.arange(len(part)) < len(part) // 2
        waiting += [part[~early], part[early]]
    return np.array(order, np.int64)
