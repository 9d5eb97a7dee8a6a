"""Fits of Bifrost with survey error: to its simulated example, and to the public data."""

import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.models.bifrost.example.state_space import TRUTH, generate
from tests.fits import example_data, state_space_fit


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


def test_a_saved_fit_opens_and_goes_on(tmp_path):
    state_space_fit().save(tmp_path / "fit.nc")
    opened = bf.load(tmp_path / "fit.nc")
    assert opened.history().equals(state_space_fit().history())
    found = opened.diagnose(["peels", "hindcast"], peels=2)
    assert found["peels"].summary()["peels"].min() == 2
    assert found["hindcast"].summary().query("years_ahead == 1 and term == 'biomass_2_plus'")["predictions"].item() == 2


@pytest.mark.slow
def test_the_example_gives_back_its_history():
    history, truth = state_space_fit().history().set_index(["year", "quantity"]), generate()[1].stack()
    truth = truth.reindex(history.index).drop("capelin_residual_mortality", level=1).dropna()
    history = history.loc[truth.index]
    assert (np.log(truth / history["value"]).abs() < 1.96 * history["se"] / history["value"]).mean() > 0.9


@pytest.mark.slow
def test_student_t_surveys_with_t_poisson_stomachs_in_all_quarters():
    model = bf.BifrostStateSpace(example_data(), survey_errors="student_t", consumption_likelihood="t_poisson")
    fit = bf.fit(model)
    assert fit.converged
    assert np.isfinite(fit.residuals()["residual"]).all()


@pytest.mark.slow
def test_the_public_data(sources):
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
    assert skill["predictions"] == 34
    assert skill["rmse"] < skill["naive_rmse"]
    assert 0.8 <= skill["coverage"] <= 0.97
