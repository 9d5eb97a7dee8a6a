"""The closed forms, against numerical integration and hand calculations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.processes.feeding.plankton import regrown
from bifrost_fit.processes.feeding.predation import saturation, size_suitability
from bifrost_fit.processes.life.growth import even_scale, plain_size


def integrated(slope, start):
    return solve_ivp(lambda _, x: slope(x), (0, 1), [start], rtol=1e-11, atol=1e-13).y[0, -1]


@pytest.mark.parametrize(("printed", "exponent", "size"), [(463, -2.59, 9.0), (3.7, -0.13, 40.0), (0.15, 0.64, 0.3)])
def test_a_step_on_the_even_scale_solves_the_growth_equation(printed, exponent, size):
    grown = plain_size(even_scale(size, 12.0, exponent) + printed * 12.0**exponent, 12.0, exponent)
    assert grown == pytest.approx(integrated(lambda s: printed * s**exponent, size), rel=1e-9)


def test_plankton_solves_its_equation():
    assert regrown(10.0, 0.5, 30.0, 0.2) == pytest.approx(integrated(lambda b: 0.5 * (30 - b) - 0.2 * b, 10), rel=1e-9)


def test_size_suitability_rises_over_one_prey_length():
    np.testing.assert_allclose(size_suitability(np.array([15.0, 20, 25, 30, 90]), 10.0, 3.0), [0, 0, 0.5, 1, 1])


@pytest.mark.parametrize(("amount", "half", "level"), [(3.0, 1.0, 0.75), (0.0, 1.0, 0.0), (2.0, 0.0, 1.0)])
def test_both_forms_of_the_plain_feeding_level_agree(amount, half, level):
    assert [saturation(amount, half, 1), saturation(amount, half, 1.0)] == pytest.approx([level, level])
