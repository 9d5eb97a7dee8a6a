"""A simulated stock of 30 years and six ages, which can be given a collapse, a closure or a great year class."""

import numpy as np
import pandas as pd

import bifrost_fit as bf

YEARS, AGES = np.arange(1991, 2021), np.arange(1, 7)
WEIGHT, MATURITY = np.array([0.3, 0.9, 2, 4, 6, 9]), np.array([0, 0.1, 0.4, 0.8, 1, 1])


def by_year(factors):
    return np.array([factors.get(year, 1.0) for year in YEARS])


def tables(seed=3, effort=None, recruits=None, deaths=None):
    """`effort`, `recruits` and `deaths` are factors by year: on F, on the recruits, and on the year's survivors."""
    random, shape = np.random.default_rng(seed), (len(YEARS), len(AGES))
    walk = np.exp(np.cumsum(random.normal(0, 0.08, (len(YEARS), 1)) + random.normal(0, 0.04, (len(YEARS), 5)), axis=0))
    f = (0.4 * walk * [0.2, 0.6, 1, 1, 1])[:, [0, 1, 2, 3, 4, 4]] * by_year(effort or {})[:, None]
    z, number = f + 0.2, np.zeros(shape)
    number[:, 0] = 1e5 * np.exp(np.linspace(0, -2, len(YEARS)) + random.normal(0, 0.5, len(YEARS)))
    number[:, 0] *= by_year(recruits or {})
    number[0, 1:] = 1e5 * np.exp(-np.cumsum(z[0, :-1]))
    for year in range(1, len(YEARS)):
        left = number[year - 1] * np.exp(-z[year - 1]) * by_year(deaths or {})[year - 1]
        number[year, 1:] = np.append(left[:-2], left[-2:].sum()) * random.lognormal(0, 0.15, len(AGES) - 1)
    keys = {"year": np.repeat(YEARS, len(AGES)), "age": np.tile(AGES, len(YEARS))}

    def noisy(values, sd):
        return (values * random.lognormal(0, sd, shape)).ravel()

    def survey(name, time, sd):
        index = noisy(0.01 * number * np.exp(-z * time), sd)
        return pd.DataFrame(keys | {"fleet": name, "abundance": index, "time_of_year": time})

    weight, maturity = np.tile(WEIGHT, len(YEARS)), np.tile(MATURITY, len(YEARS))
    caught = noisy(number * f / z * -np.expm1(-z), 0.15)
    surveys = [survey("spring", 0.2, 0.3), survey("autumn", 0.8, 0.2), survey("young", 0.5, 0.3).query("age == 1")]
    return {
        "stock_catch": pd.DataFrame(keys | {"number": caught, "catch_weight": weight}),
        "stock_biology": pd.DataFrame(keys | {"weight": weight, "maturity": maturity, "m": 0.2}),
        "stock_survey": pd.concat(surveys, ignore_index=True),
    }


def changed(given, table, column, where, factor):
    """The tables, with a column multiplied in the rows that a query picks."""
    frame = given[table].copy()
    frame.loc[frame.eval(where), column] *= factor
    return given | {table: frame}


def model(given, **options):
    return bf.Assessment(bf.read_data(given), fbar_ages=(3, 5), **options)


def fit(given, **options):
    return bf.fit(model(given, **options))


def value(found, quantity, year):
    return found.history().set_index(["quantity", "year"])["value"][quantity, year]


def doubts(result):
    return [notice.message for notice in result.warnings if notice.code == "suspect_data"]
