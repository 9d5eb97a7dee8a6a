"""The historic run against an independent version, finite differences and conservation of numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.estimation.optimiser.probing import Probing
from bifrost_fit.estimation.optimiser.strategies import OneByOne
from bifrost_fit.modelling.configuring import configure
from bifrost_fit.models.papers.bifrost.chain import find_root, following
from bifrost_fit.models.papers.bifrost.history import Years
from bifrost_fit.models.papers.bifrost.parameters import parameter_table
from tests.fits import barents_data, example_data
from tests.models.papers.bifrost.reference import Reference

# No parameter is at a value that would switch its part of the model off.
GENERAL = {
    "length_at_maturity": 13.6,
    "maturation_slope": 0.7,
    "male_length_offset": 0.5,
    "male_slope_ratio": 0.8,
    "max_consumption": 1.5,
    "weight_exponent": 0.77,
    "feeding_half": 0.9,
    "feeding_exponent": 1.3,
    "other_food": 1.1,
    "capelin_overlap_half": 0.2,
    "capelin_overlap_exponent": 0.8,
    "cod_overlap_half": 0.5,
    "cod_overlap_exponent": 1.4,
    "immature_availability": 0.4,
    "autumn_exposure": 0.3,
    "age2_appetite": 0.6,
    "young_cod_mortality": 0.25,
    "winter_residual_share": 0.4,
    "survey_scale": 1.15,
}
PAPER = {"immature_availability": 1.0, "max_consumption": 1.4, "other_food": 0.3}


@pytest.fixture(params=["example", "barents"])
def model(request):
    data = example_data() if request.param == "example" else barents_data(request.getfixturevalue("sources"))
    return bf.Bifrost(data, years=(1972, 2014))


def values_of(model, changes):
    return {row.name: row.start for row in model.parameters} | changes


@pytest.mark.parametrize("changes", [GENERAL, PAPER], ids=["general", "paper"])
def test_plain_loops_give_the_same_run_and_likelihood(model, changes):
    values = values_of(model, changes)
    fit, reference = bf.fit(model, fixed=values), Reference(model.data, values)
    history = fit.history().set_index(["quantity", "year"])["value"]
    for quantity, expected in reference.history().items():
        assert history[quantity].to_dict() == pytest.approx(expected, rel=1e-8, abs=1e-11), quantity
    assert fit.terms == pytest.approx(reference.terms(), rel=1e-9)
    assert fit.inner_residual < 1e-9


@pytest.mark.long
def test_derivatives_agree_with_finite_differences(model):
    values = values_of(model, GENERAL)
    task = Task.of(configure(model.parameters, free=list(values), start=values), len(model.cells))
    point, step = task.start(), 1e-5

    def at(points, task):
        guess = model.kernel.no_guess(model.arrays)
        task, arrays, guess = stacks.shared((task, model.arrays, guess))
        return OneByOne().curvature(StaticSpec.of(model), task, arrays, points, guess)

    exact = stacks.member(at(point[None], task), 0)
    up, down = (at(point + sign * step * np.eye(len(point)), task) for sign in (1, -1))
    for name, derivative in (
        ("objective", exact.gradient),
        ("gradient", exact.hessian),
        ("series", exact.series_gradient),
    ):
        central = (getattr(up, name) - getattr(down, name)) / (2 * step)
        np.testing.assert_allclose(derivative, central, rtol=1e-5, atol=1e-7 * np.abs(central).max(), err_msg=name)
    assert np.count_nonzero(exact.gradient) >= len(point) - 2  # pooled sexes leave two parameters unused

    task, arrays, guess = stacks.shared((task, model.arrays, model.kernel.no_guess(model.arrays)))
    as_in_a_fit = stacks.member(Probing().curvature(StaticSpec.of(model), task, arrays, point[None], guess), 0)
    for name in ("objective", "gradient", "hessian", "series", "series_gradient"):
        wanted = getattr(exact, name)
        rtol = 1e-5 if name == "hessian" else 1e-6  # one step along a spread is off by that step, 2e-6
        np.testing.assert_allclose(getattr(as_in_a_fit, name), wanted, rtol=rtol, atol=1e-7 * np.abs(wanted).max())


def test_usual_values_are_compiled_in_only_where_all_are_fixed_at_them(model):
    def constants(**changes):
        table = configure(model.parameters, **{"fixed": model.kernel.usual} | changes)
        return dict(StaticSpec.of(model).simplest(Task.of(table, len(model.cells))).constants)

    usual = model.kernel.usual
    assert constants() == usual
    assert not constants(fixed=usual | {"feeding_exponent": 1.001})
    assert not constants(fixed={k: x for k, x in usual.items() if k != "autumn_exposure"}, free=["autumn_exposure"])
    defaults = parameter_table((), sexed=False)
    assert {row.name: row.start for row in defaults if row.name in usual} == usual


@Program
def solved_run(_, values, arrays):
    years = Years(values, arrays.length, arrays.history)
    return years.run(years.root().x)


def test_numbers_are_conserved_and_never_negative(model):
    run = jax.device_get(solved_run(None, values_of(model, PAPER), model.arrays))
    start, end, flows = run.start, run.end, run.flows
    lost = jax.tree.map(lambda *parts: sum(parts).sum(axis=0), flows.eaten, flows.caught, flows.died)
    np.testing.assert_allclose(end.immature + lost.immature, start.immature, rtol=1e-12)
    np.testing.assert_allclose(lost.maturing + flows.spawned.sum(axis=0), start.maturing, rtol=1e-12)
    np.testing.assert_allclose(
        (end.young_cod + lost.young_cod).sum(axis=0) + flows.age3.sum(axis=0),
        start.young_cod.sum(axis=0) + run.cod_recruits,
        rtol=1e-12,
    )
    assert not end.maturing.any()
    assert all((part >= 0).all() for part in jax.tree.leaves((end, flows.eaten, flows.caught, flows.spawned)))
    # Each year hands its young cod on to the next, and its oldest to the assessment.
    np.testing.assert_allclose(end.young_cod[:, :41], start.young_cod[:, 1:42], rtol=1e-10)
    cod = model.data["cod"].query("age == 3 and 1973 <= year <= 2014")
    np.testing.assert_allclose(flows.age3.sum(axis=0)[:42], cod["number_billions"], rtol=1e-10)


def test_a_chain_of_blocks_is_solved_and_differentiated_like_the_dense_system():
    random = np.random.default_rng(1)
    blocks = 3 * np.eye(3)[:, :, None] + random.normal(0, 0.5, (3, 3, 5))
    link, right = random.normal(0, 0.5, (3, 3)), random.normal(size=(3, 5))
    last = np.array([False, False, True, False, True])
    dense = np.zeros((5, 3, 5, 3))
    for year in range(5):
        dense[year, :, year] += blocks[:, :, year]
        dense[year, :, year + (not last[year])] -= link
    inverse = np.linalg.inv(dense.reshape(15, 15))

    def root(right):
        def equations(right):
            return lambda x: (blocks * x).sum(axis=1) - right

        found = find_root(equations(jax.lax.stop_gradient(right)), link, last, np.zeros((3, 5)))
        return following(equations(right), link, last, found).T.ravel()

    found, forward, backward = jax.jit(lambda b: (root(b), jax.jacfwd(root)(b), jax.jacrev(root)(b)))(right)
    np.testing.assert_allclose(found, inverse @ right.T.ravel(), atol=1e-12)
    for jacobian in (forward, backward):
        np.testing.assert_allclose(jacobian.swapaxes(1, 2).reshape(15, 15), inverse, atol=1e-12)


def s_shaped(x):
    return 0.05 * x + jnp.tanh(8 * x)


@Program
def s_shaped_root(_, guess, inverse):
    return find_root(s_shaped, np.zeros((1, 1)), np.ones(8, bool), guess, inverse)


@pytest.mark.parametrize("earlier", [None, 0.0, 1 / 8.05, -1.0, 1e6, np.nan])
@pytest.mark.parametrize("width", [3, 0.01])
def test_an_s_shaped_equation_is_solved_whatever_matrix_is_handed_on(earlier, width):
    guess, inverse = np.linspace(-width, width, 8)[None], None if earlier is None else np.full((1, 1, 8), earlier)
    root, inverse = s_shaped_root(None, guess, inverse)
    np.testing.assert_allclose(inverse, 1 / 8.05, rtol=1e-9)
    assert np.abs(s_shaped(root)).max() < 1e-12
    np.testing.assert_allclose(root, 0, atol=1e-12)
