import json
import warnings

import numpy as np
import pytest

import fastdemog as fd
from tests.study.running import assert_same_bits, normal, refusal, simulate

GOOD, BAD = np.array([[0.1, 3], [0.5, 0.9]]), np.array([[0.1, 0.5], [0.2, 0]])


def totals(matrices, start):
    counts = [np.array(start, dtype=float)]
    for matrix in matrices[:-1]:
        counts.append(matrix @ counts[-1])
    return np.sum(counts, axis=1)


def parts(matrix):
    return {"fecundity": matrix * [[0, 1], [0, 0]], "survival": matrix * [[1, 0], [1, 1]]}


@pytest.mark.parametrize(
    "model",
    [
        {"matrices": {"good": GOOD, "bad": BAD}, "order": ["good", "bad", "bad"]},
        {"matrices": np.stack([BAD, GOOD]), "order": [2, 1, 1]},
        {"matrices": {2001: GOOD, 2002: BAD}, "order": [2001, 2002, "2002"]},
        {"matrices": [parts(GOOD), parts(BAD), parts(BAD)], "order": "cycle"},
        {"matrices": [GOOD, BAD, BAD], "order": "cycle", "fecundity_entries": [[1, "stage2"]]},
        {"matrices": [[[0.1, "f"], ["f / 6", 0.9]], BAD, BAD], "order": "cycle"},
        {"matrices": [2 * GOOD, 2 * BAD, 2 * BAD], "order": "cycle", "multiplier": "1.5 / f"},
        {"matrices": [GOOD / [1, 3], BAD / [1, 3], BAD / [1, 3]], "order": "cycle", "multiplier": [[1, "f"], [1, 3]]},
    ],
)
def test_each_way_to_write_a_set_projects_alike(model):
    result = simulate(model=model, rates={"f": 3}, steps=9, run={"initial": [7, 2]})
    np.testing.assert_allclose(result.abundance[0], totals([GOOD, BAD, BAD] * 3, [7, 2]), rtol=1e-13)


def test_the_entries_that_differ_in_a_set_are_its_rates():
    result = simulate(model={"matrices": [GOOD, BAD], "order": "given"}, steps=2)
    assert result.rate.values.tolist() == ["a_1_2", "a_2_1", "a_2_2"]
    assert result.rates[0].values.tolist() == [[3, 0.5, 0.9], [0.5, 0.2, 0]]


def test_a_small_survival_beside_a_huge_fecundity_is_kept():
    found = fd.MatrixSet(("only",), (np.array([[1e6 + 0.5]]),), (None,), (np.array([[1e6]]),))
    assert fd.MatrixModel(matrices=found).matrices == {"only": {"survival": ((0.5,),), "fecundity": ((1e6,),)}}


def test_a_file_of_matrices_is_found_beside_the_study(tmp_path):
    (tmp_path / "plant.csv").write_text("year,a11,a12,a21,a22\n2001,0.1,3,0.5,0.9\n2002,0.1,0.5,0.2,0\n")
    (tmp_path / "study.toml").write_text('[model]\nmatrices = "plant.csv"\n[run]\nseed = 1\nreplicates = 9')
    by_file, run = fd.run(tmp_path / "study.toml"), {"seed": 1, "replicates": 9}
    for matrices in ([GOOD, BAD], fd.read_matrices(tmp_path / "plant.csv")):
        assert_same_bits(by_file, fd.run({"model": fd.MatrixModel(matrices=matrices), "run": run}))


def test_a_study_passes_its_options_to_the_reader(tmp_path):
    (tmp_path / "flat.csv").write_text("site,V1,V2,V3,V4\nhill,0.1,0.5,3,0.9\nbog,0.1,0.2,0.5,0\n")
    model = {"matrices": tmp_path / "flat.csv", "select": {"site": "hill"}, "fecundity_entries": [[1, 2]]}
    assert 'give flattened = "row"' in refusal(model=model)
    (found,) = fd.load_study({"model": model | {"flattened": "column"}}).model.matrices.values()
    np.testing.assert_equal({part: np.array(rows) for part, rows in found.items()}, parts(GOOD))


@pytest.mark.parametrize(
    "name",
    ["hudsonia.json", "hudsonia.rda", "Pbear.json", "Pbear.rda", "monkeyflower.csv", "teasel.json", "whale.json"],
)
def test_published_sets_project_as_in_numpy(reference_data, name):
    path = reference_data / "matrices" / name
    matrices = fd.read_matrices(path).stacked()
    start = np.arange(1, matrices.shape[1] + 1)
    result = simulate(model={"matrices": path, "order": "cycle"}, steps=40, run={"initial": start})
    np.testing.assert_allclose(result.abundance[0], totals([*matrices] * 40, start)[:40], rtol=1e-12)


