"""Draws of an assessment's last state, run on for some years. The forecast and the catch options are made of these."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # its parts load when they are first used
from jax import Array
from jaxtyping import Float, Int

from bifrost_fit.core.counts import MOST_DRAWS, require_count, require_memory, require_seed
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.threads import shared_pool
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.estimation.state_draws import joint_draws
from bifrost_fit.models.assessment.kernel import AssessmentKernel, Shared
from bifrost_fit.models.assessment.landings import Landings
from bifrost_fit.processes.life.cohorts import baranov_catch
from bifrost_fit.statespace.forward import NextYear, Position, preceded_by, run_forwards
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.age_structured.fishing import BIOLOGY, AgeStructuredFishing
from bifrost_fit.stocks.age_structured.inputs import RECRUITS

RECRUIT_YEARS, HIGHEST_F = 10, 5.0
AS_BEFORE, BY_F, BY_CATCH, BY_EFFORT = range(4)
"""How a year is fished: as the year before; or each draw at an F, at a catch, or at a multiple of its own F."""

Series = dict[str, np.ndarray]
"""By name, with the axes draw and year, and age where there is one."""


class Fishing(NamedTuple):
    """How each year is fished, from the fit's last on."""

    kinds: Int[np.ndarray, " year"]
    amounts: Float[np.ndarray, " year"]

    def with_year(self, at: int, kind: int, amount: float) -> "Fishing":
        """Return a copy in which one year is fished otherwise."""
        is_that = np.arange(len(self.kinds)) == at
        return Fishing(np.where(is_that, kind, self.kinds), np.where(is_that, amount, self.amounts))


class _ComingYear(NamedTuple):
    inputs: Years
    kind: Int[Array, "*year"]
    amount: Float[Array, "*year"]
    recruits: Float[Array, "*year"]
    """These are used where the model's recruits are a random walk."""
    landed_weight: Float[Array, "*year age"]


@dataclass(frozen=True)
class _ToTargets:
    """The `Steering` of a forecast. It scales F to meet each year's target."""

    kernel: AssessmentKernel
    shared: Shared
    last_f: Float[Array, " f_state"] | None
    """The last fitted F, which every year keeps. With None, F goes on with its own noise."""

    @property
    def _fishing(self) -> AgeStructuredFishing:
        return AgeStructuredFishing(self.kernel.stock, self.kernel.stock.fbar)

    def _series(self, state: Any, year: Years) -> dict[str, Array]:
        return self.kernel.observe(self.shared, state, year)[1]

    def fished(
        self, position: Position, given: _ComingYear, earlier_effort: Array, *, is_fitted: bool = False
    ) -> tuple[Position, Any]:
        """Return the position with the F that meets the year's target, and the year's series."""
        own_f = jnp.exp(position.state["log_f"]) if self.last_f is None else self.last_f

        def at(effort: Array) -> tuple[Any, Years]:
            state, year = self._fishing.fished(position.state, position.year, effort, own_f, self._series)
            if not is_fitted:
                state = self.kernel.after_new_fishing(self.shared, state, year, position.state, position.year)
            return state, year

        def halve(_: Array, span: Array) -> Array:
            too_little = self._series(*at(span.mean()))["catch"] < given.amount
            return jnp.where(too_little, span.at[0].set(span.mean()), span.at[1].set(span.mean()))

        own_fbar, halvings = self._series(*at(jnp.ones(())))["fbar"], jnp.where(given.kind == BY_CATCH, 50, 0)
        for_catch = jax.lax.fori_loop(0, halvings, halve, jnp.array([0.0, HIGHEST_F / own_fbar]))[0]
        state, year = at(jnp.stack([earlier_effort, given.amount / own_fbar, for_catch, given.amount])[given.kind])
        series = self._series(state, year)
        series["landings"] = (
            baranov_catch(series["number"], series["f"], year.rows.own_mortality()) @ given.landed_weight
        )
        return Position(state, year), series

    def plan(self, now: Position, given: _ComingYear, key: Array) -> NextYear:
        return NextYear(given.inputs._replace(rows=given.inputs.rows._replace(effort=now.year.rows.effort)))

    def settle(self, now: Position, later: Position, given: _ComingYear) -> tuple[Position, Any]:
        state = self._fishing.state_from(later.state, later.year, {"recruits": given.recruits})
        return self.fished(later._replace(state=state), given, now.year.rows.effort)


