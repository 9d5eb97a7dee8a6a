"""Long tables of a fit's observations and derived series, without padding or masked cells."""

from collections.abc import Mapping
from functools import partial

import jax
import numpy as np
import pandas as pd
import scipy  # its parts load when they are first used
from jax import Array

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.modelling.protocol import Model, Term

RESIDUAL_SEED = 0
"""This seeds the residuals of censored and discrete observations, which are drawn within their probability."""


@partial(Program, once=True)
def described_cells(
    _: None, terms: dict[str, Term], ranked_in: dict[str, Term] | None = None
) -> dict[str, tuple[Array, ...]]:
    """Return, for each term, the fitted values, the log densities, P(X < observed) and P(X ≤ observed)."""
    return {
        name: (
            term.distribution.centre(),
            term.log_density(),
            *(ranked_in or terms)[name].distribution.cdf(term.observed),
        )
        for name, term in terms.items()
    }


def cell_labels(model: Model, name: str, mask: np.ndarray) -> dict[str, np.ndarray]:
    """Return the labels, such as year and age, of the cells of a term that are inside `mask`."""
    return {key: np.broadcast_to(labels, mask.shape)[mask] for key, labels in model.cells[name].labels.items()}


def cell_groups(labels: Mapping[str, np.ndarray]) -> tuple[np.ndarray, list[str]]:
    """Return the year of each cell, and its other labels as text, such as "age 3"."""
    others = {key: values for key, values in labels.items() if key != "year"}
    if not others:
        return labels["year"], [""] * len(labels["year"])
    words = [", ".join(f"{key} {x[row]}" for key, x in others.items()) for row in range(len(labels["year"]))]
    return labels["year"], words


def residual_table(
    model: Model,
    terms: dict[str, Term],
    ahead: Mapping[str, np.ndarray] | None = None,
    ranked_in: dict[str, Term] | None = None,
) -> pd.DataFrame:
    """Return a table with one row for each observation.

    The residual is the normal quantile of the observation's rank in its fitted distribution. A model with states takes
    its residuals from `ahead` instead, which holds the one-step-ahead residuals by term and cell. One with random
    effects takes the ranks from the terms `ranked_in`.
    """
    random = np.random.default_rng(RESIDUAL_SEED)
    described = jax.device_get(described_cells(None, terms, ranked_in))
    parts = []
    for name, cells in model.cells.items():
        mask = np.asarray(terms[name].mask)
        fitted, log_density, below, through = (np.broadcast_to(part, mask.shape)[mask] for part in described[name])
        year, group = cell_groups(cell_labels(model, name, mask))
        rank = below + random.uniform(size=len(year)) * (through - below)
        columns = {
            "term": np.full(len(year), name),
            "year": year,
            "group": np.array(group, str),
            "observed": np.asarray(terms[name].observed)[mask],
            "fitted": fitted,
            "unit": np.full(len(year), cells.unit),
            "residual": scipy.special.ndtri(np.clip(rank, 1e-15, 1 - 1e-15)) if ahead is None else ahead[name][mask],
            "log_likelihood": log_density,
        }
        parts.append(columns)
    return pd.DataFrame({key: np.concatenate([part[key] for part in parts]) for key in parts[0]})


def split_series(model: Model, flat: np.ndarray) -> dict[str, np.ndarray]:
    """Split the last axis into one array for each derived series. This undoes `flat_series`."""
    names = sorted(model.series)
    ends = np.cumsum([len(model.series[name].year) for name in names], dtype=int)
    return dict(zip(names, np.split(flat, ends, axis=-1), strict=False))


def history_table(model: Model, values: Mapping[str, np.ndarray], se: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Return a table with one row for each derived quantity and year."""
    rows = [
        (int(year), name, float(value), float(error), labels.unit)
        for name, labels in model.series.items()
        for year, value, error in zip(*(x[labels.known] for x in (labels.year, values[name], se[name])), strict=True)
    ]
    return pd.DataFrame(rows, columns=["year", "quantity", "value", "se", "unit"])
