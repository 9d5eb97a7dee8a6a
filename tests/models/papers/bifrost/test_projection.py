from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bifrost_fit as bf
from bifrost_fit.analysis.projections.simulating import projector_of
from bifrost_fit.analysis.specification import read_specification
from bifrost_fit.management import chunks
from bifrost_fit.management.planning import make_plan
from bifrost_fit.management.settings import Settings
from bifrost_fit.management.stepping import project
from tests.fits import barents_fit, example_fit

pytestmark = pytest.mark.long

Rule = bf.HarvestRule
RECENT = Rule(capelin_target=0.2, capelin_probability=0.95, cod_relative_f=1, herring_relative_f=1)


@pytest.fixture(scope="module")
def fit():
    return replace(example_fit(), studies={})


@pytest.fixture(scope="module")
def real(sources):
    return replace(barents_fit(sources), studies={})


def assessed(table):
    """Biomass, spawning stock and Baranov catch by year, straight from a stock table."""
    rows = table.dropna(subset="f")
    biomass, z = rows["number_billions"] * rows["weight_kg"], rows["f"] + rows["m"]
    caught = rows["number_billions"] * rows["f"] / z * (1 - np.exp(-z)) * rows["catch_weight_kg"]
    return (
        pd.DataFrame({"biomass": biomass, "ssb": biomass * rows["maturity"], "yield": caught})
        .groupby(rows["year"])
        .sum()
    )


@pytest.mark.parametrize("which", ["fit", "real"])
def test_the_replay_is_the_historic_run(which, request):
    fit = request.getfixturevalue(which)
    found = bf.simulate(fit, "history").trajectories.isel(replicate=0, rule=0).to_dataframe()
    history = fit.history().pivot(index="year", columns="quantity", values="value")
    lags = {"capelin_biomass": 1, "capelin_eaten": 1, "capelin_ssb": 0, "capelin_recruits": 0, "cod_recruits": 0}
    for name, lag in lags.items():
        ratio = (found[name].set_axis(found.index - lag) / history[name]).dropna()
        assert len(ratio) >= 41
        np.testing.assert_allclose(ratio, 1, rtol=1e-8, err_msg=name)
    for stock in ("cod", "herring"):
        for name, values in assessed(fit.model.data[stock]).loc[found.index].items():
            np.testing.assert_allclose(found[f"{stock}_{name}"], values, rtol=1e-8, err_msg=f"{stock} {name}")


def test_the_replay_is_computed_and_not_copied(fit):
    pools, replay = bf.pools(fit), bf.simulate(fit, "history").trajectories
    pools.loc[1990, "capelin_residual_mortality"] += 0.1
    ratio = (bf.simulate(fit, "history", pools=pools).trajectories / replay)["capelin_biomass"][0, 0]
    assert (ratio.sel(year=slice(1991)) == 1).all()
    assert ratio.sel(year=1992) < 0.95


def test_recorded_pools_play_no_part_in_other_rules(fit):
    pools = bf.pools(fit)
    bare = pools.loc[:, ~pools.columns.str.startswith("recorded_")]
    xr.testing.assert_identical(*(bf.simulate(fit, RECENT, pools=x, replicates=2).trajectories for x in (pools, bare)))


def test_no_fishing_and_dead_stocks_give_exact_zeros(fit):
    closed = bf.simulate(fit, [Rule(), Rule(cod_f=0, herring_f=0, cod_cv=0.3, capelin_target=100)], replicates=3)
    assert (closed.summary()["yield"] == 0).all()
    pools = bf.pools(fit)
    pools[pools.columns[pools.columns.str.endswith("recruitment_residual")]] = -800.0
    rules = [Rule(capelin_target=0, cod_f=1, herring_f=1, cod_cv=0.3, cod_trigger=0.4), RECENT]
    dead = bf.simulate(fit, rules, pools=pools, replicates=2, discard=120)
    assert (dead.trajectories.isel(year=slice(120, None)).to_dataarray() == 0).all()
    assert (dead.summary()["risk"] == 1).all()
    for result in (closed, dead):
        assert np.isfinite(result.summary().loc[:, "yield":]).all(axis=None)


