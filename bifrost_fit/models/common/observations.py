"""Lognormal observations: masks for missing cells, and the policy for zeros."""

from typing import Any, Literal, NamedTuple

import numpy as np
from jax import Array

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.modelling.distributions import LogNormal
from bifrost_fit.modelling.protocol import Term, redraw_terms

Zeros = Literal["censor", "drop"]


class Observed(NamedTuple):
    """These are the observations of one likelihood term. Every field has the shape of the term."""

    value: Array
    mask: Array
    limit: Array
    """The detection limit; 0 where nothing is censored."""
    spread: Array
    """A cell's standard deviation relative to the term's sigma."""

    def lognormal(self, median: Array, sigma: Array) -> Term:
        """Return the likelihood term in which these observations are lognormal about `median`."""
        return Term(LogNormal(median, sigma * self.spread, self.limit), self.value, self.mask)


def observe(
    name: str, values: np.ndarray, zeros: Zeros, limit: Any = None, spread: np.ndarray | float = 1.0
) -> tuple[Observed, list[Notice]]:
    """Prepare observations for a lognormal term. They are blank where missing, and years are their last axis.

    To censor is to score a zero, or any value below the detection limit, by the probability of falling below that
    limit. Without a stated limit, a series with zeros takes half its smallest positive value.
    """
    mask = ~np.isnan(values)
    smallest = np.where(values > 0, values, np.inf).min(axis=-1, keepdims=True)
    if mask.any() and np.isinf(smallest).all():
        raise InputError(f"Every observation of the term '{name}' is 0. If they are missing, leave them out.")
    if zeros == "drop":
        limits = np.zeros_like(smallest)
    elif limit is None:
        smallest = np.where(np.isinf(smallest), smallest.min(), smallest)
        limits = np.where((values == 0).any(axis=-1, keepdims=True), smallest / 2, 0.0)
    else:
        limits = np.zeros_like(smallest) + limit
    low = (values == 0) | (values < limits)
    notices = []
    if low.any():
        used = ", ".join(f"{value:.3g}" for value in np.unique(np.broadcast_to(limits, low.shape)[low]))
        fate = "0, and are left out" if zeros == "drop" else f"censored: scored as below the detection limit ({used})"
        notices.append(Notice("zeros", f"{low.sum()} of {mask.sum()} observations of '{name}' are {fate}."))
    if zeros == "drop":
        mask &= ~low
    fields: list[Any] = [np.where(mask, values, 1.0), mask, np.where(mask, limits, 0.0), np.where(mask, spread, 1.0)]
    return Observed(*fields), notices


def redraw(observed: dict[str, Any], terms: dict[str, Term], key: Array) -> dict[str, Any]:
    """Draw every term anew. All else of an observation stays, such as its standard error."""
    drawn = redraw_terms({name: terms[name] for name in observed}, key)
    return {name: observed[name]._replace(value=value) for name, value in drawn.items()}
