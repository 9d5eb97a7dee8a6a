import jax
import numpy as np
import pytest
from scipy import stats

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.modelling.distributions import Gamma, LogNormal, NoisyExponential, Normal

CENTRE = np.full(4000, 2.0)
CASES = [
    (Normal(CENTRE, 0.7), stats.norm(2, 0.7)),
    (LogNormal(CENTRE, 0.7), stats.lognorm(0.7, scale=2)),
    (Gamma(CENTRE, 3.0), stats.gamma(3, scale=2 / 3)),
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
