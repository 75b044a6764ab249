import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import exp1, gamma

from fastdemog._mortality.curves import life_expectancy
from fastdemog._mortality.families import MODELS, cumulative_hazard_formula
from fastdemog._mortality.likelihood import Likelihood, hazard_curves, pack
from fastdemog._mortality.records import read_records
from fastdemog._readers.tables import read_table
from scripts.mortality_records import GOMPERTZ, census, cumulative_hazard, recaptures
from tests.mortality import naive

pytestmark = pytest.mark.filterwarnings("ignore::fastdemog._errors.FastdemogWarning")
EFFECT = 0.4


def compiled(table, model, **options):
    records = read_records(read_table(table), by="Sex", covariates=["Weight"], **options)
    return records, Likelihood(pack(records), model)


def by_sex(model):
    female = naive.typical(model, MODELS[model])
    return {"Female": female, "Male": female | {"b0": 0.9 * female["b0"]}}


def vector(model, *probabilities):
    return np.array([[*(x for own in by_sex(model).values() for x in own.values()), EFFECT, *probabilities]])


@pytest.mark.parametrize("model", MODELS)
def test_hazards_match_their_formulas(model):
    parameters, ages = naive.typical(model, MODELS[model]), np.array([1e-6, 0.5, 3, 20, 90])
    (cumulative,), (hazard,) = hazard_curves(model, np.array([list(parameters.values())]), ages)
    np.testing.assert_allclose(cumulative, cumulative_hazard(model, parameters, ages), rtol=1e-12)
    np.testing.assert_allclose(hazard, naive.hazard(model, parameters, ages), rtol=1e-9)
    functions = {name: getattr(np, name) for name in ("exp", "expm1", "log1p", "where")}
    in_studies = eval(cumulative_hazard_formula(model), functions | parameters | {"x": ages})
    np.testing.assert_allclose(cumulative, in_studies, rtol=1e-12)


def test_hazards_reach_their_limits():
    ages = np.array([0, 2.0, 5000])
    cumulative, hazard = hazard_curves("logistic-bathtub", np.array([[-1.0, 0, 0, -2, 0, 0]]), ages)
    np.testing.assert_allclose(hazard, np.exp(-1) + np.exp(-2))
    np.testing.assert_allclose(cumulative, hazard * ages)
    cumulative, hazard = hazard_curves("logistic", np.array([[-2, 1.0, 4]]), ages)
    assert hazard[0, 2] == pytest.approx(1 / 4)
    assert cumulative[0, 2] == pytest.approx((np.log(4) - 2 + 5000) / 4)


def test_a_very_steep_gompertz_hazard_still_kills():
    assert hazard_curves("gompertz", np.array([[-295.0, 1000]]), np.array([1.0]))[0] > 1e100


