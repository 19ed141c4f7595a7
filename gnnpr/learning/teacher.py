"""The GNNs' teacher: it keeps a good plan through an episode, and labels each candidate with its regret.

It puts each candidate at the head of that plan, reorders the rest, and anneals behind the most promising few. A network
gets about as good as its labels, so the annealing has the solvers' own moves: those on trees for one crew under
connectivity, and elsewhere those on orders.
"""

from abc import abstractmethod
from copy import copy
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import compiled
from gnnpr.learning.features import (
    Float32Array,
    candidate_count,
    has_leftovers,
)
from gnnpr.learning.flow_inputs import negligible
from gnnpr.learning.residual import (
    UNREACHED,
    PrunedRecovery,
    cheapest_entries,
    forest_along,
    horn_after,
    order_loss,
    position_of,
    put_first,
    tree_along,
    work_through_arc,
)
from gnnpr.learning.state import NONE, Crews, Episode, Feedback, Pair
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, works_from
from gnnpr.model.ticks import in_ticks
from gnnpr.solvers.annealing import CURRENT
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.crews import crew_instance_of, sweep
from gnnpr.solvers.crews import loss as crew_loss
from gnnpr.solvers.general import Tools
from gnnpr.solvers.graph import Graph
from gnnpr.solvers.instance import Floats, arc_owners, instance_of
from gnnpr.solvers.jobs import Jobs
from gnnpr.solvers.order_search import Search
from gnnpr.solvers.specialists import LikeCrews
from gnnpr.solvers.tree_search import SUMMARY_WIDTH, Tree, band_floors, link_and_summarise, try_tree_moves

# The annealing of trees.
_WITHIN = 1.5  # loss scales above the best, past which a search would not change the label
_SEARCHED = 3  # the most promising candidates besides the plan's own
_FIRST_PLAN, _NEW_PLAN = 10, 4  # times the effort: at the start, and after a step off the plan
_HOT, _COLD, _TEMPERATURES = 1.5, 0.06, 8  # in units of loss / nodes**1.5
_NEXT_CHEAPEST, _ANY_ARC = 0.7, 0.01  # how often an arc is tried, beside the next cheaper one to its node; and at least

# The annealing of orders, where steps have leftovers.
_COOLING = 0.03  # the share of the temperature that is left at the end
_ORDER_TEMPERATURE = 0.4  # in units of the mean utility
_ORDER_MOVES = 6  # for each unit of effort
_NEAR = 14  # nodes at the head of an order, where the ends of steps decide the next repair
_SWAPS = 0.3  # of the moves

_FAVOURITES = 2  # candidates that the network scores highest, behind which an order is annealed

# With crews under connectivity.
_FIRST_CREW_MOVES, _LATER_CREW_MOVES = 50, 100  # for each unit of effort: a job at the start, and behind a candidate
_SWEEPS = 5  # at the start; each has a temperature of its own
_LEAST_CREW_SCALE = 0.012  # of the loss to come, so that the late states of an episode teach as much as the first
_TURNS_SCORED = 2  # of the other crews, whose jobs' move to the front is scored exactly

# Under simulated rules.
_FIRST_MOVES, _LATER_MOVES = 250, 20  # for each unit of effort: at the start, and behind a candidate
_MANY_JOBS = 40  # with more, the first search grows in proportion
_UNCOMPILED_SHARE = 0.15  # of those, where each simulation is a linear program or a user's function
_FLOW_HOT, _FLOW_WARM, _FLOW_COLD = 0.3, 0.05, 0.006  # temperatures
_RUNS_SCORED = 4  # runs of repairs at the head of a plan whose move to the front is simulated
_LEAST_SCALE = 0.02  # of the whole plan's loss, so that the small gains of a long tail count for little


class Outlook(NamedTuple):
    losses: Floats  # for each candidate, of the best plan known that starts with it
    scale: float  # about what one repair out of place loses
    plan: Ints  # the best known after the candidate that is taken
    urgencies: Float32Array  # for each node of the observation, in the best plan; NaN where it has none


