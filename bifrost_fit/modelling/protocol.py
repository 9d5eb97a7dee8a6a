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

from bifrost_fit.core.errors import Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.modelling.distributions import Distribution
from bifrost_fit.modelling.parameters import Parameter

Values = Mapping[str, Array]
"""Parameter values by name."""


class Term(NamedTuple):
    """Observations and their distribution. Cells outside `mask` count for nothing, but must be finite."""

    distribution: Distribution
    observed: Array
    mask: Array

    def log_density(self) -> Array:
        """The log-likelihood of each cell; 0 outside the mask."""
        return jnp.where(self.mask, self.distribution.log_density(self.observed), 0.0)

    def standardised(self) -> Array:
        """The standardised residual of each cell; 0 outside the mask."""
        return jnp.where(self.mask, self.distribution.standardised(self.observed), 0.0)  # type: ignore[attr-defined]

    def redrawn(self, key: Array) -> Array:
        """The observations, with those inside the mask drawn from the distribution."""
        return jnp.where(self.mask, self.distribution.sample(key), self.observed)


def redraw_terms(terms: Mapping[str, Term], key: Array) -> dict[str, Array]:
    """New observations for each term. Keys are dealt in the order of the names, whatever that of `terms`."""
    keys = jax.random.split(key, len(terms))
    return {name: terms[name].redrawn(k) for name, k in zip(sorted(terms), keys, strict=True)}


class Evaluation(NamedTuple):
    """A model at one set of parameter values."""

    terms: dict[str, Term]
    series: dict[str, Array]
    """Derived quantities, each a finite vector over years. A model with states has them all end to end, as one."""
    residual: ArrayLike = 0.0
    """The largest error left by the model's inner solve."""
    solution: Any = None
    """What the inner solve found, to start the next one from."""
    totals: Any = None
    """For a model with states: the negative log-likelihood of each term, and then the rest of it."""

    def by_term(self) -> Array:
        """The negative log-likelihood, in the order of `term_names`."""
        if self.totals is not None:
            return self.totals
        return jnp.stack([-self.terms[name].log_density().sum() for name in sorted(self.terms)])


class Found(NamedTuple):
    """In place of a guess: the `solution` at these very parameters, so that nothing is left to solve."""

    solution: Any


class Kernel(Protocol):
    """The pure functions of a model. Equal kernels share their compiled programs.

    One that sets ``large = True`` gets its Hessian from differences of the gradient, which is quicker to compile.
    Its ``settle(parameters, arrays, guess)`` gives the `solution` alone, and its `evaluate` takes that as `Found`.
    It may also name the `usual` values of parameters that are seldom changed: a fit that keeps them runs simpler code.
    And its `spreads` start the names of parameters that act on no series, and each on a term of its own.
    """

    def evaluate(self, parameters: Values, arrays: Any, guess: Any = None) -> Evaluation:
        """Likelihood terms and derived series. `guess` is an earlier `solution`, `no_guess`, or None."""

    def no_guess(self, arrays: Any) -> Any:
        """Arrays shaped like a `solution` that ask for a cold start; None for a model without an inner solve."""

    def simulate(self, parameters: Values, arrays: Any, key: Array) -> Any:
        """`arrays`, with observations drawn from the model."""


def usual_constants(kernel: Any, values: Mapping[str, Any]) -> tuple[tuple[str, float], ...]:
    """The kernel's `usual` values, if every one of these values or draws keeps them; and otherwise none."""
    usual = getattr(kernel, "usual", {})
    return tuple(usual.items()) * all(np.all(values[name] == x) for name, x in usual.items())


class Explicit:
    """A base for kernels that have no inner solve."""

    def no_guess(self, arrays: Any) -> None:
        """There is nothing to guess."""


class OneTerm(Explicit):
    """A base for those of them whose only observations are `arrays.observed`."""

    def simulate(self: Any, parameters: Values, arrays: Any, key: Array) -> Any:
        """All else stays, such as the standard deviation of each observation."""
        (term,) = self.evaluate(parameters, arrays).terms.values()
        return arrays._replace(observed=term.redrawn(key))


class Cells(NamedTuple):
    """Labels for a likelihood term. Each entry of `labels` broadcasts to the term's shape; one is ``year``."""

    title: str
    unit: str
    labels: Mapping[str, np.ndarray]


class Series(NamedTuple):
    """Labels for a derived series. Entries outside `known` are padding, or rest on missing data, and are not shown."""

    title: str
    unit: str
    year: np.ndarray
    known: np.ndarray
    positive: bool | None = True
    """Whether it can only be above 0; None where that is not known."""
    detail: bool = False
    """Whether it is one of many, such as the number at one age, that summaries and plots pass over."""


class Fitted(NamedTuple):
    """What a projector takes from a model and its fit."""

    name: str
    kernel: Any
    arrays: Any
    data: Data
    years: tuple[int, int]
    estimates: dict[str, float]


class Model(Protocol):
    """A kernel bound to data."""

    name: ClassVar[str]
    data: Data
    years: tuple[int, int]
    replicate: int
    parameters: Any
    """Its `Parameters`, once it is built."""
    kernel: Any
    """A `Kernel`, or the `StateSpaceModel` of a model with states."""
    arrays: Any
    cells: dict[str, Cells]
    series: dict[str, Series]
    notices: list[Notice]
    """What the user should know before any fit: terms left out, zeros, gaps, assumptions."""

    def settings(self) -> dict[str, Any]:
        """Every option, defaults included, in JSON's types."""

    def derive(self, *, data: Data | None = None, years: Sequence[int] | None = None, replicate: int = 0) -> Self:
        """This model on other data, fewer years or a replicate, padded where it can be to reuse compiled programs."""

    def current(self) -> Self:
        """The model for a new fit: itself, unless it rests on a user's code that has changed since."""

    def refuse_start(self, table: Sequence[Parameter]) -> None:
        """Called when a fit fails. It may raise an `InputError` that names a mistake in the model or its starts."""

    def review(self, series: Mapping[str, np.ndarray]) -> list[Notice]:
        """What the user should know about a fit with these derived series."""

    def review_residuals(self, residuals: Any) -> list[Notice]:
        """Return what the user should know about a fit with this table of residuals."""


def why_no_projection(model: Any) -> str:
    """Return why a model cannot be projected under harvest rules, and the remedy; or "" if it can."""
    if hasattr(model, "projector") or hasattr(model, "one_stock"):
        return getattr(model, "no_projection", "")
    return "Fit one that can, such as an Assessment, Bifrost, or a StateSpace with a fishery"
