"""The t, Poisson and censored distributions against SciPy, and the rules for samples without a variance."""

import re

import jax
import numpy as np
import pytest
from scipy import stats

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.modelling.distributions import StudentT
from bifrost_fit.models.common.distributions import CensoredNormal, StomachMean
from bifrost_fit.models.common.stomach_means import StomachLikelihoodOptions, expected_meals, filled_sd, observe_means

KEY = jax.random.key(1)


def test_student_t_agrees_with_scipy():
    degrees, observed = np.meshgrid([1.0, 2, 7.5, 49, 955, 2e4], [-40, -1, 2.9, 3, 3.2, 4.5, 300])
    ours, theirs = StudentT(np.full(observed.shape, 3.0), 0.4, degrees), stats.t(degrees, 3, 0.4)
    density, (below, through) = jax.jit(lambda d: (d.log_density(observed), d.cdf(observed)))(ours)
    np.testing.assert_allclose(density, theirs.logpdf(observed), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose([below, through], [theirs.cdf(observed)] * 2, rtol=1e-7, atol=1e-200)


def test_a_zero_has_scipys_poisson_probability_and_any_other_mean_its_t_density():
    cells = StomachMean(StudentT(np.array([0.23, 0.23]), 0.1, 25.0), np.array([8.97, 8.97]))
    observed = np.array([0.0, 0.4])
    expected = [stats.poisson(8.97).logpmf(0), stats.t(25, 0.23, 0.1).logpdf(0.4)]
    assert cells.log_density(observed) == pytest.approx(expected, rel=1e-12)
    rank = stats.t(25, 0.23, 0.1).cdf(0.4)
    np.testing.assert_allclose(cells.cdf(observed), [[0, rank], [stats.poisson(8.97).pmf(0), rank]])


def test_draws_have_the_stated_zeros_and_spread():
    draws = np.asarray(jax.jit(StomachMean.sample)(StomachMean(StudentT(np.full(20_000, 3.0), 0.5, 4.0), 1.2), KEY))
    assert stats.binomtest(int((draws == 0).sum()), len(draws), np.exp(-1.2)).pvalue > 0.001
    assert stats.kstest(draws[draws != 0], stats.t(4, 3 / (1 - np.exp(-1.2)), 0.5).cdf).pvalue > 0.001
    assert draws.mean() == pytest.approx(3, abs=3 * stats.sem(draws))


def test_the_censored_normal_agrees_with_scipy():
    ours, theirs, observed = CensoredNormal(np.full(2, 0.1), 0.2), stats.norm(0.1, 0.2), np.array([0.0, 0.3])
    assert ours.log_density(observed) == pytest.approx([theirs.logcdf(0), theirs.logpdf(0.3)], rel=1e-9)
    np.testing.assert_allclose(ours.cdf(observed), [[0, theirs.cdf(0.3)], theirs.cdf(observed)])
    draws = CensoredNormal(np.full(20_000, 0.1), 0.2).sample(KEY)
    assert stats.binomtest(int((draws == 0).sum()), len(draws), theirs.cdf(0)).pvalue > 0.001


def test_the_zero_probability_is_the_papers():
    content = 0.23 * 85 / 24  # 85 hours of eating
    assert expected_meals(0.23, 26) == pytest.approx(content * 26 / (85 / 36))


def test_one_stomach_identical_stomachs_and_blanks_borrow_the_pooled_variance():
    mean, sd = np.array([2.0, 4, 9, 1, 4, 0]), np.array([4.0, 2, np.nan, 0, np.nan, 0])
    filled, (notice,) = filled_sd("x", mean, sd, np.array([11.0, 21, 1, 5, 30, 8]))
    ratio = (10 * 16 + 20 * 4) / (10 * 2 + 20 * 4)
    assert filled == pytest.approx([4, 2, *np.sqrt(ratio * mean[2:])])
    assert notice.message.startswith("3 of 6")


def test_with_no_variance_anywhere_it_is_that_of_counting_20_g_prey():
    filled, (notice,) = filled_sd("x", np.array([5.0]), np.array([np.nan]), np.array([1.0]))
    assert (filled[0], notice.code) == (10, "assumption")


@pytest.mark.parametrize(
    ("options", "scale", "degrees", "meals"),
    [({}, 1, (1, 9), 30), ({"degrees_of_freedom": "n"}, 2, (1, 10), 7.5), ({"empty_hours": 72}, 1, (1, 9), 3)],
)
def test_a_term_from_samples(options, scale, degrees, meals):
    mean, error, count = np.array([[30.0, 9, 0, np.nan], [20, 2, 0, np.nan], [1, 10, 10, np.nan]])
    cells, (notice, _) = observe_means("x", mean, error, count, 1.0, StomachLikelihoodOptions(**options))
    term = cells.term(np.full(4, 2.0), scale)
    density = term.distribution.log_density(term.observed)
    assert density[:3] == pytest.approx([*stats.t(degrees, 2, scale * error[:2]).logpdf(mean[:2]), -meals])
    assert np.isfinite(density[3])
    assert (term.mask.tolist(), notice.code) == ([True, True, True, False], "zeros")


def test_a_scrap_of_prey_does_not_outweigh_the_other_samples():
    mean, error = np.array([4.0, 0.001]), np.array([0.6, 0.001])
    cells, _ = observe_means("x", mean, error, np.full(2, 100.0), 1.0, StomachLikelihoodOptions())
    assert cells.error == pytest.approx([0.6, 6**2 / 4 / 100], rel=1e-3)


def test_the_bias_that_is_reported_is_near_that_of_weighting_each_mean_by_its_own_error():
    stomachs = 20.0 * np.random.default_rng(0).poisson(0.1, (3000, 100))
    mean, error = stomachs.mean(axis=1), stats.sem(stomachs, axis=1)
    cells, notices = observe_means("x", mean, error, np.full(3000, 100.0), 1.0, StomachLikelihoodOptions())
    shortfall = 1 - np.average(mean, weights=cells.error**-2) / 2
    reported = re.search(r"roughly (\d+)% too low", dict(notices)["few_prey"])
    assert int(reported[1]) / 100 == pytest.approx(shortfall, abs=0.03)
