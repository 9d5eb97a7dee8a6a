"""The simulated sea: its truth comes back, and all that is promised for a model works on its fit."""

import jax
import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.laplace.coupled import joint_of
from bifrost_fit.estimation.laplace.joint import Joint
from bifrost_fit.models.examples import whole_sea
from tests.fits import sea_data, sea_fit

pytestmark = pytest.mark.long

LINKS = (
    *("shielding", "herring_effect", "growth_food_effect", "growth_crowding_effect", "temperature_effect"),
    *("annual_consumption_scale", "consumption_cod_scale", "suitability[1]", "other_food", "immature_availability"),
)
RULE = bf.HarvestRule(cod_f=0.4, herring_f=0.125, capelin_target=0.3)


def yearly(fit, column="value"):
    return fit.history().pivot(index="year", columns="quantity", values=column)


def paths(simulation, rule=0):
    return simulation.dataset["example"].isel(rule=rule).to_pandas().T


def test_the_shipped_tables_are_the_generators_and_the_truth_comes_back():
    (data, truth), fit = whole_sea.generate(), sea_fit()
    for name in data:
        pd.testing.assert_frame_equal(data[name], sea_data()[name], rtol=2e-3)
    assert fit.converged
    summary = fit.summary()
    for name in LINKS:
        true = whole_sea.true_value(name, fit.model.parameters[name].start)
        assert abs(summary["estimate"][name] - true) < 3 * summary["se"][name], name
    assert summary["lower"]["shielding"] > 0
    value, se = yearly(fit), yearly(fit, "se")
    for name in ("cod_ssb", "herring_ssb", "capelin_ssb", "cod_predation_mortality[1]"):
        errors = (np.log(value[name] / truth[name]) / (se[name] / value[name])).dropna()
        assert (errors.abs() < 1.96).mean() > 0.8, name


def test_cannibalism_is_what_the_manual_says():
    fit, year = sea_fit(), 2000
    p, row, weight = fit.estimates, yearly(fit).loc[year], sea_data()["cod_biology"].query("year == @year")["weight_kg"]
    ages, weight = np.arange(1, 13), weight.to_numpy()
    number = row[[f"cod_number[{age}]" for age in ages]].to_numpy()
    capacity = number * weight ** p["weight_exponent"] * (ages >= 3)
    exposure = np.array([p[f"suitability[{age}]"] * capacity[ages >= age + 3].sum() for age in range(1, 5)])
    small_cod = exposure @ (number * weight)[:4] / capacity.sum()
    deviation = fit._states[year - 1960, fit.model.state_names.index("the deviation in cannibalism")]
    expected = 4 * p["max_consumption"] * exposure / (p["feeding_half"] + p["other_food"] + small_cod)
    expected *= (1 - row["capelin_share_of_meal"]) ** p["shielding"] * np.exp(deviation)
    assert row[[f"cod_predation_mortality[{age}]" for age in range(1, 5)]].to_numpy() == pytest.approx(expected)


def test_the_curvature_by_member_is_that_of_differentiation():
    """The reference differentiates each year's statement as a whole, and uses no Hessian that was written by hand."""

    def both(kernel, p, arrays, states, direction):
        whole = Joint.of(kernel, p, arrays)
        by_member = joint_of(kernel, p, arrays)
        along = jax.jvp(jax.grad(whole.penalised), (states,), (direction,))[1]
        return by_member.penalised(states), whole.penalised(states), by_member.curvature(states), along

    fit, random = sea_fit(), np.random.default_rng(0)
    states, direction = fit._states + random.normal(0, 0.05, fit._states.shape), random.normal(size=fit._states.shape)
    found = Program(both, once=True)(fit.model.kernel, fit.estimates, fit.model.arrays, states, direction)
    value, expected, (own, back), along = jax.device_get(found)
    product = np.einsum("yij,yj->yi", own, direction) + np.einsum("yij,yj->yi", back, np.roll(direction, 1, axis=0))
    product += np.roll(np.einsum("yij,yi->yj", back, direction), -1, axis=0)
    assert value == pytest.approx(expected, rel=1e-12)
    np.testing.assert_allclose(product, along, rtol=1e-8, atol=1e-7)


def test_the_one_step_residuals_are_standard_normal_in_every_term():
    by_term = sea_fit().residuals().groupby("term")["residual"].agg(["mean", "std", "count", "size"])
    assert (by_term["count"] >= by_term["size"] - 30).all()
    assert (by_term["mean"].abs() < 4 / np.sqrt(by_term["count"])).all()
    assert ((by_term["std"] - 1).abs() < 3 / np.sqrt(by_term["count"])).all()


def test_peels_hindcasts_and_the_laplace_check():
    found = sea_fit().diagnose(["peels", "hindcast", "laplace"], peels=2)
    assert (found["peels"].summary()["peels"] == 2).all()
    assert found["peels"].summary().set_index("quantity")["mohns_rho"].abs()["cod_ssb"] < 0.2
    details = found["hindcast"].details()
    assert {"cod_winter", "herring_young", "biomass_2_plus", "cannibalism"} < set(details["term"])
    assert details["observed"].between(details["lower"], details["upper"]).mean() > 0.7
    assert "second_optimum" not in [notice.code for notice in found["laplace"].warnings]


