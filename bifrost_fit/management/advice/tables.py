"""The advice from the methods' catches, and the tables that explain it. Amounts are in thousand tonnes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.management.advice.protocol import BLIM_KT, AdviceInputs, AdviceSettings, Season
from bifrost_fit.management.advice.quota import Quota, WinterDraws
from bifrost_fit.storage.frames import frame_to_dataset

DATES = ("1 October", "1 November", "1 December", "1 January", "1 February", "1 March", "1 April")
_FEWER = 10_000  # draws for the tables that only explain the advice
_CURVE_POINTS = 201
_POINTS = {"lower_kt": 0.05, "lower_quartile_kt": 0.25, "median_kt": 0.5, "upper_quartile_kt": 0.75, "upper_kt": 0.95}


def deciding_method(quotas: dict[str, Quota], asked: str) -> str:
    """Return the method that sets the catch. The official one gives way to ours, if that allows less."""
    if asked != "official":
        return asked
    return min(quotas, key=lambda method: (quotas[method].catch, -quotas[method].risk(0.0)))


def _spread(draws: dict[str, np.ndarray], name: str) -> pd.DataFrame:
    rows = [(key, x.mean(), *np.quantile(x, list(_POINTS.values()))) for key, x in draws.items()]
    return pd.DataFrame(rows, columns=[name, "mean_kt", *_POINTS])


def _other_deaths(course: WinterDraws, catch: float) -> np.ndarray:
    """Return what dies in winter of other causes than cod and the fishery."""
    return course.january - course.eaten.sum(axis=0) - catch - course.spawners


def _stages(course: WinterDraws, catch: float) -> dict[str, np.ndarray]:
    """Return the way from the survey to the spawners, by draw. It adds up."""
    return {
        "total": course.total,
        "maturing": course.october,
        "dead by January": course.october - course.january,
        "eaten by cod": course.eaten.sum(axis=0),
        "other deaths": _other_deaths(course, catch),
        "caught": catch + np.minimum(course.spawners, 0),
        "left": course.spawners.clip(0),
    }


def _way(course: WinterDraws, catch: float) -> pd.DataFrame:
    stages = _stages(course, catch)
    if np.abs(stages["other deaths"]).mean() <= 0.5:
        del stages["other deaths"]
    return _spread(stages, "stage")


def _chain(courses: dict[str, WinterDraws], catch: float) -> pd.DataFrame:
    """Return the means of each method side by side, all with the advised catch."""
    columns = {}
    for method, course in courses.items():
        mean = {stage: draws.mean() for stage, draws in _stages(course, catch).items()}
        columns[f"{method}_kt"] = {
            "maturing": mean["maturing"],
            "natural deaths": mean["dead by January"] + mean["other deaths"],
            "eaten": mean["eaten by cod"],
            "caught": mean["caught"],
            "spawners": mean["left"],
            "spawners on the survey's scale": course.surveyed_spawners.mean(),
        }
    return pd.DataFrame(columns).rename_axis("stage").reset_index()


def _fan(course: WinterDraws, catch: float, split: np.ndarray) -> pd.DataFrame:
    """Return the maturing stock by month, on the survey's scale."""
    share_of_autumn = np.arange(4)[:, None] / 3
    autumn = course.october ** (1 - share_of_autumn) * course.january**share_of_autumn
    losses = course.eaten + catch * split[:, None] + _other_deaths(course, catch) / 3
    winter = (course.january - np.cumsum(losses, axis=0)).clip(0)
    return _spread(dict(zip(DATES, np.vstack([autumn, winter]) / course.scale, strict=True)), "date")


def _figures(quota: Quota, course: WinterDraws, catch: float) -> dict[str, Any]:
    """Return what one method makes of a catch."""
    median, lower, upper = np.quantile(course.surveyed_spawners, [0.5, 0.05, 0.95])
    return {
        "risk": quota.risk(catch),
        "median_ssb_kt": median,
        "lower_ssb_kt": lower,
        "upper_ssb_kt": upper,
        "unfished_median_ssb_kt": np.median(quota.unfished),
        "unfished_risk": quota.risk(0.0),
        "blim_risk": course.blim_risk,
        "unfished_blim_risk": float((quota.unfished < BLIM_KT).mean()),
    }


def _by_itself(quota: Quota, advised: float, with_the_advice: WinterDraws) -> dict[str, Any]:
    """Return one method's own catch, and what it makes of that."""
    course = with_the_advice if quota.catch == advised else quota.course(quota.catch)
    return {"catch_kt": quota.catch, "catch_se_kt": quota.error, **_figures(quota, course, quota.catch)}


