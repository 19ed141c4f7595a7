"""A bound that knows both that working nodes must be connected, and that a repair keeps one crew from start to end.

By the end of each step the crews can have done only so much work, on finished repairs and on those still in hand. Put a
price on that work, and another on a node that works in one step and not in the next. Every step then stands alone: it
takes the connected set of the highest profit, which the dual ascent bounds. Any prices give a valid bound (Lagrangian
relaxation); they rise where the sets ask for too much, and fall elsewhere.
"""

import math

import numpy as np

from gnnpr.model.rules import Ints, arrived_by
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.connectivity.crews.instance import CrewInstance, waits_of
from gnnpr.solvers.connectivity.crews.quick import earliest_ends
from gnnpr.solvers.cut_bounds import ARCS_AN_ITERATION, ascent_of, best_connected_sets, work_before
from gnnpr.solvers.instance import Floats
from gnnpr.solvers.quick_bounds import ROUNDING

_MOST_SPANS, _FEWEST_SPANS = 160, 16
_CELLS_A_SECOND, _MOST_CELLS = 250_000, 2_000_000  # spans × nodes; that leaves time for several rounds
_WORK_STEP_SIZE, _KEEPING_STEP_SIZE, _MOMENTUM = 0.3, 0.15, 0.7
_HALF_LIFE = 30  # rounds after which the step sizes are halved
_NOTABLE = 0.01  # of the gap that is left


class _Relaxation:
    """Steps go in *spans*, each counted as if it had all that its last step has. Arrays are spans × nodes."""

    def __init__(self, crewed: CrewInstance, order: Ints, spans: int) -> None:
        self.instance = instance = crewed.instance
        waits, size = waits_of(crewed, order), len(instance.demand)
        ends = _span_ends(max(int(waits[crewed.utility > 0].max(initial=0)), 1), spans)
        arrived, total = instance.arrived.tolist(), int(instance.demand.sum())
        clocks = np.array([min(arrived_by(step, arrived, instance.rate), total) for step in ends.tolist()])
        self.steps, self.clocks = np.diff(ends, prepend=0).astype(float), clocks.astype(float)
        self.widths = np.diff(clocks, prepend=0).astype(float)
        self.capacity = _work_by(clocks, crewed.clocks[crewed.events == 0])
        self.utility = np.outer(self.steps, instance.utility)
        together = _work_by(clocks, crewed.arrivals)[:, None] * (1 + ROUNDING)
        self.barred = (clocks[:, None] < earliest_ends(crewed)) | (together < work_before(instance) + instance.demand)

        # A repair that ends with a span began in the span `began`, so much work before that one's end.
        self.demand = np.zeros(size, np.int64)
        self.demand[crewed.jobs] = instance.demand[crewed.jobs]
        starts = clocks[:, None] - self.demand
        self.began = np.searchsorted(clocks, starts)
        self.lead = (clocks[self.began] - np.maximum(starts, 0)).astype(float)

        # The first prices of work are the slopes of the order's own recovery curve.
        by_wait = np.argsort(waits, kind="stable")
        served = np.cumsum(np.append(0.0, crewed.utility[by_wait]))
        levels = served[np.searchsorted(waits[by_wait], np.append(0, ends))]
        slopes = _hull_slopes(np.append(0.0, self.capacity), levels)
        self.work_price = self.steps * np.maximum(slopes, 1e-3 * instance.utility.sum() / total)
        self.keeping_price = np.zeros((len(ends) + 1, size))  # row k: for working in span k − 1 and not in span k
        self._work_trend, self._keeping_trend = np.zeros(len(ends)), np.zeros((len(ends) - 1, size))

    def profits(self) -> Floats:
        """A repair that ends in a span pays for its work in that one and all later ones, and in part for earlier."""
        hourly = _sums_to_the_end(self.work_price)  # the price of a crew's time during each span
        after = np.append(_sums_to_the_end(hourly * self.widths)[1:], 0)  # that of all its time after each
        cost = after[self.began] - after[:, None] + hourly[self.began] * self.lead
        profit = self.utility + np.diff(cost, axis=0, append=0) - np.diff(self.keeping_price, axis=0)
        return np.where(self.barred, -np.inf, profit)

    def bound(self, profit: float) -> int:
        """The least loss, if the spans together make at most this profit."""
        everything, allowed = self.utility.sum(), self.work_price @ self.capacity
        return math.ceil(everything - profit - allowed - ROUNDING * (everything + profit + allowed))

    def adjust(self, chosen: Floats, step_size: float) -> None:
        """Move the prices along a subgradient, given the set that each span chose."""
        count, ending = len(chosen), np.diff(chosen, axis=0, prepend=0)
        starting = np.bincount(self.began.ravel(), ending.ravel(), count)
        lead = np.bincount(self.began.ravel(), (ending * self.lead).ravel(), count)
        in_hand = np.append(0, (starting - ending.sum(axis=1)).cumsum()[:-1])
        used = (in_hand * self.widths + lead).cumsum()
        excess = np.clip((used - self.capacity) / np.maximum(self.capacity, 1), -1, 1)
        self._work_trend += (1 - _MOMENTUM) * (excess - self._work_trend)
        self._keeping_trend += (1 - _MOMENTUM) * (-ending[1:] - self._keeping_trend)
        self.work_price *= np.exp(_WORK_STEP_SIZE * step_size * self._work_trend)
        scale = _KEEPING_STEP_SIZE * step_size * self.work_price[1:, None] * self.demand.mean()
        self.keeping_price[1:-1] = np.maximum(self.keeping_price[1:-1] + scale * self._keeping_trend, 0)


