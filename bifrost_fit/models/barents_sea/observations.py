"""From tables to the observations of what cod eat and how they grow."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.modelling.protocol import Cells
from bifrost_fit.models.barents_sea.feeding import ANNUAL, CANNIBALISM, GROWTH, RATION, Growth, Ration, Sampled
from bifrost_fit.models.barents_sea.options import BarentsSeaOptions
from bifrost_fit.models.bifrost_state_space.stomachs import Stomachs, StomachTerm
from bifrost_fit.models.common.grids import grid
from bifrost_fit.models.common.observations import observe
from bifrost_fit.stocks.cod import growth
from bifrost_fit.stocks.cod.meal import FIRST_PREDATOR_AGE

FEWEST_YEARS = 8
"""Of a term that has a standard deviation or an effect of its own to estimate."""


class Observations(NamedTuple):
    """One term. Its arrays have all the years of the sea as their first axis."""

    name: str
    values: np.ndarray
    mask: np.ndarray
    rows: Any
    """Whatever else its distribution needs."""
    title: str
    unit: str
    labels: dict[str, np.ndarray]
    """Of its second axis, if it has one."""
    form: StomachTerm | None = None

    def cells(self, years: np.ndarray) -> Cells:
        """Return the labels of its cells in these years."""
        return Cells(self.title, self.unit, {"year": years[:, None] if self.labels else years, **self.labels})


class Setting(NamedTuple):
    """What all these terms need to know."""

    years: np.ndarray
    with_capelin: np.ndarray
    """Which years have a whole year of capelin, from the survey before."""
    ages: np.ndarray
    weight: np.ndarray
    weighed: np.ndarray
    """The cod's weights by year and age, and which of them the tables gave."""
    options: BarentsSeaOptions
    place: str
    notices: list[Notice]


def _known(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.where(np.isnan(values), 1.0, values), ~np.isnan(values)


def cannibalism(table: pd.DataFrame, prey_ages: tuple[int, ...], given: Setting) -> Observations | None:
    """Return the cod that were eaten by cod."""
    values = grid(table, "number_billions", {"prey_age": prey_ages, "year": given.years})
    if (~np.isnan(values)).any(axis=0).sum() < FEWEST_YEARS:
        return None
    seen, notices = observe(CANNIBALISM, values, given.options.zeros, given.options.detection_limits.get(CANNIBALISM))
    given.notices.extend(notices)
    value, mask, limit, _ = map(np.transpose, seen)
    return Observations(CANNIBALISM, value, mask, limit, "Cod eaten by cod", "billions", {"age": np.array(prey_ages)})


def _periods(table: pd.DataFrame, given: Setting) -> Iterator[tuple[np.ndarray, pd.DataFrame]]:
    """Yield the years of each period of rations that the fit covers, as a mask; and its rows."""
    taken = np.zeros(len(given.years), bool)
    for (first, last), rows in table.groupby(["first_year", "last_year"]):
        within = np.isin(given.years, range(first, last + 1))  # type: ignore[call-overload]
        if (within & given.with_capelin).sum() <= last - first:  # type: ignore[operator]
            message = f"The mean ration of {first}–{last} is left out: the fit does not cover those years."
            given.notices.append(Notice("term_left_out", message))
            continue
        if (within & taken).any():
            raise InputError(
                f"{given.place}, table ration: the period {first}–{last} overlaps another. Keep each year in one."
            )
        taken |= within
        yield within, rows


def ration(table: pd.DataFrame, given: Setting) -> Observations | None:
    """Return the mean rations of the cod that are predators. Each is scored in the last year of its period."""
    scored = (given.ages >= FIRST_PREDATOR_AGE) & np.isin(given.ages, table["cod_age"])
    ages, weight = given.ages[scored], given.weight[:, scored].copy()
    values, (share, goes_on) = np.full(weight.shape, np.nan), np.zeros((2, len(given.years)))
    for within, rows in _periods(table, given):
        last = np.flatnonzero(within)[-1]
        share[within], goes_on[within], goes_on[last] = 1 / within.sum(), 1.0, 0.0
        values[last] = grid(rows, rows["kg_per_cod"].where(rows["kg_per_cod"] > 0), {"cod_age": ages})
        weight[last] = weight[within].mean(axis=0)
    if np.isnan(values).all():
        return None
    title = "Mean ration of a cod, in the period that ends in this year"
    return Observations(RATION, *_known(values), Ration(share, goes_on, weight), title, "kg/year", {"age": ages})


def weights(given: Setting) -> Observations | None:
    """Return the weights of the next year. A year is scored if both it and the next were weighed at all those ages."""
    grown = np.flatnonzero((given.ages >= growth.YOUNGEST) & (given.ages <= growth.OLDEST))
    grown = grown[(grown > 0) & (grown < len(given.ages) - 1)]
    weighed = given.weighed[:, grown].all(axis=1) & (given.years >= given.options.cod_surveyed_from)
    scored = weighed & np.append(weighed[1:], False) & given.with_capelin
    if scored.sum() < FEWEST_YEARS or not grown.size:
        return None
    usual = np.log(given.weight[weighed]).mean(axis=0)
    by_age = growth.UsualWeights(usual[grown], usual[grown - 1])
    rows = Growth(jax.tree.map(lambda x: np.tile(x, (len(scored), 1)), by_age), given.weight[:, grown - 1])
    values = np.where(scored[:, None], np.roll(given.weight[:, grown], -1, axis=0), np.nan)
    title = "Weight of cod on 1 January of the next year"
    return Observations(GROWTH, *_known(values), rows, title, "kg", {"age": given.ages[grown]})


def annual_consumption(table: pd.DataFrame, given: Setting) -> Observations | None:
    """Return the capelin that cod ate in each year, by another calculation."""
    values = np.where(given.with_capelin, grid(table, "capelin_kt", {"year": given.years}) / 1000, np.nan)
    if (~np.isnan(values)).sum() < FEWEST_YEARS:
        return None
    return Observations(ANNUAL, *_known(values), None, "Capelin eaten by cod in the year", "Mt", {})


def of_stomachs(prey: str, stomachs: Stomachs, cod_weight: np.ndarray, given: Setting) -> Observations:
    """Return the consumption of cod or of other food by quarter. `stomachs` and `cod_weight` start with the capelin."""
    name, places = f"consumption_{prey}", np.arange(len(given.years)) - (len(given.years) - len(cod_weight))
    sampled = Sampled(stomachs.hunting, stomachs.others, cod_weight, stomachs.details())
    rows, values, mask = jax.tree.map(lambda x: x[np.maximum(places, 0)], (sampled, *stomachs.eaten[:2]))
    return Observations(
        name=name,
        values=values,
        mask=mask & (places >= 0)[:, None],
        rows=rows,
        title=f"{'Cod' if prey == 'cod' else 'Other food'} eaten by the sampled cod ages in a quarter",
        unit="Mt",
        labels={"quarter": stomachs.quarters},
        form=stomachs.form(name),
    )