class RegretEpisode(Episode):
    """A decision each repair. The episode keeps a plan, and the reward is minus what a choice adds to that plan's loss.

    This is reward shaping with the plan's loss as the potential: it removes the large part of the return that no action
    affects. Rewards are in each state's own scale, and logarithmic, so that blunders do not drown the close calls.

    With an `effort` above 0, a teacher searches for the plan, and the feedback also has every candidate's regret and
    every node's urgency.
    """

    @abstractmethod
    def outlook(self, state: Any, taken: int) -> Outlook:
        """`taken` is the position, in the state's frontier, of the candidate that comes next."""

    def step(self, pair: Pair) -> Feedback:
        state, reward, labels, node_labels = self.recovery, 0.0, [], []
        for node in pair:
            if node == NONE:
                break
            if node != state.started:
                taken = state.frontier().tolist().index(node)
                losses, scale, self.plan, urgency = self.outlook(state, taken)
                regrets = np.log1p((losses - losses.min()) / scale).astype(np.float32)
                reward -= float(regrets[taken])
                self.least_lost = self.least_lost or float(losses.min())
                self.regret += float(losses[taken] - losses.min())
                labels.append(regrets)
                node_labels.append(urgency)
            state = state.after(node)
        self.play(pair)
        discount = 0.0 if self.recovery.done else self.gamma
        if not self.effort:
            return Feedback(reward, discount)
        return Feedback(reward, discount, *labels)._replace(node_labels=node_labels[0])


@compiled
def urgencies(gains: Floats, works: Floats) -> Floats:
    """For each repair of a plan, its block's gain for the work, as a share of the first block's.

    The blocks are Sidney's: the run at the head of the plan with the most gain for its work, then that of the rest, and
    so on. Unlike a repair's position, this does not depend on how ties are broken.
    """
    ratios, start = np.zeros(len(gains)), 0
    while start < len(gains):
        gain = work = best = 0.0
        end = len(gains)
        for position in range(start, len(gains)):
            gain, work = gain + gains[position], work + works[position]
            if gain > 0 and gain >= best * work and work > 0:
                best, end = gain / work, position + 1
        ratios[start:end] = best
        start = end
    return ratios / (ratios[0] or 1.0)


class ConnectivityEpisode(RegretEpisode):
    """Without a teacher, a plan is only the descent from a breadth-first order."""

    def first_plan(self) -> Ints:
        graph = self.recovery.residual
        return graph.node[searched(graph, np.arange(1, len(graph.node)), self.effort, self.rng())[1]]

    def outlook(self, state: PrunedRecovery, taken: int) -> Outlook:
        graph, scale = state.residual, self.loss_scale(state)
        plan = within_graph(graph, self.plan, len(state.status))
        losses, plans = best_after_each(graph, plan, taken, _WITHIN * scale, self.effort, self.rng())
        return Outlook(losses, scale, graph.node[plans[taken]], _node_urgencies(graph, plans[losses.argmin()]))

    def loss_scale(self, state: Any) -> float:
        return _loss_scale(state.residual)


def within_graph(graph: Graph, plan: Ints, size: int) -> Ints:
    """What is left of an order of an instance's `size` nodes, by the numbers that they have in a residual graph."""
    number = np.zeros(size, np.int64)
    number[graph.node] = np.arange(len(graph.node))
    return number[plan][number[plan] > 0]


@compiled
def _loss_scale(graph: Graph) -> float:
    """The mean utility, for the steps that a mean repair takes."""
    entry, nodes = cheapest_entries(graph), len(graph.node) - 1
    utility = work = 0.0
    for v in range(1, nodes + 1):
        utility, work = utility + graph.utility[v], work + graph.demand[v] + entry[v]
    return utility / nodes * max(work / nodes / graph.rate, 0.5)


def _node_urgencies(graph: Graph, plan: Ints) -> Float32Array:
    urgency = np.full(len(graph.node), np.nan, np.float32)
    urgency[plan] = urgencies(graph.utility[plan].astype(float), tree_along(graph, plan)[1][plan].astype(float))
    return urgency


# The search of a residual graph. Unlike the solvers' own, it can keep a given node first.


