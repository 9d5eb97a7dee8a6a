"""Slips in the tables of an assessment, beside the collapses and great year classes that must pass."""

import numpy as np
import pytest

import bifrost_fit as bf
from tests.models.assessment.made_up import YEARS, changed, doubts, tables
from tests.models.assessment.sam import ROWS

CLEAN = tables()
FILES = [
    ("stock_catch", "number", "year > 0"),
    ("stock_catch", "catch_weight", "year > 0"),
    ("stock_biology", "weight", "year > 0"),
    ("stock_biology", "maturity", "year > 0"),
    ("stock_biology", "m", "year > 0"),
    ("stock_survey", "abundance", "fleet == 'spring'"),
]


def found(*change):
    return doubts(bf.read_data(changed(CLEAN, *change)))


@pytest.mark.parametrize("years", [[1991], [1994], [2019], [2020], [2005, 2006], [2016, 2017, 2018, 2019, 2020]])
@pytest.mark.parametrize(("table", "column", "rows"), FILES)
def test_years_in_another_unit_are_named_although_the_catch_has_fallen_sevenfold(table, column, rows, years):
    for factor in (0.001,) if column in ("maturity", "m") else (0.001, 1000):
        message = found(table, column, f"year in {years} and {rows}", factor)[0]
        assert message.startswith(f"{table}, column {column}")
        assert f"of {years[0]}{f'–{years[-1]}' if len(years) > 1 else ''} differ" in message


@pytest.mark.parametrize(
    ("table", "column", "rows", "factor", "said"),
    [
        ("stock_biology", "weight", "year > 0", 1000, "in the catch are 1000 times below those in the stock"),
        ("stock_catch", "catch_weight", "year > 0", 1000, "in the catch are 1000 times above those in the stock"),
        ("stock_biology", "weight", "year == 2020 and age == 4", 1000, "age 4 in 2020 is 0, or over 30 times"),
        ("stock_catch", "catch_weight", "year == 1991 and age == 1", 0.001, "age 1 in 1991"),
        ("stock_biology", "weight", "year == 2020 and age > 4", 0, "Mature fish weigh 0 for 2 cells in 2020"),
        ("stock_biology", "maturity", "year > 0", 0, "Almost no fish is mature in 1991–2020"),
        ("stock_biology", "maturity", "year == 2020", 0, "2020"),
        ("stock_biology", "maturity", "year == 2000 and age == 5", 0, "age 5 in 2000"),
        ("stock_biology", "m", "year > 0", 0, "M is all but 0 in 1991–2020"),
        ("stock_biology", "m", "year == 2000 and age == 2", 0, "age 2 in 2000"),
        ("stock_survey", "abundance", "year == 2005 and fleet == 'young'", 1000, "Fleet 'young': The values of 2005"),
    ],
)
def test_other_slips(table, column, rows, factor, said):
    assert any(said in message for message in found(table, column, rows, factor))


@pytest.mark.parametrize(("key", "by", "said"), [("year", 1, "later"), ("year", -1, "earlier"), ("age", 1, "earlier")])
@pytest.mark.parametrize("fleet", ["spring", "young"])
def test_a_survey_that_is_off_by_a_year_or_an_age(fleet, key, by, said):
    survey = CLEAN["stock_survey"].copy()
    survey.loc[survey["fleet"] == fleet, key] += by
    (message,) = doubts(bf.read_data(CLEAN | {"stock_survey": survey}))
    assert f"Fleet '{fleet}': Its strong year classes come a year {said}" in message


def test_a_survey_that_says_nothing_of_year_classes_is_not_taken_for_shifted():
    random, survey = np.random.default_rng(0), CLEAN["stock_survey"]
    for _ in range(30):
        noise = survey.assign(abundance=random.lognormal(0, 0.5, len(survey)))
        assert not doubts(bf.read_data(CLEAN | {"stock_survey": noise}))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "history",
    [
        {},
        {"recruits": {2005: 300}},
        {"recruits": {2019: 150}},
        {"effort": dict.fromkeys(range(2005, 2009), 0.02)},
        {"effort": {2020: 0.02}},
        {"effort": {2000: 0.1, 2001: 0.01, 2002: 0.002, 2003: 0.002}},
        {"deaths": {2010: 0.05}, "recruits": dict.fromkeys(YEARS[YEARS > 2008], 0.02)},
    ],
    ids=["plain", "year class", "new year class", "moratorium", "closing", "reopening", "collapse"],
)
def test_what_a_real_stock_can_do_is_no_slip(history, seed):
    assert not doubts(bf.read_data(tables(seed, **history)))


@pytest.mark.parametrize("folder", sorted({row.folder for row in ROWS}))
def test_a_public_folder_raises_no_doubt_in_any_year_but_does_with_a_slip(folder, sources):
    data = bf.read_data(sources / folder)
    catch = data["stock_catch"]
    assert not data.warnings
    for year in range(catch["year"].min() + 5, catch["year"].max(), 6):
        assert not doubts(data.until(year))
        slipped = catch.assign(number=catch["number"] * np.where(catch["year"] == year, 1000, 1))
        assert doubts(data.replace(stock_catch=slipped)) or not (catch["number"][catch["year"] == year] > 0).any()


@pytest.mark.parametrize("age", [1, 2, 3])
def test_a_capelin_survey_by_length_that_has_lost_an_age(example, age):
    survey = example["capelin_survey"]
    last = survey["year"].max()
    kept = survey[(survey["year"] < last) | (survey["age"] != age)]
    assert f"no capelin of age {age} in {last}" in " ".join(doubts(bf.Data({"capelin_survey": kept})))
