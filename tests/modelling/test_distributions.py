import jax
import numpy as np
import pytest
from scipy import stats

from bifrost_fit.modelling.compositions import Multinomial
from bifrost_fit.modelling.distributions import Gamma, LogNormal, Normal, Poisson, StudentT
from bifrost_fit.models.common.distributions import NoisyExponential

CENTRE = np.full(4000, 2.0)
CASES = [
    (Normal(CENTRE, 0.7), stats.norm(2, 0.7)),
    (LogNormal(CENTRE, 0.7), stats.lognorm(0.7, scale=2)),
    (Gamma(CENTRE, 3.0), stats.gamma(3, scale=2 / 3)),
    (StudentT(CENTRE, 0.7, 4.0), stats.t(4, 2, 0.7)),
    (NoisyExponential(CENTRE, 0.5), stats.exponnorm(4, scale=0.5)),
]


@pytest.mark.parametrize(("ours", "scipy"), CASES, ids=[type(case[0]).__name__ for case in CASES])
def test_density_rank_and_draws_agree_with_scipy(ours, scipy):
    x = scipy.ppf(np.linspace(1e-6, 1 - 1e-6, len(CENTRE)))
    density, cdf, draws = jax.jit(lambda: (ours.log_density(x), ours.cdf(x), ours.sample(jax.random.key(0))))()
    np.testing.assert_allclose(density, scipy.logpdf(x), rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(cdf, [scipy.cdf(x)] * 2, atol=1e-12)
    assert stats.kstest(np.asarray(draws), scipy.cdf).pvalue > 0.01


def test_a_censored_value_scores_the_probability_below_the_limit():
    ours, scipy = LogNormal(CENTRE, 0.7, 1.0), stats.lognorm(0.7, scale=2)
    x = np.resize([0.0, 0.5, 3.0], len(CENTRE))
    density, cdf, draws = jax.jit(lambda: (ours.log_density(x), ours.cdf(x), ours.sample(jax.random.key(0))))()
    np.testing.assert_allclose(density[:3], [scipy.logcdf(1), scipy.logcdf(1), scipy.logpdf(3)])
    np.testing.assert_allclose([cdf[0][0], cdf[1][0]], [0, scipy.cdf(1)])
    assert stats.binomtest(int((draws == 0).sum()), len(draws), scipy.cdf(1)).pvalue > 0.01
    assert draws[draws > 0].min() >= 1


@pytest.mark.parametrize("mean", [0.3, 40.0, 2e4, 3e7])
def test_poisson_counts_agree_with_scipy_whatever_their_size(mean):
    ours, scipy = Poisson(np.full(20_000, mean)), stats.poisson(mean)
    x = np.resize(scipy.ppf([0.001, 0.3, 0.999]), 20_000)
    density, cdf, draws = jax.jit(lambda: (ours.log_density(x), ours.cdf(x), ours.sample(jax.random.key(0))))()
    np.testing.assert_allclose(density[:3], scipy.logpmf(x[:3]), atol=1e-6)
    np.testing.assert_allclose(np.array(cdf)[:, :3], [scipy.cdf(x[:3] - 1), scipy.cdf(x[:3])], atol=1e-6)
    ranks = scipy.cdf(draws) - np.random.default_rng(0).uniform(size=len(draws)) * scipy.pmf(draws)
    assert stats.kstest(ranks, "uniform").pvalue > 0.01


def test_a_multinomial_agrees_with_scipy_and_each_cell_is_binomial():
    shares, x = np.array([0.6, 0.3, 0.1, 0.0]), np.resize([[9.0, 1, 0, 0], [0, 10, 0, 0]], (4000, 4))
    ours = Multinomial(np.tile(7 * shares, (4000, 1))).over(x, np.ones(x.shape, bool))
    density, cdf, draws = jax.jit(lambda: (ours.log_density(x), ours.cdf(x), ours.sample(jax.random.key(0))))()
    np.testing.assert_allclose(density.sum(axis=1), stats.multinomial.logpmf(x[:, :3], 10, shares[:3]))
    np.testing.assert_allclose(cdf, [stats.binom.cdf(x - step, 10, shares) for step in (1, 0)], atol=1e-12)
    np.testing.assert_allclose(draws.sum(axis=1), 10)
    np.testing.assert_allclose(draws.mean(axis=0), 10 * shares, atol=0.06)
    np.testing.assert_allclose(np.cov(draws.T), stats.multinomial.cov(10, shares), atol=0.15)
