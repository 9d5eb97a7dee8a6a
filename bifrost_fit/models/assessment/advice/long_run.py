"""A stock in the long run, at each of several values of F. The method is that of ICES's program EqSim.

Each replicate has its own curve of stock and recruits. Its recruits scatter about that with an autocorrelation. Each
year takes its biology from one recent year, and its selection from another. Survival has no noise. The F that is taken
is the intended one times an autocorrelated error, which stands for the assessment and the forecast.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.threads import shared_pool
from bifrost_fit.models.assessment.advice.assessed import AssessedYears, Biology
from bifrost_fit.models.assessment.advice.curves import Curves
from bifrost_fit.processes.life.cohorts import aged, baranov_catch
from bifrost_fit.statespace.forward import loop_over_years

YEARS, COUNTED_YEARS = 200, 50
TRIM = 3.0
"""The residuals of recruitment are cut at so many standard deviations."""
_BLOCK = 100
"""Replicates in one call of the program."""
_GONE = 1e-100


class FError(NamedTuple):
    """The logarithm of the F that is taken over the F that is meant, as an AR(1) series."""

    sigma: float
    """That of each year's innovation."""
    autocorrelation: float

    @property
    def stationary_sigma(self) -> float:
        """The standard deviation of the series itself."""
        return float(self.sigma / np.sqrt(1 - self.autocorrelation**2))


class Chance(NamedTuple):
    """What each year holds for each replicate. It is the same at every F."""

    recruit_residual: Float[np.ndarray, "year *replicate"]
    log_f_error: Float[np.ndarray, "year *replicate"]
    biology_year: Int[np.ndarray, "year *replicate"]
    selection_year: Int[np.ndarray, "year *replicate"]


class LongRun(NamedTuple):
    """The years that count."""

    ssb: Float[np.ndarray, "f year_and_replicate"]
    catch: Float[np.ndarray, "f year_and_replicate"]
    landings: Float[np.ndarray, "f year_and_replicate"]


def _autoregressive(correlation: Any, shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """Return series by year and replicate that have the variance 1 in every year."""
    series = random.standard_normal(shape)
    for year in range(1, len(series)):
        series[year] = correlation * series[year - 1] + np.sqrt(1 - correlation**2) * series[year]
    return series


class _Form(NamedTuple):
    recruit_age: int
    plus_group: bool
    fished_before_spawning: bool


@Program
def _run(form: _Form, biology: Biology, curve: Curves, chance: Chance, start: Array, f: Array, trigger: Array) -> Array:
    """Return the three series of `LongRun`, by replicate, year and F. `start` has the first numbers, by age and F."""

    def of_replicate(curve: Curves, chance: Chance) -> Array:
        def year(carried: tuple[Array, Array], now: Chance) -> tuple[tuple[Array, Array], Array]:
            number, earlier_ssb = carried
            x = jax.tree.map(lambda by_year: by_year[now.biology_year, :, None], biology)
            selection = jnp.asarray(biology.selection)[now.selection_year, :, None]
            mature = number * (x.weight * x.maturity * jnp.exp(-x.m_before * x.m))

            def spawners(by_age: Array) -> Array:
                return (mature * jnp.exp(-x.f_before * by_age) if form.fished_before_spawning else mature).sum(axis=0)

            intended = f * jnp.minimum(1.0, spawners(f * selection) / trigger)
            by_age = intended * jnp.exp(now.log_f_error) * selection
            ssb = jnp.vstack([earlier_ssb[1:], spawners(by_age)])
            if form.recruit_age == 0:
                number = number.at[0].set(recruits(ssb[-1], now))
            caught, left = baranov_catch(number, by_age, x.m), number * jnp.exp(-by_age - x.m)
            if not form.plus_group:
                left = left.at[-1].set(0.0)
            results = jnp.stack(
                [ssb[-1], (caught * x.catch_weight).sum(axis=0), (caught * x.landed_weight).sum(axis=0)]
            )
            return (aged(left, recruits(ssb[0], now)), ssb), results

        def recruits(ssb: Array, now: Chance) -> Array:
            return jnp.exp(curve.log_recruits(jnp.maximum(ssb, _GONE), jnp) + now.recruit_residual)

        first_ssb = (start * (biology.weight * biology.maturity).mean(axis=0)[:, None]).sum(axis=0)
        return loop_over_years(year, (start, jnp.tile(first_ssb, (max(form.recruit_age, 1), 1))), chance)[
            -COUNTED_YEARS:
        ]

    return jax.lax.map(lambda each: of_replicate(*each), (curve, chance))


@dataclass(frozen=True)
class Replicates:
    """The stock's futures. Every F meets the same ones."""

    form: _Form
    biology: Biology
    curves: Curves
    chance: Chance

    @classmethod
    def of(
        cls, stock: AssessedYears, biology: Biology, curves: Curves, f_error: FError, random: np.random.Generator
    ) -> "Replicates":
        """Draw one for each curve. `biology` has the years to draw from."""
        shape = (YEARS, len(curves.kind))
        residuals = curves.sigma * _autoregressive(curves.autocorrelation, shape, random).clip(-TRIM, TRIM)
        errors = _autoregressive(f_error.autocorrelation, shape, random) * f_error.stationary_sigma
        years = (random.integers(len(x), size=shape) for x in (biology.m, biology.selection))
        form = _Form(stock.ages[0], stock.plus_group, bool(biology.f_before.any()))
        return cls(form, biology, curves, Chance(residuals, errors, *years))

    def run(self, f: np.ndarray, start: np.ndarray, *, error: bool, trigger: float = 0.0, few: bool = False) -> LongRun:
        """Fish each replicate at each F, from the numbers at age in `start`. With `few`, run the first block alone."""
        chance = self.chance._replace(log_f_error=self.chance.log_f_error * error)
        count, numbers = len(self.curves.kind), np.tile(start[:, None], len(f))

        def of_block(first: int) -> np.ndarray:
            own = np.arange(first, first + _BLOCK) % count
            curves, years = jax.tree.map(lambda x: x[..., own].T, (self.curves, chance))
            found = _run(self.form, self.biology, curves, years, numbers, f, np.float64(max(trigger, _GONE)))
            return np.asarray(found)[: count - first]

        blocks = list(shared_pool().map(of_block, range(0, 1 if few else count, _BLOCK)))
        by_f = np.concatenate(blocks).reshape(-1, len(LongRun._fields), len(f)).transpose(1, 2, 0)
        return LongRun(*np.ascontiguousarray(by_f))
