"""Pope's year, forwards and backwards, and what changes with age."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import least_squares

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.core.resources import shipped
from bifrost_fit.processes.fishing.cohort_analysis import f_behind, midyear_catch, number_before, survivors_behind
from bifrost_fit.processes.life.ageing import catchability_at_age, u_shaped_mortality
from bifrost_fit.processes.life.cohorts import aged


def test_a_year_by_hand():
    m = 2 * np.log(1.25)  # 100 become 80 by midsummer; 20 are caught; 60 become 48
    assert midyear_catch(100.0, np.log(4 / 3), m) == pytest.approx(20)
    assert number_before(48.0, 20.0, m) == pytest.approx(100)
    assert f_behind(48.0, 20.0, m) == pytest.approx(np.log(4 / 3))
    assert midyear_catch(100.0, 0.0, m) == 0


@given(*(arrays(float, 5, elements=st.floats(low, high)) for low, high in ((1e-4, 10), (1e-3, 3), (0, 1))))
def test_a_year_backwards_undoes_a_year_forwards(number, f, m):
    f[-1] = f[-2]
    catch = midyear_catch(number, f, m)
    left = survivors_behind(aged(number * np.exp(-f - m), np.array(7.0)), catch, m)
    np.testing.assert_allclose(number_before(left, catch, m), number, rtol=1e-10)
    np.testing.assert_allclose(f_behind(left, catch, m), f, rtol=1e-9)


def test_the_mortality_curve_solves_the_papers_differential_equation():
    age, step = np.array([3.0, 7.0, 14.0]), 1e-5
    below, at, above = (u_shaped_mortality(age + shift, 0.04, 0.1, 7.0, 24.0) for shift in (-step, 0, step))
    np.testing.assert_allclose((above - below) / (2 * step), -0.1 * (age - 7) / (age - 24), atol=1e-9)
    assert at[1] == pytest.approx(0.04)


def test_the_curve_meets_every_column_of_table_1_to_its_rounding():
    table = pd.read_csv(shipped("data", "cod", "natural_mortality.csv"), index_col="age")
    assert table.shape == (13, 14)
    for _, column in table.items():
        found = least_squares(
            lambda p, column=column: np.asarray(u_shaped_mortality(table.index.to_numpy(float), *p)) - column,
            [0.05, 0.1, 7, 25],
            bounds=([0, 0, 0, 16], [1, 9, 15, 200]),
        )
        assert np.abs(found.fun).max() < 0.001


def test_catchability_by_hand():
    np.testing.assert_allclose(catchability_at_age(np.array([0.0, 3.0, 6.0]), 3 / np.log(2)), [0, 0.5, 0.75])
