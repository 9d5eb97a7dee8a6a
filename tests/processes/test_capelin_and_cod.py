"""Maturation, mortality and predation, against hand calculations and properties."""

from math import exp, log, sqrt

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.processes.feeding.predation import ability, clearance, saturation
from bifrost_fit.processes.life.maturation import maturing_share
from bifrost_fit.processes.life.mortality import capped_catch, deaths

amounts = st.just(0.0) | st.floats(1e-9, 1e4)


def test_maturation_is_half_at_its_length_and_rises_by_its_slope():
    assert maturing_share(14.0, 0.6, 14.0) == 0.5
    assert float(jax.grad(maturing_share)(14.0, 0.6, 14.0)) == pytest.approx(0.6)
    assert float(maturing_share(15.0, 0.6, 14.0)) == pytest.approx(1 / (1 + exp(-2.4)))


def test_deaths_follow_the_rate():
    assert float(deaths(10.0, log(2))) == pytest.approx(5.0)
    assert float(deaths(10.0, -log(2))) == pytest.approx(-10.0)
    assert deaths(10.0, 0.0) == 0.0


def test_a_catch_of_the_whole_stock_is_capped():
    assert float(capped_catch(10.0, 10.0)) == pytest.approx(8 + 1.5 * (4 / 3) / sqrt(1 + 16 / 9))


@given(amounts, amounts)
def test_a_catch_is_exact_when_small_and_never_empties_the_stock(wanted, stock):
    taken = float(capped_catch(wanted, stock))
    assert taken == wanted if wanted <= 0.8 * stock else 0.8 * stock <= taken <= min(wanted, 0.95 * stock) * (1 + 1e-12)
    assert np.isfinite(jax.grad(capped_catch, 1)(wanted, stock))


def test_the_derivatives_of_the_cap_are_those_of_its_formula():
    def formula(wanted, stock):
        x = (wanted - 0.8 * stock) / (0.15 * stock)
        return jax.numpy.where(x > 0, 0.8 * stock + 0.15 * stock * x / (1 + x**2) ** 0.5, wanted)

    def three_derivatives(cap):
        first = jax.grad(lambda pair: cap(*pair))
        return jax.jit(jax.vmap(lambda pair: (first(pair), jax.jacfwd(first)(pair), jax.hessian(first)(pair))))

    pairs, ours = (
        np.array([[0, 10], [7, 10], [8.1, 10], [10, 10], [90, 10], [3e-4, 2e-4]]),
        three_derivatives(capped_catch),
    )
    for found, wanted in zip(ours(pairs), three_derivatives(formula)(pairs), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-14)
    empty = ours(np.array([[0.0, 0.0], [1.0, 0.0]] * 3))
    assert all(np.isfinite(part).all() for part in empty)
    np.testing.assert_allclose(empty[0][:2], [[1, 0], [0, 0.95]])


def test_the_cap_has_no_kink():
    slope = jax.grad(capped_catch)
    assert float(slope(8 + 1e-6, 10.0)) == pytest.approx(1.0)
    assert float(jax.grad(slope)(8 + 1e-6, 10.0)) == pytest.approx(0.0, abs=1e-5)


def test_saturation():
    assert float(saturation(3.0, 1.0, 2.0)) == pytest.approx(0.9)
    assert saturation(3.0, 0.0, 1.0) == 1.0
    # At a half value of 0 the slope is −1 / amount, which decides whether that bound holds the parameter.
    assert float(jax.grad(saturation, 1)(4.0, 0.0, 1.0)) == pytest.approx(-0.25)


def test_predators_eat_their_maximum_times_the_feeding_level():
    assert float(ability(4.0, 0.5)) == pytest.approx(2.0)
    assert 3.0 * float(clearance(3.0, 1.2, 1.0, 1.0)) == pytest.approx(1.2 * 0.75)
