"""Makes the simulated example of the whole sea.

The capelin's sizes, the temperature and the pattern of fishing are invented. All three stocks, the growth of the cod
and every observation are then drawn from `BarentsSea`.
"""

import re
from typing import Any

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.dataset import Data
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.barents_sea.feeding import ANNUAL, CANNIBALISM, GROWTH, RATION
from bifrost_fit.models.barents_sea.kernel import CAPELIN, COD, FEEDING, HERRING, SeaKernel
from bifrost_fit.models.barents_sea.model import BarentsSea
from bifrost_fit.models.examples import generate as first_example
from bifrost_fit.models.examples import state_space
from bifrost_fit.models.examples.state_space import STOMACH_YEARS
from bifrost_fit.models.examples.stocks import long_table
from bifrost_fit.statespace.simulating import simulate_data
from bifrost_fit.statespace.years import Years

SEED = 1
YEARS = {COD: np.arange(1960, 2024), HERRING: np.arange(1968, 2024)}
AGES = {COD: np.arange(1, 13), HERRING: np.arange(11)}
FIRST_FISHED_AGE = {COD: 3, HERRING: 2}
FLEETS = {
    COD: {"winter": (range(3, 11), 0.15), "winter_young": (range(1, 3), 0.15)},
    HERRING: {"spawning": (range(3, 11), 0.2), "young": (range(3), 0.7)},
}
"""The ages and the time of year of each survey."""
SAMPLED_AGES, PREY_AGES, RATION_YEARS = np.arange(3, 8), np.arange(1, 5), (1984, 2003)
TRUTH = state_space.TRUTH | {
    "feeding_half": 0.4,
    "other_food": 0.6,
    "shielding": 2.5,
    "cannibalism_before_surveys": -0.6,
    "suitability[1]": 0.25,
    "sigma_cannibalism_deviation": 0.2,
    "sigma_cod_eaten_error": 0.2,
    "growth_food_effect": 1.0,
    "growth_crowding_effect": 0.15,
    "sigma_growth": 0.06,
    "temperature_effect": 0.4,
    "annual_consumption_scale": 2.0,
    "consumption_cod_scale": 1.3,
    "sigma_consumption_other": 0.2,
    "cod_recruitment_maximum": 6.0,
    "cod_recruitment_half": 0.4,
    "cod_sigma_recruits": 0.45,
    "cod_sigma_survival": 0.1,
    "cod_sigma_catch": 0.15,
    "cod_catchability": 1.0,
    "herring_recruitment_maximum": 70.0,
    "herring_recruitment_half": 1.5,
    "herring_sigma_recruits": 1.0,
    "herring_sigma_survival": 0.12,
    "herring_sigma_catch": 0.02,
    "herring_variance_power": 1.6,
    "herring_catchability": 1.0,
}
"""The parameters that made the example, some for all ages and fleets at once. The others are at their starts."""


def true_value(name: str, otherwise: float) -> float:
    """Return the value of a parameter that made the example."""
    family = re.sub(r"(catchability|variance_power)_.*|\[.*", r"\1", name)
    return float(TRUTH.get(name, TRUTH.get(family, otherwise)))


def _logistic(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-x))


def _biology(stock: str) -> dict[str, np.ndarray]:
    ages = AGES[stock]
    if stock == COD:
        weight, maturity = 24 * (1 - np.exp(-0.118 * (ages - 0.3))) ** 3 * 0.8, _logistic(1.3 * (ages - 7))
        return {
            "weight_kg": weight,
            "maturity": maturity.round(2),
            "m": 0.2 + 0 * ages,
            "svalbard_share": 0.2 + 0 * ages,
        }
    weight, maturity = 0.001 + 0.39 * (1 - np.exp(-0.33 * ages)) ** 3, _logistic(2.5 * (ages - 4.3))
    return {"weight_kg": weight, "maturity": maturity.round(2), "m": np.where(ages < 3, 0.9, 0.15)}


def _fishing(stock: str, random: np.random.Generator) -> np.ndarray:
    """Return F by year and age. Its level and its selection both wander."""
    years, ages = YEARS[stock], AGES[stock]
    levels = [0.5, 0.8, 0.9, 0.4, 0.8, 0.35, 0.45] if stock == COD else [0.4, 0.4, 0.2, 0.1, 0.25, 0.2, 0.15]
    level = np.interp(years, [1960, 1975, 1987, 1991, 1998, 2010, 2023], levels) * random.lognormal(0, 0.1, len(years))
    drift = np.exp(random.normal(0, 0.05, (len(years), len(ages))).cumsum(axis=0))
    selection = _logistic(1.3 * (ages - (5.3 if stock == COD else 4))) * (ages >= FIRST_FISHED_AGE[stock])
    f = level[:, None] * selection * drift
    f[:, -1] = f[:, -2]
    return f


