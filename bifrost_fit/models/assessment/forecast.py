"""A short-term forecast from draws of an assessment's last state, under a given F or catch in each year."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jaxtyping import Float, Int

from bifrost_fit.core.counts import MOST_DRAWS, require_count, require_memory, require_seed
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.estimation.state_draws import joint_draws
from bifrost_fit.models.assessment.kernel import AssessmentKernel, Shared
from bifrost_fit.statespace.forward import NextYear, Position, preceded_by, run_forwards
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.age_structured.fishing import BIOLOGY, AgeStructuredFishing
from bifrost_fit.studies.result import record

BIOLOGY_YEARS, RECRUIT_YEARS, DEFAULT_YEARS, MOST_YEARS = 3, 10, 3, 20
HIGHEST_F = 5.0
QUANTITIES = ("ssb", "fbar", "recruits", "biomass", "catch")
_AS_BEFORE, _BY_F, _BY_CATCH = range(3)


def _targets(f: Any, catch: Any, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the kind and the amount for each year from the fit's last. `first` is the first with no catch yet."""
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
    for name, field in BIOLOGY.items():
        filled[field] = np.tile(biology.usual(name, BIOLOGY_YEARS), (count, 1))
        filled[field][0] = np.where(biology.given[name][-1], biology.values[name][-1], filled[field][0])
    years = arrays.at(np.full(count, arrays.active.sum() - 1))
    return years._replace(rows=years.rows._replace(**filled))


class _ComingYear(NamedTuple):
    inputs: Years
    kind: Int[Array, "*year"]
    amount: Float[Array, "*year"]
    recruits: Float[Array, "*year"]
    """These are used where the model's recruits are a random walk."""


@dataclass(frozen=True)
class _ToTargets:
    """The `Steering` of a forecast. It scales the last fitted F to meet each year's target."""

    kernel: AssessmentKernel
    shared: Shared
    last_f: Float[Array, " f_state"]

    @property
    def _fishing(self) -> AgeStructuredFishing:
        return AgeStructuredFishing(self.kernel.stock, self.kernel.stock.fbar)

    def _series(self, state: Any, year: Years) -> dict[str, Array]:
        return self.kernel.observe(self.shared, state, year)[1]

    def fished(
        self, position: Position, given: _ComingYear, earlier_effort: Array, *, is_fitted: bool = False
    ) -> tuple[Position, Any]:
        """Return the position with the F that meets the year's target, and the year's series."""

        def at(effort: Array) -> tuple[Any, Years]:
            state, year = self._fishing.fished(position.state, position.year, effort, self.last_f, self._series)
            if not is_fitted:
                state = self.kernel.after_new_fishing(self.shared, state, year, position.state, position.year)
            return state, year

        def halve(_: Array, span: Array) -> Array:
            too_little = self._series(*at(span.mean()))["catch"] < given.amount
            return jnp.where(too_little, span.at[0].set(span.mean()), span.at[1].set(span.mean()))

        last_fbar = self._series(*at(jnp.ones(())))["fbar"]
        for_catch = jax.lax.fori_loop(0, 50, halve, jnp.array([0.0, HIGHEST_F / last_fbar]))[0]
        state, year = at(jnp.stack([earlier_effort, given.amount / last_fbar, for_catch])[given.kind])
        return Position(state, year), self._series(state, year)

    def plan(self, now: Position, given: _ComingYear, key: Array) -> NextYear:
        return NextYear(given.inputs._replace(rows=given.inputs.rows._replace(effort=now.year.rows.effort)))

    def settle(self, now: Position, later: Position, given: _ComingYear) -> tuple[Position, Any]:
        state = self._fishing.state_from(later.state, {"recruits": given.recruits})
        return self.fished(later._replace(state=state), given, now.year.rows.effort)


@partial(Program, whole_loops=False)
def _onwards(
    spec: StaticSpec, values: Array, recent: Array, coming: Years, targets: Any, counters: Array
) -> dict[str, Array]:
    """Return each series by draw and year. `recent` holds the states of the last fitted years, by draw."""
    kernel = spec.kernel

    def of_draw(values: Array, recent: Array, key: Array) -> dict[str, Array]:
        (shared, years), (for_recruits, for_states) = (
            kernel.prepared(spec.by_name(values), coming),
            jax.random.split(key),
        )
        recruits = jax.random.choice(for_recruits, kernel.layout.unpack(recent)["log_recruits"], targets[0].shape)
        yearly, last = _ComingYear(years, targets[0], targets[1], jnp.exp(recruits)), kernel.layout.unpack(recent[-1])
        first, later = (jax.tree.map(itemgetter(part), yearly) for part in (0, slice(1, None)))
        steering = _ToTargets(kernel, shared, jnp.exp(last["log_f"]))
        # A fishery that was closed has no effort, and so stays closed until a year has an F or a catch.
        start, series = steering.fished(Position(last, first.inputs), first, first.inputs.rows.effort, is_fitted=True)
        return preceded_by(series, run_forwards(kernel, shared, steering, start, later, for_states))

    keys = jax.random.split(jax.random.fold_in(jax.random.key(counters[0]), counters[1]), len(values))
    return jax.vmap(of_draw)(values, recent, keys)


def forecast_draws(fit: Estimate, f: Any, catch: Any, draws: int, seed: int) -> tuple[dict[str, np.ndarray], Any]:
    """Return each series by draw and year, from the fit's last to the one after the last target; and the targets."""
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
    """Return the forecast as a study."""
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
        if model.kernel.stock.recruitment == "random_walk"
        else "from the fitted model"
    )
    about = (
        f"{draws} draws of the parameters and the last state, run on with noise in survival. Lower and upper hold 95%. "
        f"Assumptions: the last year's selection; the mean biology of the last {BIOLOGY_YEARS} years that have it; "
        f"recruits {recruits}; and, in a year without a given F or catch, the F of the year before."
    )
    return record(fit, "forecast", "Short-term forecast", about, summary, details, notices, seed=seed)
