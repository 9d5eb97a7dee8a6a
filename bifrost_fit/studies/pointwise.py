"""A fit's model at other parameter values, on its own data: each observation's likelihood, and the derived series."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from bifrost_fit.core.devices import at_home
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.laplace.coupled import joint_of
from bifrost_fit.estimation.laplace.integral import gaussian
from bifrost_fit.estimation.objective import INNER_TOLERANCE, StaticSpec, flat_series
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.protocol import Evaluation

_PREDICTIVE = 2**32 - 1  # folded into the seed, to keep these keys apart from those of chains and refits


@Program
def _evaluate(
    spec: StaticSpec, values: Array, arrays: Any, guess: Any, counters: Array
) -> tuple[Evaluation, Array, Any]:
    evaluation = spec.evaluate(values, arrays, guess)
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(counters[0]), _PREDICTIVE), counters[1])
    terms, series = evaluation.terms, flat_series(evaluation)
    if spec.has_states:
        joint, mode = joint_of(spec.kernel, spec.by_name(values), arrays), evaluation.solution
        key, for_states = jax.random.split(key)
        states = mode.states + gaussian(joint, mode).coloured(jax.random.normal(for_states, mode.states.shape))
        blocks, series = spec.kernel.observe_all(joint.shared, joint.safe(states), joint.years)
        terms = spec.kernel.by_term(blocks)
    if spec.has_effects:
        key, for_effects = jax.random.split(key)
        effects, parameters = evaluation.solution, spec.by_name(values)
        scatter = (
            spec.kernel.joint(parameters, arrays)
            .factor(effects)
            .coloured(jax.random.normal(for_effects, effects.shape))
        )
        drawn_effects = spec.kernel.at(parameters, arrays, effects + scatter)
        terms, series = drawn_effects.terms, flat_series(drawn_effects)
    keys = dict(zip(sorted(terms), jax.random.split(key, len(terms)), strict=True))
    density = {name: term.log_density() for name, term in terms.items()}
    drawn = {name: term.distribution.sample(keys[name]) for name, term in terms.items()}
    return evaluation, evaluation.by_term().sum(), (density, drawn, series)


def _given(fit: Estimate) -> tuple[StaticSpec, Any, Any]:
    spec, arrays = StaticSpec.of(fit.model), fit.model.arrays
    guess = spec.first_guess(arrays, fit._states) if spec.has_states else None
    return spec, at_home(arrays), at_home(guess)


def evaluation_at(fit: Estimate, values: np.ndarray) -> tuple[Evaluation, float]:
    """Return the model at one set of values, and its negative log-likelihood.

    The latter is NaN if the inner solve failed.
    """
    spec, *given = _given(fit)
    evaluation, nll, _ = jax.device_get(_evaluate(spec, values, *given, np.zeros(2, np.uint32)))
    return evaluation, float(nll) if evaluation.residual <= INNER_TOLERANCE else np.nan


class Pointwise(NamedTuple):
    """Each array has one row for each draw, which is NaN where the inner solve failed.

    The observations are those of `Fit.residuals`.
    """

    log_likelihood: np.ndarray
    predictive: np.ndarray
    series: np.ndarray
    """These are the derived series, in the order of `flat_series`."""


def pointwise(fit: Estimate, draws: np.ndarray, seed: int) -> Pointwise:
    """Evaluate the model at each draw, and draw one new value of each observation.

    A model with states or random effects gets one draw of those too, given the parameters.
    """
    (spec, *given), rows = _given(fit), []
    for number, values in enumerate(draws):
        evaluation, _, (*cells, series) = _evaluate(spec, values, *given, np.array([seed, number], np.uint32))
        masks = {name: np.asarray(evaluation.terms[name].mask) for name in fit.model.cells}
        flat = [np.concatenate([np.broadcast_to(x[name], m.shape)[m] for name, m in masks.items()]) for x in cells]
        solved = 1.0 if float(evaluation.residual) <= INNER_TOLERANCE else np.nan
        rows.append([solved * np.asarray(part) for part in (*flat, series)])
    return Pointwise(*map(np.array, zip(*rows, strict=True)))
