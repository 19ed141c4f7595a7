"""Annealing over orders that are scored with the crews.

Any change to an order shifts which crew takes every later repair, so on a long order the gain of a move drowns in the
noise behind it. The search therefore sweeps once from front to back: it anneals a window, and settles its first part.
"""

import numpy as np
from numpy.typing import NDArray

from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.crews.site import Site
from gnnpr.solvers.connectivity.crews.windows import (
    BEST,
    FOR_GOOD,
    SETTLED,
    TRIED,
    Playback,
    Window,
    anneal,
    deepen,
    play,
)
from gnnpr.solvers.connectivity.search.annealing import temperatures

# In units of a repair's mean utility × its mean steps. Only a window with all in it can mend what the hottest melts.
_COLD, _WARM, _HOT = 0.012, 0.12, 3.0
_WIDTH, _WIDTH_A_CREW, _SETTLED_SHARE = 40, 2.0, 0.5
_CHOICES = 12  # for each repair


def sweep(site: Site, order: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    """One sweep that takes the whole budget. It follows the one-layer rule, and may end worse than it began."""
    instance, playback, settled = site.instance, _playback_of(site), []
    width = int((_WIDTH + _WIDTH_A_CREW * len(site.joins)) * rng.uniform(0.8, 1.25))
    stride, useful = int(_SETTLED_SHARE * width), _useful_length(site, playback, order)
    hottest = _WARM * (_HOT / _WARM) ** rng.random() if useful <= width + stride // 2 else _WARM
    while len(order) > 1 and not budget.over:
        last = useful <= width + stride // 2
        length = max(useful, 1) if last else width
        window, rest, worth = _window_of(site, playback, order, length)
        steps = max(1.0, instance.demand[order[:length]].mean() / instance.rate)
        part = budget.part(1.0 if last else stride / (useful - width + stride))
        for moves, heat in temperatures(part, hottest * steps * worth / length, _COLD / hottest, _CHOICES * length):
            anneal(instance, playback, window, moves, heat, rng)
        found = window.orders[BEST, : window.lengths[BEST]]
        idle = np.setdiff1d(order, np.concatenate([found, rest]), assume_unique=True)
        # The longest first, so that the last crew ends early.
        order = np.concatenate([found, rest, idle[np.argsort(-instance.demand[idle], kind="stable")]])
        if last:
            break
        play(instance, playback, SETTLED, order, 0, stride, FOR_GOOD)
        settled.append(order[:stride].copy())
        order, useful = order[stride:], useful + len(found) - length - stride
    return np.concatenate([*settled, order])


def long_ones_early(site: Site, order: Ints, lead: float) -> Ints:
    """Start each repair earlier by a share of its length, so that it ends nearer to when the pooled crew ends it."""
    demand = site.instance.demand[order]
    return order[np.argsort(demand.cumsum() / len(site.joins) - lead * demand, kind="stable")]


def _playback_of(site: Site) -> Playback:
    instance, size = site.instance, len(site.instance.demand)
    repaired, fed = np.where(instance.demand == 0, FOR_GOOD, 0), np.zeros(size, np.int64)
    fed[0] = fed[instance.indices[: instance.indptr[1]]] = FOR_GOOD
    clocks, events, sizes = np.tile(site.clocks, (3, 1)), np.tile(site.events, (3, 1)), np.full(4, len(site.clocks))
    return Playback(clocks, events, sizes, repaired, fed, np.zeros(size + 1, np.int64), np.zeros(size, np.int64))


def _working_after(site: Site, playback: Playback, order: Ints, length: int) -> tuple[NDArray[np.bool_], int, int]:
    """The nodes that work once so many more repairs have ended, and what `play` says of the new ones."""
    stamp = deepen(playback, SETTLED, TRIED, 0)
    lost, needed = play(site.instance, playback, TRIED, order, 0, length, stamp)
    return (playback.repaired >= stamp) & (playback.fed >= stamp), lost, needed


def _useful_length(site: Site, playback: Playback, order: Ints) -> int:
    """How many repairs of the order it takes to bring back all the utility."""
    low, high = 0, len(order)
    while low < high:
        middle = (low + high) // 2
        if site.instance.utility[~_working_after(site, playback, order, middle)[0]].any():
            low = middle + 1
        else:
            high = middle
    return low


def _window_of(site: Site, playback: Playback, order: Ints, length: int) -> tuple[Window, Ints, float]:
    """The window of the first repairs of an order, the later ones that are not spare, and the utility at stake."""
    instance = site.instance
    working = _working_after(site, playback, order, length)[0]
    waiting = float(instance.utility[~working].sum())
    borders_dark = np.add.reduceat(~working[instance.indices], instance.indptr[:-1]) > 0
    optional = (instance.utility == 0) & ~(borders_dark & bool(waiting))
    playback.needed[:] = ~optional
    _, lost, needed = _working_after(site, playback, order, length)

    later, spare = order[length:], np.zeros(len(working), np.bool_)
    spare[later] = optional[later]
    orders = np.zeros((3, length + int(spare.sum()) + 1), np.int64)
    orders[:, :length] = order[:length]
    price = waiting / (len(site.joins) * instance.rate)
    costs = np.full(2, lost + price * int(instance.demand[order[:length]].sum()))
    window = Window(orders, np.full(2, length), costs, spare, needed, price, len(site.joins) + 3.0)
    before = (playback.repaired == FOR_GOOD) & (playback.fed == FOR_GOOD)
    return window, later[~spare[later]], float(instance.utility[working & ~before].sum())
