"""The manager's two searches: the catch that leaves a target, and the F that takes a quota.

Both can be differentiated, for the search for a rule.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bifrost_fit.management.rules import MAX_F

_TOLERANCE = 1e-5  # of the last step, in Mt or in F; both searches converge faster than linearly
_MAX_STEPS = 50
_FLAT = 1e-9
_USUAL_F = 0.1


def largest_catch(forecast: Callable[[Array], Array], target: Array, most: Array) -> Array:
    """Return the catch, from 0 to `most`, at which a falling `forecast` meets `target`, by secant steps in a bracket.

    It is exactly 0 where the target is missed without a catch. No entry depends on the others.
    """

    def error(catch: Array) -> Array:
        return catch - jnp.maximum(jnp.minimum(catch + forecast(catch) - target, most), 0.0)

    return _root(error, most, lambda *_: _secant(forecast, target, most))


def _root(error: Callable[[Array], Array], guess: Array, solve: Callable[..., Array]) -> Array:
    """Return what `solve` finds, with the derivatives of a root of `error`. No entry depends on the others."""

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


def f_for_quota(
    catch_at: Callable[[Array], Array], intended: Array, quota_from: Callable[[Array], Array], as_intended: Array
) -> Array:
    """Return the F that takes the quota, by Newton steps, and at most `MAX_F`.

    `quota_from` gives the quota from the catch at the `intended` F. Where `as_intended`, it leaves that catch as it is.
    """

    def step(search: tuple[Array, ...]) -> tuple[Array, ...]:
        f, quota, done, count = search
        catch, slope = jax.jvp(catch_at, (f,), (jnp.ones_like(f),))
        quota = jnp.where(count == 0, quota_from(catch), quota)
        trial = jnp.where(quota == 0, 0.0, jnp.clip(f + (quota - catch) / (slope + 1e-300), 0.0, MAX_F))
        trial = jnp.where(quota == catch, f, trial)
        return jnp.where(done, f, trial), quota, done | ~(jnp.abs(trial - f) > _TOLERANCE), count + 1

    def solve(*_: Any) -> Array:
        first: Any = (intended, jnp.zeros_like(intended), jnp.broadcast_to(as_intended, intended.shape), 0)
        return jax.lax.while_loop(lambda search: ~search[2].all() & (search[3] < _MAX_STEPS), step, first)[0]

    def gap(f: Array) -> Array:
        return jnp.where(f < MAX_F, catch_at(f) - quota_from(catch_at(intended)), f - MAX_F)

    return _root(gap, intended, solve)


def f_for_catch(catch_at: Callable[[Array], Array], catch: Array) -> Array:
    """Return the F that takes this catch, and at most `MAX_F`. No catch is an F of exactly 0."""
    return f_for_quota(catch_at, jnp.full_like(catch, _USUAL_F), lambda _: catch, jnp.array(False))
