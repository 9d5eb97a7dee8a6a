"""From tables to the stocks on each 1 October, and the fisheries between."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.problems import spans
from bifrost_fit.models.common import capelin
from bifrost_fit.models.common.assessed import assessed
from bifrost_fit.models.common.grids import fill_with_mean, grid, ratio
from bifrost_fit.models.papers.aggmult import groups
from bifrost_fit.models.papers.aggmult.dynamics import Fishing
from bifrost_fit.models.papers.aggmult.groups import CAPELIN, COD, HERRING, RECRUIT_SIZE, RECRUITING_AGE, STOCKS

YOUNG_COD_WEIGHTS = np.array([0.013, 0.06])[:, None]
"""Assumed kg on 1 January at ages 1 and 2, where the cod table has none."""
_OCTOBER = 0.75


class Stock(NamedTuple):
    """These arrays describe one stock on 1 October, by age from 0 and by year."""

    number: np.ndarray
    """Under the recruiting age, a first guess."""
    size: np.ndarray  # measure, age, year
    measured: np.ndarray
    """Whether the size is from the tables."""
    f: np.ndarray
    """Per year, in the calendar year."""


def _with_guesses(number: np.ndarray, stock: int) -> np.ndarray:
    first = RECRUITING_AGE[stock]
    for age in range(first - 1, -1, -1):
        number[age] = 1.5 * np.append(number[age + 1, 1:], number[age + 1, -1])
    return number


def assessed_stock(table: pd.DataFrame, stock: int, years: np.ndarray, place: str) -> Stock:
    """Return the cod or the herring on each 1 October, from its assessment.

    Weights are interpolated along the cohort or, in the last year, towards the next age.
    """
    name, first, ages = STOCKS[stock], RECRUITING_AGE[stock], (COD, HERRING)[stock].stop - (COD, HERRING)[stock].start
    where, needed = f"{place}, table {name}", ages + stock
    fish = assessed(table, first, years, where)[0]
    if first + len(fish.number) < needed:
        raise InputError(f"{where}: it ends at age {first + len(fish.number) - 1}. Give ages up to {needed - 1}.")
    number = fish.survivors(_OCTOBER)
    if (empty := (number[:2] <= 0).any(axis=0)).any():
        raise InputError(
            f"{where}: no fish of age {first} or {first + 1} in {spans(years[empty])}. Recruits and mortality "
            "cannot be solved from 0. Give a small number, or choose other years."
        )
    young = grid(table, "weight_kg", {"age": range(1, first), "year": years}) if first > 1 else fish.weight[:0]
    weight = np.concatenate([fill_with_mean(young, YOUNG_COD_WEIGHTS[: first - 1]), fish.weight])
    older = np.concatenate([weight[1:], weight[-1:]])
    weight = weight ** (1 - _OCTOBER) * np.column_stack([older[:, 1:], older[:, -1]]) ** _OCTOBER
    weight, number, f = (np.pad(x, [(at, 0), (0, 0)]) for x, at in ((weight, 1), (number, first), (fish.f, first)))
    if name == "cod":
        oldest = number[ages - 1 :].sum(axis=0)
        weight[ages - 1] = ratio((number * weight)[ages - 1 :].sum(axis=0), oldest, weight[ages - 1])
        number[ages - 1] = oldest
    size = np.stack([groups.length_at(weight[1:ages], stock), weight[1:ages]])
    size = np.concatenate([np.broadcast_to(RECRUIT_SIZE[:, stock, None, None], (2, 1, len(years))), size], axis=1)
    measured = np.ones((ages, len(years)), bool)
    measured[1:first] = ~np.isnan(young)
    return Stock(_with_guesses(number[:ages], stock), size, measured, f[:ages])


def capelin_stock(survey: capelin.Survey, place: str) -> Stock:
    """Return the capelin on each 1 October, from the surveys.

    An age that a survey lacks has the mean size of the other years, or else that of the age before.
    """
    number = survey.number.sum(axis=(0, 2))
    totals = np.stack([(survey.number * survey.length[:, None]).sum(axis=(0, 2)), survey.biomass.sum(axis=(0, 2))])
    size = fill_with_mean(ratio(totals, number), np.nan)
    if np.isnan(size[:, 0]).any():
        raise InputError(f"{place}, table capelin_survey: it has no fish of age 1, whose size is needed. Add them.")
    for age in range(1, len(number)):
        size[:, age] = np.where(np.isnan(size[:, age]), size[:, age - 1], size[:, age])
    size = np.concatenate([np.broadcast_to(RECRUIT_SIZE[:, 2, None, None], size[:, :1].shape), size], axis=1)
    number = np.pad(number, [(1, 0), (0, 0)])
    return Stock(_with_guesses(number.copy(), 2), size, (number > 0) & survey.held, np.zeros_like(number))


def joined(stocks: list[Stock]) -> Stock:
    """Join the stocks, so that all their age groups lie on one axis."""
    return Stock(*(np.concatenate(fields, axis=-2) for fields in zip(*stocks, strict=True)))


def fishing(f: np.ndarray, monthly_catch: np.ndarray, winter_catch: np.ndarray) -> Fishing:
    """Return the recorded fisheries of each model year. `monthly_catch` is of immature capelin, by age in October."""
    quarterly = monthly_catch.reshape(4, 3, *monthly_catch.shape[1:]).sum(axis=1)
    catch = np.zeros((4, len(f), len(winter_catch)))
    catch[0, CAPELIN.start + 1 :] = quarterly[0]
    catch[1:, CAPELIN.start + 2 :] = quarterly[1:, :-1]
    catch[1:, -1] += quarterly[1:, -1]
    return Fishing._make([np.stack([f[:, :-1], *[f[:, 1:]] * 3]) / 4, catch, winter_catch])
