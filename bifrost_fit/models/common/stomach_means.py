"""Means of sampled stomachs as observations: Student's t, and a Poisson probability where all lacked the prey."""

from typing import Any, Literal, NamedTuple

import numpy as np
from jax import Array
from pydantic import Field

from bifrost_fit.core.errors import Notice
from bifrost_fit.core.options import Options
from bifrost_fit.modelling.distributions import StudentT
from bifrost_fit.modelling.parameters import Parameter, estimated
from bifrost_fit.modelling.protocol import Term
from bifrost_fit.models.common.distributions import StomachMean

MEAL_G = 20.0
"""m: the weight of one prey."""
HOURS_IN_MONTH = 720.0
RESIDENCE = 85 / HOURS_IN_MONTH
"""τ: the months that a prey stays in a stomach."""
SMALL_SAMPLE_BIAS = 0.05
"""An expected relative bias above this is reported."""


class StomachLikelihoodOptions(Options):
    """These options set the details of the t/Poisson likelihood."""

    degrees_of_freedom: Literal["n-1", "n"] = "n-1"
    """Of the t distribution for n stomachs. The paper prints n."""
    empty_hours: float = Field(HOURS_IN_MONTH, gt=0, le=10_000)
    """How long a cod without the prey in its stomach is taken to have gone without it. The paper takes a month."""


class Means(NamedTuple):
    """These are the stomach means of one likelihood term. Every field has the shape of the term."""

    value: Array
    mask: Array
    error: Array
    """The standard error of the mean."""
    degrees: Array
    meals: Array
    """The meals expected in all the cell's stomachs, for each unit of modelled consumption."""

    def term(self, fitted: Array, error_scale: Array) -> Term:
        """Return the likelihood term of these observations about the modelled consumption, `fitted`.

        In both the t part and the Poisson part, error_scale² stomachs count as one.
        """
        positive = StudentT(fitted, self.error * error_scale, self.degrees)
        return Term(StomachMean(positive, fitted * self.meals / error_scale**2), self.value, self.mask)


def error_scale(name: str, of: str) -> Parameter:
    """Return the parameter that multiplies a term's standard errors. The paper holds it at 1.

    It cannot be less: a fit with many parameters would otherwise claim to beat the sampling error.
    """
    return estimated(name, "", 1.0, 1.0, 1e3, f"Factor on the standard errors of {of}")


def expected_meals(daily: np.ndarray, stomachs: np.ndarray) -> np.ndarray:
    """Return the number of meals, S N / (m τ), expected in the stomachs of N cod that eat `daily` grams a day.

    S, the steady-state content, is τ times a month's consumption.
    """
    content = RESIDENCE * daily * HOURS_IN_MONTH / 24
    return content * stomachs / (MEAL_G * RESIDENCE)


def filled_sd(name: str, daily: np.ndarray, sd: np.ndarray, stomachs: np.ndarray) -> tuple[np.ndarray, list[Notice]]:
    """Return the standard deviation among each sample's stomachs (g/day), and a notice on how unknown ones were set.

    One stomach, identical stomachs or a blank give none. The variance is then taken to be proportional to the mean,
    by the ratio pooled over the other samples, or else by that of a Poisson count of 20 g prey in a day.
    """
    known = (stomachs > 1) & (sd > 1e-6 * daily) & (daily > 0)
    ratio, source = MEAL_G, "as for a Poisson count of 20 g prey in a day"
    if known.any():
        ratio = ((stomachs - 1) * sd**2)[known].sum() / ((stomachs - 1) * daily)[known].sum()
        source = "as in the other samples"
    unknown = ~known & (daily > 0)
    message = (
        f"{unknown.sum()} of {len(daily)} samples of '{name}' have one stomach, identical stomachs or no standard "
        f"deviation. Their variance is assumed to be {ratio:.3g} g/day times their mean, {source}."
    )
    return np.where(known, sd, np.sqrt(ratio * daily)), [Notice("assumption", message)] if unknown.any() else []


def observe_means(
    name: str,
    mean: np.ndarray,
    error: np.ndarray,
    stomachs: np.ndarray,
    grams_a_day: np.ndarray | float,
    options: StomachLikelihoodOptions,
) -> tuple[Means, list[Notice]]:
    """Prepare a term. `mean` is blank where there is no sample; one of its units is `grams_a_day` for each cod."""
    mask = ~np.isnan(mean)
    count, unit = np.where(mask, stomachs, 1.0), np.where(mask, grams_a_day, 1.0)
    degrees = np.maximum(count - (options.degrees_of_freedom == "n-1"), 1.0)
    meals = expected_meals(unit, count) * options.empty_hours / HOURS_IN_MONTH
    # A sample with one scrap of prey has almost no variance, and would outweigh all others. So no error is less than
    # what one typical prey adds to the mean. That prey's worth is the ratio of variance to mean among all stomachs.
    fed = mean > 0
    prey = ((error * unit * count) ** 2)[fed].sum() / (mean * unit * count)[fed].sum() if fed.any() else MEAL_G
    error = np.maximum(np.where(fed, error, 0.0), prey / count / unit)
    message = (
        f"{(mean == 0).sum()} of {mask.sum()} observations of '{name}' are 0: no stomach held the prey. "
        "They are scored by the Poisson probability of no meal."
    )
    notices = [Notice("zeros", message)] if (mean == 0).any() else []
    # A low mean comes with a low standard deviation, and so with more weight: the fit is near a harmonic mean.
    information = (mean / error)[fed] ** 2
    if information.size and (bias := 1 / information.mean()) > SMALL_SAMPLE_BIAS:
        message = (
            f"The samples of '{name}' hold few prey. The t likelihood gives low means the most weight, so by itself "
            f"this term puts consumption roughly {min(bias, 0.9):.0%} too low; more if its error scale is above 1."
        )
        notices.append(Notice("few_prey", message))
    fields: list[Any] = [np.where(mask, mean, 1.0), mask, error, degrees, meals]
    return Means(*fields), notices
