"""Parameters as users declare, find and change them."""

import math

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.modelling.configuring import configure
from tests.fits import example_data, maturation_fit
from tests.own import POINTS, least_squares

P = bf.Parameter
Q = P("q", start=[1, 2, 3], lower=0, labels=[3, 4, 5], fixed=[False, True, False])._rows()


def test_a_table_is_a_tuple_that_also_knows_names():
    for table in (bf.Maturation(example_data()).parameters, maturation_fit().parameters):
        assert table["shape"] is table[3] is table[-1]
        assert table == tuple(table)
        assert ("shape" in table, table[0] in table, "size" in table) == (True, True, False)
        assert [row.name for row in table[:1]] == ["maturation_slope"]
        assert isinstance(table[0], bf.Parameter)
    for kind in (KeyError, bf.InputError):
        with pytest.raises(kind, match=r"^Unknown parameter 'shpe'. Did you mean 'shape'"):
            table["shpe"]


def test_a_flag_is_in_the_flags_if_it_holds():
    flags = maturation_fit().flags._replace(finite=True, inside_bounds=False)
    assert ("finite" in flags, "inside_bounds" in flags, "other" in flags) == (True, False, False)
    assert (flags["finite"], flags[0], flags.finite, False in flags, len(flags)) == (True, True, True, True, 6)
    with pytest.raises(KeyError, match="Did you mean 'finite'"):
        flags["finit"]


def test_the_bounds_choose_the_working_scale():
    assert [row.scale for row in (P("r", 0.3, lower=0), P("t", 0), P("k", -500), P("m", 0, lower=0, scale=2))] == [
        None,
        1,
        500,
        2,
    ]
    assert P("r", jnp.asarray(0.5), lower=None, upper=None).lower == -math.inf


@pytest.mark.parametrize(
    ("parameter", "rows"),
    [
        (P("q", start=2, shape=2), {"q[0]": 2, "q[1]": 2}),
        (P("q", start=np.array([1, 2])), {"q[0]": 1, "q[1]": 2}),
        (P("q", start=[1, 2], labels=np.array([3.0, 4.0])), {"q[3]": 1, "q[4]": 2}),
        (P("q", start={"north": 1, "south": 2}), {"q[north]": 1, "q[south]": 2}),
        (P("q", start=pd.Series({4: 2, 3: 1}), labels=[3, 4]), {"q[3]": 1, "q[4]": 2}),
        (P("q", start=[[1, 2], [3, 4]]), {"q[0,0]": 1, "q[0,1]": 2, "q[1,0]": 3, "q[1,1]": 4}),
    ],
)
def test_a_vector_has_a_row_for_each_element(parameter, rows):
    assert [(row.name, row.start) for row in parameter._rows()] == list(rows.items())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": [1, 2], "shape": 3}, "2 values for 3 elements"),
        ({"start": [1, -2], "lower": 0}, r"'q\[1\]': -2 is outside its bounds"),
        ({"start": 1, "labels": [3, 3]}, "must all differ"),
        ({"start": 1, "labels": [3, 4], "shape": 3}, "2 labels"),
        ({"start": 1, "shape": 0}, "1 or more"),
        ({"start": {3: 1}, "labels": [3, 4]}, "the elements are 3, 4"),
        ({"start": 0, "lower": 0}, "estimated as a logarithm"),
        ({"start": 1, "fixed": 0.2}, "fixed=True"),
        ({"start": 1, "scale": 0}, "above 0"),
        ({"start": [[1, 2], [3]]}, "differ in length"),
        ({"start": "1"}, "not a number"),
    ],
)
def test_a_bad_declaration_is_refused(arguments, message):
    with pytest.raises(bf.InputError, match=message):
        P("q", **arguments)


@pytest.mark.parametrize(
    ("changes", "field", "values"),
    [
        ({"start": {"q": 9}}, "start", [9, 2, 9]),
        ({"start": {"q[5]": 7, "q": [4, 5, 6]}}, "start", [4, 5, 7]),
        ({"fixed": {"q": {5: 6, 4: 5, 3: 4}}}, "start", [4, 5, 6]),
        ({"fixed": {"q": 1}, "free": ["q[3]"]}, "fixed", [False, True, True]),
        ({"free": ["q"], "fixed": {"q[5]": 1}}, "fixed", [False, False, True]),
        ({"bounds": {"q": (0.5, 8), "q[3]": (0, 1)}}, "upper", [1, 8, 8]),
        ({"priors": {"q": "normal(1, 1)"}}, "prior", ["normal(1, 1)", "", "normal(1, 1)"]),
    ],
)
def test_a_vector_is_changed_whole_or_by_element(changes, field, values):
    assert [getattr(row, field) for row in configure(Q, **changes)["q"]] == values


def test_a_logarithm_takes_no_negative_bound():
    with pytest.raises(bf.InputError, match="estimated as a logarithm"):
        configure(Q, bounds={"q[3]": (-1, None)})


def test_an_element_is_profiled_batched_and_sent_to_arviz_by_its_name():
    def evaluate(p, d):
        return {"y": bf.Normal(p["c"][0] + p["c[slope]"] * d["x"], 0.3)}

    fit = bf.fit(bf.Custom(evaluate, data=POINTS, parameters=[P("c", start=0, labels=["level", "slope"])]))
    assert fit.estimates == pytest.approx(dict(zip(["c[level]", "c[slope]"], least_squares(POINTS), strict=True)))
    fit.profile("c[slope]")
    row = fit.summary().loc["c[slope]"]
    assert fit.study("profile_c[slope]").interval == pytest.approx((row["lower"], row["upper"]), rel=1e-4)
    assert float(fit.to_arviz().posterior["c"].sel(c_label="slope").std()) == pytest.approx(row["se"], rel=0.1)
    batch = bf.fit_many(fit, fixed={"c[slope]": [0, 1]})
    assert list(batch["estimate"][:, 0]) == pytest.approx([POINTS["y"].mean(), (POINTS["y"] - POINTS["x"]).mean()])
