"""The sampler against posteriors known exactly, and its diagnostics against theory."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from fastdemog._mortality.diagnostics import diagnose
from fastdemog._mortality.fit import fit_mortality
from fastdemog._mortality.likelihood import Likelihood, pack
from fastdemog._mortality.records import read_records
from fastdemog._readers.tables import read_table
from scripts.mortality_records import GOMPERTZ, census, recaptures

pytestmark = pytest.mark.filterwarnings("ignore::fastdemog._errors.FastdemogWarning")


def assert_margins(result, axes, log_density):
    """Each coefficient's draws follow its margin of a density on a grid of midpoints."""
    density = np.exp(log_density - log_density.max()).reshape([len(axis) for axis in axes])
    for index, axis in enumerate(axes):
        margin = np.moveaxis(density, index, 0).reshape(len(axis), -1).sum(axis=1)
        draws = np.sort(result["coefficient"].values[0, :, index])
        below = np.searchsorted(draws, axis + (axis[1] - axis[0]) / 2) / len(draws)
        size = result["effective_sample_size"].values[0, index]
        assert np.abs(below - margin.cumsum() / margin.sum()).max() < 2 / np.sqrt(size)


def grid(*ranges):
    axes = [low + (np.arange(count) + 0.5) * (high - low) / count for low, high, count in ranges]
    return axes, np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def test_a_skewed_posterior_with_a_boundary_and_a_funnel():
    table = census("gompertz", GOMPERTZ, 40, 2)
    table["Min.Birth.Date"] = table["Max.Birth.Date"] = table["Birth.Date"]
    result = fit_mortality(table, models="weibull-makeham", seed=1, draws=16000)
    axes, points = grid((0, 0.3, 60), (0, 6, 60), (0, 0.3, 100))
    prior = stats.norm.logpdf(points, (0, 1.5, 0.05)).sum(axis=1)
    assert_margins(result, axes, Likelihood(pack(read_records(read_table(table))), "weibull-makeham")(points) + prior)


def test_probabilities_have_uniform_priors():
    table = recaptures("gompertz", GOMPERTZ, 25, 1, years=5, marked=0, recovery=0.5)
    result = fit_mortality(table, models="exponential", seed=1)
    axes, points = grid((0, 1, 70), (0, 1, 50), (0, 1, 50))
    prior = stats.norm.logpdf(points[:, 0], 0.06)
    assert_margins(result, axes, Likelihood(pack(read_records(read_table(table))), "exponential")(points) + prior)


def test_groups_and_a_shared_effect_updated_in_turn():
    random = np.random.default_rng(0)
    group, treated = np.repeat(np.arange(10), 8), np.tile([0, 1], 40)
    lives = random.exponential(5, 80) / np.exp(0.5 * treated)
    table = pd.DataFrame({"enter": 0, "exit": lives, "event": 1, "site": group, "treated": treated})
    result = fit_mortality(table, models="exponential", by="site", covariates="treated", seed=1, prior_scale=1000)
    # Under flat priors each group's rate is gamma given the effect, and integrates out.
    effects = np.linspace(-2, 2.5, 901)
    exposure = np.array([np.bincount(group, lives * np.exp(effect * treated)) for effect in effects])
    weights = np.exp(40 * effects - 9 * np.log(exposure).sum(axis=1))
    expected = weights @ np.column_stack([9 / exposure, effects]) / weights.sum()
    error = result["coefficient_sd"] / np.sqrt(result["effective_sample_size"])
    assert (abs(result["coefficient_mean"] - expected) < 4 * error).all()


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_effective_size_of_autoregressive_chains(correlation):
    chains = signal.lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(1, 16, 4000)))
    found = diagnose(chains)
    assert found.effective_size[0] == pytest.approx(64000 * (1 - correlation) / (1 + correlation), rel=0.12)
    assert found.converged


def test_chains_that_disagree_have_not_converged():
    chains = np.random.default_rng(0).normal(size=(16, 500))
    odd = np.arange(16)[:, None] == 0
    for broken in (chains + odd, chains * (1 + 4 * odd), chains + np.linspace(0, 1, 500), 0 * chains):
        assert diagnose(broken[None]).r_hat[0] > 1.01
        assert not diagnose(broken[None]).converged