def test_a_seed_gives_the_same_numbers_at_any_chunk_size(fit):
    rules = Rule.grid(capelin_target=0.3, capelin_cv=0.2, cod_f=np.linspace(0.1, 1, 13), cod_cv=0.2)
    whole = bf.simulate(fit, rules, replicates=5, chunk=5, seed=7)
    xr.testing.assert_identical(whole.dataset, bf.simulate(fit, rules, replicates=5, chunk=2, seed=7).dataset)
    alone = bf.simulate(fit, rules[5], replicates=2, seed=7).trajectories
    np.testing.assert_allclose(alone["capelin_yield"][:, 0], whole.trajectories["capelin_yield"][:2, 5], atol=1e-9)


def test_the_manager_hits_the_target_only_in_a_world_without_surprises(fit):
    pools = bf.pools(fit)
    steady = pd.DataFrame([pools.mean()], pd.Index([2000], name="year")).assign(capelin_residual_mortality=0.05)
    rule = Rule(capelin_target=0.3, cod_f=0.2, herring_f=0.3)
    given = {"pools": steady, "draws": None, "options": {"without": ["cod_recruitment.cannibalism"]}}  # else cod cycle
    calm = bf.simulate(fit, rule, replicates=1, **given).trajectories.isel(year=slice(-10, None))
    assert np.ptp(calm["cod_biomass"].values) < 1e-3
    assert (calm["capelin_yield"] > 0).all()
    np.testing.assert_allclose(calm["capelin_ssb"], 0.3, rtol=2e-3)

    rules = [Rule(**rule, capelin_cv=0.3, capelin_probability=p) for p in (0.5, 0.9)]
    noisy = bf.simulate(fit, rules, replicates=20, limits={"capelin": 0.3}, **given).summary()
    np.testing.assert_allclose(noisy.query("stock == 'capelin'")["risk"], [0.5, 0.1], atol=0.04)

    rough = bf.simulate(fit, rule, draws=None, replicates=5).trajectories
    fished = rough["capelin_ssb"].values[rough["capelin_yield"].values > 0]
    assert np.quantile(fished, 0.1) < 0.25 < 0.35 < np.quantile(fished, 0.9)


def test_own_functions_set_the_catch_and_the_f(fit):
    own = Rule(capelin_function=lambda seen: 0.01 * seen["capelin_maturing"], cod_function=lambda seen: 0.4)
    found = bf.simulate(fit, [own, Rule(cod_f=0.4)], replicates=1, years=1, discard=0, draws=None).trajectories
    maturing = fit.history().query("quantity == 'capelin_maturing'")["value"].iloc[-1]
    cyclic = bf.simulate(fit, own, replicates=1, years=1, discard=0, draws=None, order="cyclic").trajectories
    assert cyclic["capelin_yield"].item() == pytest.approx(0.01 * maturing)
    assert found["cod_yield"][0, 0].item() == pytest.approx(found["cod_yield"][0, 1].item())


def test_a_rules_f_is_the_mean_of_the_reference_ages(real):
    cod = real.model.data["cod"].query("year == 2005 and 5 <= age <= 10")
    projector = projector_of(real, {"recent_years": [2005, 2005]})
    assert projector.fisheries["cod"].recent_f == pytest.approx(cod["f"].mean())
    assert projector.replicate(2013).arrays.cod_selection[2:8].mean() == pytest.approx(1)


def test_a_draw_solves_history_again(fit):
    projector = projector_of(fit)
    hungry = fit.estimates | {"cod1_suitability": 2 * fit.estimates["cod1_suitability"], "length_at_maturity": 13.0}
    best, drawn = projector.replicate(2000), projector.replicate(2000, (hungry, np.random.default_rng(0)))
    assert drawn.state.young_cod[0] > 1.1 * best.state.young_cod[0]
    assert (drawn.pools["capelin_maturing_share"][1] > best.pools["capelin_maturing_share"][1]).all()
    assert drawn.pools["cod_recruitment_residual"].mean() == pytest.approx(
        best.pools["cod_recruitment_residual"].mean()
    )


def test_submodels_find_what_the_example_was_simulated_with(fit):
    without = ["cod_recruitment.mean_age", "cod_recruitment.mean_weight"]
    table = bf.submodels(fit, options={"without": without, "paper": True})  # the example's recruits are of age 0
    row = table.set_index(["submodel", "parameter"]).loc["cod_recruitment", "temperature"]
    assert row["estimate"] == pytest.approx(0.5, abs=2.5 * row["se"])
    assert row["se"] < 0.2
    assert "mean_age" not in set(table["parameter"])


