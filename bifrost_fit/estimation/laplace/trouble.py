"""Where a model's states cannot be found: the year, and the term or the state."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.laplace.coupled import joint_of
from bifrost_fit.estimation.laplace.tridiagonal import Blocks
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.statespace.model import StateSpaceModel

LEAST_NOISE = 1e-5
"""This is the least noise relative to a state's size. Its square, in the Hessian, leaves six of the sixteen digits."""


@partial(Program, whole_loops=False)
def _inspected(kernel: StateSpaceModel, parameters: Values, arrays: Any, states: Array) -> Any:
    joint = joint_of(kernel, parameters, arrays)
    states = jnp.where(jnp.isfinite(states).all(), states, kernel.starts(joint.shared, joint.years))
    terms = kernel.by_term(kernel.observe_all(joint.shared, joint.safe(states), joint.years)[0])
    densities = {f"the term '{name}'": term.log_density() for name, term in terms.items()}
    densities = {"the density of the states": joint.process_misfits(states)} | densities
    return densities, joint.curvature(states), joint.least_noise(states), states


def _first_weak_state(blocks: Blocks, least: float) -> tuple[int, int] | None:
    """Return the places of the first year and state whose curvature, given the earlier years, is under `least`.

    The curvature is relative to the diagonal of the Hessian, so the units of the states do not matter.
    """
    inverse = np.zeros_like(blocks.own[0])
    for year, (own, back) in enumerate(zip(*blocks, strict=True)):
        left, scale = own - back @ inverse @ back.T, np.sqrt(np.abs(np.diag(own))) + 1e-100
        values, vectors = np.linalg.eigh(left / np.outer(scale, scale))
        if values[0] < least:
            return year, int(np.abs(vectors[:, 0]).argmax())
        inverse = np.linalg.inv(left)
    return None


def too_little_noise(model: Any, parameters: Values, states: np.ndarray) -> list[Notice]:
    """Return a warning if a state follows the year before so closely that rounding swamps the likelihood."""
    _, blocks, noise, states = jax.device_get(_inspected(model.kernel, parameters, model.arrays, states))
    if not np.isfinite(blocks.own).all() or _first_weak_state(blocks, LEAST_NOISE**2 * 1000) is None:
        return []
    with np.errstate(all="ignore"):
        least = LEAST_NOISE * np.maximum(np.abs(states[model.arrays.active]).max(axis=0), np.max(noise))
        quiet = int(np.argmin(noise / least))
    if not noise[quiet] < 10 * least[quiet]:
        return []
    message = (
        f"The noise of the state {model.state_names[quiet]} is too small: at {noise[quiet]:.2g}, rounding swamps the "
        f"likelihood. Give it a standard deviation of {20 * least[quiet]:.1g} or more."
    )
    return [Notice("small_noise", message)]


def trouble(model: Any, parameters: Values, states: np.ndarray) -> str:
    """Return a sentence that says what is wrong at these states, or "" if nothing shows."""
    densities, blocks, *_ = jax.device_get(_inspected(model.kernel, parameters, model.arrays, states))
    years = model.years[0] + np.arange(len(states))
    for name, values in (*densities.items(), ("the slope or curvature in the states", blocks.own)):
        if (bad := ~np.isfinite(values.reshape(len(years), -1)).all(axis=1)).any():
            return f"{name[0].upper()}{name[1:]} is not finite in {spans(years[bad])}."
    if weak := _first_weak_state(blocks, 1e-9):
        return f"The data and the model do not determine {model.state_names[weak[1]]} in {years[weak[0]]}."
    return ""
