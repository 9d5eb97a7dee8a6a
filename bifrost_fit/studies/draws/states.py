"""Draws of every series of a state-space model, with the errors of parameters and states together."""

import json
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array

from bifrost_fit.core.counts import MOST_DRAWS, require_count, require_memory, require_seed
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.cells import split_series
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.estimation.laplace.coupled import joint_of
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.estimation.state_draws import joint_draws
from bifrost_fit.modelling import vectors
from bifrost_fit.statespace.model import has_states
from bifrost_fit.studies.result import require_converged


def require_states(fit: Estimate, what: str) -> None:
    """Refuse a fit that has no states, or has not converged."""
    if not has_states(fit.model):
        raise InputError(f"{what} needs a state-space model, and the {fit.model.name} model has no states.")
    require_converged(fit, what)


@partial(Program, whole_loops=False)
def _series(spec: StaticSpec, values: Array, arrays: Any, states: Array) -> Array:
    def of_draw(values: Array, states: Array) -> Array:
        joint = joint_of(spec.kernel, spec.by_name(values), arrays)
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
