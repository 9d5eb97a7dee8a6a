"""What sampled cod ate of one prey in each quarter, as a term of the likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.errors import Notice
from bifrost_fit.modelling.distributions import LogNormal
from bifrost_fit.modelling.parameters import Parameter, sigma
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.common.distributions import Either
from bifrost_fit.models.common.observations import observe
from bifrost_fit.models.common.stomach_means import Means, error_scale
from bifrost_fit.models.papers.bifrost import targets
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.models.papers.bifrost.options import ConsumptionOptions


class _Mixed(NamedTuple):
    """The quarters whose stomachs were counted are `Means`, and the others are `Observed`."""

    value: Any
    mask: Any
    is_counted: np.ndarray
    means: Means
    totals: Any


class Stomachs(NamedTuple):
    """The consumption of one prey. It has the first quarter alone, or all four."""

    quarters: np.ndarray
    hunting: Float[np.ndarray, "year quarter cod_age"]
    others: Float[np.ndarray, "year quarter cod_age"]
    """The billions of cod that each observation is summed over: those that can meet capelin, and those that cannot."""
    eaten: Any
    """The `Observed`, the `Means` or both, by year and quarter."""

    def form(self, name: str) -> "StomachTerm":
        """Return the form of its term."""
        if isinstance(self.eaten, Means):
            return StomachTerm(name, "t_poisson", is_censored=False)
        if isinstance(self.eaten, _Mixed):
            return StomachTerm(name, "both", bool(self.eaten.totals.limit.any()))
        return StomachTerm(name, "lognormal", bool(self.eaten.limit.any()))

    def details(self) -> Any:
        """Return `eaten` without the values and the mask."""
        return self.eaten._replace(value=None, mask=None)


def stomachs_of(
    prey: str,
    table: pd.DataFrame,
    cod: CodYear,
    years: np.ndarray,
    options: ConsumptionOptions,
    place: str,
    notices: list[Notice],
) -> Stomachs | None:
    """Return the term of one prey, or None if the table has none. The first winter has no capelin stock before it."""
    name, rows = f"consumption_{prey}", targets.with_cod(table, years, cod, place, calendar=True)
    totals = targets.consumption_totals(rows, prey, years, cod.ages)
    values = np.where((years == years[0]) & (targets.QUARTERS[:, None] == 1), np.nan, totals.eaten)
    if np.isnan(values).all():
        return None
    is_counted = (totals.stomachs > 0) & ~np.isnan(values) & (options.consumption_likelihood == "t_poisson")

    def as_lognormal(values: np.ndarray) -> Any:
        spread = targets.stomach_spread(totals, place) if options.weight_by_stomachs else 1.0
        observed, found = observe(name, values, options.zeros, options.detection_limits.get(name), spread)
        notices.extend(found)
        return observed

    eaten: Any
    if options.consumption_likelihood == "lognormal":
        eaten = as_lognormal(values)
    elif not is_counted.any() or np.isnan(values[~is_counted]).all():
        eaten = targets.stomach_means(rows, prey, values, years, options, place, notices)
    else:
        counted = rows[rows.groupby(["year", "quarter"])["stomachs"].transform("count") > 0]
        means: Any = targets.stomach_means(
            counted, prey, np.where(is_counted, values, np.nan), years, options, place, notices
        )
        others = as_lognormal(np.where(is_counted, np.nan, values))
        value, mask = np.where(is_counted, means.value, others.value), means.mask | others.mask
        eaten = _Mixed(value, mask, is_counted, *(x._replace(value=None, mask=None) for x in (means, others)))
        message = (
            f"{others.mask.sum()} quarters of '{name}' have no count of stomachs, so they are scored as lognormal."
        )
        notices.append(Notice("assumption", message))
    order = np.argsort(targets.QUARTERS)[: 4 if eaten.mask[targets.QUARTERS > 1].any() else 1]
    hunting, others = (np.moveaxis(np.where(eaten.mask[:, None], x, 1.0)[order], -1, 0) for x in totals.cod)
    return Stomachs(targets.QUARTERS[order], hunting, others, jax.tree.map(lambda x: x[order].T, eaten))


@dataclass(frozen=True)
class StomachTerm:
    """The form of such a term."""

    name: str
    likelihood: str
    """It is "lognormal", "t_poisson" or "both"."""
    is_censored: bool

    def parameters(self, of_what: str) -> Iterator[Parameter]:
        """Yield those of its errors."""
        if self.likelihood != "t_poisson":
            yield sigma(f"sigma_{self.name}", 0.6, of_what)
        if self.likelihood != "lognormal":
            yield error_scale(f"error_scale_{self.name}", f"the term {self.name}")

    def distribution(self, p: Values, expected: Array, details: Any) -> Any:
        """Return the distribution of the observations about the Mt that the sampled cod are expected to eat."""

        def of_means(means: Means) -> Any:
            return means.term(expected, p[f"error_scale_{self.name}"]).distribution

        def of_totals(totals: Any) -> LogNormal:
            limit = totals.limit if self.is_censored else None
            return LogNormal(expected, p[f"sigma_{self.name}"] * totals.spread, limit)

        if self.likelihood == "both":
            return Either(details.is_counted, of_means(details.means), of_totals(details.totals))
        return of_means(details) if self.likelihood == "t_poisson" else of_totals(details)
