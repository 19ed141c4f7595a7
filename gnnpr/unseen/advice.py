"""advise() and forecast(): what to repair now, and when service will be back."""

import logging
import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gnnpr import printable
from gnnpr.compiling import compiled
from gnnpr.errors import InputError
from gnnpr.formats.plans import units_of
from gnnpr.formats.times import hours_text
from gnnpr.learning.state import FRONTIER, Status, bring_back
from gnnpr.model.amounts import plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, DC, FEEDER, FLOW, PRESSURE
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.ticks import in_ticks
from gnnpr.planner import Model, checked_problem
from gnnpr.solvers.instance import Instance, neighbours, reduction_of
from gnnpr.unseen.outage import Damage, Observation, Worlds, draw, first_observation, outage_of
from gnnpr.unseen.policies import check_whole, policy_of

_MOST_PROSPECT_WORLDS, _FEWEST_PROSPECT_WORLDS, _ELEMENTS_IN_ALL = 4000, 50, 1_000_000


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

    Raises InputError for a bad argument, model or chance; for traffic, a simulator of your own, a roster, stages, two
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
    problems = [in_ticks(_under_connectivity(problem)) for problem in problems]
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


def _under_connectivity(problem: Problem) -> Problem:
    """A model is read under its physics by default, and advice knows only connectivity."""
    if checked_problem(problem).service not in (FLOW, DC, PRESSURE, FEEDER):
        return problem
    _log.warning("Advice counts a node as served once it is connected; the limits of %s play no part.", problem.service)
    return problem.replace(service=CONNECTED)


