"""From tables to the arrays that drive Bifrost's historic run."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.problems import spans
from bifrost_fit.models.common import capelin
from bifrost_fit.models.common.assessed import Assessed, assessed
from bifrost_fit.models.common.grids import fill_with_mean, grid, ratio
from bifrost_fit.models.papers.bifrost.dynamics import AUTUMN, NEW_YEAR, Cod
from bifrost_fit.models.papers.bifrost.history import History

MID_MONTH = (capelin.MONTHS - 0.5) / 12
"""The middle of each month of a model year, as a fraction of its calendar year."""


class CodYear(NamedTuple):
    """These are the cod by calendar year: the stock aged 3+, and the weights of the younger ones.

    The fields may be NumPy or JAX arrays.
    """

    stock: Assessed
    svalbard: Float[AnyArray, "age+1 *#batch"]
    """The share that winters there, from age 2."""
    young_weight: Float[AnyArray, "3 *#batch"]

    @property
    def ages(self) -> np.ndarray:
        """Return the ages of the stock, from 3 up."""
        return np.arange(3, 3 + len(self.stock.number))

    def in_months(self, months: slice) -> Cod:
        """Return the cod as predators, with their numbers in the middle of each of these months."""
        stock, elapsed = self.stock, MID_MONTH[months].reshape(-1, *[1] * self.stock.number.ndim)
        share = (1 - stock.maturity) * (1 - self.svalbard[1:])
        return Cod._make([stock.survivors(elapsed), stock.weight, share, self.young_weight, 1 - self.svalbard[0]])

    def times(self, factor: Any) -> "CodYear":
        """Return the same cod, with the numbers of the stock multiplied by `factor`."""
        return self._replace(stock=self.stock._replace(number=factor * self.stock.number))


def cod_assessment(
    table: pd.DataFrame, years: np.ndarray, young_weights: tuple[float, ...] | None, place: str, notices: list[Notice]
) -> CodYear:
    """Read the cod table in these calendar years. Every age from 3 up must be there.

    A model that has no young cod gives None for `young_weights`.
    """
    stock = assessed(table, 3, years, f"{place}, table cod", ", or use fewer years", fewest_ages=1)[0]
    ages = range(2, 3 + len(stock.number))

    young_weight = grid(table, "weight_kg", {"age": range(3), "year": years})
    if young_weights is None:
        young_weight, young_weights = np.ones_like(young_weight), (1.0, 1.0, 1.0)
    if (assumed := np.flatnonzero(np.isnan(young_weight).all(axis=1))).size:
        weights = ", ".join(f"{young_weights[age]:g} kg at age {age}" for age in assumed)
        notices.append(Notice("assumption", f"Young cod are assumed to weigh {weights} (option young_cod_weights)."))
    svalbard = grid(table, table.get("svalbard_share", np.nan), {"age": ages, "year": years})
    if np.isnan(svalbard).all():
        notices.append(Notice("assumption", "The cod table has no svalbard_share: no cod is assumed to winter there."))
    for name, array in (("weight_kg of young cod", young_weight), ("svalbard_share", svalbard)):
        if (gaps := (np.isnan(array) & ~np.isnan(array).all(axis=1, keepdims=True)).any(axis=0)).any():
            notices.append(Notice("gap_filled", f"{name} in {spans(years[gaps])} is the mean at age of the rest."))
    return CodYear(stock, fill_with_mean(svalbard, 0.0), fill_with_mean(young_weight, np.array(young_weights)[:, None]))


def year_classes(table: pd.DataFrame, born: np.ndarray, place: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the number at age 3 of the cod born in these years, and which of them the assessment holds.

    The others get the geometric mean of those that it holds, so that they still count as food and as predators.
    """
    number = grid(table, "number_billions", {"age": [3], "year": born + 3})[0]
    if (number == 0).any():
        raise InputError(f"{place}, table cod: no cod aged 3 in {spans(born[number == 0] + 3)}. Give its number.")
    known = ~np.isnan(number)
    return np.where(known, number, np.exp(np.log(number[known]).mean())), known


def history_arrays(
    survey: capelin.Survey, catch: np.ndarray, landings: np.ndarray, cod: CodYear, age3: np.ndarray
) -> History:
    """Assemble the model years: one fewer than the surveys. `age3` starts with the cod born two years before them."""
    at_age, biomass_at_age = survey.number.sum(axis=(0, 2)), survey.biomass.sum(axis=(0, 2))
    count = at_age.shape[1] - 1

    def per_fish(array: np.ndarray) -> np.ndarray:
        # A survey that saw no fish of age 1 borrows their mean length distribution, or else that of age 2.
        age1 = fill_with_mean(ratio(array[:, 0], at_age[0]), array[:, 1] / at_age[1])
        return np.concatenate([age1[:, None], array[:, 1:]], axis=1)[..., :-1]

    weight = ratio(biomass_at_age, at_age)
    weight = fill_with_mean(weight, np.nanmax(weight))
    fields: list[Any] = [
        per_fish(survey.number),
        per_fish(survey.biomass),
        weight[[1, 2, 3, 4, 4], 1:],
        at_age[1, 1:],
        at_age[2:, 1:].sum(axis=0),
        catch,
        landings,
        jax.tree.map(lambda x: x[..., :-1], cod.in_months(AUTUMN)),
        jax.tree.map(lambda x: x[..., 1:], cod.in_months(NEW_YEAR)),
        np.stack([age3[first : first + count] for first in (2, 1, 0, 3)]),
        np.arange(count) < count - 1,
    ]
    return History(*fields)
