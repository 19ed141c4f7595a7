"""A progress bar on standard error; where that is a file, a line now and then."""

import sys
import time
from datetime import timedelta
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_SECONDS_BETWEEN_LINES = 15
_ENOUGH_TO_ESTIMATE = 0.005  # on less of the work, starting up would pass for its pace


class Bar:
    """`done` is the share of the work that was done before a resume."""

    def __init__(self, title: str, done: float = 0.0) -> None:
        self._title, self._first, self._began = title, done, time.monotonic()
        self._line_due = self._began + _SECONDS_BETWEEN_LINES / 3
        self._bar = Progress(
            title,
            BarColumn(bar_width=14),
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            refresh_per_second=2,
            disable=not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task("", total=1)
        self._bar.update(self._task, completed=done)

    def __enter__(self) -> "Bar":
        self._bar.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def update(self, done: float, note: str = "") -> None:
        now, parts = time.monotonic(), [f"{done:.0%}"]
        if done - self._first >= _ENOUGH_TO_ESTIMATE:
            left = (now - self._began) * (1 - done) / (done - self._first)
            parts.append(f"{str(timedelta(seconds=round(left))).removeprefix('0:')} left")
        text = ", ".join([*parts, note] if note else parts)
        self._bar.update(self._task, completed=done, description=text)
        if self._bar.disable and now >= self._line_due:
            print(f"{self._title}: {text}", file=sys.stderr, flush=True)
            self._line_due = now + _SECONDS_BETWEEN_LINES
