"""The rules in force against ICES's advice, and rules with a memory against calculations by hand."""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bifrost_fit as bf
from bifrost_fit.management.manager import quotas
from bifrost_fit.management.manager.controls import controls
from bifrost_fit.management.protocol import ManagedStock
from tests.management import known
from tests.management.toy import toy_fit

Rule = bf.HarvestRule


def numbers(rule):
    return jax.tree.map(lambda x: x[0], controls([rule], {"stock": ManagedStock("f", 1.0)}).of_stock(0))


class Tabled(NamedTuple):
    """A forecast that is read from an advice sheet: its catches are those at the F `at`."""

    ssb: float
    catches: jax.Array
    at: float

    def spawners_and_biomass(self):
        return self.ssb, self.ssb

    def catch_at(self, f):
        return self.catches[0] * f / self.at

    def next_year(self, f):
        return self._replace(catches=jnp.roll(self.catches, -1))


def advised(rule, ssb, catches, last_quota):
    f = quotas.intended_f(numbers(rule), ssb)
    stock = quotas.AssessedStock(Tabled(ssb, jnp.array(catches, float), f), jnp.ones(2), jnp.array(last_quota), {})
    return float(f), float(quotas.quota_by_rule(numbers(rule), stock, f))


@pytest.mark.parametrize(
    ("ssb", "f", "catches", "last_quota", "advice"),
    [
        pytest.param(1227e3, 0.533, [761_080, 674_767, 633_166], 725_000.0, 689_672, id="2020"),
        pytest.param(1373e3, 0.597, [1_059_716, 866_192, 745_559], 738_000.0, 885_600, id="2021"),
        pytest.param(700e3, 0.40, [504_244, 528_049, 557_768], 885_600.0, 708_480, id="2022"),
        pytest.param(450.6e3, 0.392, [287_330, 309_101, 338_329], 453_427.0, 311_587, id="2025"),
    ],
)
def test_the_cods_rule_gives_the_advice_of_ices(ssb, f, catches, last_quota, advice):
    found = advised(Rule.in_force("cod", unit="t"), ssb, catches, last_quota)
    assert found == (pytest.approx(f, abs=5e-4), pytest.approx(advice, abs=1))


def test_the_herrings_rule_gives_the_f_of_ices():
    """ICES gives 0.107 for the second, where the line gives 0.1078."""
    old = Rule.in_force("herring", unit="kt", trigger=3184, low_ssb=2500)
    assert [advised(old, ssb, [1], 0.0)[0] for ssb in (3059, 2939)] == pytest.approx([0.124, 0.107], abs=1e-3)
    new = Rule.in_force("herring", unit="kt")
    found = [advised(new, ssb, [1], 0.0)[0] for ssb in (100, 2286, (2286 + 3177) / 2, 3177, 9000)]
    assert found == pytest.approx([0.05, 0.05, 0.095, 0.14, 0.14])


@pytest.mark.parametrize(("ssb", "catch", "quota"), [(4000, 900, 625), (4000, 100, 400), (3000, 100, 100)])
def test_the_herrings_catch_changes_by_a_fifth_down_or_a_quarter_up_unless_the_stock_is_low(ssb, catch, quota):
    assert advised(Rule.in_force("herring", unit="kt"), ssb, [catch], 500.0)[1] == pytest.approx(quota)


def test_the_floor_under_f_overrides_the_limit_on_change_and_can_be_dropped():
    """The limit allows 0.12 Mt, and an F of 0.3 takes three quarters of what 0.4 does."""
    assert advised(Rule.in_force("cod"), 0.8, [0.4] * 3, 0.1)[1] == pytest.approx(0.3)
    assert advised(Rule.in_force("cod", floor_f=None), 0.8, [0.4] * 3, 0.1)[1] == pytest.approx(0.12)


@given(st.floats(0, 3), st.floats(0, 3))
def test_more_spawners_never_lower_the_f_of_a_rule_in_force(one, other):
    for stock in ("cod", "herring"):
        low, high = (quotas.intended_f(numbers(Rule.in_force(stock)), ssb) for ssb in sorted([one, other]))
        assert 0 <= low <= high <= 0.6 + 1e-12


