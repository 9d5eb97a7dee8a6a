"""The function that is minimised. All that varies between fits is an argument, so they share compiled programs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from bifrost_fit.core import runtime  # noqa: F401
from bifrost_fit.core.arrays import AnyArray
from bifrost_fit.estimation.laplace.integral import integrated
from bifrost_fit.estimation.laplace.mode import Mode
from bifrost_fit.modelling.distributions import Normal
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Evaluation, Model, WithEffects, usual_constants
from bifrost_fit.statespace.model import StateSpaceModel

INNER_TOLERANCE = 1e-9
"""This is the largest error that a model's inner solve may leave."""
NO_HESSIAN, SKETCH, WHOLE = range(3)
"""A sketch is enough for Newton steps and the verdict. It gives no errors of the series."""


class StaticSpec(NamedTuple):
    """This holds all that a compiled program depends on, besides the shapes of its arguments."""

    kernel: Any
    """This is the model's `Kernel`, or its `StateSpaceModel` if it has states."""
    names: tuple[str, ...]
    constants: tuple[tuple[str, float], ...] = ()
    """These are the names and values of the parameters that are compiled in as constants."""

    @classmethod
    def of(cls, model: Model) -> "StaticSpec":
        """Return the static specification of a model."""
        return cls(model.kernel, tuple(row.name for row in model.parameters))

    def by_name(self, values: Array) -> dict[str, Array]:
        """Turn a vector in the order of the parameter table into the dict that a kernel takes."""
        return dict(zip(self.names, jnp.unstack(values), strict=True)) | dict[str, Any](self.constants)

    def simplest(self, task: "Task") -> "StaticSpec":
        """Return this specification with the kernel's `usual` values as constants, if the task fixes them all so.

        Otherwise the result has no constants, so a kernel is compiled in at most two versions.
        """
        held = dict(zip(self.names, np.where(task.free, np.nan, task.values), strict=True))
        return self._replace(constants=usual_constants(self.kernel, held))

    @property
    def has_states(self) -> bool:
        """Return whether the likelihood is an integral over states."""
        return isinstance(self.kernel, StateSpaceModel)

    @property
    def has_effects(self) -> bool:
        """Return whether the likelihood is an integral over random effects that are not yearly states."""
        return isinstance(self.kernel, WithEffects)

    @property
    def is_integral(self) -> bool:
        """Return whether the likelihood is an integral of either kind. Its terms can then be masked, not weighted."""
        return self.has_states or self.has_effects

    @property
    def is_large(self) -> bool:
        """Return whether the Hessian comes from differences of the gradient."""
        return self.has_states or getattr(self.kernel, "large", False)

    def evaluate(self, values: Array, arrays: Any, guess: Any = None) -> Evaluation:
        """Evaluate the model at these values. `guess` is an earlier `solution`, what `first_guess` gives, or None."""
        if self.has_states:
            return integrated(self.kernel, self.by_name(values), arrays, guess)
        return self.kernel.evaluate(self.by_name(values), arrays, guess)

    def weighted(self, arrays: Any, weights: Float[AnyArray, "term"]) -> Any:
        """Return the arrays with every term of weight 0 masked. They change only where it `is_integral`."""
        return arrays._replace(mask=self.kernel.kept(arrays.mask, weights > 0)) if self.is_integral else arrays

    def first_guess(self, arrays: Any, states: Any = None) -> Any:
        """Return what the inner solve starts from: these states if there are any, and otherwise a cold start."""
        if not self.has_states:
            return self.kernel.no_guess(arrays)
        return Mode.near(np.full(arrays.start.shape, np.nan) if states is None else states)


def program_key(model: Model) -> tuple[Any, ...]:
    """Return a model's `StaticSpec` and the shapes of its arrays. Models with equal keys share compiled programs."""
    leaves, structure = jax.tree.flatten(model.arrays)
    return StaticSpec.of(model), structure, *map(np.shape, leaves)


