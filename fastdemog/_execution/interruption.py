"""Stopping for Ctrl-C and SIGTERM at a point where the work so far can be saved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class _Stopped(BaseException):
    """Unwinds a run, so that files and locks are released before the signal has its usual effect."""


class Interruption:
    def __init__(self) -> None:
        self.signal: int | None = None
        self._deferring = False

    def handle(self, number: int, _: FrameType | None) -> None:
        is_first = self.signal is None
        self.signal = self.signal or number
        if is_first and not self._deferring:
            raise _Stopped

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Inside, a signal stops the run only at `check`: never within HDF5, or between two writes that go together."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        self.check()

    def check(self) -> None:
        if self.signal is not None:
            raise _Stopped


@contextmanager
def interruptible() -> Iterator[Interruption]:
    """Catch the signals for the length of a run, and afterwards pass one on to the handler that was there before."""
    interruption = Interruption()
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    # None is a handler that was not set from Python, and so could not be put back.
    previous = {number: signal.getsignal(number) for number in numbers}
    previous = {number: handler for number, handler in previous.items() if handler not in (signal.SIG_IGN, None)}
    try:
        for number in previous:
            signal.signal(number, interruption.handle)
        yield interruption
    except _Stopped:
        pass
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if interruption.signal is not None:
        signal.raise_signal(interruption.signal)
        # The handler returned, but there is no result to return.
        raise KeyboardInterrupt if interruption.signal == signal.SIGINT else SystemExit(128 + interruption.signal)
