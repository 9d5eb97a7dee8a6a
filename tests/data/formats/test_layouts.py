"""Wide tables, tables in several files, and the layouts of ICES and the institute."""

import numpy as np
import pandas as pd
import pytest

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.dataset import Data, check, read_data
from bifrost_fit.data.formats.lowestoft import read_lowestoft

CAP = "length.group 1 2 3 4 5 sum(10e9) biomass(10e3t) meanweight(g) meanlength(cm) year\n"


def matrix(frame, column, across="age"):
    return frame.pivot(index="year", columns=across, values=column)


@pytest.mark.parametrize("labels", [["0", "1", "2+"], ["age0", "Age 1", "age_2+"], ["X0", "X1", "X2."]])
def test_ages_across(small, save, labels):
    wide = matrix(small["cannibalism"], "number_billions", "prey_age").set_axis(labels, axis=1)
    data = read_data(save("cannibalism.csv", wide.to_csv()))
    assert data["cannibalism"].equals(small["cannibalism"])
    assert "read as number_billions" in data.notes[0]


def test_months_across_and_years_across(small, save):
    wide = matrix(small["temperature"], "temperature_c", "month")
    months = ["jan", "feb", "mars", "apr", "mai", "jun", "jul", "aug", "sep", "okt", "nov", "des"]
    for text in (wide.set_axis(months, axis=1).to_csv(), wide.T.to_csv(), wide.rename_axis(None).to_csv()):
        assert read_data(save("temperature.csv", text))["temperature"].equals(small["temperature"])


def test_seasons_across(small, save):
    text = matrix(small["capelin_landings"], "catch_kt", "season").to_csv()
    assert read_data(save("capelin_landings.csv", text))["capelin_landings"].equals(small["capelin_landings"])


@pytest.mark.parametrize(
    ("name", "header"), [("cannibalism.number_billions", "0,1,2-3"), ("temperature.temperature_c", "Jun,Jul,Agust")]
)
def test_an_odd_heading_across_is_not_left_out(save, only_problem, name, header):
    assert "not understood" in only_problem(save(f"{name}.csv", f"year,{header}\n1984,1,2,3")).message


def test_one_matrix_per_quantity(small, save, tmp_path):
    for name in small["cod"].columns[2:]:
        save(f"cod.{name}.csv", matrix(small["cod"], name).to_csv())
    data = read_data(tmp_path)
    assert data["cod"].equals(small["cod"])
    assert data.notes == ()
    (tmp_path / "cod.f.csv").unlink()
    assert check(tmp_path)[0].message == "No file gives f."


def test_a_quantity_given_twice_is_refused(small):
    with pytest.raises(InputError, match="do not fit together, in: f"):
        read_data({"cod": small["cod"], "cod.f": matrix(small["cod"], "f")})


def test_a_matrix_must_say_what_it_holds(small, only_problem):
    assert "does not say what it holds" in only_problem({"cod": matrix(small["cod"], "f")}).message


@pytest.mark.parametrize(
    ("text", "row", "column"),
    [("year,0,1\n1984,1,-1", 2, "1"), ("year,0+,1\n1984,1,1", 1, "0+"), ("year,0,77\n1984,1,1", 1, "77")],
)
def test_faults_in_a_wide_table_name_its_own_column(save, only_problem, text, row, column):
    problem = only_problem(save("cannibalism.number_billions.csv", text))
    assert (problem.row, problem.column) == (row, column)


def test_other_units_are_converted_when_named(save):
    data = read_data(save("cannibalism.csv", "year,prey_age,number_millions\n1984,1,444.5"))
    assert data["cannibalism"]["number_billions"].item() == 0.4445


def test_this_autumns_survey_is_added_to_a_history(small, save, tmp_path):
    history = small["capelin_survey"].query("sex == 'male' and replicate == 0").drop(columns=["sex", "replicate"])
    Data({"capelin_survey": history}).write(tmp_path)
    save("cap2020.dat", CAP + "15 2 3 0 0 0 5 40 8 12.25 1987\n20 0 0 0 0 0 0 0 0 0 1987\n")
    added = read_data(tmp_path)["capelin_survey"].query("year == 1987")
    assert added.to_numpy().tolist() == [[1987, 1, 12.25, 2, 8], [1987, 2, 12.25, 3, 8]]
    save("cap2020.dat", CAP + "15 0 3 0 0 0 3 24 8 12.25 1986\n")
    with pytest.raises(InputError, match=r"Duplicate of row 2 of .*cap2020\.dat"):
        read_data(tmp_path)


