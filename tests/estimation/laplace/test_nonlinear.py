"""A state with a bent step, seen through counts, against dense matrices, differences and quadrature."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm, poisson

import bifrost_fit as bf
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser.stepwise import evaluator
from tests.own import codes

pytestmark = pytest.mark.long

COUNTS = np.array([2, 0, 1, 4, np.nan, 7, 3, 0, 0, 1, 5, 9, 2, 1])
SEEN = ~np.isnan(COUNTS)
AT = {"level": 0.6, "bend": 0.8, "sd": 0.9}
FORMS = ("exact", "gauss_newton")


def first(p, d):
    return {"x": bf.Normal(p["level"], 1.0)}


def step(p, state, d):
    return {"x": bf.Normal(p["level"] + p["bend"] * jnp.tanh(state["x"]), p["sd"])}


def observe(p, state, d):
    return {"count": bf.Poisson(jnp.exp(state["x"]))}


@cache
def model(curvature):
    rows = [bf.Parameter("level", start=0.6), bf.Parameter("bend", start=0.8), bf.Parameter("sd", start=0.9, lower=0)]
    data = {"year": range(2000, 2014), "count": COUNTS}
    return bf.StateSpace(first, step, observe, data, rows, curvature=curvature)


def dense(curvature, level, bend, sd):
    """The Laplace approximation, with the derivatives written out by hand."""

    def parts(x):
        errors = (x[1:] - level - bend * np.tanh(x[:-1])) / sd
        slope = bend / np.cosh(x[:-1]) ** 2
        jacobian = (np.eye(len(x))[1:] - slope[:, None] * np.eye(len(x))[:-1]) / sd
        value = -norm.logpdf(x[0], level) - norm.logpdf(errors).sum() + len(errors) * np.log(sd)
        value -= poisson.logpmf(COUNTS[SEEN], np.exp(x[SEEN])).sum()
        gradient = jacobian.T @ errors + SEEN * (np.exp(x) - np.nan_to_num(COUNTS)) + np.eye(len(x))[0] * (x[0] - level)
        rough = jacobian.T @ jacobian + np.diag(SEEN * np.exp(x) + np.eye(len(x))[0])
        return value, gradient, rough, rough + np.diag(np.append(errors * 2 * slope * np.tanh(x[:-1]) / sd, 0))

    x = minimize(lambda x: parts(x)[:2], np.zeros(len(COUNTS)), jac=True).x
    for _ in range(3):
        x -= np.linalg.solve(parts(x)[3], parts(x)[1])
    value, _, rough, exact = parts(x)
    return value + np.linalg.slogdet((exact if curvature == "exact" else rough) / (2 * np.pi))[1] / 2


def by_quadrature(level, bend, sd):
    grid, width = np.linspace(-9, 7, 1601, retstep=True)
    move, mass = width * norm.pdf(grid[:, None], level + bend * np.tanh(grid), sd), width * norm.pdf(grid, level)
    for count in COUNTS:
        mass = move @ (mass if np.isnan(count) else mass * poisson.pmf(count, np.exp(grid)))
    return -np.log(mass.sum())


@pytest.mark.parametrize("curvature", FORMS)
def test_the_value_and_its_gradient_agree_with_dense_matrices_and_differences(curvature):
    spec, arrays = StaticSpec.of(model(curvature)), model(curvature).arrays
    task, guess = Task.of(model(curvature).parameters, 1), spec.first_guess(arrays)
    found = evaluator(spec, task, arrays, guess)(task.start(), guess)

    def at(point):
        return dense(curvature, *task.to_values(point))

    assert float(found.objective) == pytest.approx(at(task.start()), abs=1e-9)
    slopes = [(at(task.start() + h) - at(task.start() - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(found.gradient, slopes, rtol=0, atol=1e-7)
    assert abs(dense("exact", **AT) - dense("gauss_newton", **AT)) > 0.01


@pytest.mark.parametrize("curvature", FORMS)
def test_importance_sampling_finds_the_true_likelihood(curvature):
    row = bf.fit(model(curvature), fixed=AT).diagnose("laplace")["laplace"].summary().iloc[0]
    assert abs(row["nll"] - by_quadrature(**AT)) > 5 * row["gap_se"]
    assert row["sampled_nll"] == pytest.approx(by_quadrature(**AT), abs=3 * row["gap_se"])


def test_states_that_cannot_be_found_fail_the_verdict_with_their_year():
    def flat(p, state, d):
        return {"x": bf.Normal(state["x"], jnp.where(d["year"] == 2012, 1e200, p["sd"]))}

    data = {"year": range(2000, 2014), "count": np.append(COUNTS[:-1], np.nan)}
    failed = bf.fit(bf.StateSpace(first, flat, observe, data, [model("exact").parameters[x] for x in ("level", "sd")]))
    assert (failed.converged, failed.flags.inner_solved) == (False, False), codes(failed)
    assert any("x in 2013" in notice.message for notice in failed.warnings)
