"""A bound that knows both that working nodes must be connected, and that a repair keeps one crew from start to end.

By the end of each step the crews can have done only so much work, on finished repairs and on those still in hand. Put a
price on that work, and another on a node that works in one step and not in the next. Every step then stands alone: it
takes the connected set of the highest profit, which the dual ascent bounds. Any prices give a valid bound (Lagrangian
relaxation); they rise where the sets ask for too much, and fall elsewhere.
"""

import math

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints, arrived_by
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.bounds.dual_ascent import Ascent, ascend, ascent_of, begin, work_before
from gnnpr.solvers.connectivity.bounds.quick import ROUNDING, Floats
from gnnpr.solvers.connectivity.crews.quick import earliest_ends
from gnnpr.solvers.connectivity.crews.site import Site, waits_under
from gnnpr.solvers.connectivity.instance import Instance
from gnnpr.solvers.incumbent import Incumbent

_MOST_SPANS, _FEWEST_SPANS = 160, 16
_CELLS_A_SECOND, _MOST_CELLS = 250_000, 2_000_000  # spans × nodes; that leaves time for several rounds
_ARCS_AN_ITERATION = 200
_WORK_STRIDE, _KEEPING_STRIDE, _MOMENTUM = 0.3, 0.15, 0.7
_HALF_LIFE = 30  # rounds after which the strides are halved
_NOTABLE = 0.01  # of the gap that is left


class _Relaxation:
    """Steps go in *spans*, each counted as if it had all that its last step has. Arrays are spans × nodes."""

    def __init__(self, site: Site, order: Ints, spans: int) -> None:
        self.instance = instance = site.instance
        waits, size = waits_under(site, order), len(instance.demand)
        ends = _span_ends(max(int(waits[site.utility > 0].max(initial=0)), 1), spans)
        arrived, total = instance.arrived.tolist(), int(instance.demand.sum())
        clocks = np.array([min(arrived_by(step, arrived, instance.rate), total) for step in ends.tolist()])
        self.steps, self.clocks = np.diff(ends, prepend=0).astype(float), clocks.astype(float)
        self.widths = np.diff(clocks, prepend=0).astype(float)
        self.capacity = _work_by(clocks, site.clocks[site.events == 0])
        self.worth = np.outer(self.steps, instance.utility)
        together = _work_by(clocks, site.joins)[:, None] * (1 + ROUNDING)
        self.barred = (clocks[:, None] < earliest_ends(site)) | (together < work_before(instance) + instance.demand)

        # A repair that ends with a span began in the span `began`, so much work before that one's end.
        self.demand = np.zeros(size, np.int64)
        self.demand[site.jobs] = instance.demand[site.jobs]
        starts = clocks[:, None] - self.demand
        self.began = np.searchsorted(clocks, starts)
        self.lead = (clocks[self.began] - np.maximum(starts, 0)).astype(float)

        by_wait = np.argsort(waits, kind="stable")
        levels = np.cumsum(np.append(0.0, site.utility[by_wait]))[np.searchsorted(waits[by_wait], np.append(0, ends))]
        slopes = _hull_slopes(np.append(0.0, self.capacity), levels)
        self.work_price = self.steps * np.maximum(slopes, 1e-3 * instance.utility.sum() / total)
        self.keeping_price = np.zeros((len(ends) + 1, size))  # row k: for working in span k − 1 and not in span k
        self._work_trend, self._keeping_trend = np.zeros(len(ends)), np.zeros((len(ends) - 1, size))

    def profits(self) -> Floats:
        """A repair that ends in a span pays for its work in that one and all later ones, and in part for earlier."""
        hourly = self.work_price[::-1].cumsum()[::-1]  # of a crew's time during each span
        after = np.append((hourly * self.widths)[:0:-1].cumsum()[::-1], 0)  # of all its time after each
        cost = after[self.began] - after[:, None] + hourly[self.began] * self.lead
        profit = self.worth + np.diff(cost, axis=0, append=0) - np.diff(self.keeping_price, axis=0)
        return np.where(self.barred, -np.inf, profit)

    def bound(self, profit: float) -> int:
        """The least loss, if the spans together make at most this profit."""
        everything, allowed = self.worth.sum(), self.work_price @ self.capacity
        return math.ceil(everything - profit - allowed - ROUNDING * (everything + profit + allowed))

    def adjust(self, chosen: Floats, stride: float) -> None:
        """Move the prices along a subgradient, given the set that each span chose."""
        count, ending = len(chosen), np.diff(chosen, axis=0, prepend=0)
        starting, lead = (np.bincount(self.began.ravel(), w.ravel(), count) for w in (ending, ending * self.lead))
        in_hand = np.append(0, (starting - ending.sum(axis=1)).cumsum()[:-1])
        used = (in_hand * self.widths + lead).cumsum()
        excess = np.clip((used - self.capacity) / np.maximum(self.capacity, 1), -1, 1)
        self._work_trend += (1 - _MOMENTUM) * (excess - self._work_trend)
        self._keeping_trend += (1 - _MOMENTUM) * (-ending[1:] - self._keeping_trend)
        self.work_price *= np.exp(_WORK_STRIDE * stride * self._work_trend)
        scale = _KEEPING_STRIDE * stride * self.work_price[1:, None] * self.demand.mean()
        self.keeping_price[1:-1] = np.maximum(self.keeping_price[1:-1] + scale * self._keeping_trend, 0)


