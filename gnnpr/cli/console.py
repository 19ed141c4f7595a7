"""Errors, notices and progress on standard error; results on standard output."""

import errno
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO, TypeVar

from gnnpr.errors import InputError
from gnnpr.printable import printable

T = TypeVar("T")
_QUIET_SECONDS = 1
_SECONDS_BETWEEN_LINES = 5  # where standard error is a file, and a line cannot be drawn over
_CLEAR_LINE = "\r\x1b[K"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EBADF)


def guard(command: Callable[[], T]) -> T:
    """Run `command` with gnnpr's notices on standard error. InputError becomes its message and SystemExit(2)."""
    log, on_sigterm = logging.getLogger("gnnpr"), signal.getsignal(signal.SIGTERM)
    handlers, propagate, level = log.handlers, log.propagate, log.level
    log.handlers, log.propagate = [_Notices()], False
    log.setLevel(level or logging.INFO)
    try:
        return command()
    except (InputError, OSError) as error:
        if isinstance(error, OSError):
            if error.errno not in _NO_ROOM:
                raise
            with suppress(InputError):
                show("")  # so that help which could not be printed is not tried again at exit
        tell(f"Error: {error}")
        raise SystemExit(2) from None
    finally:
        log.handlers, log.propagate = handlers, propagate
        log.setLevel(level)
        _on_sigterm(on_sigterm)


def show(text: str) -> None:
    """Print a result, even where the terminal's encoding lacks some of its letters. Raises InputError if that fails."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if encoding.lower() != "utf-8":
        text = text.replace("–", "-").encode(encoding, "backslashreplace").decode(encoding)
    if fault := _write(sys.stdout, text):
        raise InputError(f"cannot print the result: {fault}.")


@contextmanager
def progress_line(describe: Callable[[Any], str]) -> Iterator[Callable[[Any], None]]:
    """A `progress` function, which shows what `describe` says of each state.

    Meanwhile SIGTERM acts as Ctrl-C. After that it waits for the command, which has only its answer left to write.
    """
    due = float(_QUIET_SECONDS)

    def report(state: Any) -> None:
        nonlocal due
        if state.seconds < due:
            return
        line = f"{state.seconds:.0f} s ({state.fraction:.0%}): {describe(state)}"
        if _redraws():  # without wrapping (the ?7 codes), a narrow terminal still redraws one line
            _write(sys.stderr, f"{_CLEAR_LINE}\x1b[?7l{line}\x1b[?7h")
        else:
            _write(sys.stderr, f"{line}\n")
            due = state.seconds + _SECONDS_BETWEEN_LINES

    def interrupt(*_: object) -> None:
        _on_sigterm(signal.SIG_IGN)  # `timeout` sends it twice
        raise KeyboardInterrupt

    _on_sigterm(interrupt)
    try:
        yield report
    finally:
        _on_sigterm(signal.SIG_IGN)
        _write(sys.stderr, _CLEAR_LINE * _redraws())


def _on_sigterm(handler: Any) -> None:
    with suppress(ValueError, TypeError):  # only the main thread has signals, and only Python's handlers come back
        signal.signal(signal.SIGTERM, handler)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(self.format(record))


def tell(message: str) -> None:
    _write(sys.stderr, _CLEAR_LINE * _redraws() + "".join(f"{printable(line)}\n" for line in message.split("\n")))


def _redraws() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _write(stream: TextIO | None, text: str) -> str | None:
    """Why it failed, if it did. The stream then leads nowhere, since Python would try its text again at exit."""
    if stream is None:
        return "the output is closed"
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return None if isinstance(error, BrokenPipeError) else error.strerror  # a reader such as `head` has enough
    return None
