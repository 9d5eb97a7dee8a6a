"""Harvest rules at work, inside the compiled projection."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.stock_names import name_for
from bifrost_fit.management.protocol import ManagedStock
from bifrost_fit.management.rules import MAX_F, AsFished, HarvestRule, Recorded
from bifrost_fit.management.solving import f_for_quota, largest_catch
from bifrost_fit.modelling.distributions import log_sd


class Controls(NamedTuple):
    """Rules as numbers. A field that says whether something holds is 1 or 0."""

    f: Float[Array, "stock *lane"]
    """The F or the harvest rate. For a stock that is managed by its catch, the share of the maturing stock to take."""
    is_harvest_rate: Float[Array, "stock *lane"]
    trigger: Float[Array, "stock *lane"]
    max_change: Float[Array, "stock *lane"]
    has_max_change: Float[Array, "stock *lane"]
    target: Float[Array, "stock *lane"]
    has_target: Float[Array, "stock *lane"]
    sigma: Float[Array, "stock *lane"]
    """The standard deviation of the logarithm of the assessed stock."""
    caution: Float[Array, "stock *lane"]
    recorded: Float[Array, "stock *lane"]
    hunts: dict[str, Float[Array, "2 *lane"]]
    """For each mammal, its rate and its level."""


def _as_numbers(rule: HarvestRule, stock: str, fishery: ManagedStock) -> dict[str, float]:
    given = rule._of(stock)
    if isinstance(rule, AsFished):
        f = 1.0  # each year's effort multiplies it
    elif "relative_f" in given:
        f = given["relative_f"] * fishery.recent_f
    else:
        f = given.get("f", given.get("harvest_rate", 0.0))
    if fishery.surveyed:
        allowed_for = math.hypot(log_sd(fishery.survey_cv), log_sd(given.get("cv", 0.0)))
    else:
        allowed_for = log_sd(given.get("cv", fishery.survey_cv))
    return {
        "f": f,
        "is_harvest_rate": "harvest_rate" in given,
        "trigger": given.get("trigger", 0.0),
        "max_change": given.get("max_change", 0.0),
        "has_max_change": "max_change" in given,
        "target": given.get("target", 0.0),
        "has_target": "target" in given,
        "sigma": log_sd(given.get("cv", 0.0)),
        "caution": math.exp(-allowed_for * NormalDist().inv_cdf(given.get("probability", 0.5))),
        "recorded": isinstance(rule, Recorded),
    }


def controls(
    rules: Sequence[HarvestRule], fisheries: Mapping[str, ManagedStock], hunts: Sequence[str] = ()
) -> Controls:
    """Return the rules as numbers, with one lane for each."""
    numbers = [[_as_numbers(rule, stock, fishery) for rule in rules] for stock, fishery in fisheries.items()]
    fields: dict[str, Any] = {
        name: np.array([[of_rule[name] for of_rule in of_stock] for of_stock in numbers], dtype=float)
        for name in numbers[0][0]
    }
    fields["hunts"] = {
        stock: np.array([(rule.get(f"{stock}_rate", math.nan), rule.get(f"{stock}_level", 1.0)) for rule in rules]).T
        for stock in hunts
    }
    return Controls(**fields)


@dataclass(frozen=True)
class RuleManager:
    """The `Manager` of one year."""

    stocks: tuple[str, ...]
    functions: tuple[Callable[..., Any] | None, ...]
    """For each stock, an `OwnRule` or None."""
    controls: Controls
    noise: Float[Array, " stock"]
    """One standard normal number for each stock."""
    last_catches: Float[Array, "stock *lane"]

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

    def for_each_rule(self, function: Callable[[Any, Any], Any], state: Any) -> Any:
        def of_lane(state: Any, controls: Controls, last_catches: Array) -> Any:
            return function(state, replace(self, controls=controls, last_catches=last_catches))

        return jax.vmap(of_lane, in_axes=-1, out_axes=-1)(state, self.controls, self.last_catches)

    def _own(self, stock: str, seen: Mapping[str, Array]) -> Array | None:
        """Return what the user's function decides. A negative number becomes NaN, which stops the projection."""
        if (function := self.functions[self.stocks.index(stock)]) is None:
            return None
        decided = function(seen)
        return jnp.where(decided >= 0, decided, jnp.nan)

    def fishing_mortality(self, stock: str, seen: Mapping[str, Array], catch_at: Callable[[Array], Array]) -> Array:
        """Set a quota for the stock that the manager sees, and return the F that takes it from the true one."""
        index, rules, error = self.stocks.index(stock), self.controls, self.error(stock)
        ssb, trigger, last_catch = seen[name_for(stock, "ssb")], rules.trigger[index], self.last_catches[index]
        intended = self._own(stock, seen)
        if intended is None:
            intended = rules.f[index] * jnp.where(ssb < trigger, ssb / (trigger + 1e-300), 1.0)
        by_rate = rules.is_harvest_rate[index] > 0
        # As in ICES's rules, the limit on change is lifted below the trigger. After a closure it would never open.
        limited = (rules.has_max_change[index] > 0) & (last_catch > 0) & (ssb >= trigger)

        def quota_from(catch_at_intended: Array) -> Array:
            quota = jnp.where(by_rate, intended * ssb, error * catch_at_intended)
            least, most = (last_catch * (1 + sign * rules.max_change[index]) for sign in (-1, 1))
            return jnp.where(limited, jnp.clip(quota, least, most), quota)

        return f_for_quota(catch_at, jnp.minimum(intended, MAX_F), quota_from, (error == 1) & ~by_rate & ~limited)

    def quota(self, stock: str, seen: Mapping[str, Array], forecast: Callable[[Array], Array], most: Array) -> Array:
        index, own = self.stocks.index(stock), self._own(stock, seen)
        if own is not None:
            return jnp.minimum(own, most)
        share = jnp.minimum(self.controls.f[index] * seen[f"{stock}_maturing"], most)
        return share + largest_catch(forecast, self.controls.target[index], self.controls.has_target[index] * most)
