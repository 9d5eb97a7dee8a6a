"""Hindcasts: each peel predicts the observations of the years that it lacks, beside "same as last year"."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from scipy.stats import binom

from bifrost_fit.core.errors import Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.cells import cell_groups
from bifrost_fit.estimation.normal import normal_draws
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.estimation.state_draws import CHUNK, joint_draws
from bifrost_fit.modelling.protocol import Model, Term
from bifrost_fit.statespace.simulating import simulate_states
from bifrost_fit.studies.checks.peels import Peeled
from bifrost_fit.studies.refits import Refit
from bifrost_fit.studies.result import record

AHEAD, DRAWS, LEVEL = 3, 2000, 0.9
_LEAST = 5  # predictions, for a warning on their skill


def why_no_forecast(model: Model) -> str:
    """Why a model cannot predict a year without that year's observations; or "" if it can."""
    return getattr(model, "no_forecast", "It calculates the stock from the observations of the same or later years")


def _cells(spec: StaticSpec, terms: dict[str, Term], key: Array, rows: Any) -> dict[str, tuple[Array, Array]]:
    """For each term, and each total that the model adds: the expected values and new observations."""
    keys = dict(zip(sorted(terms), jax.random.split(key, len(terms)), strict=True))
    centres = {name: jnp.broadcast_to(x.distribution.centre(), x.mask.shape) for name, x in terms.items()}
    drawn = {name: x.distribution.sample(keys[name]) for name, x in terms.items()}
    if spec.has_states:
        centres, drawn = (spec.kernel.with_totals(spec.kernel.by_term(x), rows) for x in (centres, drawn))
    return {name: (centres[name], drawn[name]) for name in drawn}


@partial(Program, whole_loops=False)
def _onwards(spec: StaticSpec, values: Array, arrays: Any, states: Array, places: Array, counters: Array) -> Any:
    """Predict the observations of these years, from draws of the state in the first of them."""

    def of_draw(values: Array, state: Array, key: Array) -> Any:
        (shared, years), keys = spec.kernel.prepared(spec.by_name(values), arrays), jax.random.split(key)
        years = spec.kernel.with_known_catches(years.at(places))
        terms = spec.kernel.observe_all(shared, *simulate_states(spec.kernel, shared, state, years, keys[0]))[0]
        return _cells(spec, terms, keys[1], arrays.at(places).rows)

    keys = jax.random.split(jax.random.fold_in(jax.random.key(counters[0]), counters[1]), len(values))
    return jax.vmap(of_draw)(values, states, keys)


@partial(Program, whole_loops=False)
def _throughout(spec: StaticSpec, values: Array, arrays: Any, counters: Array) -> Any:
    keys = jax.random.split(jax.random.fold_in(jax.random.key(counters[0]), counters[1]), len(values))
    return jax.lax.map(lambda draw: _cells(spec, spec.evaluate(draw[0], arrays).terms, draw[1], None), (values, keys))


def _predictions(fit: Estimate, last: int, model: Model, refit: Refit, seed: int) -> pd.DataFrame:
    """By term, year and group, for the years after `last`."""
    spec, arrays, random = StaticSpec.of(fit.model), fit.model.arrays, np.random.default_rng([seed, last])
    counters = (np.array([seed, last * DRAWS + k], np.uint32) for k in range(DRAWS))
    places: Any = slice(None)
    if spec.has_states:
        start = last - fit.model.years[0]
        places = np.minimum(start + np.arange(AHEAD + 1), len(arrays.active) - 1)
        draws = joint_draws(model, refit.point, DRAWS, random, start)
        chunks = [_onwards(spec, values, arrays, states, places, next(counters)) for values, states in draws]
    else:
        values = normal_draws(refit.point, DRAWS, random).reshape(-1, CHUNK, len(spec.names))
        chunks = [_throughout(spec, some, arrays, next(counters)) for some in values]
    parts = []
    for name, cells in _labels(fit.model).items():
        centres, drawn = (np.concatenate([chunk[name][k] for chunk in chunks]) for k in range(2))
        shape = (len(arrays.active), *drawn.shape[2:]) if spec.has_states else drawn.shape[1:]
        labels = {key: np.broadcast_to(x, shape)[places] for key, x in cells.labels.items()}
        wanted = (labels["year"] > last) & (labels["year"] <= last + _ahead(model)) & _mask(fit, name, shape)[places]
        year, group = cell_groups({key: x[wanted] for key, x in labels.items()})
        centres, drawn = (np.nan_to_num(x[:, wanted], posinf=np.inf, neginf=-np.inf) for x in (centres, drawn))
        lower, upper = np.quantile(drawn, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="inverted_cdf")
        columns = {"predicted": np.median(centres, axis=0), "lower": lower, "upper": upper}
        parts.append(pd.DataFrame({"term": name, "year": year, "group": group, **columns}))
    return pd.concat(parts).drop_duplicates(["term", "year", "group"])


