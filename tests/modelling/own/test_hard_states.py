"""Users' state-space models at the edges of what floating point can do. All the data are simulated."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.estimation.objective import StaticSpec, Task, objective
from tests.own import codes

P, YEARS = bf.Parameter, range(1991, 2021)


def autoregression(y):
    """Its first state has the deviation `wide`."""
    return bf.StateSpace(
        lambda p, d: {"x": bf.Normal(p["mean"], p["sd"] * p["wide"])},
        lambda p, s, d: {"x": bf.Normal(p["mean"] + p["phi"] * (s["x"] - p["mean"]), p["sd"])},
        lambda p, s, d: {"y": bf.Normal(s["x"], p["sigma"])},
        {"year": YEARS, "y": y},
        [P("mean", 5), P("phi", 0.8), P("sd", 0.4, lower=0), P("sigma", 0.4, lower=0), P("wide", 1 / 0.6, lower=0)],
    )


def fitted(y, **fixed):
    return bf.fit(autoregression(y), fixed={"phi": 0.8, "wide": 1 / 0.6} | fixed)


def test_a_very_vague_first_state_has_the_residuals_of_a_vague_one():
    random = np.random.default_rng(9)
    y = 5 + np.cumsum(random.normal(0, 0.4, 30)) + random.normal(0, 0.4, 30)
    held = {"mean": 0, "phi": 1, "sd": 0.4}
    vague, very = (fitted(y, wide=wide, **held).residuals()["residual"][1:] for wide in (1e4, 1e10))
    np.testing.assert_allclose(very, vague, atol=1e-4)


def test_residuals_that_are_missing_are_not_trusted():
    fit = fitted(5 + np.random.default_rng(0).normal(size=30))
    blank = type(fit)(**vars(fit) | {"_residuals": fit.residuals().assign(residual=[0.0] + [np.nan] * 29)})
    assert fit.diagnose(["one_step"]).trusted
    check = blank.diagnose(["one_step"])
    assert (check.trusted, codes(check)[0]) == (False, "residuals_missing")


def test_a_deviation_that_may_be_zero_has_an_open_end():
    y = 5 + np.random.default_rng(0).normal(size=30)
    fit = fitted(y)
    assert 15 * (1 + np.log(2 * np.pi * y.var())) - fit.nll == pytest.approx(0.47, abs=0.01)  # the rise at 0
    profile = fit.profile("sd")
    assert (profile.trusted, profile.ends) == (True, ("open", "closed"))
    assert profile.interval == pytest.approx((0, 0.6526), abs=1e-3)


def test_a_second_derivative_of_the_laplace_approximation_is_refused():
    model = autoregression(np.arange(30.0))
    task = Task.of(model.parameters, 1)
    for second in (jax.hessian, lambda f: jax.jacrev(jax.grad(f)), lambda f: jax.jacfwd(jax.jacfwd(f))):
        with pytest.raises(NotImplementedError, match="first derivative only"):
            jax.eval_shape(second(lambda x: objective(StaticSpec.of(model), x, task, model.arrays)[0]), task.start())


@pytest.mark.long
def test_a_search_that_ends_where_a_slope_is_not_finite_has_a_verdict():
    y = 5 + np.cumsum(np.random.default_rng(0).normal(size=30))
    model = bf.StateSpace(
        lambda p, d: {"x": bf.Normal(p["mean"], jnp.sqrt(p["process"] / (1 - p["phi"] ** 2)))},
        lambda p, s, d: {"x": bf.Normal(p["mean"] + p["phi"] * (s["x"] - p["mean"]), jnp.sqrt(p["process"]))},
        lambda p, s, d: {"y": bf.Normal(s["x"], jnp.sqrt(p["error"]))},
        {"year": YEARS, "y": y},
        [P("mean", 5), P("phi", 0.5), P("process", 0.3), P("error", 0.3)],  # the bounds are forgotten
    )
    fit = bf.fit(model)
    assert not fit.converged
    assert "not_finite" in codes(fit)


@cache
def second_order():
    random, x = np.random.default_rng(3), np.zeros(30)
    for t in range(1, 30):
        x[t] = 0.8 * x[t - 1] + 0.5 * random.normal()

    def step(p, s, d):
        mean = p["mu"] + p["a"] * (s["x"] - p["mu"]) + p["b"] * (s["before"] - p["mu"])
        return {"x": bf.Normal(mean, p["sd"]), "before": bf.Normal(s["x"], p["tiny"])}

    return bf.StateSpace(
        lambda p, d: {"x": bf.Normal(5.0, 2.0), "before": bf.Normal(5.0, 2.0)},
        step,
        lambda p, s, d: {"y": bf.Normal(s["x"], 0.4)},
        {"year": YEARS, "y": 5 + x + 0.4 * random.normal(size=30)},
        [P("mu", 5), P("a", 0.5), P("b", 0.1), P("sd", 0.5, lower=0), P("tiny", 1e-3, fixed=True)],
    )


@pytest.mark.parametrize("tiny", [2e-4, 1e-4, 5e-5, 2e-5, 1e-5, 1e-6, 1e-8])
def test_a_state_with_almost_no_noise_gives_the_right_errors_or_says_so(tiny):
    sound, fit = bf.fit(second_order()), bf.fit(second_order(), fixed={"tiny": tiny})
    assert fit.converged or tiny < 2e-5
    if fit.converged:
        columns = ["estimate", "se"]
        np.testing.assert_allclose(fit.summary()[columns][:4], sound.summary()[columns][:4], rtol=2e-3)
    else:
        assert "The noise of the state before is too small" in dict(fit.warnings)["small_noise"]
        assert "curvature" not in codes(fit)
