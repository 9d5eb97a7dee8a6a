"""Draws of parameters and states together, from the joint normal approximation of a fit."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from jax import Array

from bifrost_fit.core.counts import MOST_DRAWS, require_count, require_memory, require_seed
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.cells import split_series
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.estimation.laplace.integral import gaussian
from bifrost_fit.estimation.laplace.joint import Joint
from bifrost_fit.estimation.laplace.mode import Mode
from bifrost_fit.estimation.normal import Optimum, normal_draws
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser.stepwise import state_slopes
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.protocol import Model
from bifrost_fit.statespace.model import has_states
from bifrost_fit.studies.result import require_converged

CHUNK = 250
"""Draws in one call of a program."""


def require_states(fit: Estimate, what: str) -> None:
    """Refuse a fit that has no states, or has not converged."""
    if not has_states(fit.model):
        raise InputError(f"{what} needs a state-space model, and the {fit.model.name} model has no states.")
    require_converged(fit, what)


@partial(Program, whole_loops=False)
def _scatter(spec: StaticSpec, values: Array, arrays: Any, mode: Mode, normal: Array) -> Array:
    return jax.vmap(gaussian(Joint.of(spec.kernel, spec.by_name(values), arrays), mode).coloured)(normal)


class StateSpread(NamedTuple):
    """The states of a fit move with the parameters, by their derivative, and scatter about that."""

    spec: StaticSpec
    task: Task
    arrays: Any
    mode: Mode
    slopes: np.ndarray  # parameter, year, state
    residual: float
    """The error that the search for the states left."""

    @classmethod
    def of(cls, spec: StaticSpec, arrays: Any, optimum: Optimum) -> "StateSpread":
        """At an optimum."""
        task = optimum.task._replace(free=optimum.active)
        (mode, error), slopes = state_slopes(spec, task, arrays)
        return cls(spec, task, arrays, mode, slopes, float(error))

    def at(self, values: np.ndarray, years: Any = slice(None)) -> np.ndarray:
        """The most likely states at other parameters. Any leading axes of `values` are kept."""
        moves = self.task._replace(values=values).start() - self.task.start()
        return np.asarray(self.mode.states)[years] + np.tensordot(moves, self.slopes[:, years], 1)

    def scatter(self, random: np.random.Generator, count: int = CHUNK) -> np.ndarray:
        """Return draws of the scatter, by draw, year and state."""
        return self._coloured(random.standard_normal((count, *self.mode.states.shape)))

    def covariance(self, year: int) -> np.ndarray:
        """Of that scatter, in one year."""
        size = self.mode.states.size
        units = np.eye(-(-size // CHUNK) * CHUNK, size).reshape(-1, CHUNK, *self.mode.states.shape)
        root = np.concatenate([self._coloured(chunk)[:, year] for chunk in units])
        return root.T @ root

    def _coloured(self, normal: np.ndarray) -> np.ndarray:
        return np.asarray(_scatter(self.spec, self.task.values, self.arrays, self.mode, normal))


def joint_draws(
    model: Model, optimum: Optimum, count: int, random: np.random.Generator, years: Any = slice(None)
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Values by draw and parameter, and states by draw and year, in chunks. The last is filled up with more draws."""
    spread, (for_values, for_states) = StateSpread.of(StaticSpec.of(model), model.arrays, optimum), random.spawn(2)
    for values in np.split(normal_draws(optimum, (chunks := -(-count // CHUNK)) * CHUNK, for_values), chunks):
        yield values, spread.at(values, years) + spread.scatter(for_states)[:, years]


@partial(Program, whole_loops=False)
def _series(spec: StaticSpec, values: Array, arrays: Any, states: Array) -> Array:
    def of_draw(values: Array, states: Array) -> Array:
        joint = Joint.of(spec.kernel, spec.by_name(values), arrays)
        return spec.kernel.observe_all(joint.shared, joint.safe(states), joint.years)[1]

    return jax.vmap(of_draw)(values, states)


def history_draws(fit: Estimate, count: int, seed: int) -> xr.Dataset:
    """Each series by draw and year. The elements of a vector, such as the numbers at age, make one array."""
    require_count("draws", count, 1, MOST_DRAWS)
    require_seed(seed)
    require_states(fit, "Drawing histories")
    model, years = fit.model, np.arange(fit.model.years[0], fit.model.years[1] + 1)
    per_year = len(model.series) + model.arrays.start.shape[1]
    require_memory(f"{count} draws", count * per_year * len(model.arrays.active))
    chunks = list(joint_draws(model, Optimum.of(fit), count, np.random.default_rng(seed)))
    flat = np.concatenate([_series(StaticSpec.of(model), values, model.arrays, states) for values, states in chunks])[
        :count
    ]
    drawn, grouped = split_series(model, flat), dict[str, dict[str, np.ndarray]]()
    for name, labels in model.series.items():
        vector, tag = vectors.split(name)
        grouped.setdefault(vector, {})[tag] = np.where(labels.known, drawn[name], np.nan)[:, : len(years)]
    result = xr.Dataset(
        coords={"draw": np.arange(count), "year": years},
        attrs={"simulated": int(model.data.simulated), "warnings": json.dumps(inherited(fit))},
    )
    for name, parts in grouped.items():
        if "" in parts:
            result[name] = ("draw", "year"), parts[""], {"unit": model.series[name].unit}
            continue
        tags = np.array(list(parts), int)
        axis = "age" if tuple(tags) == getattr(model.kernel, "ages", None) else f"{name}_element"
        unit = model.series[f"{name}[{tags[0]}]"].unit
        result = result.assign_coords({axis: tags}).assign(
            {name: (("draw", "year", axis), np.stack([*parts.values()], -1), {"unit": unit})}
        )
    return result
