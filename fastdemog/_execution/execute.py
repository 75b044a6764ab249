"""Executing a job: on threads or a cluster, whole or as a shard, into memory or a file."""

import numbers
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from fastdemog._errors import InputError, refuse, shorten
from fastdemog._execution import resources
from fastdemog._execution.cluster import Cluster
from fastdemog._execution.driver import Progress, drive
from fastdemog._execution.interruption import Interruption, interruptible
from fastdemog._execution.recorder import Recorder
from fastdemog._execution.resuming import Start, choose_start, set_aside
from fastdemog._execution.threads import Threads, Workers
from fastdemog._job import Job
from fastdemog._store import disk, outputs, schema
from fastdemog._store.memory import MemoryRun
from fastdemog._store.run_file import RunFile
from fastdemog._store.skeleton import skeleton
from fastdemog._store.source import Source
from fastdemog._store.stored_run import open_run

if TYPE_CHECKING:
    import xarray
    from distributed import Client

_MOST_THREADS = 4096
_MOST_SHARDS = 1_000_000


def execute(
    job: Job,
    *,
    out: Path | None,
    threads: int | None,
    resume: bool = False,
    overwrite: bool = False,
    shard: schema.Shard | None = None,
    scheduler: "str | Client | None" = None,
    command: str,
    progress: Progress | None = None,
) -> "xarray.Dataset":
    """Run a job. With `out` the result is lazy, and without it the result is in memory.

    `progress` is called on this thread, often, with the replicates done and planned over all scenarios.
    With a scheduler, its workers decide the number of threads.
    """
    _check_options(job, out, threads, resume, shard)

    def hire() -> Workers:
        if scheduler is not None:
            return Cluster(job, scheduler)
        return Threads(job, int(threads or resources.usable_cores()))

    if out is None:
        return _run_in_memory(job, hire, command, progress)
    path = outputs.real_path(out)
    outputs.check_writable(path)
    with interruptible() as interruption, outputs.locked(path):
        start = choose_start(job, path, shard, resume=resume, overwrite=overwrite)
        if not start.finished:
            try:
                _run_to_file(job, path, start, shard, resume, hire, command, interruption, progress)
            except OSError as error:
                raise _with_remedy(error, path, resumable=start.path.exists()) from error
        if start.finished and start.path == path:
            outputs.tidy(path)
        else:
            outputs.publish(start.path, path)
        # Opened under the lock, so that it is this run's result.
        source = Source(path)
    from fastdemog._store.lazy import lazy_dataset

    return lazy_dataset(source)


def _run_in_memory(job: Job, hire: Callable[[], Workers], command: str, progress: Progress | None) -> "xarray.Dataset":
    share = schema.share_of(schema.scenario_count(job.layout), job.layout.replicates, None)
    resources.check_memory(job.layout, len(share))
    sink = MemoryRun(job.layout)
    # There is nothing to save, so signals keep their usual handlers.
    with closing(hire()) as workers:
        drive(Recorder(job, sink), workers, share, Interruption(), progress)
    return sink.dataset(schema.run_attributes(job, command, None))


def _run_to_file(
    job: Job,
    out: Path,
    start: Start,
    shard: schema.Shard | None,
    resume: bool,
    hire: Callable[[], Workers],
    command: str,
    interruption: Interruption,
    progress: Progress | None,
) -> None:
    attributes = schema.run_attributes(job, command, shard)
    if not start.continues:
        resources.check_disk(out, job.layout, attributes["replicates_planned"])
    with closing(hire()) as workers, interruption.deferred():
        donor_paths = set_aside(job, out, shard, start, resume=resume)
        if not start.continues:
            disk.write_file(outputs.draft_of(out), skeleton(job.layout, attributes))
            outputs.move(outputs.draft_of(out), start.path)
        try:
            with closing(RunFile(start.path, job.layout)) as file, ExitStack() as opened:
                if start.continues:
                    resources.check_disk(out, job.layout, file.share.stop - file.position)
                donors = [opened.enter_context(open_run(path)) for path in donor_paths]
                recorder = Recorder(job, file, file.position, file.open_nodes)
                drive(recorder, workers, file.share, interruption, progress, donors)
        except InputError:
            # The run can never be finished, and its file would stand in the way of the corrected study.
            if not start.continues:
                outputs.discard(start.path)
            raise


def _with_remedy(error: OSError, path: Path, *, resumable: bool) -> OSError:
    advice = " The work so far is saved: repeat the command with --resume (resume=True)." if resumable else ""
    if error.errno is None:
        return type(error)(f"{str(error).rstrip('.')}.{advice}")
    return outputs.write_failure(error, path, advice)


def _check_options(job: Job, out: Path | None, threads: int | None, resume: bool, shard: schema.Shard | None) -> None:
    if threads is not None and not _is_count(threads, _MOST_THREADS):
        problem = f"{shorten(threads)} is not a whole number from 1 to {_MOST_THREADS}"
        raise refuse("threads", problem, "Leave it out to use every core.")
    if shard is not None and not (_is_count(shard[1], _MOST_SHARDS) and _is_count(shard[0], shard[1])):
        problem = f"{shard[0]}/{shard[1]} is not I/N with whole numbers 1 <= I <= N <= {_MOST_SHARDS:,}"
        raise refuse("shard", problem, "Count shards from 1, as in 1/4 to 4/4.")
    if out is None and (resume or shard is not None):
        raise refuse("resume" if resume else "shard", "this needs an output file", "Name one with -o (out=...).")
    layout = job.layout
    taken = {schema.REPLICATE, *layout.coordinates, *(item.name for item in layout.per_replicate + layout.per_scenario)}
    for axis in layout.grid:
        if axis in taken:
            raise refuse(f"grid.{axis}", "the result has a dimension or variable of this name", "Rename the axis.")
    total = schema.scenario_count(layout) * layout.replicates
    if total >= 2**63:
        problem = f"{total:.3g} replicates over all scenarios are more than can be counted"
        raise refuse("run", problem, "Use fewer replicates or scenarios.")


def _is_count(value: object, most: int) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and 1 <= int(value) <= most
