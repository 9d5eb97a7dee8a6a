"""Profiles and contours, against closed forms and MINOS."""

import re

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import bifrost_fit as bf
from tests.estimation.known import CUTOFF, DESIGN, ESTIMATE, RSS, UNSCALED, Known, N, codes, line_interval, two_wells
from tests.estimation.regression import X, Y
from tests.fits import barents_fit
from validation.minos import intervals


@pytest.fixture
def fit():
    return bf.fit(Known())


@pytest.mark.parametrize(("name", "contrast"), [("intercept", (1, 0)), ("slope", (0, 1)), ("line:2003", (1, X[13]))])
def test_intervals_match_the_closed_form(fit, name, contrast):
    profile = fit.profile(name)
    assert profile.interval == pytest.approx(line_interval(contrast), abs=1e-5)
    assert (profile.ends, profile.warnings, profile.trusted) == (("closed", "closed"), (), True)
    points, contrast = profile.details(), np.array(contrast)
    distance = (points["value"] - contrast @ ESTIMATE) ** 2 / (contrast @ UNSCALED @ contrast)
    assert len(points) >= 25
    assert list(points["rise"]) == pytest.approx(list(N / 2 * np.log1p(distance / RSS)), abs=1e-8)


def test_a_positive_derived_value_has_the_interval_of_its_logarithm(fit):
    assert fit.profile("size:1995").interval == pytest.approx(np.exp(line_interval((1, X[5]))), rel=1e-5)


def test_the_interval_of_sigma_is_skewed_as_lamberts_function_says(fit):
    ratios = [-special.lambertw(-np.exp(-1 - 2 * CUTOFF / N), branch).real for branch in (-1, 0)]
    assert fit.profile("sigma").interval == pytest.approx(np.sqrt(RSS / N / np.array(ratios)), rel=1e-5)


@given(level=st.floats(0.2, 0.999), stretch=st.floats(0.02, 50), points=st.integers(5, 40))
def test_any_level_scale_and_number_of_points(level, stretch, points):
    profile = bf.fit(Known(x=X * stretch)).profile("slope", level=level, points=points)
    expected = line_interval((0, 1), stats.chi2.ppf(level, 1) / 2) / stretch
    assert profile.interval == pytest.approx(expected, rel=1e-5)
    assert len(profile.details()) >= points


def test_the_split_by_term_is_each_terms_own_rise():
    looks = np.array([0.9, 1.3, 1.0, 1.2])
    fit = bf.fit(Known(looks=looks, polynomial=(0, 1, 0)), fixed={"spread": 0.4})
    points = fit.profile("slope").details()
    by_hand = -stats.norm.logpdf(looks, points[["value"]], 0.4).sum(axis=1) - fit.terms["looks"]
    assert list(points["rise_looks"]) == pytest.approx(list(by_hand), abs=1e-7)
    assert list(points["rise"]) == pytest.approx(list(points["rise_looks"] + points["rise_line"]))


def test_the_prior_of_the_profiled_parameter_stays_in():
    fit = bf.fit(Known(), fixed={"sigma": 0.3}, priors={"slope": "normal(0.5, 0.1)"})
    precisions = np.array([1 / (0.09 * UNSCALED[1, 1]), 100])
    mean = precisions @ [ESTIMATE[1], 0.5] / precisions.sum()
    profile = fit.profile("slope")
    assert profile.interval == pytest.approx(stats.norm.interval(0.95, mean, precisions.sum() ** -0.5), abs=1e-5)
    assert "rise_prior" in profile.details()


def test_a_fixed_parameter_is_freed_for_its_profile():
    profile = bf.fit(Known(), fixed={"slope": 0.2}).profile("slope")
    assert profile.interval == pytest.approx(line_interval((0, 1)), abs=1e-5)
    assert codes(profile) == ["parameter_freed"]


def test_at_a_bound_the_fit_offers_the_profile_and_it_has_an_interval():
    fit = bf.fit(Known(), bounds={"slope": (1.0, None)})
    (offer,) = (message for code, message in fit.warnings if code == "at_bound")
    profile = fit.profile(re.search(r"fit\.profile\('(\w+)'\)", offer)[1])
    at_bound = RSS + (1 - ESTIMATE[1]) ** 2 / UNSCALED[1, 1]
    upper = ESTIMATE[1] + np.sqrt((at_bound * np.exp(2 * CUTOFF / N) - RSS) * UNSCALED[1, 1])
    assert profile.interval == pytest.approx((1.0, upper), abs=1e-5)
    assert (profile.ends, codes(profile)) == (("bound", "closed"), ["open_end"])


