"""What a run prints: its results, its progress, and commands for its user to copy."""

import math
import re
import shlex
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from gnnpr.printable import printable

_SECONDS_BETWEEN_LINES = 15


def show(*lines: str) -> None:
    """Print results, whatever the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def reason(error: Exception) -> str:
    """Another library's error in one line."""
    return (str(error).strip() or type(error).__name__).splitlines()[0]


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, str], None]]:
    """A bar on standard error; where that is a file, a line now and then.

    It gives a function that takes the share of the work that is done, and a note. Its first call starts the pace.
    """
    columns = title, BarColumn(bar_width=14), TextColumn("{task.description}", markup=False)
    bar = Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=2,
        redirect_stdout=False,
        speed_estimate_period=math.inf,
    )
    task = bar.add_task("", total=1)
    line_due = time.monotonic() + _SECONDS_BETWEEN_LINES / 3

    def update(done: float, note: str) -> None:
        nonlocal line_due
        bar.update(task, completed=done)
        now, text = time.monotonic(), f"{done:.0%}"
        if left := bar.tasks[0].time_remaining:
            text += f", {str(timedelta(seconds=left)).removeprefix('0:')} left"
        if note:
            text += f", {note}"
        bar.update(task, description=text)
        if not bar.live.is_started and now >= line_due:
            print(f"{title}: {text}", file=sys.stderr, flush=True)
            line_due = now + _SECONDS_BETWEEN_LINES

    with bar if sys.stderr.isatty() else nullcontext():
        yield update


def quoted(word: object) -> str:
    """One argument. cmd.exe knows only double quotes; POSIX shells take them too, unless they would expand it."""
    text = str(word)
    if re.fullmatch(r"[\w@+=:./-]+", text):
        return text
    return f'"{text}"' if sys.platform == "win32" or not re.search(r'[$`"\\!]', text) else shlex.quote(text)


def program(name: str) -> str:
    """How to call a command of this environment, which `make` uses without activating it."""
    beside = Path(sys.executable).with_name(name)
    if shutil.which(name) or not beside.exists():
        return name
    return quoted(beside.relative_to(Path.cwd()) if beside.is_relative_to(Path.cwd()) else beside)
