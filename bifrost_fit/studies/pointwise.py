"""A fit's model at other parameter values, on its own data: each observation's likelihood, and the derived series."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from bifrost_fit.core.compiling import Program
from bifrost_fit.estimation.objective import INNER_TOLERANCE, Form, flat_series
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.protocol import Evaluation

_PREDICTIVE = 2**32 - 1  # folded into the seed, to keep these keys apart from those of chains and refits


@Program
def _evaluate(form: Form, values: Array, arrays: Any, seed: Array, number: Array) -> tuple[Evaluation, Any, Any, Array]:
    evaluation = form.kernel.evaluate(form.by_name(values), arrays)
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), _PREDICTIVE), number)
    terms = evaluation.terms
    keys = dict(zip(sorted(terms), jax.random.split(key, len(terms)), strict=True))
    density = {name: term.log_density() for name, term in terms.items()}
    drawn = {name: term.distribution.sample(keys[name]) for name, term in terms.items()}
    return evaluation, density, drawn, flat_series(evaluation)


def evaluation_at(fit: Estimate, values: np.ndarray) -> Evaluation:
    """The model at one set of values."""
    return jax.device_get(_evaluate(Form.of(fit.model), values, fit.model.arrays, np.uint32(0), np.uint32(0))[0])


class Pointwise(NamedTuple):
    """One row for each draw, which is NaN where the inner solve failed. Observations are those of `Fit.residuals`."""

    log_likelihood: np.ndarray
    predictive: np.ndarray
    series: np.ndarray
    """As `flat_series` orders them."""


def pointwise(fit: Estimate, draws: np.ndarray, seed: int) -> Pointwise:
    """Evaluate the model at each draw, and draw one new value of each observation."""
    form, arrays, rows = Form.of(fit.model), jax.device_put(fit.model.arrays), []
    for number, values in enumerate(draws):
        evaluation, *cells, series = _evaluate(form, values, arrays, np.uint32(seed), np.uint32(number))
        masks = {name: np.asarray(evaluation.terms[name].mask) for name in fit.model.cells}
        flat = [np.concatenate([np.broadcast_to(x[name], m.shape)[m] for name, m in masks.items()]) for x in cells]
        solved = 1.0 if float(evaluation.residual) <= INNER_TOLERANCE else np.nan
        rows.append([solved * np.asarray(part) for part in (*flat, series)])
    return Pointwise(*map(np.array, zip(*rows, strict=True)))
