"""The harp seal model, on a made-up stock and on the public data."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bifrost_fit as bf
from bifrost_fit.analysis.fitting import fit_table
from bifrost_fit.analysis.specification import read_specification
from bifrost_fit.models.harp_seal import seals_after
from bifrost_fit.studies.checks.peels import peeled

TRUTH = {"initial_adults": 9e5, "mortality": 0.11, "pup_mortality": 0.3}
AGES = np.arange(1, 21)


def between(points, year):
    """The value in a year, from {year: value}: on the line between its neighbours, and level outside them."""
    before = max((known for known in points if known <= year), default=min(points))
    after = min((known for known in points if known >= year), default=max(points))
    return points[before] + (points[after] - points[before]) * (year - before) / max(after - before, 1)


def reference(tables, initial_adults, mortality, pup_mortality):
    """{year: (adults by age, pups)} in plain NumPy. As WGHARP does, it starts a year early, in balance and unhunted."""
    ogives = {}
    for period, rows in tables["seal_maturity"].groupby(["first_year", "last_year"]):
        ogives |= dict.fromkeys(period, rows["maturity"].to_numpy())
    fecundity = dict(tables["seal_fecundity"].to_numpy())
    survival, pup_survival = np.exp(-mortality), np.exp(-pup_mortality)
    left = initial_adults * survival ** (AGES - 1) * (1 - survival)
    left[-1] /= 1 - survival
    pups_left, history = initial_adults * (1 - survival) / pup_survival, {}
    for year, pup_catch, adult_catch in tables["seal_catch"].itertuples(index=False):
        adults = np.append(pups_left * pup_survival, left[:-1] * survival)
        adults[-1] += left[-1] * survival
        pups = between(fecundity, year) * between(ogives, year) @ adults / 2
        history[year] = adults, pups
        left, pups_left = adults - adult_catch * adults / adults.sum(), pups - pup_catch
    return history


def reference_nll(tables, values, errors="normal"):
    history, surveys, priors = reference(tables, *values), tables["seal_pup_survey"], tables["seal_priors"].iloc[0]
    pups, count, cv = [history[year][1] for year in surveys["year"]], surveys["pups"], surveys["cv"]
    error = stats.norm(pups, cv * count) if errors == "normal" else stats.lognorm(np.sqrt(np.log(1 + cv**2)), 0, pups)
    prior = stats.norm.logpdf(values, priors[list(TRUTH)], priors[[f"{name}_sd" for name in TRUTH]])
    return -error.logpdf(count).sum() - prior.sum()


@pytest.fixture(scope="module")
def made_up():
    """Surveys without error of a stock with `TRUTH`. The priors are vague, and off the truth."""
    years = np.arange(1946, 2020)
    ogives = [
        pd.DataFrame({"first_year": first, "last_year": last, "age": AGES, "maturity": np.clip((AGES - age) / 4, 0, 1)})
        for first, last, age in [(1960, 1970, 3), (1990, 1990, 5)]
    ]
    priors = {"initial_adults": 7e5, "mortality": 0.08, "pup_mortality": 0.2}
    priors |= {"initial_adults_sd": 1e7, "mortality_sd": 5.0, "pup_mortality_sd": 5.0}
    tables = {
        "seal_catch": pd.DataFrame({"year": years, "pups": 1e4 * (2 + years % 5), "adults": 2e4 * (years < 1975)}),
        "seal_fecundity": pd.DataFrame({"year": [1980, 2000], "fecundity": [0.9, 0.7]}),
        "seal_maturity": pd.concat(ogives),
        "seal_priors": pd.DataFrame([{"year": 1946, **priors}]),
    }
    history = reference(tables, **TRUTH)
    surveys = [(year, history[year][1], 0.02, "a") for year in range(1947, 2016, 4)] + [
        (1999, history[1999][1], 0.1, "b")
    ]
    return bf.Data({**tables, "seal_pup_survey": pd.DataFrame(surveys, columns=["year", "pups", "cv", "survey"])})


@pytest.fixture(scope="module")
def public(sources):
    specification = read_specification("harp-seal")
    return fit_table(*specification.build(bf.datasets.harp_seal(sources=sources)))


def test_the_truth_is_recovered_without_a_warning_of_misfit(made_up):
    fit = bf.fit(bf.HarpSeal(made_up))
    assert fit.converged
    assert fit.estimates == pytest.approx(TRUTH, rel=1e-3)
    assert [code for code, _ in fit.warnings] == ["after_last_survey"]


@pytest.mark.parametrize("errors", ["normal", "lognormal"])
def test_the_likelihood_and_the_series_equal_the_numpy_version(made_up, errors):
    values = {"initial_adults": 1e6, "mortality": 0.1, "pup_mortality": 0.35}
    model = bf.HarpSeal(made_up, errors=errors)
    terms, series, *_ = jax.jit(model.kernel.evaluate)(values, model.arrays)
    distribution, observed, mask = terms["pup_survey"]
    prior = stats.norm.logpdf(list(values.values()), [7e5, 0.08, 0.2], [1e7, 5, 5]).sum()
    nll = -np.asarray(distribution.log_density(observed))[mask].sum() - prior
    assert nll == pytest.approx(reference_nll(made_up, list(values.values()), errors), rel=1e-10)
    adults, pups = map(np.array, zip(*reference(made_up, **values).values(), strict=True))
    for name, expected in {"pups": pups, "adults": adults.sum(axis=1), "total": pups + adults.sum(axis=1)}.items():
        np.testing.assert_allclose(np.asarray(series[f"seal_{name}"])[:74], expected, rtol=1e-10)


@pytest.mark.parametrize(("year", "mature_at_6"), [(1950, 0.75), (1970, 0.75), (1975, 0.625), (2018, 0.25)])
def test_a_projection_starts_from_the_next_pupping_whatever_the_first_year(made_up, year, mature_at_6):
    adults, maturity, fecundity = seals_after(bf.HarpSeal(made_up, years=(1950, 2019))._fitted(TRUTH), TRUTH, year)
    np.testing.assert_allclose(adults, reference(made_up, **TRUTH)[year + 1][0], rtol=1e-10)
    assert (maturity[5], fecundity) == pytest.approx((mature_at_6, 0.8))


def test_simulated_surveys_scatter_about_the_pups_by_their_cv(made_up):
    model = bf.HarpSeal(made_up)
    keys = jax.random.split(jax.random.key(1), 2000)
    drawn = jax.jit(jax.vmap(lambda key: model.kernel.simulate(TRUTH, model.arrays, key).observed))(keys)
    ratios = (np.asarray(drawn) / model.arrays.observed)[:, model.arrays.mask]
    np.testing.assert_allclose(ratios.mean(axis=0), 1, atol=0.008)
    np.testing.assert_allclose(ratios.std(axis=0), [0.02] * 18 + [0.1], rtol=0.06)


def test_catches_beyond_the_stock_are_capped_and_reported(made_up):
    catch = made_up["seal_catch"]
    catch.loc[catch["year"] == 2018, "adults"] = catch.loc[catch["year"] == 2019, "pups"] = 5e7
    fit = bf.fit(bf.HarpSeal(made_up.replace(seal_catch=catch)))
    assert "2018" in dict(fit.warnings)["catch_capped"]
    assert "2019" in dict(fit.warnings)["catch_capped"]
    assert (fit.history().query("quantity != 'catch_not_taken'")["value"] > 0).all()


def test_surveys_without_catches_are_left_out_and_named(made_up):
    model = bf.HarpSeal(made_up.replace(seal_catch=made_up["seal_catch"].query("year < 2010")))
    assert "2011, 2015" in dict(model.notices)["survey_left_out"]
    assert model.arrays.mask.sum() == 17


@pytest.mark.parametrize(
    ("table", "rows", "years", "message"),
    [
        ("seal_catch", "year != 1980", None, "seal_catch: there is no row for 1980"),
        ("seal_catch", "year > 1950", None, "seal_priors: there is no row for 1951"),
        ("seal_pup_survey", "year > 1990", (1946, 1980), "no survey is of 1946 to 1980"),
    ],
)
def test_tables_that_do_not_meet_are_refused(made_up, table, rows, years, message):
    with pytest.raises(bf.InputError, match=message):
        bf.HarpSeal(made_up.replace(**{table: made_up[table].query(rows)}), years=years)


def test_there_is_no_stock_outside_the_years(made_up):
    with pytest.raises(bf.InputError, match="no seals in 2020"):
        seals_after(bf.HarpSeal(made_up)._fitted(TRUTH), TRUTH, 2020)


def test_the_public_fit_is_the_optimum_of_the_numpy_version(public):
    tables = dict(public.model.data)
    found = optimize.minimize(
        lambda point: reference_nll(tables, np.exp(point)),
        np.log([1.8e6, 0.13, 0.27]),
        method="Nelder-Mead",
        options={"xatol": 1e-5, "fatol": 1e-8},
    )
    assert public.converged
    assert public.nll == pytest.approx(found.fun, abs=1e-6)
    np.testing.assert_allclose(list(public.estimates.values()), np.exp(found.x), rtol=1e-4)


def test_the_public_fit_is_near_the_published_stock_and_says_that_it_misses_the_drop(public):
    total = public.history().query("quantity == 'seal_total' and year == 2019")["value"].item()
    assert total == pytest.approx(1.49e6, rel=0.02)  # NAMMCO's figure for 2019
    assert "misses a drop after 2004" in dict(public.warnings)["poor_fit"]
    assert "catch_capped" not in dict(public.warnings)


def test_a_peel_loses_the_later_surveys_and_samples(public):
    model = peeled(public, 9)
    assert model.arrays.mask.sum() == 11
    assert model.arrays.fecundity[2010 - 1946] == 0.68 != public.model.arrays.fecundity[2010 - 1946]
