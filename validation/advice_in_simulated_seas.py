"""Prints how often the quota advice misses its limit in simulated seas, for docs/evidence/advice.md.

Each sea is simulated from the public fit, with a chosen true survey scale, and refitted. Each year's advice rests on
the surveys up to it, and on the parameters of the whole refit. It then meets the true stock, mortality and parameters.
The cod are as uncertain as the advice assumes.

The priors "as they are" know nothing of a sea's truth. Those "drawn about the truth" are as good as they claim to be,
as in a self-test. Name the kinds to run, or none for all.
"""

import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from _shared import show

import bifrost_fit as bf
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.batches.solving import solve_many
from bifrost_fit.core.options import parse_options
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.cells import split_series
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.estimation.normal import Optimum, normal_draws
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.estimation.validity import uncertainty
from bifrost_fit.management.advice.protocol import AdviceSettings, Request, Season
from bifrost_fit.management.advice.quota import Quota
from bifrost_fit.management.advice.tables import deciding_method
from bifrost_fit.models.bifrost_state_space import advice as seasons
from bifrost_fit.models.bifrost_state_space.kernel import SURVEY
from bifrost_fit.models.papers.bifrost.advice import methods, official
from bifrost_fit.stocks.capelin.sizes import Sizes, growth_index
from bifrost_fit.studies.refits import _sharing, _simulate

SEAS, DRAWS, YEARS = 180, 2000, range(1984, 2023, 3)
PRIORS = ("as they are", "drawn about the truth", "none on the scale")


class Sea(NamedTuple):
    """A simulated history, and its refit."""

    truth: dict[str, np.ndarray]
    series: dict[str, np.ndarray]
    arrays: Any
    optimum: Optimum


def priors_of(fit: bf.Fit, truth: dict[str, float], kind: str, number: int) -> np.ndarray:
    """The rows are: whether each is on the log scale, its centre, and its deviation, which is 0 if there is none."""
    on_log, centre, sd = np.array(refit_task(fit).prior)
    if kind == "none on the scale":
        sd[list(truth).index("survey_scale")] = 0
    if kind == "drawn about the truth":
        true = np.array([np.log(x) if log else x for x, log in zip(truth.values(), on_log, strict=True)])
        centre = true + sd * np.random.default_rng([1, number]).standard_normal(len(sd))
    return np.stack([on_log, centre, sd])


def refitted_seas(fit: bf.Fit, scale: float, kind: str) -> list[Sea]:
    """Those whose refit converges, with this kind of priors."""
    truth = fit.estimates | {"survey_scale": scale}
    spec, values, given = StaticSpec.of(fit.model), np.array(list(truth.values())), fit.model.arrays
    drawn = [_simulate(spec, values, given, fit._states, np.array([1, k], np.uint32)) for k in range(SEAS)]
    arrays, series = [_sharing(sea, given) for sea, _ in drawn], [true for _, true in drawn]
    priors = np.array([priors_of(fit, truth, kind, number) for number in range(SEAS)])
    tasks = stacks.shared(refit_task(fit)._replace(states=None))
    starts = np.tile(refit_task(fit).values, (SEAS, 1))
    solution = solve_many(spec, tasks._replace(values=starts, prior=priors), stacks.stack(arrays))
    errors, seas = uncertainty(tasks, solution), []
    for k in np.flatnonzero(errors.flags.converged):
        task = Optimum.of(fit).task._replace(values=solution.values[k], prior=priors[k])
        optimum = Optimum(task, np.diag(errors.covariance[k]) > 0, errors.covariance[k])
        true_values = {name: np.array([value]) for name, value in truth.items()}
        seas.append(Sea(true_values, split_series(fit.model, np.asarray(series[k])), arrays[k], optimum))
    return seas


def request_for(fit: bf.Fit, year: int, draws: np.ndarray, seed: int) -> Request:
    given = {"year": year, "limit_kt": 200, "probability": 0.95, "replicates": DRAWS, "seed": 0, "errors": "official"}
    settings = parse_options(AdviceSettings, dict.fromkeys(AdviceSettings.model_fields) | given, "setting")
    table = pd.DataFrame(draws, columns=list(fit.estimates))
    return Request(settings, fit.model.data, table, None, np.random.SeedSequence([seed, year]))


def surveyed_mortalities(fit: bf.Fit, sea: Sea) -> np.ndarray:
    """Those of the official method, from this sea's surveys."""
    years, sizes = np.arange(len(sea.arrays.active)) + fit.model.years[0], sea.arrays.rows.sizes
    number = np.where(sea.arrays.mask[SURVEY], sea.arrays.observed[SURVEY], 0.0)
    short = (sizes.share[:, :, 1].sum(axis=1) * (sizes.length < official.MATURING_CM)).sum(axis=1)
    immature, age3 = pd.Series(number[:, 1] * short, years), pd.Series(number[:, 2], years)
    return official.yearly_mortalities(immature, age3, fit.model.data["capelin_catch"]).to_numpy()


