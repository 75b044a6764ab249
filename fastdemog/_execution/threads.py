"""Computing units on the threads of this process."""

import itertools
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, Protocol

import numpy as np

from fastdemog._execution.plan import BYTES_IN_FLIGHT, LARGEST_UNIT_BYTES
from fastdemog._job import Job, Outcome, Unit

#: The longest that the calling thread waits without looking for a signal.
TICK_SECONDS = 0.1
#: Enough short units to keep a thread busy while the calling thread waits for the disk.
_UNITS_PER_THREAD = 48


class Workers(Protocol):
    #: How many units can be computed at once.
    count: int
    #: The most results that a unit should hold.
    unit_bytes: int

    def outcomes(self, units: Iterator[Unit]) -> Iterator[Outcome | None]:
        """The outcome of each unit in order, and None after each tick spent waiting."""
        ...

    def close(self) -> None:
        """Abandon what is under way, promptly."""
        ...


class Pool:
    """Daemon threads. The standard pool joins its threads at exit, so Ctrl-C would wait for a compiler or a network."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._tasks: queue.SimpleQueue[tuple[Future[Any], Callable[..., Any], tuple[Any, ...]] | None]
        self._tasks = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._closed = False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._tasks.put((future, function, arguments))
        if len(self._threads) < self._size:
            thread = threading.Thread(target=self._work, name="fastdemog", daemon=True)
            thread.start()
            self._threads.append(thread)
        return future

    def close(self) -> None:
        self._closed = True
        for _ in self._threads:
            self._tasks.put(None)
        deadline = time.monotonic() + 0.3
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _work(self) -> None:
        while (task := self._tasks.get()) is not None and not self._closed:
            future, function, arguments = task
            try:
                future.set_result(function(*arguments))
            except BaseException as error:
                future.set_exception(error)
            # An idle thread must not keep its last result in memory.
            del task, future


def is_ready(future: Future[Any]) -> bool:
    """Wait for at most one tick."""
    try:
        future.exception(TICK_SECONDS)
    except TimeoutError:
        return False
    return True


def outcome_bytes(outcome: Outcome) -> int:
    return sum(array.nbytes for array in (*outcome.rows.values(), *outcome.partial.values()))


class Threads:
    """`Workers` on this machine."""

    def __init__(self, job: Job, count: int) -> None:
        self.count = count
        self.unit_bytes = min(LARGEST_UNIT_BYTES, BYTES_IN_FLIGHT // (4 * count))
        self._job = job
        self._pool = Pool(count)
        self._cancel = np.zeros(1, np.int64)

    def outcomes(self, units: Iterator[Unit]) -> Iterator[Outcome | None]:
        flying: deque[Future[Outcome]] = deque()
        window, largest = self.count + 1, 1
        while True:
            for unit in itertools.islice(units, max(window - len(flying), 0)):
                flying.append(self._pool.submit(self._job.compute, unit, self._cancel))
            if not flying:
                return
            while not is_ready(flying[0]):
                yield None
            outcome = flying.popleft().result()
            largest = max(largest, outcome_bytes(outcome))
            # The window opens gradually, since the first units of a shard or a resumed run can be unusually small.
            window = max(min(window + 1, BYTES_IN_FLIGHT // largest, _UNITS_PER_THREAD * self.count), 2)
            yield outcome

    def close(self) -> None:
        self._cancel[0] = 1
        self._pool.close()