class _Moves(NamedTuple):
    """What all searches of one residual graph share."""

    tails: Ints  # of each arc
    chances: Floats
    floors: Floats  # of the bands


def searched(graph: Graph, plan: Ints, effort: int, rng: Generator) -> tuple[float, Ints]:
    """The loss and the order of the best plan found. A unit of `effort` is a few moves for each arc worth trying."""
    lost, plan = descend(graph, plan, 0)
    if not effort:
        return lost, plan
    found = _anneal_tree(graph, _moves(graph, plan), plan, 0, _FIRST_PLAN * effort, rng)
    return found if found[0] < lost else (lost, plan)


def best_after_each(
    graph: Graph, plan: Ints, taken: int, within: float, effort: int, rng: Generator
) -> tuple[Floats, Ints]:
    """For each candidate, the loss and the order of the best plan found that starts with it.

    `taken` is the row of the candidate that comes next. No rival more than `within` behind the best is searched.
    """
    descents = [descend(graph, plan, row + 1) for row in range(candidate_count(graph))]
    losses, plans = map(np.array, zip(*descents, strict=True))
    if not effort or len(losses) == 1:
        return losses, plans

    def keep(row: int, lost: float, order: Ints) -> None:
        if lost < losses[row]:
            losses[row], plans[row] = lost, order

    moves, promising = _moves(graph, plan), np.argsort(losses, kind="stable").tolist()
    planned = plan[0] - 1
    rivals = [row for row in promising if row not in (planned, taken) and losses[row] <= losses.min() + within]
    efforts = dict.fromkeys(rivals[:_SEARCHED], effort)
    if taken != planned:
        efforts[taken] = _NEW_PLAN * effort
    for row, own in efforts.items():
        keep(row, *_anneal_tree(graph, moves, plans[row], row + 1, own, rng))
    if has_leftovers(graph):
        for row in promising[: 2 * _SEARCHED]:
            keep(row, *anneal_order(graph, plans[row], effort, rng))
    return losses, plans


def _moves(graph: Graph, plan: Ints) -> _Moves:
    chances, forest = np.ones(len(graph.neighbour)), forest_along(graph, plan)
    if graph.link_work.any():
        by_work = np.lexsort((graph.link_work, graph.neighbour))
        heads = graph.neighbour[by_work]
        chances[by_work] = _NEXT_CHEAPEST ** (np.arange(len(heads)) - heads.searchsorted(heads)) + _ANY_ARC
    return _Moves(arc_owners(graph.indptr), chances, band_floors(forest.block_utility, forest.block_work))


@compiled
def _anneal_tree(
    graph: Graph, moves: _Moves, order: Ints, first: int, effort: int, rng: Generator
) -> tuple[float, Ints]:
    """`order` starts with `first`, unless that is 0. It stays there, since the search sees it as needing no work."""
    tree, link_work, demand = _tree_along(graph, moves, order), graph.link_work.copy(), graph.demand.copy()
    if first:
        link_work[first - 1] = demand[first] = 0
    rest = Graph(
        graph.indptr, graph.neighbour, graph.link, link_work, graph.utility, demand, graph.node, graph.arrived,
        graph.rate,
    )  # fmt: skip
    link_and_summarise(rest, tree)
    unit, choices = tree.costs[CURRENT] / len(order) ** 1.5, 0.0
    for row in range(len(tree.spare)):
        choices += moves.chances[tree.spare[row, 2]]
    for stage in range(_TEMPERATURES if len(tree.spare) else 0):
        temperature = unit * _HOT * (_COLD / _HOT) ** (stage / (_TEMPERATURES - 1))
        try_tree_moves(rest, tree, int(effort * choices / _TEMPERATURES) + 1, temperature, rng)
    return descend(graph, horn_after(graph, tree.best_parent, _work_in(graph, moves, tree.best_parent), first), first)


