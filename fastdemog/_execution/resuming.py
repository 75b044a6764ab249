"""Deciding what becomes of the files at an output: kept, continued, extended or replaced."""

from dataclasses import dataclass
from pathlib import Path

from fastdemog._errors import InputError, refuse, warn
from fastdemog._job import Job
from fastdemog._store import journal, outputs
from fastdemog._store.provenance import software_versions
from fastdemog._store.schema import Shard
from fastdemog._store.stored_run import StoredRun, open_run

_REPLACE = "or start afresh with --overwrite (overwrite=True)"


@dataclass(frozen=True)
class Start:
    """The file to work in, and whether it already holds work of this very run."""

    path: Path
    continues: bool
    finished: bool = False


@dataclass(frozen=True)
class _Found:
    """Work in a file. It is of the same run, of the same study with fewer replicates, or there is an objection."""

    objection: InputError | None = None
    same: bool = False
    complete: bool = False
    version: str = ""


def choose_start(job: Job, out: Path, shard: Shard | None, *, resume: bool, overwrite: bool) -> Start:
    """Changes no file. The caller holds the output's lock."""
    successor = outputs.successor_of(out)
    afresh = Start(successor if out.exists() else out, continues=False)
    if not resume:
        if not overwrite and (out.exists() or successor.exists()):
            problem = "the output already exists" if out.exists() else f"there is unfinished work in {successor.name}"
            remedy = f"Choose another output, continue it with --resume (resume=True), {_REPLACE}."
            raise refuse(str(out), problem, remedy)
        return afresh
    newer, older = _examine(job, successor, shard), _examine(job, out, shard)
    if newer and newer.same:
        return Start(successor, continues=True, finished=newer.complete)
    if older and older.same and older.complete:
        if older.version != software_versions()["fastdemog_version"]:
            warn(f"{out} was finished by fastdemog {older.version}, and is left as it is.")
        return Start(out, continues=True, finished=True)
    latest = newer or _examine(job, outputs.donor_of(out), shard) or older
    if latest and latest.objection and not overwrite:
        raise latest.objection
    if older and older.same and not (newer and newer.objection is None):
        return Start(out, continues=True)
    return afresh


def set_aside(job: Job, out: Path, shard: Shard | None, start: Start, *, resume: bool) -> list[Path]:
    """Clear the way for `start`, and give the files whose work it can reuse."""
    successor, donor = outputs.successor_of(out), outputs.donor_of(out)
    if not resume:
        outputs.discard(successor, donor)
        return []
    journal.recover(out)
    if not (start.continues and start.path == successor):
        if _is_smaller_run(job, successor, shard):
            outputs.move(successor, donor)
        outputs.discard(successor)
    return [path for path in (donor, out) if _is_smaller_run(job, path, shard)]


def _is_smaller_run(job: Job, path: Path, shard: Shard | None) -> bool:
    found = _examine(job, path, shard)
    return found is not None and found.objection is None and not found.same


def _examine(job: Job, path: Path, shard: Shard | None) -> _Found | None:
    if not path.exists():
        return None
    try:
        with open_run(path) as stored:
            _check_resumable(job, str(path), shard, stored)
            same = stored.replicates == job.layout.replicates
            return _Found(same=same, complete=stored.complete, version=stored.version)
    except InputError as objection:
        return _Found(objection)


def _check_resumable(job: Job, place: str, shard: Shard | None, stored: StoredRun) -> None:
    version, replicates = software_versions()["fastdemog_version"], job.layout.replicates
    asked, held = (job.seed, job.fingerprint, shard), (stored.seed, stored.fingerprint, stored.shard)
    # The work of two versions must not mix, but nothing is added to a finished run.
    if stored.version != version and not (stored.complete and asked == held and stored.replicates == replicates):
        problem = f"cannot resume work of fastdemog {stored.version} with version {version}"
        raise refuse(place, problem, f"Continue it with fastdemog {stored.version}, choose another output, {_REPLACE}.")
    if stored.seed != job.seed:
        problem = f"cannot resume with seed {job.seed}, since the stored run has seed {stored.seed}"
        raise refuse(place, problem, f"Use seed {stored.seed}, {_REPLACE}.")
    if stored.fingerprint != job.fingerprint:
        problem = f"cannot resume, since the stored run is of another study or keep level{_difference(job, stored)}"
        raise refuse(place, problem, f"Repeat the study and options of the stored run, {_REPLACE}.")
    if stored.shard != shard:
        problem = f"cannot resume as {_part(shard)}, since the file holds {_part(stored.shard)}"
        raise refuse(place, problem, f"Give each shard an output of its own, {_REPLACE}.")
    if stored.replicates > replicates:
        problem = (
            f"cannot resume with {replicates:,} replicates, fewer than the {stored.replicates:,} of the stored run"
        )
        raise refuse(place, problem, f"Ask for at least {stored.replicates} replicates, {_REPLACE}.")
    if stored.replicates < replicates and shard is not None:
        problem = f"cannot extend a shard from {stored.replicates:,} to {replicates:,} replicates"
        raise refuse(place, problem, f"Merge the shards and extend the merged result, {_REPLACE}.")


def _part(shard: Shard | None) -> str:
    return "a whole run" if shard is None else f"shard {shard[0]}/{shard[1]}"


def _difference(job: Job, stored: StoredRun) -> str:
    for then, now in zip(stored.study_text.splitlines(), job.study_text.splitlines(), strict=False):
        if then != now and not then.startswith(("replicates =", "title =", "description =")):
            return f" (it has `{then.strip()[:80]}` where this one has `{now.strip()[:80]}`)"
    return ""
