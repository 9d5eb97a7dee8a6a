"""What sampled cod ate of one prey in each quarter, as a term of the likelihood."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.errors import Notice
from bifrost_fit.modelling.distributions import LogNormal
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.common.observations import observe
from bifrost_fit.models.common.stomach_means import Means
from bifrost_fit.models.papers.bifrost import targets
from bifrost_fit.models.papers.bifrost.inputs import CodYear
from bifrost_fit.models.papers.bifrost.options import ConsumptionOptions


class Stomachs(NamedTuple):
    """The consumption of one prey. It has the first quarter alone, or all four."""

    quarters: np.ndarray
    hunting: Float[np.ndarray, "year quarter cod_age"]
    others: Float[np.ndarray, "year quarter cod_age"]
    """The billions of cod that each observation is summed over: those that can meet capelin, and those that cannot."""
    eaten: Any
    """The `Observed` or the `Means`, by year and quarter."""

    def is_censored(self) -> bool:
        """Return whether a lognormal observation has a detection limit."""
        return not isinstance(self.eaten, Means) and bool(self.eaten.limit.any())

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
    eaten: Any
    if options.consumption_likelihood == "t_poisson":
        eaten = targets.stomach_means(rows, prey, values, years, options, place, notices)
    else:
        spread = targets.stomach_spread(totals, place) if options.weight_by_stomachs else 1.0
        eaten, found = observe(name, values, options.zeros, options.detection_limits.get(name), spread)
        notices += found
    order = np.argsort(targets.QUARTERS)[: 4 if eaten.mask[targets.QUARTERS > 1].any() else 1]
    hunting, others = (np.moveaxis(np.where(eaten.mask[:, None], x, 1.0)[order], -1, 0) for x in totals.cod)
    return Stomachs(targets.QUARTERS[order], hunting, others, jax.tree.map(lambda x: x[order].T, eaten))


@dataclass(frozen=True)
class StomachTerm:
    """The form of such a term."""

    name: str
    likelihood: str
    is_censored: bool

    def distribution(self, p: Values, expected: Array, details: Any) -> Any:
        """Return the distribution of the observations about the Mt that the sampled cod are expected to eat."""
        if self.likelihood == "t_poisson":
            return details.term(expected, p[f"error_scale_{self.name}"]).distribution
        limit = details.limit if self.is_censored else None
        return LogNormal(expected, p[f"sigma_{self.name}"] * details.spread, limit)
