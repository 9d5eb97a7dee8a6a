"""Where a model's states cannot be found: the year, and the term or the state."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.compiling import Program
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.laplace.joint import Joint
from bifrost_fit.modelling.chain import Chain
from bifrost_fit.modelling.protocol import Values


@partial(Program, whole_loops=False)
def _inspected(kernel: Chain, parameters: Values, arrays: Any, states: Array) -> Any:
    joint = Joint.of(kernel, parameters, arrays)
    states = jnp.where(jnp.isfinite(states).all(), states, kernel.starts(joint.shared, joint.years))
    terms = kernel.by_term(kernel.observe_all(joint.shared, joint.safe(states), joint.years)[0])
    densities = {f"the term '{name}'": term.log_density() for name, term in terms.items()}
    return {"the density of the states": joint.process_misfits(states)} | densities, joint.curvature(states)


def trouble(model: Any, parameters: Values, states: np.ndarray) -> str:
    """A sentence on what is wrong at these states; or "" if nothing shows."""
    densities, blocks = jax.device_get(_inspected(model.kernel, parameters, model.arrays, states))
    years = model.years[0] + np.arange(len(states))
    for name, values in (*densities.items(), ("the slope or curvature in the states", blocks.own)):
        if (bad := ~np.isfinite(values.reshape(len(years), -1)).all(axis=1)).any():
            return f"{name[0].upper()}{name[1:]} is not finite in {spans(years[bad])}."
    inverse = np.zeros_like(blocks.own[0])
    for year, own, back in zip(years, *blocks, strict=True):
        left, scale = own - back @ inverse @ back.T, np.sqrt(np.abs(np.diag(own))) + 1e-100
        values, vectors = np.linalg.eigh(left / np.outer(scale, scale))
        if values[0] < 1e-9:
            state = model.state_names[np.abs(vectors[:, 0]).argmax()]
            return f"The data and the model do not determine {state} in {year}."
        inverse = np.linalg.inv(left)
    return ""
