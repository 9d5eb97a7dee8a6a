"""One-step-ahead residuals (Thygesen and others, 2017): each observation against its prediction from all before it.

The model is made linear about its most likely states, and a Kalman filter runs through it. That is exact for a linear
normal model. Within a year, the terms come in the model's order, and the ages from the youngest.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # its parts load when they are first used
from jax import Array

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.cells import RESIDUAL_SEED
from bifrost_fit.estimation.laplace.joint import Joint
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.modelling.compositions import Composition, Proportions
from bifrost_fit.modelling.correlated import CholeskyNormal, LogErrors, MultivariateNormal
from bifrost_fit.modelling.distributions import LogNormal, Normal, StudentT
from bifrost_fit.modelling.protocol import Model, Term
from bifrost_fit.statespace.transitions import Density

_DIFFUSE = 1e4, 1e6
"""Variances that stand in for a flat first state. A prediction that depends on which is used has no residual."""
_VAGUEST = 1e12
"""A prediction that is so many times less sure than its observation is lost in rounding, and has no residual."""
_NODES = np.linspace(-6, 6, 401)


def _is_normal(given: Any) -> bool:
    return isinstance(given, Normal | LogErrors | CholeskyNormal | MultivariateNormal) or (
        isinstance(given, LogNormal) and given.limit is None
    )


def _moved(given: Any, by: Any) -> Any:
    """Return it with its centre moved; on the log scale, if that is positive.

    The centre is a distribution's first field, unless it has a method `scaled` of its own.
    """
    if hasattr(given, "scaled"):
        return given.scaled(jnp.exp(by))
    centre = given[0] + by if isinstance(given, StudentT) else given[0] * jnp.exp(by)
    return type(given)(
        jnp.minimum(centre, 1 - 1e-12) if isinstance(given, Composition | Proportions) else centre, *given[1:]
    )


def _score(given: Any, value: Array) -> tuple[Array, Array]:
    """Return the score over the root of its information, and that root. The first has mean 0 and variance 1."""
    if _is_normal(given):
        return (z := given.standardised(value)), jnp.ones_like(z)

    def both(by: Array) -> tuple[Array, Array]:
        return _moved(given, by).log_density(value), _moved(given, by).standardised(value)

    density, residual = jax.jvp(both, (jnp.zeros(()),), (jnp.ones(()),))[1]
    return density / (root := jnp.maximum(-residual, 1e-150)), root


class Linear(NamedTuple):
    """score + slope · (state − fitted state) is standard normal."""

    score: Any
    slope: Any
    root: Any = None


def _of_density(part: Any, *states: Array) -> Linear:
    density: Density = part(*states)
    scores = [jnp.zeros(0), *(_score(*pair)[0].ravel() for pair in density.parts)]
    slopes = jax.jacfwd(lambda states: part(*states).standardised())(states)
    return Linear(jnp.concatenate(scores), jnp.hstack(slopes))


@partial(Program, once=True)
def _linearised(
    spec: StaticSpec, values: Array, arrays: Any, states: Array
) -> tuple[Linear, Linear, dict[str, Linear]]:
    joint = Joint.of(spec.kernel, spec.by_name(values), arrays)

    def of_terms(part: Any, point: Array) -> dict[str, Linear]:
        slopes = jax.jacfwd(lambda x: {name: term.standardised() for name, term in part(x).items()})(point)
        scores = {name: _score(term.distribution, term.observed) for name, term in part(point).items()}
        return {name: Linear(score, jnp.moveaxis(slopes[name], -1, 0), root) for name, (score, root) in scores.items()}

    return *joint.of_process(_of_density, states), spec.kernel.by_term(joint.of_observations(of_terms, states))


@partial(Program, whole_loops=False)
def _ranks(_: None, term: Term, mean: Array, sd: Array) -> tuple[Array, Array]:
    """Return P(X < observed) and P(X ≤ observed), where the centre is moved by a normal amount."""
    weights = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
    ranks = jax.lax.map(lambda node: _moved(term.distribution, mean + sd * node).cdf(term.observed), _NODES)
    return jnp.tensordot(weights, ranks[0], 1), jnp.tensordot(weights, ranks[1], 1)


def _triangular(rows: np.ndarray) -> np.ndarray:
    """Return the triangular R with RᵀR = AᵀA. The largest rows go first, which keeps the small ones accurate."""
    order = np.argsort(-np.abs(rows[:, :-1]).max(axis=1, initial=0), kind="stable")
    return np.asarray(np.linalg.qr(rows[order], mode="r"))


def _predicted(known: np.ndarray, score: np.ndarray, slope: np.ndarray, *, together: bool) -> np.ndarray:
    """Return the mean and the variance of each cell's slope · (state − fitted state), given what is `known`.

    Unless the cells come `together`, each is also given those before it.
    """
    spread = scipy.linalg.solve_triangular(known[:, :-1], slope.T, trans="T", check_finite=False)
    mean = -known[:, -1] @ spread
    if together:
        return np.array([mean, (spread**2).sum(axis=0)])
    if np.abs(spread).max() > _VAGUEST:
        return np.full((2, len(score)), np.nan)
    root = np.linalg.qr(np.vstack([spread, np.eye(len(score))]), mode="r")
    white, sd = scipy.linalg.solve_triangular(root, score + mean, trans="T", check_finite=False), np.diag(root)
    return np.array([white * sd - score, sd**2 - 1])


def _with_wide_priors(rows: np.ndarray, size: int, wide: float) -> np.ndarray:
    """Return the rows of a state's density, and one with the variance `wide` for each direction in which it is flat.

    The slopes in that state are the last `size` before the score. A stock that starts late is flat in a later year.
    """
    scored = rows[rows[:, :-1].any(axis=1)]
    if len(scored) >= size:
        return rows
    flat = scipy.linalg.null_space(scored[:, -1 - size : -1]) if len(scored) else np.eye(size)
    return np.vstack([scored, np.pad(flat.T / np.sqrt(wide), [(0, 0), (rows.shape[1] - 1 - size, 1)])])


def _filtered(
    first: Linear, steps: Linear, years: list[list[tuple[Linear, bool]]], wide: float
) -> Iterator[np.ndarray]:
    """Yield `_predicted` for each group of cells in turn. The cells of a composition are marked, and come together.

    This is the square-root information filter (Bierman, 1977). What is known of a year's state is a triangle of rows
    [slope, score], each of which is standard normal like a `Linear`. No variance is ever subtracted from another, so a
    very vague first state and a state with almost no noise lose no digits.
    """
    size = first.slope.shape[1]
    known = _triangular(_with_wide_priors(np.column_stack([first.slope, first.score]), size, wide))[:size]
    for year, groups in enumerate(years):
        if year:
            earlier = np.column_stack([known[:, :-1], np.zeros((size, size)), known[:, -1]])
            step = _with_wide_priors(np.column_stack([steps.slope[year - 1], steps.score[year - 1]]), size, wide)
            known = _triangular(np.vstack([earlier, step]))[size : 2 * size, size:]
        for (score, slope, _), together in groups:
            yield _predicted(known, score, slope, together=together)
            known = _triangular(np.vstack([known, np.column_stack([slope, score])]))[:size]


def one_step_residuals(model: Model, values: Any, states: Any, terms: dict[str, Term]) -> dict[str, np.ndarray]:
    """Return them by term and cell. They are NaN where earlier observations do not yet determine the prediction."""
    first, steps, observed = jax.device_get(_linearised(StaticSpec.of(model), values, model.arrays, states))
    count, size = model.arrays.active.sum(), states.shape[1]
    masks = {name: np.asarray(terms[name].mask).reshape(len(states), -1) for name in model.cells}
    places = [[name for name in masks if masks[name][year].any()] for year in range(count)]

    def group(name: str, year: int) -> tuple[Linear, bool]:
        (score, slope, _), mask = observed[name], masks[name][year]
        linear = Linear(score[year].ravel()[mask], slope[year].reshape(size, -1).T[mask])
        return linear, isinstance(terms[name].distribution, Composition | Proportions)

    years = [[group(name, year) for name in names] for year, names in enumerate(places)]
    runs = [{name: np.full((2, *mask.shape), np.nan) for name, mask in masks.items()} for _ in _DIFFUSE]
    has_flat_states = len(first.score) < size or not steps.slope[: count - 1].any(axis=2).all()
    for run, wide in zip(runs, _DIFFUSE if has_flat_states else _DIFFUSE[:1], strict=False):
        cells = ((name, year) for year, names in enumerate(places) for name in names)
        try:
            with np.errstate(all="ignore"):
                for (name, year), found in zip(cells, _filtered(first, steps, years, wide), strict=True):
                    run[name][:, year, masks[name][year]] = found
        except (np.linalg.LinAlgError, ValueError):  # a fit that failed keeps its verdict, and has no residuals
            break

    random, residuals = np.random.default_rng(RESIDUAL_SEED), {}
    for name in masks:
        term, (score, _, root) = terms[name], observed[name]
        (mean, variance), (_, wider) = (run[name].reshape(2, *term.mask.shape) for run in runs)
        variance = np.maximum(variance, 0)
        if _is_normal(term.distribution):
            residual = (score + mean) / np.sqrt(1 + variance)
        else:
            below, through = jax.device_get(_ranks(None, term, -mean / root, np.sqrt(variance) / root))
            residual = scipy.special.ndtri(
                np.clip(below + random.uniform(size=mean.shape) * (through - below), 1e-15, 1 - 1e-15)
            )
        residuals[name] = np.where(1 + wider > 1.2 * (1 + variance), np.nan, residual)
    return residuals
