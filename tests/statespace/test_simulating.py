"""Every simulation draws from the density that is fitted: the standardised transitions are standard normal."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bifrost_fit as bf
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.statespace.simulating import simulate_data
from tests.fits import sea_data, state_space_data
from tests.management import known
from tests.models.assessment import made_up

pytestmark = pytest.mark.long

RUNS = 60


def assessment(recruitment, youngest):
    tables = {name: x.assign(age=x["age"] + youngest - 1) for name, x in made_up.tables().items()}
    return bf.Assessment(bf.read_data(tables), fbar_ages=(3, 5), recruitment=recruitment)


def correlated():
    def first(p, d):
        return {"x": bf.Flat(jnp.zeros(2)), "size": bf.LogNormal(1.0, 1.0)}

    def step(p, state, d):
        covariance = p["sd"] ** 2 * jnp.array([[1.0, 1.6], [1.6, 4.0]])
        size = bf.LogNormal(jnp.sqrt(state["size"]) * jnp.exp(state["x"][0]), 0.3)
        return {"x": bf.MultivariateNormal(0.5 * state["x"][::-1], covariance), "size": size}

    def observe(p, state, d):
        return {"y": bf.Normal(state["x"].sum() + state["size"], 1.0)}

    frame = pd.DataFrame({"year": range(2000, 2030), "y": np.sin(range(30))})
    return bf.StateSpace(first, step, observe, frame, [bf.Parameter("sd", start=0.4, lower=0)])


MODELS = {
    "assessment, random walk": lambda: assessment("random_walk", 1),
    "assessment, recruits at age 0": lambda: assessment("ricker", 0),
    "assessment, recruits at age 3": lambda: assessment("beverton_holt", 3),
    "Bifrost with survey error": lambda: bf.BifrostStateSpace(state_space_data()),
    "the whole sea": lambda: bf.BarentsSea(sea_data(), years=(1972, 2023)),
    "own, with a catch": lambda: known.one_biomass(0),
    "own, with correlated states": correlated,
}


@Program
def transitions(kernel, truth, scored_at, arrays):
    """The standardised transitions of simulated data sets, by run, year and state."""

    def of_run(key):
        drawn = simulate_data(kernel, truth, arrays, kernel.starts(*kernel.prepared(truth, arrays)), key)[0]
        (shared, years), states = kernel.prepared(scored_at, drawn), drawn.start
        pairs = states[:-1], states[1:], years.at(slice(-1)), years.at(slice(1, None))
        return jax.vmap(lambda *given: kernel.step_density(shared, *given).standardised())(*pairs)

    return jax.vmap(of_run)(jax.random.split(jax.random.key(1), RUNS))


@cache
def built(name):
    model = MODELS[name]()
    return model, {row.name: np.float64(row.start) for row in model.parameters}


def residuals(name, scored_at=None):
    model, truth = built(name)
    found = np.asarray(transitions(model.kernel, truth, scored_at or truth, model.arrays))
    if model.kernel.keeps_states:
        # Simulated data do not draw the sea's F. A stock scores its recruits last, so its F stands one place earlier.
        found = np.delete(found, np.flatnonzero([x.startswith("F at") for x in model.state_names]) - 1, axis=-1)
    return found[:, model.arrays.active[1:]].reshape(-1, found.shape[-1])


def is_standard_normal(values):
    """Each column by itself, and no two of them correlated."""
    each = [stats.kstest(column, "norm").pvalue for column in values.T]
    correlations = np.atleast_2d(np.corrcoef(values.T)) - np.eye(values.shape[1])
    return min(each) > 0.001 / len(each) and np.abs(correlations).max() < 4.5 / np.sqrt(len(values))


@pytest.mark.parametrize("name", MODELS)
def test_the_standardised_transitions_of_simulated_states_are_standard_normal(name):
    assert is_standard_normal(residuals(name))


@pytest.mark.parametrize("name", MODELS)
def test_they_are_not_under_another_density(name):
    wider = {key: value * (1.3 if "sigma" in key or "sd" in key else 1) for key, value in built(name)[1].items()}
    assert not is_standard_normal(residuals(name, wider))