def _ahead(model: Model) -> int:
    """A model that starts each year from that year's observations can see only one year on."""
    return getattr(model, "years_ahead", AHEAD)


def _labels(model: Model) -> dict[str, Any]:
    return model.cells | getattr(model, "totals", {})


def _mask(fit: Estimate, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Where a label may stand for several cells, as it does for an index of biomass, this says which is meant."""
    if fit._states is None or name not in fit.model.cells:
        return np.ones(shape, bool)
    return fit.model.kernel.by_term(fit.model.arrays.mask)[name]


def _observed(fit: Estimate) -> pd.DataFrame:
    rows = fit._residuals[["term", "year", "group", "observed"]]
    return pd.concat([rows, fit.model.observed_totals()]) if hasattr(fit.model, "observed_totals") else rows


def _skill(rows: pd.DataFrame) -> pd.Series:
    """Errors are of logarithms, of the values above 0; but of the values themselves where any is below 0."""
    values = rows[["observed", "predicted", "naive"]]
    logged = not (values < 0).any(axis=None)
    values = np.log(values[(values > 0).all(axis=1)]) if logged else values
    ours, naive = (values[name] - values["observed"] for name in ("predicted", "naive"))
    found = {
        "predictions": len(rows),
        "scale": "log" if logged else "plain",
        "rmse": np.sqrt((ours**2).mean()),
        "naive_rmse": np.sqrt((naive**2).mean()),
        "mase": ours.abs().mean() / naive.abs().mean() if naive.any() else np.nan,
        "coverage": rows["observed"].between(rows["lower"], rows["upper"]).mean(),
    }
    return pd.Series(found)


def _findings(summary: pd.DataFrame, details: pd.DataFrame) -> list[Notice]:
    notices, years = [], details[details["years_ahead"] == 1].groupby("term")["year"].nunique()
    for row in summary.query("years_ahead == 1 and predictions >= @_LEAST").itertuples():
        if row.mase > 1:
            message = f"A year ahead, the model predicts '{row.term}' worse than its last value does"
            notices.append(Notice("no_skill", f"{message}: the MASE is {row.mase:.2f}."))
        count = int(years[row.term])  # the cells of one year err together
        if binom.cdf(np.ceil(row.coverage * count), count, LEVEL) < 0.01:
            message = (
                f"A year ahead, the {LEVEL:.0%} intervals of '{row.term}' hold {row.coverage:.0%} of the observations."
            )
            notices.append(Notice("low_coverage", f"{message} Forecasts are less sure than they say."))
    return notices


def hindcast(fit: Estimate, peeled: Peeled, seed: int) -> xr.Dataset:
    """Predict up to three years beyond each peel. Inputs, such as catches and weights, are those of the full tables."""
    observed, parts, notices = _observed(fit), [], list(peeled.notices)
    for peel, (model, refit) in peeled.fits.items():
        if refit.estimates.keys() != fit.estimates.keys():
            continue
        last = model.years[1]
        known = observed[observed["year"] <= last - observed["term"].map(getattr(model, "late", {})).fillna(0)]
        naive = known.sort_values("year").groupby(["term", "group"])["observed"].last().rename("naive")
        rows = observed.merge(_predictions(fit, last, model, refit, seed)).join(
            naive, on=["term", "group"], how="inner"
        )
        parts.append(rows.assign(peel=peel, years_ahead=rows["year"] - last))
    title = "Hindcasts"
    about = (
        f"Each of {len(parts)} peels predicts the observations of up to {_ahead(fit.model)} more years. The naive "
        "prediction is the last value that the peel saw. The MASE is the model's mean absolute error over the naive "
        f"one's, so below 1 is better. Coverage is that of the {LEVEL:.0%} prediction intervals. Inputs, such as "
        "weights, are taken as known."
    )
    if not sum(map(len, parts)):
        reason = "there is no observation to predict" if parts else "no peel converged with all of the fit's parameters"
        return record(
            fit,
            "hindcast",
            title,
            about,
            pd.DataFrame(),
            None,
            [*notices, Notice("nothing_predicted", f"This check shows nothing: {reason}.")],
        )
    details = pd.concat(parts, ignore_index=True)
    skills = {key: _skill(rows) for key, rows in details.groupby(["years_ahead", "term"])}
    summary = pd.DataFrame(skills).T.rename_axis(["years_ahead", "term"]).reset_index().infer_objects()
    return record(fit, "hindcast", title, about, summary, details, notices + _findings(summary, details), seed=seed)
