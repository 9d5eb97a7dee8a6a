"""The historic run: every year starts from its own survey, and all years are computed side by side.

Six unknowns are solved for each year. The first three are the young cod aged 0, 1 and 2 on 1 October, and the fourth
is the year class that enters on 1 July, each as the log of its ratio to the same cohort at age 3. The fifth is log
capelin aged 1, and the sixth is the residual mortality over the whole year.
"""

from copy import copy
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.papers.bifrost import dynamics
from bifrost_fit.models.papers.bifrost.chain import Root, Unknowns, find_root, following, linked
from bifrost_fit.models.papers.bifrost.dynamics import Capelin, Cod, Flows, Predators, Stock
from bifrost_fit.processes.life.maturation import maturing_share

# Equation 0 follows age 0 into next year's age 1; equation 1, age 1 into age 2; equation 3, the recruits into age 0.
_LINK = np.zeros((6, 6))
_LINK[[0, 1, 3], [1, 2, 0]] = 1.0
_SMALLEST_WEIGHT = 1e-4  # kg; what an empty group weighs, so that nothing divides by zero


class History(NamedTuple):
    """These data drive the historic run. The axis `year` is the year of the survey that starts a model year."""

    number: Float[Array, "sex capelin_age length year"]
    """The survey. Age 1 is a length distribution that sums to 1, since its number is solved."""
    biomass: Float[Array, "sex capelin_age length year"]
    end_weight: Float[Array, "capelin_age year"]
    next_age2: Float[Array, " year"]
    next_older: Float[Array, " year"]
    """Ages 3+ in the next survey."""
    immature_catch: Float[Array, "month capelin_age year"]
    winter_catch: Float[Array, " year"]
    autumn_cod: Cod
    new_year_cod: Cod
    age3: Float[Array, "4 year"]
    """The four cohorts of young cod, in the order of the unknowns, when they are 3 years old."""
    continues: Bool[Array, " year"]
    """Whether a model year follows. After the last one, young cod are taken to die as they did in it."""


class Split(NamedTuple):
    """This is a survey split by maturity. Numbers are in billions, and biomasses in Mt."""

    immature: Float[Array, "sex capelin_age *batch"]
    immature_biomass: Float[Array, "capelin_age *batch"]
    maturing: Float[Array, "capelin_age *batch"]
    maturing_biomass: Float[Array, "capelin_age *batch"]

    def immature_weight(self) -> Array:
        """Return the mean weight of the immature fish at each age, in kg."""
        return mean_weight(self.immature_biomass, self.immature.sum(axis=0))


class Run(NamedTuple):
    """A run holds the stocks and the flows of all model years, for given unknowns."""

    split: Split
    start: Stock
    end: Stock
    flows: Flows
    capelin: Capelin
    residual_mortality: Array
    cod_recruits: Array


def mean_weight(biomass: Array, number: Array) -> Array:
    """Return biomass / number, in kg. An empty group gets a small positive weight."""
    return (biomass + 1e-30 * _SMALLEST_WEIGHT) / (number + 1e-30)


def split_survey(parameters: Values, length: AnyArray, number: Array, biomass: Array) -> Split:
    """Split a survey with the axes sex, age, length and year. Pooled sexes take the curve of the females."""
    male = np.arange(len(number))[:, None]
    slope = parameters["maturation_slope"] * jnp.where(male, parameters["male_slope_ratio"], 1.0)
    middle = parameters["length_at_maturity"] + male * parameters["male_length_offset"]
    share = maturing_share(length, slope, middle)[:, None, :, None]
    return Split(
        ((1 - share) * number).sum(axis=2),
        ((1 - share) * biomass).sum(axis=2).sum(axis=0),
        (share * number).sum(axis=2).sum(axis=0),
        (share * biomass).sum(axis=2).sum(axis=0),
    )


