"""Limits on time or iterations. Kernels run in short slices, so that a limit or Ctrl-C takes effect at once."""

import logging
import math
import time
from collections.abc import Iterator

from numba.core import event

_log = logging.getLogger("gnnpr")
_SLICE_SECONDS = 0.02
_ITERATIONS_A_SECOND = 2**19  # only for sharing out an iteration limit as a time limit would be
_COUNTED_SLICE = 256  # iterations; under an iteration limit no slice may depend on the clock


class _Compiler(event.Listener):
    """Announces the compilation of gnnpr's kernels, and keeps a clock that stands still during it."""

    def __init__(self) -> None:
        self._depth, self._announced = 0, False
        self._clock: tuple[float, float | None] = (0.0, None)  # seconds spent, and since when it is compiling

    def on_start(self, started: event.Event) -> None:
        if not self._announced and started.data["dispatcher"].py_func.__module__.startswith("gnnpr."):
            self._announced = True
            _log.warning("Compiling the solvers. This happens once, and does not count toward the time limit.")
        if not self._depth:  # numba holds its compiler lock here
            self._clock = (self._clock[0], time.perf_counter())
        self._depth += 1

    def on_end(self, ended: event.Event) -> None:
        self._depth = max(self._depth - 1, 0)
        spent, since = self._clock
        if not self._depth and since is not None:
            self._clock = (spent + time.perf_counter() - since, None)

    def now(self) -> float:
        spent, since = self._clock
        return (time.perf_counter() if since is None else since) - spent


_compiler = _Compiler()
now = _compiler.now
event.register("numba:compile", _compiler)


class Budget:
    """Seconds from now or, if given, iterations in their place. A part of a budget ends when the whole does."""

    def __init__(self, seconds: float = math.inf, iterations: int | None = None, whole: "Budget | None" = None) -> None:
        self.seconds = seconds if iterations is None else math.inf
        self.iterations, self.used = iterations, 0
        self.stopped = self.interrupted = False
        self._started, self._whole = now(), whole

    @property
    def elapsed(self) -> float:
        return now() - self._started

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

    def part(self, share: float = 1.0, most_seconds: float = math.inf) -> "Budget":
        """A share of what is left, up to some seconds or the iterations that usually take as long."""
        most = min(self.seconds_left * share, most_seconds)
        if self.iterations is None:
            return Budget(most, whole=self)
        return Budget(iterations=min(math.ceil(most * _ITERATIONS_A_SECOND), self.iterations - self.used), whole=self)

    def slices(self) -> Iterator[int]:
        """Numbers of iterations to run, until the budget is over."""
        size = 4
        while not self.over:
            if self.iterations is not None:
                size = min(max(1, min(self.iterations // 12, _COUNTED_SLICE)), self.iterations - self.used)
            started = now()
            yield size
            self._charge(size)
            wanted = min(_SLICE_SECONDS, self.seconds / 64)
            size = max(1, int(size * min(4, wanted / max(now() - started, 1e-9))))

    def _charge(self, iterations: int) -> None:
        self.used += iterations
        if self._whole is not None:
            self._whole._charge(iterations)
