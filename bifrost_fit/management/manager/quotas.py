"""From an assessed stock to its quota, by the settings of a rule. Each function takes the `Controls` of one stock."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bifrost_fit.management.manager.controls import Controls
from bifrost_fit.management.manager.solving import f_for_catch
from bifrost_fit.management.protocol import Belief
from bifrost_fit.management.rules import MAX_F


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AssessedStock:
    """A stock as its manager expects it in the year of the quota. A user's procedure is given one of these."""

    _belief: Belief
    _errors: Array
    """The factors on the stock and on the catch that stand in for the error of an assessment."""
    last_quota: Array
    """The quota of the year before."""
    observed: dict[str, Array]
    """The catches and surveys of the last whole year before the assessment, by name. NaN marks what is missing."""

    @property
    def ssb(self) -> Array:
        """The spawning stock."""
        return self._errors[0] * self._belief.spawners_and_biomass()[0]

    @property
    def biomass(self) -> Array:
        """The total biomass."""
        return self._errors[0] * self._belief.spawners_and_biomass()[1]

    def catch_at(self, f: ArrayLike) -> Array:
        """Return the catch that this F would take."""
        return self._errors[1] * self._belief.catch_at(f)

    def next_year(self, f: ArrayLike) -> "AssessedStock":
        """Return the stock a year later, after this F."""
        return replace(self, _belief=self._belief.next_year(f), last_quota=self.catch_at(f))


def after_catch(belief: Belief, catch: Array) -> Belief:
    """Return the forecast for next year, after this catch."""
    return belief.next_year(f_for_catch(belief.catch_at, catch))


def in_quota_year(belief: Belief, quotas: Array, lag: Array) -> Belief:
    """Forecast from the year of the assessment, through so many years. Their `quotas` are set, and are taken."""
    return jax.lax.fori_loop(0, lag, lambda year, belief: after_catch(belief, quotas[year]), belief)


def intended_f(rule: Controls, ssb: Array) -> Array:
    """Return the F, or the harvest rate, at this spawning stock. It is linear between the points of the rule."""
    to_trigger = jnp.maximum(ssb - rule.low_ssb, 0.0) / (rule.trigger - rule.low_ssb + 1e-300)
    f = rule.low_f + (rule.f - rule.low_f) * jnp.where(ssb < rule.trigger, to_trigger, 1.0)
    return f + rule.rise * jnp.clip((ssb - rule.high_from) / (rule.high_ssb - rule.high_from), 0.0, 1.0)


def is_limited(rule: Controls, ssb: Array, last_quota: Array) -> Array:
    """As in ICES's rules, the limit on change is lifted below the trigger. After a closure it would never open."""
    return (rule.has_max_change > 0) & (last_quota > 0) & (ssb >= rule.trigger)


def within_limits(rule: Controls, quota: Array, last_quota: Array) -> Array:
    """Return the nearest quota that the limits on change allow."""
    return jnp.clip(quota, last_quota * (1 - rule.max_decrease), last_quota * (1 + rule.max_increase))


def quota_by_rule(rule: Controls, stock: AssessedStock, intended: Array) -> Array:
    """Return the quota: the mean catch of the forecast years at the `intended` F, within the limits on change."""
    f, years = jnp.minimum(intended, MAX_F), jnp.round(rule.forecast_years).astype(int)

    def with_next_year(_: Array, so_far: tuple[AssessedStock, Array]) -> tuple[AssessedStock, Array]:
        later = so_far[0].next_year(f)
        return later, so_far[1] + later.catch_at(f)

    mean_catch = jax.lax.fori_loop(1, years, with_next_year, (stock, stock.catch_at(f)))[1] / years
    quota = jnp.where(rule.is_harvest_rate > 0, intended * stock.ssb, mean_catch)
    floor = stock.catch_at(jnp.minimum(rule.floor_f, f))
    limited = jnp.maximum(within_limits(rule, quota, stock.last_quota), jnp.where(rule.floor_f > 0, floor, 0.0))
    quota = jnp.where(is_limited(rule, stock.ssb, stock.last_quota), limited, quota)
    return jnp.where((intended == 0) & ~is_limited(rule, stock.ssb, stock.last_quota), 0.0, quota)
