"""Prints the figures in docs/evidence/advice.md. Name the parts to run, or none for all."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from _shared import keep, run_parts, show
from scipy.optimize import brentq

import bifrost_fit as bf
from bifrost_fit.analysis.projections.draws import parameter_draws
from bifrost_fit.models.bifrost_state_space.advice import surveyed_mortalities, winter_response
from bifrost_fit.models.papers.bifrost.advice.official import converted_predation
from bifrost_fit.plots.advice import season as season_plot

OFFICIAL_CATCH = pd.Series([360, 380, 320, 200, 65, 6, 0, 0, 70, 62, 196], [*range(2010, 2018), 2022, 2023, 2024])
OFFICIAL_MEDIAN = pd.Series([504, 487, 504, 479, 399, 82, 37, 590], [*range(2010, 2015), 2016, 2017, 2024])
"""Kt by fishing year: the advice, and the spawners after it. They are compared with, and never fitted to."""
DRAWS = 20_000


@cache
def fitted() -> bf.Fit:
    return bf.fit(bf.BifrostStateSpace(bf.datasets.barents_2023()))


@cache
def cod_until(year: int) -> bf.Fit:
    """The cod's assessment, from the data up to this year."""
    model = bf.Assessment(bf.datasets.cod_assessment(), configuration="conf.cfg", number_unit="thousands")
    fit = bf.fit(model.derive(years=(model.years[0], min(year, model.years[1]))))
    assert fit.converged
    return fit


def with_totals(table: pd.DataFrame) -> pd.DataFrame:
    """Add the sums over the years that have an official advice."""
    compared = table[OFFICIAL_CATCH.index]
    sums = {"2010-17": compared.loc[:, :2017], "2022-24": compared.loc[:, 2022:], "all": compared}
    return table.assign(**{name: part.sum(axis=1) for name, part in sums.items()})


def every_year() -> None:
    """The advice as `bifrost-fit advise` gives it by default."""
    advices = {year + 1: bf.advise(fitted(), year) for year in range(2008, 2024)}
    figures = pd.DataFrame({year: advice.summary() for year, advice in advices.items()})
    catches = figures.loc[["catch_kt", "official_catch_kt", "estimated_catch_kt"]].astype(float)
    catches.loc["official advice"] = OFFICIAL_CATCH
    show("Advice by fishing year, kt", with_totals(np.floor(catches)))
    risks = figures.loc[["official_risk", "estimated_risk", "official_blim_risk", "estimated_blim_risk"]].astype(float)
    show("Risks after the headline catch", risks.round(3))
    show("The largest in a year with a fishery", risks.loc[:, catches.loc["catch_kt"] > 0].max(axis=1))
    print(advices[2024])


def official_method(year: int, **changes: object) -> pd.Series:
    """Its own catch for a fishing year, and the median spawners after that."""
    advice = bf.advise(fitted(), year - 1, replicates=DRAWS, overwrite=True, **changes)
    return advice.tables()["errors"].set_index("errors").loc["official"]


def predation(times: float = 1.0, exponent: float = 1.0) -> dict[str, object]:
    """The fit's, converted: so many times as strong, and with this exponent about the same half-way point."""
    draws = parameter_draws(fitted(), "normal", 2000, np.random.default_rng(0))[0]
    p = {name: draws[name].to_numpy() for name in draws}
    converted = converted_predation(winter_response(p), p)
    return {"c_max": times * converted["c_max"], "c_half": converted["c_half"] ** exponent, "k": exponent}


def first_published(year: int) -> pd.DataFrame | None:
    """The survey before this fishing year, as it was before the revision; or None if the tables have only one."""
    survey = fitted().model.data["capelin_survey"].query("year == @year - 1")
    return survey if len(survey) else None


def causes() -> None:
    """Where the official method, with our predation, parts from the official advice. Each row is one change."""
    catches, medians = {}, {}
    for year in OFFICIAL_CATCH.index:
        changes = {
            "as it is": {},
            "the survey as first published": {"survey": first_published(year)},
            "the cod as assessed then": {"cod": cod_until(year - 1)},
            "no errors in the predation": {"draws": None},
            "an S-shaped response, k = 2": {"predation": predation(exponent=2)},
            "1.5 times the predation": {"predation": predation(1.5)},
            "a steady autumn mortality": {"monthly_mortality": usual_mortality()},
        }
        found = {name: official_method(year, **change) for name, change in changes.items()}
        catches[year] = {"official advice": OFFICIAL_CATCH[year]} | {name: x["catch_kt"] for name, x in found.items()}
        medians[year] = {"official advice": OFFICIAL_MEDIAN.get(year)}
        medians[year] |= {name: x["median_ssb_kt"] for name, x in found.items()}
    show("Catch by the official method, kt", with_totals(pd.DataFrame(catches)).round())
    show("Median spawners after it, kt", pd.DataFrame(medians).astype(float).round())


def usual_mortality() -> float:
    """The median of the official method's monthly mortalities."""
    return float(np.median(surveyed_mortalities(fitted().model.data, fitted().model.years)) / 12)


def closing_the_gap() -> None:
    """One factor is solved from each year's official catch. The official median spawners then test the explanation."""
    explanations = {
        "predation": lambda times: {"predation": predation(times)},
        "predation, with a steady autumn": lambda times: {
            "predation": predation(times),
            "monthly_mortality": usual_mortality(),
        },
        "a steady autumn mortality": lambda times: {"monthly_mortality": times * usual_mortality()},
    }
    factors, medians = {}, {"official advice": OFFICIAL_MEDIAN}
    for name, change in explanations.items():
        factors[name], medians[name] = {}, {}
        for year in OFFICIAL_CATCH.index[OFFICIAL_CATCH > 0]:

            def advice(times: float, year: int = year, change: Callable = change) -> pd.Series:
                return official_method(year, survey=first_published(year), **change(times))

            times = brentq(lambda x, year=year: advice(x)["catch_kt"] - OFFICIAL_CATCH[year], 0.3, 8, xtol=0.01)
            factors[name][year], medians[name][year] = times, advice(times)["median_ssb_kt"]
    print(f"The usual monthly mortality is {usual_mortality():.3f}")
    show("The factor that gives the official catch", pd.DataFrame(factors).T.round(2))
    show("The median spawners after it, kt", pd.DataFrame(medians).T.round())


def without_the_prior_on_the_scale() -> None:
    """What our method would give if the data alone, with the other priors, set the survey's scale."""
    fits = {"with": fitted(), "without": bf.fit(fitted().model, priors={"survey_scale": ""})}
    print(fits["without"].summary().loc["survey_scale"])
    catches = {
        name: {
            year: bf.advise(fit, year - 1, errors="estimated", replicates=DRAWS).catch_kt
            for year in OFFICIAL_CATCH.index
        }
        for name, fit in fits.items()
    }
    show("Catch by our method, kt", with_totals(pd.DataFrame(catches).T).round())


def picture() -> None:
    keep(season_plot(bf.advise(fitted(), 2023).dataset), "advice")


if __name__ == "__main__":
    run_parts(picture, every_year, causes, closing_the_gap, without_the_prior_on_the_scale)
