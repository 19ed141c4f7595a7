"""Notices: what was assumed or left out while a file was read. They go to the logger `gnnpr`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_held: ContextVar[list[str] | None] = ContextVar("notices", default=None)


def notice(text: str) -> None:
    """Give a notice, which inside `held` waits for its end."""
    waiting = _held.get()
    if waiting is None:
        logging.getLogger("gnnpr").warning("%s", text)
    else:
        waiting.append(text)


@contextmanager
def held(give: bool = True) -> Iterator[list[str]]:
    """Notices wait in a list. With `give`, each is given once if the block succeeds, so that an error stands alone."""
    waiting: list[str] = []
    outer = _held.set(waiting)
    try:
        yield waiting
    finally:
        _held.reset(outer)
    for text in dict.fromkeys(waiting) if give else ():
        notice(text)
