"""Signals during training. The state is whole only between rounds, so each waits for the end of its round."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gnnpr.experiments.config.command import Stopped


class Signals:
    """Ctrl-C and SIGTERM stop a run, and a second Ctrl-C does so at once.

    In a job of submitit, SLURM's warning of a time limit or of preemption requeues it. SIGTERM then only saves: it
    comes before that warning in a preemption, and a job that has exited cannot be requeued.
    """

    def __init__(self) -> None:
        self.received: list[int] = []
        self._requeue: dict[int, Callable[..., Any]] = {
            number: handler
            for number in signal.valid_signals()
            if callable(handler := signal.getsignal(number))
            and getattr(handler, "__name__", "") == "checkpoint_and_try_requeue"
        }

    @contextmanager
    def held(self) -> Iterator[None]:
        before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, *self._requeue)}
        self.listen()
        try:
            yield
        finally:
            _handle(before)

    def listen(self) -> None:
        """Also to be called once Lightning has put in its own handler, which would end the run on any SIGTERM."""
        _handle(dict.fromkeys([signal.SIGINT, signal.SIGTERM, *self._requeue], self._note))

    def obey(self) -> None:
        """Act on the signals so far, once the run is saved. Raises Stopped, or exits to be requeued."""
        while self.received:
            number = self.received.pop(0)
            if number in self._requeue:
                self._requeue[number](number, None)
            elif number == signal.SIGINT or not self._requeue:
                raise Stopped(number)

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGINT and number in self.received:
            raise Stopped
        self.received.append(number)


def _handle(handlers: dict[int, Any]) -> None:
    if threading.current_thread() is threading.main_thread():
        for number, handler in handlers.items():
            signal.signal(number, handler)
