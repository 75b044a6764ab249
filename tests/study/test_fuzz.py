"""Whatever is written, the outcome is a result or an InputError."""

import contextlib
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastdemog as fd
from fastdemog._cli.options import _value
from fastdemog._spec.expressions import FUNCTIONS, Objection, parse
from tests.study.running import series, simulate

pytestmark = pytest.mark.filterwarnings("ignore::fastdemog.FastdemogWarning", "error::RuntimeWarning")

TEXT = Path(__file__).with_name("whole.toml").read_text("utf-8")
SET_STUDY = """
[model]
matrices = { a = [[0.1, "f"], [0.5, 0.8]], b = [[0, 1], [0.2, 0.3]] }
fecundity_entries = [[1, 2]]
transition_probabilities = [[0.5, 0.1], [0.5, 0.9]]
first = "a"
multiplier = [[1, "exp(-N / 500)"], [1, 1]]
[rates]
f = { distribution = "uniform", low = 1, high = 2 }
[tables.years]
columns = { x = [1, 2] }
order = [2, 1]
[run]
initial = "stable-first-step"
initial_total = 50
"""

_PIECES = [*FUNCTIONS, *"+-*/^%<>=!(),.'\"`e[& \n\0", "**", "==", "t", "N", "0", "1.5", "1e308", "φ", "lambda"]
_SOUP = st.lists(st.sampled_from(_PIECES), max_size=12).map("".join)
_NUMBERS = st.sampled_from([0, 1, -1, 2, 0.5, 1e-320, 1e308, -1e308, 2**63, 10**400, np.inf, np.nan])
_WORDS = st.sampled_from(
    ["t", "N", "f", "K", "g", "φ", "plan", "level", "fire", "rain", "young", "cycle", "stable", "lognormal", "gamma"]
)
_EXPRESSIONS = st.recursive(
    st.sampled_from(["t", "N", "0", "1", "2", "0.5", "1e308", "1e-320"]),
    lambda inner: (
        st.builds("({}){}({})".format, inner, st.sampled_from(["+", "-", "*", "/", "^", "%", "<", "=="]), inner)
        | st.builds("{}({})".format, st.sampled_from([*list(FUNCTIONS)[:9], "-"]), inner)
        | st.builds("where({}, min({}, 1), 2)".format, inner, inner)
    ),
    max_leaves=6,
)
_KEYS = _WORDS | st.sampled_from(["file", "mean", "order", "rates", "first", "survival", "distribution", ""])
_VALUES = st.recursive(
    _NUMBERS | _WORDS | _EXPRESSIONS | st.text(max_size=3) | st.booleans() | st.dates() | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=2),
    max_leaves=4,
)


def try_to_run(study, **options):
    with contextlib.suppress(fd.InputError):
        assert "log_growth_mean" in fd.run(study, replicates=2, steps=5, threads=1, **options)


def places(value, path=()):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key, ".".join([*path, str(key + 1) if isinstance(key, int) else key])
        yield from places(value[key], (*path, str(key + 1) if isinstance(key, int) else key))


@settings(max_examples=500)
@given(_SOUP | st.text())
def test_any_text_is_parsed_or_objected_to(text):
    with contextlib.suppress(Objection):
        assert parse(text)


@settings(max_examples=60)
@given(_EXPRESSIONS)
def test_an_expression_is_finite_or_refused(text):
    with contextlib.suppress(fd.InputError):
        assert np.isfinite(series(simulate(rates={"x": text}, steps=3), "x")).all()


@settings(max_examples=200)
@given(st.sampled_from([TEXT, SET_STUDY]), st.data())
def test_studies_with_a_value_changed(text, data):
    tables = tomllib.loads(text)
    found = list(places(tables))
    table, key, _ = found[data.draw(st.integers(0, len(found) - 1))]
    action = data.draw(st.sampled_from(["replace", "replace", "remove", "rename"]))
    if action == "replace":
        table[key] = data.draw(_VALUES)
    elif action == "rename" and isinstance(table, dict):
        table[data.draw(_KEYS)] = table.pop(key)
    else:
        del table[key]
    try_to_run(tables)


@settings(max_examples=60)
@given(st.integers(0, len(TEXT)), st.integers(0, 9), _SOUP | st.text(max_size=3))
def test_files_with_a_slip(tmp_path, position, removed, typed):
    (tmp_path / "study.toml").write_text(TEXT[:position] + typed + TEXT[position + removed :], "utf-8")
    try_to_run(tmp_path / "study.toml")


_PATHS = st.sampled_from([path for *_, path in places(tomllib.loads(TEXT))]) | _WORDS | _SOUP


@settings(max_examples=150)
@given(st.dictionaries(_PATHS, _VALUES | _SOUP.map(_value), min_size=1, max_size=2))
def test_any_changes(changes):
    with contextlib.suppress(fd.InputError):
        study = fd.load_study(tomllib.loads(TEXT), set=changes)
        assert fd.load_study(tomllib.loads(study.to_toml())) == study