def test_a_year_in_two_files_is_refused_even_if_no_row_repeats(small, save):
    history = small["capelin_survey"].query("sex == 'male' and replicate == 0").drop(columns=["sex", "replicate"])
    revised = save("cap.dat", CAP + "16 0 3 0 0 0 3 24 8 12.75 1986\n")
    with pytest.raises(InputError, match="1986 is in more than one file"):
        read_data({"capelin_survey": [history, revised]})


def test_other_length_groups_are_refused(save, only_problem):
    assert only_problem(save("cap.dat", CAP + "9 2 0 0 0 0 2 4 2 8.5 1987\n")).column == "meanlength(cm)"


def test_catch_columns_run_from_october(save):
    header = "age year winter05 winter03 winter02 spring01 spring05 spring04 fill0 fill1 fill2 fill3 autumn08 autumn02"
    frame = read_data(save("catch.dat", f"{header}\n2 1984 10 11 12 1 2 3 4 5 6 7 8 9"))["capelin_catch"]
    assert frame["month"].tolist() == frame["number_billions"].tolist() == list(range(1, 13))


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
        ("1\n1 2 3\n4", "row 6: The row has 3 values"),
        ("1\n1 x\n3 4", "row 6: 'x' is not a number"),
        ("4\n1 2", "code 4"),
    ],
)
def test_lowestoft_rows_must_match_the_heading(save, body, cause):
    with pytest.raises(InputError, match=cause):
        read_lowestoft(save("x.dat", f"Title\n1 5\n1984 1985\n3 4\n{body}\n"))


def test_lowestoft_survey_marks(save):
    frame = read_lowestoft(save("x.dat", "Title\n101\nTrawl, Q1\n1984 1984\n1 1 0.1 0.2\n3 4\n2 10 -1\n"))
    assert frame.iloc[0].tolist() == ["Trawl, Q1", 1984, 3, 10, 2, 0.1, 0.2]
    assert np.isnan(frame["value"][1])


@pytest.mark.parametrize("name", ["cn", "cw", "mo", "nm", "sw"])
def test_real_lowestoft_files(sources, name):
    path = sources / "cod-lowestoft" / f"{name}.dat"
    wide = matrix(read_lowestoft(path), "value")
    assert (wide.index[0], list(wide.columns)) == (1946, list(range(3, 16)))
    np.testing.assert_array_equal(wide, np.genfromtxt(path, skip_header=5))


def test_real_lowestoft_surveys(sources):
    frame = read_lowestoft(sources / "cod-lowestoft" / "survey.dat")
    fleets = frame.groupby("fleet", sort=False).agg(first=("year", "min"), start=("start", "first"))
    assert fleets["first"].tolist() == [1981, 2014, 1985, 1982, 2004]
    assert fleets.loc["FLT18:RusSweptArea", "start"] == 0.95
    assert frame["value"][0] == 1640
    assert frame.query("fleet == 'FLT007:Ecosystem' and year == 2022")["value"].isna().tolist() == [True] * 10


def test_an_assessment_from_real_lowestoft_and_wide_files(sources, barents):
    lowestoft = {"weight_kg": "sw", "maturity": "mo", "m": "nm"}
    parts = {f"cod.{name}": sources / "cod-lowestoft" / f"{file}.dat" for name, file in lowestoft.items()}
    parts |= {"cod.number_thousands": sources / "cod/natage.csv", "cod.f": sources / "cod/fatage.csv"}
    with pytest.raises(InputError, match="age 3 in 2018 is missing"):  # these Lowestoft files run to 2024
        read_data(parts)
    wide = {"weight_kg": "wstock", "maturity": "maturity", "m": "natmort"}
    cod = read_data(parts | {f"cod.{name}": sources / "cod" / f"{file}.csv" for name, file in wide.items()})["cod"]
    pd.testing.assert_frame_equal(cod, barents["cod"].query("age >= 3")[cod.columns].reset_index(drop=True))
