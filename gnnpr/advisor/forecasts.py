"""forecast(): when service returns, from a policy that is played through many worlds drawn from the chances."""

import logging
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gnnpr.advisor.policies import check_whole, policy_of
from gnnpr.errors import InputError
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, works_from
from gnnpr.planner import Model, checked_problem
from gnnpr.printable import number
from gnnpr.solvers.connectivity.reduction import reduction_of
from gnnpr.solvers.unseen.outage import WORKING, Floats, Observation, outage_of
from gnnpr.solvers.unseen.worlds import Worlds, draw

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
    """

    problem: Problem
    method: str
    seed: int
    return_steps: Ints

    @property
    def samples(self) -> int:
        """The number of worlds."""
        return len(self.return_steps)

    @cached_property
    def losses(self) -> Floats:
        """The lost utility in each world."""
        return np.maximum(self.return_steps - 1, 0) @ np.array([float(node.utility) for node in self.problem.nodes])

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
        low, high = map(rounded, self.interval)
        ends = self.return_steps.max(axis=1, initial=0)
        return (
            f"expected lost utility {rounded(self.expected_loss)} (95% interval {low} to {high}) over {self.samples:,} "
            f"worlds; all back by step {at_share(ends, 0.5):,} in half of them, and by {at_share(ends, 0.9):,} in 90%"
        )

    def __repr__(self) -> str:
        return f"<Forecast of {self.method}: {self.summary()}>"


def at_share(values: np.ndarray, share: Any) -> Any:
    """Quantiles over the worlds that are values which occur, so that a step stays a whole number."""
    return np.quantile(values, share, axis=0, method="inverted_cdf")


def rounded(estimate: float) -> str:
    """An estimate, without the decimals that are noise."""
    return number(round(estimate) if estimate >= 1000 else float(f"{estimate:.3g}"))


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
    outage = outage_of(checked_problem(problem))
    check_whole("the number of samples", samples, 2)
    if samples * len(problem.nodes) > _MOST_CELLS:
        raise InputError(f"{samples:,} samples of this network do not fit in memory; 1,000 are enough for most uses.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}; it must be a function of one argument.")
    policy = policy_of(method, model, max_iterations, seed, _worth_a_search)
    rng, started, steps = np.random.default_rng(seed), time.perf_counter(), list[Ints]()
    batch = int(np.clip(_NODES_A_BATCH // len(problem.nodes), *_WORLDS_A_BATCH))

    def report(share: float) -> None:
        if progress:
            fraction = (len(steps) + share * min(batch, samples - len(steps))) / samples
            progress(ForecastProgress(time.perf_counter() - started, fraction, len(steps)))

    try:
        while len(steps) < samples:
            worlds = Worlds(outage, draw(outage, min(batch, samples - len(steps)), rng)).play(policy, report)
            steps += _return_steps(problem, worlds)
    except KeyboardInterrupt:
        if len(steps) < 2:
            raise
        _log.warning("Interrupted. This forecast is from the first %d worlds.", len(steps))
    return_steps = np.array(steps)
    return_steps.flags.writeable = False
    return Forecast(problem, method, int(seed), return_steps)


def _worth_a_search(seen: Observation) -> bool:
    return not seen.work or seen.nodes_out <= _THOROUGH_NODES


def _return_steps(problem: Problem, worlds: Worlds) -> list[Ints]:
    """From the nodes of the instance to the problem's own, by the rules that score every plan."""
    elements, rows = reduction_of(problem).elements, []
    for back_at, mended in zip(worlds.back_at, (worlds.status == WORKING) & (elements >= 0), strict=True):
        # `works_from` counts moments, so each step gives way to its rank, and what was never mended comes after all.
        steps, moments = np.unique(np.append(0, back_at[mended]), return_inverse=True)
        ready_at = np.zeros(len(problem.elements), np.int64)
        ready_at[elements[elements >= 0]] = len(ready_at) + 1
        ready_at[elements[mended]] = moments[1:]
        works_at = works_from(problem.internal.wiring, ready_at)[: len(problem.nodes)]
        rows.append(np.append(steps, _NEVER)[np.minimum(works_at, len(steps))])
    return rows
