"""Joining the shards of a run into the result that one process would have written."""

import itertools
import os
import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, NamedTuple

from fastdemog._errors import listing, refuse
from fastdemog._execution import resources
from fastdemog._execution.interruption import interruptible
from fastdemog._execution.recorder import Recorder
from fastdemog._job import Job
from fastdemog._store import disk, outputs, schema
from fastdemog._store.lazy import lazy_dataset
from fastdemog._store.provenance import software_versions
from fastdemog._store.run_file import RunFile
from fastdemog._store.saving import check_output
from fastdemog._store.skeleton import skeleton
from fastdemog._store.source import Source
from fastdemog._store.stored_run import StoredRun, open_run

if TYPE_CHECKING:
    import xarray


class _Identity(NamedTuple):
    """What the shards of one run have in common."""

    version: str
    seed: int
    shards: int
    replicates: int
    fingerprint: str


def merge(
    shards: Sequence[str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str],
    overwrite: bool = False,
    rebuild: Callable[[str], Job],
) -> "xarray.Dataset":
    """Merge shards, given in any order. `rebuild` makes the job from the study that they store."""
    names = [os.fspath(shards)] if isinstance(shards, str | os.PathLike) else [os.fspath(shard) for shard in shards]
    path = outputs.real_path(out)
    if any(outputs.real_path(name) == path for name in names):
        raise refuse(str(out), "the output is also one of the shards", "Give the merged result a name of its own.")
    check_output(out, overwrite)
    identity, ordered = _survey(names)
    with open_run(ordered[0]) as first:
        job = rebuild(first.study_text)
    if (job.fingerprint, job.layout.replicates) != (identity.fingerprint, identity.replicates):
        raise refuse(ordered[0], "the stored study is not the one that the shard was run with", "Run the shard again.")
    attributes = schema.run_attributes(job, shlex.join(["fastdemog", "merge", *names, "-o", os.fspath(out)]), None)
    resources.check_disk(path, job.layout, attributes["replicates_planned"])
    draft = outputs.draft_of(path)
    with interruptible() as interruption, outputs.locked(path):
        check_output(out, overwrite)
        try:
            outputs.discard(draft)
            disk.write_file(draft, skeleton(job.layout, attributes))
            with interruption.deferred(), closing(RunFile(draft, job.layout)) as file:
                recorder = Recorder(job, file)
                # One at a time: there may be more shards than a process can have files open.
                for name in ordered:
                    with open_run(name) as shard:
                        if _identify(name, shard) != identity:
                            raise refuse(name, "the shard changed during the merge", "Merge again.")
                        for _ in _copy(shard, recorder):
                            interruption.check()
                            if file.commit_is_due():
                                recorder.commit()
                if recorder.position != file.share.stop:
                    raise refuse(ordered[-1], "the shard lacks part of its work", "Run it again with --overwrite.")
                recorder.commit()
            outputs.publish(draft, path)
        finally:
            outputs.discard(draft)
        source = Source(path)
    return lazy_dataset(source)


def _copy(shard: StoredRun, recorder: Recorder) -> Iterator[None]:
    """Give the recorder a shard's work, pausing after each piece."""
    replicates, share = shard.replicates, shard.share
    for items, rows in shard.slabs(recorder.row_fields, share):
        first = items.start % replicates
        # A slab that passes the end of a scenario goes on from replicate 0.
        wraps = first + len(items) > replicates
        recorder.sink.write_rows(rows, *((0, replicates) if wraps else (first, len(items))))
        yield
    whole = range(-(-share.start // replicates), share.stop // replicates)
    for node in itertools.takewhile(lambda node: node.scenario < whole.start, shard.nodes(0)):
        recorder.take_node(node)
    for scenarios, summaries in shard.slabs(recorder.summary_fields, whole):
        recorder.take_summaries(scenarios, summaries)
        yield
    for node in shard.nodes(whole.start):
        if node.scenario in whole:
            recorder.sink.keep([node])
        else:
            recorder.take_node(node)
        yield


def _identify(name: str, stored: StoredRun) -> _Identity:
    if stored.shard is None:
        raise refuse(name, "this is a whole run, not a shard", "Merge only files that were written with --shard.")
    if not stored.complete:
        problem = f"shard {stored.shard[0]}/{stored.shard[1]} is unfinished"
        raise refuse(name, problem, "Repeat its command with --resume, and then merge.")
    return _Identity(stored.version, stored.seed, stored.shard[1], stored.replicates, stored.fingerprint)


def _survey(names: list[str]) -> tuple[_Identity, list[str]]:
    """Check that these are all the shards of one run, once each, and put them in order."""
    if not names:
        raise refuse("merge", "no shards were given", "Name the file of every shard.")
    found = []
    for name in names:
        with open_run(name) as stored:
            found.append((name, _identify(name, stored), stored.shard[0] if stored.shard else 0))
    # The odd one out is named, even when it comes first.
    identity = Counter(identity for _, identity, _ in found).most_common(1)[0][0]
    typical = next(name for name, other, _ in found if other == identity)
    by_number: dict[int, str] = {}
    for name, other, number in found:
        if other != identity:
            problem = f"this shard is of another run than {typical}: {_difference(other, identity)}"
            raise refuse(name, problem, "Run every shard with the same study, seed and options.")
        if number in by_number:
            problem = f"shard {number}/{identity.shards} is repeated: {by_number[number]} is the same shard"
            raise refuse(name, problem, "Name each shard once.")
        by_number[number] = name
    missing = [f"{number}/{identity.shards}" for number in range(1, identity.shards + 1) if number not in by_number]
    if missing:
        problem = f"shard {missing[0]} is missing" if len(missing) == 1 else f"shards {listing(missing)} are missing"
        raise refuse("merge", problem, "Run what is missing with --shard, and name the file of every shard.")
    version = software_versions()["fastdemog_version"]
    if identity.version != version:
        problem = f"the shards are from fastdemog {identity.version}, and this is version {version}"
        raise refuse(typical, problem, f"Merge them with fastdemog {identity.version}.")
    return identity, [by_number[number] for number in sorted(by_number)]


def _difference(odd: _Identity, usual: _Identity) -> str:
    subjects = ("fastdemog version", "seed", "number of shards", "number of replicates")
    for subject, own, other in zip(subjects, odd, usual, strict=False):
        if own != other:
            return f"its {subject} is {own}, not {other}"
    return "its study or keep level differs"
