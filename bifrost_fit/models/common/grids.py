"""From long tables to dense arrays."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError


def grid(
    table: pd.DataFrame,
    values: str | pd.Series | np.ndarray,
    axes: Mapping[str, Sequence[object] | np.ndarray],
    empty: float = np.nan,
) -> np.ndarray:
    """Sum `values` (a column, a number, or one for each row) into an array with one axis for each column in `axes`.

    Rows off the axes and blank values are skipped. A cell with no row holds `empty`.
    """
    shape = tuple(len(labels) for labels in axes.values())
    amounts = np.broadcast_to(np.asarray(table[values] if isinstance(values, str) else values, float), len(table))
    index = np.array([pd.Index(labels).get_indexer(table[column]) for column, labels in axes.items()])
    used = (index >= 0).all(axis=0) & ~np.isnan(amounts)
    flat = np.ravel_multi_index(tuple(index[:, used]), shape)
    size = int(np.prod(shape))
    sums = np.bincount(flat, amounts[used], size)
    return np.where(np.bincount(flat, minlength=size) > 0, sums, empty).reshape(shape)


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float | np.ndarray = np.nan) -> np.ndarray:
    """Return top / bottom where bottom is positive, and `otherwise` elsewhere."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), otherwise)


def fill_with_mean(array: np.ndarray, otherwise: float | np.ndarray) -> np.ndarray:
    """Fill blanks with the mean over the last axis, years; or with `otherwise` where all years are blank."""
    known = ~np.isnan(array)
    mean = ratio(np.nansum(array, axis=-1, keepdims=True), known.sum(axis=-1, keepdims=True), otherwise)
    return np.where(known, array, mean)


def complete(
    table: pd.DataFrame, column: str, ages: np.ndarray, years: np.ndarray, place: str, hint: str = ""
) -> np.ndarray:
    """Return a column as an array by age and year, and refuse a missing cell. `hint` ends the error message."""
    values = grid(table, column, {"age": ages, "year": years})
    if (blank := np.argwhere(np.isnan(values))).size:
        raise InputError(
            f"{place}: no {column} for age {ages[blank[0, 0]]} in {years[blank[0, 1]]}. "
            f"Give ages {ages[0]} to {ages[-1]} for every year from {years[0]} to {years[-1]}{hint}."
        )
    return values
