"""One year that is wrong in a plausible way, in tables that are otherwise sound."""

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.data.tables.slips import apart


def suspicions(data):
    return [notice.message for notice in data.warnings if notice.code == "suspect_data"]


def scaled(data, table, column, years, factor):
    frame = data[table]
    return data.replace(
        **{table: frame.assign(**{column: frame[column] * np.where(frame["year"].isin(years), factor, 1)})}
    )


@pytest.mark.parametrize("name", ["barents", "barents_cod", "harp_seal", "example", "multspec"])
def test_sound_tables_raise_no_doubt_in_any_period(sources, name, request):
    shipped = name in ("example", "multspec")
    data = request.getfixturevalue(name) if name == "barents" else None
    data = data or getattr(bf.datasets, name)(**{} if shipped else {"sources": sources})
    assert not data.warnings
    for first in range(1948, 2016, 4) if name.startswith("barents") else ():
        cut = {key: x[x["year"].between(first, first + 7)] for key, x in data.items() if "year" in x}
        assert not suspicions(bf.Data({key: frame for key, frame in cut.items() if len(frame)}))


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_a_survey_in_another_unit_is_found_in_every_year(barents, factor):
    survey = bf.Data({"capelin_survey": barents["capelin_survey"]})
    for year in range(1972, 2020):
        try:
            (message,) = suspicions(scaled(survey, "capelin_survey", "number_billions", [year], factor))
        except bf.InputError:  # a single length group is beyond its limit
            assert factor > 1
        else:
            assert str(year) in message


@pytest.mark.parametrize(
    ("table", "column", "years", "factor"),
    [
        ("capelin_survey", "number_billions", [2017, 2018, 2019], 0.001),
        ("capelin_survey", "number_billions", [2013], 10),
        ("capelin_survey", "weight_g", [2019], 0.1),
        ("capelin_survey", "length_cm", [2019], 0.5),
        ("capelin_catch", "number_billions", [1992], 100),
        ("capelin_landings", "catch_kt", [2008], 1000),
        ("cod", "number_billions", [2017], 10),
        ("cod", "number_billions", [2017], 0.1),
        ("cod", "weight_kg", [2017], 0.1),
        ("cod", "m", [2017], 10),
        ("herring", "number_billions", [1975], 100),
        ("herring", "number_billions", [2005], 0.001),
        ("temperature", "temperature_c", [2000], 0.1),
        ("consumption", "kg_per_cod", [2000], 1e-4),
        ("cannibalism", "number_billions", [2000], 1e-4),
    ],
)
def test_other_slips_name_their_table_and_year(barents, table, column, years, factor):
    found = suspicions(scaled(bf.Data({table: barents[table]}), table, column, years, factor))
    assert found
    assert all(message.startswith(table) for message in found)
    assert str(years[0]) in found[0]


def test_a_year_of_one_sex_and_replicates_in_another_unit(example):
    survey = example["capelin_survey"]
    last = survey["year"] == survey["year"].max()
    (message,) = suspicions(bf.Data({"capelin_survey": survey[~last | (survey["sex"] == "female")]}))
    assert "no males" in message
    numbers = survey["number_billions"] * np.where(last & (survey["replicate"] > 0), 0.001, 1)
    assert "replicates" in suspicions(bf.Data({"capelin_survey": survey.assign(number_billions=numbers)}))[0]


def test_each_fleet_is_held_against_itself():
    rows = pd.MultiIndex.from_product(
        [range(2000, 2008), ["a", "b"], [3, 4]], names=["year", "fleet", "age"]
    ).to_frame()
    index = np.where(rows["fleet"] == "a", 5.0, 5e6) * np.where((rows["fleet"] == "a") & (rows["year"] == 2007), 1e3, 1)
    (message,) = suspicions(bf.Data({"cod_survey": rows.assign(abundance=index, time_of_year=0.1)}))
    assert "Fleet 'a': The values of 2007 differ from the other years: 1000 times above" in message


def test_the_fewer_years_are_the_odd_ones():
    levels = pd.Series([1.0, 2, 3, 4, 6000, 8000], range(2000, 2006))
    assert apart(levels, 10).to_dict() == {2004: 1500, 2005: 2000}
    assert apart(1 / levels, 10).to_dict() == pytest.approx({2004: 1 / 1500, 2005: 1 / 2000})
