"""The checks of a fit, against hand calculations, fresh fits and known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bifrost_fit as bf
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.modelling.configuring import configure
from bifrost_fit.studies.checks.jitter import scattered
from bifrost_fit.studies.checks.peels import mohns_rho, peeled
from bifrost_fit.studies.refits import carried_table, simulated_arrays
from tests.estimation.known import DESIGN, ESTIMATE, RSS, Known, N, codes, two_wells
from tests.estimation.regression import X, Y
from tests.fits import barents_fit, example_data, example_fit
from validation.self_test import SHORT, self_test


def check(fit, name, **options):
    """One check, on a copy that keeps the study from a shared fit."""
    return replace(fit, studies={}).diagnose(name, **options)[name]


def test_a_flat_direction_is_told_in_names():
    study = check(bf.fit(Known(x=np.ones(N))), "identifiability")
    weakest, *others = study.summary().itertuples()
    assert (weakest.verdict, weakest.parameters) == ("flat", "slope up, intercept down")
    assert [row.verdict for row in others] == ["determined", "determined"]
    assert (codes(study), study.trusted) == (["flat_direction", "fit_not_converged"], False)


def test_the_curvatures_are_the_eigenvalues_of_the_information():
    working = DESIGN * [1, 0.5]
    expected = sorted([*np.linalg.eigvalsh(working.T @ working * N / RSS), 2 * N])
    assert list(check(bf.fit(Known()), "identifiability").summary()["curvature"]) == pytest.approx(expected)


def test_jitter_finds_the_better_optimum():
    study = check(two_wells(), "jitter", starts=40)
    starts = study.details()
    assert set(starts["outcome"]) == {"same optimum", "better"}
    assert list(starts["outcome"] == "better") == list(starts["slope"] > 0)
    assert (codes(study)[0], study.trusted) == ("better_optimum", False)


def test_jitter_tells_a_ridge_from_an_optimum():
    diagnosis = bf.fit(Known(x=np.ones(N))).diagnose(starts=10)
    assert list(diagnosis) == ["identifiability", "jitter"]
    assert codes(diagnosis["jitter"]) == ["equal_optima", "starts_disagree"]


def test_starts_are_scattered_inside_the_bounds():
    task = refit_task(bf.fit(Known(), bounds={"slope": (1.0, 1.2)}))
    intercept, slope, sigma, spread = np.array([scattered(task, 3, k) for k in range(300)]).T
    assert [intercept.std(), np.log(sigma).std()] == pytest.approx([0.5, 0.5], rel=0.12)
    assert 1.0 < slope.min() < slope.max() < 1.2
    assert (spread == 1).all()


def test_at_least_18_of_20_jittered_starts_reach_the_real_optimum(sources):
    outcomes = check(barents_fit(sources), "jitter", starts=20).details()["outcome"]
    assert len(outcomes) == 20
    assert (outcomes == "same optimum").sum() >= 18
    assert "better" not in set(outcomes)


def test_mohns_rho_takes_each_peel_in_its_own_last_year():
    values = {0: [10, 20, 40, 80], 1: [11, 19, 50], 2: [12, 18]}
    rows = [(peel, "ssb", 2000 + k, value) for peel, series in values.items() for k, value in enumerate(series)]
    (row,) = mohns_rho(pd.DataFrame(rows[::-1], columns=["peel", "quantity", "year", "value"])).itertuples()
    assert (row.mohns_rho, row.lowest, row.highest, row.peels) == pytest.approx(((0.25 - 0.1) / 2, -0.1, 0.25, 2))


def cut(data, year):
    """Truncated by hand, without `Data.until`."""
    return bf.Data({name: data[name].query(f"year <= {year}") for name in ("capelin_survey", "capelin_catch")})


def test_a_peel_equals_a_fresh_fit_with_every_option_and_setting():
    data = example_data()
    settings = {
        "fixed": {"maturation_slope": 0.5},
        "bounds": {"shape": (None, 3.0)},
        "priors": {"length_at_maturity": "normal(14, 0.5)"},
    }
    fit = bf.fit(bf.Maturation(data, years=(1973, 2011), ages=(3, 4)), **settings)
    study, errors = check(fit, "peels", peels=3), []
    full = fit.history().set_index(["quantity", "year"])["value"]
    for peel, last in enumerate((2010, 2009, 2008), 1):
        fresh = bf.fit(bf.Maturation(cut(data, last), years=(1973, last), ages=(3, 4)), **settings)
        history = fresh.history().set_index(["quantity", "year"])["value"]
        found = study.details().query(f"peel == {peel}").set_index(["quantity", "year"])["value"]
        pd.testing.assert_series_equal(found, history, rtol=1e-8)
        assert list(study.dataset["estimates"].sel(peel=peel)) == pytest.approx(list(fresh.estimates.values()))
        errors.append(history["capelin_maturing", last - 1] / full["capelin_maturing", last - 1] - 1)
    assert fresh.estimates["shape"] == 3.0
    assert study.summary().set_index("quantity").loc["capelin_maturing", "mohns_rho"] == pytest.approx(np.mean(errors))


def test_a_peel_of_bifrost_keeps_no_later_data():
    """Bifrost reads the cod of three years after its last survey, so fewer years alone would not do."""
    fit = example_fit()
    tables = {
        name: table[table["year"] <= 2013] if "year" in table else table
        for name, table in example_data().items()
        if name not in ("stomachs", "evacuation_trials")
    }
    fresh = bf.fit(bf.Bifrost(bf.Data(tables), years=(1972, 2013)))
    leaky = bf.fit(bf.Bifrost(example_data(), years=(1972, 2013)))
    study = check(fit, "peels", peels=1)
    found = list(study.dataset["estimates"].sel(peel=1))
    assert found == pytest.approx(list(fresh.estimates.values()), rel=1e-6)
    assert found != pytest.approx(list(leaky.estimates.values()), rel=1e-4)
    assert list(study.details().query("peel == 1")["value"]) == pytest.approx(list(fresh.history()["value"]), abs=1e-5)


def test_a_peel_that_loses_a_term_has_the_table_of_a_fresh_fit():
    settings = {"fixed": {"other_food": 2.0}, "bounds": {"max_consumption": (1.25, 3)}, "free": ["survey_cv"]}
    fit = example_fit()
    fit = replace(fit, parameters=configure(fit.model.parameters, **settings))
    model = peeled(fit, 12)
    assert set(fit.model.cells) - set(model.cells) == {"ration"}
    assert carried_table(fit, model) == configure(model.parameters, **settings)


def test_peels_that_cannot_be_made_or_fitted_are_named_and_left_out():
    fixed = {"maturation_slope": 0.6, "length_at_maturity": 14.0}
    model = bf.Maturation(example_data(), years=(1972, 2010)).derive(years=(1972, 1977))
    # One pair of surveys is fitted exactly, so its shape has no maximum.
    fit = bf.fit(model, fixed=fixed, bounds={"shape": (None, np.inf)})
    study = check(fit, "peels", peels=9)
    said = " ".join(message for _, message in study.warnings)
    assert "Peel 5 and later ones cannot be made" in said
    assert "Peel 4, which ends in 1973, is left out" in said
    assert set(study.details()["peel"]) == {0, 1, 2, 3}


def test_leaving_out_a_term_gives_the_fit_to_the_others():
    looks = np.array([1.38, 1.42, 1.39, 1.41])
    fit = bf.fit(Known(looks=looks, polynomial=(0, 1, 0)), free=["spread"], start={"slope": 1.4, "spread": 0.02})
    study = check(fit, "leave_out")
    found = study.details().set_index(["term", "parameter"])["estimate"]
    assert list(found["looks"]) == pytest.approx([*ESTIMATE, np.sqrt(RSS / N), np.nan], nan_ok=True)
    assert list(found["line"]) == pytest.approx([np.nan, looks.mean(), np.nan, looks.std()], nan_ok=True)
    row = study.summary().set_index("left_out").loc["looks"]
    assert (row["moves_most"], row["not_determined"]) == ("slope", "spread")
    assert row["shift"] == pytest.approx((ESTIMATE[1] - fit.estimates["slope"]) / fit.summary().loc["slope", "se"])
    assert codes(study) == ["influential_term"]


def test_residual_checks_find_what_is_wrong_and_nothing_else():
    assert check(bf.fit(Known()), "residuals").warnings == ()
    curved = bf.fit(Known(y=Y + 3 * X**2, looks=(2, 3, 2, 3)))
    study = check(curved, "residuals")
    assert codes(study) == ["residuals_biased", "residuals_correlated"]
    raw = curved.model.arrays.y - DESIGN @ np.linalg.lstsq(DESIGN, curved.model.arrays.y)[0]
    assert study.summary()["lag_1_correlation"][1] == pytest.approx(np.corrcoef(raw[1:], raw[:-1])[0, 1])
    assert codes(check(bf.fit(Known(y=Y + 9 * (X[7] == X))), "residuals")) == ["residuals_not_normal"]


def test_the_self_test_agrees_with_least_squares_on_the_same_data():
    fit, count = bf.fit(Known()), 400
    study = check(fit, "self_test", refits=count, seed=5)
    estimates, squares = np.linalg.lstsq(DESIGN, np.array([simulated_arrays(fit, 5, k).y for k in range(count)]).T)[:2]
    se = np.sqrt(squares / N * np.linalg.inv(DESIGN.T @ DESIGN)[1, 1])
    rows = study.summary().set_index("parameter")
    assert rows.loc["slope", "coverage"] == np.mean(np.abs(estimates[1] - ESTIMATE[1]) <= stats.norm.ppf(0.975) * se)
    assert rows.loc["slope", "bias"] == pytest.approx(estimates[1].mean() - ESTIMATE[1], abs=1e-7)
    # The estimate of sigma is known to be low, and its interval to cover 87% of the time with 16 points.
    assert rows.loc["sigma", "mean"] / rows.loc["sigma", "truth"] == pytest.approx(stats.chi.mean(N - 2) / 4, abs=0.03)
    assert any(code == "low_coverage" and "sigma" in message for code, message in study.warnings)


def test_a_refit_on_a_bound_is_a_miss():
    row = check(bf.fit(Known(), bounds={"slope": (None, ESTIMATE[1] + 0.02)}), "self_test").summary().iloc[1]
    assert row["at_bound"] > 0.25
    assert row["coverage"] <= 1 - row["at_bound"]


def test_bad_requests_are_refused_before_any_work():
    fit = bf.fit(Known())
    with pytest.raises(bf.InputError, match="Did you mean 'jitter'"):
        fit.diagnose(["residuals", "jiter"])
    with pytest.raises(bf.InputError, match="seed = -1"):
        fit.diagnose(seed=-1)
    assert not fit.studies
    with pytest.raises(bf.InputError, match="needs a fit that has converged"):
        bf.fit(Known(x=np.ones(N))).diagnose(["self_test"])


@pytest.mark.slow
def test_200_refits_of_the_example_converge_and_cover():
    study = self_test()
    coverage = study.summary().set_index("parameter")["coverage"]
    assert study.dataset.attrs["refits"] == 200
    assert study.dataset.attrs["converged"] >= 190
    assert 0.9 <= coverage.mean() <= 0.99
    assert set(coverage.index[~coverage.between(0.9, 0.99)]) == SHORT


def test_a_missing_survey_costs_one_peel_and_too_few_peels_are_not_trusted():
    data = example_data()
    survey = data["capelin_survey"]
    model = bf.Maturation(data.replace(capelin_survey=survey[survey["year"] != 2009]), years=(1972, 2010))
    fit = bf.fit(model, fixed={"maturation_slope": 0.6})
    study = check(fit, "peels", peels=4)
    assert study.dataset["peel"].to_numpy().tolist() == [0, 2, 3, 4]
    assert set(study.summary()["peels"]) == {3}
    assert study.trusted
    assert "Peel 1 cannot be made" in study.warnings[0].message
    assert not check(fit, "peels", peels=1).trusted
