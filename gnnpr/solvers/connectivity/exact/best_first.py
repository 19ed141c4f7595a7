"""The paper's dynamic program over working sets, run best-first so that it visits few and always has a bound."""

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.baselines import order_starting_with
from gnnpr.solvers.connectivity.bounds.quick import Floats
from gnnpr.solvers.connectivity.exact.pruning import UNOPENED, Walk, empty_walk, general_moves, linear_moves
from gnnpr.solvers.connectivity.exact.remaining_loss import RemainingLoss, least_to_come, remaining_loss_of
from gnnpr.solvers.connectivity.exact.table import (
    GOAL,
    QUEUED,
    STATES,
    Table,
    first_slot,
    has_room,
    least_open,
    next_slot,
    table_for,
    with_room,
)
from gnnpr.solvers.connectivity.heap import pop, push
from gnnpr.solvers.connectivity.instance import Instance, step_at

_LOST, _PARENT, _NODE, _SET = range(4)  # columns of a state; a negative node marks one that is expanded


class ExactSearch:
    """A resumable search for an order that loses less than a known one. `bound` is valid at all times."""

    def __init__(self, instance: Instance, curve: Floats | None = None) -> None:
        """A `curve` from the cut bound makes each state dearer, and prunes many more."""
        self._instance, self._walk = instance, empty_walk(len(instance.demand))
        self._remaining = remaining_loss_of(instance, curve)
        self._table = table_for(len(instance.demand), _SET)
        self.bound, self.out_of_memory = 0, False

    def run(self, expansions: int, known_loss: int) -> Ints | None:
        """Expand so many states. Returns a better order if it finds one."""
        table, order = with_room(self._table, len(self._instance.demand)), None
        self._table, self.out_of_memory = table, not has_room(table, len(self._instance.demand))
        known_loss = _expand(self._instance, self._remaining, self._walk, table, expansions, known_loss)
        if goal := table.counts[GOAL]:
            table.counts[GOAL] = 0
            order = order_starting_with(
                self._instance, self._walk.path[: _replay(self._instance, self._walk, table, goal)]
            )
        self.bound = max(self.bound, least_open(table, known_loss))
        return order


@kernel
def _expand(
    instance: Instance, remaining: RemainingLoss, walk: Walk, table: Table, expansions: int, known_loss: int
) -> int:
    """Returns the least loss known after it. While a better order exists, a queued state is the start of a best one."""
    states, counts, everything = table.states, table.counts, instance.utility.sum()
    for _ in range(expansions):
        if least_open(table, known_loss) >= known_loss or not has_room(table, len(walk.done)):
            break
        state = table.items[0]
        counts[QUEUED] = pop(table.keys, table.items, counts[QUEUED])
        if states[state, _NODE] < 0:
            continue
        states[state, _NODE] *= -1
        length, waiting = _replay(instance, walk, table, state), everything
        for place in range(length):
            waiting -= instance.utility[walk.path[place]]
        moves = linear_moves(instance, walk, length) if remaining.linear else general_moves(instance, walk, length)
        for move in range(moves):
            v, child = walk.moves[move], counts[STATES]
            for column in range(_SET, states.shape[1]):
                states[child, column] = states[state, column]
            states[child, _SET + (v >> 6)] |= 1 << (v & 63)
            gained, work = _mark(instance, walk, v, True), walk.work[length] + instance.demand[v]
            lost = states[state, _LOST] + gained * (step_at(instance, work) - 1)
            least = lost + least_to_come(instance, remaining, walk.done, work, waiting - gained)
            _mark(instance, walk, v, False)
            if least >= known_loss:
                continue
            slot = next_slot(table, child, first_slot(table, child))
            if not table.slots[slot]:
                table.slots[slot] = child
                counts[STATES] += 1
            elif lost >= states[table.slots[slot], _LOST]:
                continue
            child = np.int64(table.slots[slot])
            states[child, _LOST], states[child, _PARENT], states[child, _NODE] = lost, state, v
            if gained == waiting:
                known_loss, counts[GOAL] = lost, child
            else:
                counts[QUEUED] = push(table.keys, table.items, counts[QUEUED], float(least), child)
    return known_loss


@kernel
def _replay(instance: Instance, walk: Walk, table: Table, state: int) -> int:
    """Set the walk to the best known path to a state. Returns its length."""
    repairs, count = walk.moves, 0
    while state:
        repairs[count], state, count = abs(table.states[state, _NODE]), table.states[state, _PARENT], count + 1
    for v in range(len(walk.done)):
        walk.done[v], walk.opened[v] = v == 0, UNOPENED if v else -1
    place, length, v = -1, 0, 0
    while True:
        for arc in range(instance.indptr[v], instance.indptr[v + 1]):
            w = instance.indices[arc]
            if walk.opened[w] == UNOPENED:
                walk.opened[w] = place
                if not instance.demand[w]:
                    walk.path[length], length = w, length + 1
        place += 1
        if place == length:
            if not count:
                return length
            walk.path[length], length, count = repairs[count - 1], length + 1, count - 1
        v = walk.path[place]
        walk.done[v], walk.work[place + 1] = True, walk.work[place] + instance.demand[v]


@kernel
def _mark(instance: Instance, walk: Walk, v: int, done: bool) -> int:
    """Mark a frontier node and the undamaged groups that it brings back. Returns their utility."""
    walk.done[v], worth = done, instance.utility[v]
    for arc in range(instance.indptr[v], instance.indptr[v + 1]):
        w = instance.indices[arc]
        if walk.opened[w] == UNOPENED and not instance.demand[w]:
            walk.done[w] = done
            worth += instance.utility[w]
    return worth
