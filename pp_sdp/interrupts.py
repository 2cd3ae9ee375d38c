"""Keep a long run's work from being lost."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

CHECKPOINT_INTERVAL_S = 10  # the least time between two checkpoints
CHECKPOINT_SHARE = 0.05  # the most of a run's time that they may take


class Checkpoints:
    """Call `save` at intervals, which are longer the longer it takes."""

    def __init__(self, save: Callable[[], None]) -> None:
        self._save = save
        self._due = time.monotonic() + CHECKPOINT_INTERVAL_S

    def make_if_due(self) -> None:
        started = time.monotonic()
        if started >= self._due:
            self._save()
            spent = time.monotonic() - started
            self._due = started + max(CHECKPOINT_INTERVAL_S, spent / CHECKPOINT_SHARE)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ignore the signals that Python would turn into an exception. Only the main thread ever gets those."""
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(signal.getsignal(number)):
                handlers[number] = signal.signal(number, lambda *_: None)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