class Years:
    """This is the historic run at one set of parameter values, as a function of the unknowns."""

    def __init__(self, parameters: Values, length: Array, history: History) -> None:
        self.parameters, self.history = parameters, history
        self.split = split_survey(parameters, length, history.number, history.biomass)
        self.predators: Predators = jax.tree.map(
            lambda *halves: jnp.concatenate(halves),
            dynamics.predators(parameters, history.autumn_cod, dynamics.AUTUMN),
            dynamics.predators(parameters, history.new_year_cod, dynamics.NEW_YEAR),
        )

    def run(self, x: Unknowns) -> Run:
        """Run all years, each from its own survey and its unknowns."""
        history, scale = self.history, self.parameters["survey_scale"]
        raised = jnp.where(np.arange(5)[:, None] == 0, jnp.exp(x[4]), scale)
        split = Split(*(raised * part for part in self.split))
        young = history.age3 * jnp.exp(x[:4])
        start = Stock(split.immature.sum(axis=0), split.maturing.sum(axis=0), young[:3])
        capelin = dynamics.capelin_months(
            self.split.immature_weight(),
            history.end_weight,
            mean_weight(split.maturing_biomass.sum(axis=0), start.maturing),
            history.immature_catch,
            history.winter_catch,
        )
        end, flows = dynamics.run_months(self.parameters, start, self.predators, capelin, x[5] / 4, young[3])
        return Run(split, start, end, flows, capelin, x[5] / 4, young[3])

    def mismatch(self, run: Run) -> Unknowns:
        """Return the log ratios of the young cod to their number at age 3, and of the capelin to the next survey."""
        history, scale = self.history, self.parameters["survey_scale"]
        young, capelin = run.end.young_cod, run.end.immature
        cod = jnp.stack([young[1], young[2], run.flows.age3[2], young[0]]) / history.age3
        survey = jnp.stack([capelin[0] / history.next_age2, capelin[1:].sum(axis=0) / history.next_older]) / scale
        return jnp.log(jnp.concatenate([cod, survey]))

    def error(self, x: Unknowns, run: Run) -> Array:
        """Return the largest mismatch that these unknowns leave in their run."""
        left = self.mismatch(run) - linked(_LINK, ~self.history.continues, x)
        return jnp.abs(jax.lax.stop_gradient(left)).max()

    def _first_guess(self) -> Unknowns:
        history, scale = self.history, self.parameters["survey_scale"]
        caught = history.immature_catch.sum(axis=0) / scale
        older = self.split.immature.sum(axis=0)[1:].sum(axis=0)
        mortality = jnp.log(older / (history.next_older + caught[1:].sum(axis=0) / 2))
        age1 = jnp.log(scale * (history.next_age2 + caught[0])) + mortality
        young = jnp.array([1.5, 0.6, 0.1, 1.7])[:, None] * jnp.ones_like(age1)
        return jnp.concatenate([young, jnp.stack([age1, mortality - 0.2])])

    def root(self, guess: Root | None = None, mortality: Array | None = None) -> Root:
        """Return the unknowns that match the assessment and the next survey, without derivatives.

        Given a residual `mortality` (per quarter), that replaces the match to ages 3+.
        """
        still = copy(self)
        moving = self.parameters, self.history, self.split, self.predators, guess
        still.parameters, still.history, still.split, still.predators, guess = jax.tree.map(_held, moving)

        def equations(x: Unknowns) -> Unknowns:
            mismatch = still.mismatch(still.run(x))
            return mismatch if mortality is None else jnp.concatenate([mismatch[:5], 4 * mortality[None] - x[5:]])

        first = still._first_guess()
        start = (first, None) if guess is None else (jnp.where(guess.x == 0, first, guess.x), guess.inverse)
        return find_root(equations, _LINK, ~self.history.continues, *start)

    def following(self, root: Root) -> Unknowns:
        """Return the unknowns of `root`, with their derivatives."""
        return following(lambda x: self.mismatch(self.run(x)), _LINK, ~self.history.continues, root)


def _held(value: Any) -> Any:
    """Stop the gradient of a JAX array. A constant stays a Python number, which may select simpler code."""
    return jax.lax.stop_gradient(value) if isinstance(value, Array) else value
