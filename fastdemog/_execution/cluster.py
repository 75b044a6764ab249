"""Computing units on the workers of a Dask cluster."""

import itertools
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._errors import refuse, shorten, warn
from fastdemog._execution.plan import BYTES_IN_FLIGHT
from fastdemog._execution.threads import Pool, is_ready, outcome_bytes
from fastdemog._job import Job, Outcome, Unit
from fastdemog._store.provenance import software_versions

if TYPE_CHECKING:
    from distributed import Client

#: A task is several units, since the scheduler spends about a millisecond on each task.
_TASK_SECONDS = 0.25
_TASK_BYTES = 8 << 20
_MOST_UNITS_PER_TASK = 256
_TASKS_PER_THREAD = 4
_FETCHING_THREADS = 4
_CONNECT_SECONDS = 10
_FAREWELL_SECONDS = 0.7
_CENSUS_SECONDS = 2.0
_PATIENCE_SECONDS = 15.0


def load_job(pickled: bytes) -> Job:
    """On a worker. Unlike scattered data, the result of a task is made again when the worker that held it dies."""
    job: Job = pickle.loads(pickled)
    return job


def compute_units(job: Job, units: list[Unit], version: str) -> tuple[list[Outcome], float]:
    """On a worker, with only the thread that Dask gave the task. Also gives the seconds that the last unit took."""
    if version != _version():
        raise _lost(f"a worker has fastdemog {_version()}, not {version}. Install the same version everywhere")
    outcomes, began = [], 0.0
    for unit in units:
        began = time.perf_counter()
        outcomes.append(job.compute(unit, np.zeros(1, np.int64)))
    return outcomes, time.perf_counter() - began


class Cluster:
    """`Workers` under a Dask scheduler. Calls that wait for the network are left to other threads."""

    unit_bytes = _TASK_BYTES

    def __init__(self, job: Job, scheduler: "str | Client") -> None:
        self._client = _connect(scheduler)
        self._owns_client = self._client is not scheduler
        self._name = uuid.uuid4().hex
        self._pool = Pool(_FETCHING_THREADS + 1)
        self._tasks: deque[Any] = deque()
        self._job: Any = None
        try:
            self._threads = self._count_threads()
            # Workers of a batch queue arrive over time, so plan for more than are here.
            self.count = max(self._threads, 2)
            self._job = self._client.submit(load_job, pickle.dumps(job), key=f"fastdemog_job-{self._name}")
        except BaseException:
            self.close()
            raise
        self._census: Future[int] | None = None
        self._counted_at = self._staffed_at = time.monotonic()

    def outcomes(self, units: Iterator[Unit]) -> Iterator[Outcome | None]:
        fetching: deque[Future[tuple[list[Outcome], float]]] = deque()
        numbers = itertools.count()
        per_task, largest, longest = 1, 1, 0.0
        while True:
            while len(self._tasks) < _TASKS_PER_THREAD * max(self._threads, 1):
                batch = list(itertools.islice(units, per_task))
                if not batch:
                    break
                self._tasks.append(self._submit(batch, next(numbers)))
            if not self._tasks:
                return
            # Results wait on the workers until their turn is near.
            ahead = max(min(_FETCHING_THREADS, BYTES_IN_FLIGHT // largest), 1)
            for task in itertools.islice(self._tasks, len(fetching), ahead):
                fetching.append(self._pool.submit(_fetch, task))
            self._take_census()
            if not is_ready(fetching[0]):
                yield None
                continue
            outcomes, seconds = fetching.popleft().result()
            self._tasks.popleft().release()
            largest = max(largest, *map(outcome_bytes, outcomes))
            # A decaying maximum: a short unit ends each scenario, and the first one includes compiling.
            longest = max(seconds, 0.7 * longest, 1e-6)
            limit = min(2 * per_task, _MOST_UNITS_PER_TASK, int(_TASK_SECONDS / longest), _TASK_BYTES // largest)
            per_task = max(limit, 1)
            yield from outcomes

    def close(self) -> None:
        # On a thread of its own, which is waited for only briefly: the scheduler may no longer answer.
        farewell = threading.Thread(target=self._disconnect, name="fastdemog", daemon=True)
        farewell.start()
        farewell.join(_FAREWELL_SECONDS)
        self._pool.close()

    def _disconnect(self) -> None:
        if self._owns_client:
            self._client.close()
        elif self._job is not None and self._client.status == "running":
            with suppress(OSError):
                self._client.cancel([self._job, *self._tasks])

    def _submit(self, batch: list[Unit], number: int) -> Any:
        if self._client.status != "running":
            raise _lost("the connection to the scheduler closed")
        key = (f"fastdemog_units-{self._name}", number)
        try:
            return self._client.submit(compute_units, self._job, _Opaque(batch), _version(), key=key, priority=-number)
        except CancelledError as error:
            raise _lost(str(error)) from error

    def _count_threads(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def _take_census(self) -> None:
        now = time.monotonic()
        if self._census is not None and self._census.done():
            if self._census.exception() is None:
                self._threads = self._census.result()
            self._census, self._counted_at = None, now
        elif self._census is None and now - self._counted_at > _CENSUS_SECONDS:
            self._census = self._pool.submit(self._count_threads)
        if self._threads:
            self._staffed_at = now
        elif now - self._staffed_at > _PATIENCE_SECONDS:
            self._staffed_at = float("inf")
            warn("The Dask scheduler has no workers. The run waits until one joins.")


class _Opaque(list[Unit]):
    """A list that Dask passes on whole. It would search a plain list, and each dataclass in it, for futures."""


def _fetch(task: Any) -> Any:
    from distributed import KilledWorker

    try:
        return task.result()
    except (CancelledError, KilledWorker) as error:
        raise _lost(str(error)) from error
    except ModuleNotFoundError as error:
        raise _lost(f"it cannot import {error.name}. Install fastdemog for the scheduler and every worker") from error


def _version() -> str:
    return software_versions()["fastdemog_version"]


def _lost(reason: str) -> OSError:
    return ConnectionError(f"the Dask cluster could not finish the run: {reason}")


def _connect(scheduler: "str | Client") -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise refuse("scheduler", "Dask is not installed", 'Install it with: pip install "fastdemog[dask]".') from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise refuse("scheduler", "the Client is closed or asynchronous", "Give an open, ordinary Client.")
        return scheduler
    remedy = "Give the address that dask scheduler prints, such as tcp://127.0.0.1:8786, or a distributed.Client."
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise refuse("scheduler", f"{shorten(scheduler)} is neither an address nor a Client", remedy)
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError, OverflowError) as error:
        raise refuse("scheduler", f"{shorten(scheduler)} is not an address ({error})", remedy) from None
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}. {remedy}") from error
