import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from fastdemog._asymptotics import analyse_matrices
from fastdemog._errors import FastdemogWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::fastdemog._errors.FastdemogWarning")

# The sum has the eigenvalues 1.5 and -1, with the dominant vectors (3, 1) and (1, 3) before scaling.
SURVIVAL = np.array([[0, 0], [1 / 3, 0.5]])
FECUNDITY = np.array([[0, 4.5], [0, 0]])
MATRIX = SURVIVAL + FECUNDITY
WORDS = {"inertia_upper": "inertia", "inertia_lower": "inertia"}


def split(matrix):
    fecundity = np.zeros_like(matrix, dtype=float)
    fecundity[0] = matrix[0]
    return analyse_matrices(matrix, fecundity=fecundity)


def assert_every_nan_has_a_reason(result, size):
    notes = result.notes.item()
    own = result.isel(stage=slice(size), to_stage=slice(size), from_stage=slice(size))
    for name, values in own.drop_vars("notes").items():
        assert not values.isnull().any() or WORDS.get(name, name) in notes or "Every result is NaN" in notes, name


def test_two_stages_in_closed_form():
    result = analyse_matrices(survival=SURVIVAL, fecundity=FECUNDITY, stages=["young", "old"])
    expected = {
        "dominant_eigenvalue": 1.5,
        "stable_structure": [0.75, 0.25],
        "reproductive_value": [1, 4.5],
        "sensitivity": [[0.4, 0.4 / 3], [1.8, 0.6]],
        "elasticity": [[0, 0.4], [0.4, 0.2]],
        "damping_ratio": 1.5,
        "net_reproductive_rate": 3,
        "generation_time": np.log(3) / np.log(1.5),
        "life_expectancy": [5 / 3, 2],
        "reactivity": 5 / 1.5,
        "first_step_attenuation": 2 / 9,
        "inertia_upper": 2.4,
        "inertia_lower": 8 / 15,
        "irreducible": 1,
        "primitive": 1,
    }
    assert set(result) == {*expected, "notes"}
    for name, value in expected.items():
        assert_allclose(result[name], value, rtol=1e-13, err_msg=name)
    assert result.sensitivity.sel(to_stage="old", from_stage="young") == pytest.approx(1.8)
    assert result.notes.item() == ""


def test_any_two_parts_give_the_third():
    both = analyse_matrices(survival=SURVIVAL, fecundity=FECUNDITY)
    assert analyse_matrices(MATRIX, survival=SURVIVAL).equals(both)
    assert analyse_matrices(MATRIX, fecundity=FECUNDITY).equals(both)
    assert analyse_matrices(MATRIX, survival=SURVIVAL, fecundity=FECUNDITY).equals(both)


def test_lifetime_measures_need_the_split():
    result = analyse_matrices(MATRIX)
    assert np.isnan(result.net_reproductive_rate) and "split into survival and fecundity" in result.notes.item()
    assert_every_nan_has_a_reason(result, 2)


@given(arrays(float, (4, 4), elements=st.floats(0.05, 3)))
def test_sensitivity_and_inertia_match_their_definitions(matrix):
    result = analyse_matrices(matrix)
    for row, column in np.ndindex(4, 4):
        moved = matrix.astype(complex)
        moved[row, column] += 1e-7j
        slope = max(np.linalg.eigvals(moved), key=abs).imag / 1e-7
        assert result.sensitivity.values[row, column] == pytest.approx(slope, abs=1e-6)
    sizes = np.linalg.matrix_power(matrix / result.dominant_eigenvalue.item(), 4096).sum(axis=0)
    assert_allclose([result.inertia_lower, result.inertia_upper], [sizes.min(), sizes.max()], rtol=1e-8)


@given(arrays(float, (20, 4, 4), elements=st.sampled_from([0, 0, 0, 0, 0.25, 0.5, 1]), fill=st.nothing()))
def test_sparse_matrices_give_a_right_result_or_a_reason(stack):
    results = analyse_matrices(stack, fecundity=stack * (np.arange(4) == 0)[:, None])
    for index, matrix in enumerate(stack):
        result = results.isel(matrix=index)
        assert_every_nan_has_a_reason(result, 4)
        root, right, left = result.dominant_eigenvalue.item(), result.stable_structure, result.reproductive_value
        assert root == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), abs=1e-3)
        assert result.irreducible == (np.linalg.matrix_power(np.eye(4) + matrix, 3) > 0).all()
        assert result.primitive == (np.linalg.matrix_power(matrix, 10) > 0).all()
        if right.notnull().all():
            assert_allclose(matrix @ right.values, root * right, rtol=1e-9)
            assert_allclose(left.values @ matrix, root * left, rtol=1e-9)
            assert result.elasticity.values.sum() == pytest.approx(1)
        if result.net_reproductive_rate > 0 and result.life_expectancy.notnull().all():
            survival = np.vstack([np.zeros(4), matrix[1:]])
            assert result.net_reproductive_rate == pytest.approx(matrix[0] @ np.linalg.inv(np.eye(4) - survival)[:, 0])


