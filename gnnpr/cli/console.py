"""Errors, notices and progress on standard error; results on standard output."""

import logging
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from gnnpr.errors import InputError
from gnnpr.printable import number, printable

T = TypeVar("T")
_QUIET_SECONDS = 1
_SECONDS_BETWEEN_LINES = 5  # where standard error is a file, and a line cannot be drawn over


def guard(command: Callable[[], T]) -> T:
    """Run `command` with gnnpr's notices on standard error. InputError becomes its message and SystemExit(2)."""
    log, handler = logging.getLogger("gnnpr"), _Notices()
    before = log.handlers, log.propagate, log.level
    log.handlers, log.propagate = [handler], False
    log.setLevel(log.level or logging.INFO)
    try:
        return command()
    except InputError as error:
        _tell(f"Error: {error}")
        raise SystemExit(2) from None
    finally:
        log.handlers, log.propagate = before[:2]
        log.setLevel(before[2])


def show(text: str) -> None:
    """Print a result, even where the terminal's encoding lacks some of its letters."""
    encoding = sys.stdout.encoding or "utf-8"
    if encoding.lower() != "utf-8":
        text = text.replace("–", "-").encode(encoding, "backslashreplace").decode(encoding)
    sys.stdout.write(text)
    sys.stdout.flush()


def _plan_so_far(state: Any) -> str:
    return (
        f"lost utility {number(state.lost_utility)}, "
        f"of which at most {math.ceil(state.loss_gap * 10_000) / 100:.2f}% can be avoided. Ctrl-C takes this plan."
    )


@contextmanager
def progress_line(describe: Callable[[Any], str] = _plan_so_far) -> Iterator[Callable[[Any], None]]:
    """A `progress` function, by default for `solve`."""
    due, redraws = float(_QUIET_SECONDS), sys.stderr.isatty()

    def report(state: Any) -> None:
        nonlocal due
        if state.seconds < due:
            return
        line = f"{state.seconds:.0f} s ({state.fraction:.0%}): {describe(state)}"
        # Without wrapping (the ?7 codes), a narrow terminal still redraws one line.
        sys.stderr.write(f"\r\x1b[K\x1b[?7l{line}\x1b[?7h" if redraws else f"{line}\n")
        sys.stderr.flush()
        due = 0 if redraws else state.seconds + _SECONDS_BETWEEN_LINES

    try:
        yield report
    finally:
        _clear_line()


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(self.format(record))


def _tell(message: str) -> None:
    _clear_line()
    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr, flush=True)


def _clear_line() -> None:
    if sys.stderr.isatty():
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)
