"""The cod that an advice needs."""

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.problems import spans
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.common.assessed import Assessed
from bifrost_fit.models.common.grids import fill_with_mean, grid
from bifrost_fit.models.papers.bifrost import inputs
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.processes.life.cohorts import aged

RECENT = 3
"""Year classes of cod that are not known are the mean of this many before them."""
FURTHEST = 3
"""The cod table is carried at most this many years beyond its end."""


@Program
def _aged(_: None, stock: Assessed, recruits: jax.Array) -> jax.Array:
    return aged(stock.survivors(), recruits)


def two_years(
    fitted: Fitted, young_weights: tuple[float, ...] | None, data: Data, year: int, notices: list[Notice]
) -> list[CodYear]:
    """Return the cod of the survey year and the next. Beyond its table, the stock goes on as in its last year."""
    table, place = data["cod"], data._place
    held = np.unique(table["year"][table["f"].notna()])
    first, last = (held[0], held[-1]) if held.size else (0, 0)
    if not first <= year < last + FURTHEST:
        raise InputError(
            f"{place}, table cod: the advice needs cod in {year} and {year + 1}. The assessment covers "
            f"{spans(held) or 'no year'}, and is carried at most {FURTHEST} years further. Add the years between."
        )
    # Gaps are filled with means over the years asked for, so ask for those of the fit too.
    years = np.arange(max(first, min(fitted.years[0], year)), min(last, max(fitted.years[1], year + 1)) + 1)
    whole = inputs.cod_assessment(table, years, young_weights, place, [])
    by_year = {int(y): jax.tree.map(lambda leaf, at=at: leaf[:, at, None], whole) for at, y in enumerate(years)}
    recruits = whole.stock.number[0, -RECENT:].mean(keepdims=True)
    for later in range(last + 1, year + 2):
        before = by_year[later - 1]
        number = _aged(None, before.stock, recruits)
        by_year[later] = before._replace(stock=before.stock._replace(number=np.asarray(number)))
    if year >= last:
        message = (
            f"The cod assessment ends in {last}. Cod in {spans(np.arange(last + 1, year + 2))} are assumed to "
            f"keep its last F, M, weights and maturity, with the mean recruits of its last {RECENT} years. "
            "For a real quota, give a newer assessment."
        )
        notices.append(Notice("assumption", message))
    return [by_year[year], by_year[year + 1]]


def svalbard_years(table: pd.DataFrame, cod: CodYear) -> np.ndarray:
    """Return the shares of cod that winter at Svalbard, by age from 2 and by year. Identical years count once."""
    axes = {"age": np.append(2, cod.ages), "year": np.unique(table["year"])}
    shares = grid(table, table.get("svalbard_share", np.nan), axes)
    held = ~np.isnan(shares).all(axis=0)
    return np.unique(fill_with_mean(shares[:, held], 0.0), axis=1) if held.any() else np.asarray(cod.svalbard)
