"""One statement of a model's year. The likelihood, the self-test, the hindcast and the projection all come from it."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bifrost_fit.modelling.protocol import EFFECTS, Term, Values, has_effects, masks_of_terms
from bifrost_fit.statespace.states import State, StateLayout
from bifrost_fit.statespace.transitions import Density, Distributions, Transition
from bifrost_fit.statespace.years import Years

STATES = "states"
"""The term of the likelihood that holds the density of the states, and the volume that their integral adds."""
COVARIATE = "covariate_"
"""The pool of a user's covariate has this before its name, if that name is taken."""


class StateSpaceModel:
    """The kernel of a state-space model: one year of one replicate. A subclass is hashable, like any kernel.

    It states `layout`, `initial`, `transition` and `observe`. In each method, `shared` and the years' `rows` are what
    `prepare` gave.
    """

    gauss_newton: bool = False
    """Whether the determinant takes JᵀJ of the standardised residuals, in place of the exact Hessian."""
    priors_of_first_state: ClassVar[tuple[str, ...]] = ()
    """The parts whose first distribution is a vague prior and not a process. Simulated data start from their fit."""

    @property
    def keeps_states(self) -> bool:
        """Whether simulated data take some states from the fit in every year, and not only in the first."""
        return False

    @property
    def hessian_inputs(self) -> tuple[str, ...]:
        """The fields of the rows that `observed_hessian` takes as variables too, after the state."""
        return ()

    @property
    def layout(self) -> StateLayout:
        """The named parts of the state."""
        raise NotImplementedError

    def initial(self, shared: Any, year: Years) -> Distributions:
        """Return the distribution of the first year's state."""
        raise NotImplementedError

    def transition(self, shared: Any, state: State, year: Years, next_year: Years) -> Transition:
        """Return the distribution of next year's state, given this year's."""
        raise NotImplementedError

    def observe(self, shared: Any, state: State, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        """Return a year's observations, and its value of each series: a number, or a vector with `tags`."""
        raise NotImplementedError

    # A model may replace the methods below.

    def prepare(self, parameters: Values, arrays: Years) -> tuple[Any, Any]:
        """Do the work that needs no state. Return what all years share, and the rows of each."""
        return parameters, arrays.rows

    def starts(self, shared: Any, years: Years) -> Array:
        """Return the vectors that the search for the states starts from, where there is no earlier solution."""
        return jnp.asarray(years.start)

    def mode_penalty(self, shared: Any, state: State, year: Years) -> ArrayLike:
        """Return a penalty that moves the point about which the approximation is made. It is not in the likelihood."""
        return 0.0

    def observed_hessian(self, shared: Any, state: State, year: Years) -> Array | None:
        """Return the Hessian of a year's observations in the vector, where the model has a faster way than autodiff."""
        return None

    def tags(self, name: str, size: int) -> Sequence[Any]:
        """Return the labels of the elements of a series that is a vector, as in ``number[3]``."""
        return range(size)

    def by_term(self, blocks: Mapping[str, Any]) -> dict[str, Any]:
        """Split what `observe` gave into the terms. It may hold several in one array, which compiles faster."""
        return dict(blocks)

    def kept(self, masks: Mapping[str, Array], terms: Array) -> dict[str, Array]:
        """Return the masks with only some terms. `terms` has a flag for each, in the order of their sorted names."""
        return masks_of_terms(masks, terms)

    def with_totals(self, observed: dict[str, Array], rows: Any) -> dict[str, Array]:
        """Add to the values of the terms any sums of them that a hindcast should predict too."""
        return observed

    def with_known_catches(self, years: Years) -> Years:
        """Return the years for a hindcast, in which a model that scores its catches takes them as given."""
        return years

    def after_new_fishing(self, shared: Any, state: State, year: Years, drawn: State, drawn_year: Years) -> State:
        """Return `state` with any part that was drawn under the fishing of `drawn`, moved to the fishing it now has."""
        return state

    def scaled_to_stock(self, shared: Any, state: State, fitted: State, year: Years, next_year: Years) -> Years:
        """Return next year's inputs for simulated data, whose stock is `state` where the fit had `fitted`."""
        return next_year

    def with_simulated_inputs(self, arrays: Years, prepared: Years, simulated: Years) -> Years:
        """Return `arrays` with the inputs that a simulation changed, from `prepared` to `simulated`."""
        return arrays

    # A model that can be extended states `with_effects`. The extension replaces the rest.

    def with_effects(self, years: Years, effects: Mapping[str, Array]) -> Years:
        """Return one prepared year, or many, with these effects in place of any earlier ones."""
        raise NotImplementedError

    @property
    def has_added_terms(self) -> bool:
        """Whether an extension adds observations."""
        return False

    def added_terms(self, shared: Any, vector: Array, year: Years) -> dict[str, Term]:
        """Return those of a year's observations that an extension adds."""
        return {}

    @property
    def covariate_ages(self) -> tuple[int, ...]:
        """The ages in the table of an extension."""
        return ()

    def covariates(self, years: Years) -> dict[str, Any]:
        """Return the columns that the effects of an extension read."""
        return {}

    def with_covariates(self, year: Years, pools: Mapping[str, Array]) -> Years:
        """Return a prepared year with the covariates of a pool year, and their effects."""
        return year

    # The engines call the methods below. They take a state as a vector.

    def prepared(self, parameters: Values, arrays: Years) -> tuple[Any, Years]:
        """Return `shared`, and the years as the other methods take them."""
        shared, rows = self.prepare(parameters, arrays)
        return shared, arrays._replace(rows=rows)

    def first_density(self, shared: Any, vector: Array, year: Years) -> Density:
        """Score the first year's state."""
        return self.initial(shared, year).density(self.layout.unpack(vector))

    def step_density(self, shared: Any, vector: Array, next_vector: Array, year: Years, next_year: Years) -> Density:
        """Score next year's state, given this year's."""
        transition = self.transition(shared, self.layout.unpack(vector), year, next_year)
        return transition.density(self.layout.unpack(next_vector))

    def observe_vector(self, shared: Any, vector: Array, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        """Return what `observe` does."""
        return self.observe(shared, self.layout.unpack(vector), year)

    def observe_all(self, shared: Any, vectors: Array, years: Years) -> tuple[dict[str, Term], Array]:
        """Observe every year. The series come as one vector, in the order of their sorted names."""

        def observe(vector: Array, year: Years) -> tuple[dict[str, Term], Array]:
            terms, series = self.observe_vector(shared, vector, year)
            return terms, self.in_order(series)[1]

        terms, series = jax.vmap(observe)(vectors, years)
        return terms, series.T.ravel()

    def in_order(self, series: Mapping[str, Array]) -> tuple[list[str], Array]:
        """Return the sorted names of one year's series, element by element, and their values."""
        names = []
        for name, x in series.items():
            names += [f"{name}[{tag}]" for tag in self.tags(name, x.size)[: x.size]] if x.ndim else [name]
        values = jnp.concatenate([x.ravel() for x in series.values()])
        return sorted(names), values[np.array(sorted(range(len(names)), key=names.__getitem__))]


def has_states(model: Any) -> bool:
    """Return whether a model has yearly states. This needs no code, so it also holds for a saved fit of a user's."""
    return getattr(model, "state_names", None) is not None


def term_names(model: Any) -> list[str]:
    """Return the terms of a model's likelihood, in the engine's order."""
    return [*sorted(model.cells), *integral_terms(model)]


def integral_terms(model: Any) -> list[str]:
    """Return the name of the term that a model's states or random effects add, if it has any."""
    if has_states(model):
        return [STATES]
    return [EFFECTS] if has_effects(model) else []
