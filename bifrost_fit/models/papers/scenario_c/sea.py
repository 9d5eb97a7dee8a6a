"""The shapes of Scenario C: what stays the same in a replicate, and what changes.

Fish are counted in billions, with the axes (sex, stage, age, length). Stage 0 is immature and stage 1 mature. Only
capelin have two sexes. Weights are in kg, so biomasses are in million tonnes.
"""

from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.processes.fishing.fleets import Fleets
from bifrost_fit.processes.fishing.tuned_vpa import Records

FISH = ("capelin", "cod", "herring")
ASSESSED = ("cod", "herring")
MAMMALS = ("minke", "seal")
PREDATORS = ("cod", *MAMMALS)
CAUSES = ("landed", "unreported", *PREDATORS, "excess")
"""What a fish can die of within a month."""
SEXES = {"capelin": ("female_", "male_"), "cod": ("",), "herring": ("",)}
AGES = {"capelin": np.arange(1, 6), "cod": np.arange(1, 16), "herring": np.arange(1, 16)}
"""The last is a plus group."""
WIDTHS = {"capelin": 0.5, "cod": 2.5, "herring": 1.0}
LENGTHS = {
    name: np.arange(low, high, WIDTHS[name]) + WIDTHS[name] / 2
    for name, (low, high) in {"capelin": (4, 22), "cod": (5, 160), "herring": (5, 40)}.items()
}
"""The midpoints of the length groups, in cm."""
BARENTS_SEA = slice(1, 7)
"""Regions 2 to 7. Region 1 is Lofoten and the coast of Nordland. Region 8, the Norwegian Sea, has no predation."""
VPA_YEARS = 20


class Species(NamedTuple):
    """These are the constants of one species of fish."""

    weight: Float[Array, "month+1 stage length"]
    """At the start of each month, and at the end of the last."""
    ogive: Float[Array, "sex length"]
    recruit: Float[Array, "sex length"]
    """How a year class is spread when it enters."""
    mortality: Float[Array, " age"]
    growing: Float[Array, " month"]
    where: Float[Array, "month stage age region"]
    """Its shares in the seven regions with predation."""
    fleets: Fleets
    fished: Float[Array, " stage"]
    season: Float[Array, " month"]
    """The share of the quota that is taken in each month."""
    edible: Float[Array, "cod_length length"]
    """Its suitability as food for cod."""


class Sea(NamedTuple):
    """These are the constants of one replicate."""

    values: dict[str, Float[Array, ""]]
    fish: dict[str, Species]
    mammal_where: dict[str, Float[Array, "month region"]]
    appetite: dict[str, Float[Array, " _"]]
    """W/kg by month for the mammals; kg a year by age for cod."""
    area: Float[Array, " region"]
    cod_growth: Float[Array, "age 8"]
    """The constant growth, and the coefficients of equation 8."""
    seal_maturity: Float[Array, " age"]
    minke_course: Float[Array, " year"] | None
    """A user's numbers of whales, from the first projected year. The last holds from then on."""


class Books(NamedTuple):
    """The books are what the manager of cod or of herring has on record. The survey's last column is still empty."""

    records: Records
    log_catchability: Float[Array, " age"]
    catch_weight: Float[Array, " age"]
    selection: Float[Array, " age"]
    """That of the gears, at the lengths of the first stock."""


class State(NamedTuple):
    """The state is the sea on 31 December."""

    fish: dict[str, Float[Array, "sex stage age length"]]
    year_class: dict[str, Array]
    """This year's fry, as the number that will recruit next year."""
    since_extreme: Array
    capelin_autumn: Float[Array, " 2"]
    """The biomass on 1 October, by stage."""
    books: dict[str, Books]
    seals: Float[Array, " age"]
    """Aged 1+, at the next pupping."""
    minke: Array
    elapsed: Array
