"""The cells of a grid: units of work that carry all that they need, so that any process gives the same result."""

import hashlib
import json
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gnnpr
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
_WARM_UP_ITERATIONS = 1000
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

    @cached_property
    def key(self) -> str:
        """The same for cells that do the same work with the same code."""
        text = json.dumps([code_digest(), type(self).__name__, vars(self)], sort_keys=True, default=_content)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    @property
    @abstractmethod
    def cost(self) -> float:
        """A guess in seconds, for the progress bar."""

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


@contextmanager
def _model_file(model: Model | None) -> Iterator[Path | None]:
    """The model as a temporary file, with its modules imported."""
    if model is None:
        yield None
        return
    import_modules(list(model.imports))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, MODEL)
        path.write_bytes(model.content)
        yield path


class Planned(NamedTuple):
    total: float
    lost: float
    proven: bool
    seconds: float  # of the CPU


@dataclass(frozen=True)
class Planning(Cell):
    """One method on some problems. It gives their `plans`, each the values of a Planned."""

    method: str
    problems: Sequence[Problem]
    seed: int = 0  # of the first problem
    max_iterations: int | None = None
    model: Model | None = None

    @property
    def cost(self) -> float:
        return sum(len(problem.failed) for problem in self.problems) * (1e-3 if self.model else 1e-4)

    def run(self) -> Outcome:
        if self.model is None:
            return self._plan(None)
        from gnnpr.learning.q_network import torch_threads

        with _model_file(self.model) as path, torch_threads(1):
            return self._plan(path)

    def _plan(self, model: Path | None) -> Outcome:
        def solve(problem: Problem, seed: int, limit: int | None) -> Result:
            if problem.service != CONNECTED:  # a copy, or it would gain from the simulations of earlier methods
                problem = problem.replace(service=problem.service)
            return gnnpr.solve(problem, self.method, seed=seed, model=model, max_iterations=limit)

        # Loading the model and the compiled code is no part of a method's time.
        first = self.problems[0]
        if first.service != CONNECTED or first.roster:
            solve(first, 0, _WARM_UP_ITERATIONS)
        else:
            small = self.method == "mlp" or len(first.failed) < 50
            solve(first if small else gnnpr.generate("ibm"), 0, self.max_iterations)
        plans = []
        for seed, problem in enumerate(self.problems, self.seed):
            began = time.process_time()
            result = solve(problem, seed, self.max_iterations)
            plans.append(
                Planned(result.total_utility, result.lost_utility, result.optimal, time.process_time() - began)
            )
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

    @property
    def cost(self) -> float:
        return sum(len(problem.nodes) for problem in self.problems) * self.worlds * (2e-3 if self.iterations else 2e-4)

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

    @property
    def cost(self) -> float:
        steps = self.problem.internal.counts.steps * (self.model["episodes"] or 10**9)
        return 3e-3 * min(steps, self.model["updates"] or steps)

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


def _content(value: Problem | Model) -> str:
    """All of it but its name."""
    return value.sha256 if isinstance(value, Model) else scenario_json(value.replace(name=""))
