"""Projections from the paper's appendix. They need no fit."""

import numpy as np
import pytest

import bifrost_fit as bf

PAPER = bf.Aggmult.appendix(plankton_scaling=2)
RULE = bf.HarvestRule(cod_f=0.45, capelin_target=0.4)


def paths(rules, paper=PAPER, **settings):
    return bf.simulate(paper, rules, **{"replicates": 2, "years": 80, "discard": 20} | settings).trajectories


def test_the_pools_are_the_printed_values():
    pools = bf.pools(PAPER)
    assert list(pools.index) == list(range(1973, 1991))
    row = pools.loc[1985]
    assert (row["cod_half_value"], row["capelin_half_value"]) == (0.405, 4.027)
    assert (row["herring_residual_mortality"], row["capelin_residual_mortality"]) == (0.473, 0.537)
    assert row["capelin_length_rate"] == pytest.approx(555.746 * 12**-2.59)
    assert row["capelin_weight_rate"] == pytest.approx(0.00083 * 0.01**-0.15)
    assert pools.loc[1983, "herring_recruits"] == 27.803
    assert (pools.loc[:1983, "cod_weight_rate"] == 0.091).all()
    assert bf.pools(bf.Aggmult.appendix(plankton_scaling=5)).loc[1973, "cod_weight_rate"] == 0.221


def test_a_closed_fishery_takes_exactly_nothing():
    found = paths(bf.HarvestRule())
    assert not found["cod_yield"].any()
    assert not found["capelin_yield"].any()


def test_the_standard_run_is_deterministic_and_its_manager_meets_the_target():
    standard = {"options": {"standard": True}}
    found = paths(bf.HarvestRule(cod_f=0.8, capelin_target=5), **standard).isel(rule=0, year=slice(20, None))
    np.testing.assert_array_equal(*found["cod_ssb"])
    fished = found["capelin_yield"][0] > 0
    assert fished.any()
    np.testing.assert_allclose(found["capelin_ssb"][0][fished], 5, atol=1e-4)
    np.testing.assert_allclose(found["cod_recruits"], 5.69 * found["cod_ssb"] / (0.52 + found["cod_ssb"]))


def test_in_random_years_the_manager_misses_both_ways():
    found = paths(RULE, replicates=5)
    ssb = found["capelin_ssb"].to_numpy()[found["capelin_yield"] > 0]
    assert ssb.min() < 0.35 < 0.45 < ssb.max()


def test_a_rule_does_not_depend_on_its_neighbours():
    among = paths(bf.HarvestRule.grid(cod_f=[0.1, 0.45], capelin_target=[1.0, 0.4]))
    np.testing.assert_allclose(among["capelin_yield"][:, 3], paths(RULE)["capelin_yield"][:, 0], rtol=1e-9)


def test_herring_harm_capelin():
    pools = bf.pools(PAPER)
    without, beside = (paths(RULE, pools=pools.assign(herring_recruits=x))["capelin_yield"].mean() for x in (0, 30))
    assert beside < without


def test_an_assessment_error_moves_the_catch():
    exact, noisy = paths([RULE, bf.HarvestRule(**RULE, cod_cv=0.3)])["cod_yield"][0]
    assert 0.15 < np.log(noisy / exact).std() < 0.6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bf.Aggmult.appendix(plankton_scaling=3), "Give 2 or 5"),
        (lambda: paths("history"), "cannot replay"),
        (lambda: paths(bf.HarvestRule(herring_f=0.1)), "no use for the setting 'herring_f'"),
        (lambda: paths(RULE, draws="bootstrap"), "no parameters to draw"),
        (lambda: paths(RULE, options={"selection_age": 40}), "selection_age"),
        (lambda: paths(RULE, pools=bf.pools(PAPER).assign(cod_half_value=0)), "cod_half_value is 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(bf.InputError, match=message):
        call()
