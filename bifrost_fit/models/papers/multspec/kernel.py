"""MULTSPEC's months, likelihood terms and derived series, as pure functions of parameters and arrays.

Each month, in order: migration, catch, predation, other natural mortality. A year is named after its winter.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bifrost_fit.modelling.distributions import Normal
from bifrost_fit.modelling.protocol import Evaluation, Explicit, Term, Values
from bifrost_fit.models.common.stomach_means import Means
from bifrost_fit.processes.feeding.appetite import DAYS_IN_MONTH
from bifrost_fit.processes.feeding.predation import clearance
from bifrost_fit.processes.life.maturation import maturing_share
from bifrost_fit.processes.life.migration import migrate, spawning_moves
from bifrost_fit.processes.life.mortality import capped_catch

MONTHS = np.array([9, 10, 11, 12, 1, 2, 3])
AUTUMN = 4
"""The number of months before January. They have no migration and no predation."""
MIGRATIONS = ("west", "south_february", "south_march")
SPAWNING_GROUND = np.array([0, 1, 1, 1, 0, 0, 0], bool)[:, None] & (MONTHS < 9)[:, None, None]
"""By month and area: where there are no immature capelin, so that all the catch is maturing."""
_TINY = 1e-12


class Capelin(NamedTuple):
    """These are the catches, and the September survey of fish of 10 cm and more.

    A survey without lengths holds maturing fish only.
    """

    number: Float[Array, "sex length area year"]
    biomass: Float[Array, "sex length area year"]
    catch: Float[Array, "month area year"]
    stated: Bool[Array, "month area year"]
    """Where `catch` is of maturing fish already; elsewhere they are caught in proportion to their number."""


class Cod(NamedTuple):
    """These are the immature cod, which stay where they are from January to March."""

    number: Float[Array, "cod_age area year"]
    suitability: Float[Array, "cod_age 1 year"]
    appetite: Float[Array, "month cod_age area year"]
    """The most that one eats in kg a month, for each unit of `max_consumption`; 0 in the autumn."""
    sampled: Float[Array, "winter_month cod_age area year"]
    """The share of each age among a cell's stomachs."""


class OtherFood(NamedTuple):
    """These arrays describe the cod's other food, by area.

    Consumptions are means over the sampled cells, each stated as the `max_consumption` that it would take.
    """

    eaten: Float[Array, "area 1"]
    all_eaten: Float[Array, "area 1"]
    assumed: Float[Array, "area 1"]
    """In half values; 0 where the stomachs give it."""

    def in_half_values(self, max_consumption: Any) -> Any:
        """Return the other food of each area, in half values.

        This inverts the feeding level: other food / half value = other food eaten / the appetite that is left.
        """
        return self.assumed + self.eaten / (max_consumption - self.all_eaten)


class Arrays(NamedTuple):
    """These are all the data that the kernel reads."""

    length: Float[Array, " length"]
    size: Float[Array, "area 1"]
    """Thousands of square nautical miles, so that Mt / size is in the paper's 1000 t per square nautical mile."""
    capelin: Capelin
    cod: Cod
    other_food: OtherFood
    stomachs: Means
    catch_sd: Float[Array, "winter_month area year"]
    binding: Bool[Array, "winter_month area year"]
    """The catches that the migrations must supply."""


class Flows(NamedTuple):
    """The flows record what happens in a month."""

    caught: Array  # area, year; billions
    eaten: Array  # year; Mt
    natural_mortality: Array  # year
    daily: Array  # cod_age, area, year; grams of capelin a day for one cod


def sampled_mean(stomachs: Means, daily: Any) -> Any:
    """Return the mean of `daily` over the cod that were sampled in each winter."""
    count = stomachs.mask * stomachs.meals  # in proportion to the number of stomachs
    return (count * daily).sum(axis=(0, 1)) / (count.sum(axis=(0, 1)) + _TINY)