class Task(NamedTuple):
    """A task states one minimisation, apart from the model's arrays. Its vectors follow the parameter table.

    A *point* holds the parameters on the working scale: the logarithm where `scale` is 0, and else value / scale.

    In a stack of tasks every field has a leading axis, of length 1 where all tasks share the field. The fields are
    NumPy arrays on the host, and JAX arrays inside a compiled program.
    """

    values: Float[np.ndarray, "*#batch parameter"]
    """This is the start of each free parameter, and the value of each fixed one."""
    free: Bool[np.ndarray, "*#batch parameter"]
    lower: Float[np.ndarray, "*#batch parameter"]
    upper: Float[np.ndarray, "*#batch parameter"]
    scale: Float[np.ndarray, "*#batch parameter"]
    prior: Float[np.ndarray, "*#batch 3 parameter"]
    """The rows are a flag that is 1 for a prior on the logarithm, the mean, and the standard deviation (0 if none)."""
    weights: Float[np.ndarray, "*#batch term"]
    """These weigh the likelihood terms, in the order of their sorted names. With states, each is 0 or 1."""
    pull: Float[np.ndarray, "*#batch 4"]
    """This adds the penalty ½ strength (x − target)² on one entry x of `flat_series`.

    The four numbers are the entry's index, the target, the strength, and a flag that is 1 to use log x for x.
    """
    metric: Float[np.ndarray, "*#batch parameter parameter"]
    """This is a square root of the expected covariance on the working scale. A good one shortens the search."""
    states: Any = None
    """These are the states to start from, by year and state. It is None if the model has none, or none are known."""
    hessian: Int[np.ndarray, "*#batch"] | np.int64 = np.int64(WHOLE)
    """This says how much of the Hessian is wanted: `NO_HESSIAN`, `SKETCH` or `WHOLE`.

    For a model with states, the whole Hessian costs a gradient for each parameter.
    """

    @classmethod
    def of(cls, table: Sequence[Parameter], terms: int) -> "Task":
        """Return the task that a parameter table states, for a model with so many likelihood `terms`."""
        return cls(
            np.array([row.start for row in table]),
            np.array([not row.fixed for row in table]),
            np.array([row.lower for row in table]),
            np.array([row.upper for row in table]),
            np.array([row.scale or 0.0 for row in table]),
            np.array([row._parsed_prior() or (0, 0, 0) for row in table], dtype=float).T,
            np.ones(terms),
            np.zeros(4),
            np.eye(len(table)),
        )

    def to_point(self, values: Any, xp: Any = np) -> Any:
        """Return these values on the working scale. The logarithm of 0 is −inf."""
        log = self.scale == 0
        positive = log & (values > 0)
        logarithm = xp.where(positive, xp.log(xp.where(positive, values, 1.0)), -np.inf)
        return xp.where(log, logarithm, values / xp.where(log, 1.0, self.scale))

    def start(self, xp: Any = np) -> Any:
        """Return `values` on the working scale, with 0 for the fixed parameters."""
        return xp.where(self.free, self.to_point(self.values, xp), 0.0)

    def to_values(self, point: Any, xp: Any = np) -> Any:
        """Return the parameter values at a point. Fixed parameters keep the values that the task gives them."""
        log = self.scale == 0
        return xp.where(self.free, xp.where(log, xp.exp(xp.where(log, point, 0.0)), point * self.scale), self.values)


class Score(NamedTuple):
    """A score holds the parts of the objective, and the evaluation of the model that they come from."""

    terms: Array
    """This is the weighted negative log-likelihood of each term, in the order of `term_names`."""
    prior: Array
    evaluation: Evaluation


def flat_series(evaluation: Evaluation) -> Array:
    """Return all derived series joined into one vector, in the order of their sorted names."""
    return jnp.concatenate([jnp.zeros(0), *(evaluation.series[name] for name in sorted(evaluation.series))])


def prior_penalty(task: Task, values: Array) -> Array:
    """Return minus the log prior of the free parameters. A lognormal prior counts as the density of the logarithm."""
    on_log, mean, sd = task.prior
    used = task.free & (sd > 0)
    logged = used & (on_log > 0)
    value = jnp.where(logged, jnp.log(jnp.where(logged, values, 1.0)), values)
    return -jnp.where(used, Normal(mean, jnp.where(used, sd, 1.0)).log_density(value), 0.0).sum()


def objective(spec: StaticSpec, point: Array, task: Task, arrays: Any, guess: Any = None) -> tuple[Array, Score]:
    """Return the objective at a point, and its parts. It is the sum of the terms, the prior and the task's `pull`."""
    values = task.to_values(point, jnp)
    evaluation = spec.evaluate(values, spec.weighted(arrays, task.weights), guess)
    terms = evaluation.by_term()
    terms = terms if spec.is_integral else jnp.where(task.weights > 0, task.weights * terms, 0.0)
    score = Score(terms, prior_penalty(task, values), evaluation)

    index, target, strength, on_log = task.pull
    series = flat_series(evaluation)
    pulled = jnp.where((jnp.arange(series.size) == index) & (strength > 0), series, 0.0).sum()
    pulled = jnp.where(on_log > 0, jnp.log(jnp.where(on_log > 0, pulled, 1.0)), pulled)
    return score.terms.sum() + score.prior + 0.5 * strength * (pulled - target) ** 2, score
