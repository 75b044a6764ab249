import numpy as np
import pytest
from click.testing import CliRunner

import fastdemog as fd
from fastdemog._cli.describe import command
from tests.viability.studies import AGES, YEARS, eigen


def printed(*arguments):
    outcome = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    return " ".join(outcome.output.split())


def test_rates_and_constants_match_differences():
    def growth(SJ, SA, rho, g):
        return eigen(np.array([[SJ * (1 - g), rho], [SJ * g, SA]]))[0]

    found, means = fd.describe("two-stage", set={"g": 0.4}), {"SJ": 0.15, "SA": 0.85, "rho": 1.85, "g": 0.4}
    assert found.dominant_eigenvalue == pytest.approx(growth(**means))
    np.testing.assert_allclose(found.projection_matrix, [[0.09, 1.85], [0.06, 0.85]])
    for name, mean in means.items():
        slope = (growth(**means | {name: mean + 1e-6}) - growth(**means | {name: mean - 1e-6})) / 2e-6
        assert found.rate_sensitivity.sel(rate=name) == pytest.approx(slope)
        assert found.rate_elasticity.sel(rate=name) == pytest.approx(slope * mean / growth(**means))


def test_a_set_is_described_by_its_mean_matrix():
    found = fd.describe({"model": {"matrices": YEARS, "probabilities": [0.5, 0.5, 0]}})
    np.testing.assert_allclose(found.projection_matrix, YEARS[:2].mean(axis=0))


def test_few_scenarios_are_all_described_and_many_by_the_first():
    few, many = fd.describe("management"), fd.describe("koons2016")
    assert few.mean_value.sel(name="recruits").values.tolist() == [0.3, 0.36, 0.3]
    assert (many.sizes["matrix"], many.attrs["scenarios"]) == (1, 6498)
    assert many.dominant_eigenvalue.item() == pytest.approx(1)


def test_the_size_is_that_of_the_result():
    options = {"replicates": 300, "steps": 40, "keep": "trajectories"}
    result = fd.run("management", threads=1, **options)
    assert fd.describe("management", **options).attrs["result_bytes"] == sum(x.nbytes for x in result.values())


@pytest.mark.parametrize("study", [AGES, "marmot2018"], ids=["ages", "integral"])
def test_the_matrix_is_the_one_that_is_simulated(study):
    still = {name: float(value) for name, value in fd.describe(study).mean_value.to_series().items()}
    loaded = fd.load_study(study)
    fixed = {
        "model": loaded.model,
        "parameters": loaded.parameters,
        "rates": {name: still[name] for name in loaded.rates},
    }
    found, run = fd.describe(fixed), fd.run(fixed, replicates=1, steps=3, keep="trajectories")
    np.testing.assert_allclose(run.growth, found.dominant_eigenvalue, rtol=1e-8)
    assert run.structure[0, 0, -1] == pytest.approx(
        found.stable_structure[-(100 if study == "marmot2018" else 1) :].sum()
    )


def test_the_command_shows_the_model_the_analysis_and_the_size():
    text = printed("management", "--replicates", "1e6", "--keep", "summary", "--set", "mean_recruits=0.25")
    for words in ("young_survival 0.7 beta", "recruits 0.25", "option = protect adults", "= 150,000,000 steps"):
        assert words in text


def test_a_mesh_too_fine_to_analyse_still_has_a_size(monkeypatch):
    monkeypatch.setattr("fastdemog._study.describing.MOST_CELLS", 10)
    text = printed("seed-bank")
    assert "too many cells" in text
    assert "steps in all" in text


def test_a_model_without_rates_shows_what_it_needs(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text('[model]\nmatrix = [[0, "f * k"], ["s", "s"]]\n[parameters]\nk = 0.5\n')
    assert "These rates are not defined: f, s." in printed(path)
    with pytest.raises(fd.InputError, match="'f' is not defined"):
        fd.describe(path, set={"rates.s": 0.5})


def test_a_file_gives_each_matrix_a_result_or_a_reason(tmp_path):
    path = tmp_path / "years.csv"
    path.write_text("year,a11,a12,a21,a22\n2001,0,4,0.25,0.75\n2002,0,NA,0.2,0.4\n")
    with pytest.warns(fd.FastdemogWarning):
        text = printed(path)
    assert "2001 1.443" in text
    assert "row 1, column 2 is missing" in text
    path.write_text("0,4\n0.25,0.75\n")
    assert "λ₁ = 1.443000" in printed(path)
    with pytest.raises(fd.InputError, match="no run or parameters"):
        fd.describe(path, steps=5)
