"""Makes the tables of the simulated example.

The stocks are simulated forward. Their tables then drive the historic run at the true parameters, and what it says
cod ate is observed with the errors that the likelihood assumes.
"""

from typing import Any

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.dataset import Data
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.examples.stocks import COD_AGES, long_table, stocks
from bifrost_fit.models.examples.stomachs import stomach_tables
from bifrost_fit.models.papers.bifrost import inputs, targets
from bifrost_fit.models.papers.bifrost.history import Years
from bifrost_fit.models.papers.bifrost.kernel import PREY, Arrays, by_calendar_year, ration_per_cod
from bifrost_fit.models.papers.bifrost.model import Bifrost
from bifrost_fit.models.papers.bifrost.parameters import parameter_table

SEED = 1
REPLICATES = 5
SURVEYS = (1972, 2014)
STOMACH_YEARS = (1984, 2013)
TRUTH = {row.name: row.start for row in parameter_table((), sexed=True)} | {
    "length_at_maturity": 13.7,
    "male_length_offset": 0.7,
    "max_consumption": 1.3,
    "weight_exponent": 0.78,
    "other_food": 1.5,
    "capelin_overlap_half": 0.15,
    "cod_overlap_half": 0.4,
    "immature_availability": 0.25,
    "cod0_suitability": 0.6,
    "cod1_suitability": 0.7,
    "cod2_suitability": 0.2,
    "mean_residual_mortality": 0.1,
    "sigma_survey": 0.2,
    "sigma_consumption_capelin": 0.3,
    "sigma_consumption_cod": 0.5,
    "sigma_consumption_other": 0.15,
    "sigma_cannibalism": 0.5,
    "sigma_ration": 0.08,
}
"""The parameters that made the example. Those not listed are at their defaults."""


@Program
def _eaten(_: None, truth: Values, arrays: Arrays) -> Any:
    years = Years(truth, arrays.length, arrays.history)
    run = years.run(years.root().x)
    return ration_per_cod(truth, arrays.history, run), by_calendar_year(run.flows.eaten.young_cod)


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its floats rounded to four significant digits."""
    numbers = table.select_dtypes(float).columns
    return table.assign(**{name: table[name].map(lambda value: float(f"{value:.4g}")) for name in numbers})


def _with_replicates(
    table: pd.DataFrame, column: str, together: list[str], sigma: float, random: np.random.Generator
) -> pd.DataFrame:
    group = table.groupby(together).ngroup().to_numpy()
    factors = [1.0, *(random.lognormal(0, sigma, group.max() + 1)[group] for _ in range(REPLICATES))]
    return pd.concat(table.assign(**{column: table[column] * f, "replicate": k}) for k, f in enumerate(factors))


def _true_consumption(per_cod: np.ndarray, years: np.ndarray) -> pd.DataFrame:
    """Return the true consumption of cod aged 3–10, as a table.

    Immature and mature cod differ in January to March only, when the mature eat no capelin.
    """
    axes = {"mature": [0.0, 1.0], "prey": PREY, "quarter": targets.QUARTERS, "cod_age": COD_AGES, "year": years}
    table = long_table(per_cod, "kg_per_cod", **axes)
    table = table.query("cod_age <= 10 and (mature == 0 or (quarter == 1 and prey != 'capelin' and cod_age >= 6))")
    table = table.assign(
        year=table["year"] + (table["quarter"] < 4), mature=table["mature"].where(table["quarter"] == 1)
    )
    return table[table["year"].between(*STOMACH_YEARS)].reset_index(drop=True)


def _observed_consumption(table: pd.DataFrame, data: Data, random: np.random.Generator) -> pd.DataFrame:
    """Return the consumption as it is observed, with errors.

    Each quarter's total of a prey is lognormal about the truth, and the ages scatter within that total.
    """
    surveys = np.arange(SURVEYS[0], SURVEYS[1] + 1)
    cod = targets.with_cod(table, surveys[:-1], inputs.cod_assessment(data["cod"], surveys, (1, 1, 1), "", []), "")
    share = (cod["hunting"] + cod["others"]) * table["kg_per_cod"]
    group = table.groupby(["year", "quarter", "prey"]).ngroup()
    scatter = random.lognormal(0, 0.15, len(table))
    scatter *= share.groupby(group).transform("sum") / (share * scatter).groupby(group).transform("sum")
    sigma = table["prey"].map({prey: TRUTH[f"sigma_consumption_{prey}"] for prey in PREY})
    error = np.exp(sigma * random.normal(size=group.max() + 1)[group])
    cell = table.groupby(["year", "quarter", "cod_age", "mature"], dropna=False).ngroup()
    stomachs = random.integers(30, 300, cell.max() + 1)[cell]
    return table.assign(kg_per_cod=table["kg_per_cod"] * scatter * error, stomachs=stomachs)


def generate(seed: int = SEED) -> Data:
    """Return a simulated data set made from `TRUTH`."""
    random = np.random.default_rng(seed)
    tables = {name: rounded(table[table["year"] >= SURVEYS[0]]) for name, table in stocks(TRUTH, random).items()}
    data = Data(tables)
    model = Bifrost(data, years=SURVEYS)
    years = np.arange(*SURVEYS)
    per_cod, young_cod = (x[..., : len(years)] for x in jax.device_get(_eaten(None, TRUTH, model.arrays)))

    true_consumption = _true_consumption(per_cod, years)
    consumption = _observed_consumption(true_consumption, data, random)
    young_cod = young_cod * random.lognormal(0, TRUTH["sigma_cannibalism"], young_cod.shape)
    cannibalism = long_table(young_cod, "number_billions", prey_age=range(3), year=years)
    ration = pd.DataFrame({"first_year": 1984, "last_year": 2003, "cod_age": COD_AGES, "kg_per_cod": 1.0})
    quarters = targets.rations(ration, years, COD_AGES, [])[2][0]
    hunting = np.ones_like(per_cod[0, 0])
    hunting[1] = model.arrays.history.new_year_cod.winter_share[:, : len(years)]
    yearly = ((hunting * per_cod[0] + (1 - hunting) * per_cod[1]).sum(axis=0) * quarters[:, None]).sum(axis=(0, 2))
    ration["kg_per_cod"] = yearly * random.lognormal(0, TRUTH["sigma_ration"], len(yearly))

    # The survey sees age 1 poorly. The model does not use that number.
    survey = tables["capelin_survey"]
    coverage = random.lognormal(-0.2, 0.3, survey["year"].nunique())[survey["year"] - SURVEYS[0]]
    survey = survey.assign(number_billions=survey["number_billions"] * np.where(survey["age"] == 1, coverage, 1.0))
    observed = {
        "capelin_survey": _with_replicates(survey, "number_billions", ["year", "age"], 0.1, random),
        "consumption": _with_replicates(consumption, "kg_per_cod", ["year", "quarter", "prey"], 0.1, random),
        "cannibalism": cannibalism[cannibalism["year"].between(*STOMACH_YEARS)],
        "ration": ration,
    }
    tables |= {name: rounded(table) for name, table in observed.items()}
    tables |= stomach_tables(true_consumption, tables["cod"], random)
    truth = ", ".join(f"{name} {value:g}" for name, value in TRUTH.items())
    notes = ["Every table is simulated. The years are labels only.", f"True parameters: {truth}."]
    return Data(tables, source="simulated example", notes=notes, simulated=True)
