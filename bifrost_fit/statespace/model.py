"""What the engine knows of a state-space model: one year of it, whose state depends on that of the year before."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.modelling.protocol import Term, Values, redraw_terms

STATES = "states"
"""The term of the likelihood that holds the density of the states, and the volume that their integral adds."""


class Years(NamedTuple):
    """The arrays of a state-space model, with years first. One year's slice has the same form."""

    rows: Any
    """The inputs."""
    observed: dict[str, Any]
    mask: dict[str, Any]
    active: Any
    """False for the years that pad the end. They count for nothing."""
    start: Any
    """States to start the search from."""

    def at(self, index: Any) -> "Years":
        """Some years, or one."""
        return jax.tree.map(lambda leaf: leaf[index], self)

    def padded(self, least: int) -> "Years":
        """Extended to a multiple of 8 years, so that fits to nearly the same years share their compiled programs."""
        count = len(self.active)
        places = np.arange(max(least, -(-count // 8) * 8))
        longer, active = self.at(np.minimum(places, count - 1)), places < count
        mask = {name: (x.T & active).T for name, x in longer.mask.items()}
        return longer._replace(active=active, mask=mask)


class Link(NamedTuple):
    """The density of a state: distributions, each with the function of the state that it scores."""

    parts: tuple[tuple[Any, Array], ...] = ()
    log_jacobian: Any = 0.0
    """Of those functions; 0 where they are the state itself. An input that the state sets may add its density."""
    stiffening: Any = ()
    """More residuals for the Gauss–Newton curvature, which stand for that of `log_jacobian`. They score nothing."""

    def log_density(self) -> Array:
        """One number."""
        return sum((given.log_density(value).sum() for given, value in self.parts), jnp.asarray(self.log_jacobian))

    def standardised(self) -> Array:
        """Its residuals, end to end."""
        return jnp.concatenate([jnp.zeros(0), *(given.standardised(value).ravel() for given, value in self.parts)])


class StateSpaceModel:
    """A base for the kernels of state-space models. A state is one vector. A subclass is hashable, like any kernel.

    In each method, `shared` and the years' `rows` are what `prepare` gave.
    """

    gauss_newton: bool = False
    """Whether the determinant takes JᵀJ of the standardised residuals, in place of the exact Hessian."""

    def prepare(self, parameters: Values, arrays: Years) -> tuple[Any, Any]:
        """The work that needs no state: what all years share, and the rows of each."""
        return parameters, arrays.rows

    def starts(self, shared: Any, years: Years) -> Array:
        """The states to start from, where there is no earlier solution."""
        return jnp.asarray(years.start)

    def first(self, shared: Any, state: Array, year: Years) -> Link:
        """The density of the first state. It is flat in the directions that it leaves out."""
        raise NotImplementedError

    def step(self, shared: Any, earlier: Array, state: Array, before: Years, year: Years) -> Link:
        """The density of a year's state, given that of the year before."""
        raise NotImplementedError

    def observe(self, shared: Any, state: Array, year: Years) -> tuple[dict[str, Term], dict[str, Array]]:
        """A year's observations, and its value of each series: a number, or a vector whose elements have `tags`."""
        raise NotImplementedError

    def mode_penalty(self, shared: Any, state: Array, year: Years) -> Any:
        """A function that moves the point about which the approximation is made. It is no part of the likelihood."""
        return 0.0

    def observed_hessian(self, shared: Any, state: Array, year: Years) -> Array | None:
        """That of minus the log density of a year's observations, where the model has a faster way to it."""
        return None

    def tags(self, name: str, size: int) -> Sequence[Any]:
        """The labels of the elements of a series that is a vector, as in ``number[3]``."""
        return range(size)

    def in_order(self, series: Mapping[str, Array]) -> tuple[list[str], Array]:
        """The sorted names of one year's series, element by element; and their values."""
        names = [
            f"{name}[{tag}]" if x.ndim else name
            for name, x in series.items()
            for tag in self.tags(name, x.size)[: x.size]
        ]
        values = jnp.concatenate([x.ravel() for x in series.values()])
        return sorted(names), values[np.array(sorted(range(len(names)), key=names.__getitem__))]

    def draw_first(self, shared: Any, fitted: Array, year: Years, key: Array) -> Array:
        """A draw from `first`. Where that is flat, the `fitted` state stands."""
        raise NotImplementedError

    def draw_next(self, shared: Any, earlier: Array, before: Years, year: Years, key: Array) -> Array:
        """A draw from `step`."""
        raise NotImplementedError

    def by_term(self, blocks: Mapping[str, Any]) -> dict[str, Any]:
        """`observe` may hold several terms in one array, which compiles faster. This parts whatever is shaped so."""
        return dict(blocks)

    def with_totals(self, observed: dict[str, Array], rows: Any) -> dict[str, Array]:
        """Values of the terms by year, with any sums of them that a hindcast should predict too."""
        return observed

    def kept(self, masks: Mapping[str, Array], terms: Array) -> dict[str, Array]:
        """The masks, with only these terms. There is one flag for each, in the order of their sorted names."""
        return {name: masks[name] & terms[place] for place, name in enumerate(sorted(masks))}

    def prepared(self, parameters: Values, arrays: Years) -> tuple[Any, Years]:
        """`shared`, and the years as the other methods take them."""
        shared, rows = self.prepare(parameters, arrays)
        return shared, arrays._replace(rows=rows)

    def observe_all(self, shared: Any, states: Array, years: Years) -> tuple[dict[str, Term], Array]:
        """`observe` for every year. The series are end to end, in the order of their sorted names."""

        def observe(state: Array, year: Years) -> tuple[dict[str, Term], Array]:
            terms, series = self.observe(shared, state, year)
            return terms, self.in_order(series)[1]

        terms, series = jax.vmap(observe)(states, years)
        return terms, series.T.ravel()

    def run(self, shared: Any, state: Array, years: Years, key: Array) -> Array:
        """The states of all these years, drawn onwards from that of the first."""

        def step(earlier: Array, given: tuple[Years, Years, Array]) -> tuple[Array, Array]:
            drawn = jnp.where(given[1].active, self.draw_next(shared, earlier, *given), earlier)
            return drawn, drawn

        keys = jax.random.split(key, len(years.active) - 1)
        later = jax.lax.scan(step, state, (years.at(slice(-1)), years.at(slice(1, None)), keys))[1]
        return jnp.concatenate([state[None], later])

    def simulate_from(self, parameters: Values, arrays: Years, fitted: Array, key: Array) -> tuple[Years, Any]:
        """`arrays` with new states and observations, and the true series. A search for the states starts at them."""
        keys = jax.random.split(key, 3)
        shared, years = self.prepared(parameters, arrays)
        states = self.run(shared, self.draw_first(shared, fitted[0], years.at(0), keys[0]), years, keys[1])
        terms, series = self.observe_all(shared, states, years)
        return arrays._replace(observed=redraw_terms(terms, keys[2]), start=states), series


def has_states(model: Any) -> bool:
    """Whether a model has random effects. This needs no code, so it holds for a saved fit of a user's model too."""
    return getattr(model, "state_names", None) is not None


def term_names(model: Any) -> list[str]:
    """The terms of a model's likelihood, in the engine's order."""
    return [*sorted(model.cells), *[STATES] * has_states(model)]
