"""A user's state-space model: that of the page, and the first mistakes."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import bifrost_fit as bf
from tests.estimation.laplace import kalman
from tests.own import NOISY, noisy, surplus

pytestmark = pytest.mark.long


def test_the_page_is_short_and_its_fit_is_that_of_dense_matrices():
    assert len([line for line in NOISY.splitlines() if line.strip()]) < 30
    fit, frame = noisy()["noisy_fit"], surplus()["frame"]
    p, catch = fit.estimates, np.array(frame["catch"])

    def joint(x):
        grown = np.exp(x) * (1 + p["r"] * (1 - np.exp(x) / p["k"])) - catch
        process = norm.logpdf(x, np.log([p["k"], *grown[:-1]]), p["process_sd"])
        return -(process + norm.logpdf(np.log(frame["index"]), x + np.log(p["q"]), p["sigma"])).sum()

    x = minimize(joint, np.log(np.array(frame["index"]) / p["q"]), jac="3-point", tol=1e-8).x
    h = 1e-4 * np.eye(len(x))
    hessian = [[joint(x + a + b) - joint(x + a - b) - joint(x - a + b) + joint(x - a - b) for a in h] for b in h]
    nll = joint(x) + np.linalg.slogdet(np.array(hessian) / 4e-8 / (2 * np.pi))[1] / 2 + np.log(frame["index"]).sum()
    assert fit.converged
    assert fit.nll - fit.terms["prior"] == pytest.approx(nll, abs=1e-4)
    np.testing.assert_allclose(fit.history().query("quantity == 'biomass'")["value"], np.exp(x), rtol=1e-5)


@pytest.mark.parametrize(
    ("role", "function", "said"),
    [
        ("step", lambda p, state, d: {"x": bf.Normal(np.exp(state["x"]), 1.0)}, "jax.numpy"),
        ("step", lambda p, state, d: {"xx": bf.Normal(state["x"], 1.0)}, "first gives x"),
        ("step", lambda p, state, d: {"x": state["x"]}, "needs a Normal"),
        ("step", lambda p, state, d: {"x": bf.Normal(jnp.zeros(3), 1.0)}, r"shape \(3,\)"),
        ("step", lambda p, state, d: {"x": bf.Normal(state["z"], 1.0)}, "state 'z'"),
        ("observe", lambda p, state, d: {"y": bf.Normal(d["inptu"], 1.0)}, "input"),
        ("observe", lambda p, state, d: {"level": state["x"]}, "no distribution"),
        ("first", None, "Give a function"),
    ],
)
def test_a_mistake_is_told_in_the_users_terms(role, function, said):
    functions = {"first": kalman.first, "step": kalman.step, "observe": kalman.observe, role: function}
    with pytest.raises(bf.InputError, match=said):
        bf.StateSpace(**functions, data=kalman.frame(), parameters=kalman.model().parameters)


def test_an_empty_input_is_named_with_its_year():
    frame = kalman.frame().copy()
    frame.loc[5, "input"] = np.nan
    with pytest.raises(bf.InputError, match="empty cells of input in 1995"):
        kalman.model().derive(data=frame)


def test_a_changed_global_gives_another_model(monkeypatch):
    model = kalman.model()
    assert model.current() is model
    monkeypatch.setattr(kalman, "START_SD", 3.0)
    assert model.current().kernel != model.kernel
