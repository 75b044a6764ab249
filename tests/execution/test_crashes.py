import errno
import itertools
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import h5py
import pytest

from fastdemog._errors import InputError
from fastdemog._store import disk, journal, outputs
from fastdemog._store.transaction import Transaction
from scripts.kill_and_resume import SIGNALS, kill_and_resume
from tests.execution.toy import Toy, assert_right, assert_right_or_missing, names_in, open_quietly, run, run_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
ROOT = Path(__file__).parents[2]


@contextmanager
def child(out, job_options, *, until=None, **options):
    """A run in another process, once it has done `until` replicates."""
    command = [sys.executable, "-m", "tests.execution.child", out, json.dumps(job_options), json.dumps(options)]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            while until is not None and int(process.stdout.readline()) < until:
                pass
            yield process
        finally:
            process.kill()


def test_kills_at_random_moments_lose_nothing(out):
    chance, done = random.Random(1), 0
    for _ in range(3):
        with child(out, {"replicates": 3000, "pause": 0.002}, until=done + 1, resume=True, commit_seconds=0):
            time.sleep(chance.uniform(0, 0.05))
        result = open_quietly(out)
        assert_right_or_missing(result, Toy(3000))
        assert result.attrs["replicates_done"] > done
        done = result.attrs["replicates_done"]
    job = Toy(3000, span=64)
    assert_right(run(job, out, resume=True), job)
    assert job.work() == 18_000 - done and names_in(out.parent) == ["out.h5"]


def toy_command(out, **job_options):
    options = {"resume": True, "commit_seconds": 0.05}
    return [sys.executable, "-m", "tests.execution.child", str(out), json.dumps(job_options), json.dumps(options)]