def _stock_tables(stock: str, weight: np.ndarray, seen: dict[str, np.ndarray]) -> dict[str, pd.DataFrame]:
    """Return a stock's three tables. `weight` is by year and age, and so is each fleet in `seen`."""
    axes: dict[str, Any] = {"year": YEARS[stock], "age": AGES[stock]}
    biology = long_table(weight, "weight_kg", **axes)
    biology = biology.assign(**{k: np.resize(x, len(biology)) for k, x in _biology(stock).items() if k != "weight_kg"})
    catch = long_table(seen["catch"], "number_billions", **axes).assign(catch_weight_kg=1.15 * biology["weight_kg"])
    surveys = []
    for fleet, (ages, time) in FLEETS[stock].items():
        rows = long_table(seen[fleet], "abundance", **axes).assign(fleet=fleet, time_of_year=time)
        surveys.append(rows[rows["age"].isin(ages) & (rows["year"] >= STOMACH_YEARS[0])])
    return {
        f"{stock}_catch": catch[catch["age"] >= FIRST_FISHED_AGE[stock]],
        f"{stock}_biology": biology,
        f"{stock}_survey": pd.concat(surveys),
    }


def _setting(f: dict[str, np.ndarray]) -> dict[str, pd.DataFrame]:
    """Return tables of the right form. Their observations only mark what is sampled, and set the first stocks."""
    tables = state_space.setting(np.random.default_rng(first_example.SEED))
    tables = {name: table for name, table in tables.items() if name.startswith(("capelin", "temperature"))}
    early = tables["temperature"].assign(year=lambda x: x["year"] - 30).query("1960 <= year < 1972")
    tables["temperature"] = pd.concat([early, tables["temperature"]])
    for stock, recruits in ((COD, 0.8), (HERRING, 30.0)):
        biology = _biology(stock)
        total = f[stock][0] + biology["m"]
        number = np.tile(recruits * np.exp(total - total.cumsum()), (len(YEARS[stock]), 1))
        seen = dict.fromkeys(FLEETS[stock], number) | {"catch": number * f[stock][0] / total * -np.expm1(-total)}
        tables |= _stock_tables(stock, np.tile(biology["weight_kg"], (len(number), 1)), seen)
    axes: dict[str, Any] = {"prey": ["capelin", "cod", "other"], "year": STOMACH_YEARS, "quarter": range(1, 5)}
    eaten = long_table(
        np.ones((3, len(STOMACH_YEARS), 4, len(SAMPLED_AGES))), "kg_per_cod", **axes, cod_age=SAMPLED_AGES
    )
    ration = pd.DataFrame({"cod_age": SAMPLED_AGES, "kg_per_cod": 3.0, "sd_kg": np.nan})
    return tables | {
        "consumption": eaten.assign(mature=np.where(eaten["quarter"] == 1, 0.0, np.nan), stomachs=100),
        "cannibalism": long_table(
            np.ones((len(STOMACH_YEARS), 4)), "number_billions", year=STOMACH_YEARS, prey_age=PREY_AGES
        ),
        "ration": ration.assign(first_year=RATION_YEARS[0], last_year=RATION_YEARS[1]),
        "annual_consumption": pd.DataFrame({"year": STOMACH_YEARS, "capelin_kt": 1000.0}),
    }


@Program
def _starts(kernel: SeaKernel, truth: Values, arrays: Years) -> Any:
    return kernel.starts(*kernel.prepared(truth, arrays))


@Program
def _drawn(kernel: SeaKernel, truth: Values, arrays: Years, states: Any, key: Any) -> tuple[Years, Any]:
    return simulate_data(kernel, truth, arrays, states, key)


