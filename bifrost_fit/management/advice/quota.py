"""From the draws of one method's season to its catch and its risks. Amounts are in thousand tonnes."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.batches.parallel import as_finished
from bifrost_fit.core.devices import at_home
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.management.advice.protocol import BLIM_KT, AdviceSettings, Forecast, Season, Winters
from bifrost_fit.management.manager.solving import largest_catch

_BATCH = 1000  # draws in one call: few enough to stay in the cache


class WinterDraws(NamedTuple):
    """This holds the draws of a winter with one catch. The amounts are in the method's own tonnes."""

    total: np.ndarray
    october: np.ndarray
    january: np.ndarray
    """`october` and `january` are the biomass of the maturing fish at the start of those months."""
    eaten: np.ndarray
    """This is what cod eat, by month and then by draw."""
    spawners: np.ndarray
    """The spawners are below 0 where the catch is more than there is."""
    scale: np.ndarray

    @property
    def surveyed_spawners(self) -> np.ndarray:
        """Return the spawners on the survey's scale, which is the scale of the limits."""
        return self.spawners.clip(0) / self.scale

    @property
    def blim_risk(self) -> float:
        """Return the probability that the spawning stock is below Blim."""
        return float((self.surveyed_spawners < BLIM_KT).mean())


def critical_catches(winters: Winters, limit: Array) -> Array:
    """Return for each draw the Mt of catch that leave just the limit, which is in Mt on the survey's scale."""
    aimed, target = winters.aimed or (lambda catch, _: winters.run(catch)[0]), limit * winters.scale
    return largest_catch(lambda catch: aimed(catch, target), target, 2 * winters.january)


@Program
def _critical(forecast: Forecast, arrays: Any, draws: Any, limit: Array) -> Array:
    """Return two rows by draw: the catch that leaves just the limit, and the spawners with no catch.

    The limit and the spawners are on the survey's scale.
    """
    winters = forecast(arrays, draws)
    catch = critical_catches(winters, limit)
    return jnp.stack([catch, winters.run(jnp.zeros_like(catch))[0].clip(0.0) / winters.scale])


@Program
def _course(forecast: Forecast, arrays: Any, draws: Any, catch: Array) -> Array:
    """Return the fields of a `WinterDraws` for this catch, as the rows of one array."""
    winters = forecast(arrays, draws)
    spawners, eaten = winters.run(catch + jnp.zeros_like(winters.january))
    return jnp.vstack([winters.total, winters.october, winters.january, eaten, spawners, winters.scale])


def _for_draws(program: Program, season: Season, count: int, amount_kt: float) -> np.ndarray:
    arrays, amount = at_home((season.arrays, np.asarray(amount_kt / 1000)))

    def batch(first: int) -> tuple[int, np.ndarray]:
        rows = np.arange(first, first + _BATCH) % count

        def part(leaf: np.ndarray) -> np.ndarray:
            whole = first + _BATCH <= min(count, leaf.shape[-1])
            return (
                leaf[..., first : first + _BATCH]
                if whole
                else leaf.take(rows, -1, mode="wrap" if leaf.shape[-1] > 1 else "clip")
            )

        draws = jax.tree.map(part, season.draws)
        return first, np.asarray(program(season.forecast, arrays, draws, amount))

    parts = dict(as_finished(batch, range(0, count, _BATCH)))
    found = 1000 * np.concatenate([parts[first] for first in sorted(parts)], axis=-1)[..., :count]
    if not np.isfinite(found).all():
        raise InputError("The forecast is not finite for some draws. Check the survey, the cod table and the draws.")
    return found


class Quota:
    """Each draw has a critical catch, beyond which it misses the limit. The risk curve is their distribution."""

    def __init__(self, season: Season, settings: AdviceSettings, count: int) -> None:
        self.season, self._limit, self._count = season, settings.limit_kt, count
        self.critical, self.unfished = np.sort(_for_draws(_critical, season, count, self._limit))
        rank, reach = (
            (1 - settings.probability) * count,
            math.sqrt(count * settings.probability * (1 - settings.probability)),
        )
        below, self.catch, above = self.critical[
            np.clip(np.array([rank - reach, rank + 1e-6, rank + reach], int), 0, count - 1)
        ]
        self.error = (above - below) / 2

    def risk(self, catch: Any) -> Any:
        """Return the probability that this catch leaves a spawning stock below the limit."""
        return np.maximum(np.searchsorted(self.critical, catch), (self.unfished < self._limit).sum()) / self._count

    def course(self, catch: float, count: int | None = None) -> WinterDraws:
        """Return the winter with this catch, for all the draws or for the first so many."""
        rows = _for_draws(_course, self.season, min(count or self._count, self._count), catch)
        return WinterDraws(rows[0], rows[1], rows[2], eaten=rows[3:6], spawners=rows[6], scale=rows[7] / 1000)
