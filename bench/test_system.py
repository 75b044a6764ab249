"""Threads, memory, writing and waiting, as a user of the command meets them."""

import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import fastdemog as fd

BUILT_INS = ["koons2016", "koons2016-trend", "colchero2019", "colchero2019-extinction", "marmot2018"]
#: A child's peak memory starts at its parent's, so a small process stands between.
_MEASURED = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


@pytest.fixture
def command(tmp_path):
    """Run the command; give its seconds and its peak memory in MB."""

    def run(*arguments, **environment):
        line = [sys.executable, "-c", _MEASURED, sys.executable, "-m", "fastdemog", *map(str, arguments)]
        start = time.perf_counter()
        peak = subprocess.check_output(line, cwd=tmp_path, env=os.environ | environment)
        seconds = time.perf_counter() - start
        for path in tmp_path.glob("*.h5"):
            path.unlink()
        return seconds, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6

    return run


def quickest(*functions, rounds=4):
    """In turns, so that a drift in the machine's speed falls on all alike."""
    times = np.empty((rounds, len(functions)))
    for turn, k in np.ndindex(times.shape):
        start = time.perf_counter()
        functions[k]()
        times[turn, k] = time.perf_counter() - start
    return times.min(axis=0)


@pytest.mark.parametrize(
    ("name", "study", "options"),
    [
        ("one scenario", "two-stage", {"replicates": 10**7}),
        ("koons2016", "koons2016", {}),
        (
            "100,000 scenarios of 16 replicates",
            "koons2016",
            {
                "replicates": 16,
                "set": {"buffered": 1, "variance_level": 0.5, "maturation": np.linspace(0.2, 0.8, 10)}
                | dict.fromkeys(("juvenile_survival", "adult_survival"), np.linspace(0.1, 0.9, 100)),
            },
        ),
    ],
    ids=["replicates", "koons2016", "scenarios"],
)
def test_two_threads(figure, name, study, options):
    runs = [lambda n=n: fd.run(study, seed=1, keep="summary", threads=n, **options) for n in (1, 2)]
    one, two = quickest(*runs, rounds=3)
    figure(f"Two threads against one: {name}", f"{one / two:.2f}×", "1.85×")


def test_one_long_replicate(figure):
    runs = [lambda n=n: fd.run("two-stage", replicates=n, steps=10**6, seed=1, threads=1) for n in (1, 128)]
    one, block = quickest(*runs, rounds=3)
    figure("One replicate of 1e6 steps, and 128 of them", f"{one:.2f} s, {block:.2f} s")


@pytest.mark.parametrize("threads", [1, 2])
def test_writing_replicates(figure, tmp_path, threads):
    def run(keep):
        # A new file each time: deleting the last gigabyte is no part of writing this one.
        out = tmp_path / f"{time.time_ns()}.h5"
        fd.run("two-stage", replicates=10**7, seed=1, keep=keep, threads=threads, out=out).close()

    summary, replicates = quickest(lambda: run("summary"), lambda: run("replicates"))
    shutil.rmtree(tmp_path)
    figure(f"Writing every replicate, threads = {threads}", f"{replicates / summary - 1:+.0%}", "at most +25%")


@pytest.mark.parametrize("study", BUILT_INS)
def test_built_in(figure, command, tmp_path, study):
    cold, _ = command("run", study, "-o", "out.h5", NUMBA_CACHE_DIR=str(tmp_path))
    warm, peak = command("run", study, "-o", "out.h5", NUMBA_CACHE_DIR=str(tmp_path))
    figure(f"{study} on all cores", f"{warm:.1f} s, {peak:.0f} MB; compiling {cold - warm:.0f} s", "600 MB; 30 s")


def test_memory_at_ten_times_the_replicates(figure, command):
    command("run", "koons2016", "--replicates", 1)
    few, many = (command("run", "koons2016", "-o", "out.h5", "--replicates", n)[1] for n in (1000, 10_000))
    figure("Peak memory of koons2016 at 1,000 and 10,000 replicates", f"{few:.0f} MB, {many:.0f} MB", "within 10%")


def test_waiting(figure, command):
    def line(*arguments):
        return lambda: subprocess.run([sys.executable, "-m", "fastdemog", *arguments], check=True, capture_output=True)

    figure("`--help`", f"{quickest(line('--help'))[0]:.2f} s", "0.3 s")
    figure("A small warm run", f"{min(command('run', 'two-stage', '-o', 'out.h5')[0] for _ in range(4)):.2f} s", "2 s")


def test_interruption(figure, command, tmp_path):
    command("run", "two-stage")
    line = [sys.executable, "-m", "fastdemog", "run", "two-stage", "--steps", "1e9", "-o", tmp_path / "out.h5"]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as child:
        time.sleep(4)
        child.send_signal(signal.SIGINT)
        start = time.perf_counter()
        assert child.wait() == 130
    figure("Ctrl-C in a run of 1e9 steps", f"{time.perf_counter() - start:.2f} s", "2 s")


@pytest.mark.skipif(not os.environ.get("FASTDEMOG_BENCH_MASSIVE"), reason="takes minutes and 11 GB of disk")
@pytest.mark.parametrize(("replicates", "keep"), [(10**9, "summary"), (11 * 10**7, "replicates")])
def test_massive(figure, command, replicates, keep):
    command("run", "two-stage")
    seconds, peak = command("run", "two-stage", "-o", "out.h5", "--replicates", replicates, "--keep", keep)
    size = f" ({replicates * 12 * 8 / 1e9:.1f} GB)" * (keep != "summary")
    figure(
        f"{replicates:,} replicates of 25 steps, keeping the {keep}{size}", f"{seconds:.0f} s, {peak:.0f} MB", "600 MB"
    )