def test_every_number_in_force_is_a_setting_and_changes_show_in_the_name():
    rule = Rule.in_force(cod_f=0.5, capelin_target=0.3)
    assert (rule["cod_f"], rule["herring_f"], rule["capelin_probability"]) == (0.5, 0.14, 0.95)
    assert (str(Rule.in_force()), str(rule)) == ("the rules in force", "in force, but cod_f=0.5, capelin_target=0.3")
    assert eval(repr(rule), {"HarvestRule": Rule}) == rule


def test_a_procedure_replaces_its_stocks_rule_in_force_but_for_the_lag():
    mine = FollowTheIndex()
    rule = Rule.in_force(cod_procedure=mine)
    assert {name for name in rule if name.startswith("cod_")} == {"cod_lag", "cod_procedure"}
    assert (rule["herring_f"], str(rule)) == (0.14, "in force, but cod_procedure=FollowTheIndex")
    assert dict(Rule.in_force("cod", procedure=mine)) == {"lag": 1, "procedure": mine}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Rule(f=0.3, lag=1.5), "lag = 1.5 cannot be used. Give a whole number of years between 0 and 3"),
        (lambda: Rule(f=0.3, forecast_years=0), "between 1 and 10"),
        (lambda: Rule(f=0.3, low_f=0.1), "low_f has no effect without trigger"),
        (lambda: Rule(harvest_rate=0.3, trigger=5, low_f=0.1), "low_f has no effect without f"),
        (lambda: Rule(f=0.3, high_f=0.5, high_ssb=9), "high_ssb has no effect without high_from"),
        (lambda: Rule(f=0.3, floor_f=0.1), "floor_f has no effect without max_change"),
        (lambda: Rule(f=0.3, max_change=0.2, max_increase=0.1), "both set the limit on change"),
        (lambda: Rule.in_force(herring_trigger=2), "herring_low_ssb = 2.286 is not below herring_trigger = 2"),
        (lambda: Rule.in_force(cod_trigger=460_000), "million tonnes"),
        (lambda: Rule.in_force(capelin_official="yes"), "Give True or False"),
        (lambda: Rule.in_force("capelin"), "Choose from: cod, herring"),
        (lambda: Rule.in_force("cod", unit="tonnes"), "Unknown unit"),
        (lambda: Rule.in_force(unit="t"), "needs one stock"),
        (lambda: Rule(procedure=lambda stock: 1), r"methods start\(\) and advise"),
        (lambda: bf.simulate(toy_fit(), Rule.in_force()), "need a fit of BarentsSea"),
        (lambda: bf.simulate(toy_fit(), Rule(ling_f=0.2, ling_lag=1)), "no use for the setting 'ling_lag'"),
        (lambda: bf.simulate(toy_fit(), assessment="refit"), "simulates no catches and surveys"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(make, words):
    with pytest.raises(bf.InputError, match=words):
        make()


@cache
def biomass_fit():
    return bf.fit(known.one_biomass(0))


def path(fit, rule, **settings):
    given = {"replicates": 1, "years": 12, "discard": 0, "draws": None} | settings
    return bf.simulate(fit, rule, **given).trajectories.isel(rule=0, replicate=0)


def grown(fit, left):
    return left * np.exp(fit.estimates["r"] - fit.estimates["crowding"] * left)


@pytest.mark.long
@pytest.mark.parametrize("lag", [0, 1, 2])
def test_a_lagged_quota_is_the_mean_of_the_forecast_catches_by_hand(lag):
    fit, share = biomass_fit(), -np.expm1(-0.3)
    found = path(fit, Rule(f=0.3, lag=lag, forecast_years=2, max_change=0.25), seed=2)
    assert (found["quota"] < 0.9 * found["biomass"]).all()  # so that each can be taken
    catches = fit.model.arrays.rows["catch"][fit.model.arrays.active]
    set_so_far = [catches[-2], *[catches[-1]] * lag]
    for year, biomass in enumerate(found["biomass"].to_numpy()):
        for quota in set_so_far[year + 1 :]:
            biomass = grown(fit, biomass - quota)
        mean = share * (biomass + grown(fit, biomass * (1 - share))) / 2
        set_so_far.append(np.clip(mean, 0.75 * set_so_far[-1], 1.25 * set_so_far[-1]))
    np.testing.assert_allclose(found["quota"], set_so_far[1:13], rtol=1e-7)
    np.testing.assert_allclose(found["yield"], found["quota"], rtol=1e-7)
    assert 0 < np.isclose(np.abs(np.diff(set_so_far) / set_so_far[:-1]), 0.25).sum() < 12


@pytest.mark.long
def test_a_rule_gives_the_same_beside_one_that_forecasts():
    fit, plain = bf.fit(known.by_age(0)), Rule(f=0.5, trigger=3e5, max_change=0.15, cv=0.2)
    alone, beside = (path(fit, rules, draws="normal") for rules in (plain, [plain, Rule(f=0.2, lag=1)]))
    xr.testing.assert_allclose(alone, beside[list(alone)], rtol=1e-7)


class FollowTheIndex:
    def __init__(self, first_index=200.0):
        self.first_index = first_index

    def start(self):
        return {"index": self.first_index}

    def advise(self, memory, stock):
        index = stock.observed["index"]
        quota = stock.last_quota * jnp.clip(index / memory["index"], 0.9, 1.1)
        return {"index": index}, jnp.minimum(quota, stock.catch_at(0.6))


class LikeTheRule:
    def start(self):
        return 0

    def advise(self, years, stock):
        mean = (stock.catch_at(0.3) + stock.next_year(0.3).catch_at(0.3)) / 2
        return years + 1, jnp.where(years < 5, mean, 0.1 * stock.ssb)


@pytest.mark.long
def test_a_procedure_remembers_and_forecasts():
    fit = biomass_fit()
    own, built_in = path(fit, Rule(procedure=LikeTheRule(), lag=1)), path(fit, Rule(f=0.3, lag=1, forecast_years=2))
    np.testing.assert_allclose(own["yield"][:6], built_in["yield"][:6], rtol=1e-9)
    expected = 0.1 * grown(fit, own["biomass"] - own["yield"])
    np.testing.assert_allclose(own["yield"][6:], expected[5:-1], rtol=1e-7)


@pytest.mark.long
def test_a_procedure_sees_last_years_observations_with_their_error():
    class Echo:
        def start(self):
            return {}

        def advise(self, memory, stock):
            return memory, stock.observed["index"] / 100

    fit = biomass_fit()
    found = bf.simulate(fit, Rule(procedure=Echo()), replicates=40, years=30, discard=0, draws=None).trajectories
    errors = np.log(100 * found["yield"].to_numpy()[..., 1:] / found["biomass"].to_numpy()[..., :-1])
    assert (errors.mean(), errors.std()) == pytest.approx((0, known.TRUTH["sigma"]), abs=0.015)
    real = fit.model.arrays.observed["index"][fit.model.arrays.active][-2]
    np.testing.assert_allclose(100 * found["yield"].isel(year=0), real)


@pytest.mark.long
def test_procedures_that_differ_only_in_their_start_are_told_apart():
    runs = bf.simulate(biomass_fit(), [Rule(procedure=FollowTheIndex(x)) for x in (1, 1e4)], years=2, discard=0)
    first = runs.trajectories["yield"].isel(year=0).median("replicate")
    assert first[0] / first[1] == pytest.approx(1.1 / 0.9)
    assert runs.rules()["procedure"].tolist() == ["FollowTheIndex"] * 2


@pytest.mark.long
@pytest.mark.parametrize(
    ("advise", "words"),
    [
        (lambda memory, stock: (memory, stock.observed["winter"]), "KeyError.* observed with index"),
        (lambda memory, stock: (memory, 1.0 if stock.ssb > 0 else 0.0), "jnp.where in place of if"),
        (lambda memory, stock: ({"other": 1}, 1.0), "a memory of the form that start"),
        (lambda memory, stock: (memory, -1.0), "not finite"),
    ],
)
def test_a_procedure_that_cannot_work_says_why(advise, words):
    procedure = FollowTheIndex()
    procedure.advise = advise
    with pytest.raises(bf.InputError, match=words):
        path(biomass_fit(), Rule(procedure=procedure))


@pytest.mark.long
def test_a_memory_that_is_kept_on_the_procedure_itself_is_refused():
    class Counting:
        years = 0

        def start(self):
            return {}

        def advise(self, memory, stock):
            self.years += 1
            return memory, stock.catch_at(0.1 * self.years)

    with pytest.raises(bf.InputError, match=r"sets self\.years in advise"):
        path(biomass_fit(), Rule(procedure=Counting()))
