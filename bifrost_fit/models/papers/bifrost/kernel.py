"""Bifrost's likelihood terms and derived series, as pure functions of parameters and arrays."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bifrost_fit.modelling.protocol import Evaluation, Found, Term, Values
from bifrost_fit.models.common.distributions import NoisyExponential
from bifrost_fit.models.common.observations import Observed, redraw
from bifrost_fit.models.common.stomach_means import Means
from bifrost_fit.models.papers.bifrost.chain import Root
from bifrost_fit.models.papers.bifrost.history import History, Run, Years
from bifrost_fit.processes.feeding.predation import ability

PREY = ("capelin", "cod", "other")


class Sampled(NamedTuple):
    """These are the cod, in billions, that an observed consumption is summed over."""

    hunting: Float[Array, "quarter cod_age year"]
    """Those that can meet capelin."""
    others: Float[Array, "quarter cod_age year"]


class Arrays(NamedTuple):
    """These are all the data that the kernel reads."""

    length: Float[Array, " length"]
    history: History
    surveyed: Bool[Array, " year"]
    """Whether the surveys at both ends of the year are there."""
    observed: dict[str, Observed | Means]
    sampled: dict[str, Sampled]
    ration_years: Float[Array, "period quarter year"]
    """The weight of each quarter in the mean yearly ration of a period."""


def by_quarter(monthly: Array) -> Array:
    """Sum the leading month axis into quarters, October to December first."""
    return monthly.reshape(4, 3, *monthly.shape[1:]).sum(axis=1)


def by_calendar_year(monthly: Array) -> Array:
    """Sum over the calendar year in which each model year starts. The first has no meaning."""
    return monthly[:3].sum(axis=0) + jnp.roll(monthly[3:].sum(axis=0), 1, axis=-1)


def ration_per_cod(parameters: Values, history: History, run: Run) -> Float[Array, "2 prey quarter cod_age year"]:
    """Return the kg eaten in a quarter by a cod that can meet capelin, and by one that cannot."""
    autumn, later = (
        ability(cod.weight, parameters["weight_exponent"]) for cod in (history.autumn_cod, history.new_year_cod)
    )
    appetite = jnp.where(np.arange(4)[:, None, None] == 0, autumn, later)
    return jnp.moveaxis(by_quarter(run.flows.intake), 0, 2)[:, :, :, None] * appetite


@dataclass(frozen=True)
class BifrostKernel:
    """The terms are those that `Arrays.observed` holds, and that on residual mortality if `mortality_term`."""

    mortality_term: bool
    large: ClassVar = True
    spreads: ClassVar = "sigma_", "error_scale_", "mean_residual_mortality"
    usual: ClassVar = {
        **dict.fromkeys(("feeding_exponent", "capelin_overlap_exponent", "cod_overlap_exponent"), 1),
        **dict.fromkeys(("capelin_overlap_half", "cod_overlap_half", "autumn_exposure", "winter_residual_share"), 0),
        "weight_exponent": 0.801,
    }

    def evaluate(self, parameters: Values, arrays: Arrays, guess: Root | Found | None = None) -> Evaluation:
        years = Years(parameters, arrays.length, arrays.history)
        root = guess.solution if isinstance(guess, Found) else years.root(guess)
        run = years.run(years.following(root))
        terms = _observation_terms(parameters, arrays, run)
        if self.mortality_term:
            distribution = _mortality_distribution(parameters, arrays)
            terms["residual_mortality"] = Term(distribution, run.residual_mortality, arrays.surveyed)
        return Evaluation(terms, _series(run), years.error(root.x, run), root)

    def settle(self, parameters: Values, arrays: Arrays, guess: Root) -> Root:
        return Years(parameters, arrays.length, arrays.history).root(guess)

    def no_guess(self, arrays: Arrays) -> Root:
        zeros: Any = np.zeros((6, 6, len(arrays.surveyed)))
        return Root(zeros[0], zeros)

    def simulate(self, parameters: Values, arrays: Arrays, key: Array) -> Arrays:
        """Draw new observations, and each year's residual mortality with the ages 3+ that follow from it.

        Each year still starts from its observed survey. The mortality is drawn only if it has a likelihood term.
        """
        years = Years(parameters, arrays.length, arrays.history)
        mortality_key, key = jax.random.split(key)
        mortality = _mortality_distribution(parameters, arrays).sample(mortality_key) if self.mortality_term else None
        run = years.run(years.root(mortality=mortality).x)
        older = run.end.immature[1:].sum(axis=0) / parameters["survey_scale"]
        observed = redraw(arrays.observed, _observation_terms(parameters, arrays, run), key)
        return arrays._replace(history=arrays.history._replace(next_older=older), observed=observed)


def _observation_terms(parameters: Values, arrays: Arrays, run: Run) -> dict[str, Term]:
    history = arrays.history
    per_cod = ration_per_cod(parameters, history, run)
    survival = run.end.immature[2] / (run.start.immature[2] + 1e-30)
    fitted = {
        "survey": run.split.immature[:, 2] * survival / parameters["survey_scale"],
        "cannibalism": by_calendar_year(run.flows.eaten.young_cod),
    }
    for name, cod in arrays.sampled.items():
        hunting, others = per_cod[:, PREY.index(name.removeprefix("consumption_"))]
        fitted[name] = (cod.hunting * hunting + cod.others * others).sum(axis=1)
    if "ration" in arrays.observed:
        hunting, others = per_cod.sum(axis=1)
        share = jnp.where(np.arange(4)[:, None, None] == 1, history.new_year_cod.winter_share, 1.0)
        ration = share * hunting + (1 - share) * others
        fitted["ration"] = (arrays.ration_years[:, :, None] * ration).sum(axis=1).sum(axis=-1)
    return {
        name: cells.term(fitted[name], parameters[f"error_scale_{name}"])
        if isinstance(cells, Means)
        else cells.lognormal(fitted[name], parameters[f"sigma_{name}"])
        for name, cells in arrays.observed.items()
    }


def _mortality_distribution(parameters: Values, arrays: Arrays) -> NoisyExponential:
    """Return the distribution of the solved residual mortality.

    The true mortality is positive. The solved one also holds the errors of two surveys, spread over four quarters.
    """
    error = jnp.sqrt(2 * jnp.log1p(parameters["survey_cv"] ** 2)) / 4
    return NoisyExponential(jnp.broadcast_to(parameters["mean_residual_mortality"], arrays.surveyed.shape), error)


def _series(run: Run) -> dict[str, Array]:
    flows, capelin = run.flows, run.capelin
    maturing = run.split.maturing_biomass.sum(axis=0)
    spawners_short = capelin.maturing_catch - flows.caught.maturing * capelin.maturing_weight
    immature_short = (capelin.immature_catch - flows.caught.immature) * capelin.immature_weight
    return {
        "capelin_biomass": maturing + run.split.immature_biomass.sum(axis=0),
        "capelin_maturing": maturing,
        "capelin_ssb": flows.spawned[5] * capelin.maturing_weight[5],
        "capelin_eaten": by_calendar_year(flows.capelin_eaten),
        "capelin_recruits": run.start.immature[0] + run.split.maturing[0],
        "capelin_predation_mortality": flows.predation_rate.sum(axis=0) / 4,
        "capelin_residual_mortality": run.residual_mortality,
        "cod_recruits": run.cod_recruits,
        "cod_eaten": by_calendar_year(flows.eaten.young_cod.sum(axis=1)),
        "winter_catch_not_taken": jnp.where(spawners_short > 1e-12, spawners_short, 0.0).sum(axis=0),
        "immature_catch_not_taken": immature_short.sum(axis=(0, 1)),
    }
