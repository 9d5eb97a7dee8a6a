"""The spawning migration, against hand calculations from the paper's tables 1 to 3."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.processes.life.migration import migrate, positive_part, spawning_moves

START = np.array([0, 0, 0, 0, 10, 100, 1000.0])[:, None]


@jax.jit
def months(x):
    stocks = [START]
    for moves in spawning_moves(*x[:, None]):
        stocks.append(migrate(stocks[-1], moves))
    return [stock[:, 0] for stock in stocks[1:]]


def test_a_westerly_year():
    january, february, march = months(np.array([0.5, 0.0, 1.0]))
    assert january == pytest.approx([0, 0, 10, 600, 500, 0, 0])
    assert february == pytest.approx([0, 225, 585, 300, 0, 0, 0])
    assert march == pytest.approx([0, 450, 660, 0, 0, 0, 0])


def test_an_easterly_late_year():
    january, february, march = months(np.array([-0.2, -1.0, 0.0]))
    assert january == pytest.approx([0, 0, 30, 80, 1000, 0, 0])
    assert february == pytest.approx([0, 0, 1030, 80, 0, 0, 0])
    assert march == pytest.approx([0, 16, 1054, 40, 0, 0, 0])


@given(st.tuples(*[st.floats(-1, 1) | st.floats(-0.03, 0.03)] * 3))
def test_no_fish_is_made_or_lost(x):
    for stock in months(np.array(x)):
        assert stock.sum() == pytest.approx(1110)
        assert stock.min() >= -1e-12


def test_the_rounded_corner_is_small_and_smooth():
    x = np.linspace(-0.05, 0.05, 2001)
    rounded = np.asarray(positive_part(x))
    assert (np.abs(rounded - x.clip(0)) <= np.where(np.abs(x) < 0.02, 0.004, 1e-15)).all()
    assert np.abs(np.diff(np.diff(rounded, 2) / 5e-5**2)).max() < 0.5
