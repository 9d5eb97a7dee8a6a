"""All that the estimation engine knows of a model.

A model has two halves. Its `Kernel` is pure, hashable and compiled: it holds choices of form, never data. The
`Model` lives on the host: it turns tables into the kernel's arrays, and labels what the kernel returns.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bifrost_fit.core.errors import Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.modelling.distributions import Distribution
from bifrost_fit.modelling.parameters import Parameter

Values = Mapping[str, Array]
"""These are parameter values by name."""


class Term(NamedTuple):
    """A term holds observations and their distribution. Cells outside `mask` count for nothing, but must be finite."""

    distribution: Distribution
    observed: Array
    mask: Array

    def log_density(self) -> Array:
        """Return the log-likelihood of each cell, with 0 outside the mask."""
        return jnp.where(self.mask, self.distribution.log_density(self.observed), 0.0)

    def standardised(self) -> Array:
        """Return the standardised residual of each cell, with 0 outside the mask."""
        return jnp.where(self.mask, self.distribution.standardised(self.observed), 0.0)  # type: ignore[attr-defined]

    def redrawn(self, key: Array) -> Array:
        """Return the observations, with those inside the mask drawn anew from the distribution."""
        return jnp.where(self.mask, self.distribution.sample(key), self.observed)


def redraw_terms(terms: Mapping[str, Term], key: Array) -> dict[str, Array]:
    """Draw new observations for each term. Keys are dealt in the order of the sorted names, not that of `terms`."""
    keys = jax.random.split(key, len(terms))
    return {name: terms[name].redrawn(k) for name, k in zip(sorted(terms), keys, strict=True)}


class Evaluation(NamedTuple):
    """This holds what a model gives at one set of parameter values."""

    terms: dict[str, Term]
    series: dict[str, Array]
    """Each derived quantity is a finite vector over years. A model with states joins them all into one vector."""
    residual: ArrayLike = 0.0
    """This is the largest error that the model's inner solve left."""
    solution: Any = None
    """This is what the inner solve found, as any pytree. The next solve starts from it."""
    totals: Float[Array, "term"] | None = None
    """A model with states gives here the negative log-likelihood of each term, and last the part of the states."""

    def by_term(self) -> Array:
        """Return the negative log-likelihood of each term, in the order of `term_names`."""
        if self.totals is not None:
            return self.totals
        return jnp.stack([-self.terms[name].log_density().sum() for name in sorted(self.terms)])


class Found(NamedTuple):
    """This stands in for a guess. It holds the `solution` at these very parameters, so nothing is left to solve."""

    solution: Any


class Kernel(Protocol):
    """A kernel holds the pure functions of a model. Equal kernels share their compiled programs.

    One that sets ``large = True`` gets its Hessian from differences of the gradient, which is quicker to compile.
    Its ``settle(parameters, arrays, guess)`` gives the `solution` alone, and its `evaluate` takes that as `Found`.
    It may also name the `usual` values of parameters that are seldom changed: a fit that keeps them runs simpler code.
    And its `spreads` start the names of parameters that act on no series, and each on a term of its own.
    """

    def evaluate(self, parameters: Values, arrays: Any, guess: Any = None) -> Evaluation:
        """Return the likelihood terms and derived series. `guess` is an earlier `solution`, `no_guess`, or None."""

    def no_guess(self, arrays: Any) -> Any:
        """Return arrays shaped like a `solution` that ask for a cold start, or None if there is no inner solve."""

    def simulate(self, parameters: Values, arrays: Any, key: Array) -> Any:
        """Return `arrays` with the observations replaced by draws from the model."""


def usual_constants(kernel: Any, values: Mapping[str, Any]) -> tuple[tuple[str, float], ...]:
    """Return the kernel's `usual` values if all of these values or draws keep them, and otherwise an empty tuple."""
    usual = getattr(kernel, "usual", {})
    return tuple(usual.items()) * all(np.all(values[name] == x) for name, x in usual.items())


class Explicit:
    """This is a base for kernels that have no inner solve."""

    def no_guess(self, arrays: Any) -> None:
        """Return None, since there is nothing to guess."""


class OneTerm(Explicit):
    """This is a base for kernels that have no inner solve, and whose only observations are `arrays.observed`."""

    def simulate(self: Any, parameters: Values, arrays: Any, key: Array) -> Any:
        """Return `arrays` with new observations. All else stays, such as the standard deviation of each one."""
        (term,) = self.evaluate(parameters, arrays).terms.values()
        return arrays._replace(observed=term.redrawn(key))


