"""Kill a run at random moments, resume it, and check that it ends with the bits of an unbroken run.

Each run is killed and resumed until it finishes, and then a new one starts. Needs POSIX signals.
"""

import argparse
import random
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fastdemog._errors import FastdemogWarning
from fastdemog._store.reading import open_result

STUDY = """\
[model]
stages = ["juvenile", "adult"]
survival = [["SJ * (1 - g)", 0], ["SJ * g", "SA"]]
fecundity = [[0, "rho"], [0, 0]]

[parameters]
g = 0.5

[grid]
adult_mean = [0.6, 0.7, 0.8]
fecundity_cv = [0.1, 0.3]

[rates]
SJ = { distribution = "beta", mean = 0.3, sd = 0.1 }
SA = { distribution = "beta", mean = "adult_mean", cv = 0.1 }
rho = { distribution = "gamma", mean = 1.5, cv = "fecundity_cv" }

[run]
replicates = 100000
steps = 1000
initial = "stable"
keep = "replicates"

[analysis]
variance_ltre = {}
"""
SIGNALS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT)
_LONGEST_WAIT_SECONDS = 60

#: Gives the command line that starts or resumes the run into an output.
Command = Callable[[Path], Sequence[str]]
Arrays = dict[str, np.ndarray]


@dataclass
class Tally:
    #: For each kill: the signal, the seconds until the process was gone, and its exit status.
    kills: list[tuple[signal.Signals, float, int]] = field(default_factory=list)
    #: Kills that left an output with part of the work.
    partial_outputs: int = 0
    identical_results: int = 0

    def __str__(self) -> str:
        lines = []
        for number in SIGNALS:
            waits = [wait for sent, wait, _ in self.kills if sent == number]
            statuses = sorted({status for sent, _, status in self.kills if sent == number})
            name = "SIGINT (Ctrl-C)" if number == signal.SIGINT else number.name
            lines.append(f"{name}: {len(waits)} sent, longest wait {max(waits, default=0):.2f} s, statuses {statuses}")
        lines.append(f"{self.partial_outputs} kills left part of the work, and none left a wrong value.")
        lines.append(f"All {self.identical_results} resumed results equal the unbroken one, bit for bit.")
        return "\n".join(lines)


def kill_and_resume(command: Command, folder: Path, *, kills: int, seed: int) -> Tally:
    """Raises RuntimeError at the first run that fails or value that differs."""
    chance, tally, out = random.Random(seed), Tally(), folder / "resumed.h5"
    began = time.monotonic()
    _finish(command(folder / "unbroken.h5"))
    duration = time.monotonic() - began
    unbroken = _read(folder / "unbroken.h5")[0]
    while len(tally.kills) < kills:
        before = len(tally.kills)
        while len(tally.kills) < kills:
            number = SIGNALS[len(tally.kills) % len(SIGNALS)]
            ending = _kill(command(out), number, after=chance.uniform(0, duration))
            if ending is None:
                break
            tally.kills.append((number, *ending))
            if out.exists():
                arrays, share = _read(out)
                _compare(arrays, unbroken, finished=share == 1)
                tally.partial_outputs += 0 < share < 1
        else:
            _finish(command(out))
        _compare(_read(out)[0], unbroken, finished=True)
        tally.identical_results += len(tally.kills) > before
        out.unlink()
        if litter := [path.name for path in folder.glob(f"{out.name}*")]:
            raise RuntimeError(f"a finished run left {', '.join(litter)}")
    return tally


def _finish(command: Sequence[str]) -> None:
    _kill(command, signal.SIGKILL, after=None)


def _kill(command: Sequence[str], number: signal.Signals, *, after: float | None) -> tuple[float, int] | None:
    """The seconds that the process took to stop and its exit status, or None if it finished first."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            errors = process.communicate(timeout=after)[1]
        except subprocess.TimeoutExpired:
            sent = time.monotonic()
            process.send_signal(number)
            process.communicate(timeout=_LONGEST_WAIT_SECONDS)
            return time.monotonic() - sent, process.returncode
        finally:
            process.kill()
    if process.returncode:
        raise RuntimeError(f"the run failed with status {process.returncode}:\n{errors}")
    return None


def _read(path: Path) -> tuple[Arrays, float]:
    """Every array of a result, and the share of its work that is done."""
    with warnings.catch_warnings(action="ignore", category=FastdemogWarning), open_result(path) as result:
        arrays = {str(name): variable.values for name, variable in result.variables.items()}
        return arrays, result.attrs["replicates_done"] / result.attrs["replicates_planned"]


def _compare(found: Arrays, unbroken: Arrays, *, finished: bool) -> None:
    if found.keys() != unbroken.keys():
        raise RuntimeError(f"the results differ in having {sorted(found.keys() ^ unbroken.keys())}")
    for name, array in found.items():
        may_lack_values = not finished and array.dtype.kind == "f"
        stored = ~np.isnan(array) if may_lack_values else ...
        if array.shape != unbroken[name].shape or array[stored].tobytes() != unbroken[name][stored].tobytes():
            raise RuntimeError(f"{name} differs from the unbroken run")


def study_command(folder: Path, replicates: int) -> Command:
    (folder / "study.toml").write_text(STUDY)

    def command(out: Path, replicates: int = replicates) -> list[str]:
        run = [sys.executable, "-m", "fastdemog", "run", str(folder / "study.toml"), "-o", str(out)]
        return [*run, "--seed", "1", "--resume", "--threads", "2", "--replicates", str(replicates)]

    # Compile first, so that the moments are spread over the time of an ordinary run.
    _finish(command(folder / "warm.h5", 8))
    return command


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1, help="seed of the moments of the kills")
    parser.add_argument("--replicates", type=int, default=100_000, help="best if a run takes about four seconds")
    options = parser.parse_args()
    # A shell starts background jobs with Ctrl-C ignored, and the runs would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = study_command(folder, options.replicates)
        print(kill_and_resume(command, folder, kills=options.kills, seed=options.seed))


if __name__ == "__main__":
    main()
