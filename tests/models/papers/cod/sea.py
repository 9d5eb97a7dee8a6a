"""A simulated cod stock, run forwards with plain loops. It shares no code with the model."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import bifrost_fit as bf

AGES, YEARS = np.arange(3, 14), np.arange(1981, 2021)
SELECTION = np.array([0.05, 0.25, 0.6, 0.9, 1.0, 1.1, 1.2, 1.2, 1.1, 1.0, 1.0])
FLEETS = {"Winter trawl": (900.0, 2.5, 0.1), "autumn": (40.0, 6.0, 0.8)}  # catchability at age 7, age scale, time
RECRUITMENT = {"max_recruits": 1.0, "half_ssb": 0.5, "cannibalism": -0.15, "temperature": 0.5, "mean_age": 0.1}


class Sea(NamedTuple):
    data: bf.Data
    number: np.ndarray
    f: np.ndarray
    ssb: np.ndarray
    landings: np.ndarray


def biology(old):
    """Weights and maturity, given the billions aged 8 and over."""
    return 0.02 * AGES**2.5 * (1 - 0.4 * old), 0.09 * (AGES - 3) * (1 - 0.5 * old)


@cache
def sea(noise=0.002, errors="lognormal", m=(0.2,) * 11, recruitment_noise=0.003):
    random, m = np.random.default_rng(3), np.array(m)
    level = 0.5 + 0.35 * np.sin(np.arange(len(YEARS)) / 4)
    level[-1] = level[-2]
    f, temperature = np.outer(level, SELECTION), random.normal(4, 0.5, len(YEARS))
    number, coming = [0.6 * np.exp(-0.55 * (AGES - 3))], [0.4, 0.8]
    catches, stocks, surveys, ssb, landings = [], [], [], [], []
    for at, year in enumerate(YEARS):
        now = number[-1]
        weight, maturity = biology(now[5:].sum())
        ssb.append((now * weight * maturity).sum())
        modifiers = (
            RECRUITMENT["cannibalism"] * ((now * weight).sum() - ssb[-1] - 2)
            + RECRUITMENT["temperature"] * (temperature[at] - 4)
            + RECRUITMENT["mean_age"] * (np.average(AGES, weights=now * maturity) - 6)
        )
        share = ssb[-1] / (ssb[-1] + RECRUITMENT["half_ssb"])
        coming.append(share * np.exp(modifiers + random.normal(0, recruitment_noise)))
        midsummer = now * np.exp(-m / 2)
        catch = midsummer * (1 - np.exp(-f[at]))
        landings.append((catch * 1.1 * weight).sum())
        stocks += zip([year] * 11, AGES, weight, maturity, m, strict=True)
        if year < YEARS[-1]:
            catches += zip([year] * 11, AGES, catch, 1.1 * weight, strict=True)
        for fleet, (q, scale, time) in FLEETS.items():
            seen = q * (1 - np.exp(-AGES / scale)) / (1 - np.exp(-7 / scale)) * now * np.exp(-time * (f[at] + m))
            gamma, lognormal = random.gamma(noise**-2, noise**2, 10), random.lognormal(0, noise, 10)
            index = np.append(seen[:9], seen[9:].sum()) * (gamma if errors == "gamma" else lognormal)
            surveys += [(year, fleet, age, value, time) for age, value in zip(AGES[:-1], index, strict=True)]
        left = (midsummer - catch) * np.exp(-m / 2)
        number.append(np.array([coming.pop(0), *left[:-2], left[-2] + left[-1]]))
    months = [(year, month, value) for year, value in zip(YEARS, temperature, strict=True) for month in range(1, 13)]
    tables = {
        "cod_catch": pd.DataFrame(catches, columns=["year", "age", "number_billions", "catch_weight_kg"]),
        "cod_biology": pd.DataFrame(stocks, columns=["year", "age", "weight_kg", "maturity", "m"]),
        "cod_survey": pd.DataFrame(surveys, columns=["year", "fleet", "age", "abundance", "time_of_year"]),
        "temperature": pd.DataFrame(months, columns=["year", "month", "temperature_c"]),
    }
    data = bf.Data(tables, source="a simulated sea", simulated=True)
    return Sea(data, np.array(number[:-1]).T, f.T, np.array(ssb), np.array(landings))


@cache
def sea_fit():
    """The fit to surveys that are nearly exact."""
    return bf.fit(bf.Cod(sea().data))