def test_the_kill_script_finds_resumed_results_identical(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    tally = kill_and_resume(lambda out: toy_command(out, replicates=800, pause=0.004), tmp_path, kills=3, seed=1)
    assert [number for number, _, _ in tally.kills] == list(SIGNALS) and tally.identical_results > 0
    assert "SIGINT (Ctrl-C): 1 sent, longest wait" in str(tally)


def test_the_kill_script_notices_a_difference(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    with pytest.raises(RuntimeError, match="differs from the unbroken run"):
        kill_and_resume(lambda out: toy_command(out, seed=len(out.name)), tmp_path, kills=1, seed=1)


@pytest.mark.parametrize("story", ["fresh", "overwrite", "extend"])
def test_a_kill_in_the_middle_of_any_write_is_survived(tmp_path, monkeypatch, small_chunks, eager_commits, story):
    """Copy the folder as a kill would leave it, before and half-way through each write, and resume every copy."""
    folder = tmp_path / "live"
    folder.mkdir()
    options = {"grid": {"a": [1, 2]}, "width": 1}
    old = {"fresh": None, "overwrite": Toy(8, seed=1, **options), "extend": Toy(20, **options)}[story]
    if old:
        run(old, folder / "out.h5")
    copies, write_at, replace = [], disk.write_at, os.replace

    def copy():
        copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))

    def torn_write(file, offset, data):
        write_at(file, offset, data[: len(data) // 2])
        copy()
        write_at(file, offset, data)

    with monkeypatch.context() as patch:
        patch.setattr(disk, "write_at", torn_write)
        patch.setattr(os, "replace", lambda *names: (copy(), replace(*names), copy()))
        run(Toy(24, **options), folder / "out.h5", overwrite=story == "overwrite", resume=story == "extend")
    assert any(journal.journal_of(path).exists() for left in copies for path in left.iterdir())
    # The stories differ at the start and the end, so the commits between are tried in full only once.
    for left in copies[:4] + copies[4 : -6 : 1 if story == "fresh" else 4] + copies[-6:]:
        job, out = Toy(24, span=8, **options), left / "out.h5"
        if out.exists():
            seen = open_quietly(out)
            if old and seen.attrs["replicates"] == old.replicates:
                assert_right(seen, old)
            else:
                assert_right_or_missing(seen, job)
        assert_right(run(job, out, resume=True, overwrite=story == "overwrite"), job)
        assert names_in(left) == ["out.h5"]


def test_a_full_disk_at_any_write_or_sync_is_survived(tmp_path, monkeypatch, small_chunks, eager_commits):
    def filling(function, budget):
        def call(*arguments):
            if next(budget) <= 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return function(*arguments)

        return call

    for calls in itertools.count():
        job, out, budget = Toy(24, grid={"a": [1, 2]}, width=1), tmp_path / f"{calls}.h5", itertools.count(calls, -1)
        with monkeypatch.context() as patch:
            patch.setattr(disk, "write_at", filling(disk.write_at, budget))
            patch.setattr(disk, "sync", filling(disk.sync, budget))
            try:
                run(job, out)
                break
            except OSError as error:
                assert error.errno == errno.ENOSPC and ("--resume" in str(error)) == out.exists()
        if out.exists():
            assert_right_or_missing(open_quietly(out), job)
        assert_right(run(job, out, resume=True), job)
    assert calls > 20 and all(name.endswith(".h5") for name in names_in(tmp_path))


def test_a_real_limit_on_file_size_is_survived(out):
    options = {"replicates": 50_000, "span": 4096}
    with child(out, options, file_size_limit=5_000_000, commit_seconds=0) as process:
        errors = process.communicate()[1]
    assert process.returncode == 1 and "File too large" in errors and "--resume" in errors
    with h5py.File(out) as file:
        assert file.attrs["complete"] == 0 and file.attrs["replicates_done"] > 0
    assert_right(run(Toy(**options), out, resume=True), Toy(**options))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_work_and_then_has_its_usual_effect(out, number):
    with child(out, {"replicates": 100_000, "pause": 0.01}, until=48) as process:
        process.send_signal(number)
        process.communicate()
    assert process.returncode == -number and names_in(out.parent) == ["out.h5"]
    assert 48 <= open_quietly(out).attrs["replicates_done"] < 600_000


def test_a_signal_cancels_the_units_and_reaches_the_callers_handler(out):
    received = []

    def handler(number, _):
        received.append(number)

    before = signal.signal(signal.SIGTERM, handler), signal.getsignal(signal.SIGINT)
    try:
        with pytest.raises(SystemExit, match="143"):
            run(Toy(pause=3600), out, progress=lambda *_: signal.raise_signal(signal.SIGTERM))
        assert received == [signal.SIGTERM]
        assert (signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)) == (handler, before[1])
    finally:
        signal.signal(signal.SIGTERM, before[0])


def test_a_second_process_is_refused_without_harm(out):
    with child(out, {"pause": 0.01}, until=16) as first:
        first.send_signal(signal.SIGSTOP)
        if not disk.beside(out, "lock").exists():
            pytest.skip("the first run finished before it could be paused")
        for options in ({}, {"resume": True}, {"overwrite": True}):
            with pytest.raises(InputError, match="another run is writing"):
                run(Toy(), out, **options)
        first.send_signal(signal.SIGCONT)
        first.communicate()
    assert first.returncode == 0
    assert_right(open_quietly(out), Toy())


@pytest.mark.parametrize("flock_error", [None, errno.ENOSYS, errno.ENOLCK])
def test_a_second_thread_is_refused_with_or_without_flock(out, monkeypatch, flock_error):
    def flock(*_):
        raise OSError(flock_error, os.strerror(flock_error))

    if flock_error:
        monkeypatch.setattr("fcntl.flock", flock)
    link = out.with_name("link.h5")
    link.symlink_to(out)
    with outputs.locked(out), ThreadPoolExecutor(1) as pool:
        for _ in range(2):
            with pytest.raises(InputError, match="another run is writing"):
                pool.submit(run, Toy(), link, overwrite=True).result()
    assert_right(run(Toy(), link), Toy())
    assert names_in(out.parent) == ["link.h5", "out.h5"] and link.is_symlink()


def test_the_journal_of_one_file_is_not_applied_to_another(out, monkeypatch):
    out.write_bytes(b"a" * 100)
    transaction = Transaction(out)
    transaction.write(b"b" * 10)
    with monkeypatch.context() as patch:
        patch.setattr(journal, "apply", lambda *_: None)
        transaction.commit()
    transaction.abandon()
    out.write_bytes(b"c" * 100)
    journal.recover(out)
    assert out.read_bytes() == b"c" * 100 and names_in(out.parent) == ["out.h5"]


def test_what_a_kill_left_after_the_last_commit_is_cut_off(out):
    run_until(Toy(), out, 100)
    size = out.stat().st_size
    with out.open("ab") as file:
        file.write(b"x" * 1_000_000)
    sizes = []
    assert_right(run(Toy(), out, resume=True, progress=lambda *_: sizes.append(out.stat().st_size)), Toy())
    assert sizes[0] == size


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_child_forked_during_a_run_can_run_and_does_no_harm(tmp_path, eager_commits):
    import multiprocessing

    earlier = run(Toy(seed=3), tmp_path / "earlier.h5")

    def in_child():
        assert_right(run(Toy(seed=2), tmp_path / "child.h5", threads=2), Toy(seed=2))
        assert_right(earlier, Toy(seed=3))

    process = multiprocessing.get_context("fork").Process(target=in_child)

    def fork(done, _):
        if done >= 100 and process.pid is None:
            process.start()
            process.join()

    assert_right(run(Toy(), tmp_path / "parent.h5", threads=2, progress=fork), Toy())
    assert process.exitcode == 0
