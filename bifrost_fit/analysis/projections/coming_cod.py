"""The cod of an advice, from a fit of their assessment."""

from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.analysis.assessments import stock_table
from bifrost_fit.analysis.fit import Fit
from bifrost_fit.core.errors import InputError
from bifrost_fit.data.dataset import Data, hand_on
from bifrost_fit.data.new_survey import overlaid
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.state_draws import joint_draws
from bifrost_fit.models.assessment.forecast import BIOLOGY_YEARS, DEFAULT_YEARS, forecast_draws
from bifrost_fit.models.assessment.options import BILLION

DRAWS, FIRST_AGE = 1000, 3
_BIOLOGY = {"weight_kg": "weight", "maturity": "maturity", "m": "m", "catch_weight_kg": "catch_weight"}


def with_cod(data: Data, assessment: Fit, year: int, seed: int) -> tuple[Data, np.ndarray]:
    """`data` with its cod, forecast at the last F to `year` if need be; and that year's draws over their medians.

    The shares that winter at Svalbard, and the weights of the young, stay as `data` has them.
    """
    table = hand_on(stock_table(assessment), [])  # the advice takes the assessment's warnings itself
    model: Any = assessment.model
    ages = np.unique(table["age"])
    first, last = model.years
    if not first < year <= last + DEFAULT_YEARS or ages[0] > FIRST_AGE:
        raise InputError(
            f"The advice needs cod from age {FIRST_AGE} in {year - 1} and {year}. The assessment has {first} to {last} "
            f"from age {ages[0]}, and is forecast at most {DEFAULT_YEARS} years. Give one that has them."
        )
    if year <= last:
        chunks = joint_draws(model, Optimum.of(assessment), DRAWS, np.random.default_rng(seed), year - first)
        numbers = np.exp(np.concatenate([states[:, : len(ages)] for _, states in chunks]))
    else:
        drawn, unit = forecast_draws(assessment, None, None, DRAWS, seed)[0], BILLION[model.settings()["number_unit"]]
        numbers, means = drawn["number"][:, year - last], {}
        for column, name in _BIOLOGY.items():
            means[column] = model._biology.usual(name, BIOLOGY_YEARS)
        usual = pd.DataFrame({"age": ages, **means})
        number, f = (np.median(drawn[name], axis=0) for name in ("number", "f"))
        ahead = [
            usual.assign(year=last + at, number_billions=number[at] / unit, f=f[at]) for at in range(1, year - last + 1)
        ]
        table = pd.concat([table, *ahead], ignore_index=True)
    table, numbers = table[table["age"] >= FIRST_AGE], numbers[:, ages >= FIRST_AGE]
    if "cod" in data:
        old = data["cod"][data["cod"]["year"].isin(table["year"])]
        if "svalbard_share" in old:
            table = table.merge(old[["year", "age", "svalbard_share"]], how="left")
        table = pd.concat([old[old["age"] < FIRST_AGE], table], ignore_index=True)
    joined = overlaid(data, {"cod": table})._relabelled(f"{data.source}, with the cod of an assessment", model.data)
    return joined, (numbers / np.median(numbers, axis=0)).T