def test_pure_cycle():
    with pytest.warns(FastdemogWarning, match="imprimitive, with period 3"):
        result = split(np.array([[0, 0, 2], [0.3, 0, 0], [0, 0.6, 0]]))
    root = 0.36 ** (1 / 3)
    structure = np.array([1, 0.3 / root, 0.18 / root**2])
    assert result.dominant_eigenvalue == pytest.approx(0.711379, abs=5e-7)
    assert_allclose(result.stable_structure, structure / structure.sum())
    assert_allclose(result.reproductive_value, 1 / structure)
    assert (result.irreducible, result.primitive, result.damping_ratio) == (1, 0, 1)
    assert result.generation_time == pytest.approx(3)
    assert np.isnan(result.inertia_upper)


@pytest.mark.parametrize(("size", "survival"), [(30, 0.1), (100, 0.1), (100, 0.5), (200, 0.9)])
@pytest.mark.parametrize("maturity", [0.02, 0.5, 0.99])
def test_long_life_cycles_with_a_wide_range_of_rates(size, survival, maturity):
    ages = np.arange(size)
    breeds = ages >= int(maturity * size)
    matrix = np.diag(np.full(size - 1, survival), -1)
    matrix[0] = breeds / (breeds * survival**ages / 1.05 ** (ages + 1)).sum()
    result = split(matrix)
    structure = (survival / 1.05) ** ages
    assert result.dominant_eigenvalue == pytest.approx(1.05, rel=1e-11)
    assert_allclose(result.stable_structure, structure / structure.sum(), rtol=1e-9)
    assert result.net_reproductive_rate == pytest.approx(matrix[0] @ survival**ages)


def test_post_reproductive_stage():
    with pytest.warns(FastdemogWarning, match="reducible.*wholly in stage 3"):
        result = split(np.array([[0, 4.5, 0], [1 / 3, 0.5, 0], [0, 0.25, 0.5]]))
    assert_allclose(result.stable_structure, np.array([3, 1, 0.25]) / 4.25)
    assert_allclose(result.reproductive_value, [1, 4.5, 0])
    assert (result.irreducible, result.primitive, result.inertia_lower) == (0, 0, 0)


def test_a_stage_that_outlasts_the_breeders_sets_no_generation_time():
    result = split(np.array([[0.5, 0], [0.2, 0.9]]))
    assert (result.dominant_eigenvalue, result.net_reproductive_rate) == (0.9, 0.5)
    assert_allclose(result.stable_structure, [0, 1])
    assert np.isnan(result.generation_time) and "Different parts" in result.notes.item()


def test_reproductive_value_where_the_first_stage_has_none():
    result = analyse_matrices([[0.2, 1], [0, 0.9]])
    assert_allclose(result.reproductive_value, [0, 1])
    assert "is 1 in stage 2" in result.notes.item()


@pytest.mark.parametrize("dispersal", [0, 0.1])
def test_two_patches_share_the_dominant_root(dispersal):
    result = analyse_matrices(np.block([[MATRIX, 0 * MATRIX], [dispersal * np.eye(2), MATRIX]]))
    assert result.dominant_eigenvalue == pytest.approx(1.5, rel=1e-14)
    assert result.sensitivity.isnull().all() and "share the dominant eigenvalue" in result.notes.item()


def test_a_matrix_that_is_all_but_reducible():
    result = analyse_matrices([[1, 1e-18], [4e-18, 1]])
    assert result.dominant_eigenvalue == pytest.approx(1)
    assert result.stable_structure.isnull().all() and "Rounding error" in result.notes.item()


def test_last_stage_with_survival_one():
    breeding = split(np.array([[0, 2], [0.5, 1]]))
    assert breeding.dominant_eigenvalue == pytest.approx((1 + 5**0.5) / 2)
    assert breeding.life_expectancy.isnull().all() and np.isnan(breeding.net_reproductive_rate)
    assert "Survival in stage 2 is 1" in breeding.notes.item()
    barren = split(np.array([[0, 4, 0], [0.5, 0, 0], [0.1, 0, 1]]))
    assert barren.net_reproductive_rate == pytest.approx(2)
    assert_allclose(barren.life_expectancy, [np.nan, 1, np.nan])


