"""Draws of parameters and states together, from the joint normal approximation of a fit."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.laplace.coupled import joint_of
from bifrost_fit.estimation.laplace.integral import gaussian
from bifrost_fit.estimation.laplace.mode import Mode
from bifrost_fit.estimation.normal import Optimum, normal_draws
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser.stepwise import state_slopes
from bifrost_fit.modelling.protocol import Model
from bifrost_fit.statespace.years import Years

CHUNK = 250
"""Draws in one call of a program."""


@partial(Program, whole_loops=False)
def _scatter(spec: StaticSpec, values: Array, arrays: Any, mode: Mode, normal: Array) -> Array:
    return jax.vmap(gaussian(joint_of(spec.kernel, spec.by_name(values), arrays), mode).coloured)(normal)


class StateSpread(NamedTuple):
    """The states of a fit move with the parameters, by their derivative, and scatter about that."""

    spec: StaticSpec
    task: Task
    arrays: Years
    mode: Mode
    slopes: np.ndarray  # parameter, year, state
    residual: float
    """The error that the search for the states left."""

    @classmethod
    def of(cls, spec: StaticSpec, arrays: Any, optimum: Optimum) -> "StateSpread":
        """Return the spread at an optimum."""
        task = optimum.task._replace(free=optimum.active)
        (mode, error), slopes = state_slopes(spec, task, arrays)
        return cls(spec, task, arrays, mode, slopes, float(error))

    def at(self, values: np.ndarray, years: Any = slice(None)) -> np.ndarray:
        """Return the most likely states at other parameters. Any leading axes of `values` are kept."""
        moves = self.task._replace(values=values).start() - self.task.start()
        return np.asarray(self.mode.states)[years] + np.tensordot(moves, self.slopes[:, years], 1)

    def scatter(self, random: np.random.Generator, count: int = CHUNK) -> np.ndarray:
        """Return draws of the scatter, by draw, year and state."""
        return self._coloured(random.standard_normal((count, *self.mode.states.shape)))

    def covariance(self, year: int) -> np.ndarray:
        """Return the covariance of that scatter in one year."""
        size = self.mode.states.size
        units = np.eye(-(-size // CHUNK) * CHUNK, size).reshape(-1, CHUNK, *self.mode.states.shape)
        root = np.concatenate([self._coloured(chunk)[:, year] for chunk in units])
        return root.T @ root

    def _coloured(self, normal: np.ndarray) -> np.ndarray:
        return np.asarray(_scatter(self.spec, self.task.values, self.arrays, self.mode, normal))


def joint_draws(
    model: Model, optimum: Optimum, count: int, random: np.random.Generator, years: Any = slice(None)
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield chunks of values by draw and parameter, and of states by draw and year. The last chunk is filled up."""
    spread, (for_values, for_states) = StateSpread.of(StaticSpec.of(model), model.arrays, optimum), random.spawn(2)
    for values in np.split(normal_draws(optimum, (chunks := -(-count // CHUNK)) * CHUNK, for_values), chunks):
        yield values, spread.at(values, years) + spread.scatter(for_states)[:, years]
