"""Annealing over orders that are scored with the crews.

Any change to an order shifts which crew takes every later repair, so on a long order the gain of a move drowns in the
noise behind it. The search therefore sweeps once from front to back: it anneals a window, and settles its first part.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from gnnpr.model.rules import Ints
from gnnpr.solvers.annealing import BEST, Schedule, anneal
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.crews.instance import CrewInstance
from gnnpr.solvers.connectivity.crews.windows import (
    PERMANENT,
    SETTLED,
    TRIED,
    Simulation,
    Window,
    fork,
    simulate,
    try_window_moves,
)

# In units of a repair's mean utility × its mean steps. Only a window of all repairs recovers from the hottest.
_COLD, _WARM, _HOT = 0.012, 0.12, 3.0
_WIDTH, _WIDTH_A_CREW, _SETTLED_SHARE = 40, 2.0, 0.5
_CHOICES = 12  # for each repair


def sweep(crewed: CrewInstance, order: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    """One sweep that takes the whole budget. It follows the one-layer rule, and may end worse than it began."""
    instance, simulation, settled = crewed.instance, _simulation_of(crewed), []
    width = int((_WIDTH + _WIDTH_A_CREW * len(crewed.arrivals)) * rng.uniform(0.8, 1.25))
    stride, useful = int(_SETTLED_SHARE * width), _useful_length(crewed, simulation, order)
    hottest = _WARM * (_HOT / _WARM) ** rng.random() if useful <= width + stride // 2 else _WARM
    while len(order) > 1 and not budget.over:
        last = useful <= width + stride // 2
        length = max(useful, 1) if last else width
        window, rest, at_stake = _window_of(crewed, simulation, order, length)
        unit = at_stake / length * max(1.0, instance.demand[order[:length]].mean() / instance.rate)
        schedule = Schedule(hottest * unit, _COLD * unit, _CHOICES * length)
        part = budget.part(1.0 if last else stride / (useful - width + stride))
        anneal(partial(try_window_moves, instance, simulation, window), schedule, part, rng)
        found = window.orders[BEST, : window.lengths[BEST]]
        idle = np.setdiff1d(order, np.concatenate([found, rest]), assume_unique=True)
        # The longest first, so that the last crew ends early.
        order = np.concatenate([found, rest, idle[np.argsort(-instance.demand[idle], kind="stable")]])
        if last:
            break
        simulate(instance, simulation, SETTLED, order, 0, stride, PERMANENT)
        settled.append(order[:stride].copy())
        order, useful = order[stride:], useful + len(found) - length - stride
    return np.concatenate([*settled, order])


def long_ones_early(crewed: CrewInstance, order: Ints, lead: float) -> Ints:
    """Start each repair earlier by a share of its length, so that it ends nearer to when the pooled crew ends it."""
    demand = crewed.instance.demand[order]
    return order[np.argsort(demand.cumsum() / len(crewed.arrivals) - lead * demand, kind="stable")]


def _simulation_of(crewed: CrewInstance) -> Simulation:
    instance, size = crewed.instance, len(crewed.instance.demand)
    repaired, fed = np.where(instance.demand == 0, PERMANENT, 0), np.zeros(size, np.int64)
    fed[0] = fed[instance.indices[: instance.indptr[1]]] = PERMANENT
    return Simulation(
        clocks=np.tile(crewed.clocks, (3, 1)),
        events=np.tile(crewed.events, (3, 1)),
        sizes=np.full(3, len(crewed.clocks)),
        last_stamp=np.zeros(1, np.int64),
        repaired=repaired,
        fed=fed,
        stack=np.zeros(size + 1, np.int64),
        needed=np.zeros(size, np.int64),
    )


def _working_after(
    crewed: CrewInstance, simulation: Simulation, order: Ints, length: int
) -> tuple[NDArray[np.bool_], int, int]:
    """The nodes that work once so many more repairs have ended, and what `simulate` says of the new ones."""
    fork(simulation, SETTLED, TRIED)
    simulation.last_stamp[0] += 1
    stamp = simulation.last_stamp[0]
    lost, needed = simulate(crewed.instance, simulation, TRIED, order, 0, length, stamp)
    return (simulation.repaired >= stamp) & (simulation.fed >= stamp), lost, needed


def _useful_length(crewed: CrewInstance, simulation: Simulation, order: Ints) -> int:
    """How many repairs of the order it takes to bring back all the utility."""
    low, high = 0, len(order)
    while low < high:
        middle = (low + high) // 2
        if crewed.instance.utility[~_working_after(crewed, simulation, order, middle)[0]].any():
            low = middle + 1
        else:
            high = middle
    return low


def _window_of(crewed: CrewInstance, simulation: Simulation, order: Ints, length: int) -> tuple[Window, Ints, float]:
    """The window of the first repairs of an order, the later ones that are not spare, and the utility at stake."""
    instance = crewed.instance
    working = _working_after(crewed, simulation, order, length)[0]
    waiting = float(instance.utility[~working].sum())
    borders_waiting = np.add.reduceat(~working[instance.indices], instance.indptr[:-1]) > 0
    # A repair without utility, such as a cut link, may be left out unless later repairs could need it.
    optional = (instance.utility == 0) & ~(borders_waiting & bool(waiting))
    simulation.needed[:] = ~optional
    _, lost, needed = _working_after(crewed, simulation, order, length)

    later, spare = order[length:], np.zeros(len(working), np.bool_)
    spare[later] = optional[later]
    orders = np.zeros((3, length + int(spare.sum()) + 1), np.int64)
    orders[:, :length] = order[:length]
    price = waiting / (len(crewed.arrivals) * instance.rate)
    costs = np.full(2, lost + price * int(instance.demand[order[:length]].sum()))
    window = Window(orders, np.full(2, length), costs, spare, needed, price, len(crewed.arrivals) + 3.0)
    before = (simulation.repaired == PERMANENT) & (simulation.fed == PERMANENT)
    return window, later[~spare[later]], float(instance.utility[working & ~before].sum())