@compiled
def _tree_along(graph: Graph, moves: _Moves, order: Ints) -> Tree:
    """As the solver's `tree_of`, for a residual graph, in which an arc may have no reverse."""
    parent, work = tree_along(graph, order)
    size, count = len(parent), 0
    by_node, spare = np.zeros((5, size), np.int64), np.empty((len(moves.tails), 3), np.int64)
    edge, first_child, next_sibling, row, changed = by_node[0], by_node[1], by_node[2], by_node[3], by_node[4]
    for arc in range(len(spare)):
        tail, head = moves.tails[arc], graph.neighbour[arc]
        if parent[head] == tail and work_through_arc(graph, arc) == work[head]:
            edge[head] = arc
        elif parent[head] != tail and parent[tail] != head:
            spare[count, 0], spare[count, 1], spare[count, 2] = tail, head, arc
            count += 1
    for v in range(1, size):
        changed[v - 1], row[v] = order[size - 1 - v], 2 * v
    return Tree(
        parent, parent.copy(), edge, first_child, next_sibling, spare[:count], moves.chances, moves.floors,
        np.empty((2 * size, SUMMARY_WIDTH)), row, np.empty(2), changed, np.zeros(size, np.bool_),
    )  # fmt: skip


@compiled
def _work_in(graph: Graph, moves: _Moves, parent: Ints) -> Ints:
    """The work of each node with the cheapest link to its parent."""
    work = np.zeros(len(parent), np.int64)
    work[1:] = UNREACHED
    for arc in range(len(moves.tails)):
        for v, other in (graph.neighbour[arc], moves.tails[arc]), (moves.tails[arc], graph.neighbour[arc]):
            if v and parent[v] == other:
                work[v] = min(work[v], graph.demand[v] + graph.link_work[arc])
    return work


@compiled
def descend(graph: Graph, order: Ints, first: int) -> tuple[float, Ints]:
    """The loss and the order after `first` (0 for any) goes first, and re-parenting and Horn's rule stop helping."""
    entry, order = np.empty(len(graph.utility), np.int64), order.copy()
    if first:
        at = position_of(order, first)
        put_first(order.copy(), at, at + 1, order)
    lost = order_loss(graph, order, entry)
    while True:
        parent, work = tree_along(graph, order)
        other = horn_after(graph, parent, work, first)
        other_lost = order_loss(graph, other, entry)
        if other_lost >= lost:
            return lost, order
        lost, order = other_lost, other


@compiled
def anneal_order(graph: Graph, order: Ints, moves: int, rng: Generator) -> tuple[float, Ints]:
    """Exchange runs near the head of an order, whose first node stays. Unlike Horn's rule, this sees steps end."""
    entry, order, other = np.empty(len(graph.utility), np.int64), order.copy(), order.copy()
    lost = least = order_loss(graph, order, entry)
    best, near = order.copy(), min(len(order), _NEAR)
    temperature = _ORDER_TEMPERATURE * graph.utility.sum() / len(order)
    moves = min(moves * _ORDER_MOVES, 2 * near**3) if near > 2 else 0
    for move in range(moves):
        start = 1 + int(rng.random() * (near - 2))
        length = 2 + int((near - start - 1) * rng.random() ** 2)
        if rng.random() < _SWAPS:  # swap the ends of the run, or else rotate it
            other[start], other[start + length - 1] = order[start + length - 1], order[start]
        else:
            shift = 1 + int((length - 1) * rng.random() ** 2)
            shift = shift if rng.random() < 0.5 else length - shift
            for at in range(length):
                other[start + at] = order[start + (at + shift) % length]
        other_lost = order_loss(graph, other, entry)
        taken = other_lost <= lost - temperature * _COOLING ** (move / moves) * np.log(1 - rng.random())
        kept = other if taken else order
        for at in range(start, start + length):
            order[at] = other[at] = kept[at]
        if taken:
            lost = other_lost
            if lost < least:
                least, best = lost, order.copy()
    return least, best


# With crews, and under simulated rules.


class _Estimate(NamedTuple):
    """What one plan tells of the candidates, without a search."""

    lost: float
    losses: Floats  # with each candidate moved to the front
    plans: dict[int, Ints]  # the plans behind those, for the rows that were asked for
    scale: float
    urgencies: Floats