def prospects(problem: Problem, ranking: list[Hashable], seed: int = 0) -> list[Prospect]:
    """What each repair of `advise`'s list is expected to bring back."""
    if problem.service != CONNECTED:
        problem = problem.replace(service=CONNECTED)
    outage = outage_of(problem)
    start, size = first_observation(outage).status, len(outage.chance) + len(outage.instance.indices)
    count = int(np.clip(_ELEMENTS_IN_ALL // size, _FEWEST_PROSPECT_WORLDS, _MOST_PROSPECT_WORLDS))
    # A Latin hypercube, so that what depends on one element alone gets its exact chance.
    strata = np.tile((np.arange(count)[:, None] + 0.5) / count, len(outage.chance))
    worlds = np.random.default_rng(seed).permuted(strata, axis=0) < outage.chance

    node_of = np.maximum(reduction_of(problem).node_of, 0)  # what is unreachable comes back no more than the root
    number_of = dict(reversed([(element, number) for number, element in enumerate(problem.elements)]))
    utility, found = np.array([float(node.utility) for node in problem.nodes]), []
    for element in ranking:
        number = number_of[element]
        item, is_node = problem.internal.items[number], number < len(problem.nodes)
        shares = _times_back(outage.instance, worlds, start, node_of[number])[node_of[: len(utility)]] / count
        nodes = np.flatnonzero(shares)
        likeliest = nodes[np.lexsort((nodes, -utility[nodes], nodes != number, -shares[nodes]))]
        found.append(
            Prospect(
                element,
                (element,) if is_node else tuple(item[:2]),
                None if is_node else item.id,
                plain(item.demand),
                float(item.chance),
                float(shares @ utility),
                {problem.nodes[v].id: float(shares[v]) for v in likeliest},
            )
        )
    return found


@compiled
def _times_back(instance: Instance, worlds: Damage, start: Status, repair: int) -> Ints:
    """In how many of the worlds this one repair brings each node back."""
    status, times = start.copy(), np.zeros(len(start), np.int64)
    for damaged in worlds:
        for v in bring_back(instance, damaged, status, repair):
            times[v] += 1
            for w in neighbours(instance, v):  # all that it has marked
                status[w] = start[w]
    return times


# forecast(): when service returns, from a policy that is played through many worlds drawn from the chances.


SAMPLES = 200
_NEVER = -1
_THOROUGH_NODES = 60  # nodes out up to which `auto` searches before every repair of a forecast
_NODES_A_BATCH, _WORLDS_A_BATCH = 20_000, (10, 500)
_MOST_CELLS = 10**9  # worlds × nodes
_log = logging.getLogger("gnnpr")


class ForecastProgress(NamedTuple):
    seconds: float
    fraction: float
    worlds: int  # played to their end


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """When service returns, if the crew always follows the advice of `method`. Made by `forecast`.

    Attributes:
        problem: the one that was forecast.
        method: of the advice that the crew follows.
        seed: from which the worlds were drawn.
        return_steps: a row for each world, and a column for each of `problem.nodes`, with the step from which it
            works: 0 if it needs no repair first, and -1 if it is unreachable.
        return_times: the same as the time for which it lacks service, in steps: until the end of the repair in real
            time, and otherwise until the beginning of that step. 0 if it is unreachable.
    """

    problem: Problem
    method: str
    seed: int
    return_steps: Ints
    return_times: Floats

    @property
    def samples(self) -> int:
        """The number of worlds."""
        return len(self.return_steps)

    @cached_property
    def losses(self) -> Floats:
        """The lost utility in each world."""
        return self.return_times @ np.array([float(node.utility) for node in self.problem.nodes])

    @property
    def expected_loss(self) -> float:
        """The mean of `losses`."""
        return float(self.losses.mean())

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of `expected_loss`. It narrows with more samples; `losses` has the spread."""
        from scipy.special import stdtrit

        error = float(stdtrit(self.samples - 1, 0.975) * self.losses.std(ddof=1)) / self.samples**0.5
        return max(self.expected_loss - error, 0.0), self.expected_loss + error

    @cached_property
    def median(self) -> dict[Hashable, int | None]:
        """For each node, the step by which it is back in half of the worlds."""
        return self.quantile(0.5)

    @cached_property
    def p90(self) -> dict[Hashable, int | None]:
        """For each node, the step by which it is back in nine worlds of ten."""
        return self.quantile(0.9)

    def quantile(self, share: float) -> dict[Hashable, int | None]:
        """For each node, the first step by which it is back in at least this share of the worlds; None for never.

        Args:
            share: from 0 to 1.
        """
        if not isinstance(share, Real) or not 0 <= share <= 1:
            raise InputError(f"the share is {share!r}; it must be from 0 to 1.")
        steps = at_share(self.return_steps, share).tolist()
        return {node.id: None if step == _NEVER else step for node, step in zip(self.problem.nodes, steps, strict=True)}

    def summary(self) -> str:
        """The forecast in a line of words."""
        problem, ends = self.problem, at_share(returns_in(self).max(axis=1, initial=0), [0.5, 0.9])
        half, most = (f"after {hours_text(end, problem)}" if problem.real_time else f"by step {end:,}" for end in ends)
        return (
            f"expected lost utility {losses_text(problem, self.expected_loss)} "
            f"(95% interval {losses_text(problem, *self.interval)}) over {self.samples:,} worlds; "
            f"all back {half} in half of them, and {most} in 90%"
        )

    def __repr__(self) -> str:
        return f"<Forecast of {self.method}: {self.summary()}>"


def at_share(values: np.ndarray, share: Any) -> Any:
    """Quantiles over the worlds that are values which occur, so that a step stays a whole number."""
    return np.quantile(values, share, axis=0, method="inverted_cdf")


def returns_in(forecast: Forecast) -> np.ndarray:
    """What people are told of each return: its time in real time, and otherwise its step."""
    return forecast.return_times if forecast.problem.real_time else forecast.return_steps


def losses_text(problem: Problem, *losses: float) -> str:
    """One loss, or a range, in the problem's unit: `2,900 to 3,100 customer-hours`."""
    units = units_of(problem)
    return f"{' to '.join(rounded(float(loss * units.factor)) for loss in losses)} {units.loss}".rstrip()


def rounded(estimate: float) -> str:
    """An estimate, without the decimals that are noise."""
    return printable.number(round(estimate) if estimate >= 1000 else float(f"{estimate:.3g}"))


def forecast(
    problem: Problem,
    samples: int = SAMPLES,
    seed: int = 0,
    method: str = "auto",
    model: Model = None,
    *,
    max_iterations: int | None = None,
    progress: Callable[[ForecastProgress], None] | None = None,
) -> Forecast:
    """Play a method of `advise` through `samples` worlds, drawn from the chances. Ctrl-C takes the worlds so far.

    One seed gives every method the same worlds. To stay quick, `auto` leaves the choice to the network alone after the
    first repair, for as long as more than 60 nodes are out. `search` goes on from its last plan.

    Args:
        problem: with a `chance` on each node or link that may be intact.
        samples: the number of worlds, from 2.
        seed: of the worlds, and of the search.
        method: `auto`, `gnn`, `search`, `exact`, `index`, `greedy` or `ratio`.
        model: the path of a `model.safetensors` trained on unseen damage, for `auto` and `gnn`; else the shipped one.
        max_iterations: the effort of `search` before each repair; 20,000 by default.
        progress: called between repairs, with an object that has `seconds`, `fraction` and `worlds`.

    Raises InputError as `advise` does.
    """
    problem = _under_connectivity(problem)
    ticked = in_ticks(problem)
    outage, node_of = outage_of(ticked), reduction_of(ticked).node_of[: len(problem.nodes)]
    check_whole("the number of samples", samples, 2)
    if samples * len(problem.nodes) > _MOST_CELLS:
        raise InputError(f"{samples:,} samples of this network do not fit in memory; 1,000 are enough for most uses.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}; it must be a function of one argument.")
    policy = policy_of(method, model, max_iterations, seed, _worth_a_search)
    rng, started = np.random.default_rng(seed), time.perf_counter()
    played: list[Ints] = []
    batch = int(np.clip(_NODES_A_BATCH // len(problem.nodes), *_WORLDS_A_BATCH))

    def report(share: float) -> None:
        if progress:
            fraction = (len(played) + share * min(batch, samples - len(played))) / samples
            progress(ForecastProgress(time.perf_counter() - started, fraction, len(played)))

    try:
        while len(played) < samples:
            worlds = Worlds(outage, draw(outage, min(batch, samples - len(played)), rng)).play(policy, report)
            played += list(np.where(node_of < 0, _NEVER, worlds.back_at[:, node_of]))
    except KeyboardInterrupt:
        if len(played) < 2:
            raise
        _log.warning("Interrupted. This forecast is from the first %d worlds.", len(played))
    ticks = np.array(played)
    if problem.real_time:
        tick = ticked.internal.counts.tick
        times = np.maximum(ticks, 0) * float(tick.numerator) / tick.denominator
        steps = np.where(ticks == _NEVER, _NEVER, np.ceil(times)).astype(np.int64)
    else:
        steps, times = ticks, np.maximum(ticks - 1, 0).astype(np.float64)
    steps.flags.writeable = times.flags.writeable = False
    return Forecast(problem, method, int(seed), steps, times)


def _worth_a_search(seen: Observation) -> bool:
    return not seen.work or seen.nodes_out <= _THOROUGH_NODES