def advised(fit: bf.Fit, sea: Sea, real: Season, request: Request) -> dict[str, Season]:
    """Each method's season from this sea's survey. `real` gives the sizes of the fish, and the cod."""
    at, fish = request.settings.year - fit.model.years[0], real.arrays.fish
    p = {name: request.draws[name].to_numpy() for name in request.draws}

    def estimated(random: np.random.Generator) -> dict[str, Any]:
        seen = seasons.until(sea.arrays, at + 1)
        states = seasons.last_states(StaticSpec.of(fit.model), seen, sea.optimum, request.draws.to_numpy(), random)
        return seasons.coming(p, states, growth_index(Sizes(fish.length, fish.share[0], fish.biomass[0])), random)

    basis = methods.Basis(
        forecast=real.forecast,
        fish=seasons._fish(fit.model.data, request.settings.year)._replace(number=sea.arrays.observed[SURVEY][[at]]),
        cod=[real.arrays.cod, real.arrays.next_cod],
        more=None,
        mortality=np.zeros(1),  # the estimated errors replace it
        surveyed_mortality=surveyed_mortalities(fit, sea),
        response=seasons.winter_response,
        tables=seasons.SURVEYS,
        estimated=estimated,
    )
    return methods.advice_inputs(projector_of(fit)._fitted, request, basis, []).seasons


def true_winter(sea: Sea, at: int, ours: Season, random: np.random.Generator) -> Season:
    number = np.array([[sea.series[f"capelin_number[{age}]"][at]] for age in range(1, 5)])
    draws = {
        "survey": (np.zeros(1, int), number / sea.truth["survey_scale"]),
        "mortality": sea.series["capelin_residual_mortality"][at + 1, None],
        "january": np.exp(sea.truth["sigma_spawners"] * random.standard_normal(DRAWS)),
        "parameters": sea.truth,
    }
    return ours._replace(draws=ours.draws | draws)


def misses(fit: bf.Fit, scale: float, kind: str, real: dict[int, Season]) -> dict[str, float]:
    """The share of the years with a fishery in which the limit is missed, by the headline and by each method alone."""
    seas, random, rows = refitted_seas(fit, scale, kind), np.random.default_rng(1), []
    for number, sea in enumerate(seas):
        draws = normal_draws(sea.optimum, DRAWS, random)
        for year in YEARS:
            request = request_for(fit, year, draws, number)
            found = advised(fit, sea, real[year], request)
            quotas = {method: Quota(season, request.settings, DRAWS) for method, season in found.items()}
            quotas["headline"] = quotas[deciding_method(quotas, "official")]
            winter = true_winter(sea, year - fit.model.years[0], found["estimated"], random)
            truth = Quota(winter, request.settings, DRAWS)
            rows += [(method, number, truth.risk(x.catch)) for method, x in quotas.items() if x.catch > 0]
            if (catch := quotas["headline"].catch) > 0:
                rows.append(("headline, Blim", number, truth.course(catch).blim_risk))
    at = list(fit.estimates).index("survey_scale")
    figures = {"seas": len(seas), "estimated scale": np.median([sea.optimum.task.values[at] for sea in seas])}
    for method, table in pd.DataFrame(rows, columns=["method", "sea", "miss"]).groupby("method"):
        by_sea = (table["miss"] - table["miss"].mean()).groupby(table["sea"]).sum()
        figures[f"{method}: fisheries"] = len(table)
        figures[f"{method}: missed, %"] = 100 * table["miss"].mean()
        figures[f"{method}: its error"] = 100 * np.sqrt((by_sea**2).sum()) / len(table)
    return figures


if __name__ == "__main__":
    public = bf.fit(bf.BifrostStateSpace(bf.datasets.barents_2023()))
    estimates = np.tile(list(public.estimates.values()), (DRAWS, 1))
    real_seasons = {
        year: projector_of(public).advice_inputs(request_for(public, year, estimates, 0)).seasons["estimated"]
        for year in YEARS
    }
    for priors in sys.argv[1:] or PRIORS:
        scales = (public.estimates["survey_scale"], 0.7, 1.4)
        found = {round(scale, 2): misses(public, scale, priors, real_seasons) for scale in scales}
        show(f"Priors {priors}, by the true survey scale", pd.DataFrame(found))
