"""The engine, on a problem with a closed form."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bifrost_fit as bf
from bifrost_fit.estimation.optimiser import strategies
from tests.estimation.regression import YEARS, Line, X, Y

DESIGN = np.column_stack([np.ones_like(X), X])
BEST = np.linalg.lstsq(DESIGN, Y)[0]
SIGMA = np.sqrt(np.mean((Y - DESIGN @ BEST) ** 2))
COVARIANCE = SIGMA**2 * np.linalg.inv(DESIGN.T @ DESIGN)


def warnings(fit):
    return dict(fit.warnings)


def test_estimates_errors_and_derived_series_match_least_squares():
    fit = bf.fit(Line())
    rows = fit.summary().drop("gain")
    assert fit.converged
    assert not fit.warnings
    np.testing.assert_allclose(rows["estimate"], [*BEST, SIGMA], rtol=1e-7)
    np.testing.assert_allclose(rows["se"], [*np.sqrt(np.diag(COVARIANCE)), SIGMA / np.sqrt(2 * len(X))], rtol=1e-6)
    np.testing.assert_allclose(fit.covariance().iloc[:2, :2], COVARIANCE, rtol=1e-6)
    assert rows.loc["slope", "upper"] == pytest.approx(BEST[1] + 1.959964 * np.sqrt(COVARIANCE[1, 1]))
    assert rows.loc["sigma", "lower"] == pytest.approx(SIGMA * np.exp(-1.959964 / np.sqrt(2 * len(X))))
    assert fit.nll == pytest.approx(-stats.norm.logpdf(Y, DESIGN @ BEST, SIGMA).sum())
    assert fit.aic == pytest.approx(2 * fit.nll + 6)
    history = fit.history()
    assert history["year"].tolist() == YEARS[1:].tolist()
    np.testing.assert_allclose(history["se"], np.sqrt(np.diag(DESIGN @ COVARIANCE @ DESIGN.T))[1:], rtol=1e-6)
    np.testing.assert_allclose(fit.residuals()["residual"], (Y - DESIGN @ BEST) / SIGMA, atol=1e-6)


@given(
    st.floats(-20, 20), st.floats(-5, 5), st.floats(0.01, 20), st.sampled_from([None, -5]), st.sampled_from([None, 5])
)
def test_any_start_and_any_loose_bounds_give_the_same_optimum(intercept, slope, sigma, lower, upper):
    start = {"intercept": intercept, "slope": slope, "sigma": sigma}
    fit = bf.fit(Line(), start=start, bounds={"slope": (lower, upper)})
    assert fit.converged
    assert fit.estimates["slope"] == pytest.approx(BEST[1], abs=1e-6)


def test_a_normal_prior_gives_the_ridge_estimate_and_stays_out_of_the_aic():
    fit = bf.fit(Line(), fixed={"sigma": 0.3}, priors={"slope": "normal(0.2, 0.1)"})
    precision = DESIGN.T @ DESIGN / 0.3**2 + np.diag([0, 100])
    expected = np.linalg.solve(precision, DESIGN.T @ Y / 0.3**2 + [0, 20])
    assert fit.estimates["slope"] == pytest.approx(expected[1])
    assert fit.terms["prior"] == pytest.approx(-stats.norm.logpdf(expected[1], 0.2, 0.1))
    assert fit.aic == pytest.approx(2 * fit.terms["line"] + 4)


def test_a_lognormal_prior_alone_puts_its_parameter_at_the_median():
    fit = bf.fit(Line(), fixed={"slope": 0.0}, free=["gain"], priors={"gain": "lognormal(1, 0.5)"})
    assert fit.summary().loc["gain", ["estimate", "se"]].tolist() == pytest.approx([np.e, np.e / 2])


@pytest.mark.parametrize(("bounds", "value", "side"), [((-1, 0.5), 0.5, "upper"), ((1.5, None), 1.5, "lower")])
def test_a_bound_is_flagged_and_gets_no_error(bounds, value, side):
    fit = bf.fit(Line(), bounds={"slope": bounds})
    row = fit.summary().loc["slope"]
    assert fit.converged
    assert not fit.flags.inside_bounds
    assert (row["estimate"], row["status"]) == (value, f"at_{side}_bound")
    assert np.isnan(row["se"])
    assert "fit.profile('slope')" in warnings(fit)["at_bound"]
    assert fit.estimates["intercept"] == pytest.approx(np.mean(Y - value * X))


def test_a_flat_direction_fails_the_fit_and_is_named():
    fit = bf.fit(Line(), free=["gain"])
    assert not fit.converged
    assert not fit.flags.no_flat_direction
    assert {"slope", "gain"} == set(fit.summary().query("status == 'not_determined'").index)
    assert all(name in warnings(fit)["flat_direction"] for name in ("slope", "gain"))
    assert fit.summary()["se"].isna().all()
    assert fit.history()["se"].isna().all()
    assert "NOT CONVERGED" in repr(fit)


def test_a_parameter_that_drifts_to_its_upper_bound_at_no_gain_fails_the_fit():
    fit = bf.fit(Line(), fixed={"slope": 1e-5}, free=["gain"], bounds={"gain": (None, 10)})
    assert not fit.converged
    assert "gain grows until its bound stops it" in warnings(fit)["flat_direction"]


def test_a_nan_gradient_keeps_the_best_point_and_names_the_term_and_year():
    fit = bf.fit(Line(cliff=np.where(YEARS == 1997, 0.5, 1e6)))
    assert not fit.converged
    assert 0.45 < fit.estimates["slope"] <= 0.5
    assert fit.nll < bf.fit(Line(), fixed={"intercept": 0, "slope": 0.1, "sigma": 1}).nll
    assert "the term 'line' in 1997." in warnings(fit)["not_finite"]


def test_a_start_that_is_not_finite_is_reported():
    fit = bf.fit(Line(y=np.where(YEARS == 2001, np.inf, Y)))
    assert not fit.flags.finite
    assert "the term 'line' in 2001." in warnings(fit)["not_finite"]
    assert fit.estimates["slope"] == 0.1


def test_an_inner_solve_that_misses_its_tolerance_fails_the_fit():
    fit = bf.fit(Line(unsolved=1e-6))
    assert not fit.converged
    assert "1e-06" in warnings(fit)["inner_solve"]


def test_other_data_bounds_and_fixed_values_compile_nothing():
    bf.fit(Line())
    programs = len(strategies._descend), len(strategies._curvature)
    bf.fit(Line(y=Y[::-1]), fixed={"intercept": 1.0}, bounds={"slope": (-3, 3)}, priors={"sigma": "lognormal(0, 1)"})
    assert (len(strategies._descend), len(strategies._curvature)) == programs


def test_float64_holds_after_other_code_switches_it_off():
    jax.config.update("jax_enable_x64", False)
    assert bf.fit(Line()).estimates["slope"] == pytest.approx(BEST[1], abs=1e-9)
    assert jax.config.jax_enable_x64


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fixed": {"slop": 1}}, "Unknown parameter 'slop'. Did you mean 'slope'"),
        ({"start": {"zzz": 1}}, "Choose from: intercept, slope, gain, sigma"),
        ({"fixed": {"slope": 1}, "free": ["slope"]}, "both fixed and free"),
        ({"fixed": {"sigma": -1}}, "outside its bounds"),
        ({"fixed": {"slope": float("nan")}}, "not a number"),
        ({"fixed": {"slope": "1,5"}}, "not a number"),
        ({"fixed": ["slope"]}, "fixed takes names with their values"),
        ({"bounds": {"slope": 3}}, "Give a pair"),
        ({"bounds": {"slope": (2, 1)}}, "not below upper"),
        ({"bounds": {"sigma": (-1, 2)}}, "estimated as a logarithm"),
        ({"priors": {"slope": "normal(1, 0)"}}, "sd above 0"),
        ({"priors": {"slope": "lognormal(0, 1)"}}, "needs a positive value"),
        ({"priors": {"gain": "normal(1, 1)"}}, "has a prior, but is fixed by default"),
    ],
)
def test_bad_changes_to_the_table_are_refused(changes, message):
    with pytest.raises(bf.InputError, match=message):
        bf.fit(Line(), **changes)


def test_a_fit_shows_its_table_and_warnings_in_a_notebook():
    fit = bf.fit(Line(), free=["gain"])
    assert "<table" in fit._repr_html_()
    assert "flat_direction" in fit._repr_html_()


@pytest.mark.parametrize("share", [0.98, 0.998, 0.99999])
def test_a_bound_just_inside_the_optimum_is_only_a_bound(share):
    free = bf.fit(Line())
    best = free.estimates["sigma"]
    fit = bf.fit(Line(), bounds={"sigma": (None, share * best)}, start={"sigma": best / 2})
    assert fit.converged
    assert ("at_bound" in warnings(fit), "flat_direction" in warnings(fit)) == (True, False)
    assert fit.summary().loc["slope", "se"] == pytest.approx(share * free.summary().loc["slope", "se"], rel=1e-4)