def test_capped_years_are_left_out_and_do_not_inflate_the_pool(real):
    years = {
        choice: bf.submodels(real, options={"capped_years": choice})["years"][0]
        for choice in ("drop", "unfished", "keep")
    }
    assert years == {"drop": 29, "unfished": 40, "keep": 40}
    pools = bf.pools(real)
    capped = pools["recorded_capelin_recruitment_shift"] > 1e-9
    assert capped.sum() == 11
    assert pools["capelin_recruitment_residual"][capped].max() < pools["capelin_recruitment_residual"].max()


def test_the_real_stocks_stay_plausible(real):
    found = bf.simulate(real, [Rule(), RECENT], seed=1).trajectories.isel(year=slice(50, None))
    history = bf.simulate(real, "history").trajectories
    for name in ("capelin_biomass", "cod_ssb", "herring_ssb"):
        unfished, past = found[name][:, 0], history[name]
        assert (unfished[:, -30:].max("year") > past.min()).all(), name
        assert (unfished.median("year") < 10 * past.max()).all(), name
    for name in ("capelin_biomass", "cod_ssb"):
        assert history[name].min() < found[name][:, 1].median() < history[name].max()
    capelin = found["capelin_biomass"][:, 1].values
    recovered = (np.minimum.accumulate(capelin, axis=1) < 0.5) & (capelin > 3)
    assert recovered.any(axis=1).mean() > 0.5


def test_capelin_are_heavier_after_a_small_stock_unless_that_is_switched_off(real):
    pools, rule = bf.pools(real), Rule(cod_f=0.5)
    row = bf.submodels(real).set_index(["submodel", "parameter"]).loc["capelin_maturing_share_2", "abundance"]
    assert row["estimate"] < -5 * row["se"]

    def first_biomass(start, **options):
        settings = {"years": 1, "discard": 0, "replicates": 1, "draws": None, "start": start, "options": options}
        return bf.simulate(real, rule, pools=pools.loc[[1975]], **settings).trajectories["capelin_biomass"].item()

    off = {"without": ["capelin_growth.abundance"]}
    assert first_biomass(1996) > 1.2 * first_biomass(1996, **off)  # few fish, with the sizes of a crowded year
    assert first_biomass(1975) == pytest.approx(first_biomass(1975, **off))


def test_pools_that_were_written_without_the_numbers_of_capelin_still_serve(fit):
    pools = bf.pools(fit)
    older = pools.drop(columns=["capelin_number", "capelin_number_before"])
    xr.testing.assert_identical(*(bf.simulate(fit, RECENT, pools=x, replicates=2).trajectories for x in (pools, older)))


def test_the_papers_grid_runs(real):
    specification = read_specification("barents")
    specification.content.simulation["replicates"] = 4
    result = specification.project(real)
    summary = result.summary()
    assert len(summary) == 84 * 3
    assert np.isfinite(summary.loc[:, "yield":]).all(axis=None)
    assert summary.query("stock == 'herring'").groupby("herring_f")["yield"].nunique().tolist() == [1, 1, 1]
    assert len(result.best("cod")) == 12
    assert len(result.best_by_replicate("capelin")) == 21 * 4


def test_the_program_lowers_for_cuda(fit):
    plan = make_plan(projector_of(fit), RECENT, None, Settings())
    ((_, form, lanes),) = chunks.rule_blocks(plan)
    program = jax.jit(lambda *arguments: project(form, *arguments))
    exported = jax.export.export(program, platforms=["cuda"])(*chunks.replicate_arguments(plan, 0, None), lanes)
    assert exported.out_avals[0].shape == (150, 12, form.dynamics.lanes)


def test_missing_tables_and_bad_options(fit):
    data = fit.model.data
    for changed, message in (
        (data.replace(herring=None), "needs the table herring"),
        (data.replace(temperature=data["temperature"].query("year != 1990")), "missing in 1990"),
        (
            data.replace(herring=data["herring"].query("year > 1980")),
            "table herring: no number_billions for age 0 in 1972",
        ),
    ):
        with pytest.raises(bf.InputError, match=message):
            bf.simulate(replace(fit, model=fit.model.derive(data=changed)))
    for options, message in (
        ({"without": ["herring"]}, "capelin_recruitment.herring"),
        ({"recent_years": [2030, 2031]}, "1972"),
    ):
        with pytest.raises(bf.InputError, match=message):
            bf.simulate(fit, options=options)
