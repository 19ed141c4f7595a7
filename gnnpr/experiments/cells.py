"""The cells of a grid: units of work that carry all that they need, so that any process gives the same result.

A comparison splits the work of several methods on the same scenarios into cells, and turns their outcomes into rows.
"""

import hashlib
import inspect
import json
import sys
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

import gnnpr
from gnnpr.errors import InputError
from gnnpr.experiments.comparison import OPTIMUM, Planned, Row, measured
from gnnpr.experiments.config.command import import_modules
from gnnpr.experiments.config.schema import Config
from gnnpr.experiments.folders import MODEL
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.model.result import Result
from gnnpr.scoring import result_of
from gnnpr.solvers.instance import reduction_of
from gnnpr.unseen.outage import Worlds, draw, outage_of
from gnnpr.unseen.policies import policy_of

Outcome = dict[str, Any]  # JSON values
Policy = Callable[[Problem], Any]  # a user's, which gives what `gnnpr.score` takes
_WARM_UP_ITERATIONS = 1000
_REFERENCE_POLICY = "search"
_NODES_A_CELL, _OUTAGES_A_CELL = 1000, 5
_PRESENTATION = ("report", "cli")  # packages that decide no result


@cache
def code_digest() -> str:
    """Of gnnpr's source, so that no stored cell outlives an upgrade or an edit. Line ends do not count."""
    package, digest = Path(gnnpr.__file__).parent, hashlib.sha256(gnnpr.__version__.encode())
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        if name.partition("/")[0] not in _PRESENTATION:
            digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


code_digest()  # now, while the files are those that were imported


class Cell(ABC):
    """A dataclass whose fields are all that decides its outcome."""

    cost = 1  # its weight in the progress bar; a cluster starts the dearest first

    @cached_property
    def key(self) -> str:
        """The same for cells that do the same work with the same code."""
        text = json.dumps([code_digest(), type(self).__name__, vars(self)], sort_keys=True, default=_content)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    @abstractmethod
    def run(self) -> Outcome:
        """Do the work."""


@dataclass(frozen=True)
class Model:
    """The content of a model file, and the user's modules that it needs."""

    kind: str
    content: bytes
    imports: Sequence[str] = ()
    path: str = ""  # where it was read; a worker may have no such file

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


Models = dict[str, list[Model]]  # by the name of a row; several are the seeds of one config


@contextmanager
def _model_file(model: Model | None) -> Iterator[Path | None]:
    """The model as a temporary file, with its modules imported, and torch on one thread."""
    if model is None:
        yield None
        return
    from gnnpr.learning.q_network import torch_threads

    import_modules(list(model.imports))
    with tempfile.TemporaryDirectory() as folder, torch_threads(1):
        path = Path(folder, MODEL)
        path.write_bytes(model.content)
        yield path


@dataclass(frozen=True)
class Planning(Cell):
    """One method on some problems. It gives their `plans`, each the values of a Planned."""

    method: str | Policy
    problems: Sequence[Problem]
    seed: int = 0  # of the first problem
    max_iterations: int | None = None
    model: Model | None = None

    def run(self) -> Outcome:
        def solve(problem: Problem, seed: int, limit: int | None) -> Result:
            if problem.service != CONNECTED:  # a copy, or it would gain from the simulations of earlier methods
                problem = problem.replace(service=problem.service)
            if isinstance(self.method, str):
                return gnnpr.solve(problem, self.method, seed=seed, model=model, max_iterations=limit)
            order = self.method(problem)
            try:
                return gnnpr.score(problem, order)
            except InputError as error:
                raise InputError(f"the plan of {self.method.__name__} for {problem!r}: {error}") from None

        first, plans = self.problems[0], []
        with _model_file(self.model) as model:
            # Loading the model and the compiled code is no part of a method's time.
            if first.service != CONNECTED or first.roster or first.crews != (1,) or callable(self.method):
                solve(first, 0, _WARM_UP_ITERATIONS)
            else:
                small = self.method == "mlp" or len(first.failed) < 50
                solve(first if small else gnnpr.generate("ibm"), 0, self.max_iterations)
            for seed, problem in enumerate(self.problems, self.seed):
                began = time.process_time()
                result = solve(problem, seed, self.max_iterations)
                seconds = time.process_time() - began
                plans.append(Planned(result.total_utility, result.lost_utility, result.optimal, seconds))
        return {"plans": plans}


@dataclass(frozen=True)
class Playing(Cell):
    """One policy through some worlds of some problems. It gives `plays`: each one's mean loss and CPU time."""

    method: str
    problems: Sequence[Problem]
    seed: int  # of the first problem's worlds
    worlds: int
    iterations: int | None = None
    model: Model | None = None

    def run(self) -> Outcome:
        plays = []
        with _model_file(self.model) as path:
            policy = policy_of(self.method, path, self.iterations)
        for seed, problem in enumerate(self.problems, self.seed):
            outage = outage_of(problem)
            # A second word, or the worlds would come from the draws that made the scenario of this seed.
            damage = draw(outage, self.worlds, np.random.default_rng([seed, 1]))
            if seed == self.seed:  # loading the compiled code is no part of a policy's time
                Worlds(outage, damage[:1]).play(policy)
            began, counts = time.process_time(), problem.internal.counts
            lost = Worlds(outage, damage).play(policy).lost().mean()
            seconds = time.process_time() - began
            plays.append((float(lost * reduction_of(problem).loss_unit * counts.utility_unit), seconds))
        return {"plays": plays}