def test_the_search_widens_far_beyond_the_standard_error():
    """With four points, the profile of sigma rises only as its logarithm."""
    fit = bf.fit(Known(looks=(-1, 1, -1, 1)), free=["spread"])
    lower, upper = fit.profile("spread", level=0.9999).interval
    rises = [4 * np.log(end) + 2 / end**2 - 2 for end in (lower, upper)]
    assert rises == pytest.approx([stats.chi2.ppf(0.9999, 1) / 2] * 2, abs=1e-4)
    assert upper > 1 + 25 * fit.summary().loc["spread", "se"]


def test_a_flat_profile_reports_open_ends():
    fit = bf.fit(Known(x=np.ones(N)))
    profile = fit.profile("slope")
    assert (profile.interval, profile.ends) == ((-np.inf, np.inf), ("open", "open"))
    assert codes(profile) == ["fit_not_converged", "open_end", "open_end"]


def test_a_derived_value_that_the_bounds_stop_has_an_open_end():
    fit = bf.fit(Known(), fixed={"intercept": 1.5}, bounds={"slope": (None, ESTIMATE[1] + 0.03)})
    profile = fit.profile("line:2005")
    assert profile.ends == ("closed", "open")
    assert profile.details()["value"].max() == pytest.approx(1.5 + 2 * (ESTIMATE[1] + 0.03))


def test_one_bad_point_is_isolated(fit):
    values = fit.profile("slope").details()["value"]
    bad = values[values > ESTIMATE[1] + 1e-6].iloc[2]
    profile = bf.fit(Known(hole=(bad - 0.004, bad + 0.004))).profile("slope")
    assert profile.interval == pytest.approx(line_interval((0, 1)), abs=1e-5)
    failed = profile.details().query("not converged")
    assert list(failed["value"]) == pytest.approx([bad])
    assert failed["rise"].isna().all()
    assert (codes(profile), profile.trusted) == (["points_failed"], True)


@pytest.mark.parametrize(("beyond", "end"), [(0.002, "closed"), (-0.02, "unknown")])
def test_an_end_is_found_up_to_a_wall_and_never_invented_behind_it(beyond, end):
    lower, upper = line_interval((0, 1))
    profile = bf.fit(Known(hole=(upper + beyond, 1e9))).profile("slope")
    assert profile.ends == ("closed", end)
    assert profile.interval == pytest.approx((lower, upper if end == "closed" else np.nan), abs=1e-5, nan_ok=True)
    assert profile.trusted == (end == "closed")


def test_a_better_optimum_is_announced_with_starts_that_reach_it():
    fit = two_wells()
    assert fit.converged
    assert fit.estimates["slope"] < 0
    profile = fit.profile("slope")
    assert (codes(profile)[0], profile.trusted) == ("better_optimum", False)
    assert np.isnan(profile.interval).all()
    assert "BETTER OPTIMUM" in repr(fit)
    starts = {name: float(value) for name, value in re.findall(r"(\w+) = (-?[\d.]*\d)", profile.warnings[0].message)}
    better = bf.fit(fit.model, fixed={"spread": 0.13}, start=starts)
    assert better.nll < fit.nll - 0.1
    assert better.estimates["slope"] == pytest.approx(starts["slope"], abs=1e-4)


def test_an_optimum_behind_a_high_ridge_widens_the_interval():
    model = Known(x=0.05 * X, looks=[0.09] * 4, polynomial=(1, 0, 0))
    profile = bf.fit(model, fixed={"spread": 0.06}, start={"slope": 0.3}).profile("slope")
    assert profile.details().query("abs(value) < 0.2")["rise"].max() > 2 * CUTOFF
    assert profile.interval[0] < -0.3 < 0.3 < profile.interval[1]
    assert codes(profile) == ["second_optimum"]