def test_each_comadre_matrix_runs_or_is_refused_for_its_missing_entry(reference_data):
    found = fd.read_matrices(reference_data / "matrices" / "Comadre.rda")
    assert len(found.names) == len(json.loads((reference_data / "matrices" / "Comadre_sample.json").read_text()))
    for members in zip(found.names, found.matrices, found.stages, found.fecundity, strict=True):
        model, matrix = {"matrices": fd.MatrixSet(*((member,) for member in members))}, members[1]
        if np.isnan(matrix).any():
            assert "missing (NA)" in refusal(model=model)
            continue
        root = np.abs(np.linalg.eigvals(matrix)).max()
        # Where no stage leads back to itself, there is no stable structure to start from.
        start, expected = ("stable", root) if root else (np.ones(len(matrix)), matrix.sum() / len(matrix))
        with warnings.catch_warnings(action="ignore", category=fd.FastdemogWarning):
            growth = simulate(model=model, run={"initial": start}).growth.item()
        assert growth == pytest.approx(expected, abs=1e-6), members[0]


def test_growth_of_a_half_or_1_6_at_equal_odds():
    result = simulate(model={"matrices": [[[0.5]], [[1.6]]]}, replicates=1000, steps=1000, run={"keep": "summary"})
    assert np.exp(result.log_growth_mean.item()) == pytest.approx(0.8**0.5, abs=0.002)


def test_a_pure_cycle_has_a_stable_start():
    result = simulate(model={"matrix": [[0, 0, 2], [0.3, 0, 0], [0, 0.6, 0]]}, steps=4)
    np.testing.assert_allclose(result.growth, 0.711379, atol=1e-6)


@pytest.mark.parametrize("whole", [False, True])
def test_growth_passes_the_largest_float(whole):
    matrix = [[0, 0, 1], [0.5, 0, 0], [0, 0.85, 0.85]]
    run = {"initial_total": 10_000, "demographic_stochasticity": whole}
    result = simulate(model={"matrix": matrix, "fecundity_entries": "first-row"}, steps=10_000, run=run)
    assert result.log_growth.item() == pytest.approx(np.log(np.abs(np.linalg.eigvals(matrix)).max()), abs=1e-5)
    assert result.abundance[0, -1] == np.inf and (result.growth > 1).all()


def test_survival_above_one():
    model = {"stages": ["a", "b"], "survival": [[0.6, 0], [0.6, 0.5]], "fecundity": [[0, 1], [0, 0]]}
    with pytest.warns(fd.FastdemogWarning, match="stage 'a' sums to 1.2"):
        simulate(model=model)
    assert "stage 'a' sums to 1.2" in refusal(model=model, run={"demographic_stochasticity": True, "initial": [5, 5]})


def test_an_entry_that_turns_negative_names_where_and_when():
    said = refusal(model={"matrix": [["x"]]}, grid={"m": [50, 3]}, rates={"x": normal("m")}, replicates=99, steps=99)
    assert all(part in said for part in ("row 1, column 1", "'x' is -", "m = 3", "in replicate", "at step t ="))


SPLIT = {"survival": [[0.1, 0], [0.5, 0.9]], "fecundity": [[0, 1], [0, 0]]}


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"model": {"matrix": [["100 / N"]]}}, "density dependence"),
        ({"rates": {"x": "stage1"}}, "density dependence"),
        ({"run": {"ceiling": 50}}, "a ceiling"),
        ({"model": SPLIT, "run": {"demographic_stochasticity": True}}, "demographic stochasticity"),
        ({"analysis": {"extinction": {"threshold": 1}}}, "an extinction threshold"),
    ],
)
def test_a_default_start_that_matters_is_warned_of(tables, reason):
    with pytest.warns(fd.FastdemogWarning, match=f"default of 1,000, which matters with {reason}"):
        simulate(**tables)
    with warnings.catch_warnings(action="error"):
        simulate(**tables | {"run": tables.get("run", {}) | {"initial_total": 1000}})


@pytest.mark.parametrize(
    ("matrix", "warning"),
    [
        ([[0.1, 2, 0], [0.5, 0.5, 0], [0, 0.3, 0.8]], None),
        ([[0.1, 0.2, 0], [0.5, 0.1, 0], [0, 0.3, 0.9]], "nobody in stage1, stage2"),
        ([[0.9, 0.5], [0, 0.5]], "nobody in stage2"),
        ([[1, 0], [0, 1]], "no stage leads to all"),
    ],
)
def test_a_reducible_matrix_is_warned_of_where_the_start_depends_on_it(matrix, warning):
    quiet = warnings.catch_warnings(action="error")
    with quiet if warning is None else pytest.warns(fd.FastdemogWarning, match=warning):
        simulate(model={"matrix": matrix})
    with warnings.catch_warnings(action="error"):
        simulate(model={"matrix": matrix}, run={"initial": [1] * len(matrix)})