def raise_by_prices(site: Site, incumbent: Incumbent, budget: Budget, rng: np.random.Generator) -> None:
    """Raise the bound until it stalls. The best order so far suggests the first prices."""
    if budget.over:
        return
    instance, cells = site.instance, int(min(budget.seconds_left * _CELLS_A_SECOND, _MOST_CELLS))
    spans = min(max(cells // len(instance.demand), _FEWEST_SPANS), _MOST_SPANS)
    relaxation, ascent = _Relaxation(site, incumbent.order, spans), ascent_of(instance)
    profits = relaxation.profits()
    chosen, found, scratch = np.zeros(profits.shape), np.zeros(len(profits)), np.zeros((2, profits.shape[1]), np.int64)
    rounds = span = last_gain = gained = 0
    for iterations in budget.slices():
        effort = iterations * _ARCS_AN_ITERATION
        while effort > 0 and not budget.over:
            span, effort = _solve_spans(instance, ascent, profits, span, found, chosen, scratch, effort, rng)
            if span == len(profits):
                rounds, bound = rounds + 1, relaxation.bound(found.sum())
                incumbent.raise_bound(bound)
                if bound - gained > _NOTABLE * (incumbent.lost - gained):
                    last_gain, gained = rounds, bound
                if rounds > 2 * last_gain + _HALF_LIFE:
                    return
                relaxation.adjust(chosen, 1 / (1 + rounds / _HALF_LIFE))
                span, profits, effort = 0, relaxation.profits(), effort - 50 * _ARCS_AN_ITERATION


def _span_ends(last: int, most: int) -> Ints:
    """Every step if there are few. Otherwise early spans are the shortest, since most is then at stake."""
    if last <= most:
        return np.arange(1, last + 1)
    share = np.arange(1, most + 1) / most
    return np.unique(np.ceil(last * (share + 3 * share**3) / 4).astype(np.int64))


def _work_by(clocks: Ints, free: Ints) -> Floats:
    """The work that crews, free from these clocks on, can have done by each clock."""
    return np.array([np.maximum(clock - free, 0).sum(dtype=float) for clock in clocks])


def _hull_slopes(work: Floats, level: Floats) -> Floats:
    """The slope of a curve's concave hull, before each point but the first."""
    chords = (level - level[:, None]) / np.maximum(work - work[:, None], 1)
    steepest = np.maximum.accumulate(chords[:, ::-1], axis=1)[:, ::-1]
    return np.minimum.accumulate(steepest, axis=0).diagonal(1)


@kernel
def _solve_spans(
    instance: Instance,
    ascent: Ascent,
    profits: Floats,
    span: int,
    found: Floats,
    chosen: Floats,
    scratch: Ints,
    effort: int,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Bound each span's profit in `found`, and mark a good set in `chosen`. Returns the next span and effort left."""
    while span < len(profits) and effort > 0:
        if not ascent.counts[0]:
            begin(instance, ascent, profits[span])
            effort -= len(instance.indices)
        effort = ascend(instance, ascent, max(effort, 1), rng)
        if not ascent.counts[0]:
            found[span] = 0
            for prize in ascent.prize:
                found[span] += prize
            _choose(instance, ascent.toll, profits[span], chosen[span], scratch[0], scratch[1])
            span += 1
    return span, effort


@kernel
def _choose(instance: Instance, toll: Floats, profit: Floats, chosen: Floats, queue: Ints, parent: Ints) -> None:
    """Grow a tree over the arcs that the ascent has paid off, and keep the branches that make a profit."""
    indptr, indices = instance.indptr, instance.indices
    for v in range(len(profit)):
        chosen[v], parent[v] = 0, -1
    queue[0], parent[0], count, place = 0, 0, 1, 0
    while place < count:
        v, place = queue[place], place + 1
        for w in indices[indptr[v] : indptr[v + 1]]:
            if parent[w] < 0:
                for arc in range(indptr[w], indptr[w + 1]):
                    if indices[arc] == v and toll[arc] <= 0:
                        parent[w], queue[count], chosen[w], count = v, w, profit[w], count + 1
    for place in range(count - 1, 0, -1):
        chosen[parent[queue[place]]] += max(chosen[queue[place]], 0.0)
    chosen[0] = 1
    for v in queue[1:count]:
        chosen[v] = chosen[v] > 0 and chosen[parent[v]] > 0
