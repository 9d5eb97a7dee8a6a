"""The kernel of an extended model: that of a built-in one, with the user's effects and observations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import FunctionLost
from bifrost_fit.modelling.own.arguments import assembled
from bifrost_fit.modelling.own.base import needs_the_code
from bifrost_fit.modelling.own.kernel import term_of
from bifrost_fit.modelling.protocol import Term, Values
from bifrost_fit.statespace.extension.functions import SERIES, ExtensionFunctions, Traces
from bifrost_fit.statespace.model import COVARIATE, StateSpaceModel
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years

ADDED = "added:"
"""Among the blocks of observations, an added term has this before its name."""


class Added(NamedTuple):
    """What an extension adds to the inputs of each year."""

    covariates: dict[str, Any]
    parameters: dict[str, Any] | None = None
    """Those that the functions read, repeated for each year. `prepared` puts them here."""


@dataclass(frozen=True)
class ExtendedKernel(StateSpaceModel):
    """This comes before a built-in kernel among the bases of a class."""

    functions: ExtensionFunctions | None = field(kw_only=True)
    """A saved fit has none."""
    built_in_terms: tuple[str, ...] = field(kw_only=True)

    @property
    def _traces(self) -> Traces:
        if self.functions is None:
            raise FunctionLost(needs_the_code("the functions of its extension"))
        return self.functions.trace

    @property
    def has_added_terms(self) -> bool:
        return bool(self._traces.observe.shapes[0])

    def effects_in(self, added: Added) -> dict[str, Array]:
        """Return one year's effects."""
        return self._traces.effects(added.parameters or {}, added.covariates)

    def prepared(self, parameters: Values, arrays: Years) -> tuple[Any, Years]:
        used, (shared, years) = self._traces.uses.parameters, super().prepared(parameters, arrays)
        values = {**parameters, **assembled(self.functions.recipe.declared, parameters)}  # type: ignore[union-attr]
        by_year = {name: jnp.broadcast_to(values[name], (len(years.active), *jnp.shape(values[name]))) for name in used}
        added = Added(years.added.covariates, by_year)
        effects = jax.vmap(self.effects_in, axis_size=len(years.active))(added)
        return shared, self.with_effects(years._replace(added=added), effects)

    @property
    def covariate_ages(self) -> tuple[int, ...]:
        return self.functions.recipe.ages if self.functions else ()

    def covariates(self, years: Years) -> dict[str, Any]:
        return {name: years.added.covariates[name] for name in sorted(self._traces.effects.uses.columns)}

    def with_covariates(self, year: Years, pools: Mapping[str, Array]) -> Years:
        drawn = {name: pools.get(COVARIATE + name, pools.get(name)) for name in self._traces.effects.uses.columns}
        added = year.added._replace(covariates=year.added.covariates | drawn)
        return self.with_effects(year._replace(added=added), self.effects_in(added))

    def _observed(self, series: Mapping[str, Array], year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        columns = year.added.covariates | {SERIES + name: values for name, values in series.items()}
        given, more = self._traces.observe(year.added.parameters, columns)
        return {ADDED + x: term_of(given[x], year.observed[ADDED + x], year.mask[ADDED + x]) for x in given}, more

    def observe(self, shared: Any, state: State, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        terms, series = super().observe(shared, state, year)
        added_terms, added_series = self._observed(series, year)
        return terms | added_terms, series | added_series

    def added_terms(self, shared: Any, vector: Array, year: Years) -> dict[str, Term]:
        return self._observed(super().observe(shared, self.layout.unpack(vector), year)[1], year)[0]

    def observed_hessian(self, shared: Any, state: State, year: Years) -> Array | None:
        """The model's own Hessian knows nothing of the added terms, so theirs is added by differentiation."""
        known = super().observed_hessian(shared, state, year)
        if known is None or not self.has_added_terms:
            return known

        def misfit(vector: Array) -> Array:
            return -jnp.stack([x.log_density().sum() for x in self.added_terms(shared, vector, year).values()]).sum()

        return known + jax.hessian(misfit)(self.layout.pack(state))

    def by_term(self, blocks: Mapping[str, Any]) -> dict[str, Any]:
        built_in, added = _apart(blocks)
        return super().by_term(built_in) | added

    def kept(self, masks: Mapping[str, Array], terms: Array) -> dict[str, Array]:
        built_in, added = _apart(masks)
        names = sorted([*self.built_in_terms, *added])
        kept = super().kept(built_in, terms[np.array([names.index(name) for name in sorted(self.built_in_terms)])])
        return kept | {ADDED + name: mask & terms[names.index(name)] for name, mask in added.items()}


def _apart(blocks: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the built-in blocks, and the added ones under the names of their terms."""
    built_in = {name: x for name, x in blocks.items() if not name.startswith(ADDED)}
    return built_in, {name.removeprefix(ADDED): x for name, x in blocks.items() if name not in built_in}
