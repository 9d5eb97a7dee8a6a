"""A function that changes, as in a notebook, is never served from an old compiled program."""

import pickle

import jax
import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.estimation.optimiser import strategies
from tests.own import LINE, POINTS, X, codes, least_squares, line, run

pytestmark = pytest.mark.long

CELL = """
import jax
import numpy as np
import bifrost_fit as bf

SHIFT, SHIFTS, HIDDEN = 0.0, np.zeros(12), np.zeros(12)

def step(carried, x):
    return carried, SHIFT + 0 * x

@jax.jit
def helper(x):
    return x + HIDDEN[: len(x)]

def evaluate(p, d):
    shift = jax.lax.scan(step, 0.0, d["x"])[1] + helper(SHIFTS[: len(d["x"])])
    return {"y": bf.Normal(p["a"] + p["b"] * d["x"] + shift, p["sigma"])}
"""
INTERCEPT = least_squares(POINTS)[0]


@pytest.fixture
def notebook():
    return run(CELL)


def model_in(notebook):
    return bf.Custom(notebook["evaluate"], data=POINTS, parameters=LINE)


@pytest.mark.parametrize(
    "change",
    [
        "SHIFT = 1.0",
        "SHIFTS[:] = 1",
        "HIDDEN[:] = 1",
        "def helper(x): return x + 1",
        "def step(c, x): return c, 1 + 0 * x",
    ],
)
def test_a_changed_global_or_helper_reaches_the_next_fit_of_an_old_model(notebook, change):
    model = model_in(notebook)
    before = bf.fit(model)
    assert before.estimates["a"] == pytest.approx(INTERCEPT)
    exec(change, notebook)
    assert bf.fit(model).estimates["a"] == pytest.approx(INTERCEPT - 1)
    for source in (model, before):
        assert bf.fit_many(source)["estimate"].sel(parameter="a").item() == pytest.approx(INTERCEPT - 1)


def test_a_change_in_the_last_digit_or_deep_in_a_long_array_is_another_program():
    long = np.ones(100_000)

    def kernel(factor):
        def evaluate(p, d):
            return {"y": bf.Normal(factor * p["a"] + (p["b"] * long).mean(), p["sigma"])}

        return bf.Custom(evaluate, data=POINTS, parameters=LINE).kernel

    first = kernel(0.1)
    assert first == kernel(0.1) != kernel(np.nextafter(0.1, 1))
    long[50_000] = 2
    assert first != kernel(0.1)


def test_a_redefined_function_is_used_by_a_new_model_and_an_old_model_says_that_it_is_old(notebook):
    old = model_in(notebook)
    exec(CELL[CELL.index("def evaluate") :].replace("+ shift", "+ shift + 1"), notebook)
    new, kept = bf.fit(model_in(notebook)), bf.fit(old)
    assert (new.estimates["a"], codes(new)) == (pytest.approx(INTERCEPT - 1), [])
    assert (kept.estimates["a"], codes(kept)) == (pytest.approx(INTERCEPT), ["function_redefined"])
    assert list(bf.compare([new, bf.fit(old, fixed={"b": 0})]).summary()["against"]) == ["", ""]


def test_running_a_cell_again_compiles_nothing(notebook):
    bf.fit(model_in(notebook))
    programs = len(strategies._descend)
    bf.fit(bf.Custom(run(CELL)["evaluate"], data=POINTS.assign(y=POINTS["y"] + 1, z=1), parameters=LINE))
    assert len(strategies._descend) == programs


def test_the_studies_of_a_fit_keep_its_function_or_are_refused(notebook):
    fit = bf.fit(model_in(notebook))
    exec("SHIFT = 5.0; SHIFTS[:] = 5", notebook)
    assert np.mean(fit.profile("a").interval) == pytest.approx(INTERCEPT, rel=1e-4)
    assert fit.bootstrap(refits=50).summary()["mean"][0] == pytest.approx(INTERCEPT, abs=0.1)
    with pytest.raises(bf.InputError, match="has changed since the fit"):
        fit.diagnose("peels")
    exec("SHIFT = 0.0; SHIFTS[:] = 0", notebook)
    peel = fit.diagnose("peels", peels=1)["peels"].dataset["estimates"].sel(peel=1)
    assert list(peel[:2]) == pytest.approx(least_squares(POINTS[:-1]))


def test_an_array_changed_in_place_inside_a_jitted_helper_never_reaches_an_old_fit(notebook):
    notebook["SHIFT"] = 0.125  # a program that no other test has compiled
    fit = bf.fit(model_in(notebook))
    notebook["HIDDEN"][:] = 5
    try:
        likelihood = float(fit.to_arviz().log_likelihood["y"].sum("observation").max())
    except bf.InputError as error:
        likelihood = -fit.nll if "changed in place" in str(error) else None
    assert likelihood == pytest.approx(-fit.nll, abs=0.1)


def test_a_checkpoint_is_not_resumed_by_a_changed_function(notebook, tmp_path):
    model = model_in(notebook)
    bf.fit_many(model, checkpoint=tmp_path)
    notebook["SHIFT"] = 1.0
    with pytest.raises(bf.InputError, match="other specifications"):
        bf.fit_many(model, checkpoint=tmp_path)


def test_a_pickled_kernel_refuses_a_function_that_is_no_longer_the_one_it_traced(notebook):
    same, changed = model_in(notebook), model_in(notebook)
    assert pickle.loads(pickle.dumps(same.kernel)).function.trace.digest == same.kernel.function.digest
    notebook["SHIFT"] = 1.0
    with pytest.raises(bf.InputError, match="computes something else"):
        pickle.loads(pickle.dumps(changed.kernel)).evaluate({}, changed.arrays)


def test_a_function_may_print_and_hold_a_random_key():
    key, seen = jax.random.key(0), []

    def evaluate(p, d):
        jax.debug.callback(seen.append, p["a"])
        return line(p, {"x": d["x"] + 0 * jax.random.normal(key, d["x"].shape)})

    assert bf.fit(bf.Custom(evaluate, data=POINTS, parameters=LINE)).estimates["a"] == pytest.approx(INTERCEPT)
    assert seen[-1] == pytest.approx(INTERCEPT)


@pytest.mark.parametrize("form", [{"shape": 11}, {"labels": range(2000, 2011)}, {"labels": range(2001, 2012)}])
def test_a_peel_shortens_a_vector_of_steps_between_years(form):
    def walk(p, d):
        return {"y": bf.Normal(p["a"] + jax.numpy.append(0, p["step"].cumsum()), 1)}

    model = bf.Custom(walk, data=POINTS, parameters=[LINE[0], bf.Parameter("step", start=range(11), **form)])
    assert model.derive(years=(2000, 2009)).parameters == model.parameters[:-2]


def test_a_function_with_a_length_of_its_own_says_why_it_has_no_peels():
    fit = bf.fit(bf.Custom(lambda p, d: line(p, {"x": X}), data=POINTS, parameters=LINE))
    assert "must take its lengths from d" in dict(fit.diagnose("peels").warnings)["peel_left_out"]
