"""Lowestoft files, as working groups keep them."""

import numpy as np
import pandas as pd
import pytest

from bifrost_fit import InputError, read_data
from bifrost_fit.data.dataset import check
from bifrost_fit.data.formats.assessments.lowestoft import read_lowestoft

TRAWL = "Trawl\n2000 2002\n1 1 0.1 0.2\n3 4\n1 120 80\n2 280 140\n1 90 95\n"
INDICES = [120, 80, 140, 70, 90, 95]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("1\n1 2\n3 4", [1, 2, 3, 4]),
        ("1\n1,2,\n3, 4", [1, 2, 3, 4]),
        ("1\n1,5\t2\n\n3\t4", [1.5, 2, 3, 4]),
        ("2\n1 2", [1, 2, 1, 2]),
        ("3\n0.2", [0.2] * 4),
        ("5\n1\n2", [1, 1, 2, 2]),
    ],
)
def test_lowestoft_layout_codes(save, body, expected):
    frame = read_lowestoft(save("x.dat", f"Title\n1 5\n1984 1985 years\n3 4\n{body}\n"))
    assert frame.to_dict("list") == {"year": [1984, 1984, 1985, 1985], "age": [3, 4, 3, 4], "value": expected}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1\n1 2", "ends before the row of 1985"),
        ("1\n1 2\n3 4\n5 6", "row 8: There are more rows"),
        ("1\n1 2 3\n4 5", "row 6: The row has 3 values"),
        ("1\n1 2\n3 4 5", "row 7: The row has 3 values"),
        ("1\n1 x\n3 4", "row 6: 'x' is not a number"),
        ("4\n1 2", "code 4"),
    ],
)
def test_lowestoft_rows_must_match_the_heading(save, body, cause):
    with pytest.raises(InputError, match=cause):
        read_lowestoft(save("x.dat", f"Title\n1 5\n1984 1985\n3 4\n{body}\n"))


@pytest.mark.parametrize("name", ["cn", "cw", "mo", "nm", "sw"])
def test_real_lowestoft_files(sources, name):
    path = sources / "cod-lowestoft" / f"{name}.dat"
    wide = read_lowestoft(path).pivot(index="year", columns="age", values="value")
    assert (wide.index[0], list(wide.columns)) == (1946, list(range(3, 16)))
    np.testing.assert_array_equal(wide, np.genfromtxt(path, skip_header=5))


def test_an_assessment_from_real_lowestoft_and_wide_files(sources, barents):
    lowestoft = {"weight_kg": "sw", "maturity": "mo", "m": "nm"}
    parts = {f"cod.{name}": sources / "cod-lowestoft" / f"{file}.dat" for name, file in lowestoft.items()}
    parts |= {"cod.number_thousands": sources / "cod/natage.csv", "cod.f": sources / "cod/fatage.csv"}
    with pytest.raises(InputError, match="the first is age 3 in 2018"):  # these Lowestoft files run to 2024
        read_data(parts)
    wide = {"weight_kg": "wstock", "maturity": "maturity", "m": "natmort"}
    cod = read_data(parts | {f"cod.{name}": sources / "cod" / f"{file}.csv" for name, file in wide.items()})["cod"]
    pd.testing.assert_frame_equal(cod, barents["cod"].query("age >= 3")[cod.columns].reset_index(drop=True))


def survey(save, body, code=101):
    data = read_data(save("cod_survey.dat", f"Made up\n{code}\n{body}"))
    return data["cod_survey"], " ".join(notice.message for notice in data.warnings)


@pytest.mark.parametrize("code", [101, 666, 1, "101 fleets"])
def test_any_number_may_follow_the_title(save, code):
    table, warned = survey(save, TRAWL, code)
    assert (table["abundance"].tolist(), set(table["fleet"]), warned) == (INDICES, {"Trawl"}, "")
    assert table["time_of_year"].tolist() == pytest.approx([0.15] * 6)


def test_a_count_of_fleets_that_is_wrong_is_reported(save):
    assert "states 3 fleets, but the file holds 1" in survey(save, TRAWL, 103)[1]


