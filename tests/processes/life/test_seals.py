from math import log

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.processes.life.seals import next_adults, pups_born, steady_adults

ADULTS = np.array([500.0, 300.0, 200.0])


def test_half_the_mature_seals_pup_at_the_fecundity():
    assert pups_born(ADULTS, np.array([0.0, 0.5, 1.0]), 0.8) == pytest.approx(0.5 * 0.8 * (150 + 200))


def test_the_hunt_comes_before_natural_deaths_and_takes_each_age_alike():
    after = next_adults(ADULTS, 140.0, 40.0, 100.0, log(4), log(2))
    np.testing.assert_allclose(after, [100 / 4, 450 / 2, (270 + 180) / 2], rtol=1e-12)


def test_a_catch_beyond_the_stock_leaves_a_twentieth():
    np.testing.assert_allclose(next_adults(ADULTS, 140.0, 1e9, 1e9, 0.0, 0.0), [7, 25, 25], rtol=1e-6)


@pytest.mark.parametrize("catch", [0.0, 50.0])
def test_no_seals_stay_none_with_a_finite_slope(catch):
    def total(adults):
        return next_adults(adults, 0.0, catch, catch, 0.3, 0.1).sum()

    value, slope = jax.value_and_grad(total)(jnp.zeros(3))
    assert value == 0
    assert np.isfinite(slope).all()


def test_a_steady_stock_repeats_itself_when_its_pups_replace_its_deaths():
    adults = steady_adults(800.0, log(2), 4)
    np.testing.assert_allclose(adults, [400, 200, 100, 100], rtol=1e-12)
    np.testing.assert_allclose(next_adults(adults, 1600.0, 0.0, 0.0, log(4), log(2)), adults, rtol=1e-12)
