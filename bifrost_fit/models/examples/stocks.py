"""The simulated sea behind the example: temperature, herring, cod and capelin, stepped forward with Bifrost's months.

Every number here is invented, to give about the size and the ups and downs of the real system.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from bifrost_fit.models.common.assessed import COLUMNS, Assessed
from bifrost_fit.models.common.capelin import MONTHS
from bifrost_fit.models.papers.bifrost import dynamics
from bifrost_fit.models.papers.bifrost.dynamics import AUTUMN, NEW_YEAR, Cod, Stock
from bifrost_fit.models.papers.bifrost.history import split_survey
from bifrost_fit.models.papers.bifrost.inputs import CodYear

YEARS = np.arange(1960, 2018)
"""The first years only let the stocks settle."""
LENGTHS = np.arange(5.25, 21, 0.5)
GRAMS = 0.0012 * LENGTHS**3.5
COD_AGES, HERRING_AGES = np.arange(3, 16), np.arange(16)
YOUNG_COD_WEIGHT = np.array([0.005, 0.013, 0.06])
SVALBARD = np.append([0.25, 0.22, 0.2, 0.17, 0.13, 0.1], np.full(8, 0.06))  # from age 2
STRONG_HERRING = (1981, 1982, 1983, 1991, 1992, 1993, 2001, 2002, 2003)
"""Year classes. At ages 1 and 2 they eat the capelin larvae, so each run of them ruins four year classes of capelin."""


def _logistic(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-x))


def _aged(number: np.ndarray, mortality: np.ndarray, recruits: float) -> np.ndarray:
    survivors = number * np.exp(-mortality)
    return np.concatenate([[recruits], survivors[:-2], [survivors[-2:].sum()]])


def temperatures(random: np.random.Generator) -> np.ndarray:
    """Return simulated temperatures in °C, by year and month."""
    anomaly = np.zeros(12 * len(YEARS))
    for month in range(1, len(anomaly)):
        anomaly[month] = 0.94 * anomaly[month - 1] + random.normal(0, 0.17)
    return 4.1 + np.cos(2 * np.pi * (np.arange(1, 13) - 9.7) / 12) + anomaly.reshape(-1, 12)


def herring_stock(random: np.random.Generator) -> pd.DataFrame:
    """Return the table of a small herring stock that grows on the year classes in `STRONG_HERRING`."""
    weight = 0.001 + 0.39 * (1 - np.exp(-0.33 * HERRING_AGES)) ** 3
    maturity = _logistic(2.5 * (HERRING_AGES - 4.3)).round(2)
    m = np.where(HERRING_AGES < 3, 0.9, 0.15)
    number = 20 * np.exp(-np.cumsum(np.append(0, m[:-1] + 0.12)))
    rows = []
    for year in YEARS:
        f = 0.15 * random.lognormal(0, 0.2) * _logistic(1.5 * (HERRING_AGES - 4))
        columns = {"number_billions": number, "weight_kg": weight, "maturity": maturity, "f": f, "m": m}
        rows.append(pd.DataFrame({"year": year, "age": HERRING_AGES, **columns, "catch_weight_kg": 1.05 * weight}))
        spawners = number @ (weight * maturity)
        level, sigma = (285, 0.15) if year + 1 in STRONG_HERRING else (25, 0.5)
        number = _aged(number, f + m, level * spawners / (0.1 + spawners) * random.lognormal(0, sigma))
    return pd.concat(rows, ignore_index=True)


def _cod_year(year: int, number: np.ndarray, spawners: float, eaten: float, random: np.random.Generator) -> CodYear:
    usual = 24 * (1 - np.exp(-0.118 * (COD_AGES - 0.9))) ** 3
    weight = usual * (1 + 0.1 * (eaten - 1.0) - 0.08 * max(spawners - 0.6, 0)) * random.lognormal(0, 0.04, len(usual))
    maturity = _logistic(1.3 * (COD_AGES - 7.2) + 2 * np.log(weight / usual) + random.normal(0, 0.15))
    effort = np.interp(year, [1960, 1975, 1987, 1991, 1998, 2005, 2010], [0.6, 0.85, 1.1, 0.5, 1.05, 0.8, 0.35])
    f = effort * random.lognormal(0, 0.08) * _logistic(1.3 * (COD_AGES - 5.6))
    return CodYear(
        Assessed(number, weight, maturity, f, 0.2 + 0.1 * np.exp(3.0 - COD_AGES)), SVALBARD, YOUNG_COD_WEIGHT
    )


def _length_shares(growth: np.ndarray) -> np.ndarray:
    """Return the share of each length group, by sex and age. Thin tails are cut off."""
    mean = np.array([9.8, 12.6, 14.5, 15.6, 16.3]) + growth + np.array([[0], [1]]) * [0.1, 0.3, 0.6, 0.8, 0.9]
    score = (LENGTHS - mean[:, :, None]) / np.array([1.3, 1.2, 1.1, 1.0, 1.0])[:, None]
    density = np.exp(-0.5 * score**2) * (np.abs(score) < 2.6)
    return density / density.sum(axis=-1, keepdims=True)


@partial(jax.jit, static_argnums=(0, 1))
def _months(
    first: int, last: int, truth: dict[str, Any], stock: Stock, cod: Cod, fish: Any, mortality: Any, born: Any
) -> Any:
    months = slice(first, last)
    capelin = jax.tree.map(lambda monthly: monthly[months], dynamics.capelin_months(*fish))
    return dynamics.run_months(truth, stock, dynamics.predators(truth, cod, months), capelin, mortality, born, months)


def _next_survey(survivors: np.ndarray, recruits: float, sigma: float, random: np.random.Generator) -> np.ndarray:
    """Return the numbers in the next survey, by sex and age.

    Age 4 is off by a lognormal error, at the cost of age 3, so the total of ages 3+ stays as it is.
    """
    number = np.column_stack([[recruits / 2] * 2, survivors[:, :3], survivors[:, 3:].sum(axis=1)])
    while True:
        shift = number[:, 3] * (random.lognormal(0, sigma, 2) - 1)
        if (shift < 0.9 * number[:, 2]).all():
            return number + shift[:, None] * [0, 0, -1, 1, 0]


def stocks(truth: dict[str, Any], random: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Simulate all of `YEARS`, and return the tables that drive a fit.

    What the survey sees is what the next year starts from.
    """
    temperature, herring = temperatures(random), herring_stock(random)
    young_herring = herring.query("1 <= age <= 2").eval("number_billions * weight_kg").groupby(herring["year"]).sum()
    cod = _cod_year(YEARS[0], 0.7 * np.exp(-0.55 * (COD_AGES - 3)), 0.5, 1.5, random)
    young_cod, at_age = np.array([4.0, 1.5, 0.9]), np.array([[170.0, 100, 35, 6, 0.5]] * 2)
    error = np.sqrt(2 * np.log1p(truth["survey_cv"] ** 2)) / 4
    surveys, catches, cod_rows, eaten = [], [], [], 1.5
    landings: list[tuple[int, float, float]] = []
    shares = _length_shares(np.zeros(5))
    for index, year in enumerate(YEARS.tolist()):
        number = at_age[:, :, None] * shares
        surveys.append(number)
        columns = dict(zip(COLUMNS, cod.stock, strict=True))
        cod_rows.append(pd.DataFrame({"year": year, "age": COD_AGES, **columns, "svalbard_share": SVALBARD[1:]}))
        if year == YEARS[-1]:
            break
        by_length: list[Any] = [LENGTHS, number[..., None], (number * GRAMS / 1000)[..., None]]
        split = jax.tree.map(lambda x: np.asarray(x)[..., 0], split_survey(truth, *by_length))
        immature, maturing = split.immature.sum(axis=0), split.maturing_biomass.sum()
        growth = 1.8 * np.exp(-at_age.sum() / 300) - 0.3 + random.normal(0, 0.25)
        shares = _length_shares(growth * np.array([0.5, 1, 1, 1, 1]) + random.normal(0, 0.1, 5))
        end_weight = (shares @ GRAMS / 1000).mean(axis=0)[[1, 2, 3, 4, 4]]
        winter_catch = (0.6 if year < 1985 else 0.3) * max(maturing - 0.7, 0.0)
        fished = (winter_catch > 0) * (0.025 if year < 1985 else 0.002) * np.isin(MONTHS, [10, 11, 2, 3])
        catch = fished[:, None] * immature * [0.1, 1, 1, 1, 0]
        fish = (split.immature_weight(), end_weight, maturing / split.maturing.sum(), catch, np.asarray(winter_catch))
        mortality = random.exponential(truth["mean_residual_mortality"]) + random.normal(0, error)

        stock = Stock._make([immature, split.maturing.sum(), young_cod])
        stock, autumn = _months(0, 3, truth, stock, cod.in_months(AUTUMN), fish, mortality, np.asarray(0.0))
        number = _aged(cod.stock.number, cod.stock.f + cod.stock.m, float(autumn.age3[-1]))
        cod = _cod_year(year + 1, number, cod.stock.ssb(), eaten, random)
        warmth = temperature[index + 1, 7:10].mean() - 5
        born = 9 * np.exp(0.5 * warmth) * cod.stock.ssb() / (0.2 + cod.stock.ssb()) * random.lognormal(0, 0.35)
        stock, rest = _months(3, 12, truth, stock, cod.in_months(NEW_YEAR), fish, mortality, np.asarray(born))

        eaten, young_cod = float(autumn.capelin_eaten.sum() + rest.capelin_eaten.sum()), np.asarray(stock.young_cod)
        # Next autumn's age 1 hatched in the spring of this year, from the spawners before these.
        hatched = 300.0 if index == 0 else landings[-1][2]
        spawners = float(rest.spawned.sum()) * fish[2]
        larvae = 350 * spawners / (0.005 + 1.5 * young_herring[year + 1] ** 3 + spawners) * random.lognormal(0, 0.3)
        at_age = _next_survey(
            split.immature * np.asarray(stock.immature) / immature, hatched, truth["sigma_survey"], random
        )
        catches.append(catch)
        landings.append((year + 1, 1000 * winter_catch, larvae))

    return {
        "capelin_survey": _survey_table(np.array(surveys)),
        "capelin_catch": _catch_table(np.array(catches)),
        "capelin_landings": pd.DataFrame(
            [(y, "winter", kt) for y, kt, _ in landings], columns=["year", "season", "catch_kt"]
        ),
        "cod": _cod_table(pd.concat(cod_rows)),
        "herring": herring,
        "temperature": long_table(temperature, "temperature_c", year=YEARS, month=range(1, 13)),
    }