def _with_drawn_weights(kernel: SeaKernel, arrays: Years, drawn: Years) -> Years:
    """Return the arrays with the cod's weights as they were drawn. Older cod follow the oldest of those."""
    assert kernel.feeding is not None, "the example has growth"
    cod, fed, key = arrays.rows.members[COD], arrays.rows.members[FEEDING], kernel[FEEDING].key(GROWTH)
    grown, years = np.searchsorted(AGES[COD], kernel.feeding.grown_ages), np.flatnonzero(drawn.mask[key][:, 0])
    weight, usual = cod.weight.copy(), _biology(COD)["weight_kg"]
    times = drawn.observed[key][years] / usual[grown]
    weight[years + 1, grown[0] :] = usual[grown[0] :] * np.pad(times, [(0, 0), (0, len(usual) - 1 - grown[-1])], "edge")
    growth = fed.of_terms[GROWTH]._replace(weight=weight[:, grown - 1])
    arrays = kernel.with_rows(arrays, FEEDING, fed._replace(of_terms=fed.of_terms | {GROWTH: growth}))
    return kernel.with_rows(arrays, COD, cod._replace(weight=weight, catch_weight=1.15 * weight))


def _of_feeding(tables: dict[str, pd.DataFrame], kernel: SeaKernel, drawn: Years, exponent: float) -> dict[str, Any]:
    """Return the tables of what the cod ate."""
    seen, at = kernel.by_term(drawn.observed), STOMACH_YEARS - YEARS[COD][0]
    appetite = drawn.rows.members[COD].weight[at, SAMPLED_AGES[0] - AGES[COD][0] :] ** exponent
    capelin = drawn.rows.members[CAPELIN]
    sampled = (capelin.observing.sampled * capelin.cod_weight[:, None] ** exponent)[at].sum(axis=-1)
    intakes = np.stack([seen[f"consumption_{prey}"][at] / sampled for prey in ("capelin", "cod", "other")])
    ration = seen[RATION][RATION_YEARS[1] - YEARS[COD][0]]
    return {
        "consumption": tables["consumption"].assign(
            kg_per_cod=np.ravel(intakes[..., None] * appetite[:, None, : len(SAMPLED_AGES)])
        ),
        "cannibalism": tables["cannibalism"].assign(number_billions=np.ravel(seen[CANNIBALISM][at])),
        "ration": tables["ration"].assign(kg_per_cod=ration),
        "annual_consumption": tables["annual_consumption"].assign(capelin_kt=1000 * seen[ANNUAL][at]),
    }


def generate(seed: int = SEED, **changed: float) -> tuple[Data, pd.DataFrame]:
    """Return a simulated data set made from `TRUTH` with these changes, and its true history."""
    random = np.random.default_rng(seed)
    f = {stock: _fishing(stock, random) for stock in YEARS}
    tables = _setting(f)
    model = BarentsSea(Data(tables), age1_from=int(state_space.YEARS[0]))
    kernel, arrays, count = model.kernel, model.arrays, len(YEARS[COD])
    truth = {row.name: true_value(row.name, row.start) for row in model.parameters} | changed
    states = np.array(_starts(kernel, truth, arrays))
    for stock in YEARS:
        log_f = kernel.layout.split(states)[kernel[stock].key("log_f")]
        log_f[kernel[stock].first : count] = np.log(f[stock][:, FIRST_FISHED_AGE[stock] - AGES[stock][0] : -1])
    for _ in range(count):  # a year's weights are both observed and an input, so each round settles one more year
        drawn, series = jax.device_get(_drawn(kernel, truth, arrays, states, jax.random.key(seed)))
        arrays = _with_drawn_weights(kernel, arrays, drawn)

    seen, capelin = kernel.by_term(drawn.observed), kernel.year_of(kernel[CAPELIN], drawn)
    capelin = capelin.at(slice(kernel[CAPELIN].first, count))
    tables |= state_space.capelin_tables(tables["capelin_survey"], capelin.rows, capelin.observed["survey"])
    tables |= _of_feeding(tables, kernel, drawn, truth["weight_exponent"])
    for stock in YEARS:
        own = slice(kernel[stock].first, count)
        by_fleet = {fleet: seen[f"{stock}_{fleet}"][own] for fleet in ("catch", *FLEETS[stock])}
        tables |= _stock_tables(stock, drawn.rows.members[stock].weight[own], by_fleet)

    history = pd.DataFrame(series.reshape(len(model.series), -1).T[:count], YEARS[COD], sorted(model.series))
    stated = ", ".join(f"{name} {value:g}" for name, value in (TRUTH | changed).items())
    notes = ["Every table is simulated. The years are labels only.", f"True parameters: {stated}."]
    tables = {name: first_example.rounded(table.reset_index(drop=True)) for name, table in tables.items()}
    return Data(tables, source="simulated example of the whole sea", notes=notes, simulated=True), history
