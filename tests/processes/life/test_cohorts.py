import numpy as np
import pytest

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.processes.life.cohorts import aged, baranov_catch, whole_fish
from bifrost_fit.processes.life.recruitment import beverton_holt, larval_predation


def test_ageing_keeps_the_plus_group():
    assert aged(np.array([1.0, 2, 3, 4]), np.asarray(9.0)).tolist() == [9, 1, 2, 7]


def test_baranov():
    found = baranov_catch(10.0, np.array([0.3, 0.0, 0.0]), np.array([0.2, 0.2, 0.0]))
    assert found.tolist() == [pytest.approx(2.360816), 0, 0]


def test_less_than_a_fish_is_none():
    assert whole_fish(np.array([[4e-10, 6e-10], [4e-10, 6e-10]])).tolist() == [[0, 6e-10], [0, 6e-10]]


def test_recruitment():
    assert beverton_holt(np.array([0.0, 2, 4]), 2, 2).tolist() == [0, 0.5, 0.8]
    assert larval_predation([3, 5, 7], [0.1, 0.01, 1], 2) == pytest.approx(7.95)