def test_the_walk_leaves_a_valley_that_is_no_longer_the_deepest():
    """At high intercepts, the other well of the slope is the better one. Warm starts alone would never see it."""
    x, y = 0.25 + 0.05 * X, Y - 0.5 * X
    model = Known(x=x, y=y, looks=[0.09] * 4, polynomial=(1, 0, 0))
    fit = bf.fit(model, fixed={"spread": 0.02, "sigma": 0.3}, start={"slope": 0.0})
    profile = fit.profile("intercept", level=0.99)

    def rise(intercept):
        def nll(slope):
            return -stats.norm.logpdf(y, intercept + slope * x, 0.3).sum() - 4 * stats.norm.logpdf(0.09, slope**2, 0.02)

        return min(optimize.minimize_scalar(nll, bounds=well).fun for well in ((-1, -0.1), (0.1, 1))) - fit.nll

    assert [rise(end) for end in profile.interval] == pytest.approx([stats.chi2.ppf(0.99, 1) / 2] * 2, abs=1e-3)
    points = profile.details()
    assert points["slope"].min() < 0
    assert list(points["rise"]) == pytest.approx([rise(value) for value in points["value"]], abs=2e-3)


def test_a_contour_matches_the_closed_form_and_encloses_its_region():
    fit = bf.fit(Known(x=X + 20))
    contour = fit.profile("intercept", "slope", points=9)
    grid = contour.details()
    residuals = Y - grid[["intercept", "slope"]].to_numpy() @ (DESIGN + np.array([0, 20])).T
    assert list(grid["rise"]) == pytest.approx(list(N / 2 * np.log((residuals**2).sum(axis=1) / RSS)), abs=1e-7)
    assert contour.warnings == ()
    assert contour.dataset.attrs["cutoff"] == pytest.approx(stats.chi2.ppf(0.95, 2) / 2)
    # The correlation is −0.999, so a square grid would put few points in the region.
    assert (grid["rise"] < contour.dataset.attrs["cutoff"]).mean() > 0.3


def test_a_contour_cut_by_a_bound_says_so():
    contour = bf.fit(Known(), bounds={"slope": (None, ESTIMATE[1] + 0.05)}).profile("slope", "sigma", points=7)
    assert codes(contour) == ["open_end"]
    assert "open in slope" in contour.warnings[0].message


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (["slop"], {}, "Did you mean 'slope'"),
        (["line"], {}, "Write it as line:2005"),
        (["line:1990"], {}, "from 1991 to 2005"),
        (["x:1995"], {}, "does not move with any free parameter"),
        (["slope"], {"level": 95}, "such as 0.95"),
        (["slope"], {"points": 2.5}, "whole number"),
        (["slope", "slope"], {}, "two different parameters"),
        (["slope", "line:1995"], {}, "two different parameters"),
    ],
)
def test_bad_requests_are_refused(fit, arguments, options, words):
    with pytest.raises(bf.InputError, match=words):
        fit.profile(*arguments, **options)
    assert not fit.studies


def test_intervals_match_minos_on_the_maturation_model(barents):
    table = intervals(barents)
    closed = table[table["minos_closed"]]
    assert set(closed["kind"]) == {"closed"}
    assert set(table.query("fit == 'all free' and kind == 'closed'")["parameter"]) >= {"shape"}
    assert len(closed) >= 8
    assert list(closed["profile"]) == pytest.approx(list(closed["minos"]), rel=1e-3)
    # Where MINOS gives up on an end that the profile closes, a global search is the judge.
    for rise in table["searched_rise"][(table["kind"] == "closed") & ~table["minos_closed"]]:
        assert rise == pytest.approx(CUTOFF, abs=1e-3)


@pytest.mark.long
def test_a_second_profile_of_bifrost_traces_and_compiles_nothing(sources):
    fit, events = barents_fit(sources), []

    def listen(event, duration, **details):
        if event.startswith("/jax/core/compile/"):
            events.append(event)

    fit = bf.fit(fit.model)  # a copy, to leave the shared fit without studies
    fit.profile("max_consumption", points=9)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        others = [fit.profile(name, points=9) for name in ("length_at_maturity", "capelin_ssb:1990")]
        assert events == []
        jax.jit(lambda x: x + 1)(1.0)
        assert any("trace" in event for event in events)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert [profile.ends for profile in others] == [("closed", "closed")] * 2
