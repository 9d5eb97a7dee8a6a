"""The columns that a user's distributions score: which cells count, and whether their values are possible."""

import hashlib
from typing import Any

import numpy as np

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.modelling.compositions import Dirichlet, Multinomial
from bifrost_fit.modelling.distributions import Gamma, LogNormal, Poisson
from bifrost_fit.modelling.own.columns import Columns

_BLANK = "Leave a cell empty if it is missing"


def stated_part(distribution: Any) -> Any:
    """Return a distribution's detection limit or sample size, or None if it has neither.

    That part belongs to the data, and cannot be estimated.
    """
    return getattr(distribution, "limit", getattr(distribution, "size", None))


def _impossible(values: np.ndarray, distribution: Any) -> tuple[np.ndarray, str]:
    """Return a mask of the cells that the distribution cannot give, and words that say what values it needs."""
    stated = stated_part(distribution) is not None
    if isinstance(distribution, Poisson) or (isinstance(distribution, Multinomial) and not stated):
        other = "or give size=, the effective sample" if isinstance(distribution, Multinomial) else "or use another"
        return (values < 0) | (values % 1 > 0), f"whole numbers of 0 or more. {_BLANK}, {other}"
    if stated:
        return values < 0, f"values of 0 or more. {_BLANK}"
    if isinstance(distribution, LogNormal):
        return values <= 0, f"values above 0. {_BLANK}; to score a 0 as below a detection limit, give limit="
    if isinstance(distribution, Dirichlet):
        return values <= 0, "values above 0. Leave a 0 empty, pool it with another age, or use Multinomial"
    return (values <= 0) & isinstance(distribution, Gamma), f"values above 0. {_BLANK}"


def scored(name: str, distribution: Any, columns: Columns, notices: list[Notice]) -> tuple[np.ndarray, np.ndarray]:
    """Return the observations of a term, and their mask. Only the kind and the shapes of `distribution` are used."""
    values = columns.by_year(name) if distribution[0].ndim == 1 else columns.arrays[name]
    mask, (bad, needs) = ~np.isnan(values), _impossible(values, distribution)
    if bad.any():
        raise InputError(
            f"{columns.place}, column {name}: {values[bad][0]:g} cannot be scored, in {columns.where(bad)}. "
            f"{type(distribution).__name__} needs {needs}."
        )
    if isinstance(distribution, Multinomial):
        mask &= np.nansum(values, axis=1, keepdims=True) > 0
    elif isinstance(distribution, Dirichlet):
        mask &= mask.sum(axis=1, keepdims=True) > 1  # one age alone has no proportion
    elif isinstance(distribution, LogNormal) and (zeros := (values == 0).sum()):
        message = f"{zeros} of {mask.sum()} observations of '{name}' are 0, and are scored as below its limit."
        notices.append(Notice("zeros", message))
    if values.ndim == 2 and mask.sum(axis=1).max() > 1 and columns.same_at_all_ages(name):
        message = (
            f"The column {name} is the same at all ages, yet each age counts as an observation of its own, which makes "
            "the errors too small. If it is one value a year, give its distribution one value a year."
        )
        notices.append(Notice("repeated_values", message))
    if not mask.any():
        raise InputError(f"{columns.place}, column {name}: it has no value in {columns.where(~mask)}. Do not score it.")
    return np.where(mask, values, 1.0), mask


def measure(distribution: Any, mask: np.ndarray) -> str:
    """Return what the term's likelihood is a probability of. Fits can be compared only if they agree on it."""
    kind = {Poisson: "counts", Multinomial: "composition", Dirichlet: "proportions"}.get(type(distribution), "density")
    if (stated := stated_part(distribution)) is None:
        return kind
    return f"{kind}, given {hashlib.sha256(stated[mask].astype('<f4').tobytes()).hexdigest()[:8]}"
