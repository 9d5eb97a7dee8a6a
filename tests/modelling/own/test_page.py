"""The examples of docs/own-model.md, against SciPy and against known truth."""

import ast

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bifrost_fit as bf
from tests.own import BY_AGE, PAGE, STUDIES, SURPLUS, run, surplus

pytestmark = pytest.mark.long


def biomass_of(r, k, catch):
    biomass = [k]
    for caught in catch[:-1]:
        biomass.append(max(biomass[-1] + r * biomass[-1] * (1 - biomass[-1] / k) - caught, 0.001 * k))
    return np.array(biomass)


def nll(r, k, q, sigma, years=23):
    catch, index = (surplus()[name][:years] for name in ("catch", "index"))
    return -stats.lognorm.logpdf(index, sigma, scale=q * biomass_of(r, k, catch)).sum()


def minimum(function, start):
    options = {"xatol": 1e-10, "fatol": 1e-13, "maxfev": 20_000, "maxiter": 20_000}
    found = optimize.minimize(lambda x: function(*np.exp(x)), np.log(start), method="Nelder-Mead", options=options)
    return np.exp(found.x), found.fun


def test_the_surplus_model_takes_under_25_lines_and_only_our_names_and_those_of_jax():
    assert len(SURPLUS.splitlines()) < 25
    imports = [node for node in ast.walk(ast.parse(SURPLUS)) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert [ast.unparse(node) for node in imports] == ["import jax", "import bifrost_fit as bf"]


def test_the_surplus_model_agrees_with_scipy_on_estimates_errors_and_series():
    fit, (best, lowest) = surplus()["fit"], minimum(nll, [0.3, 300, 0.2, 0.2])
    assert (fit.converged, fit.warnings) == (True, ())
    assert list(fit.estimates.values()) == pytest.approx(best, rel=1e-6)
    assert fit.nll == pytest.approx(lowest, abs=1e-9)

    def second(one, other):
        signs = [(a, b) for a in (1, -1) for b in (1, -1)]
        return sum(a * b * nll(*best * np.exp(a * one + b * other)) for a, b in signs) / 4e-10

    steps = 1e-5 * np.eye(4)
    covariance = np.linalg.inv([[second(one, other) for one in steps] for other in steps])
    assert list(fit.summary()["se"]) == pytest.approx(best * np.sqrt(np.diag(covariance)), rel=1e-3)
    history = fit.history().set_index("quantity")
    assert list(history.loc["biomass", "value"]) == pytest.approx(biomass_of(*best[:2], surplus()["catch"]), rel=1e-6)
    year, msy, se, unit, *_ = history.loc["msy"]
    assert (year, unit, msy) == (1989, "kt", pytest.approx(best[0] * best[1] / 4))
    assert se == pytest.approx(msy * np.sqrt(covariance[:2, :2].sum()), rel=1e-3)
    assert f"{msy:.1f} kt" in PAGE


def test_its_profile_and_its_peels_agree_with_scipy_and_every_check_runs():
    fit = bf.fit(surplus()["model"])
    exec(STUDIES, {"fit": fit})
    assert set(fit.studies) == {
        "profile_msy",
        "identifiability",
        "residuals",
        "jitter",
        "hindcast",
        "peels",
        "leave_out",
        "self_test",
    }
    assert all(fit.study(name).trusted for name in fit.studies)
    for msy in fit.study("profile_msy").interval:
        held = minimum(lambda k, q, sigma, msy=msy: nll(4 * msy / k, k, q, sigma), [250, 0.25, 0.1])[1]
        assert held - fit.nll == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-3)
        assert f"{msy:.1f}" in PAGE
    fresh = minimum(lambda *x: nll(*x, years=20), [0.3, 300, 0.2, 0.2])[0]
    assert list(fit.studies["peels"]["estimates"].sel(peel=3)) == pytest.approx(fresh, rel=1e-5)
    assert list(fit.study("peels").summary()["quantity"]) == ["biomass"]