@dataclass(frozen=True)
class MlpTraining(Cell):
    """The paper's agent, trained on one problem.

    It gives the total utility of all `episodes`, and of the greedy policy of the weights that a run would save
    (`greedy`) and of the `last` ones; and the `history` that a run would log.
    """

    problem: Problem
    model: Config
    seed: int

    cost = 200

    def run(self) -> Outcome:
        from gnnpr.experiments.config import agents
        from gnnpr.experiments.fitting import fit, new_trainer
        from gnnpr.learning.q_network import greedy_repairs, torch_threads

        began = time.process_time()
        with torch_threads(1):
            module = agents.build_mlp(self.model, self.problem, self.seed)
            fit(new_trainer("cpu"), module)
            outcome: Outcome = {"episodes": module.episode_utilities, "history": module.history}
            for name, network in ("greedy", module.best), ("last", module.network):
                (order,) = greedy_repairs(network, [self.problem])
                outcome[name] = result_of(self.problem, order).total_utility
        return outcome | {"seconds": time.process_time() - began}


def _content(value: Any) -> object:
    """All of a model or a problem but its name. A user's function counts with the source of its module."""
    if isinstance(value, Model):
        return value.sha256
    if not isinstance(value, Problem):
        return value.__name__, inspect.getsource(sys.modules[value.__module__])
    if isinstance(value.service, partial):
        return value.service.func, value.service.args
    return scenario_json(value.replace(name=""))


class Comparison:
    """The baselines, the models and the optimum on the same problems.

    Args:
        problems: under one rule of service.
        seed: of the first problem; those of the others count up from it.
        baselines: by the name of a row, a method of `solve` or a user's policy.
        models: by the name of a row. The row of several models is their mean.
        max_iterations: the searching methods' limit for one problem.
        known: of a suite, the best-known loss and the bound of each problem, which stand in for the solver's plan.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        seed: int,
        baselines: Mapping[str, str | Policy],
        models: Models,
        max_iterations: int,
        known: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.problems, self.seed, self._known = problems, seed, known
        connected = problems[0].service == CONNECTED
        size = max(1, _NODES_A_CELL // len(problems[0].nodes)) if connected else 1

        def run(method: str | Policy, model: Model | None = None) -> list[Planning]:
            starts = range(0, len(problems), size)
            return [Planning(method, problems[at : at + size], seed + at, max_iterations, model) for at in starts]

        self._runs = {name: [run(method)] for name, method in baselines.items()}
        self._runs |= {name: [run(model.kind, model) for model in seeds] for name, seeds in models.items()}
        # Where proofs are rare, the best plan that can be found is the better yardstick.
        provable = connected and not any(problem.roster for problem in problems)
        if not known:
            self._runs[OPTIMUM] = [run("exact" if provable else "auto")]

    @property
    def cells(self) -> list[Planning]:
        return [cell for runs in self._runs.values() for run in runs for cell in run]

    def rows(self, outcomes: dict[str, Outcome]) -> list[Row]:
        """One for each method and scenario. Where no plan is `proven` best, `optimum` is the best of any method."""

        def planned(run: list[Planning]) -> list[Planned]:
            return [Planned(*plan) for cell in run for plan in outcomes[cell.key]["plans"]]

        found = {name: list(map(planned, runs)) for name, runs in self._runs.items()}
        rows = []
        for position in range(len(self.problems)):
            plans = {name: [run[position] for run in runs] for name, runs in found.items()}
            everyone = [plan for own in plans.values() for plan in own]
            best, proven = min(everyone, key=lambda plan: plan.lost), any(plan.proven for plan in everyone)
            bound = {}
            if self._known:  # a fixed yardstick, so a plan that beats it has an excess below 0
                lost, bound["bound"] = self._known[position]
                proven = lost == bound["bound"]
                best = Planned(best.total + best.lost - lost, lost, proven, 0)
                plans[OPTIMUM] = [best]
            scenario = {"seed": self.seed + position, "optimum": best.total, "proven": proven}
            rows += [scenario | {"method": name} | measured(own, best) | bound for name, own in plans.items()]
        return rows


class PolicyComparison:
    """The policies and the search, through the same worlds of the same problems. `keys` are those of `unseen`."""

    def __init__(self, problems: Sequence[Problem], seed: int, keys: Config, model: Model) -> None:
        outage_of(problems[0])  # which refuses a problem that cannot be advised on
        self.cells = []
        for policy in dict.fromkeys([_REFERENCE_POLICY, *keys["policies"]]):
            iterations = keys["iterations"] if policy == _REFERENCE_POLICY else None
            own = model if policy in ("auto", "gnn") else None
            for at in range(0, len(problems), _OUTAGES_A_CELL):
                some = problems[at : at + _OUTAGES_A_CELL]
                self.cells.append(Playing(policy, some, seed + at, keys["worlds"], iterations, own))

    def rows(self, outcomes: dict[str, Outcome]) -> list[Row]:
        """One for each policy and scenario."""
        rows, searched = [], dict[int, float]()
        for cell in self.cells:  # the search's come first
            for seed, (lost, seconds) in enumerate(outcomes[cell.key]["plays"], cell.seed):
                row = {"policy": cell.method, "seed": seed, "worlds": cell.worlds, "mean_loss": lost}
                rows.append(row | {"search_loss": searched.setdefault(seed, lost), "seconds": seconds})
        return rows