@pytest.mark.parametrize(
    ("rows", "kept", "words"),
    [
        ("1 120 80 33\n1 140 70 41\n1 90 95 38", INDICES, "1 more than the 3 values"),
        ("2000 1 120 80\n2001 1 140 70\n2002 1 90 95", INDICES, "holds the years"),
        ("2000 120 80\n2001 140 70\n2002 90 95", INDICES, "an effort of 1"),
        ("1 120 80\n0 140 70\n1 90 95", [120, 80, 90, 95], "Fleet 'Trawl', 2001: the effort is 0"),
        ("1 120 80\n-1 140 70\n1 90 95", [120, 80, 90, 95], "Fleet 'Trawl', 2001: the effort is 0 or missing"),
        ("1 120 -80\n1 140 70\n1 90 95", [120, 140, 70, 90, 95], "2000: a negative index"),
        ("1 120 -1\n-1 -1 -1\n1 NA -99", [120], ""),
    ],
)
def test_whatever_a_survey_loses_is_named(save, rows, kept, words):
    table, warned = survey(save, TRAWL[: TRAWL.index("1 120")] + rows)
    assert table["abundance"].tolist() == kept
    assert words in warned
    assert bool(words) == bool(warned)


@pytest.mark.parametrize(
    ("change", "cause"),
    [(("2 280", "2 1 280"), "row 8: The row has 4"), (("2000 2002", "2000 2001"), "row 9: There are more rows")],
)
def test_a_survey_that_departs_from_its_heading_is_refused(save, change, cause):
    with pytest.raises(InputError, match=cause):
        survey(save, TRAWL.replace(*change))


def test_two_fleets_of_one_name_stay_two(save):
    table, warned = survey(save, TRAWL + TRAWL.replace("2000 2002", "2003 2005").replace("Trawl", "TRAWL"), 102)
    assert table.groupby("fleet")["year"].min().to_dict() == {"Trawl": 2000, "TRAWL 2": 2003}
    assert "Two fleets are named" in warned


def test_an_index_of_biomass_and_a_plus_group(save):
    table, warned = survey(save, TRAWL.replace("3 4", "3 4+") + "Eggs\n2000 2001\n1 1 0 0\n-1 -1\n1 5100\n1 4800", 102)
    assert table.query("fleet == 'Eggs'")[["age", "abundance"]].to_numpy().tolist() == [[-1, 5100], [-1, 4800]]
    assert table.query("plus_group == 1")["abundance"].tolist() == [80, 70, 95]
    assert not warned


def test_missing_catches_extra_columns_and_weights_of_nothing(save, tmp_path):
    save("cod_catch.number_thousands.dat", "Catch\n1 2\n2000 2001\n3 4\n1\n0 2000 7\n-1 3000 7\n")
    save("cod_catch.catch_weight_kg.dat", "Weights\n1 3\n2000 2001\n3 4\n2\n0 2.0\n")
    data = read_data(tmp_path)
    np.testing.assert_array_equal(data["cod_catch"]["number_billions"], [0, 0.002, np.nan, 0.003])
    assert ["1 more than" in data.notes[0], "missing for age 3 in 2001" in data.notes[1]] == [True, True]


def test_a_limit_is_told_in_the_unit_of_the_file(save, only_problem):
    save("cod_catch.catch_weight_kg.dat", "W\n1 2\n2000 2000\n3 4\n3\n1\n")
    problem = only_problem(save("cod_catch.number_thousands.dat", "C\n1 2\n2000 2000\n3 4\n1\n6000000 2000\n").parent)
    assert "number_thousands" in problem.remedy


@pytest.mark.parametrize(
    ("folder", "fleets"),
    [("cod-lowestoft", 5), ("herring-lowestoft", 3), ("sam-tests/north-sea-cod", 2), ("sam-tests/arctic-haddock", 4)],
)
def test_real_folders_load_whole(sources, folder, fleets):
    files = {"cod_catch.number_thousands": "cn", "cod_catch.catch_weight_kg": "cw", "cod_survey": "survey"}
    files |= {"cod_biology.weight_kg": "sw", "cod_biology.maturity": "mo", "cod_biology.m": "nm"}
    paths = {name: sources / folder / f"{file}.dat" for name, file in files.items()}
    assert not [problem for problem in check(paths) if problem.suspect]
    data, caught = read_data(paths), np.genfromtxt(paths["cod_catch.number_thousands"], skip_header=5)
    assert data["cod_survey"]["fleet"].nunique() == fleets
    assert data["cod_catch"]["number_billions"].sum() == pytest.approx(caught[caught > 0].sum() / 1e6)
