"""Every option of every model, traced through a fit, its residuals and a simulated data set. Nothing is compiled.

Each case sets several options, and the last test holds that none is forgotten.
"""

import typing
from functools import cache, partial

import jax
import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.estimation import cells, one_step, verdict
from bifrost_fit.estimation.laplace import trouble
from bifrost_fit.estimation.objective import StaticSpec, Task, objective
from bifrost_fit.estimation.optimiser import curvature, differences, stepwise
from bifrost_fit.modelling.base import TableModel
from bifrost_fit.models.assessment.options import FleetOptions
from bifrost_fit.studies import refits
from tests.fits import example_data, sea_data
from tests.models.assessment import made_up
from tests.models.papers.cod.sea import sea

BIOMASS_INDICES = ("ssb", "catch", "fishable", "total")
STOMACH_MEANS = {"consumption_likelihood": "t_poisson", "degrees_of_freedom": "n", "empty_hours": 48.0}
CASES = {
    "Aggmult": [{}, {"predator_prey_ratio": 2.5, "winter_share": 0.7, "young_mortality": "yearly", "zeros": "drop"}],
    "Assessment": [
        {
            "recruitment": "random_walk",
            "f_correlation": "by_distance",
            "number_unit": "ones",
            "plus_group": True,
            "closed_years": [2000],
            "fleets": {
                "catch": {"sigmas": [0, 1, 1, 1, 1, 2], "variance_powers": 0},
                "spring": {"catchabilities": 0, "powers": 0, "correlations": 0, "plus_group": True},
                "autumn": {"plus_group": False, "unstructured": True, "weights_are_variances": False},
                "young": {"unstructured": False, "weights_are_variances": True, "extra_sigmas": {2001: 0}},
                **{f"index_{kind}": {"biomass": kind} for kind in BIOMASS_INDICES},
            },
        },
        {"recruitment": "ricker", "f_correlation": "equal", "number_unit": "thousands", "curvature": "gauss_newton"},
        {"recruitment": "hockey_stick", "break_width": 0.05, "f_correlation": "separable"},
        {"recruitment": "beverton_holt", "f_correlation": "none", "number_unit": "millions", "plus_group": False},
        {
            "recruitment": "constant",
            "recruitment_breaks": [2005],
            "catch_scales": {2003: 0},
            "f_states": [0, 1, 2, 2, 2, 2],
            "f_sigmas": [0, 1, 1, 1, 1, 1],
            "number_sigmas": [0, 1, 1, 1, 1, 2],
            "number_unit": "billions",
        },
    ],
    "BarentsSea": [
        {
            "shielding_form": "power",
            "cod_surveyed_from": 1990,
            "herring": {"recruitment": "ricker"},
            "weight_by_stomachs": True,
            "detection_limits": {"survey": 0.5, "cannibalism": 0.001, "consumption_cod": 0.001},
            "age1_from": 1985,
        },
        {
            **STOMACH_MEANS,
            "without": ["shielding", "growth", "spent_capelin"],
            "cod": {"f_correlation": "none"},
            "survey_errors": "student_t",
            "zeros": "drop",
            "curvature": "exact",
        },
    ],
    "Bifrost": [
        {"weight_by_stomachs": True, "detection_limits": {"consumption_capelin": 0.01}, "survey_years": (1974, 1982)},
        {"zeros": "drop", "residual_mortality": "unconstrained", "young_cod_weights": (0.004, 0.012, 0.05)},
        {**STOMACH_MEANS, "winter_share": 0.7},
    ],
    "BifrostStateSpace": [
        {"weight_by_stomachs": True, "detection_limits": {"survey": 0.5, "consumption_capelin": 0.01}},
        {"zeros": "drop", "curvature": "exact", "age1_from": 1985},
        {**STOMACH_MEANS, "survey_errors": "student_t"},
    ],
    "Cod": [
        {},
        {"errors": "gamma", "mortality": "curve"},
        {"mortality": "table", "plus_group": 12, "survey_plus_group": 12},
        {"mortality": "data"},
    ],
    "Evacuation": [{}],
    "HarpSeal": [{}, {"errors": "lognormal"}],
    "Maturation": [{"ages": (3, 4)}],
    "Multspec": [
        {},
        {
            "maturation": "capsex",
            "degrees_of_freedom": "n",
            "empty_hours": 48.0,
            "meal_factor": 1.5,
            "catch_cv": 0.1,
            "late_survey_areas": (6, 7),
            "area_sizes": (4e4, 5e4, 6e4, 5e4),
            "temperature": 2.5,
            "capelin_weight": 18.0,
            "maturing_share": 0.4,
            "cod_billions": (0.4, 0.3, 0.2, 0.1),
            "cod_weights": (0.3, 0.8, 1.4, 2.6),
            "other_food": (0.02, 0.09, 0.15, 0.01),
        },
    ],
    "ScenarioC": [{}, {"errors": "lognormal"}],
}


def assessment(**options):
    tables = made_up.tables(effort=dict.fromkeys(options.get("closed_years", ()), 0))
    if "fleets" in options:
        young = tables["stock_survey"].query("fleet == 'young'")
        indices = [young.assign(fleet=f"index_{kind}", age=-1) for kind in BIOMASS_INDICES]
        tables["stock_survey"] = pd.concat([tables["stock_survey"], *indices])
    return made_up.model(tables, **options)


@cache
def cod_data():
    data = sea().data
    return data.replace(cod_biology=data["cod_biology"].assign(m=0.2))


