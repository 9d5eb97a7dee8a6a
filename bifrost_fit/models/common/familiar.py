"""Whether the survey and the cod that an advice starts from are like those of the years that were fitted."""

from typing import NamedTuple

import numpy as np

from bifrost_fit.core.errors import UNFAMILIAR, InputError, Notice
from bifrost_fit.modelling.base import one_replicate
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.common.assessed import Assessed, assessed
from bifrost_fit.models.common.capelin import Survey, survey_arrays
from bifrost_fit.models.common.grids import ratio

REFUSED = 10
"""An amount this many times the highest in the fit is taken for a slip of the unit."""


class Trait(NamedTuple):
    """A trait is a yearly figure that a slip in the data would change.

    A new value is unfamiliar if it is under the fit's lowest / `below`, or over the fit's highest × `above`.
    """

    by_year: np.ndarray
    unit: str
    below: float
    above: float


def _compared(new: dict[str, Trait], fitted: dict[str, Trait], place: str) -> list[Notice]:
    odd = []
    for what, (seen, unit, below, above) in fitted.items():
        (value,), least, most = new[what].by_year, np.nanmin(seen), np.nanmax(seen)
        words = f"its {what} is {value:.6g} {unit}, where the fitted years have {least:.4g} to {most:.4g}"
        if value > REFUSED * most:
            raise InputError(f"{place}: {words}. Check its unit.")
        if value < least / below or value > most * above:
            odd.append(words)
    message = f"{place}: {'; '.join(odd)}. Check the units, and that no rows are lost or repeated."
    return [Notice(UNFAMILIAR, message)] * bool(odd)


def _of_survey(survey: Survey) -> dict[str, Trait]:
    number, biomass = (np.where(survey.held, x.sum(axis=0), np.nan) for x in (survey.number, survey.biomass))
    older, length = number[1:].sum(axis=0), survey.length[:, None]
    volume = (older * (length / 15) ** 3).sum(axis=0)
    return {
        "biomass": Trait(1000 * biomass.sum(axis=(0, 1)), "kt", 4, 2),
        "number at age 2": Trait(number[1].sum(axis=0), "billions", 50, 2),
        "number at ages 3+": Trait(number[2:].sum(axis=(0, 1)), "billions", 50, 2),
        "mean length at ages 2+": Trait(ratio((older * length).sum(axis=0), older.sum(axis=0)), "cm", 1.12, 1.12),
        "weight at 15 cm": Trait(ratio(1000 * biomass[1:].sum(axis=(0, 1)), volume), "g", 1.3, 1.3),
    }


def _of_cod(stock: Assessed) -> dict[str, Trait]:
    return {
        "biomass": Trait(stock.biomass(), "Mt", 2, 2),
        "immature biomass": Trait(stock.biomass() - stock.ssb(), "Mt", 3, 2),
        "mean F + M": Trait((stock.f + stock.m).mean(axis=0), "a year", 4, 1.3),
    }


def _years(fitted: Fitted) -> np.ndarray:
    return np.arange(fitted.years[0], fitted.years[1] + 1)


def unfamiliar_survey(fitted: Fitted, survey: Survey, place: str) -> list[Notice]:
    """Name what is far outside the fit's range in the survey of one year. What is absurdly so is refused."""
    past = survey_arrays(one_replicate(fitted.data["capelin_survey"], 0, place), _years(fitted))
    return _compared(_of_survey(survey), _of_survey(past), place)


def unfamiliar_cod(fitted: Fitted, stock: Assessed, place: str) -> list[Notice]:
    """Name what is far outside the fit's range in the cod of one year. What is absurdly so is refused."""
    past = assessed(fitted.data["cod"], 3, _years(fitted), place, fewest_ages=1)[0]
    return _compared(_of_cod(stock), _of_cod(past), place)
