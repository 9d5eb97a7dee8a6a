"""Harvest rules at work, inside the compiled projection."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import InputError
from bifrost_fit.management.protocol import ManagedStock
from bifrost_fit.management.rules import MAX_F, AsFished, HarvestRule, Recorded
from bifrost_fit.modelling.distributions import log_sd
from bifrost_fit.modelling.own.shipping import Frozen
from bifrost_fit.modelling.own.tracing import Trace

_TOLERANCE = 1e-5  # of the last step, in Mt or in F; both searches converge faster than linearly
_MAX_STEPS = 50
_FLAT = 1e-9


class Controls(NamedTuple):
    """Rules as numbers, with the axes (stock, lane)."""

    f: Any
    """For a stock that is managed by its catch: the share of the maturing stock to take, or 0 for its target."""
    trigger: Any
    target: Any
    open: Any
    """Whether there is a target."""
    sigma: Any
    caution: Any
    recorded: Any
    hunts: dict[str, Any]
    """For each mammal, its rate and its level."""


def controls(
    rules: Sequence[HarvestRule], fisheries: Mapping[str, ManagedStock], hunts: Sequence[str] = ()
) -> Controls:
    """One lane for each rule."""

    def numbers(rule: HarvestRule, stock: str) -> tuple[float, ...]:
        given, fishery = rule._of(stock), fisheries[stock]
        f = given["relative_f"] * fishery.recent_f if "relative_f" in given else given.get("f", 0.0)
        allowed_for = log_sd(given.get("cv", fishery.survey_cv))
        if fishery.surveyed:
            allowed_for = math.hypot(log_sd(fishery.survey_cv), log_sd(given.get("cv", 0.0)))
        margin = allowed_for * NormalDist().inv_cdf(given.get("probability", 0.5))
        aims = (
            1.0 if isinstance(rule, AsFished) else f,
            given.get("trigger", 0.0),
            given.get("target", 0.0),
            "target" in given,
        )
        return *aims, log_sd(given.get("cv", 0.0)), math.exp(-margin), isinstance(rule, Recorded)

    fished = np.array([[numbers(rule, stock) for stock in fisheries] for rule in rules], dtype=float).T
    hunted = {
        stock: np.array([(rule.get(f"{stock}_rate", math.nan), rule.get(f"{stock}_level", 1.0)) for rule in rules]).T
        for stock in hunts
    }
    return Controls._make([*fished, hunted])


def largest_catch(forecast: Callable[[Array], Array], target: Array, most: Array) -> Array:
    """The catch, from 0 to `most`, at which a falling `forecast` meets `target`: secant steps inside a bracket.

    It is exactly 0 where the target is missed without a catch. No entry depends on the others.
    """

    def error(catch: Array) -> Array:
        return catch - jnp.maximum(jnp.minimum(catch + forecast(catch) - target, most), 0.0)

    return _root(error, most, lambda *_: _secant(forecast, target, most))


def _root(error: Callable[[Array], Array], guess: Array, solve: Callable[..., Array]) -> Array:
    """What `solve` finds, with the derivatives of a root of `error`. No entry depends on the others."""

    def divided(slope: Callable[[Array], Array], change: Array) -> Array:
        found = slope(jnp.ones_like(change))
        return change / jnp.where(jnp.abs(found) > _FLAT, found, jnp.inf)

    return jax.lax.custom_root(error, guess, solve, divided)


def _secant(forecast: Callable[[Array], Array], target: Array, most: Array) -> Array:
    def step(search: tuple[Array, ...]) -> tuple[Array, ...]:
        catch, before, gap_before, low, high, done, count = search
        gap = forecast(catch) - target
        low, high = jnp.where(gap >= 0, catch, low), jnp.where(gap < 0, catch, high)
        moved = catch != before
        slope = jnp.where(moved, (gap - gap_before) / jnp.where(moved, catch - before, 1.0), -0.8)
        trial = catch - gap / jnp.minimum(slope, -1e-6)
        trial = jnp.minimum(jnp.where((trial < low) | (trial > high), (low + high) / 2, trial), most)
        settled = ~(jnp.abs(trial - catch) > _TOLERANCE)
        return jnp.where(done, catch, trial), catch, gap, low, high, done | settled, count + 1

    zero = jnp.zeros_like(most)
    first: Any = (zero, zero, zero, zero, zero + jnp.inf, most <= 0, 0)
    return jax.lax.while_loop(lambda search: ~search[5].all() & (search[6] < _MAX_STEPS), step, first)[0]


def _f_for_quota(catch_at: Callable[[Array], Array], intended: Array, error: Array) -> Array:
    """The F that takes a quota which was set for `error` times the true stock. Newton steps, up to `MAX_F`."""

    def step(search: tuple[Array, ...]) -> tuple[Array, ...]:
        f, quota, done, count = search
        catch, slope = jax.jvp(catch_at, (f,), (jnp.ones_like(f),))
        quota = jnp.where(count == 0, error * catch, quota)
        trial = jnp.clip(f + (quota - catch) / (slope + 1e-300), 0.0, MAX_F)
        return jnp.where(done, f, trial), quota, done | ~(jnp.abs(trial - f) > _TOLERANCE), count + 1

    def solve(*_: Any) -> Array:
        first: Any = (intended, jnp.zeros_like(intended), error == 1, 0)
        return jax.lax.while_loop(lambda search: ~search[2].all() & (search[3] < _MAX_STEPS), step, first)[0]

    def gap(f: Array) -> Array:
        return jnp.where(f < MAX_F, catch_at(f) - error * catch_at(intended), f - MAX_F)

    return _root(gap, intended, solve)


class Recipe(NamedTuple):
    """A user's function for one stock, and what it will be given."""

    name: str
    """That of the setting."""
    function: Callable[..., Any]
    seen: dict[str, tuple[int, ...]]
    """The shape of each value: the lanes."""