def _options(quotas: dict[str, Quota], shown: str, advised: float, courses: dict[str, WinterDraws]) -> pd.DataFrame:
    """Return no catch, each method's catch, and round catches about them. The spawners are the `shown` method's."""
    top = max(1.5 * advised, 100)
    step = next(x * 10.0**power for power in range(9) for x in (1, 2, 2.5, 5) if 4 * x * 10.0**power >= top)
    named = {**dict.fromkeys(step * np.arange(1, 5), ""), 0.0: "no catch"}
    named |= {x.catch: f"advice under the {method} errors" for method, x in quotas.items() if x.catch}
    rows = []
    for catch, words in sorted((named | {advised: "the advice"}).items()):
        spawners = {}
        for method, quota in quotas.items():
            if catch == 0:
                spawners[method] = quota.unfished
            else:
                course = courses[method] if catch == advised else quota.course(catch, _FEWER)
                spawners[method] = course.surveyed_spawners
        row = {"option": words, "catch_kt": catch, "median_ssb_kt": np.median(spawners[shown])}
        row |= {f"risk_{method}": quota.risk(catch) for method, quota in quotas.items()}
        rows.append(row | {f"blim_risk_{method}": (x < BLIM_KT).mean() for method, x in spawners.items()})
    return pd.DataFrame(rows)


def _costs(season: Season, settings: AdviceSettings) -> pd.DataFrame:
    """Return a table of how the advice changes without each source of error.

    All rows rest on the same draws, so their differences are precise.
    """
    count, cases = min(_FEWER, settings.replicates), {name: {name: x} for name, x in season.sure.items()}
    found = {
        name: Quota(season._replace(draws=season.draws | sure), settings, count)
        for name, sure in {"": {}, **cases, "all": season.sure}.items()
    }
    whole = found.pop("")
    rows = [(name, x.catch - whole.catch, x.risk(0.0)) for name, x in found.items()]
    return pd.DataFrame(rows, columns=["source", "cost_kt", "unfished_risk_without"])


def _risk_curves(quotas: dict[str, Quota], settings: AdviceSettings) -> xr.Dataset:
    shown = quotas[settings.errors]
    catches = np.linspace(0, max(np.quantile(shown.critical, 0.95), shown.catch, settings.limit_kt), _CURVE_POINTS)
    risk = shown.risk(catches)
    curves = {"risk": risk, "risk_se": np.sqrt(risk * (1 - risk) / settings.replicates)}
    curves |= {f"risk_{method}": quota.risk(catches) for method, quota in quotas.items()}
    return xr.Dataset({name: ("catch_kt", curve) for name, curve in curves.items()}, {"catch_kt": catches})


def advice_dataset(advice_inputs: AdviceInputs, settings: AdviceSettings) -> xr.Dataset:
    """Return the figures, the risk curves and the tables. Each table lies along a dimension of its own name.

    Whichever method sets the catch, the figures that name no method are those of the one that was asked for.
    """
    quotas = {method: Quota(season, settings, settings.replicates) for method, season in advice_inputs.seasons.items()}
    shown, deciding = settings.errors, deciding_method(quotas, settings.errors)
    catch = quotas[deciding].catch
    courses = {method: quota.course(catch) for method, quota in quotas.items()}
    outcomes = {method: _figures(quotas[method], course, catch) for method, course in courses.items()}
    tables = {
        "chain": _chain(courses, catch),
        "outcomes": pd.DataFrame([{"method": method, **figures} for method, figures in outcomes.items()]),
        "errors": pd.DataFrame([{"errors": x, **_by_itself(quotas[x], catch, courses[x])} for x in quotas]),
        "way": _way(courses[shown], catch),
        "fan": _fan(courses[shown], catch, np.asarray(quotas[shown].season.arrays.split)),
        "options": _options(quotas, shown, catch, courses),
        "costs": _costs(quotas[deciding].season, settings),
        "surveys": advice_inputs.surveys,
    }
    dataset = _risk_curves(quotas, settings).assign_attrs(
        outcomes[shown],
        errors=shown,
        method=deciding,
        catch_kt=catch,
        catch_se_kt=quotas[deciding].error,
        blim_kt=BLIM_KT,
    )
    for name, table in tables.items():
        dataset = dataset.assign(frame_to_dataset(table.add_prefix(f"{name}_"), name))
    return dataset
