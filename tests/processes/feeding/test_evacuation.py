"""Evacuation and appetite, against the check values of Bogstad and Tjelmeland (1992) and a numerical solver."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.processes.feeding.appetite import capelin_suitability, mean_length, monthly_appetite
from bifrost_fit.processes.feeding.digestion import share_left
from bifrost_fit.processes.feeding.evacuation import DOS_SANTOS, HALF_LIVES, Exponents, evacuation_rate

CAPELIN = HALF_LIVES["capelin"]


def test_check_value_a_1_kg_cod_at_5_degrees_eats_at_most_12_g_a_day():
    assert 0.993 * monthly_appetite(1.0, 5.0) * 1000 / 30 == pytest.approx(12, abs=0.5)


def test_check_value_a_20_g_capelin_is_95_per_cent_gone_in_85_hours():
    earlier, later = share_left(np.array([84.5, 85.5]), 20.0, 1000.0, 5.0, CAPELIN, DOS_SANTOS)
    assert earlier > 0.05 > later


def test_check_value_one_degree_more_gives_12_per_cent_more_consumption():
    cold, warm = evacuation_rate(10.0, 1000.0, np.array([5.0, 6.0]), CAPELIN, DOS_SANTOS, 20.0)
    assert warm / cold == pytest.approx(1.12, abs=0.005)


def test_the_constant_for_other_food_is_the_mean_of_the_four_measured():
    assert HALF_LIVES["other"] == round(np.mean([HALF_LIVES[p] for p in ("krill", "shrimp", "herring", "capelin")]))


@pytest.mark.parametrize("content", [0.3, 0.99999, 1.0, 1.001, 1.6])
def test_the_curve_of_a_meal_solves_the_evacuation_equation(content):
    exponents, hours = Exponents(content, 0.3, 0.12), np.linspace(0, 150, 6)

    def slope(_, left):
        return -np.log(2) * np.maximum(left, 0) ** content * 800**0.3 * np.exp(0.12 * 4) / (15 * 25**content)

    solved = solve_ivp(slope, (0, 150), [25.0], t_eval=hours, rtol=1e-11, atol=1e-11).y[0]
    assert 25 * share_left(hours, 25.0, 800.0, 4.0, 15 * 25**content, exponents) == pytest.approx(solved, abs=1e-6)


def test_the_slope_in_the_content_exponent_is_right_at_1_and_0_in_an_empty_stomach():
    def left(content, hours=30.0):
        return share_left(hours, 25.0, 800.0, 4.0, 300.0, Exponents(content, 0.3, 0.12))

    slope = jax.jit(jax.grad(left))
    assert slope(1.0, 30.0) == pytest.approx(float(left(1.001) - left(0.999)) / 0.002, rel=1e-4)
    assert slope(0.3, 2000.0) == 0


@given(st.floats(20, 30_000), st.sampled_from([0.008, 0.009]))
def test_mean_length_inverts_the_mean_weight(weight, condition):
    length = mean_length(weight, condition, 5.0)
    assert condition * (length**3 + 3 * length * 25) == pytest.approx(weight)


def test_cod_take_to_capelin_between_20_and_30_cm():
    assert capelin_suitability(np.array([12.0, 20, 24, 30, 90])) == pytest.approx([0, 0, 0.4, 1, 1])