class OrderEpisode(RegretEpisode):
    """The teacher is the annealing of the method `search`, on orders of all the jobs, with those that have begun first.

    Job j is the node j + 1 of the recovery. Without a teacher, the plan is the greedy rule's.
    """

    def __init__(self, problem: Problem, recovery: Any, gamma: float, effort: int) -> None:
        self._ticked = in_ticks(problem)
        super().__init__(problem, recovery, gamma, effort)

    @abstractmethod
    def lost(self, plan: Ints) -> float: ...

    @abstractmethod
    def gains(self, plan: Ints, done: int) -> Floats:
        """What each of a plan's remaining repairs adds to the best service so far."""

    @abstractmethod
    def search_behind(self, plan: Ints, fixed: int) -> tuple[Ints, float]:
        """The best plan found with the same first repairs, and its loss."""

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if len(state["plan"]) == len(self.plan):  # or else it was under pressure, and another starts in its place
            super().load_state_dict(state)

    def outlook(self, state: Any, taken: int) -> Outlook:
        done, candidates = len(state.order), state.frontier() - 1
        # One plan makes its close rivals look like blunders, and a search behind every candidate is too dear.
        favourites = np.argsort(np.negative(state.cached("scores", list)), kind="stable")[:_FAVOURITES]
        rows = list(dict.fromkeys([taken, *favourites.tolist()]))
        known = self._estimate(self.plan, done, candidates, rows)
        losses, plans = known.losses, known.plans
        for row in rows:
            if self.effort and losses[row] > known.lost:
                plans[row], losses[candidates == candidates[row]] = self.search_behind(plans[row], done + 1)

        # A search may have mended the plan's tail, which is no merit of the candidate at its head.
        best = min(rows, key=lambda row: losses[row])
        if self.effort and losses[best] < known.lost:
            known = self._estimate(plans[best], done, candidates, [taken])
            if known.losses[taken] < losses[taken]:
                plans[taken] = known.plans[taken]
            losses = np.minimum(losses, known.losses)

        urgency = np.full(len(state.observation.x), np.nan, np.float32)
        urgency[1 : len(candidates) + 1] = known.urgencies
        return Outlook(losses, known.scale, plans[taken], urgency)

    def _estimate(self, plan: Ints, done: int, candidates: Ints, rows: list[int]) -> _Estimate:
        finished, rest, instance = plan[:done], plan[done:], instance_of(self._ticked)
        lost, gains, crews = self.lost(plan), self.gains(plan, done), self.problem.crews[-1]
        work = instance.demand[rest + 1] / instance.rate / crews
        position = np.empty(len(plan), np.int64)
        position[rest] = np.arange(len(rest))
        positions = position[candidates]

        def with_first(*moved: int) -> Ints:
            head = list(dict.fromkeys(moved))
            return np.concatenate([finished, rest[head], np.delete(rest, head)])

        # A repair that is moved to the front delays each gain that came before it.
        losses = lost + (work * (np.cumsum(gains) - gains))[positions]
        plans = {row: with_first(positions[row]) for row in rows}
        # Among crews that is too rough for the next few, whose order may matter much or not at all.
        for near in {*positions[positions < _TURNS_SCORED * (crews - 1)], *positions[rows]} if crews > 1 else ():
            losses[positions == near] = self.lost(with_first(near))
        # A whole run may bring its own gain.
        for start, end in pairwise(np.flatnonzero(gains)[: _RUNS_SCORED + 1] + 1):
            moved = self.lost(with_first(*range(start, end)))
            better = (start <= positions) & (positions < (end if crews == 1 else start + 1)) & (moved < losses)
            losses[better] = moved
            plans |= {row: with_first(positions[row], *range(start, end)) for row in rows if better[row]}

        needed = np.flatnonzero(gains).max(initial=0) + 1
        least = _LEAST_SCALE * lost if crews == 1 else float(_LEAST_CREW_SCALE * gains @ np.cumsum(work))
        scale = max(gains.sum() / needed * max(work[:needed].mean(), 0.5), least) or 1.0
        return _Estimate(lost, losses, plans, scale, np.sqrt(urgencies(gains, work)[positions]))


