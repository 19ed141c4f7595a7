"""advise(): what can be repaired now, best first."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from gnnpr.advisor.policies import policy_of
from gnnpr.errors import InputError
from gnnpr.model.amounts import plain
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.planner import Model, checked_problem
from gnnpr.solvers.connectivity.reduction import reduction_of
from gnnpr.solvers.unseen.outage import FRONTIER, chances_of, outage_of
from gnnpr.solvers.unseen.returns import return_chances
from gnnpr.solvers.unseen.worlds import first_observation


class Prospect(NamedTuple):
    """A repair that can be made now, and what it brings back at once if it is needed."""

    element: Hashable
    ends: tuple[Hashable, ...]  # a node, or the two ends of a link
    link_id: Hashable | None
    demand: int | float
    chance: float  # below 1, it is in sight but nobody has looked
    expected_utility: float
    brings_back: dict[Hashable, float]  # the chance for each node, likeliest first


def advise(
    problem: Problem, method: str = "auto", model: Model = None, *, max_iterations: int | None = None, seed: int = 0
) -> list[Hashable]:
    """What a crew can repair now, best first: ids of nodes, and (source, target) for links. Empty if nothing can.

    An element of the list whose `chance` is below 1 can be checked now, and is ranked as if found damaged.

    Args:
        problem: with a `chance` on each node or link that may be intact.
        method: `auto`, `gnn`, `search`, `exact`, `index`, `greedy` or `ratio`.
        model: the path of a `model.safetensors` trained on unseen damage, for `auto` and `gnn`; else the shipped one.
        max_iterations: the effort of `search` before each repair; 20,000 by default.
        seed: of the search.

    Raises InputError for a bad argument, model or chance; for a rule of service other than `connected`, a roster, two
    layers or several crews; and where too much is out for `exact`.
    """
    return advise_many([problem], method, model, max_iterations=max_iterations, seed=seed)[0]


def advise_many(
    problems: Iterable[Problem],
    method: str = "auto",
    model: Model = None,
    *,
    max_iterations: int | None = None,
    seed: int = 0,
) -> list[list[Hashable]]:
    """`advise` for each problem, which is quicker than one by one, since the network sees them in batches.

    Args:
        problems: each as `advise` takes it.
        method: `auto`, `gnn`, `search`, `exact`, `index`, `greedy` or `ratio`.
        model: the path of a `model.safetensors` trained on unseen damage, for `auto` and `gnn`; else the shipped one.
        max_iterations: the effort of `search` before each repair; 20,000 by default.
        seed: of the search.

    Raises InputError as `advise` does.
    """
    if not isinstance(problems, Iterable):
        raise InputError("advise_many takes a list of problems; use advise for one.")
    problems = [checked_problem(problem) for problem in problems]
    observations = [first_observation(outage_of(problem)) for problem in problems]
    policy = policy_of(method, model, max_iterations, seed)
    answers = iter(policy([seen for seen in observations if seen.nodes_out]))
    rankings = []
    for problem, seen in zip(problems, observations, strict=True):
        answer = next(answers) if seen.nodes_out else seen.frontier
        # What a policy leaves out comes last: links to nodes that work already, or that a cheaper link leads to.
        nodes = dict.fromkeys([*answer[seen.status[answer] == FRONTIER].tolist(), *seen.frontier.tolist()])
        rankings.append([problem.elements[element] for element in reduction_of(problem).elements[list(nodes)]])
    return rankings


def prospects(problem: Problem, ranking: list[Hashable], seed: int = 0) -> list[Prospect]:
    """What each repair of `advise`'s list is expected to bring back."""
    number_of = dict(reversed([(element, number) for number, element in enumerate(problem.elements)]))
    elements: Ints = np.array([number_of[element] for element in ranking], np.int64)
    chances, utility = chances_of(problem), np.array([float(node.utility) for node in problem.nodes])
    returns = return_chances(problem, elements, np.random.default_rng(seed))
    found = []
    for row, (element, number) in enumerate(zip(ranking, elements.tolist(), strict=True)):
        span = slice(*returns.indptr[row : row + 2])
        nodes, shares = returns.indices[span], returns.data[span]
        item, is_node = problem.internal.items[number], number < len(problem.nodes)
        likeliest = np.lexsort((nodes, -utility[nodes], nodes != number, -shares))
        found.append(
            Prospect(
                element,
                (element,) if is_node else tuple(item[:2]),
                None if is_node else item.id,
                plain(item.demand),
                float(chances[number]),
                float(shares @ utility[nodes]),
                {problem.nodes[nodes[at]].id: float(shares[at]) for at in likeliest},
            )
        )
    return found