def test_reproduction_never_reached():
    result = split(np.array([[0, 0, 3], [0.5, 0.4, 0], [0, 0, 0.2]]))
    assert result.net_reproductive_rate == 0 and np.isnan(result.generation_time)
    assert "never reached" in result.notes.item()


@pytest.mark.parametrize("nudge", [0, 1e-12, 1e-7])
def test_generation_time_of_a_stationary_population(nudge):
    assert split(np.array([[0, 1 + nudge], [0.5, 0.5]])).generation_time == pytest.approx(3, rel=1e-6)


def test_survival_above_one():
    with pytest.warns(FastdemogWarning, match=r"Survival from stage 'a' sums to more than 1 \(up to 1.2\)"):
        analyse_matrices(survival=[[0.5, 0], [0.7, 0.5]], fecundity=FECUNDITY, stages=["a", "b"])
    assert analyse_matrices(survival=[[0.3, 0], [0.7 + 1e-12, 0.5]], fecundity=FECUNDITY).notes.item() == ""


@pytest.mark.parametrize("matrix", [[[0]], [[0, 0], [0.5, 0]]])
def test_nilpotent(matrix):
    result = split(np.array(matrix))
    assert result.dominant_eigenvalue == 0 and "nilpotent" in result.notes.item()
    assert_every_nan_has_a_reason(result, len(matrix))


def test_a_batch_goes_on_past_bad_matrices_and_pads_small_ones():
    batch = {"good": MATRIX, "gap": [[0, 1], [None, 0]], "minus": [[0, -1], [1, 0]], "small": [[0.8]]}
    with pytest.warns(FastdemogWarning, match="2 of the 4 matrices are not analysed"):
        result = analyse_matrices(batch)
    assert_allclose(result.dominant_eigenvalue, [1.5, np.nan, np.nan, 0.8])
    assert_allclose(result.stable_structure.sel(matrix="small"), [1, np.nan])
    assert "row 2, column 1 is missing" in result.notes.sel(matrix="gap").item()
    assert "row 1, column 2 is negative" in result.notes.sel(matrix="minus").item()


def test_parts_are_matched_by_name_and_a_gap_in_one_spares_the_rest():
    result = analyse_matrices({"a": MATRIX, "b": MATRIX}, fecundity={"b": [[0, np.nan], [0, 0]], "a": FECUNDITY})
    assert_allclose(result.dominant_eigenvalue, 1.5)
    assert_allclose(result.net_reproductive_rate, [3, np.nan])
    assert "In fecundity, the entry in row 1, column 2 is missing" in result.notes.sel(matrix="b").item()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no whole matrix"),
        ({"matrices": [[0, np.nan], [1, 0]]}, "row 1, column 2 is missing"),
        ({"matrices": np.ma.masked_equal(MATRIX, 0.5)}, "row 2, column 2 is missing"),
        ({"matrices": [[0, 1], [-0.5, 0]]}, r"negative \(-0.5\)"),
        ({"matrices": [[np.inf]]}, "infinite"),
        ({"matrices": [[1, 2, 3], [4, 5, 6]]}, "square"),
        ({"matrices": [[1, 2], [3]]}, "not a table of real numbers"),
        ({"matrices": []}, "square"),
        ({"matrices": {}}, "no matrix"),
        ({"matrices": MATRIX, "fecundity": FECUNDITY > 0}, "not a table of real numbers"),
        ({"matrices": MATRIX, "fecundity": 2 * FECUNDITY}, "matrix less fecundity"),
        ({"matrices": MATRIX, "fecundity": [[1]]}, "should have"),
        ({"matrices": MATRIX, "survival": SURVIVAL, "fecundity": 2 * FECUNDITY}, "sum to 9"),
        ({"matrices": {"a": MATRIX}, "fecundity": {"b": FECUNDITY}}, "same names"),
        ({"matrices": MATRIX, "stages": ["a", "a"]}, "each of the 2 stages once"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        analyse_matrices(**arguments)


def test_hudsonia(reference_data):
    matrices = json.loads((reference_data / "matrices/hudsonia.json").read_text())["matrices"]
    result = analyse_matrices(np.mean(list(matrices.values()), axis=0))
    assert result.dominant_eigenvalue == pytest.approx(0.9659819, abs=5e-8)
    # popbio rounds the moduli to five decimals before it divides them.
    assert result.damping_ratio == pytest.approx(1.38936, abs=2e-5)
