import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import bifrost_fit as bf
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.management import statistics
from bifrost_fit.management.manager.controls import controls
from bifrost_fit.management.manager.solving import largest_catch
from bifrost_fit.management.protocol import ManagedStock


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cod_f": -0.1}, "between 0 and 5"),
        ({"cod_f": float("nan")}, "cannot be used"),
        ({"cod_f": True}, "cannot be used"),
        ({"cod_f": [0.1, 0.2]}, "HarvestRule.grid"),
        ({"capelin_target": 200}, "million tonnes"),
        ({"capelin_traget": 0.2}, "Did you mean 'capelin_target'"),
        ({"capelin_target": 0.2, "capelin_probability": 95}, "such as 0.95"),
        ({"capelin_probability": 0.95}, "without capelin_target"),
        ({"cod_trigger": 0.4}, "without cod_f"),
        ({"cod_f": 0.4, "cod_relative_f": 1}, "Keep one"),
        ({"cod_function": 0.4}, "cannot be called"),
    ],
)
def test_bad_rules(settings, message):
    with pytest.raises(bf.InputError, match=message):
        bf.HarvestRule(**settings)


def test_grid():
    grid = bf.HarvestRule.grid(cod_f=np.array([0.2, 0.4]), capelin_target=[None, 0.5], herring_f=0.1)
    assert [str(rule) for rule in grid[1:3]] == [
        "cod_f=0.2, capelin_target=0.5, herring_f=0.1",
        "cod_f=0.4, herring_f=0.1",
    ]
    assert len(grid) == 4
    with pytest.raises(bf.InputError, match="no values"):
        bf.HarvestRule.grid(cod_f=[])


def test_a_cautious_manager_plans_for_a_low_quantile_of_the_survey():
    rules = [bf.HarvestRule(a_target=1, a_probability=0.95, a_cv=cv) for cv in (None, 0.5, 0)]
    lanes = controls([*rules, bf.HarvestRule(a_target=1)], {"a": ManagedStock("catch", 1, survey_cv=0.2)})
    np.testing.assert_allclose(lanes.caution[0], [np.exp(-1.64485 * 0.19804), np.exp(-1.64485 * 0.47238), 1, 1], 1e-4)
    np.testing.assert_allclose(lanes.sigma[0], [0, 0.47238, 0, 0], 1e-4)


_search = Program(lambda _, bend, target, most: largest_catch(lambda c: jnp.exp(-bend * c**1.5), target, most))


@given(st.floats(0.05, 30), st.floats(0.001, 1.5), st.floats(0.01, 5))
def test_the_largest_catch_agrees_with_brent(bend, target, most):
    def gap(catch):
        return np.exp(-bend * catch**1.5) - target

    found = float(_search(None, *np.array([[bend], [target], [most]]))[0])
    if gap(0) <= 0:
        assert found == 0
    else:
        assert found == pytest.approx(most if gap(most) > 0 else brentq(gap, 0, most), abs=1e-4)


def test_statistics_by_hand():
    catch, ssb = np.array([0.0, 2, 4, 2, 2]), np.array([1.0, 1, 5, 2, 1])
    found = dict(zip(statistics.STATISTICS, statistics.of_replicate(catch, ssb, 3 * ssb, 2.0), strict=True))
    assert found == pytest.approx(
        {"yield": 2, "yield_cv": 1.6**0.5 / 2, "yield_change": 0.75, "closed": 0.2, "ssb": 2, "median_ssb": 1}
        | {"median_biomass": 3, "risk": 0.6, "collapses": 40, "longest_collapse": 2}
    )


def test_the_error_of_the_collapse_length_matches_its_spread_over_experiments():
    below = np.random.default_rng(0).random((40, 500, 100)) < 0.6
    found = dict(zip(statistics.STATISTICS, statistics.of_replicate(*[1.0 - below] * 3, 0.5), strict=True))
    length, error = statistics.collapse_length(found["risk"], found["collapses"])
    assert length.mean() == pytest.approx(60 / (0.6 + 99 * 0.24), rel=0.005)
    assert error.mean() == pytest.approx(length.std(), rel=0.1)


def test_a_rules_error_adds_to_that_of_a_survey_in_the_margin_too():
    rules = [bf.HarvestRule(capelin_target=0.2, capelin_probability=0.95, capelin_cv=cv) for cv in (None, 0.2)]
    margins = {
        surveyed: -np.log(
            controls(rules, {"capelin": ManagedStock("catch", 0.2, survey_cv=0.3, surveyed=surveyed)}).caution
        )
        for surveyed in (False, True)
    }
    np.testing.assert_allclose(margins[False], 1.644854 * np.sqrt(np.log([[1.09, 1.04]])), rtol=1e-6)
    np.testing.assert_allclose(margins[True], 1.644854 * np.sqrt(np.log([[1.09, 1.09 * 1.04]])), rtol=1e-6)