@partial(Program, whole_loops=False)
def _onwards(
    form: tuple[StaticSpec, bool], values: Array, recent: Array, coming: Any, fishing: Fishing, counters: Array
) -> dict[str, Array]:
    """Return each series by draw and year. `recent` holds the states of the last fitted years, by draw."""
    (spec, f_noise), kernel, (inputs, landed_weight, recent_years) = form, form[0].kernel, coming

    def of_draw(values: Array, recent: Array, key: Array) -> dict[str, Array]:
        shared, years = kernel.prepared(spec.by_name(values), inputs)
        for_recruits, for_states = jax.random.split(key)
        recent_rows = kernel.prepared(spec.by_name(values), recent_years)[1].rows
        recruits = recent_rows.with_effect(RECRUITS, kernel.layout.unpack(recent)["log_recruits"], times=-1.0)
        recruits = jax.random.choice(for_recruits, recruits, fishing.kinds.shape)
        yearly = _ComingYear(years, *fishing, jnp.exp(recruits), landed_weight)  # type: ignore[call-arg, arg-type]
        first, later = (jax.tree.map(itemgetter(part), yearly) for part in (0, slice(1, None)))
        last = kernel.layout.unpack(recent[-1])
        steering = _ToTargets(kernel, shared, None if f_noise else jnp.exp(last["log_f"]))
        # A fishery that was closed has no effort, and so stays closed until a year has an F or a catch.
        start, series = steering.fished(Position(last, first.inputs), first, first.inputs.rows.effort, is_fitted=True)
        return preceded_by(series, run_forwards(kernel, shared, steering, start, later, for_states))

    keys = jax.random.split(jax.random.fold_in(jax.random.key(counters[0]), counters[1]), len(values))
    return jax.vmap(of_draw)(values, recent, keys)


def _coming(model: Any, count: int, biology_years: int) -> tuple[Years, np.ndarray]:
    """Return the fit's last year and those after it, with the landed weights. What is not given is the recent mean."""
    arrays, biology, filled = model.arrays, model._biology, {}
    for name, field in BIOLOGY.items():
        filled[field] = np.tile(biology.usual(name, biology_years), (count, 1))
        filled[field][0] = np.where(biology.given[name][-1], biology.values[name][-1], filled[field][0])
    years = arrays.at(np.full(count, arrays.active.sum() - 1))
    landings = Landings.of(model.data, np.arange(model.years[0], model.years[1] + 1), model.kernel.ages)
    landed = np.array([landings.usual(biology_years, weights) for weights in filled["catch_weight"]])
    if model.series["catch"].known[arrays.active][-1]:
        landed[0] = landings.for_each_fish(biology.values["catch_weight"])[-1]
    return model._with_coming_covariates(years._replace(rows=years.rows._replace(**filled)), biology_years), landed


