"""Makes the simulated example of Bifrost with survey error.

The cod, the herring, the capelin's sizes and the share that is fished come from the sea of the other example. The
capelin stock, its catches and all observations are then drawn from the state-space model.
"""

from typing import Any, cast

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.dataset import Data
from bifrost_fit.modelling.distributions import Normal
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.bifrost_state_space.inputs import monthly_weights
from bifrost_fit.models.bifrost_state_space.kernel import EATEN, SURVEY, Inputs, StateSpaceKernel
from bifrost_fit.models.bifrost_state_space.model import BifrostStateSpace
from bifrost_fit.models.bifrost_state_space.survey import MATURING_CM
from bifrost_fit.models.examples import generate as other
from bifrost_fit.models.examples.stocks import YEARS as SEA_YEARS
from bifrost_fit.models.examples.stocks import long_table, stocks
from bifrost_fit.statespace.simulating import simulate_data
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.capelin.sizes import AGES
from bifrost_fit.stocks.capelin.year import DEVIATIONS, LAYOUT

SEED = 1
YEARS = np.arange(1972, 2024)
BY_AGE_FROM, STOMACH_YEARS, COD_AGES = 2020, np.arange(1984, 2024), np.arange(3, 11)
TRUTH = {
    "length_at_maturity": 13.8,
    "maturity_growth_effect": 1.0,
    "max_consumption": 1.0,
    "feeding_half": 1.2,
    "autumn_exposure": 0.15,
    "immature_availability": 0.07,
    "median_residual_mortality": 0.09,
    "mortality_growth_effect": -1.5,
    "max_recruits": 300,
    "half_ssb": 0.04,
    "herring_effect": 0.6,
    "sigma_recruits": 0.55,
    "sigma_consumption_capelin": 0.4,
}
"""The parameters that made the example. The others are at their starts."""


@Program
def _drawn(kernel: StateSpaceKernel, truth: Values, arrays: Years, key: Any) -> tuple[Years, Any]:
    """Draw the sea. Its random numbers are dealt here, so that the shipped tables outlive changes in the engine."""
    (for_first, for_noise, _), (shared, years) = jax.random.split(key, 3), kernel.prepared(truth, arrays)
    surveyed, initial = kernel.starts(shared, years), kernel.initial(shared, years.at(0))
    first, normal = LAYOUT.unpack(surveyed[0]), LAYOUT.unpack(jax.random.normal(for_first, surveyed.shape[1:]))
    first |= {name: normal[name] * cast(Normal, initial.given[name]).sigma for name in DEVIATIONS}
    noise = jax.random.normal(for_noise, (len(surveyed), surveyed.shape[1] + 1))[1:]
    return simulate_data(kernel, truth, arrays, surveyed, key, first=LAYOUT.pack(first), noise=noise)


def setting(random: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Return the tables of the other example's sea, with the sexes pooled and the years moved later.

    The consumption table among them only marks which cod were sampled.
    """
    tables = {
        name: table.assign(year=table["year"] + YEARS[-1] - SEA_YEARS[-1])
        for name, table in stocks(other.TRUTH, random).items()
    }
    tables = {name: other.rounded(table[table["year"] >= YEARS[0]]) for name, table in tables.items()}
    survey = tables["capelin_survey"].assign(age=lambda table: table["age"].clip(upper=AGES[-1]))
    tables["capelin_survey"] = survey.groupby(["year", "age", "length_cm", "weight_g"], as_index=False)[
        "number_billions"
    ].sum()
    tables["capelin_catch"] = tables["capelin_catch"].query("month == 11 and 1 < age < 4").assign(month=8)
    per_cod = long_table(
        np.ones((len(STOMACH_YEARS), len(COD_AGES))), "kg_per_cod", year=STOMACH_YEARS, cod_age=COD_AGES
    )
    tables["cod"] = tables["cod"].query("age >= 3")
    return tables | {"consumption": per_cod.assign(quarter=1, prey="capelin", mature=0.0, stomachs=100)}


def capelin_tables(survey: pd.DataFrame, rows: Inputs, surveyed: np.ndarray) -> dict[str, pd.DataFrame]:
    """Return the capelin's tables, with the sizes of `survey`, the catches of `rows` and the `surveyed` numbers."""
    share = survey["number_billions"] / survey.groupby(["year", "age"])["number_billions"].transform("sum")
    survey = survey.assign(number_billions=share * surveyed[survey["year"] - YEARS[0], survey["age"] - 1])
    kt = survey.eval("number_billions * weight_g")
    by_age = survey.groupby(["year", "age"], as_index=False)["number_billions"].sum().query("year >= @BY_AGE_FROM")
    for name, part in (("total", kt), ("maturing", kt * (survey["length_cm"] > MATURING_CM))):
        by_age[f"{name}_biomass_kt"] = by_age["year"].map(part.groupby(survey["year"]).sum())

    summer = rows.catch.immature[:, 3]
    landed = np.column_stack([rows.catch.maturing[:, 1], (summer * monthly_weights(rows.sizes)[:, 10]).sum(axis=1)])
    return {
        "capelin_survey": survey,
        "capelin_survey_by_age": by_age,
        "capelin_catch": long_table(summer, "number_billions", year=YEARS, age=AGES).assign(month=8),
        "capelin_landings": long_table(1000 * landed, "catch_kt", year=YEARS, season=["winter", "autumn"]),
    }


def generate(seed: int = SEED) -> tuple[Data, pd.DataFrame]:
    """Return a simulated data set made from `TRUTH`, and its true history."""
    tables = setting(np.random.default_rng(other.SEED))
    model = BifrostStateSpace(Data(tables), age1_from=int(YEARS[0]))
    truth = {row.name: float(TRUTH.get(row.name, row.start)) for row in model.parameters}
    arrays, series = jax.device_get(_drawn(model.kernel, truth, model.arrays, jax.random.key(seed)))
    history = pd.DataFrame(series.reshape(len(model.series), -1).T[: len(YEARS)], YEARS, sorted(model.series))
    rows, observed = arrays.at(slice(len(YEARS)))[:2]

    each, at = rows.cod_weight ** truth["weight_exponent"], STOMACH_YEARS - YEARS[0]
    intake = observed[EATEN][at] / (rows.observing.sampled[:, 0] * each)[at].sum(axis=1, keepdims=True)
    consumption = tables["consumption"].assign(kg_per_cod=np.ravel(intake * each[at, : len(COD_AGES)]))
    drawn = capelin_tables(tables["capelin_survey"], rows, observed[SURVEY]) | {"consumption": consumption}
    tables |= {name: other.rounded(table) for name, table in drawn.items()}
    stated = ", ".join(f"{name} {value:g}" for name, value in truth.items())
    notes = ["Every table is simulated. The years are labels only.", f"True parameters: {stated}."]
    return Data(tables, source="simulated example with survey error", notes=notes, simulated=True), history
