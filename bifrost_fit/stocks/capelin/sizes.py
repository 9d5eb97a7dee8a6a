"""The sizes of the capelin, which decide how many mature. They are inputs: nothing here predicts them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.processes.life.maturation import maturing_share

AGES = np.arange(1, 5)
"""The last is a plus group."""
USUAL_KG = np.array([0.011, 0.019])
"""The weights at ages 2 and 3 that the growth index is measured from."""


class Sizes(NamedTuple):
    """The fish of each age, by sex and length."""

    length: Float[np.ndarray, "*year length"]
    """In cm."""
    share: Float[np.ndarray, "*year sex age length"]
    """The share of the age's number."""
    biomass: Float[np.ndarray, "*year sex age length"]
    """In kg, for each fish of the age."""

    def weight(self) -> Float[np.ndarray, "*year age"]:
        """Return the mean weight in kg."""
        return self.biomass.sum(axis=(-3, -1))


class Capelin(NamedTuple):
    """What a year's fish are like on 1 October."""

    maturing: Float[Array, "*year age"]
    """The share of the number that will spawn next spring."""
    immature_weight: Float[Array, "*year age"]
    maturing_weight: Float[Array, "*year age"]
    grown: Float[Array, "*year 2"]
    """The weight in the second quarter and the third, over that of 1 October."""
    growth: Float[Array, "*year"]
    """The `growth_index`."""

    def weight(self) -> Array:
        """Return the mean weight of immature and maturing fish together."""
        return self.immature_weight + self.maturing * (self.maturing_weight - self.immature_weight)


def growth_index(sizes: Sizes) -> Float[AnyArray, "*year"]:
    """Return the mean over ages 2 and 3 of the logarithm of their weight, relative to the usual one."""
    weight = sizes.weight()[..., 1:3]
    log = jnp.log if isinstance(weight, Array) else np.log
    return log(weight / USUAL_KG).mean(axis=-1)


def capelin_of(p: Values, sizes: Sizes, grown: Array | None) -> Capelin:
    """Split the fish into immature and maturing ones, by their lengths. Only a summer needs `grown`."""
    growth, male = growth_index(sizes), np.arange(sizes.share.shape[-3])[:, None, None]
    at = (p["length_at_maturity"] + p["maturity_growth_effect"] * growth)[..., None, None, None]
    share = maturing_share(sizes.length[..., None, None, :], p["maturation_slope"], at + male * p["male_length_offset"])
    share = (1 - p["skipped_spawning"]) * share.clip(1e-12, 1 - 1e-12)
    number, biomass = ((x * share).sum(axis=(-3, -1)) for x in (sizes.share, sizes.biomass))
    return Capelin(
        maturing=number,
        immature_weight=(sizes.weight() - biomass) / (1 - number),
        maturing_weight=biomass / number,
        grown=jnp.ones((*growth.shape, 2)) if grown is None else grown,
        growth=jnp.asarray(growth),
    )
