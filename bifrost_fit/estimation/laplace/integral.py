"""The states integrated out: nll(θ) = f(θ, û) + ½ log det H − (n/2) log 2π.

The result has an exact first derivative, for which no factorisation is differentiated. The derivative of ½ log det H
equals that of ½ tr(H⁻¹ H(θ, u)) with H⁻¹ held constant. The derivative of û equals that of one Newton step, with the
Hessian held constant.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from bifrost_fit.estimation.laplace.coupled import joint_of
from bifrost_fit.estimation.laplace.joint import Joint
from bifrost_fit.estimation.laplace.mode import Mode, Settled, find_mode
from bifrost_fit.estimation.laplace.tridiagonal import Factor
from bifrost_fit.modelling.protocol import Evaluation, Values
from bifrost_fit.statespace.model import StateSpaceModel
from bifrost_fit.statespace.years import Years


@jax.custom_jvp
def _slope_of(value: Array) -> Array:
    """Return zeros, with the derivative of `value`."""
    return jnp.zeros_like(value)


@jax.custom_jvp
def _differentiated_once(value: Array) -> Array:
    """Return zeros, which refuse to be differentiated again."""
    return jnp.zeros_like(value)


@_slope_of.defjvp
def _first_derivative(values: tuple[Array], slopes: tuple[Array]) -> tuple[Array, Array]:
    return _differentiated_once(values[0]), slopes[0]


@_differentiated_once.defjvp
def _second_derivative(values: tuple[Array], slopes: tuple[Array]) -> tuple[Array, Array]:
    raise NotImplementedError(
        "The Laplace approximation has an exact first derivative only. For a Hessian, take differences of the gradient."
    )


def gaussian(joint: Joint, mode: Mode) -> Factor:
    """Return the factor of the precision matrix that the Laplace approximation gives the states."""
    return Factor.of(joint.curvature(mode.states, gauss_newton=True)) if joint.kernel.gauss_newton else mode.factor


def integrated(kernel: StateSpaceModel, parameters: Values, arrays: Years, guess: Any = None) -> Evaluation:
    """Return the terms and series at the most likely states, with the negative log-likelihood in `totals`."""
    joint = joint_of(kernel, parameters, arrays)
    still = type(joint)(kernel, *stop_gradient((joint.shared, joint.years)))
    guess = Mode.near(jnp.full(arrays.start.shape, jnp.nan)) if guess is None else stop_gradient(guess)
    mode, error = guess if isinstance(guess, Settled) else find_mode(still, guess)
    states = mode.states - mode.factor.solve(_slope_of(jax.grad(joint.penalised)(mode.states)))
    curvature = joint.curvature(states, gauss_newton=kernel.gauss_newton)
    factor = Factor.of(stop_gradient(curvature)) if kernel.gauss_newton else mode.factor

    count = arrays.active.sum() * states.shape[1]
    volume = factor.half_log_determinant() - count * math.log(2 * math.pi) / 2
    volume += _slope_of(factor.inverse().inner(curvature) / 2)
    terms, series = kernel.observe_all(joint.shared, joint.safe(states), joint.years)
    densities = kernel.by_term({name: term.log_density().sum(axis=0, keepdims=True) for name, term in terms.items()})
    totals = [*(-densities[name].sum() for name in sorted(densities)), joint.process_misfits(states).sum() + volume]
    return Evaluation(kernel.by_term(terms), {"all": series}, error, mode, jnp.stack(totals))