def built(name, options, request):
    if name == "Assessment":
        return assessment(**options)
    if name in ("HarpSeal", "ScenarioC"):
        read = bf.datasets.harp_seal if name == "HarpSeal" else bf.datasets.scenario_c
        return getattr(bf, name)(read(sources=request.getfixturevalue("sources")), **options)
    data = {"BarentsSea": sea_data, "Cod": cod_data, "Multspec": bf.datasets.multspec}.get(name, example_data)()
    return getattr(bf, name)(data, **options)


def shapes(program, static, *arguments):
    return jax.eval_shape(partial(getattr(program, "_function", program), static), *arguments)


def trace(model):
    spec, task, arrays = StaticSpec.of(model), Task.of(model.parameters, len(model.cells)), model.arrays
    point, guess = task.start(), spec.first_guess(arrays)
    if spec.has_states:
        gradient = shapes(differences.slope, spec, point, task, arrays, guess).gradient
        shapes(stepwise._information, spec, point, task, arrays, guess)
        terms = shapes(differences.given_states, spec, task.values, arrays, guess)[0]
        shapes(one_step._linearised, spec, task.values, arrays, guess.states)
        for term in terms.values():
            if not one_step._is_normal(term.distribution):
                shapes(one_step._ranks, None, term, term.observed, term.observed)
    elif spec.is_large:
        slope = jax.grad(partial(objective, spec), has_aux=True)
        gradient, score = jax.eval_shape(slope, point, task, arrays, guess)
        terms = score.evaluation.terms
    else:
        found = shapes(curvature.curvature, spec, task, arrays, point, guess)
        gradient, terms = found.gradient, found.cells
    assert gradient.shape == point.shape
    assert shapes(cells.described_cells, None, terms).keys() == model.cells.keys()
    states = arrays.start if spec.has_states else None
    drawn, _ = shapes(refits._simulate, spec, task.values, arrays, states, np.zeros(2, np.uint32))
    assert jax.tree.map(np.shape, drawn) == jax.tree.map(np.shape, arrays)


@pytest.mark.parametrize(
    ("name", "case"),
    [
        pytest.param(name, case, marks=[pytest.mark.long] if name == "BarentsSea" else [])
        for name in CASES
        for case in range(len(CASES[name]))
    ],
)
def test_a_built_in_model(name, case, request):
    trace(built(name, CASES[name][case], request))


OBSERVED = {
    "normal": lambda x: bf.Normal(x[0], 1.0),
    "lognormal": lambda x: bf.LogNormal(x[0], 0.3),
    "censored": lambda x: bf.LogNormal(x[0], 0.3, 1.5),
    "gamma": lambda x: bf.Gamma(x[0], 5.0),
    "student_t": lambda x: bf.StudentT(x[0], 1.0, 4.0),
    "poisson": lambda x: bf.Poisson(x[0]),
}
ROWS = pd.DataFrame({"year": np.repeat(range(2000, 2008), 2), "age": [1, 2] * 8, "ages": [3.0, 5.0] * 8})
ROWS = ROWS.assign(**dict.fromkeys(OBSERVED, ROWS["year"] - 1998.0))
LEVEL = [bf.Parameter("level", start=2, lower=0)]


def test_a_users_model_with_every_distribution():
    def evaluate(p, d):
        level = p["level"] + 0 * d["year"]  # a column, since the data have ages
        by_age = bf.Multinomial(level * np.array([1.0, 2.0]))
        return {name: make([level]) for name, make in OBSERVED.items()} | {"ages": by_age}

    trace(bf.Custom(evaluate, data=ROWS, parameters=LEVEL))


@pytest.mark.parametrize("kind", ["exact", "gauss_newton"])
def test_a_users_state_space_model_with_every_distribution(kind):
    def about(x):
        return {name: OBSERVED[name]([x]) for name in ("normal", "lognormal", "gamma", "student_t")}

    def states(x):
        return {f"state_{name}": given for name, given in about(x).items()}

    def observe(p, state, d):
        level = state["state_lognormal"] * state["state_gamma"]
        by_age = bf.Multinomial(level ** np.array([1.0, 2.0]))
        return {name: make([level]) for name, make in OBSERVED.items()} | {"ages": by_age}

    first, step = (lambda p, d: states(p["level"])), (lambda p, state, d: states(state["state_gamma"]))
    model = bf.StateSpace(first, step, observe, ROWS, LEVEL, curvature=kind)
    trace(model)
    spec, task = StaticSpec.of(model), Task.of(model.parameters, len(model.cells))
    shapes(verdict._broken_cells, spec, task.values, task.free, model.arrays)
    shapes(trouble._inspected, model.kernel, {"level": 2.0}, model.arrays, model.arrays.start)


def choices(annotation):
    """The values of an option that is a word or a flag."""
    if typing.get_origin(annotation) is typing.Literal:
        return set(typing.get_args(annotation))
    if annotation is bool:
        return {True, False}
    if typing.get_origin(annotation) in (dict, list, tuple):
        return set()
    return {value for part in typing.get_args(annotation) for value in choices(part)}


def forgotten(options, cases):
    for name, field in options.model_fields.items():
        tried = [case.get(name, field.default) for case in cases]
        if choices(field.annotation) - {x for x in tried if isinstance(x, str | bool)} or not any(
            name in x for x in cases
        ):
            yield name


def test_no_model_option_or_value_is_forgotten():
    public = {name: getattr(bf, name) for name in bf.__all__}
    models = {name: x for name, x in public.items() if isinstance(x, type) and issubclass(x, TableModel)}
    assert models.keys() == CASES.keys()
    left = {name: list(forgotten(model.Options, CASES[name])) for name, model in models.items()}
    # Every case has fbar_ages, and a configuration only states the other options.
    assert {name: x for name, x in left.items() if x} == {"Assessment": ["configuration", "fbar_ages"]}
    assert not list(forgotten(FleetOptions, list(CASES["Assessment"][0]["fleets"].values())))
