"""Annual pools as a table, and the order in which scenario years are drawn from it."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import UNFAMILIAR, InputError, Notice, unknown_name
from bifrost_fit.management.protocol import Pool, Projector, Replicate
from bifrost_fit.management.settings import Settings

RUN_YEARS = 10
"""The mean length of the runs in which random years come. Single years would lose the autocorrelation of history."""
_TIMES_THE_MOST, _PART_OF_USUAL = 5, 100


def columns(pools: Mapping[str, Pool]) -> dict[str, Pool]:
    """Return the pool behind each column of the table. A pool that is by age has the columns NAME_AGE."""
    return {column: pool for name, pool in pools.items() for column in [f"{name}_{age}" for age in pool.ages] or [name]}


def as_matrix(projector: Projector, replicate: Replicate) -> np.ndarray:
    """Return a replicate's pools as one matrix, with the axes (year, column)."""
    return np.vstack([np.empty((0, len(projector.years))), *(replicate.pools[name] for name in projector.pools)]).T


def pool_table(projector: Projector) -> pd.DataFrame:
    """Return the pools at the estimates as a table, with a row for each of their years."""
    values = as_matrix(projector, projector.replicate(int(projector.years[-1])))
    return pd.DataFrame(values, pd.Index(projector.years, name="year"), list(columns(projector.pools)))


def read_pools(path: Path) -> pd.DataFrame:
    """Read a table of pools from a CSV file."""
    try:
        table = pd.read_csv(path)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "it is not CSV in UTF-8"
        raise InputError(f"{path}: cannot be read ({reason}). Write it with pools(fit).to_csv(path).") from None
    table.attrs["source"] = str(path)
    return table


class Scenarios(NamedTuple):
    """These are the pools that a projection draws its years from."""

    years: np.ndarray
    values: np.ndarray  # year, column
    rows: np.ndarray
    """Where each year lies among the model's own."""
    own: np.ndarray
    """The columns that are the model's own. They follow each parameter draw; the others stay as the user gave them."""
    notices: list[Notice]

    def for_replicate(self, matrix: np.ndarray) -> np.ndarray:
        """Return the values to draw from in a replicate whose own pools are `matrix`."""
        return np.where(self.own, matrix[self.rows], self.values)


def by_year(table: pd.DataFrame) -> pd.DataFrame:
    """Return a user's pools with their years as the index, or raise an error if they have no such years."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"pools is a {type(table).__name__}. Give a DataFrame like the one from pools(fit).")
    table = table.set_index("year") if "year" in table else table
    if table.index.name != "year" or table.index.dtype.kind not in "iu" or not len(table):
        place = table.attrs.get("source", "pools")
        raise InputError(f"{place}: it needs one or more rows, and whole years in an index or column named year.")
    return table


def _some(names: pd.Index) -> str:
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)


def _far(values: np.ndarray, history: np.ndarray) -> np.ndarray:
    """Return a mask of the columns that lie far from history.

    Such a column has a value several times any in history, or all its values are a small part of the usual.

    Zeros are a scenario, such as a sea without herring, and not a slip.
    """
    most, usual = np.abs(values).max(axis=0), np.abs(history)
    large = (most > _TIMES_THE_MOST * usual.max(axis=0)) & usual.any(axis=0)
    return large | ((most > 0) & (most < usual.min(axis=0)) & (most < np.median(usual, axis=0) / _PART_OF_USUAL))


def scenarios(projector: Projector, table: pd.DataFrame | None, *, replay: bool) -> Scenarios:
    """Check a user's pools against the model's own, and return the scenarios to draw from.

    Recorded columns may be left out, except in a replay.
    """
    ours, known = pool_table(projector), columns(projector.pools)
    if not known:
        if table is not None:
            raise InputError("This model draws its years itself, and has no pools. Leave them out.")
        return Scenarios(projector.years[-1:], np.empty((1, 0)), np.zeros(1, int), np.zeros(0, bool), [])
    table = (ours if replay else ours[projector.drawable]) if table is None else by_year(table)
    place = table.attrs.get("source", "pools")
    for name in table.columns:
        if name not in known:
            raise InputError(f"{place}: {unknown_name('column', name, known)}")
    if table.columns.has_duplicates:
        raise InputError(
            f"{place}: the column {table.columns[table.columns.duplicated()][0]} is there twice. Keep one."
        )
    added = ours[[name for name, pool in known.items() if pool.optional and name not in table]]
    table = pd.concat([table, added.reindex(table.index).fillna(added.median())], axis=1)
    if missing := [name for name, pool in known.items() if name not in table and (replay or not pool.recorded)]:
        raise InputError(f"{place}: the column {missing[0]} is missing. Start from the table that pools(fit) gives.")
    if replay and not table.index.equals(ours.index):
        raise InputError(f"{place}: a replay needs every year from {ours.index[0]} to {ours.index[-1]}, in order.")
    full = table.reindex(columns=list(known), fill_value=0.0)
    values = full.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    lower, upper = np.array([(pool.lower, pool.upper) for pool in known.values()]).T
    if (bad := np.argwhere(~(np.isfinite(values) & (lower <= values) & (values <= upper)))).size:
        row, column = bad[0]
        raise InputError(
            f"{place}: {full.columns[column]} is {full.iat[row, column]} in {full.index[row]}. "
            f"Give a finite number from {lower[column]:g} to {upper[column]:g}."
        )
    rows = ours.index.get_indexer(table.index)
    own = np.isclose(values, ours.to_numpy()[rows], rtol=1e-6, atol=1e-9).all(axis=0) & (rows >= 0).all()
    changed = ~own & np.array([name in table and (replay or not pool.recorded) for name, pool in known.items()])
    beyond = changed & ((values < ours.to_numpy().min(axis=0)) | (values > ours.to_numpy().max(axis=0))).any(axis=0)
    messages = (
        (changed, "These pools are your own, and do not follow the parameter draws"),
        (beyond, "These pools leave their historic range, where a sub-model keeps the effect that it has at the end"),
    )
    notices = [Notice("own_pools", f"{text}: {_some(ours.columns[which])}.") for which, text in messages if which.any()]
    if (far := changed & _far(values, ours.to_numpy())).any():
        message = f"These pools are far outside their historic range: {_some(ours.columns[far])}. Check their units."
        notices.append(Notice(UNFAMILIAR, f"{place}: {message}"))
    return Scenarios(table.index.to_numpy(), values, rows, own, notices)


def draw_rows(
    count: int, first: int, replicate: int, settings: Settings, random: np.random.Generator, run: float = 1
) -> np.ndarray:
    """Return the row of the pools for each projected year. Cycles and blocks run on from the last row to the first.

    Each replicate's cycle begins one row later than the one before, the first at row `first`. Random years come in
    runs whose lengths are geometric with the mean `run`: the stationary bootstrap of Politis and Romano (1994).
    """
    steps = np.arange(settings.years)
    if settings.order == "cyclic":
        return (first + replicate + steps) % count
    starts, chance = random.integers(count, size=settings.years), random.spawn(1)[0].random(settings.years)
    jumps = (steps % settings.block == 0) if settings.order == "blocks" else (chance < 1 / run) | (steps == 0)
    return (starts[np.cumsum(jumps) - 1] + steps - np.maximum.accumulate(steps * jumps)) % count
