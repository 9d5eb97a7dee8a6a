"""Fits of Bifrost with survey error: to its simulated example, and to the public data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.models.examples.state_space import TRUTH, generate
from bifrost_fit.studies.checks import hindcast
from tests.fits import example_data, state_space_fit

pytestmark = pytest.mark.long


@pytest.fixture
def fit():
    return replace(state_space_fit(), studies={})


def test_the_example_gives_back_its_truth():
    fit = state_space_fit()
    assert fit.converged
    rows = fit.summary().query("status != 'fixed'")
    truth = np.array([TRUTH.get(name, fit.model.parameters[name].start) for name in rows.index])
    assert len(rows) == 27
    assert ((rows["lower"] <= truth) & (truth <= rows["upper"])).mean() >= 0.9


def test_every_series_is_positive_and_has_an_interval():
    history = state_space_fit().history()
    shared = set(bf.Bifrost(example_data()).series) - {"cod_recruits", "cod_eaten"}
    assert {name for name in shared if "not_taken" not in name} <= set(history["quantity"])
    assert (history["value"] > 0).all()
    assert (history["se"] > 0.02 * history["value"]).all()
    years = history.groupby("quantity")["year"].agg(["min", "max"]).T.to_dict("list")
    assert (years["capelin_ssb"], years["capelin_residual_mortality"]) == ([1973, 2023], [1972, 2022])


def test_a_saved_fit_opens_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    opened = bf.load(tmp_path / "fit.nc")
    assert opened.history().equals(fit.history())
    np.testing.assert_array_equal(opened._states, fit._states)


def test_the_projection_gives_back_the_fitted_history_and_passes_its_replay(fit):
    found = bf.simulate(fit, "history").trajectories.isel(replicate=0, rule=0).to_dataframe()
    history = fit.history().pivot(index="year", columns="quantity", values="value")
    for name, lag in {"capelin_biomass": 1, "capelin_eaten": 1, "capelin_ssb": 0, "capelin_recruits": 0}.items():
        ratio = (found[name].set_axis(found.index - lag) / history[name]).dropna()
        assert len(ratio) >= 50
        np.testing.assert_allclose(ratio, 1, rtol=1e-5, err_msg=name)
    assert fit.diagnose("replay")["replay"].summary().query("quantity.str.startswith('capelin')")["passed"].all()


def test_the_manager_sees_a_survey_with_error_and_the_pools_act(fit):
    rules = [bf.HarvestRule(cod_f=0.5, herring_f=0.3, capelin_target=0.5, capelin_probability=p) for p in (0.5, 0.95)]
    runs = bf.simulate(fit, rules, replicates=10, draws=None)
    paths = runs.trajectories.isel(year=slice(50, None))
    bold, wary = (x["capelin_ssb"].values[x["capelin_yield"].values > 0] for x in (paths.isel(rule=k) for k in (0, 1)))
    assert 0.35 < np.median(bold) < 0.6 < np.median(wary)
    assert np.log(bold).std() > 0.5
    usual = runs.summary().query("stock == 'capelin'")["yield"].to_numpy()
    for column, change in (("capelin_residual_mortality", 0.1), ("capelin_recruitment_residual", -0.7)):
        pools = bf.pools(fit)
        pools[column] += change
        worse = bf.simulate(fit, rules, replicates=10, draws=None, pools=pools).summary().query("stock == 'capelin'")
        assert (worse["yield"] < 0.7 * usual).all()


def test_a_draw_brings_its_own_states(fit):
    first = bf.simulate(fit, bf.HarvestRule(), replicates=60, years=1, discard=0, start=2000).trajectories
    fitted = fit.history().query("quantity == 'capelin_biomass' and year == 2000").iloc[0]
    logs = np.log(first["capelin_biomass"].values / fitted["value"])
    assert abs(logs.mean()) < 0.1
    assert logs.std() == pytest.approx(fitted["se"] / fitted["value"], rel=0.3)


def test_the_draws_of_states_are_new_for_every_replicate_and_seed(fit):
    given = {"replicates": 200, "keep": 200, "years": 1, "discard": 0, "draws": pd.DataFrame([fit.estimates])}
    runs = [bf.simulate(fit, bf.HarvestRule(), seed=seed, **given).trajectories["capelin_biomass"] for seed in (1, 2)]
    assert len(np.unique(runs)) == 400


def test_a_worse_assessment_makes_the_manager_no_bolder(fit):
    rules = bf.HarvestRule.grid(cod_f=0.5, capelin_target=0.2, capelin_probability=0.95, capelin_cv=[0, 0.2])
    rules.append(bf.HarvestRule(cod_f=0.5, capelin_target=0.2, capelin_probability=0.95))
    none, some, unstated = bf.simulate(fit, rules, replicates=40).summary().query("stock == 'capelin'")["risk"]
    assert none == unstated
    assert some < unstated + 0.01


def test_a_what_if_or_a_slip_replaces_no_advice(fit):
    stored = bf.advise(fit, 2021, replicates=1000)
    changes = [{"limit_kt": 100}, {"limit_kt": 150}, {"survey_cv": 0.1}, {"limit_kt": 0.2}, {"probability": 0.05}]
    others = [bf.advise(fit, 2021, replicates=1000, **change) for change in changes]
    assert [other.trusted for other in others] == [True, True, True, False, False]
    assert all("kept_apart" in dict(other.warnings) for other in others)
    assert (len(fit.studies), fit.study("advice_2021").summary()) == (6, stored.summary())
    bf.advise(fit, 2021, replicates=1000, limit_kt=100, overwrite=True)
    assert fit.study("advice_2021").summary()["limit_kt"] == 100


def test_an_advice_inherits_the_doubts_of_the_cods_assessment(fit, sources):
    data = bf.datasets.cod_assessment(sources=sources)
    catch = data["stock_catch"].assign(number=lambda x: x["number"] * np.where(x["year"] == 1950, 1000, 1))
    cod = bf.fit(bf.Assessment(data.replace(stock_catch=catch), configuration="conf.cfg", number_unit="thousands"))
    advice = bf.advise(fit, 2021, cod=cod, replicates=1000)
    assert not advice.trusted
    assert any(x.code == "suspect_data" and x.message.startswith("The assessment of the cod") for x in advice.warnings)
    assert "advice_2021" not in fit.studies


def test_an_advice_uses_no_later_survey_and_its_estimate_is_that_of_a_fit_to_then(fit):
    data, year = (
        fit.model.data,
        int(
            fit.history()
            .query("quantity == 'capelin_maturing' and 1990 < year < 2015")
            .set_index("year")["value"]
            .idxmax()
        ),
    )
    given = {"errors": "estimated", "replicates": 2000, "limit_kt": 50}
    advice = bf.advise(fit, year, **given)
    later = data["capelin_survey"].assign(
        number_billions=lambda x: x["number_billions"].where(x["year"] <= year, x["number_billions"] / 2)
    )
    other = bf.advise(fit, year, data=data.replace(capelin_survey=later), **given)
    assert other.catch_kt == advice.catch_kt > 0
    assert advice.summary()["lower_ssb_kt"] == pytest.approx(50, abs=1)  # a whole forward run confirms the search
    assert advice.summary()["official_catch_kt"] != advice.catch_kt
    then = bf.fit(fit.model.derive(data=data.until(year), years=(1972, year)), fixed=fit.estimates)
    expected = then.history().query("quantity == 'capelin_maturing'").iloc[-1]
    way = bf.advise(fit, year, errors="estimated", replicates=2000, draws=None).tables()["way"].set_index("stage")
    assert way.loc["maturing", "median_kt"] == pytest.approx(1000 * expected["value"], rel=0.03)
    spread = np.log(way.loc["maturing", "upper_kt"] / way.loc["maturing", "lower_kt"]) / 2 / 1.645
    assert spread == pytest.approx(expected["se"] / expected["value"], rel=0.1)


def test_an_advice_from_a_new_survey_by_age(fit):
    rows = fit.model.data["capelin_survey_by_age"].query("year == 2021").assign(year=2025)
    rows[["number_billions", "total_biomass_kt", "maturing_biomass_kt"]] *= 1.3
    advice = bf.advise(fit, 2025, survey=rows, replicates=1000, maturing_cm=14, survey_cv=0, draws=None)
    maturing = advice.tables()["way"].set_index("stage").loc["maturing", "median_kt"]
    assert maturing == pytest.approx(rows["maturing_biomass_kt"].iloc[0], rel=0.001)
    assert {"missing_survey", "missing_catch", "assumption"} <= {notice.code for notice in advice.warnings}
    assert "estimated_catch_kt" in advice.summary()


@pytest.mark.slow
def test_the_cod_of_an_assessment(sources):
    fit = bf.fit(bf.BifrostStateSpace(bf.datasets.barents_2023(sources=sources)))
    cod = bf.fit(
        bf.Assessment(bf.datasets.cod_assessment(sources=sources), configuration="conf.cfg", number_unit="thousands")
    )
    plain, assessed = (bf.advise(fit, 2011, cod=x).summary() for x in (None, cod))
    assert assessed["official_catch_kt"] == pytest.approx(plain["official_catch_kt"], abs=1)
    assert assessed["estimated_catch_kt"] > plain["estimated_catch_kt"]
    assert bf.advise(fit, 2024, cod=cod, survey=sources / "stox" / "abundance_2016.txt").catch_kt == 0


@pytest.mark.slow
def test_peels_and_hindcasts(fit):
    found = fit.diagnose(["peels", "hindcast"], peels=2)
    assert found["peels"].summary()["peels"].min() == 2
    assert found["hindcast"].summary().query("years_ahead == 1 and term == 'biomass_2_plus'")["predictions"].item() == 2


def test_in_a_hindcast_the_cod_do_not_eat_from_a_catch_that_the_stock_could_not_give(fit):
    spec, arrays = StaticSpec.of(fit.model), fit.model.arrays
    values = np.array([[fit.estimates[name] for name in spec.names]])
    first_state, places, seed = fit._states[None, 10], np.arange(10, 12), np.zeros(2, np.uint32)

    def eaten_in_winter(winter_catch):
        catch = arrays.rows.catch._replace(maturing=np.tile([0.0, winter_catch], (len(arrays.active), 1)))
        fished = arrays._replace(rows=arrays.rows._replace(catch=catch))
        expected, _ = hindcast._onwards(spec, values, fished, first_state, places, seed)["consumption_capelin"]
        return float(expected[0, 1, 0].sum())

    assert 0 < eaten_in_winter(1000.0) < eaten_in_winter(0.0)
    assert eaten_in_winter(2000.0) == pytest.approx(eaten_in_winter(1000.0), rel=1e-3)


@pytest.mark.slow
def test_the_example_gives_back_its_history():
    history, truth = state_space_fit().history().set_index(["year", "quantity"]), generate()[1].stack()
    truth = truth.reindex(history.index).drop("capelin_residual_mortality", level=1).dropna()
    history = history.loc[truth.index]
    assert (np.log(truth / history["value"]).abs() < 1.96 * history["se"] / history["value"]).mean() > 0.9


@pytest.mark.long
def test_student_t_surveys_with_t_poisson_stomachs_in_all_quarters():
    model = bf.BifrostStateSpace(example_data(), survey_errors="student_t", consumption_likelihood="t_poisson")
    fit = bf.fit(model)
    assert fit.converged
    eaten = fit.residuals().query("term == 'consumption_capelin'")["residual"]
    assert np.isfinite(fit.residuals()["residual"]).all()
    assert abs(eaten.mean()) < 0.5
    assert 0.6 < eaten.std() < 1.5


@pytest.mark.slow
def test_the_public_data(sources, monkeypatch):
    # The survey of 1990 lies 2% inside its interval, which is less than the error of the usual number of draws.
    monkeypatch.setattr(hindcast, "DRAWS", 40_000)
    fit = bf.fit(bf.BifrostStateSpace(bf.datasets.barents_2023(sources=sources)))
    assert fit.converged
    assert fit.model.years == (1972, 2023)
    found = fit.diagnose(["jitter", "peels"], peels=10)
    assert found["jitter"].summary().set_index("outcome")["starts"]["same optimum"] >= 18
    maturing = found["peels"].summary().set_index("quantity").loc["capelin_maturing"]
    assert maturing["peels"] == 10
    assert abs(maturing["mohns_rho"]) < 0.2
    skill = fit.diagnose("hindcast", peels=34)["hindcast"].summary()
    skill = skill.query("years_ahead == 1 and term == 'biomass_2_plus'").iloc[0]
    assert skill["predictions"] >= 32
    assert skill["rmse"] < skill["naive_rmse"]
    assert 0.8 <= skill["coverage"] <= 0.97