def test_life_expectancy_matches_closed_forms():
    level = np.exp(-9.6) / 0.095
    for model, parameters, oldest, expected in [
        ("exponential", [0.02], 10, 50),
        ("weibull", [0.5, 0.2], 20, gamma(3) / 0.2),
        ("weibull", [9, 0.0125], 100, gamma(1 + 1 / 9) / 0.0125),
        ("gompertz", [-9.6, 0.095], 100, np.exp(level) * exp1(level) / 0.095),
        ("gompertz", [-1, -0.1], 20, np.inf),
    ]:
        assert life_expectancy(model, np.array([parameters], float), oldest)[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("minimum_age", [0, 2.5])
@pytest.mark.parametrize("model", MODELS)
def test_census_likelihood(model, minimum_age):
    table = census("gompertz", GOMPERTZ, 60, 3, years=8)
    records, likelihood = compiled(table, model, minimum_age=minimum_age)
    factors = np.exp(EFFECT * (table["Weight"] - records.covariates[0].centre))
    expected = sum(
        naive.census_record(model, by_sex(model)[row["Sex"]], factors[index], row, minimum_age)
        for index, row in table.iterrows()
    )
    assert likelihood(vector(model))[0] == pytest.approx(expected, abs=2e-4)


def test_a_birth_known_only_to_a_decade_is_integrated_over():
    table = census("gompertz", GOMPERTZ, 40, 4, years=5)
    table.loc[table["Birth.Date"] < "2001", "Min.Birth.Date"] = "1975-01-01"
    table.loc[table["Birth.Date"] < "2001", "Max.Birth.Date"] = "2001-01-01"
    table = table[table["Birth.Date"] > "1975"]
    records, likelihood = compiled(table, "gompertz-bathtub")
    factors = np.exp(EFFECT * (table["Weight"] - records.covariates[0].centre))
    expected = sum(
        naive.census_record("gompertz-bathtub", by_sex("gompertz-bathtub")[row["Sex"]], factors[index], row, 0)
        for index, row in table.iterrows()
    )
    assert likelihood(vector("gompertz-bathtub"))[0] == pytest.approx(expected, abs=2e-3)


def test_census_records_add_up_across_segments_and_copies():
    random = np.random.default_rng(0)
    entry = random.integers(0, 40, 3000) / 4
    table = pd.DataFrame({"enter": entry, "exit": entry + random.integers(1, 30, 3000) / 4, "event": entry % 1 > 0})
    likelihood = Likelihood(pack(read_records(read_table(table))), "exponential")
    expected = table["event"].sum() * np.log(0.3) - 0.3 * (table["exit"] - entry).sum()
    assert likelihood(np.array([[0.3]]))[0] == pytest.approx(expected, rel=1e-12)


def varied_histories(outlives):
    """With births known from before the study, and deaths recorded after it."""
    table = recaptures("gompertz", GOMPERTZ, 36, 5, years=7)
    table.loc[table.index[(table["2001"] == 1)][:3], "Birth"] = [2000, 1997, 1991]
    table.loc[table.index[(table["2007"] == 1) & (table["Death"] == 0)][:3], "Death"] = [2008, 2009, 2011]
    if not outlives:
        for index, row in table[table["Death"].between(2001, 2007) & (table["Death"] > table["Birth"])].iterrows():
            table.loc[index, str(row["Death"])] = 1
    return table


@pytest.mark.parametrize(
    ("model", "marked", "minimum_age", "outlives"),
    [
        *((model, True, 0, 1) for model in MODELS),
        ("gompertz", False, 0, 1),
        ("weibull", True, 3, 1),
        ("logistic", True, 0, 0),
        ("gompertz-bathtub", False, 2, 0),
    ],
)
def test_recapture_likelihood(model, marked, minimum_age, outlives):
    table = varied_histories(outlives)
    records, likelihood = compiled(table, model, marked_at_birth=marked, minimum_age=minimum_age)
    expected = 0.0
    for _, row in table.iterrows():
        factor = np.exp(EFFECT * (row["Weight"] - records.covariates[0].centre))
        chance = naive.history(
            np.exp(-factor * cumulative_hazard(model, by_sex(model)[row["Sex"]], np.arange(140.0))).tolist(),
            row,
            range(2001, 2008),
            detection=0.55,
            recovery=0.2 if row["Birth"] else 0.4,
            last_recorded=2011,
            recruits=records.observations.recruits,
            marked=marked,
            minimum_age=minimum_age,
            outlives=outlives,
        )
        expected += np.log(chance)
    assert likelihood(vector(model, 0.55, 0.2, 0.4))[0] == pytest.approx(expected, abs=1e-5)


def test_constant_mortality_is_cormack_jolly_seber():
    table = recaptures("gompertz", GOMPERTZ, 200, 6, years=8, recovery=0, marked=0)
    likelihood = Likelihood(pack(read_records(read_table(table))), "exponential")
    # So low a hazard leaves many alive at the oldest age that is summed over.
    survival, detection, expected = 0.99, 0.4, 0.0
    for row in table.filter(like="20").to_numpy():
        first, last = np.flatnonzero(row)[[0, -1]]
        never_again = 1.0
        for _ in range(len(row) - 1 - last):
            never_again = 1 - survival + survival * (1 - detection) * never_again
        between = np.where(row[first + 1 : last + 1], detection, 1 - detection)
        expected += np.log(np.prod(survival * between) * never_again)
    assert likelihood(np.array([[-np.log(survival), detection]]))[0] == pytest.approx(expected, abs=1e-4)


@pytest.fixture(scope="module")
def both_kinds():
    tables = {(): census("gompertz", GOMPERTZ, 40, 1), (0.5, 0.2, 0.3): varied_histories(1)}
    return {chances: compiled(table, "logistic-bathtub")[1] for chances, table in tables.items()}


@given(st.integers(0, 1000), st.floats(0.1, 3))
def test_a_lane_ignores_its_neighbours_and_stays_a_probability(both_kinds, seed, spread):
    for chances, likelihood in both_kinds.items():
        values = vector("logistic-bathtub", *chances).repeat(8, axis=0)
        values[1:, :13] *= np.exp(np.random.default_rng(seed).normal(0, spread, (7, 13)))
        together = likelihood(values)
        assert together.tolist() == [likelihood(row[None])[0] for row in values]
        assert not chances or (together < 0).all()