class Onwards:
    """The draws of a forecast. Every way of fishing meets the same random numbers.

    With `f_noise`, F keeps its own noise, and one factor on the F of all draws makes their median meet a target, as in
    SAM. Without it, each draw meets the target.
    """

    def __init__(self, fit: Estimate, years: int, *, draws: int, seed: int, biology_years: int, f_noise: bool) -> None:
        require_count("draws", draws, 10, MOST_DRAWS)
        require_count("biology_years", biology_years, 1, 100)
        require_seed(seed)
        if not isinstance(f_noise, bool):
            raise InputError(f"f_noise = {f_noise!r} cannot be used. Give True or False.")
        model, count = fit.model, fit.model.arrays.active.sum()
        require_memory(f"{draws} draws", draws * (years + RECRUIT_YEARS) * len(model.series))
        self._form, self._count, self._seed = (StaticSpec.of(model), f_noise), draws, seed
        recent = slice(max(count - RECRUIT_YEARS, 0), count)
        self._coming = *_coming(model, years, biology_years), model.arrays.at(recent)
        self._chunks = list(joint_draws(model, Optimum.of(fit), draws, np.random.default_rng(seed), recent))
        self.as_before = Fishing(np.full(years, AS_BEFORE), np.zeros(years))
        """The last fitted F in every year."""
        self.f_noise = f_noise

    def __call__(self, fishing: Fishing) -> Series:
        def of_chunk(at: int) -> Series:
            counters = np.array([self._seed, at], np.uint32)
            return jax.device_get(_onwards(self._form, *self._chunks[at], self._coming, fishing, counters))

        chunks = list(shared_pool().map(of_chunk, range(len(self._chunks))))
        return {name: np.concatenate([chunk[name] for chunk in chunks])[: self._count] for name in chunks[0]}

    def median(self, fishing: Fishing, name: str, at: int) -> float:
        """Return the median of a series in one year."""
        return float(np.median(self(fishing)[name][:, at]))

    def _at_each_f(self, fishing: Fishing, at: int) -> Callable[[float], Fishing]:
        if not self.f_noise:
            return lambda f: fishing.with_year(at, BY_F, f)
        own_f = self.median(fishing.with_year(at, BY_EFFORT, 1.0), "fbar", at)
        return lambda f: fishing.with_year(at, BY_EFFORT, f / own_f)

    def with_f(self, fishing: Fishing, at: int, f: float) -> Fishing:
        """Return the fishing with this F in one year. Set the years in their order."""
        return self._at_each_f(fishing, at)(f)

    def _solved(self, fishing: Fishing, at: int, excess: Callable[[Fishing], float]) -> Fishing:
        """Return the fishing at which a rising `excess` is 0, or that at the nearer end of the range of F."""
        at_f = self._at_each_f(fishing, at)
        excess_at = cache(lambda f: excess(at_f(f)))  # the search asks for both ends again, and each is a forecast
        if excess_at(0.0) >= 0:
            return at_f(0.0)
        if excess_at(HIGHEST_F) <= 0:
            return at_f(HIGHEST_F)
        return at_f(scipy.optimize.brentq(excess_at, 0.0, HIGHEST_F, xtol=1e-8))

    def with_catch(self, fishing: Fishing, at: int, catch: float) -> Fishing:
        """Likewise with this catch, as far as `HIGHEST_F` can take it."""
        if not self.f_noise:
            return fishing.with_year(at, BY_CATCH, catch)
        return self._solved(fishing, at, lambda trial: self.median(trial, "catch", at) - catch)

    def with_next_ssb(self, fishing: Fishing, at: int, ssb: float) -> Fishing:
        """Likewise with the F that leaves this median spawning stock in the year after, as nearly as any F can."""
        return self._solved(fishing, at, lambda trial: ssb - self.median(trial, "ssb", at + 1))


def spread(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Return the median of some draws, and the ends of the interval that holds 95% of them."""
    return dict(zip(("median", "lower", "upper"), np.quantile(draws, [0.5, 0.025, 0.975], axis=0), strict=True))


def assumptions(model: Any, biology_years: int, f_noise: bool) -> str:
    """Return in words what the draws rest on."""
    recruits = "from the fitted model"
    if model.kernel.stock.recruitment == "random_walk":
        recruits = f"drawn from the last {RECRUIT_YEARS} years"
    fishing = "every draw has the last year's selection, and has the F or catch that was asked for"
    if f_noise:
        fishing = "F varies from draw to draw, and its median or that of the catch is what was asked for"
    if model.arrays.added is not None:
        fishing += "; a covariate that its table lacks is the mean of the same years"
    return (
        f"Assumptions: the mean biology of the last {biology_years} years that have it; recruits {recruits}; {fishing}."
    )