class CrewEpisode(OrderEpisode):
    """Several crews under connectivity."""

    def first_plan(self) -> Ints:
        self._crewed = crew_instance_of(self._ticked)
        best = Incumbent(Budget(iterations=_FIRST_CREW_MOVES * self.effort * len(self._crewed.jobs)))
        solver = LikeCrews(self._ticked)
        solver.incumbent, solver.budget, rng = best, best.budget, self.rng()
        solver.first_plans([])
        if self.effort:
            solver.warm_up(rng)
        for left in range(_SWEEPS, 0, -1):
            solver.search(best.budget.part(1 / left), rng)
        return best.order - 1

    def lost(self, plan: Ints) -> float:
        return float(crew_loss(self._crewed, plan + 1))

    def gains(self, plan: Ints, done: int) -> Floats:
        ready_at = np.zeros(len(self._crewed.utility), np.int64)
        ready_at[self._crewed.elements[plan + 1]] = np.arange(1, len(plan) + 1)
        back = works_from(self._crewed.wiring, ready_at)
        return np.bincount(back, self._crewed.utility, len(plan) + 1)[done + 1 : len(plan) + 1].astype(float)

    def search_behind(self, plan: Ints, fixed: int) -> tuple[Ints, float]:
        crewed, begun = self._crewed, plan[:fixed] + 1
        crews = Crews(crewed.arrivals, np.zeros_like(crewed.instance.demand))
        for node in begun:
            crews = crews.starting(node, crewed.instance.demand[node])
        clocks, events = np.append(crews.ends[begun], crews.free), np.append(-begun, 0 * crews.free)
        by_clock = np.argsort(clocks, kind="stable")
        later = crewed._replace(clocks=clocks[by_clock], events=events[by_clock])
        rest = sweep(later, plan[fixed:] + 1, Budget(iterations=_LATER_CREW_MOVES * self.effort), self.rng())
        found = min(plan, np.append(begun, rest) - 1, key=self.lost)
        return found, self.lost(found)


class FlowEpisode(OrderEpisode):
    """Any crews under a simulated rule."""

    def first_plan(self) -> Ints:
        self._jobs = Jobs(self._ticked)
        self._tools = Tools(self._jobs)
        self._search = self._tools.search
        order = self._tools.greedy(self._search.served, Budget())
        budget = self._budget(_FIRST_MOVES * max(1, len(order) / _MANY_JOBS))
        return self._search.run(order, budget, _FLOW_HOT, _FLOW_COLD, self.rng(), damped=True)[0]

    def lost(self, plan: Ints) -> float:
        return self._search.lost(plan)

    def search_behind(self, plan: Ints, fixed: int) -> tuple[Ints, float]:
        jobs = copy(self._jobs)
        jobs.under_way, jobs.crews = plan[:fixed].tolist(), [(clock, []) for clock, _ in jobs.crews]
        free = [clock for clock, _ in jobs.crews]
        for job in jobs.under_way:
            crew = free.index(min(free))
            free[crew] += jobs.work[job]
            jobs.crews[crew][1].append(job)
        search = Search(jobs, self._tools.layout, self._search.simulator, memo=self._search.memo)
        return search.run(plan, self._budget(_LATER_MOVES), _FLOW_WARM, _FLOW_COLD, self.rng(), damped=True)

    def gains(self, plan: Ints, done: int) -> Floats:
        failed, rest = np.zeros(len(plan) + 1, bool), plan[done:]
        full = self._search.served(failed)
        least = full * negligible(self._jobs.service)
        failed[rest] = True
        level, gains = self._search.served(failed), np.zeros(len(rest))
        for position, job in enumerate(rest.tolist()):
            if level >= full - least:
                break
            failed[job] = False
            if (gain := min(self._search.served(failed), full) - level) > least:
                gains[position] = gain
                level += gain
        return gains

    def _budget(self, moves: float) -> Budget:
        share = _UNCOMPILED_SHARE if self._search.simulator is None else 1
        return Budget(iterations=round(share * moves * self.effort))
