"""The `Monitoring` of a user's model. Each scored column is drawn as the model says, and a whole year is at hand."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.statespace.monitoring import Record
from bifrost_fit.statespace.own.kernel import YearKernel
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years

_NEXT_TO_NOTHING = 1e-20
"""A closed fishery has a tiny F, so that it has a logarithm. The catch of that F is no observation."""


@dataclass(frozen=True)
class OwnMonitoring:
    """The inputs are the columns that the model reads."""

    kernel: YearKernel
    always_known: tuple[str, ...]

    def inputs(self, years: Years) -> dict[str, Any]:
        return dict(years.rows)

    def observations(self, years: Years) -> dict[str, np.ndarray]:
        return {term: np.where(years.mask[term], values, np.nan) for term, values in years.observed.items()}

    def drawn(self, shared: Any, state: State, year: Years, key: Array) -> dict[str, Array]:
        everywhere = year._replace(mask=jax.tree.map(jnp.ones_like, year.mask))
        terms, found = self.kernel.observe(shared, state, everywhere)[0], {}
        for name, own_key in zip(sorted(terms), jax.random.split(key, len(terms)), strict=True):
            values = terms[name].redrawn(own_key)
            found[name] = jnp.where((values > 0) & (values < _NEXT_TO_NOTHING), jnp.nan, values)
        return found

    def at_hand(self, year: Years, lag: int) -> Collection[str]:
        return year.observed.keys()

    def written(self, year: Years, record: Record) -> Years:
        values = {term: record.observed.get(term, np.nan * x) for term, x in year.observed.items()}
        return year._replace(
            rows={name: record.inputs.get(name, x) for name, x in year.rows.items()},
            observed={term: np.where(np.isfinite(x), x, year.observed[term]) for term, x in values.items()},
            mask={term: np.isfinite(x) for term, x in values.items()},
        )
