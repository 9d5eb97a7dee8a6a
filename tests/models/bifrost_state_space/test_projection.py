"""The projection of Bifrost with survey error is the model that was fitted."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.management import chunks
from bifrost_fit.management.manager.deciding import Chance, Memory, RuleManager
from bifrost_fit.management.planning import make_plan
from bifrost_fit.management.settings import Settings
from bifrost_fit.management.stepping import pools_by_name
from tests.fits import public_state_space_fit, state_space_fit
from tests.statespace.test_simulating import is_standard_normal

pytestmark = pytest.mark.long


@pytest.fixture
def public(sources):
    return replace(public_state_space_fit(sources), studies={})


@pytest.mark.parametrize("start", [None, 2000])
def test_the_first_year_agrees_with_the_fit_and_its_tables(public, start):
    """No rule takes the few recruits that were caught in 2001."""
    year = (start or 2022) + 1
    history = public.history().set_index(["quantity", "year"])["value"]
    expected = {
        "capelin_biomass": history["capelin_biomass", year - 1],
        "capelin_recruits": history["capelin_recruits", year],
    }
    for stock in ("cod", "herring"):
        rows = public.model.data[stock].query("year == @year")
        expected[f"{stock}_ssb"] = rows.eval("number_billions * weight_kg * maturity").sum()
    for draws, replicates, tolerance in ((None, 3, 1e-3), ("normal", 100, 0.1)):
        runs = bf.simulate(public, years=1, discard=0, start=start, draws=draws, replicates=replicates)
        first = runs.trajectories.sel(year=year).median("replicate")
        assert {name: first[name].item() for name in expected} == pytest.approx(expected, rel=tolerance)


def test_the_first_spawning_stock_is_the_fits_under_the_catch_that_was_taken(public):
    taken = bf.simulate(public, "history").trajectories.sel(year=2023)
    rule = bf.HarvestRule(cod_relative_f=1, capelin_function=lambda seen: taken["capelin_yield"].item())
    first = bf.simulate(public, rule, years=1, discard=0, draws=None, replicates=1).trajectories
    assert first["capelin_ssb"].item() == pytest.approx(taken["capelin_ssb"].item(), rel=0.01)


@Program
def second_years(spec, arrays, start, draws, controls):
    """The standardised transition from the first year to the second, for each of many keys."""
    model, chance = spec.dynamics.model, Chance(jnp.zeros(3), jnp.zeros((3, 2)), jax.random.key(0))
    manager = RuleManager(spec.manager, controls, Memory(0 * controls.f, {}), chance, 0, {})

    def step(position, year, key):
        return spec.dynamics.step(arrays, position, pools_by_name(spec, draws.scenario[year]), manager, key)[0]

    first = step(jax.tree.map(lambda x: x[..., None], start), 0, jax.random.key(0))

    def of_key(key):
        now, later = jax.tree.map(lambda x: x[..., 0], (first, step(first, 1, key)))
        return model.transition(arrays.shared, now.state, now.year, later.year).density(later.state).standardised()

    return jax.vmap(of_key)(jax.random.split(jax.random.key(1), 3000))


def test_a_projected_year_moves_by_the_fitted_density():
    projector = projector_of(state_space_fit(), {"recruit_ceiling": 1e6})
    plan = make_plan(projector, bf.HarvestRule(cod_f=0.4, herring_f=0.1, capelin_target=0.5), None, Settings())
    ((_, spec, controls),) = chunks.rule_blocks(plan)
    one_rule = jax.tree.map(lambda x: x[..., :1], controls)
    assert is_standard_normal(np.asarray(second_years(spec, *chunks.replicate_arguments(plan, 0, None), one_rule)))


def test_the_public_fit_passes_its_replay(public):
    summary = public.diagnose("replay")["replay"].summary()
    assert {("capelin_biomass", "peak"), ("cod_ssb", "level")} <= set(
        summary.set_index(["quantity", "statistic"]).index
    )
    assert summary.query("not passed").empty


def test_the_capelins_upper_tail_has_the_ceiling_and_the_crowding_as_its_bounds(public):
    history = public.history().groupby("quantity")["value"].max()
    bounded, free = (
        bf.simulate(public, draws=None, options=options).trajectories
        for options in ({}, {"recruit_ceiling": 1e6, "without": ["capelin_growth.abundance"]})
    )
    assert bounded["capelin_recruits"].max() == pytest.approx(history["capelin_recruits"])
    assert bounded["capelin_biomass"].max() < 2.5 * history["capelin_biomass"] < free["capelin_biomass"].max()


def test_the_cod_take_a_harvest_rate_and_a_limit_on_change():
    rules = [bf.HarvestRule(cod_harvest_rate=0.3), bf.HarvestRule(cod_f=0, cod_max_change=0.3)]
    runs = bf.simulate(replace(state_space_fit(), studies={}), rules, replicates=3, years=8, discard=0).trajectories
    np.testing.assert_allclose(runs["cod_yield"][:, 0], 0.3 * runs["cod_ssb"][:, 0])
    catch = runs["cod_yield"].values[:, 1]
    assert catch[:, 1:] / catch[:, :-1] == pytest.approx(0.7)
