import numpy as np
import pytest

import fastdemog as fd
from fastdemog._report.koons import sections
from fastdemog._report.terminal import print_sections

NARROW = {"juvenile_survival": [0.9, 0.1], "adult_survival": 0.3, "maturation": 0.2, "variance_level": 0.6}


@pytest.fixture(scope="module")
def study():
    return fd.run("koons2016", replicates=1000, set={"buffered": 1})


@pytest.mark.parametrize(
    ("column", "name", "checked", "tolerance"),
    [(2, "asymptotic_error", [0.751, 0.836, 0.948], 0.01), (4, "variance_error", [0.008, 0.029, 0.063], 0.005)],
)
def test_errors_are_those_of_an_independent_implementation(study, column, name, checked, tolerance):
    means = study[f"{name}_mean"].values.reshape(3, -1).mean(axis=1)
    np.testing.assert_allclose(means, checked, atol=tolerance)
    printed = [float(row[column].split()[0]) for row in sections(study)[-1].tables[0].rows]
    np.testing.assert_allclose(printed, means, atol=5e-5)


def test_the_terminal_has_the_published_errors(study, capsys):
    print_sections(sections(study))
    text = capsys.readouterr().out
    assert [line.split()[5::4] for line in text.splitlines() if line.startswith("yes")] == [
        ["0.75", "0.01"],
        ["0.86", "0.04"],
        ["0.95", "0.06"],
    ]
    assert "differs" not in text


def test_the_figures_show_the_papers_pattern(study):
    figures = fd.figures(study)
    share, transient, _ = (axes.collections[0].get_array() for axes in figures["koons-contributions"].axes[:3])
    assert share[0, 0] > 90 and share[-1, -1] < 5
    # Rows are adult survival. 4 is the adults' share, and 2 is recruitment.
    assert (transient[0, 0], transient[12, 0], transient[0, 12], transient[-1, -1]) == (4, 4, 2, 2)
    leaders = np.array([axes.collections[0].get_array() for axes in figures["koons-leaders"].axes[:5]])
    np.testing.assert_allclose(leaders.sum(axis=0), 100)
    assert leaders[4, 0, 0] > 90 and leaders[1].max() > 10
    (abundance,), (_, realised, asymptotic) = (
        [line.get_ydata() for line in axes.lines] for axes in figures["koons-trajectory"].axes
    )
    np.testing.assert_allclose(abundance[1:] / abundance[:-1], realised)
    # The population starts at the stable structure of its first matrix.
    assert realised[0] == pytest.approx(asymptotic[0]) and np.var(realised) > np.var(asymptotic)


def test_a_narrowed_grid_is_drawn_and_said_to_differ():
    result = fd.run("koons2016", replicates=1, set=NARROW | {"buffered": 0})
    assert sum(name.startswith("koons-") for name in fd.figures(result)) == 4
    assert "differs" in sections(result)[-1].notes[0]


def test_other_settings_are_said_to_differ():
    assert sections(fd.run("koons2016", replicates=2, steps=5))[-1].notes


def test_missing_scenarios_give_no_mean(study):
    unfinished = study.where(study["maturation"] < 0.6).assign_attrs(complete=0)
    assert {row[2] for row in sections(unfinished)[-1].tables[0].rows} == {"–"}
    assert sections(study.where(False))[0].answer == ["No scenario has a summary."]


def test_other_models_have_no_such_report(stored):
    assert sections(fd.open_result(stored)) == []
    changes = NARROW | {"model.fecundity": [[0, "2 * rho"], [0, 0]]}
    assert sections(fd.run("koons2016", replicates=2, set=changes)) == []
