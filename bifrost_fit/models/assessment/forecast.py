"""A short-term forecast from draws of an assessment's last state, under a given F or catch in each year."""

from collections.abc import Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from bifrost_fit.core.counts import MOST_DRAWS, require_count, require_memory, require_seed
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.statespace.model import Years
from bifrost_fit.studies.draws.states import joint_draws
from bifrost_fit.studies.result import record

BIOLOGY_YEARS, RECRUIT_YEARS, DEFAULT_YEARS, MOST_YEARS = 3, 10, 3, 20
HIGHEST_F = 5.0
QUANTITIES = ("ssb", "fbar", "recruits", "biomass", "catch")
_AS_BEFORE, _BY_F, _BY_CATCH = range(3)
_BIOLOGY = {
    "weight": "weight",
    "maturity": "maturity",
    "m": "m",
    "f_before": "f_before_spawning",
    "m_before": "m_before_spawning",
    "catch_weight": "catch_weight",
}
"""The fields of a year's rows, and their names in the tables."""


def _targets(f: Any, catch: Any, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """The kind and the amount for each year from the fit's last. `first` is the first that has no catch yet."""
    stated: dict[int, tuple[int, float]] = {}
    for kind, name, given in ((_BY_F, "f", f), (_BY_CATCH, "catch", catch)):
        by_year = given if hasattr(given, "items") else dict.fromkeys(range(first, first + DEFAULT_YEARS), given)
        for year, amount in () if given is None else by_year.items():
            if not (isinstance(year, Integral) and first <= int(year) <= last + MOST_YEARS):
                raise InputError(
                    f"{name}: {year!r} cannot be forecast. Give years from {first} to {last + MOST_YEARS}."
                )
            most = HIGHEST_F if kind == _BY_F else np.finfo(float).max
            if isinstance(amount, bool) or not (isinstance(amount, Real) and 0 <= float(amount) <= most):
                limit = f", up to {most:g}" * (kind == _BY_F)
                raise InputError(f"{name} = {amount!r} cannot be used. Give a number of 0 or more{limit}.")
            if stated.setdefault(int(year), (kind, float(amount)))[0] != kind:
                raise InputError(f"{year} has both an f and a catch. Give each by year, as f={{{first + 1}: 0.4}}.")
    years = range(last, max(stated, default=first + DEFAULT_YEARS - 1) + 2)
    kinds, amounts = zip(*(stated.get(year, (_AS_BEFORE, 0.0)) for year in years), strict=True)
    return np.array(kinds), np.array(amounts)


def _coming(model: Any, count: int) -> Years:
    """Return the fit's last year and those after it. Whatever biology the tables do not give is the recent mean."""
    arrays, biology, filled = model.arrays, model._biology, {}
    for field, name in _BIOLOGY.items():
        filled[field] = np.tile(biology.usual(name, BIOLOGY_YEARS), (count, 1))
        filled[field][0] = np.where(biology.given[name][-1], biology.values[name][-1], filled[field][0])
    years = arrays.at(np.full(count, arrays.active.sum() - 1))
    return years._replace(rows=years.rows._replace(**filled))


@partial(Program, whole_loops=False)
def _onwards(
    spec: StaticSpec, values: Array, recent: Array, coming: Years, targets: Any, counters: Array
) -> dict[str, Array]:
    """`recent` are the states of the last years, by draw."""
    kernel = spec.kernel
    fishing = slice(len(kernel.ages), len(kernel.ages) + len(kernel.f_sigmas))

    last_factor = coming.rows.fished[0]  # a fishery that was closed stays so, until a year has an F or a catch
    coming = coming._replace(rows=coming.rows._replace(fished=jnp.ones_like(coming.rows.fished)))

    def of_draw(values: Array, recent: Array, key: Array) -> dict[str, Array]:
        shared, years = kernel.prepared(spec.by_name(values), coming)

        def step(carried: tuple[Array, Array], given: Any) -> Any:
            (state, before), (year, following, (kind, amount), key) = carried, given

            def at(factor: Array) -> tuple[Array, dict[str, Array]]:
                fished = state.at[fishing].set(recent[-1, fishing] + jnp.log(factor))
                return fished, kernel.observe(shared, fished, year)[1]

            def halve(_: Array, span: Array) -> Array:
                return jnp.where(
                    at(span.mean())[1]["catch"] < amount, span.at[0].set(span.mean()), span.at[1].set(span.mean())
                )

            unit = at(jnp.ones(()))[1]["fbar"]
            for_catch = jax.lax.fori_loop(0, 50, halve, jnp.array([0.0, HIGHEST_F / unit]))[0]
            factor = jnp.stack([before, amount / unit, for_catch])[kind]
            (fished, series), keys = at(jnp.maximum(factor, 1e-300)), jax.random.split(key)
            state = kernel.draw_next(shared, fished, year, following, keys[0])
            if kernel.recruitment == "random_walk":
                state = state.at[0].set(jax.random.choice(keys[1], recent[:, 0]))
            closed = {name: jnp.where(factor > 0, series[name], 0.0) for name in ("fbar", "catch", "f")}
            return (state, factor), series | closed

        count = len(targets[0])
        given = years, years.at(np.minimum(np.arange(1, count + 1), count - 1)), targets, jax.random.split(key, count)
        return jax.lax.scan(step, (recent[-1], last_factor), given)[1]

    keys = jax.random.split(jax.random.fold_in(jax.random.key(counters[0]), counters[1]), len(values))
    return jax.vmap(of_draw)(values, recent, keys)


def forecast_draws(fit: Estimate, f: Any, catch: Any, draws: int, seed: int) -> tuple[dict[str, np.ndarray], Any]:
    """Each series by draw and year, from the fit's last year to the one after the last target; and the targets."""
    require_count("draws", draws, 10, MOST_DRAWS)
    require_seed(seed)
    model, last = fit.model, fit.model.years[1]
    count = model.arrays.active.sum()
    targets = _targets(f, catch, last + int(model.series["catch"].known[count - 1]), last)
    require_memory(f"{draws} draws", draws * len(targets[0]) * len(model.series))
    coming, recent = _coming(model, len(targets[0])), slice(max(count - RECRUIT_YEARS, 0), count)
    chunks = [
        _onwards(StaticSpec.of(model), values, states, coming, targets, np.array([seed, k], np.uint32))
        for k, (values, states) in enumerate(
            joint_draws(model, Optimum.of(fit), draws, np.random.default_rng(seed), recent)
        )
    ]
    return {name: np.concatenate([chunk[name] for chunk in chunks])[:draws] for name in chunks[0]}, targets


def _spread(draws: np.ndarray) -> Mapping[str, np.ndarray]:
    return dict(zip(("median", "lower", "upper"), np.quantile(draws, [0.5, 0.025, 0.975], axis=0), strict=True))


def forecast(fit: Estimate, f: Any, catch: Any, draws: int, seed: int) -> xr.Dataset:
    """The study."""
    drawn, (kinds, amounts) = forecast_draws(fit, f, catch, draws, seed)
    model, ages = fit.model, np.array(fit.model.kernel.ages)
    years = model.years[1] + np.arange(len(kinds))
    rows = [
        pd.DataFrame({"quantity": x, "year": years, **_spread(drawn[x]), "unit": model.series[x].unit})
        for x in QUANTITIES
    ]
    summary = pd.concat(rows, ignore_index=True)
    summary = summary[(summary["year"] < years[-1]) | ~summary["quantity"].isin(["fbar", "catch"])]
    cells = {"year": np.repeat(years, len(ages)), "age": np.tile(ages, len(years))}
    details = pd.DataFrame(cells | {name: np.median(drawn[name], axis=0).ravel() for name in ("number", "f")})

    notices = inherited(fit)
    short = ((drawn["catch"] < amounts * (1 - 1e-6)) & (kinds == _BY_CATCH)).mean(axis=0)
    if short.any():
        message = (
            f"In {spans(years[short > 0])}, up to {short.max():.1%} of the draws cannot give the catch, even at an"
        )
        code = "catch_capped" if short.max() < 0.5 else "unfamiliar_input"
        notices.append(Notice(code, f"{message} F of {HIGHEST_F:g}. Check its unit: {model.series['catch'].unit}."))
    history = fit.history().query("quantity == 'catch'")["value"]
    if (tiny := (kinds == _BY_CATCH) & (amounts > 0) & (amounts < history[history > 0].min() / 100)).any():
        message = f"The catch of {spans(years[tiny])} is under a hundredth of the least in history."
        notices.append(Notice("unfamiliar_input", f"{message} Check its unit: {model.series['catch'].unit}."))
    recruits = (
        f"drawn from the last {RECRUIT_YEARS} years"
        if model.kernel.recruitment == "random_walk"
        else "from the fitted model"
    )
    about = (
        f"{draws} draws of the parameters and the last state, run on with noise in survival. Lower and upper hold 95%. "
        f"Assumptions: the last year's selection; the mean biology of the last {BIOLOGY_YEARS} years that have it; "
        f"recruits {recruits}; and, in a year without a given F or catch, the F of the year before."
    )
    return record(fit, "forecast", "Short-term forecast", about, summary, details, notices, seed=seed)