def test_the_replay_of_history_gives_the_fit():
    run, fitted = paths(bf.simulate(sea_fit(), "history", draws=None)), yearly(sea_fit()).loc[1973:]
    for name in ("cod_ssb", "herring_ssb", "capelin_ssb", "cod_eaten", "cod_yield", "herring_yield"):
        assert run[name].to_numpy() == pytest.approx(fitted[name.replace("yield", "catch")].to_numpy(), rel=1e-5)


def test_a_projection_starts_as_fitted_passes_its_replay_and_shows_that_cod_need_capelin():
    rules = [RULE, bf.HarvestRule(cod_f=0.4, herring_f=0.125, capelin_target=0.0)]
    found = bf.simulate(sea_fit(), rules, replicates=20, years=60, discard=20, draws=None)
    assert paths(found)["cod_ssb"][2023] == pytest.approx(yearly(sea_fit())["cod_ssb"][2023], rel=1e-5)
    summary = found.summary().set_index(["stock", "rule"])
    assert set(summary["replay"]) == {"passed"}
    assert summary["yield"]["cod", 1] < 0.9 * summary["yield"]["cod", 0]
    assert summary["yield"]["herring", 1] == summary["yield"]["herring", 0]


def test_a_quota_of_cod_is_taken_and_a_closure_takes_nothing():
    rules = [bf.HarvestRule(cod_harvest_rate=0.3, herring_f=0.0, capelin_target=0.3)]
    run = paths(bf.simulate(sea_fit(), rules, replicates=1, years=30, discard=0))
    assert (run["cod_yield"] / run["cod_ssb"]).to_numpy() == pytest.approx(0.3, rel=0.01)
    assert not run["herring_yield"].any()


def test_a_warmer_pool_gives_more_cod():
    pools, settings = bf.pools(sea_fit()), {"replicates": 5, "years": 40, "discard": 10, "draws": None}
    usual, warm = (
        bf.simulate(sea_fit(), RULE, pools=x, **settings).summary().set_index("stock")["yield"]["cod"]
        for x in (pools, pools.assign(temperature_anomaly=pools["temperature_anomaly"] + 1))
    )
    assert (warm > usual) == (sea_fit().estimates["temperature_effect"] > 0)
    assert warm != usual


def test_the_options_of_the_projection():
    options = {"recent_years": (2010, 2012), "recruit_ceiling": 2.0, "capelin_crowding": False}
    assert len(bf.submodels(sea_fit()))
    assert bf.submodels(sea_fit(), options=options).empty
    with pytest.raises(bf.InputError, match="recent_years"):
        bf.pools(sea_fit(), options={"recent_years": (1961, 1965)})


def test_the_advice_needs_no_other_cod_and_uses_nothing_later():
    fit, data = sea_fit(), sea_data()
    advice = bf.advise(fit, 2015, errors="estimated", replicates=2000)
    assert not any("Nothing estimates" in notice.message for notice in advice.warnings)
    catch = data["cod_catch"]
    later = catch.assign(number_billions=catch["number_billions"] * np.where(catch["year"] > 2015, 2, 1))
    other = bf.advise(fit, 2015, errors="estimated", replicates=2000, data=data.replace(cod_catch=later))
    figures = [x.summary() for x in (advice, other)]
    assert figures[0]["catch_kt"] == pytest.approx(figures[1]["catch_kt"], rel=0.01)


def test_the_advice_for_a_new_survey_forecasts_the_cod():
    survey = sea_data()["capelin_survey_by_age"].query("year == 2023").assign(year=2024)
    advice = bf.advise(sea_fit(), 2024, survey=survey, replicates=2000)
    assert any("no data on the cod of 2024" in notice.message for notice in advice.warnings)
    assert np.isfinite(advice.catch_kt)


def test_a_profile_and_a_batch_agree():
    fit = sea_fit()
    lower, upper = fit.profile("shielding", points=5).interval
    assert lower < fit.estimates["shielding"] < upper
    batch = bf.fit_many(fit, fixed={"shielding": [lower]})
    assert batch["nll"].item() - fit.nll == pytest.approx(1.92, abs=0.05)


def test_the_search_finds_a_better_rule():
    start, settings = bf.HarvestRule(**{**RULE, "cod_f": 0.1}), {"replicates": 4, "years": 40, "discard": 15}
    found = bf.optimise_rule(sea_fit(), start, free=["cod_f"], weights={"cod": 1}, max_risk=1, draws=None, **settings)
    yields = bf.simulate(sea_fit(), [start, found.rule], draws=None, **settings).summary().query("stock == 'cod'")
    assert yields["yield"].iloc[1] > 1.3 * yields["yield"].iloc[0]


def test_the_shipped_specification_runs(tmp_path):
    assert main(["run", "example-sea", "--out", str(tmp_path)]) == 0
    loaded = bf.load(tmp_path / "fit.nc")
    assert loaded.model.kernel == sea_fit().model.kernel
    assert loaded.nll == pytest.approx(sea_fit().nll)
    assert {"cod_ssb", "herring_ssb", "capelin_ssb"} < set(pd.read_csv(tmp_path / "history.csv")["quantity"])
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("Cod: spawning stock", "herring_sigma_recruits", "shielding"))
