"""What only the model or its fit can know of a slip, and how that doubt passes to all that is made from the fit."""

import json
from functools import cache

import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.estimation.intervals import with_intervals
from bifrost_fit.report.findings import latest_values
from tests.models.assessment.made_up import WEIGHT, changed, doubts, fit, model, tables, value

CLEAN = tables()


@cache
def clean_fit():
    return fit(CLEAN)


@cache
def doubted_fit():
    """Its slip is one cell, which the checks of the tables let through."""
    slipped = changed(CLEAN, "stock_survey", "abundance", "year == 2020 and age == 3 and fleet == 'autumn'", 1000)
    assert not doubts(bf.read_data(slipped))
    return fit(slipped, number_unit="thousands")


def test_one_cell_against_its_year_class():
    assert clean_fit()._usable
    (message,) = doubts(doubted_fit())
    assert "The fleet autumn is" in message
    assert "age 3 in 2020" in message


@pytest.mark.parametrize("year", [1991, 2005, 2020])
def test_a_catch_ten_times_too_large(year):
    (message,) = doubts(fit(changed(CLEAN, "stock_catch", "number", f"year == {year}", 10)))
    assert str(year) in message


@pytest.mark.parametrize(
    "history",
    [
        {"recruits": {2005: 300}},
        {"recruits": {2020: 50}},
        {"effort": dict.fromkeys(range(2014, 2020), 0.03)},
        {"deaths": {2010: 0.05}},
    ],
)
def test_what_a_real_stock_can_do_stays_trusted(history):
    assert fit(tables(**history))._usable


def test_both_files_of_weights_in_grams_show_where_a_unit_is_stated():
    grams = changed(CLEAN, "stock_biology", "weight", "year > 0", 1000)
    grams = changed(grams, "stock_catch", "catch_weight", "year > 0", 1000)
    assert "give the weights in kg" in doubts(fit(grams, number_unit="thousands"))[0]


def test_a_weight_of_zero_is_missing():
    found = fit(changed(CLEAN, "stock_biology", "weight", "year == 2020 or (year == 2000 and age > 4)", 0))
    assert not found._usable
    for year in (2000, 2020):
        assert value(found, "ssb", year) == pytest.approx(value(clean_fit(), "ssb", year), rel=1e-6)


def test_a_year_of_zeros_is_doubted_until_it_is_declared_closed(tmp_path):
    closed = tables(effort={2005: 0, 2019: 0, 2020: 0})
    undeclared = fit(closed)
    for result in (undeclared, bf.forecast(undeclared, draws=50)):
        assert "closed_years = [2005, 2019, 2020]" in doubts(result)[0]
    assert not bf.fit_many(model(closed))["trusted"].item()

    found = fit(closed, closed_years=[2005, 2019, 2020])
    assert found._usable
    assert [value(found, name, year) for name in ("fbar", "catch") for year in (2005, 2020)] == [0] * 4
    assert value(found, "fbar", 2006) > 0.2
    number = bf.at_age(found).set_index(["year", "age"])["number"]
    assert np.mean([np.log(number[2020, a + 1] / number[2019, a]) for a in range(1, 5)]) == pytest.approx(-0.2, abs=0.1)
    found.save(tmp_path / "fit.nc")
    coming = bf.forecast(bf.load(tmp_path), f={2022: 0.3}, draws=50).summary().query("quantity == 'fbar'")
    assert coming["median"].tolist() == pytest.approx([0, 0, 0.3])
    with pytest.raises(bf.InputError, match="closed_years has 2004, but the catch there is above 0"):
        model(closed, closed_years=[2004])


def test_every_result_inherits_the_doubt():
    found = doubted_fit()
    (message,) = doubts(found)
    studies = [
        bf.forecast(found, draws=50),
        *found.diagnose(["identifiability", "one_step", "peels"], peels=1).values(),
        found.bootstrap(refits=2),
    ]
    for study in studies:
        assert (study.trusted, doubts(study)) == (False, [message])
    assert ["suspect_data", message] in json.loads(found.draw_histories(draws=5).attrs["warnings"])
    batch = bf.fit_many(found, data=[found.model.data, clean_fit().model.data])
    assert batch["trusted"].to_numpy().tolist() == [False, True]


def test_a_table_carries_the_doubt_into_other_data_and_their_files(tmp_path):
    (message,) = doubts(doubted_fit())
    table = bf.stock_table(doubted_fit()).query("age >= 3")
    data = bf.Data({"cod": table})
    data.write(tmp_path)
    for held in (data, data.until(2010), bf.read_data(tmp_path), bf.Data(dict(data), notes=data.notes)):
        (carried,) = doubts(held)
        assert message in carried
    sound = bf.stock_table(clean_fit(), number_unit="thousands").query("age >= 3")
    assert not doubts(bf.read_data(tmp_path).replace(cod=sound))


def test_a_forecast_takes_the_mean_of_the_years_that_have_biology():
    """The last year has only surveys, and the weights of the year before are 1.6 times the usual."""
    plain = CLEAN | {name: CLEAN[name].query("year < 2020") for name in ("stock_catch", "stock_biology")}
    heavy = changed(plain, "stock_catch", "catch_weight", "year == 2019", 1.6)
    heavy = changed(heavy, "stock_biology", "weight", "year == 2019", 1.3)
    one, other = (
        bf.forecast(fit(x), f=0.3, draws=50).summary().set_index("quantity")["median"] for x in (plain, heavy)
    )
    np.testing.assert_allclose(other["catch"] / one["catch"], 1.2, rtol=1e-5)
    np.testing.assert_allclose(other["ssb"] / one["ssb"], 1.1, rtol=1e-5)
    np.testing.assert_allclose(model(heavy)._biology.usual("weight", 3), 1.1 * WEIGHT)


def test_the_interval_is_the_same_in_the_table_the_sentence_and_the_plot():
    found = clean_fit()
    history = found.history()
    last = (history["quantity"] == "recruits") & (history["year"] == 2020)
    history.loc[last, ["value", "se"]] = 1e5, 1.2e5
    vague = type(found)(**vars(found) | {"_history": with_intervals(history, found.model.series)})
    lower, upper = vague.history().loc[last, ["lower", "upper"]].iloc[0]
    assert (lower, upper) == pytest.approx((1e5 / np.exp(1.96 * 1.2), 1e5 * np.exp(1.96 * 1.2)), rel=1e-4)
    assert any("(95%: 9520 to 1 050 000)" in line for line in latest_values(vague))
    (panel,) = vague.plot("recruits").axes
    corners = panel.collections[0].get_paths()[0].vertices
    assert set(corners[corners[:, 0] == 2020, 1]) == {lower, upper}