def test_it_is_bootstrapped_and_sampled_and_goes_to_arviz():
    fit = bf.fit(surplus()["model"], fixed={"r": 0.32})
    se = fit.summary()["se"]["k"]
    for study in (fit.bootstrap(refits=200), fit.sample(draws=400, warmup=200, chains=2)):
        row = study.summary().set_index("parameter").loc["k"]
        assert row["median"] == pytest.approx(fit.estimates["k"], abs=se)
        assert row["sd"] == pytest.approx(se, rel=0.4)
    draws = fit.to_arviz()
    values = [0.32, *(float(draws.posterior[name][1, 7]) for name in ("k", "q", "sigma"))]
    assert -float(draws.log_likelihood["y"][1, 7].sum()) == pytest.approx(nll(*values))


@pytest.fixture(scope="module")
def cod(sources):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BIFROST_SOURCES", str(sources))
        return run(BY_AGE)


def by_plain_loops(estimates, frame):
    """The expected catch and survey, and the spawning stock."""
    years, ages, cells = range(2004, 2024), range(3, 12), {}
    number = {(2004, age): estimates[f"older[{age}]"] for age in ages[1:]}
    for year in years:
        number[year, 3] = estimates[f"recruits[{year}]"]
        for age in ages:
            row, f = frame.loc[(year, age)], estimates[f"f[{year}]"] * estimates[f"selection[{age}]"]
            n, z, later = number[year, age], f + row["m"], (year + 1, min(age + 1, 11))
            number[later] = number.get(later, 0) + n * np.exp(-z)
            seen = estimates[f"q[{age}]"] * n * np.exp(-z / 6)
            cells[year, age] = n * f / z * (1 - np.exp(-z)), seen, n * row["weight_kg"] * row["maturity"]
    return pd.DataFrame(cells.values(), frame.index, ["catch", "survey", "ssb"])


def test_the_model_by_age_gives_the_likelihood_and_spawners_of_plain_loops(cod):
    fit, frame = cod["cod_fit"], cod["cod"]
    assert fit.converged
    expected = by_plain_loops(fit.estimates, frame)
    for name in ("catch", "survey"):
        density = stats.lognorm.logpdf(frame[name], fit.estimates[f"{name}_sigma"], scale=expected[name])
        assert fit.terms[name] == pytest.approx(-density.sum(), rel=1e-10)
    assert list(fit.history().query("quantity == 'ssb'")["value"]) == pytest.approx(
        list(expected["ssb"].groupby("year").sum())
    )
    cell = fit.residuals().query("term == 'survey' and year == 2010 and group == 'age 5'")
    assert cell[["observed", "fitted"]].to_numpy().tolist() == [
        pytest.approx([x["survey"][2010, 5] for x in (frame, expected)])
    ]


def test_the_model_by_age_recovers_a_known_truth(cod):
    truth, frame = cod["cod_fit"].estimates | {"catch_sigma": 0.01, "survey_sigma": 0.01}, cod["cod"]
    noisy = by_plain_loops(truth, frame)[["catch", "survey"]] * np.random.default_rng(0).lognormal(0, 0.01, (180, 2))
    batch = bf.fit_many(cod["cod_fit"], data=[frame.assign(**noisy)])
    assert batch["converged"].item()
    found = batch["estimate"].isel(fit=0).to_series()
    assert list(found[:-2]) == pytest.approx(list(truth.values())[:-2], rel=0.04)


def test_a_peel_shortens_the_vectors_by_year_and_equals_a_fresh_fit(cod):
    peel = cod["cod_fit"].diagnose("peels", peels=1)["peels"].dataset["estimates"].sel(peel=1).to_series()
    fresh = run(BY_AGE[BY_AGE.index("def by_age") :].replace("2024", "2023"), **cod | {"cod": cod["cod"].loc[:2022]})
    assert peel.dropna().to_dict() == pytest.approx(fresh["cod_fit"].estimates, rel=1e-6)
    assert list(peel.index[peel.isna()]) == ["recruits[2023]", "f[2023]"]
