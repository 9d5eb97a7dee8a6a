"""Prints the figures in docs/advice.md. Name the parts to run, or none for all."""

from functools import cache

import numpy as np
import pandas as pd
from _shared import keep, run_parts, show

import bifrost_fit as bf
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.core.options import parse_options
from bifrost_fit.estimation.cells import split_series
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.estimation.normal import Optimum, normal_draws
from bifrost_fit.estimation.objective import Form
from bifrost_fit.models.bifrost.state_space.inputs import growth_index
from bifrost_fit.models.bifrost.state_space.projection.advice import coming, last_states, until
from bifrost_fit.models.bifrost.state_space.survey import Sizes
from bifrost_fit.plots.advice import season as season_plot
from bifrost_fit.simulation.advice.protocol import AdviceSettings, Request
from bifrost_fit.simulation.advice.quota import Quota
from bifrost_fit.studies.refits import refit_simulated, simulated_arrays

OFFICIAL = pd.DataFrame(
    {
        "official": [np.nan, 360, 380, 320, 200, 65, 6, 0, 0],
        "official median": [517, 504, 487, 504, 479, 399, np.nan, 82, 37],
    },
    range(2009, 2018),
)
"""Kt by fishing year, from the Institute of Marine Research. They are compared with, and never fitted to."""
DRAWS = 20_000


@cache
def fitted() -> bf.Fit:
    return bf.fit(bf.BifrostStateSpace(bf.datasets.barents_2023()))


def beside_the_official() -> None:
    """Each step keeps the changes of those before it."""
    fit, exact = fitted(), bf.fit(bf.Bifrost(bf.datasets.barents(), years=(1972, 2014)))
    cod = bf.fit(bf.Assessment(bf.datasets.cod_assessment(), configuration="conf.cfg", number_unit="thousands"))
    p = fit.estimates
    usual = np.quantile(fit.history().query("quantity == 'capelin_residual_mortality'")["value"], 0.5) / 3
    predation = {"c_max": p["max_consumption"] / 3, "c_half": p["feeding_half"]}
    catch, median = {}, {}
    for year in OFFICIAL.index - 1:
        of_the_day = bf.fit(cod.model.derive(years=(cod.model.years[0], year)))
        assert of_the_day.converged
        steps = {
            "official errors": {},
            "no parameter errors": {"draws": None},
            "cod of the day": {"cod": of_the_day},
            "official steps": {"predation": predation},
            "steady autumn mortality": {"monthly_mortality": usual},
            "twice the predation": {"predation": predation | {"c_max": 2 * predation["c_max"]}},
        }
        found, given = {}, {"replicates": DRAWS, "overwrite": True}
        for name, change in steps.items():
            found[name] = bf.advise(fit, year, **(given := given | change))
        found["estimated errors"] = bf.advise(fit, year, replicates=DRAWS, cod=cod, errors="estimated")
        found["common errors"] = bf.advise(fit, year, replicates=DRAWS, errors="common")
        found["Bifrost"] = bf.advise(exact, year, replicates=DRAWS)
        found["Bifrost, common errors"] = bf.advise(exact, year, replicates=DRAWS, errors="common")
        catch[year + 1] = {name: advice.catch_kt for name, advice in found.items()}
        median[year + 1] = {name: advice.median_ssb_kt for name, advice in found.items()}
    table = OFFICIAL[["official"]].join(pd.DataFrame(catch).T).T
    show("Advice, kt", table.assign(**{"2010-17": table.loc[:, 2010:].sum(axis=1)}).round())
    show("Median spawners after it, kt", OFFICIAL[["official median"]].join(pd.DataFrame(median).T).T.round())
    later = {year + 1: bf.advise(fit, year, replicates=DRAWS, cod=cod).summary() for year in range(2017, 2024)}
    show("Later years", pd.DataFrame(later).loc[["official_catch_kt", "estimated_catch_kt", "median_ssb_kt"]])


def from_a_known_truth(count: int = 40, draws: int = 2000) -> None:
    """New seas are simulated from the fit and refitted. Each year's advice, from the surveys up to it, meets the truth.

    The cod are known, to the truth and to the advice. The parameters are estimated from all years of a sea.
    """
    fit, random = fitted(), np.random.default_rng(1)
    form, first, years = Form.of(fit.model), fit.model.years[0], range(1984, 2023, 3)
    given = dict.fromkeys(AdviceSettings.model_fields) | {"limit_kt": 200, "probability": 0.95, "replicates": 100}
    seasons, truth = {}, {name: np.array([value]) for name, value in fit.estimates.items()}
    for year in years:
        settings = parse_options(AdviceSettings, given | {"year": year, "seed": 0, "errors": "official"}, "setting")
        table = pd.DataFrame(fit.estimates, range(100))
        request = Request(settings, fit.model.data, table, None, np.random.SeedSequence(0))
        seasons[year] = projector_of(fit).prospect(request).seasons["official"]
    values, errors, (_, truths) = refit_simulated(fit, refit_task(fit), count, 1)
    rows = []
    for sea in np.flatnonzero(errors.flags.converged):
        arrays, true = simulated_arrays(fit, 1, sea), split_series(fit.model, truths[sea])
        covariance, task = errors.covariance[sea], Optimum.of(fit).task._replace(values=values[sea])
        optimum = Optimum(task, np.diag(covariance) > 0, covariance)
        drawn = normal_draws(optimum, draws, random)
        p = dict(zip(fit.estimates, drawn.T, strict=True))
        for year, season in seasons.items():
            at, fish, only = year - first, season.arrays.fish, np.zeros(1, int)
            states = last_states(form, until(arrays, at + 1), optimum, drawn, random)
            seen = coming(p, states, growth_index(Sizes(fish.length, fish.share[0], fish.biomass[0])), random)
            seen |= {"survey": (only, seen["survey"]), "cod": season.sure["cod"], "parameters": p}
            advice = Quota(season._replace(draws=seen), settings, draws).catch
            number = np.array([[true[f"capelin_number[{age}]"][at]] for age in range(1, 5)])
            real = seen | {
                "survey": (only, number / truth["survey_scale"]),
                "mortality": true["capelin_residual_mortality"][at + 1, None],
                "january": np.exp(truth["sigma_spawners"] * random.standard_normal(draws)),
                "parameters": truth,
            }
            if advice > 0:
                rows.append((sea, advice, Quota(season._replace(draws=real), settings, draws).risk(advice)))
    table = pd.DataFrame(rows, columns=["sea", "advice", "miss"])
    by_sea = (table["miss"] - table["miss"].mean()).groupby(table["sea"]).sum()
    print(f"{errors.flags.converged.sum()} of {count} seas; a fishery in {len(table)} of their {len(years)} years each")
    print(f"The limit is missed in {table['miss'].mean():.1%} ± {np.sqrt((by_sea**2).sum()) / len(table):.1%}")


def picture() -> None:
    keep(season_plot(bf.advise(fitted(), 2023).dataset), "advice")


if __name__ == "__main__":
    run_parts(picture, beside_the_official, from_a_known_truth)