EFFECTS = "random_effects"
"""The term of the likelihood that holds the density of the random effects, and the volume that their integral adds."""


class WithEffects:
    """This is the base of a `Kernel` that integrates random effects out. They are the `solution` of its inner solve."""

    def at(self, parameters: Values, arrays: Any, effects: Array) -> Evaluation:
        """Return the terms and series, given the effects."""
        raise NotImplementedError

    def joint(self, parameters: Values, arrays: Any) -> Any:
        """Return the joint density of the effects and the observations, as a `random_effects.integral.Joint`."""
        raise NotImplementedError

    def series_variance(self, parameters: Values, arrays: Any, effects: Array) -> Array:
        """Return the variance that the effects alone give the series, in the order of their sorted names."""
        raise NotImplementedError

    def kept(self, masks: Mapping[str, Array], terms: Array) -> dict[str, Array]:
        """Return the masks with only some terms. `terms` has a flag for each, in the order of their sorted names."""
        return masks_of_terms(masks, terms)


def masks_of_terms(masks: Mapping[str, Array], terms: Array) -> dict[str, Array]:
    """Return the masks, with nothing left of each term whose flag is off. The flags follow the sorted names."""
    return {name: masks[name] & terms[place] for place, name in enumerate(sorted(masks))}


def has_effects(model: Any) -> bool:
    """Return whether a model has random effects that are not yearly states. This also holds for a saved fit."""
    return bool(getattr(model, "_random", ()))


def is_plain(model: Any) -> bool:
    """Return whether a model's data are a plain table. Its rows then stand in for years, numbered from 1."""
    return bool(getattr(model.data, "_is_plain", False))


def span_of(model: Any) -> str:
    """Return a model's years as text, or the number of its rows."""
    first, last = model.years
    return f"{last} rows" if is_plain(model) else f"{first}–{last}"


class Cells(NamedTuple):
    """This labels the cells of a likelihood term.

    Each entry of `labels` broadcasts to the term's shape, and one of them is ``year``.
    """

    title: str
    unit: str
    labels: Mapping[str, np.ndarray]


class Series(NamedTuple):
    """This labels a derived series. Entries outside `known` are padding, or rest on missing data, and are not shown."""

    title: str
    unit: str
    year: np.ndarray
    known: np.ndarray
    positive: bool | None = True
    """This says whether the series can only be above 0. It is None where that is not known."""
    detail: bool = False
    """This says whether it is one of many, such as the number at one age, that summaries and plots pass over."""


class Fitted(NamedTuple):
    """This holds what a projector takes from a model and its fit."""

    name: str
    kernel: Any
    arrays: Any
    data: Data
    years: tuple[int, int]
    estimates: dict[str, float]


class Model(Protocol):
    """A model is a kernel that is bound to data."""

    name: ClassVar[str]
    data: Data
    years: tuple[int, int]
    replicate: int
    parameters: Sequence[Parameter]
    """This is the parameter table. Once the model is built, it is a `Parameters`."""
    kernel: Any
    """This is a `Kernel`, or the `StateSpaceModel` of a model with states."""
    arrays: Any
    cells: dict[str, Cells]
    series: dict[str, Series]
    notices: list[Notice]
    """These say what the user should know before any fit: terms left out, zeros, gaps and assumptions."""

    def settings(self) -> dict[str, Any]:
        """Return every option, defaults included, in JSON's types."""

    def derive(self, *, data: Data | None = None, years: Sequence[int] | None = None, replicate: int = 0) -> Self:
        """Return this model on other data, fewer years or a replicate.

        Its arrays are padded where they can be, so that it reuses the compiled programs.
        """

    def current(self) -> Self:
        """Return the model for a new fit: itself, unless it rests on a user's code that has changed since."""

    def refuse_start(self, table: Sequence[Parameter]) -> None:
        """Raise an `InputError` if a mistake in the model or its starts can be named. It is called when a fit fails."""

    def review(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        """Return what the user should know about a fit with these derived series."""

    def review_residuals(self, residuals: Any) -> list[Notice]:
        """Return what the user should know about a fit with this table of residuals."""


def why_no_projection(model: Any) -> str:
    """Return why a model cannot be projected under harvest rules, and the remedy; or "" if it can."""
    if hasattr(model, "projector") or hasattr(model, "one_stock"):
        return getattr(model, "no_projection", "")
    return "Fit one that can, such as an Assessment, Bifrost, or a StateSpace with a fishery"
