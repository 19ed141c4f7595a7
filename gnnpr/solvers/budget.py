"""What the methods at work on one problem share: a limit on time or iterations, and the best plan and bound so far.

Kernels run in short slices, so that a limit or Ctrl-C takes effect at once.
"""

import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numba.core import event

_SLICE_SECONDS, _SLICE_GROWTH = 0.02, 4
_FEWEST_SLICES, _FEWEST_COUNTED_SLICES = 64, 12  # of a time limit and of an iteration limit, so that annealing can cool
_GRACE_SECONDS = 1.0  # past the limit or Ctrl-C, to finish scoring a plan
_LEAST_SCORING_SECONDS = 3.0  # however short the limit
_ITERATIONS_A_SECOND = 2**19  # only for sharing out an iteration limit as a time limit would be
_NO_FAULTS: tuple[float, ...] = 0, 0, 0
_COUNTED_SLICE = 256  # iterations; under an iteration limit no slice may depend on the clock
_CACHED = "Compiling solvers for their first use. They are cached, and the time limit waits for them."
_NOT_CACHED = (
    "Compiling solvers, and the time limit waits for them. No cache folder can be written, so this happens in every "
    "run; set NUMBA_CACHE_DIR to a folder that can."
)


_log = logging.getLogger("gnnpr")


class _Clock(event.Listener):
    """Stands still while numba compiles a kernel or loads it from its cache."""

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0
        self._paused = self._since = 0.0

    def on_start(self, started: event.Event) -> None:
        with self._lock:
            if not self._depth:
                self._since = time.perf_counter()
            self._depth += 1

    def on_end(self, ended: event.Event) -> None:
        with self._lock:
            if self._depth == 1:
                self._paused += time.perf_counter() - self._since
            self._depth = max(self._depth - 1, 0)

    def now(self) -> float:
        with self._lock:
            return (self._since if self._depth else time.perf_counter()) - self._paused


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        if not self.announced and str(dispatcher.py_func.__module__).startswith("gnnpr."):
            self.announced = True
            _log.warning(_CACHED if dispatcher.stats.cache_path else _NOT_CACHED)

    def on_end(self, ended: event.Event) -> None:
        pass


_clock = _Clock()
event.register("numba:compiler_lock", _clock)
event.register("numba:compile", _Announcer())


class Budget:
    """Seconds from now or, if given, iterations in their place. A part of a budget ends when the whole does."""

    def __init__(self, seconds: float = math.inf, iterations: int | None = None, whole: "Budget | None" = None) -> None:
        self.seconds = seconds if iterations is None else math.inf
        self.iterations, self.used = iterations, 0
        self.stopped = self.interrupted = False
        self._started, self._whole = _clock.now(), whole
        self._scoring_ends = max(self.seconds + _GRACE_SECONDS, _LEAST_SCORING_SECONDS)

    @property
    def elapsed(self) -> float:
        return _clock.now() - self._started

    @property
    def fraction(self) -> float:
        """How much is spent, from 0 to 1."""
        spent, limit = (self.elapsed, self.seconds) if self.iterations is None else (self.used, self.iterations)
        return 1.0 if spent >= limit else spent / limit

    @property
    def seconds_left(self) -> float:
        if self.iterations is None:
            return self.seconds - self.elapsed
        return (self.iterations - self.used) / _ITERATIONS_A_SECOND

    @property
    def over(self) -> bool:
        return self.stopped or self.fraction >= 1 or (self._whole is not None and self._whole.over)

    @property
    def cancelled(self) -> bool:
        """Whether it has been stopped, as by Ctrl-C, whatever the clock says."""
        return self.stopped or (self._whole is not None and self._whole.cancelled)

    def seconds_to_score(self) -> float:
        """The time that is left for scoring a plan, after which its loss is estimated."""
        return self._scoring_ends - self.elapsed if self._whole is None else self._whole.seconds_to_score()

    def interrupt(self) -> None:
        """As Ctrl-C does."""
        self.stopped = self.interrupted = True
        self._scoring_ends = min(self._scoring_ends, self.elapsed + _GRACE_SECONDS)

    def part(self, share: float = 1.0, most_seconds: float = math.inf) -> "Budget":
        """A share of what is left, up to some seconds or the iterations that usually take as long."""
        most = min(self.seconds_left * share, most_seconds)
        if self.iterations is None:
            return Budget(most, whole=self)
        return Budget(iterations=min(math.ceil(most * _ITERATIONS_A_SECOND), self.iterations - self.used), whole=self)

    def slices(self) -> Iterator[int]:
        """Numbers of iterations to run, until the budget is over."""
        size = _SLICE_GROWTH
        while not self.over:
            if self.iterations is not None:
                size = min(
                    max(1, min(self.iterations // _FEWEST_COUNTED_SLICES, _COUNTED_SLICE)), self.iterations - self.used
                )
            started = _clock.now()
            yield size
            self.charge(size)
            wanted = min(_SLICE_SECONDS, self.seconds / _FEWEST_SLICES)
            size = max(1, int(size * min(_SLICE_GROWTH, wanted / max(_clock.now() - started, 1e-9))))

    def charge(self, iterations: int) -> None:
        self.used += iterations
        if self._whole is not None:
            self._whole.charge(iterations)


class Incumbent:
    """Stops its budget once the plan is proven best. Plans and losses are in their solver's own forms."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.order: Any = None
        self.lost: Any = math.inf
        self.faults = _NO_FAULTS  # of the plan, as a Timetable has them. They count before its loss
        self.bound: Any = 0
        self.tolerance: Any = 0  # the share of the loss that a proof may leave open
        self._lock = threading.Lock()

    @property
    def has_plan(self) -> bool:
        return self.lost < math.inf

    @property
    def proven(self) -> bool:
        return self.is_met_by(self.bound) and not any(self.faults)

    def is_met_by(self, bound: Any) -> bool:
        return self.has_plan and bound >= self.lost - self.tolerance * self.lost

    def offer(self, order: Any, lost: Any, faults: tuple[float, ...] = _NO_FAULTS) -> None:
        with self._lock:
            if (faults, lost) < (self.faults, self.lost) or (any(faults) and not self.has_plan):
                self.order, self.lost, self.faults = order, _unboxed(lost), faults
        self.raise_bound(0)

    def raise_bound(self, bound: Any) -> None:
        with self._lock:
            self.bound = max(self.bound, _unboxed(bound))
            if self.proven:
                self.bound = self.lost
                self.budget.stopped = True

    def raise_until_stalled(self, bounds: Iterable[Any], notable: float, patience: int) -> None:
        """Take a bound a round. Give up after twice the rounds of the last notable gain, and `patience` more.

        A gain is notable if it closes that share of the gap that is left.
        """
        last_bound = last_round = 0
        for rounds, bound in enumerate(bounds):
            self.raise_bound(bound)
            if bound - last_bound > notable * (self.lost - last_bound):
                last_bound, last_round = bound, rounds
            if rounds > 2 * last_round + patience:
                return


def _unboxed(number: Any) -> Any:
    """Python's own numbers do not overflow."""
    return number.item() if isinstance(number, np.generic) else number
