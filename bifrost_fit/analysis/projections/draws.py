"""Parameter draws: from the fit's normal approximation, from one of its studies, or from the user's table."""

from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.core.errors import DOUBTS, UNFAMILIAR, InputError, Notice, heritable, unknown_name
from bifrost_fit.estimation.normal import normal_draws
from bifrost_fit.studies.draws.export import MAKERS
from bifrost_fit.studies.result import GRAVE, Study

Draws: TypeAlias = str | pd.DataFrame | None
FAR = 20
"""A factor; or, for a parameter of any sign, a multiple of its scale."""


def _warnings_of(study: xr.Dataset) -> tuple[Notice, ...]:
    return Study(study).warnings if "warnings" in study.attrs else ()


def _of_study(fit: Fit, name: str) -> pd.DataFrame:
    held = [study for study, dataset in fit.studies.items() if "draws" in dataset]
    if name in MAKERS and name not in held:
        raise InputError(f"This fit holds no {name} draws. Run {MAKERS[name]} first.")
    if name not in held:
        raise InputError(unknown_name("source of draws", name, ["normal", "none", *held]))
    # Doubt about the fit's input passes on to the result. Only a failure of the study itself is refused.
    grave = {notice.code for notice in _warnings_of(fit.studies[name])} & GRAVE
    if not fit.studies[name].attrs.get("trusted", True) and not (grave and grave <= DOUBTS):
        raise InputError(f"The study '{name}' is not to be trusted. Act on its warnings, or use other draws.")
    return fit.studies[name]["draws"].transpose("draw", "parameter").to_pandas()  # type: ignore[return-value]


def _checked(fit: Fit, table: pd.DataFrame, place: str) -> np.ndarray:
    """All parameters, for each row. Those that the table lacks keep their estimates."""
    rows = {row.name: row for row in fit.parameters}
    if table.empty or table.columns.has_duplicates:
        raise InputError(f"{place}: give one or more rows, and one column for each parameter that varies.")
    values = np.tile(list(fit.estimates.values()), (len(table), 1))
    for name in table.columns:
        if name not in rows:
            raise InputError(f"{place}: {unknown_name('parameter', name, rows)}")
        column, row = pd.to_numeric(table[name], errors="coerce").to_numpy(dtype=float), rows[name]
        if (bad := np.flatnonzero(~(np.isfinite(column) & (row.lower <= column) & (column <= row.upper)))).size:
            raise InputError(
                f"{place}: {name} is {table[name].iloc[bad[0]]} in row {bad[0] + 1}. "
                f"Give numbers from {row.lower:g} to {row.upper:g}, or drop that row."
            )
        values[:, list(rows).index(name)] = column
    return values


def parameter_draws(fit: Fit, draws: Draws, count: int, random: np.random.Generator) -> tuple[pd.DataFrame | None, str]:
    """`count` rows of all parameters, or None to stay at the estimates; and their source, in words."""
    if isinstance(draws, pd.DataFrame):
        table, source = draws, "a table of draws"
    elif draws is not None and not isinstance(draws, str):
        raise InputError(f"draws is a {type(draws).__name__}. Give 'normal', None, a study's name or a DataFrame.")
    elif draws is None or draws == "none":
        return None, "the estimates, with no parameter uncertainty"
    elif draws == "normal":
        return pd.DataFrame(normal_draws(fit, count, random), columns=list(fit.estimates)), "the normal approximation"
    else:
        table, source = _of_study(fit, draws), f"the study '{draws}'"
    values = _checked(fit, table, f"draws, {source}")
    return pd.DataFrame(values[np.resize(random.permutation(len(values)), count)], columns=list(fit.estimates)), source


def notices_of_draws(fit: Fit, draws: Draws, table: pd.DataFrame | None) -> list[Notice]:
    """Return the warnings of the study that the draws come from, if they do, and any about their values."""
    if isinstance(draws, str) and draws in fit.studies:
        return [*heritable(_warnings_of(fit.studies[draws])), *_unfamiliar(fit, table)]
    return _unfamiliar(fit, table)


def _unfamiliar(fit: Fit, table: pd.DataFrame | None) -> list[Notice]:
    """Name the parameters whose draws lie far from the fit, as they do in another unit or on a log scale."""
    if table is None:
        return []
    far = []
    for row in fit.parameters:
        drawn, fitted = table[row.name].median(), fit.estimates[row.name]
        logged = row.scale is None and drawn > 0 and fitted > 0
        if abs(np.log(drawn / fitted)) > np.log(FAR) if logged else abs(drawn - fitted) > FAR * (row.scale or np.inf):
            far.append(f"{row.name} is drawn about {drawn:.3g}, and fitted at {fitted:.3g}")
    return [Notice(UNFAMILIAR, f"The draws are far from the fit: {'; '.join(far)}. Check their units.")] * bool(far)
