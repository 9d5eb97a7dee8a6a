"""A user's harvest function is compiled once for what it computes, and never served from an old program."""

import pickle

import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.management.stepping import compiled_projection
from tests.management.toy import toy_fit
from tests.own import run

CELL = """
import jax, jax.numpy as jnp, numpy as np

F, TABLE, ON_DEVICE = 0.1, np.zeros(2), jnp.zeros(2)

@jax.jit
def helper(ssb):
    return F + 0 * ssb

def make(extra):
    def rule(seen):
        return helper(seen["ling_ssb"]) + TABLE[1] + ON_DEVICE[1] + extra[0]
    return rule

EXTRA = [0.0]
rule = make(EXTRA)
"""


def realised_f(function, **settings):
    rule = bf.HarvestRule(ling_function=function)
    paths = bf.simulate(toy_fit(), rule, replicates=6, years=2, discard=0, chunk=1, **settings).trajectories
    return -np.log1p(-paths["ling_yield"] / paths["ling_ssb"]).to_numpy()


@pytest.mark.parametrize(
    "change",
    ["F = 0.3", "TABLE[1] = 0.2", "ON_DEVICE = ON_DEVICE + 0.2", "EXTRA[0] = 0.2", "def helper(ssb): return 0.3"],
)
def test_a_changed_global_closure_or_helper_reaches_the_next_projection(change):
    notebook = run(CELL)
    np.testing.assert_allclose(realised_f(notebook["rule"]), 0.1)
    exec(change, notebook)
    np.testing.assert_allclose(realised_f(notebook["rule"]), 0.3)


def test_running_a_cell_again_compiles_nothing():
    realised_f(run(CELL)["rule"])
    before = len(compiled_projection)
    realised_f(run(CELL)["rule"])
    assert len(compiled_projection) == before


def test_chunks_that_arrive_as_pickles_are_traced_once(monkeypatch):
    def elsewhere(work, chunks, *_, **__):
        return [work(pickle.loads(pickle.dumps(chunk))) for chunk in chunks]

    monkeypatch.setattr("bifrost_fit.management.running.as_finished", elsewhere)
    before = len(compiled_projection)
    np.testing.assert_allclose(realised_f(run(CELL + "F = 0.17")["rule"]), 0.17)
    assert len(compiled_projection) == before + 1


def test_a_function_that_differs_where_it_arrives_is_refused(monkeypatch):
    def elsewhere(work, chunks, *_, **__):
        notebook["F"] = 0.19
        return [work(pickle.loads(pickle.dumps(chunk))) for chunk in chunks]

    notebook = run(CELL + "F = 0.18")
    monkeypatch.setattr("bifrost_fit.management.running.as_finished", elsewhere)
    with pytest.raises(bf.InputError, match="ling_function computes something else"):
        realised_f(notebook["rule"])
