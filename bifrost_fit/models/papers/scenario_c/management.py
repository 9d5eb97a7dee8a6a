"""The manager of the three fisheries: surveys, assessments, quotas, and the books that they are kept in."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bifrost_fit.management.protocol import Manager
from bifrost_fit.modelling.distributions import log_sd
from bifrost_fit.models.papers.scenario_c.life import biomass
from bifrost_fit.models.papers.scenario_c.month import Losses
from bifrost_fit.models.papers.scenario_c.sea import AGES, CAUSES, Books, Sea
from bifrost_fit.processes.fishing.quotas import quota_at, winter_consumption
from bifrost_fit.processes.fishing.tuned_vpa import Records, laurec_shepherd

COUNTED_FROM = {"cod": 3, "herring": 1}
"""The youngest age in a stock's biomass."""
_TINY = 1e-30


class Belief(NamedTuple):
    """A belief is what the manager takes a stock to be on 1 January, by age."""

    number: Array
    weight: Array
    maturity: Array
    m: Array
    selection: Array
    catch_weight: Array


def survey_error(cv: Array, normal: Array) -> Array:
    """Turn a standard normal variate into a lognormal factor with median 1 and this CV."""
    return jnp.exp(log_sd(cv) * normal)


def reference_f(name: str, f: Float[Array, " age"], number: Float[Array, " age"]) -> Array:
    """Return the mean F that a rule refers to: of ages 5–10 for cod, and of ages 5–14 by numbers for herring."""
    age = AGES[name]
    weight = jnp.asarray((age >= 5) & (age <= 10)) if name == "cod" else ((age >= 5) & (age <= 14)) * (number + _TINY)
    return (f * weight).sum() / weight.sum()


def assess(sea: Sea, name: str, number: Array, books: Books, normals: Array) -> tuple[Belief, Books]:
    """Survey a stock, and run the VPA. Weights and maturity at age are known exactly.

    Mortality and selection are the means of the years on record, weighted by the survey, so that a lost year class has
    no say. With no catch on record, the selection is that of the gears.
    """
    species, true = sea.fish[name], number.sum(axis=(0, 1, 3))
    survey = true * survey_error(sea.values[f"{name}_survey_cv"], normals)
    records = books.records._replace(survey=jnp.concatenate([books.records.survey[:, :-1], survey[:, None]], axis=1))
    found = laurec_shepherd(records, books.log_catchability, sea.values["catchability_limit"])
    mass = biomass(species, number, 0)
    estimate, weight = found.number[:, -1], mass.sum(axis=0) / (true + _TINY)
    earlier = records.survey[:, :-1] + _TINY
    m, f = ((rate * earlier).sum(axis=1) / earlier.sum(axis=1) for rate in (records.m, found.f))
    pattern = f + 1e-6 * books.selection
    belief = Belief(
        estimate,
        weight,
        mass[1] / (mass.sum(axis=0) + _TINY),
        m,
        pattern / reference_f(name, pattern, estimate),
        jnp.where(books.catch_weight > 0, books.catch_weight, weight),
    )
    return belief, books._replace(records=records, log_catchability=found.log_catchability)


def assessed(name: str, belief: Belief) -> dict[str, Array]:
    """Return the spawning stock and the biomass that the manager sees, under their names."""
    mass = belief.number * belief.weight
    return {f"{name}_ssb": (mass * belief.maturity).sum(), f"{name}_biomass": mass[COUNTED_FROM[name] - 1 :].sum()}


def set_quotas(
    sea: Sea, beliefs: Mapping[str, Belief], capelin_survey: Float[Array, " stage"], manager: Manager
) -> dict[str, Array]:
    """Return the year's quotas of cod, herring and capelin. The manager works on one lane, which is one rule."""
    v, capelin = sea.values, manager.error("capelin") * capelin_survey[:, None]
    seen = {
        name: {key: manager.error(name) * value for key, value in assessed(name, belief).items()}
        | {"capelin_biomass": capelin.sum(axis=0)}
        for name, belief in beliefs.items()
    }
    quotas = {}
    for name, belief in beliefs.items():

        def catch_at(f: Array, b: Belief = belief) -> Array:
            return quota_at(f[0], b.selection, b.m, b.number, b.catch_weight)[None]

        quotas[name] = catch_at(manager.fishing_mortality(name, seen[name], catch_at))[0]

    cod = beliefs["cod"]
    immature = manager.error("cod") * (cod.number * cod.weight * (1 - cod.maturity))[COUNTED_FROM["cod"] - 1 :].sum()
    eaten = winter_consumption(immature, v["winter_temperature"], v["stomach_fullness"], v["overlap_days"])
    january = manager.caution("capelin") * capelin[1] * jnp.exp(-sea.fish["capelin"].mortality[-1] / 4)
    known = seen["cod"] | {"capelin_maturing": capelin[1]}
    return quotas | {"capelin": manager.quota("capelin", known, lambda catch: january - eaten - catch, january)[0]}


def yearly_rates(start: Float[Array, " age"], losses: Losses) -> Float[Array, "cause age"]:
    """Return the year's total mortality at each age, shared among the causes by the fish that each killed."""
    dead = losses.number.sum(axis=0)
    return -jnp.log1p(-jnp.minimum(dead / (start + _TINY), 1 - 1e-12)) * losses.number / (dead + _TINY)


def entered(books: Books, losses: Losses, rates: Array, m_error: Array) -> Books:
    """Return the books with a year's landings and natural mortality added. The unreported catch is in neither."""
    landed = losses.number[0]
    latest = Records(landed, rates[CAUSES.index("cod") :].sum(axis=0) + m_error, jnp.zeros_like(landed))
    columns = (
        jnp.concatenate([old[:, 1:], new[:, None]], axis=1) for old, new in zip(books.records, latest, strict=True)
    )
    return books._replace(records=Records._make(columns), catch_weight=losses.biomass[0] / (landed + _TINY))
