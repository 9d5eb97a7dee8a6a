"""What a fit of the state-space assessment gives besides its history: tables by age, and a forecast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.data.dataset import hand_on
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.models.assessment.options import BILLION
from bifrost_fit.studies.result import Study, refutation, require_converged


def _require_assessment(fit: Fit, what: str) -> None:
    if not isinstance(fit, Fit) or fit.model.name != "assessment":
        kind = f"a fit of the {fit.model.name} model" if isinstance(fit, Fit) else f"a {type(fit).__name__}"
        raise InputError(f"{what} needs a fit of an Assessment, not {kind}.")


def require_sound(fit: Fit, what: str) -> None:
    """Refuse all but the best fit of an `Assessment`."""
    _require_assessment(fit, what)
    require_converged(fit, what)
    if notice := refutation(fit.studies):
        raise InputError(f"{what} needs the best fit. {notice.message}")


def at_age(fit: Fit) -> pd.DataFrame:
    """An assessment by year and age: the number on 1 January and F, each with its error, in the units of the files."""
    _require_assessment(fit, "at_age")
    history = fit.history()
    history[["name", "age"]] = history["quantity"].str.extract(r"(number|f)\[(\d+)\]")
    table = history.dropna(subset="age").astype({"age": int}).pivot(index=["year", "age"], columns="name")
    parts = (("", "value"), ("_se", "se"))
    return pd.DataFrame({name + end: table[x, name] for name in ("number", "f") for end, x in parts}).reset_index()


def stock_table(fit: Fit, *, number_unit: str | None = None) -> pd.DataFrame:
    """An assessment as the table `cod` or `herring` of the other models: ``data.replace(cod=stock_table(fit))``.

    `number_unit` is that of the catch numbers: "ones", "thousands", "millions" or "billions". By default it is the
    model's option of that name. Weights must be in kg. The table carries the warnings on the fit's input with it.
    """
    require_sound(fit, "stock_table")
    if (unit := number_unit or fit.model.settings()["number_unit"]) is None:
        raise InputError(f"The files do not state their unit. Give number_unit: {', '.join(BILLION)}.")
    if unit not in BILLION:
        raise InputError(unknown_name("number_unit", unit, BILLION))
    model: Any = fit.model
    table, rows = at_age(fit), model.arrays.at(model.arrays.active).rows
    table = table[["year", "age"]].assign(
        number_billions=table["number"] / BILLION[unit],
        weight_kg=np.ravel(rows.weight),
        maturity=np.ravel(rows.maturity),
        f=table["f"],
        m=np.ravel(model._natural_mortality(fit.estimates)[model.arrays.active]),
        catch_weight_kg=np.ravel(rows.catch_weight),
    )
    return hand_on(table, inherited(fit, input_only=True))


def forecast(
    fit: Fit,
    *,
    f: float | Mapping[int, float] | None = None,
    catch: float | Mapping[int, float] | None = None,
    draws: int = 2000,
    seed: int = 0,
    biology_years: int = 3,
    f_noise: bool = False,
) -> Study:
    """Run an assessment on for a few years: ``forecast(fit, catch={2024: 450_000}, f={2025: 0.4})``.

    `f` is the mean F, and `catch` is in the unit of the fit's catch. One number holds for three years, and a year that
    has neither keeps the F of the year before. The biology is the mean of the last `biology_years`. With `f_noise`,
    F keeps its process noise and the median meets the target, as in SAM; without it, every draw does. The result is
    also kept in ``fit.studies["forecast"]``.
    """
    from bifrost_fit.models.assessment.forecast import forecast

    require_sound(fit, "A forecast")
    return fit._keep(forecast(fit, f, catch, draws, seed, biology_years, f_noise))
