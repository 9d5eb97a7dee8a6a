"""MultivariateNormal, Dirichlet and Flat in users' models, against SciPy and known truth. All data are simulated."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bifrost_fit as bf

pytestmark = pytest.mark.long

YEARS, AGES = np.arange(1900, 2020), np.arange(1, 5)
APART, SHARES = np.abs(np.subtract.outer(AGES, AGES)), np.array([0.4, 0.3, 0.2, 0.1])


def table(values):
    """With gaps: single cells, a year with one age, and a whole year."""
    values = values.copy()
    values[3, 1] = values[7, 0] = values[9, 1:] = values[11] = np.nan
    return pd.DataFrame({"year": np.repeat(YEARS, 4), "age": np.tile(AGES, len(YEARS)), "y": values.ravel()}), values


def normal(p):
    return bf.MultivariateNormal(p["a"] * SHARES, 0.25 * p["b"] ** APART)


def normal_density(p, row, seen):
    return stats.multivariate_normal.logpdf(
        row[seen], p["a"] * SHARES[seen], (0.25 * p["b"] ** APART)[np.ix_(seen, seen)]
    )


def dirichlet(p):
    return bf.Dirichlet(SHARES ** (2 * p["b"]), 10 * p["a"])


def dirichlet_density(p, row, seen):
    alpha = 10 * p["a"] * SHARES ** (2 * p["b"]) / (SHARES ** (2 * p["b"])).sum()
    return stats.dirichlet.logpdf(row[seen] / row[seen].sum(), alpha[seen]) if seen.sum() > 1 else 0.0


RANDOM = np.random.default_rng(2)
CASES = {
    "normal": (normal, normal_density, RANDOM.multivariate_normal(3 * SHARES, 0.25 * 0.5**APART, len(YEARS))),
    "dirichlet": (dirichlet, dirichlet_density, 250 * RANDOM.dirichlet(30 * SHARES, len(YEARS))),
}
PARAMETERS = [bf.Parameter("a", start=1, lower=0), bf.Parameter("b", start=0.3, lower=0, upper=0.99)]


def model_of(kind, given, frame):
    if kind == "custom":
        return bf.Custom(lambda p, d: {"y": given(p)}, frame, PARAMETERS)

    def idle(*_):
        return {"x": bf.Normal(0.0, 1.0)}

    return bf.StateSpace(idle, idle, lambda p, state, d: {"y": given(p)}, frame, PARAMETERS)


@pytest.mark.parametrize("kind", ["custom", "state_space"])
@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_the_truth_and_the_residuals(case, kind):
    given, density, values = CASES[case]
    frame, values = table(values)
    fit = bf.fit(model_of(kind, given, frame))
    expected = sum(density(fit.estimates, row, seen) for row in values if (seen := ~np.isnan(row)).any())
    assert fit.converged
    assert fit.nll == pytest.approx(-expected, abs=1e-8)
    assert (np.abs(fit.summary()["estimate"] - [3, 0.5]) < 3 * fit.summary()["se"]).all()
    assert stats.kstest(fit.residuals()["residual"], "norm").pvalue > 0.01
    refits = fit.diagnose("self_test", refits=20)["self_test"].summary().set_index("parameter")
    assert (refits.loc[["a", "b"], "bias_in_sd"].abs() < 0.8).all()


def test_a_dirichlet_without_a_concentration_takes_the_shares_as_alpha():
    observed = np.array([0.5, 0.2, 0.2, 0.1])
    found = jax.jit(lambda: bf.Dirichlet(8 * SHARES).over(observed, jnp.ones(4, bool)).log_density(observed).sum())()
    assert found == pytest.approx(stats.dirichlet.logpdf(observed, 8 * SHARES), rel=1e-6)


def test_proportions_that_follow_a_state_have_one_step_residuals():
    random = np.random.default_rng(3)
    slope = np.cumsum(random.normal(0, 0.05, len(YEARS)))
    frame = table(np.array([random.dirichlet(80 * jax.nn.softmax(x * AGES)) for x in slope]))[0]
    fit = bf.fit(
        bf.StateSpace(
            lambda p, d: {"x": bf.Flat(0.0)},
            lambda p, state, d: {"x": bf.Normal(state["x"], p["b"])},
            lambda p, state, d: {"y": bf.Dirichlet(jnp.exp(state["x"] * d["age"]), p["a"])},
            frame,
            [bf.Parameter("a", start=30, lower=0), PARAMETERS[1]],
        )
    )
    assert (np.abs(fit.summary()["estimate"] - [80, 0.05]) < 3 * fit.summary()["se"]).all()
    assert fit.residuals()["residual"].std() == pytest.approx(1, abs=0.12)


def test_a_flat_first_state_is_the_limit_of_a_wide_one():
    frame = pd.DataFrame({"year": YEARS, "y": np.exp(np.cumsum(np.random.default_rng(4).normal(0, 0.3, len(YEARS))))})

    def nll(first):
        def step(p, state, d):
            return {"x": bf.LogNormal(state["x"], p["b"])}

        def observe(p, state, d):
            return {"y": bf.LogNormal(state["x"], 0.1)}

        return bf.fit(bf.StateSpace(lambda p, d: {"x": first}, step, observe, frame, PARAMETERS[1:])).nll

    assert nll(bf.Flat()) == pytest.approx(nll(bf.LogNormal(1.0, 1e3)) - np.log(1e3 * np.sqrt(2 * np.pi)), abs=1e-5)


@pytest.mark.parametrize("kind", ["custom", "state_space"])
@pytest.mark.parametrize(
    ("given", "said"),
    [
        (lambda p: bf.MultivariateNormal(p["a"] * SHARES, p["b"] * SHARES), "Give a matrix of 4 by 4"),
        (lambda p: bf.MultivariateNormal(p["a"] * SHARES, p["b"] * APART), "not symmetric and positive definite"),
        (lambda p: bf.MultivariateNormal(p["a"] * SHARES, jnp.tril(p["b"] ** APART)), "not symmetric"),
        (lambda p: bf.Dirichlet(p["b"] - SHARES, p["a"]), "must be above 0"),
        (lambda p: bf.Flat(p["a"] * p["b"]), "random effect only|no distribution"),
    ],
)
def test_a_mistake_is_named(given, said, kind):
    with pytest.raises(bf.InputError, match=said):
        bf.fit(model_of(kind, given, table(CASES["dirichlet"][2])[0]))


def test_a_dirichlet_refuses_a_zero():
    frame = table(CASES["dirichlet"][2])[0]
    frame.loc[0, "y"] = 0
    with pytest.raises(bf.InputError, match=r"0 cannot be scored, in 1900 \(age 1\)"):
        model_of("custom", dirichlet, frame)


@pytest.mark.parametrize(
    ("step", "said"), [(bf.Flat(), "only first may give"), (bf.Normal(np.zeros(4), 1.0), r"bf.Flat\(jnp.ones\(4\)\)")]
)
def test_a_flat_state_that_cannot_be_used(step, said):
    with pytest.raises(bf.InputError, match=said):
        bf.StateSpace(
            lambda p, d: {"x": bf.Flat()},
            lambda p, state, d: {"x": step},
            lambda p, state, d: {"y": normal(p)},
            table(CASES["normal"][2])[0],
            PARAMETERS,
        )
