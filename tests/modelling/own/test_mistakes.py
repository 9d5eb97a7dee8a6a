"""A new user's first mistakes. Each gets one error, in the user's terms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from tests.own import LINE, POINTS, codes, line

AGES = POINTS.merge(pd.DataFrame({"age": [1, 2, 3]}), how="cross").assign(n=np.arange(36))


def with_mean(mean):
    return lambda p, d: {"y": bf.Normal(p["a"] + p["b"] + mean(p, d), p["sigma"])}


def assigned(array):
    def mean(p, d):
        values = array.zeros(12)
        values[0] = p["a"]
        return values

    return mean


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda p, d: np.exp(p["a"]), r"test_mistakes.py, line \d+, in <lambda> \(`.*np.exp.*`\): NumPy.* jnp.exp"),
        (lambda p, d: np.log(d["x"]), "NumPy, SciPy or pandas is given"),
        (lambda p, d: math.exp(p["a"]), "jnp.exp for math.exp"),
        (lambda p, d: 1 if p["a"] > 0 else 0, r"An if, .* jnp.where\("),
        (lambda p, d: max(p["a"], 0), "jnp.maximum"),
        (lambda p, d: d["x"][d["x"] > 0], "selected by a condition"),
        (lambda p, d: sum(range(d["year"][0])), "in range"),
        (assigned(np), "Use jax.numpy"),
        (assigned(jnp), r"x\.at\[i\]\.set"),
        (lambda p, d: p["A"], "Unknown parameter 'A'. Did you mean 'a'"),
        (lambda p, d: p["sgima"], "Did you mean 'sigma'"),
        (lambda p, d: p.a, r"Write \['a'\]"),
        (lambda p, d: d["yaer"], "Unknown column 'yaer'. Did you mean 'year'"),
        (lambda p, d: jax.lax.scan(lambda c, row: (c, row["xx"]), 0.0, d)[1], "Unknown column 'xx'"),
        (lambda p, d: d["x"][12], "out of bounds"),
        (lambda p, d: jnp.ones(13), r"mean of 'y' has the shape \(13,\), but the data have 12 years.*\[:-1\]"),
        (lambda p, d: d["x"][:, None], r"shape \(12, 1\)"),
        (lambda p, d: d["x"] + d["x"][1:], "line .*Check the shapes"),
        (lambda p, d: jax.lax.while_loop(lambda x: x < 9, lambda x: 2 * x, p["sigma"]), "jax.lax.scan"),
        (lambda p, d: 1 / 0, "ZeroDivisionError: division by zero"),
    ],
)
def test_a_mistake_in_the_code_is_named_with_its_remedy(mean, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Custom(with_mean(mean), data=POINTS, parameters=LINE)


@pytest.mark.parametrize(
    ("evaluate", "message"),
    [
        (lambda p, d: None, "returns nothing. Return a dict"),
        (lambda p, d: line(p, d)["y"], "returns Normal. Return a dict"),
        (lambda p, d: {"y": line(p, d)["mean"]}, "no distribution"),
        (lambda p, d: {"yy": line(p, d)["y"]}, "Unknown column 'yy'. Did you mean 'y'"),
        (lambda p, d: line(p, d) | {"more": d["x"][1:]}, r"series 'more' has the shape \(11,\)"),
        (lambda p, d: line(p, d) | {"note": "text"}, "'note' is str, not numbers"),
        (lambda p, d: line(p, d) | {"a:b": 1}, "cannot name a series"),
        (lambda p, d: {"y": bf.Normal(p["a"] * d["x"])}, "missing 1 required positional argument: 'sigma'"),
        (lambda p, d: {"y": bf.Normal(p["a"], p["sigma"])}, "Parameter 'b' is not used"),
        (lambda p, d: line(p, d | {"x": 0}) and {"y": bf.Normal(p["a"], p["sigma"])}, "Parameter 'b' is not used"),
        (lambda p, d: {"y": bf.LogNormal(p["a"], p["sigma"], p["b"])}, "'b' sets a detection limit"),
        (
            lambda p, d: line(p, d) | {"x": bf.LogNormal(p["a"], 1)},
            r"column x: -1 cannot be scored, in 2000–2003.*limit=",
        ),
        (lambda p, d: line(p, d) | {"x": bf.Gamma(p["a"], 1)}, "Gamma needs values above 0"),
        (lambda p, d: line(p, d) | {"x": bf.Poisson(p["a"])}, "Poisson needs whole numbers"),
        (lambda p, d: line(p, d) | {"y": bf.Multinomial(p["a"])}, "its column has none"),
        (lambda p: p, "takes 1 positional argument"),
    ],
)
def test_a_wrong_result_is_refused(evaluate, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Custom(evaluate, data=POINTS, parameters=LINE)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (lambda d: {"n": bf.Normal(d["x"].T, 1)}, "12 years by 3 ages. Put the years first"),
        (lambda d: {"n": bf.Normal(d["x"], d["x"][:, 0])}, r"sigma of 'n' .*\[:, None\]"),
        (lambda d: {"n": bf.Normal(d["x"][:, 0], 1)}, "its column differs between ages"),
        (lambda d: {"x": bf.Multinomial(d["n"])}, "or give size="),
    ],
)
def test_a_wrong_shape_by_age_is_refused(more, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Custom(lambda p, d: line(p, d) | more(d), data=AGES, parameters=LINE)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": POINTS.drop(columns="year"), "years": (1, 5)}, "has no column year. Leave years out"),
        ({"data": pd.concat([POINTS, POINTS[3:4]])}, "row 13: An earlier row is for year 2003 too"),
        ({"data": POINTS.assign(year=POINTS["year"] + 0.5)}, "2000.5 is not a whole number"),
        (
            {"data": POINTS.assign(year=POINTS["year"].mask(POINTS.index == 2))},
            "row 3, column year: The year is missing",
        ),
        ({"data": POINTS.assign(x=[*POINTS["x"][:11], "2 kt"])}, "'x' does not hold numbers.*row 12.*'2 kt'"),
        ({"data": POINTS.assign(y=np.inf)}, "not a finite number"),
        ({"data": POINTS.assign(y=np.nan)}, "column y: it has no value in 2000–2011"),
        ({"data": POINTS[:0]}, "no rows"),
        ({"data": {"year": [1, 2], "y": [1]}}, "year has 2, y has 1"),
        ({"data": "absent.csv"}, "absent.csv: there is no such file"),
        ({"data": [1, 2]}, "not a DataFrame"),
        ({"years": (1990, 2005)}, "in 2000 to 2011"),
        ({"units": {"maen": "kt"}}, "Did you mean 'mean'"),
        ({"parameters": {"a": 1}}, "parameters takes a list"),
        ({"parameters": LINE + LINE[:1]}, "'a' is declared twice"),
        ({"parameters": [*LINE, bf.Parameter("value", start=1)]}, "a column of that name"),
        ({"parameters": [*LINE, bf.Parameter("q[1]", start=1)]}, "For a vector, give shape"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Custom(line, **{"data": POINTS, "parameters": LINE} | arguments)


def positive(p, d):
    return {"y": bf.LogNormal(p["a"] + p["b"] * d["x"], p["sigma"])}


def test_nan_at_the_starts_names_the_term_and_the_years_and_other_starts_work():
    model = bf.Custom(positive, data=POINTS, parameters=LINE)
    with pytest.raises(
        bf.InputError, match=r"term 'y' is not finite in 2008–2011. Its median is -0.1818 there, but must"
    ):
        bf.fit(model, start={"b": -1})
    assert bf.fit(model).converged
    assert list(bf.fit_many(model, start={"b": [-1, 0]})["status"]) == ["not_finite", "converged"]


@pytest.mark.parametrize(
    ("evaluate", "data", "message"),
    [
        (
            line,
            POINTS.assign(x=POINTS["x"].mask(POINTS.index == 4)),
            "'y' is not finite in 2004.*empty cells: x in 2004",
        ),
        (with_mean(lambda p, d: jnp.sqrt(p["b"] + (d["year"] != 2003))), POINTS, "slope in b .* the term 'y' in 2003"),
        (with_mean(lambda p, d: jnp.where(d["x"] > 0, jnp.sqrt(p["a"] * d["x"]), 0)), POINTS, "slope in a .*jnp.where"),
        (lambda p, d: line(p, d) | {"root": jnp.sqrt(p["a"] * d["x"])}, POINTS, "the series 'root' in 2000–2003"),
        (lambda p, d: {"y": bf.Normal(p["a"], p["sigma"]), "twice": 2 * p["b"]}, POINTS, "'b' is free, but no distri"),
    ],
)
def test_a_fit_that_cannot_start_says_why(evaluate, data, message):
    with pytest.raises(bf.InputError, match=message):
        bf.fit(bf.Custom(evaluate, data=data, parameters=LINE))


def test_a_fit_that_fails_later_is_returned_and_names_an_element_that_nothing_uses():
    def evaluate(p, d):
        return {"y": bf.Normal(p["c"][0] + p["c[2]"] * d["x"], 0.3)}

    fit = bf.fit(bf.Custom(evaluate, data=POINTS, parameters=[bf.Parameter("c", start=0, shape=3)]))
    assert not fit.converged
    assert "do not determine this direction: c[1]." in dict(fit.warnings)["flat_direction"]


def test_what_is_legal_but_suspect_gets_a_warning():
    single = np.ones(12, np.float32)

    def evaluate(p, d):
        return {"y": bf.Normal(p["a"] + p["b"] * single * jnp.roll(d["y"], 1), p["sigma"]), "log": jnp.log(d["x"])}

    fit = bf.fit(bf.Custom(evaluate, data=POINTS, parameters=[*LINE, bf.Parameter("m", start=0.2, fixed=True)]))
    assert codes(fit) == ["series_not_finite", "unused_parameter", "scored_input", "single_precision"]
    assert "'log' in 2000–2003" in fit.warnings[0].message
    assert "repeated_values" in dict(bf.Custom(line, data=AGES, parameters=LINE).notices)