class OwnRule(Frozen):
    """A user's harvest function, for all lanes at once."""

    _sent = (*Frozen._sent, "__name__")

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.__name__ = getattr(recipe.function, "__name__", "function")

    def _traced(self) -> Trace:
        name, function, seen = self.recipe
        in_lanes = jax.vmap(lambda _, one: jnp.asarray(function(one), dtype=float).reshape(()))
        try:
            return Trace(in_lanes, {}, {key: jax.ShapeDtypeStruct(shape, np.float64) for key, shape in seen.items()})
        except Exception as error:
            raise InputError(
                f"{name} failed ({type(error).__name__}: {str(error).partition(chr(10))[0]}). It gets a dict "
                f"of {', '.join(seen)}, and returns one number. Write it with jax.numpy: jnp.where in place of if."
            ) from error

    def __call__(self, seen: Mapping[str, Array]) -> Array:
        return self.trace({}, seen)


@dataclass(frozen=True)
class RuleManager:
    """The `Manager` of one year."""

    stocks: tuple[str, ...]
    functions: tuple[Callable[..., Any] | None, ...]
    """For each stock, an `OwnRule` or None."""
    controls: Controls
    noise: Array
    """One standard normal for each stock."""

    @property
    def recorded(self) -> Array:
        return self.controls.recorded[0] > 0

    def error(self, stock: str) -> Array:
        index = self.stocks.index(stock)
        return jnp.exp(self.controls.sigma[index] * self.noise[index])

    def caution(self, stock: str) -> Array:
        return self.controls.caution[self.stocks.index(stock)]

    def hunt(self, stock: str) -> tuple[Array, Array]:
        rate, level = self.controls.hunts[stock]
        return rate, level

    def _own(self, stock: str, seen: Mapping[str, Array]) -> Array | None:
        """What the user's function decides. A negative number becomes NaN, which stops the projection."""
        if (function := self.functions[self.stocks.index(stock)]) is None:
            return None
        decided = function(seen)
        return jnp.where(decided >= 0, decided, jnp.nan)

    def fishing_mortality(self, stock: str, seen: Mapping[str, Array], catch_at: Callable[[Array], Array]) -> Array:
        index, intended = self.stocks.index(stock), self._own(stock, seen)
        if intended is None:
            ssb, trigger = seen[f"{stock}_ssb"], self.controls.trigger[index]
            intended = self.controls.f[index] * jnp.where(ssb < trigger, ssb / (trigger + 1e-300), 1.0)
        return _f_for_quota(catch_at, jnp.minimum(intended, MAX_F), self.error(stock))

    def quota(self, stock: str, seen: Mapping[str, Array], forecast: Callable[[Array], Array], most: Array) -> Array:
        index, own = self.stocks.index(stock), self._own(stock, seen)
        if own is not None:
            return jnp.minimum(own, most)
        share = jnp.minimum(self.controls.f[index] * seen[f"{stock}_maturing"], most)
        return share + largest_catch(forecast, self.controls.target[index], self.controls.open[index] * most)
