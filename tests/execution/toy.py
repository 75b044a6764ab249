"""A small NumPy job whose reductions show any change in the order of merging, and the result that it must give."""

import dataclasses
import json
import math
import shutil
import subprocess
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

from fastdemog._errors import FastdemogWarning, refuse
from fastdemog._execution.execute import execute
from fastdemog._job import LEAF, Cancelled, Layout, Outcome
from fastdemog._store.reading import open_result
from fastdemog._variables import Variable

GRID = {"climate": ["dry", "húmedo φ"], "level": [0.5, 1.5, 2.5]}


@dataclasses.dataclass
class Toy:
    replicates: int = 100
    grid: dict = dataclasses.field(default_factory=lambda: GRID)
    seed: int = 7
    width: int = 3
    rows: bool = True
    span: int = 16
    scenarios_per_unit: int = 2
    #: Seconds that each unit takes.
    pause: float = 0.0
    #: The model turns invalid from this scenario on.
    invalid_from: float = math.inf
    comment: str = ""
    computed: list = dataclasses.field(default_factory=list)

    def __post_init__(self):
        self.layout = Layout(
            grid={axis: np.array(values) for axis, values in self.grid.items()},
            replicates=self.replicates,
            coordinates={"part": np.array([f"p{index}" for index in range(self.width)], str)},
            per_replicate=(Variable("one", (), "a value"), Variable("many", ("part",), "values")) * self.rows,
            per_scenario=(Variable("total", (), "a sum"), Variable("blend", ("part",), "a blend")),
        )
        study = {name: getattr(self, name) for name in ("grid", "seed", "width", "rows", "comment")}
        self.fingerprint = json.dumps({**study, "comment": ""})
        self.study_text = json.dumps({**study, "replicates": self.replicates}, indent=0)

    @property
    def scenarios(self):
        return math.prod(len(values) for values in self.grid.values())

    def values(self, scenarios, first, count):
        scenario, replicate, column = np.ix_(scenarios, range(first, first + count), range(self.width + 1))
        mixed = (scenario * 7919 + replicate * 104729 + column * 31 + self.seed % 1000) ** 2 % 1_000_003
        return 1 + mixed / 1_000_003

    def reduce(self, values):
        """The tree, as the contract defines it."""
        count = values.shape[1]
        if count <= LEAF:
            return {"blend": np.cumsum(values, axis=1)[:, -1], "count": np.full(len(values), count)}
        half = 1 << (count - 1).bit_length() - 1
        return self.merge(self.reduce(values[:, :half]), self.reduce(values[:, half:]))

    def compute(self, unit, cancel):
        size = max(LEAF, 1 << (unit.count - 1).bit_length())
        assert unit.first % size == 0 and 0 < unit.count <= self.span
        assert unit.count == size or unit.first + unit.count == self.replicates
        assert len(unit.scenarios) == 1 or unit.count == self.replicates
        assert 0 < len(unit.scenarios) <= self.scenarios_per_unit
        deadline = time.monotonic() + self.pause
        while time.monotonic() < deadline:
            if cancel[0]:
                raise Cancelled
            time.sleep(0.001)
        if unit.scenarios[-1] >= self.invalid_from:
            raise refuse("rates.x", "it turned negative", "Change it.")
        self.computed.append(unit)
        values = self.values(unit.scenarios, unit.first, unit.count)
        rows = {"one": values[..., 0], "many": np.asfortranarray(values[..., 1:])}
        return Outcome(rows if self.rows else {}, self.reduce(values))

    def merge(self, left, right):
        return {"blend": 0.7 * left["blend"] + 0.4 * right["blend"], "count": left["count"] + right["count"]}

    def finish(self, scenarios, partial):
        assert (partial["count"] == self.replicates).all()
        return {"total": partial["blend"][:, 0] + np.array(scenarios), "blend": partial["blend"][:, 1:]}

    def work(self):
        return sum(len(unit.scenarios) * unit.count for unit in self.computed)

    def expected(self):
        scenarios = range(self.scenarios)
        values = self.values(scenarios, 0, self.replicates)
        arrays = self.finish(scenarios, self.reduce(values))
        if self.rows:
            arrays |= {"one": values[..., 0], "many": values[..., 1:]}
        grid = [len(values) for values in self.grid.values()]
        return {name: array.reshape((*grid, *array.shape[1:])) for name, array in arrays.items()}


def rebuild(study_text):
    return Toy(**json.loads(study_text))


def run(job, out=None, threads=1, **options):
    return execute(job, out=out, threads=threads, command="toy", **options)


def run_until(job, out, done, **options):
    """Interrupt a run once it has done some replicates."""

    def progress(so_far, _):
        if so_far >= done:
            raise KeyboardInterrupt

    try:
        run(job, out, progress=progress, **options)
    except KeyboardInterrupt:
        return
    raise AssertionError("the run was not interrupted")


def local_cluster(workers, **options):
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
        **options,
    )


def open_quietly(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FastdemogWarning)
        return open_result(path)


def assert_right(dataset, job):
    expected = job.expected()
    assert dataset.attrs["complete"] == 1
    assert set(dataset.data_vars) == set(expected)
    for name, array in expected.items():
        np.testing.assert_array_equal(dataset[name].values, array, strict=True)


def assert_right_or_missing(dataset, job):
    for name, array in job.expected().items():
        found = dataset[name].values
        assert ((found == array) | np.isnan(found)).all()
    if job.rows:
        assert np.isfinite(dataset["one"].values).sum() >= dataset.attrs["replicates_done"]


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def rscript(lines, folder):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(ncdf4)"], check=False).returncode:
        pytest.skip("R with ncdf4 is not installed")
    (folder / "script.R").write_text(lines)
    done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout
