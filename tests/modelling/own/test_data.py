"""What an own model makes of its table: gaps, ages, replicates and files."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bifrost_fit as bf
from tests.own import LINE, POINTS, codes, least_squares, line

pytestmark = pytest.mark.long


def line_fit(data, evaluate=line, **more):
    return bf.fit(bf.Custom(evaluate, data=data, parameters=LINE, **more))


def coefficients(fit):
    assert fit.converged
    return pytest.approx([fit.estimates["a"], fit.estimates["b"]], rel=1e-6)


def test_an_empty_observation_is_missing_and_not_zero():
    frame = POINTS.assign(y=POINTS["y"].mask(POINTS.index == 5))
    fit = line_fit(frame)
    assert least_squares(frame) == coefficients(fit)
    assert (len(fit.residuals()), len(fit.history())) == (11, 12)


def test_the_order_of_rows_the_case_of_year_the_index_and_other_columns_change_nothing():
    other = (
        POINTS[::-1].rename(columns={"year": "Year"}).set_index("Year").assign(note="ok", day=pd.Timestamp(0), z=True)
    )
    assert line_fit(other).estimates == line_fit(POINTS).estimates
    assert line_fit(POINTS.reindex(range(14))).estimates == line_fit(POINTS).estimates
    assert least_squares(POINTS[2:9]) == coefficients(line_fit(POINTS, years=(2002, 2008)))


def test_a_year_without_a_row_keeps_its_place_and_what_rests_on_it_is_left_out():
    frame = POINTS.drop(index=[3, 4])
    fit = line_fit(frame)
    assert least_squares(frame) == coefficients(fit)
    assert "2003–2004" in dict(fit.warnings)["missing_years"]
    assert list(fit.history()["year"]) == list(frame["year"])
    assert np.isfinite(fit.history()["se"]).all()


def test_an_error_that_is_empty_beside_an_empty_observation_does_no_harm():
    def weighted(p, d):
        return {"y": bf.Normal(p["a"] + p["b"] * d["x"], p["sigma"] * d["cv"])}

    frame = POINTS.assign(cv=np.linspace(0.1, 1, 12))
    frame.loc[[2, 7], ["y", "cv"]] = np.nan
    kept = frame.dropna()
    assert list(np.polyfit(kept["x"], kept["y"], 1, w=1 / kept["cv"])[::-1]) == coefficients(line_fit(frame, weighted))


def test_a_function_that_looks_for_empty_cells_finds_them():
    frame = POINTS.assign(x=POINTS["x"].mask(POINTS.index == 0), w=1.0)
    frame.loc[5, ["y", "w"]] = np.nan
    fit = line_fit(frame, lambda p, d: line(p, {"x": d["w"] * jnp.nan_to_num(d["x"], nan=-5)}))
    assert least_squares(frame.fillna({"x": -5})) == coefficients(fit)


def test_a_stand_in_for_an_empty_cell_never_reaches_the_likelihood():
    """The empty cell matters only where the slope is above 0.5, which it is not at the start."""

    def switching(p, d):
        return line(p, {"x": d["x"] + jnp.where(p["b"] > 0.5, d["gap"], 0)})

    fit = line_fit(POINTS.assign(gap=[np.nan] + [0] * 11), switching)
    assert not fit.converged
    assert fit.estimates["b"] <= 0.5
    assert "the term 'y' in 2000" in dict(fit.warnings)["not_finite"]


AT_AGE = pd.DataFrame({"year": np.repeat(range(2000, 2012), 3), "age": [2, 3, 4] * 12})
AT_AGE["n"] = np.random.default_rng(2).multinomial(60, [0.5, 0.3, 0.2], 12).ravel()


@pytest.mark.parametrize("frame", [pd.concat([AT_AGE, POINTS]), AT_AGE.merge(POINTS)], ids=["no age", "repeated"])
def test_a_yearly_column_in_a_table_by_age_counts_once_a_year(frame):
    def evaluate(p, d):
        x = d["x"] if d["x"].ndim == 1 else d["x"][:, 0]
        return line(p, {"x": x}) | {"n": bf.Poisson(p["rate"]), "cohort": d["year"] - d["age"], "rate": p["rate"]}

    fit = bf.fit(
        bf.Custom(evaluate, data=frame, parameters=[*LINE, bf.Parameter("rate", 9, lower=0, labels=[2, 3, 4])])
    )
    assert fit.terms["y"] == pytest.approx(line_fit(POINTS).nll)
    means, history = AT_AGE.groupby("age")["n"].mean(), fit.history().set_index(["quantity", "year"])
    assert [fit.estimates[f"rate[{age}]"] for age in means.index] == pytest.approx(list(means))
    assert fit.terms["n"] == pytest.approx(-stats.poisson.logpmf(AT_AGE["n"], np.tile(means, 12)).sum())
    assert list(history.loc[("rate[3]", 2011), ["value", "se"]]) == pytest.approx([means[3], np.sqrt(means[3] / 12)])
    assert history["value"]["cohort[4]", 2005] == 2001


def composition(frame, size=None):
    parameters = [bf.Parameter("share", start=1, lower=0, labels=[2, 3, 4], fixed=[True, False, False])]
    return bf.fit(bf.Custom(lambda p, d: {"n": bf.Multinomial(p["share"], size)}, data=frame, parameters=parameters))


def test_a_multinomial_is_over_the_ages_that_a_year_has():
    frame = AT_AGE.assign(n=AT_AGE["n"].mask(AT_AGE.index == 2).mask(AT_AGE["year"] == 2005, 0)).query("year != 2007")
    fit = composition(frame)
    shares, expected = pd.Series(list(fit.estimates.values()), [2, 3, 4]), 0
    for _, rows in frame.dropna().query("year != 2005").groupby("year"):
        own = shares[rows["age"]]
        expected -= stats.multinomial.logpmf(list(rows["n"]), rows["n"].sum(), list(own / own.sum()))
    assert (fit.converged, len(fit.residuals()), fit.nll) == (True, 29, pytest.approx(expected))
    test = fit.diagnose("self_test", refits=200)["self_test"].summary()
    assert list(test["sd"]) == pytest.approx(list(test["mean_se"]), rel=0.2)


def test_shares_with_a_size_give_the_fit_of_counts_and_a_quarter_of_the_size_doubles_the_errors():
    counts, shares = composition(AT_AGE), AT_AGE.assign(n=AT_AGE["n"] / 0.6)
    totals = AT_AGE.groupby("age")["n"].sum()
    assert list(counts.estimates.values()) == pytest.approx(list(totals / totals[2]))
    assert composition(shares, np.full(12, 60)).nll == pytest.approx(counts.nll)
    small = composition(shares, 15)
    assert list(small.summary()["se"][1:]) == pytest.approx(list(2 * counts.summary()["se"][1:]))
    with pytest.raises(bf.InputError, match="differ in limit or size"):
        bf.compare([small, composition(shares, np.full(12, 60))])


def test_a_zero_is_scored_below_its_limit_and_counted():
    frame = POINTS.assign(y=POINTS["y"].mask(POINTS.index < 2, 0))
    fit = line_fit(frame, lambda p, d: {"y": bf.LogNormal(jnp.exp(p["a"] + p["b"] * d["x"]), p["sigma"], limit=2)})
    a, b, sigma = fit.estimates.values()
    law = stats.lognorm(sigma, scale=np.exp(a + b * frame["x"]))
    assert fit.nll == pytest.approx(-np.where(frame["y"] < 2, law.logcdf(2), law.logpdf(frame["y"])).sum())
    assert dict(fit.warnings)["zeros"].startswith("2 of 12")


def test_replicates_are_refitted():
    copies = [POINTS.assign(replicate=k, y=POINTS["y"] + k * POINTS["x"]) for k in range(3)]
    fit = line_fit(pd.concat(copies))
    assert least_squares(POINTS) == coefficients(fit)
    slopes = fit.refit_replicates().dataset["draws"].sel(parameter="b")
    assert list(slopes) == pytest.approx([fit.estimates["b"] + 1, fit.estimates["b"] + 2])


def test_files_are_read_as_people_save_them(tmp_path):
    expected, frame = bf.Custom(line, data=POINTS, parameters=LINE).data, POINTS.assign(stock="Tromsø")
    frame.to_csv(tmp_path / "comma.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    (tmp_path / "titled.txt").write_text("My survey\n\n" + frame.to_csv(sep="\t"), encoding="utf-8-sig")
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    for path in tmp_path.iterdir():
        data = bf.Custom(line, data=path, parameters=LINE).data
        pd.testing.assert_frame_equal(data["frame"], expected["frame"], rtol=1e-14)
        assert data.source == str(path)
    (tmp_path / "slip.csv").write_text("year,x,y\n2000,1,2\n2001,2,3\n2002,3,4o\n")
    with pytest.raises(bf.InputError, match=r"slip.csv, row 4, column y: '4o' is not a number"):
        bf.Custom(line, data=tmp_path / "slip.csv", parameters=LINE)


@pytest.mark.parametrize(("y", "x"), [(1e6, 1), (1, 1e8), (1e-6, 1)])
def test_the_units_of_the_data_do_not_decide_the_verdict(y, x):
    frame = POINTS.assign(y=y * POINTS["y"], x=x * POINTS["x"])
    fit = line_fit(frame)
    assert [value * 1e8 for value in least_squares(frame)] == pytest.approx([1e8 * fit.estimates[k] for k in "ab"])
    assert (fit.converged, codes(fit)) == (True, [])
    assert fit.summary()["se"]["b"] * x / y == pytest.approx(line_fit(POINTS).summary()["se"]["b"], rel=1e-5)


def test_an_estimate_that_runs_away_stays_flat_whatever_its_scale():
    def evaluate(p, d):
        return {"y": bf.Normal(p["a"] / (1 + jnp.exp(-p["b"])) - 5, p["sigma"])}

    fit = bf.fit(bf.Custom(evaluate, data=POINTS, parameters=LINE), fixed={"a": 1})
    assert "no_flat_direction" not in fit.flags


def test_a_long_sum_after_a_matrix_product_is_right():
    """JAX 0.10.2 gets this wrong under a plain jax.jit."""
    rows = np.zeros((16_385, 3))
    rows[:, 0] = np.arange(len(rows))

    def evaluate(p, d):
        return line(p, d) | {"square": jax.vmap(lambda row: ((p["a"] * jnp.eye(3) @ row) ** 2).sum())(rows)[-12:]}

    fit = line_fit(POINTS, evaluate)
    found = fit.history().query("quantity == 'square'")["value"]
    assert list(found) == pytest.approx((fit.estimates["a"] * rows[-12:, 0]) ** 2, rel=1e-12)