def raise_by_prices(crewed: CrewInstance, incumbent: Incumbent, budget: Budget, rng: np.random.Generator) -> None:
    """Raise the bound until it stalls. The best order so far suggests the first prices."""
    if budget.over:
        return
    instance, cells = crewed.instance, int(min(budget.seconds_left * _CELLS_A_SECOND, _MOST_CELLS))
    spans = min(max(cells // len(instance.demand), _FEWEST_SPANS), _MOST_SPANS)
    relaxation, ascent = _Relaxation(crewed, incumbent.order, spans), ascent_of(instance)
    profits = relaxation.profits()
    chosen, found = np.zeros(profits.shape), np.zeros(len(profits))
    rounds = span = last_gain = gained = 0
    for iterations in budget.slices():
        effort = iterations * ARCS_AN_ITERATION
        while effort > 0 and not budget.over:
            span, effort = best_connected_sets(instance, ascent, profits, span, found, chosen, effort, rng)
            if span == len(profits):
                rounds, bound = rounds + 1, relaxation.bound(found.sum())
                incumbent.raise_bound(bound)
                if bound - gained > _NOTABLE * (incumbent.lost - gained):
                    last_gain, gained = rounds, bound
                if rounds > 2 * last_gain + _HALF_LIFE:
                    return
                relaxation.adjust(chosen, 1 / (1 + rounds / _HALF_LIFE))
                span, profits = 0, relaxation.profits()
                effort -= 50 * ARCS_AN_ITERATION


def _span_ends(last: int, most: int) -> Ints:
    """Every step if there are few. Otherwise early spans are the shortest, since most is then at stake."""
    if last <= most:
        return np.arange(1, last + 1)
    share = np.arange(1, most + 1) / most
    return np.unique(np.ceil(last * (share + 3 * share**3) / 4).astype(np.int64))


def _sums_to_the_end(values: Floats) -> Floats:
    return values[::-1].cumsum()[::-1]


def _work_by(clocks: Ints, free: Ints) -> Floats:
    """The work that crews, free from these clocks on, can have done by each clock."""
    return np.array([np.maximum(clock - free, 0).sum(dtype=float) for clock in clocks])


def _hull_slopes(work: Floats, level: Floats) -> Floats:
    """The slope of a curve's concave hull, before each point but the first."""
    chords = (level - level[:, None]) / np.maximum(work - work[:, None], 1)
    steepest = np.maximum.accumulate(chords[:, ::-1], axis=1)[:, ::-1]
    return np.minimum.accumulate(steepest, axis=0).diagonal(1)