def _month(parameters: Values, arrays: Arrays, stock: Array, inputs: tuple[Array, ...]) -> tuple[Array, Flows]:
    """Advance the number (billions) and biomass (Mt) of maturing capelin in each area."""
    moves, wanted, appetite = inputs
    cod, half = arrays.cod, parameters["feeding_half"]
    stock = migrate(stock, moves)
    caught = capped_catch(wanted, stock[0])
    stock = stock * (1 - caught / (stock[0] + _TINY))

    other = half * arrays.other_food.in_half_values(parameters["max_consumption"])
    food = cod.suitability * stock[1] / arrays.size + other + _TINY
    per_cod = cod.suitability * clearance(food, parameters["max_consumption"] * appetite, half, 1.0) / arrays.size
    rate = (cod.number * per_cod).sum(axis=0) + parameters["monthly_mortality"] + _TINY
    # The mean biomass over the month, so that what the cod eat is exactly what the capelin lose.
    exposed = stock[1] * jnp.where(rate < 1e-6, 1 - rate / 2, -jnp.expm1(-rate) / rate)
    after = stock * jnp.exp(-rate)
    mortality = jnp.log((stock[0].sum(axis=0) + _TINY) / (after[0].sum(axis=0) + _TINY))
    eaten = per_cod * exposed
    return after, Flows(caught, (cod.number * eaten).sum(axis=(0, 1)), mortality, eaten * 1000 / DAYS_IN_MONTH)


@dataclass(frozen=True)
class MultspecKernel(Explicit):
    """`winters` name the migration parameters. `sexes` name those of maturation, and are none without lengths."""

    winters: tuple[int, ...]
    sexes: tuple[str, ...]
    catch_term: bool

    def _maturing(self, parameters: Values, arrays: Arrays) -> Array:
        """Return the number and biomass of maturing capelin in September, by area and year."""
        survey = jnp.stack([arrays.capelin.number, arrays.capelin.biomass])
        if self.sexes:
            slope, middle = (
                jnp.stack([parameters[f"{sex}{name}"] for sex in self.sexes])[:, None]
                for name in ("maturation_slope", "length_at_maturity")
            )
            survey = survey * maturing_share(arrays.length, slope, middle)[:, :, None, None]
        return survey.sum(axis=(1, 2))

    def run(self, parameters: Values, arrays: Arrays) -> tuple[Array, Array, Array, Flows]:
        """Run all winters from September to March.

        Return the stock in September, the stock at the end of March, the catch of maturing fish that was wanted, and
        the monthly flows.
        """
        start, capelin = self._maturing(parameters, arrays), arrays.capelin
        share = start[0] / (capelin.number.sum(axis=(0, 1)) + _TINY)
        wanted = capelin.catch * jnp.where(capelin.stated, 1.0, share)
        x = (jnp.stack([parameters[f"{name}_{year}"] for year in self.winters]) for name in MIGRATIONS)
        moves = jnp.pad(spawning_moves(*x), [(AUTUMN, 0), (0, 0), (0, 0), (0, 0)])
        month = jax.checkpoint(lambda stock, inputs: _month(parameters, arrays, stock, inputs), prevent_cse=False)
        end, flows = jax.lax.scan(month, start, (moves, wanted, arrays.cod.appetite))
        return start, end, wanted, flows

    def evaluate(self, parameters: Values, arrays: Arrays, guess: Any = None) -> Evaluation:
        start, end, wanted, flows = self.run(parameters, arrays)
        fitted = (arrays.cod.sampled * flows.daily[AUTUMN:]).sum(axis=1)
        terms = {"stomachs": arrays.stomachs.term(fitted, parameters["error_scale"])}
        if self.catch_term:
            distribution = Normal(flows.caught[AUTUMN:], arrays.catch_sd)
            terms["catch"] = Term(distribution, arrays.capelin.catch[AUTUMN:], arrays.binding)

        # Spawners that were caught where the model has too few come off the spawning stock, as in the paper.
        number, biomass = end.sum(axis=1) + _TINY
        excess = (SPAWNING_GROUND * (wanted - flows.caught)).sum(axis=(0, 1))
        left = 1 - capped_catch(excess, number) / number
        series = {
            "capelin_maturing": start[1].sum(axis=0),
            "capelin_ssb": biomass * left,
            "capelin_eaten": flows.eaten.sum(axis=0),
            "total_mortality": jnp.log((start[0].sum(axis=0) + _TINY) / (number * left)),
            "natural_mortality": flows.natural_mortality.sum(axis=0),
            "catch_not_taken": excess,
            "sampled_consumption": sampled_mean(arrays.stomachs, fitted),
        }
        return Evaluation(terms, series)

    def simulate(self, parameters: Values, arrays: Arrays, key: Array) -> Arrays:
        """Draw the stomachs anew. The catches stay as they are: they are inputs, and their term is a constraint."""
        term = self.evaluate(parameters, arrays).terms["stomachs"]
        return arrays._replace(stomachs=arrays.stomachs._replace(value=term.redrawn(key)))
