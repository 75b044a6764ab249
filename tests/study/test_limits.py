"""Each limit of docs/limits.md that a study can pass."""

import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import fastdemog as fd
from fastdemog._study.loading import MOST_BYTES
from tests.study.running import normal, refusal, series, simulate

#: The start of each row of the page, and its constant.
STATED = {
    "Size, unpacked": "_study.loading:MOST_BYTES",
    "Nesting of lists": "_spec.base:MOST_NESTING",
    "Characters in a name": "_spec.base:MOST_NAME_CHARACTERS",
    "Characters |": "_spec.expressions:MOST_CHARACTERS",
    "Nesting of brackets": "_spec.expressions:MOST_BRACKETS",
    "Stages": "_readers.matrices_set:MOST_STAGES",
    "Matrices in a set": "_models.matrix:MOST_MATRICES",
    "An entry": "_models.dynamics:LARGEST_ENTRY",
    "Last age": "_models.age:MOST_AGE",
    "Fecundity": "_models.age_dynamics:LARGEST_FECUNDITY",
    "Cells of the mesh": "_models.integral:MOST_CELLS",
    "Cells over all": "_models.integral:MOST_CELLS_IN_ALL",
    "Items in a": "_models.integral:MOST_LINKS",
    "Kernels": "_models.integral:MOST_KERNEL_ENTRIES",
    "(Items": "_models.integral:MOST_TERMS",
    "Correlated": "_spec.environment:MOST_CORRELATED",
    "States": "_engine.years:MOST_MARKOV_STATES",
    "Axes": "_spec.grid:MOST_AXES",
    "Scenarios": "_spec.grid:MOST_SCENARIOS",
    "Combinations": "_study.job:MOST_VARIANTS",
    "Replicates": "_spec.run:MOST_REPLICATES",
    "Steps, and": "_spec.environment:MOST_STEPS",
    "Starting": "_engine.simulation:_LARGEST_START",
    "Threads": "_execution.execute:_MOST_THREADS",
    "Shards": "_execution.execute:_MOST_SHARDS",
    "Operands": "_tape.graph:MOST_OPERANDS",
    "Working memory": "_tape.program:MOST_BYTES",
    "Values along": "_engine.results:MOST_LABELS",
    "Steps of an extinction": "_analyses.extinction:MOST_STEPS",
    "Quantiles": "_analyses.abundance:_MOST_QUANTILES",
    "Entries": "_analyses.stochastic_sensitivity:_MOST_ENTRIES_TIMES_STAGES",
    "Columns": "_analyses.monte_carlo:MOST_COLUMNS",
    "Cells of `source": "_analyses.monte_carlo:_MOST_SOURCE_CELLS",
    "Groups": "_mortality.records:MOST_GROUPS",
    "Coefficients": "_mortality.records:MOST_EFFECTS",
    "Values in the result": "_mortality.pipeline:_MOST_VALUES",
}


@pytest.mark.parametrize("row", STATED)
def test_the_manual_states_the_limit_that_the_code_has(row):
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text("utf-8")
    ((number, unit),) = re.findall(rf"\| {re.escape(row)}.* ([\d,e]+) ?(MiB|GiB|) \|$", page, re.MULTILINE)
    stated = float(number.replace(",", "")) * {"": 1, "MiB": 2**20, "GiB": 2**30}[unit]
    assert stated == pkgutil.resolve_name(f"fastdemog.{STATED[row]}")


def nested(depth):
    return [nested(depth - 1)] if depth else 1


def all_correlated(*groups):
    rates = {name: normal() for group in groups for name in group}
    return {"rates": rates, "correlations": [{"between": group, "r": 0.1} for group in groups]}


NAMES = [f"x{k}" for k in range(302)]
PAST = {
    "above the limit of 10,000": lambda: {"rates": {"x": "t" + " " * 10_000}},
    "more than 50 deep": lambda: {"rates": {"x": "(" * 51 + "t" + ")" * 51}},
    "too many operators": lambda: {"rates": {"x": "-" * 9999 + "t"}},
    "takes 2 to 1000": lambda: {"rates": {"x": f"min({'t,' * 1001})"}},
    "1 to 200 printable": lambda: {"rates": {"x" * 201: 1}},
    "more than 16 deep": lambda: {"rates": {"x": nested(500)}},
    "Use 1 to 1,000": lambda: {"model": {"matrix": [[1]] * 1001}},
    "Give 1 to 10,000": lambda: {"model": {"matrices": np.ones((10_001, 1, 1))}},
    "limit of 200": lambda: {"tables": {"years": {"columns": {"x": range(201)}, "transition_probabilities": [[1]]}}},
    "301 names": lambda: all_correlated(NAMES[:301]),
    "302 rates": lambda: all_correlated(*zip(NAMES[::2], NAMES[1::2], strict=True)),
    "17 axes": lambda: {"grid": {name: [1] for name in NAMES[:17]}},
    "limit of 10,000,000": lambda: {"grid": {name: {"first": 1, "last": 9e6, "by": 1} for name in NAMES[:16]}},
    "1 to 10,000,000 values": lambda: {"grid": {"x": {"first": 0, "last": 1e300, "by": 1e-300}}},
    "to 1,000,000,000.": lambda: {"steps": 10**9 + 1},
    "to 1,000,000,000,000,000.": lambda: {"replicates": 10**15 + 1},
    "values along `time`": lambda: {"steps": 10**7 + 1},
}


@pytest.mark.parametrize("message", PAST)
def test_input_past_a_limit_is_refused(message):
    assert message in refusal(**PAST[message]())


def test_input_at_the_limits_works():
    rates = {"x" * 200: "(" * 50 + "t" + ")" * 50, "sum": "+".join(["t"] * 500).ljust(10_000)}
    result = simulate(rates=rates, grid={name: [1] for name in NAMES[:16]}, steps=2)
    assert series(result, "sum").ravel().tolist() == [0, 500]


def test_a_long_chain_of_definitions_works():
    parameters = {"p0": "p1 + 1", **{f"p{k}": f"p{k + 1} + 1" for k in range(1, 2000)}, "p2000": "axis"}
    assert series(simulate(parameters=parameters, grid={"axis": [0, 1]}, rates={"x": "p0"}), "x").max() == 2001


@pytest.mark.parametrize(
    "text",
    ["x = " + "[" * 100_000, "x = " + "{a = " * 100_000, "a." * 500_000 + "a = 1", "x = {" + "'a'." * 500_000],
    ids=["lists", "tables", "dots", "inline dots"],
)
def test_endless_nesting_in_a_file_is_refused(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(fd.InputError, match="nested more than"):
        fd.load_study(tmp_path / "study.toml")


def test_too_large_a_file_is_refused(tmp_path):
    with open(tmp_path / "study.toml", "wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(fd.InputError, match="limit of 64 MiB"):
        fd.load_study(tmp_path / "study.toml")
