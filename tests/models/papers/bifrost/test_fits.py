"""Whole fits: to the simulated example, whose truth is known, and to the public data."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bifrost_fit as bf
from bifrost_fit.cli import main
from bifrost_fit.models.examples.generate import TRUTH, generate
from tests.fits import barents_data, barents_fit, example_data, example_fit

# Besides the parameters that are free by default.
DETERMINED = ["feeding_exponent", "capelin_overlap_exponent", "cod_overlap_exponent", "autumn_exposure"]


def messages(fit, code):
    return " ".join(message for found, message in fit.warnings if found == code)


def series(fit, quantity):
    return fit.history().query("quantity == @quantity").set_index("year")["value"]


@pytest.mark.parametrize("free", [[], DETERMINED], ids=["default", "all determined"])
def test_the_example_recovers_its_truth(free):
    fit = bf.fit(bf.Bifrost(example_data()), free=free)
    assert fit.converged
    rows = fit.summary().query("status == 'estimated'")
    assert len(rows) == 18 + len(free)
    score = (rows["estimate"] - pd.Series(TRUTH)[rows.index]) / rows["se"]
    assert score.abs().max() < stats.norm.isf(0.025 / len(rows)), score  # 95% for all together
    at_truth = bf.fit(fit.model, fixed=TRUTH)
    assert 0 < 2 * (at_truth.nll - fit.nll) < stats.chi2.ppf(0.95, 18 + len(free))


def test_the_default_has_one_optimum_where_a_free_feeding_half_has_two():
    model, far = bf.Bifrost(example_data()), {"other_food": 0.1, "capelin_overlap_half": 2}
    assert not bf.fit(model).profile("other_food").warnings
    assert bf.fit(model, start=far).estimates == pytest.approx(example_fit().estimates, rel=1e-4)
    near, other = (bf.fit(model, free=["feeding_half"], start=start) for start in ({}, far | {"feeding_half": 0.1}))
    assert near.converged
    assert other.converged
    assert other.estimates["other_food"] < 0.1 * near.estimates["other_food"]
    assert abs(other.nll - near.nll) < stats.chi2.ppf(0.95, 1) / 2


def test_the_examples_capelin_have_the_size_and_the_collapses_of_the_real_stock():
    biomass = series(example_fit(), "capelin_biomass")
    assert biomass.between(0.05, 10).all()
    assert 2.5 < biomass.median() < 5
    high = biomass[(biomass < 0.5) | (biomass > 3)] > 3
    assert (high.astype(int).diff() == 1).sum() == 3


def test_the_generator_makes_the_shipped_example():
    made, shipped = generate(), example_data()
    assert shipped.simulated
    for name in made:
        # The tables hold four digits, so the last may round the other way on another processor.
        pd.testing.assert_frame_equal(made[name], shipped[name], rtol=2e-3)


@pytest.mark.long
def test_the_public_data_fit_from_the_command_line(sources, tmp_path, monkeypatch):
    monkeypatch.setenv("BIFROST_SOURCES", str(sources))
    assert main(["run", "barents", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["max_gradient"] < 1e-5
    assert summary["inner_residual"] < 1e-9
    free = pd.read_csv(tmp_path / "estimates.csv").query("status != 'fixed'")
    assert len(free) == 12
    assert np.isfinite(free["se"]).all()
    history = pd.read_csv(tmp_path / "history.csv")
    assert list(history) == ["year", "quantity", "value", "se", "unit", "lower", "upper"]
    assert {"capelin_ssb", "capelin_eaten", "capelin_residual_mortality", "cod_recruits"} <= set(history["quantity"])
    assert np.isfinite(history[["value", "se"]]).all(axis=None)


def test_few_years_of_the_public_fit_have_negative_residual_mortality(sources):
    fit = barents_fit(sources)
    mortality = series(fit, "capelin_residual_mortality")
    assert len(mortality) == 42
    assert (mortality < 0).mean() <= 0.25
    assert f"negative in {(mortality < 0).sum()} of 42 years" in messages(fit, "negative_residual_mortality")
    assert "3 of 90 observations of 'cannibalism' are censored" in messages(fit, "zeros")
    assert series(fit, "winter_catch_not_taken")[1985] > 0
    assert "spawners" in messages(fit, "catch_capped")


def test_the_default_years_are_those_whose_cod_have_reached_the_assessment(sources):
    assert bf.Bifrost(barents_data(sources)).years == (1972, 2014)


@pytest.mark.slow
def test_the_papers_form_has_mostly_negative_residual_mortality(sources):
    fit = bf.fit(bf.Bifrost(barents_data(sources), residual_mortality="unconstrained"))
    assert fit.converged
    assert "residual_mortality" not in fit.terms
    assert (series(fit, "capelin_residual_mortality") < 0).mean() > 0.5
    assert "too many for survey error" in messages(fit, "negative_residual_mortality")


def test_a_missing_survey_is_masked_and_not_read_as_zero():
    whole, data = example_fit(), example_data()
    model = bf.Bifrost(data.replace(capelin_survey=data["capelin_survey"].query("year != 1995")))
    fit = bf.fit(model, fixed=whole.estimates)
    assert "1995" in messages(fit, "missing_survey")
    mortality = series(fit, "capelin_residual_mortality")
    assert set(range(1972, 2014)) - set(mortality.index) == {1994, 1995}
    # Other years feel the gap only through young cod.
    np.testing.assert_allclose(mortality, series(whole, "capelin_residual_mortality")[mortality.index], atol=2e-3)
    eaten = fit.residuals().query("term == 'consumption_capelin'").groupby("year").size()
    assert eaten.reindex(range(1993, 1998), fill_value=0).tolist() == [4, 3, 0, 1, 4]
    assert bf.fit(model).converged


def test_cod_that_have_not_reached_the_assessment_give_no_recruits():
    fit = bf.fit(bf.Bifrost(example_data().until(2014), years=(1972, 2014)))
    assert fit.converged
    assert "born in 2012–2014" in messages(fit, "assumption")
    assert series(fit, "cod_recruits").index.max() == 2011
    assert fit.residuals().query("term == 'cannibalism'").groupby("group")["year"].max().tolist() == [2011, 2012, 2013]


def test_zeros_are_censored_or_dropped_and_counted():
    data, values = example_data(), example_fit().estimates
    table = data["cannibalism"]
    zero = (table["year"] == 1990) & (table["prey_age"] == 1)
    data = data.replace(cannibalism=table.assign(number_billions=table["number_billions"].mask(zero, 0.0)))
    dropped = bf.fit(bf.Bifrost(data, zeros="drop"), fixed=values)
    censored = bf.fit(bf.Bifrost(data, detection_limits={"cannibalism": 0.001}), fixed=values)
    assert "1 of 90 observations of 'cannibalism' are 0, and are left out" in messages(dropped, "zeros")
    assert "1 of 90" in messages(censored, "zeros")
    fitted = censored.residuals().query("term == 'cannibalism' and observed == 0")["fitted"].item()
    below = stats.lognorm.logcdf(0.001, values["sigma_cannibalism"], scale=fitted)
    assert censored.nll - dropped.nll == pytest.approx(-below)


def test_weighting_by_stomachs_scales_each_quarters_variance():
    data, values = example_data(), example_fit().estimates
    fit = bf.fit(bf.Bifrost(data, weight_by_stomachs=True), fixed=values)
    count = data["consumption"].query("replicate == 0 and prey == 'cod'").groupby(["quarter", "year"])["stomachs"].sum()
    rows = fit.residuals().query("term == 'consumption_cod'").sort_values(["group", "year"])
    sigma = values["sigma_consumption_cod"] * np.sqrt(count.mean() / count.to_numpy())
    expected = -stats.lognorm.logpdf(rows["observed"], sigma, scale=rows["fitted"]).sum()
    assert fit.terms["consumption_cod"] == pytest.approx(expected)