def long_table(values: np.ndarray, name: str, **axes: Any) -> pd.DataFrame:
    """Return an array as a long table, with one column for each axis and the values in the column `name`."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({name: np.ravel(values)}, index).reset_index()


def _survey_table(number: np.ndarray) -> pd.DataFrame:
    table = long_table(
        number, "number_billions", year=YEARS, sex=["female", "male"], age=range(1, 6), length_cm=LENGTHS
    )
    return table.assign(weight_g=np.resize(GRAMS, len(table))).query("number_billions > 1e-4")


def _catch_table(catch: np.ndarray) -> pd.DataFrame:
    table = long_table(catch, "number_billions", year=YEARS[:-1], month=MONTHS, age=range(1, 6))
    turned = table["month"] < 10
    table = table.assign(year=table["year"] + turned, age=table["age"] + turned)
    return table.query("month in [10, 11, 2, 3] and age <= 5")


def _cod_table(adults: pd.DataFrame) -> pd.DataFrame:
    young = long_table(np.resize(YOUNG_COD_WEIGHT, (len(YEARS), 3)), "weight_kg", year=YEARS, age=range(3))
    young["svalbard_share"] = np.where(young["age"] == 2, SVALBARD[0], np.nan)
    return pd.concat([adults.assign(catch_weight_kg=adults["weight_kg"] + 0.4), young])
