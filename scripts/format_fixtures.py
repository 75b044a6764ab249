"""Write a small result of each kind, and the values it holds, for the test that stored results still open.

Once a release has a format, its files stand for users' old results and must never be written again.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fastdemog._store.provenance import FORMAT_VERSION

STUDY = """\
title = "An invented population"

[model]
stages = ["juvenile", "adult"]
survival = [[0, 0], ["SJ", "SA"]]
fecundity = [[0, "rho"], [0, 0]]

[grid]
adult_mean = [0.6, 0.8]

[rates]
SJ = { distribution = "beta", mean = 0.3, sd = 0.1 }
SA = { distribution = "beta", mean = "adult_mean", cv = 0.1 }
rho = "1.2 * exp(0.2 * rain)"

[tables.climate]
file = "climate.csv"

[run]
replicates = 6
steps = 10
seed = 1
initial = [20, 30]
keep = "replicates"

[analysis]
variance_ltre = {}
"""
CLIMATE = "rain\n-1.2\n0.3\n0.9\n0.1\n"
#: A result stores its command, so every path is relative.
COMMANDS = {
    "run": "study.toml",
    "ltre": "songbird draws.csv --first-year 2005",
    "mortality": "records.csv --models exponential --draws 800 --seed 1",
}
_DRAW_LINES = 12
_VALUES_KEPT = 12


def fastdemog(arguments: str, folder: Path) -> str:
    command = [sys.executable, "-m", "fastdemog", *arguments.split()]
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def expectations(path: Path) -> dict[str, Any]:
    """Each variable's shape and some evenly spaced values, read without fastdemog. NaN is null."""
    found = {}
    with h5py.File(path) as file:
        for name, stored in file.items():
            if isinstance(stored, h5py.Dataset) and b"not a netCDF variable" not in stored.attrs.get("NAME", b""):
                values = np.ravel((stored.asstr() if h5py.check_string_dtype(stored.dtype) else stored)[()])
                step = values.size // _VALUES_KEPT + 1
                kept = [value if value == value else None for value in values[::step].tolist()]
                found[name] = {"shape": stored.shape, "step": step, "values": kept}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).parents[1] / "tests" / "execution" / f"format_{FORMAT_VERSION}"
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    target = parser.parse_args().folder
    target.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        inputs = {
            "study.toml": STUDY,
            "climate.csv": CLIMATE,
            "draws.csv": "\n".join(fastdemog("examples songbird-draws", folder).splitlines()[:_DRAW_LINES]),
            "records.csv": fastdemog("examples census-records", folder),
        }
        for file_name, text in inputs.items():
            (folder / file_name).write_text(text, encoding="utf-8")
        for kind, arguments in COMMANDS.items():
            fastdemog(f"{kind} {arguments} -o {kind}.h5", folder)
            path = Path(shutil.copy(folder / f"{kind}.h5", target))
            lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in expectations(path).items()]
            path.with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
            print(f"{path.name}: {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
