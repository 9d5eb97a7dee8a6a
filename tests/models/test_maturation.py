from math import exp

import numpy as np
import pytest
from scipy import stats

import bifrost_fit as bf
from tests.fits import barents_data, example_data

# Institute of Marine Research, R package bifrost: ages 2-3, 1972-2010.
PUBLISHED = {
    "maturation_slope": (0.121137, 0.2412),
    "length_at_maturity": (15.51104, 3.719),
    "monthly_mortality": (0.0663373, 0.06692),
    "shape": (2.337997, 0.5028),
}


def test_the_published_fit_is_reproduced(sources):
    fit = bf.fit(bf.Maturation(barents_data(sources), years=(1972, 2010)))
    assert fit.converged
    assert fit.nll == pytest.approx(148.5777, abs=1e-4)
    for name, (estimate, se) in PUBLISHED.items():
        assert fit.summary().loc[name, "estimate"] == pytest.approx(estimate, rel=5e-5)
        assert fit.summary().loc[name, "se"] == pytest.approx(se, rel=5e-4)


def test_the_closed_form_equals_twelve_monthly_steps():
    data = example_data()
    values = {"maturation_slope": 0.4, "length_at_maturity": 13.5, "monthly_mortality": 0.05, "shape": 4.0}
    survey = data["capelin_survey"].query("replicate == 0")
    catch = data["capelin_catch"].set_index(["year", "month", "age"])["number_billions"]
    nll = 0.0
    for year in range(1972, 2010):
        fish = survey.query("year == @year and age == 2")
        number = (fish["number_billions"] / (1 + np.exp(1.6 * (fish["length_cm"] - 13.5)))).sum()
        for month in [10, 11, 12, *range(1, 10)]:
            caught = catch.get((year, month, 2) if month >= 10 else (year + 1, month, 3), 0.0)
            number = (number * exp(-0.025) - caught) * exp(-0.025)
        observed = survey.query("year == @year + 1 and age == 3")["number_billions"].sum()
        nll -= stats.gamma.logpdf(observed, 4.0, scale=number / 4.0)
    assert bf.fit(bf.Maturation(data, years=(1972, 2010)), fixed=values).nll == pytest.approx(nll, rel=1e-12)


def test_zeros_are_counted_and_left_out(sources):
    model = bf.Maturation(barents_data(sources), years=(1972, 2010), ages=(4, 5))
    (message,) = [message for code, message in model.notices if code == "zeros"]
    used = len(bf.fit(model).residuals())
    assert message.startswith(f"{38 - used} of 38 pairs")
    assert used < 38


def test_a_period_that_does_not_determine_the_parameters_says_so(sources):
    fit = bf.fit(bf.Maturation(barents_data(sources), years=(1972, 1975)).derive(years=(1972, 1974)))
    assert {code for code, _ in fit.warnings} & {"flat_direction", "at_bound"}
    assert (fit.summary()["status"] != "estimated").any()


def test_ages_must_be_successive():
    with pytest.raises(bf.InputError, match="two successive ages"):
        bf.Maturation(example_data(), ages=(2, 4))
