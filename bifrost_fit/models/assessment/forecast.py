"""A short-term forecast from draws of an assessment's last state, under a given F or catch in each year."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.models.assessment import landings
from bifrost_fit.models.assessment.onwards import (
    AS_BEFORE,
    BY_CATCH,
    BY_F,
    HIGHEST_F,
    Onwards,
    Series,
    assumptions,
    spread,
)
from bifrost_fit.models.assessment.unit_slips import least_likely_catch
from bifrost_fit.studies.result import record

BIOLOGY_YEARS, DEFAULT_YEARS, MOST_YEARS = 3, 3, 20
QUANTITIES = ("ssb", "fbar", "recruits", "biomass", "catch")


def _targets(f: Any, catch: Any, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the kind and the amount for each year from the fit's last. `first` is the first with no catch yet."""
    stated: dict[int, tuple[int, float]] = {}
    for kind, name, given in ((BY_F, "f", f), (BY_CATCH, "catch", catch)):
        by_year = given if hasattr(given, "items") else dict.fromkeys(range(first, first + DEFAULT_YEARS), given)
        for year, amount in () if given is None else by_year.items():
            if not (isinstance(year, Integral) and first <= int(year) <= last + MOST_YEARS):
                raise InputError(
                    f"{name}: {year!r} cannot be forecast. Give years from {first} to {last + MOST_YEARS}."
                )
            most = HIGHEST_F if kind == BY_F else np.finfo(float).max
            if isinstance(amount, bool) or not (isinstance(amount, Real) and 0 <= float(amount) <= most):
                limit = f", up to {most:g}" * (kind == BY_F)
                raise InputError(f"{name} = {amount!r} cannot be used. Give a number of 0 or more{limit}.")
            if stated.setdefault(int(year), (kind, float(amount)))[0] != kind:
                raise InputError(f"{year} has both an f and a catch. Give each by year, as f={{{first + 1}: 0.4}}.")
    years = range(last, max(stated, default=first + DEFAULT_YEARS - 1) + 2)
    kinds, amounts = zip(*(stated.get(year, (AS_BEFORE, 0.0)) for year in years), strict=True)
    return np.array(kinds), np.array(amounts)


def forecast_draws(
    fit: Estimate,
    f: Any,
    catch: Any,
    draws: int,
    seed: int,
    *,
    biology_years: int = BIOLOGY_YEARS,
    f_noise: bool = False,
) -> tuple[Series, tuple[np.ndarray, np.ndarray]]:
    """Return each series by draw and year, from the fit's last to the one after the last target; and the targets."""
    model, last = fit.model, fit.model.years[1]
    kinds, amounts = _targets(f, catch, last + int(model.series["catch"].known[model.arrays.active][-1]), last)
    onwards = Onwards(fit, len(kinds), draws=draws, seed=seed, biology_years=biology_years, f_noise=f_noise)
    fishing = onwards.as_before
    for at in np.flatnonzero(kinds != AS_BEFORE).tolist():
        fishing = (onwards.with_f if kinds[at] == BY_F else onwards.with_catch)(fishing, at, amounts[at])
    return onwards(fishing), (kinds, amounts)


def forecast(fit: Estimate, f: Any, catch: Any, draws: int, seed: int, biology_years: int, f_noise: bool) -> xr.Dataset:
    """Return the forecast as a study."""
    drawn, (kinds, amounts) = forecast_draws(fit, f, catch, draws, seed, biology_years=biology_years, f_noise=f_noise)
    model, ages = fit.model, np.array(fit.model.kernel.ages)
    years = model.years[1] + np.arange(len(kinds))
    units = {name: model.series[name].unit for name in QUANTITIES}
    if landings.TABLE in model.data:
        units["landings"] = units["catch"]
    rows = [pd.DataFrame({"quantity": x, "year": years, **spread(drawn[x]), "unit": unit}) for x, unit in units.items()]
    summary = pd.concat(rows, ignore_index=True)
    summary = summary[(summary["year"] < years[-1]) | ~summary["quantity"].isin(["fbar", "catch", "landings"])]
    cells = {"year": np.repeat(years, len(ages)), "age": np.tile(ages, len(years))}
    details = pd.DataFrame(cells | {name: np.median(drawn[name], axis=0).ravel() for name in ("number", "f")})

    notices = inherited(fit)
    taken = np.median(drawn["catch"], axis=0, keepdims=True) if f_noise else drawn["catch"]
    short = ((taken < amounts * (1 - 1e-6)) & (kinds == BY_CATCH)).mean(axis=0)
    if short.any():
        message = (
            f"In {spans(years[short > 0])}, up to {short.max():.1%} of the draws cannot give the catch, even at an"
        )
        code = "catch_capped" if short.max() < 0.5 else "unfamiliar_input"
        notices.append(Notice(code, f"{message} F of {HIGHEST_F:g}. Check its unit: {model.series['catch'].unit}."))
    history = fit.history().query("quantity == 'catch'")["value"]
    if (tiny := (kinds == BY_CATCH) & (amounts > 0) & (amounts < least_likely_catch(history))).any():
        message = f"The catch of {spans(years[tiny])} is under a hundredth of the last one in history."
        notices.append(Notice("unfamiliar_input", f"{message} Check its unit: {model.series['catch'].unit}."))
    about = (
        f"{draws} draws of the parameters and the last state, run on with noise in survival. Lower and upper hold 95%. "
        f"{assumptions(model, biology_years, f_noise)} A year with no F or catch keeps the F of the year before."
    )
    return record(fit, "forecast", "Short-term forecast", about, summary, details, notices, seed=seed)
