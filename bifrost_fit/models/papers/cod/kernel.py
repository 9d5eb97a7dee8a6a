"""The cod assessment: a cohort analysis backwards from the last year's numbers, scored against the surveys."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bifrost_fit.modelling.distributions import Gamma, LogNormal
from bifrost_fit.modelling.protocol import Evaluation, Explicit, Term, Values
from bifrost_fit.models.common.assessed import Assessed
from bifrost_fit.models.common.observations import Observed, redraw
from bifrost_fit.processes.fishing.cohort_analysis import f_behind, number_before, survivors_behind
from bifrost_fit.processes.life.ageing import catchability_at_age, u_shaped_mortality

FIRST_AGE = 3
F_AGES = slice(5 - FIRST_AGE, 11 - FIRST_AGE)
"""The reported F, and that of a rule, is the mean over ages 5–10."""
REFERENCE_AGE = 7.0
"""A survey's catchability is stated at this age."""

Errors = Literal["lognormal", "gamma"]
Mortality = Literal["constant", "curve", "table", "data"]


class Fleet(NamedTuple):
    """A fleet is one survey. Its last age includes all older fish."""

    observed: Observed
    time: Float[Array, " year"]


class Arrays(NamedTuple):
    """These are all the data that the kernel reads.

    The last year, and the padding after it, have no catch of their own. They repeat that of the year before.
    """

    catch: Float[Array, "age year"]
    weight: Float[Array, "age year"]
    maturity: Float[Array, "age year"]
    m: Float[Array, "age year"]
    """Used where no parameter gives it."""
    fished: Bool[Array, " year"]
    usual: Bool[Array, " year"]
    """The years whose mean stands in for recruits that no survey has seen."""
    fleets: dict[str, Fleet]


@dataclass(frozen=True)
class CodKernel(Explicit):
    """The catches are exact, so the numbers in the last year decide all earlier ones."""

    errors: Errors
    mortality: Mortality
    plus_group: int
    recruits_seen: bool

    @property
    def ages(self) -> np.ndarray:
        """Return the ages of the stock. The last is the plus group."""
        return np.arange(FIRST_AGE, self.plus_group + 1)

    def _m(self, p: Values, arrays: Arrays) -> Array:
        if self.mortality in ("table", "data"):
            return arrays.m
        m = p["natural_mortality"]
        if self.mortality == "curve":
            age = jnp.asarray(self.ages[:, None], float)
            m = u_shaped_mortality(age, m, p["mortality_rise"], p["age_of_least_mortality"], p["oldest_age"])
        return jnp.broadcast_to(m, arrays.m.shape)

    def stock(self, p: Values, arrays: Arrays) -> Assessed:
        """Return the stock on 1 January of every year. The last year is given the F of the year before."""
        m = self._m(p, arrays)
        recruits = p[f"number_{FIRST_AGE}"] if self.recruits_seen else 1.0
        last = jnp.stack([recruits, *(p[f"number_{age}"] for age in self.ages[1:])])

        def back(later: Array, year: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            catch, m, fished = year
            survivors = survivors_behind(later, catch, m)
            number = jnp.where(fished, number_before(survivors, catch, m), last)
            return number, (number, survivors)

        # The unfished years repeat the last fished one's catch and M, so their survivors give its F.
        before = jnp.where(arrays.fished, m, (m * _last(arrays.fished)).sum(axis=1, keepdims=True))
        number, survivors = jax.lax.scan(back, last, (arrays.catch.T, before.T, arrays.fished), reverse=True)[1]
        number, f = number.T, f_behind(survivors.T, arrays.catch, before)
        if not self.recruits_seen:
            usual = jnp.exp((arrays.usual * jnp.log(number[0])).sum() / arrays.usual.sum())
            number = jnp.concatenate([jnp.where(arrays.fished, number[:1], usual), number[1:]])
        return Assessed(number, arrays.weight, arrays.maturity, f, m)

    def _survey(self, p: Values, name: str, fleet: Fleet, stock: Assessed) -> Term:
        age, scale, sigma = jnp.asarray(self.ages[:, None], float), p[f"age_scale_{name}"], p[f"sigma_{name}"]
        share = catchability_at_age(age, scale) / catchability_at_age(jnp.asarray(REFERENCE_AGE), scale)
        seen = p[f"catchability_{name}"] * share * stock.number * jnp.exp(-fleet.time * (stock.f + stock.m))
        oldest = len(fleet.observed.value) - 1
        mean = jnp.concatenate([seen[:oldest], seen[oldest:].sum(axis=0, keepdims=True)])
        distribution = Gamma(mean, sigma**-2) if self.errors == "gamma" else LogNormal(mean, sigma)
        return Term(distribution, fleet.observed.value, fleet.observed.mask)

    def evaluate(self, parameters: Values, arrays: Arrays, guess: Any = None) -> Evaluation:
        stock = self.stock(parameters, arrays)
        series = {
            "cod_ssb": stock.ssb(),
            "cod_biomass": stock.biomass(),
            "cod_f": stock.f[F_AGES].mean(axis=0),
            "cod_age_3": stock.number[0],
        }
        terms = {name: self._survey(parameters, name, fleet, stock) for name, fleet in arrays.fleets.items()}
        return Evaluation(terms, series)

    def simulate(self, parameters: Values, arrays: Arrays, key: Array) -> Arrays:
        indices = {name: fleet.observed for name, fleet in arrays.fleets.items()}
        drawn = redraw(indices, self.evaluate(parameters, arrays).terms, key)
        return arrays._replace(fleets={name: x._replace(observed=drawn[name]) for name, x in arrays.fleets.items()})


def _last(fished: Array) -> Array:
    """Return a mask that is true in the last fished year only."""
    return fished & ~jnp.append(fished[1:], False)
