"""Ctrl-C, SIGTERM and a closed terminal all stop a run in the same orderly way, as a KeyboardInterrupt."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_GRACE_S = 30  # after one signal, others wait this long, so that a second Ctrl-C cannot cost the policy
_EXIT_CODE_BASE = 128  # to which shells add the number of the signal


class Interrupts:
    """Record the signals that one command has received."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._is_held = False
        self._quiet_until = -float("inf")

    @property
    def exit_code(self) -> int:
        return _EXIT_CODE_BASE + (self.received or signal.SIGINT)

    @contextmanager
    def handled(self) -> Iterator[None]:
        """Take over the signals, but for those that the caller has switched off, as nohup does."""
        may_handle = threading.current_thread() is threading.main_thread()
        numbers = [n for n in _SIGNALS if may_handle and signal.getsignal(n) not in (signal.SIG_IGN, None)]
        earlier = {number: signal.signal(number, self._receive) for number in numbers}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Let a block run to its end. A signal is only noted, for `stop_if_received`."""
        was_held = self._is_held
        self._is_held = True
        try:
            yield
        finally:
            self._is_held = was_held

    def hold_to_the_end(self) -> None:
        """From here on it is too late to stop."""
        self._is_held = True

    def stop_if_received(self) -> None:
        """Act on a signal that was held, or whose KeyboardInterrupt some library has swallowed."""
        if self.received is not None:
            self._stop()

    def _receive(self, number: int, frame: object) -> None:
        self.received = self.received or number
        if not self._is_held and time.monotonic() >= self._quiet_until:
            self._stop()

    def _stop(self) -> None:
        self._quiet_until = time.monotonic() + _GRACE_S
        raise KeyboardInterrupt
