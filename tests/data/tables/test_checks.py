import tracemalloc

import numpy as np
import pandas as pd
import pytest

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.dataset import Data, check, read_data


def test_all_problems_come_at_once_with_their_places(small, save, tmp_path):
    small.write(tmp_path)
    assert check(tmp_path) == []
    save("cannibalism.csv", "year,prey_age,number_billions\n1984,0,1\n1984,1,-2\n1984,0,3\n1986,0,\n19844,0,1\n")
    save("herring.csv", "")
    problems = check(tmp_path)
    assert [(p.severity, p.file.removeprefix(str(tmp_path))[1:], p.row, p.column) for p in problems] == [
        ("error", "cannibalism.csv", 3, "number_billions"),
        ("error", "cannibalism.csv", 4, None),
        ("error", "cannibalism.csv", 5, "number_billions"),
        ("error", "cannibalism.csv", 6, "year"),
        ("error", "herring.csv", None, None),
        ("warning", "cannibalism.csv", None, "year"),
    ]
    assert all(problem.remedy and "\n" not in str(problem) for problem in problems)
    with pytest.raises(
        InputError, match=r"(?s)5 errors.*row 4: Duplicate of row 2: both are for year 1984, prey_age 0"
    ):
        read_data(tmp_path)


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("cod", "maturity", 45, "outside 0 to 1"),
        ("cod", "svalbard_share", np.nan, "age 3 in 1984 is missing"),
        ("cod", "weight_kg", 850, "convert it to the unit"),
        ("cod", "weight_kg", 0, "weight is 0"),
        ("cod", "age", "3+", "plus group"),
        ("cod", "age", 3.5, "not a whole number"),
        ("cod", "age", 51, "outside 0 to 50"),
        ("herring", "f", np.nan, "missing"),
        ("herring", "m", np.inf, "not a finite number"),
        ("herring", "m", [1, 2], "not a number"),
        ("capelin_survey", "sex", 1, "numeric code"),
        ("capelin_survey", "sex", None, "in every row, or in none"),
        ("capelin_survey", "age", 6, "add older ones"),
        ("capelin_survey", "age", "4+", "ages run to 5"),
        ("capelin_survey", "weight_g", np.nan, "fish but no weight"),
        ("capelin_survey", "replicate", 10_001, "outside 0 to 10000"),
        ("capelin_landings", "season", "annual", "counted twice"),
        ("consumption", "mature", 0.5, "flag"),
        ("consumption", "prey", "shrimp", "capelin, cod, other"),
        ("ration", "first_year", 1990, "ends before"),
        ("stomachs", "capelin_g", -999, "negative"),
        ("stomachs", "date", "soon", "not a date"),
    ],
)
def test_one_bad_cell_gives_one_error(small, table, column, value, cause):
    frame = small[table].astype({column: object})
    frame.at[2, column] = value
    (problem,) = (problem for problem in check({table: frame}) if problem.severity == "error")
    assert problem.row == 3
    assert cause in problem.message + problem.remedy


def in_one_year(frame, column, factor):
    return frame.assign(**{column: frame[column] * np.where(frame["year"] == 1986, factor, 1)})


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        ("capelin_survey", lambda f: in_one_year(f, "weight_g", 1e-3), "In 1986 the weights do not suit"),
        ("cod", lambda f: in_one_year(f, "weight_kg", 1e-3), "1986 differ"),
        ("capelin_survey", lambda f: f[(f["year"] != 1985) | (f["replicate"] == 1)], "no survey estimate in 1985"),
        ("capelin_survey", lambda f: f.assign(length_cm=10 + np.arange(48) % 16 / 2), "not their midpoints"),
        ("capelin_landings", lambda f: f.assign(catch_kt=f["catch_kt"] / 1000), "typical value"),
        ("temperature", lambda f: f.assign(year=f["year"] + 30), "do not overlap"),
        ("temperature", lambda f: f.drop(index=15), "months are missing in 1985"),
        ("cod", lambda f: f.fillna(0.2), "younger than 3"),
        ("stomachs", lambda f: pd.concat([f, f]), "repeat another"),
        ("stomachs", lambda f: f.assign(weight_kg=0.02), "more than the cod weighs"),
    ],
)
def test_suspicious_tables_are_read_with_a_note(small, table, change, cause):
    (note,) = Data({**small, table: change(small[table])}).notes
    assert note.startswith(table)
    assert cause in note


def test_an_assessment_needs_every_age(small, only_problem):
    assert only_problem({"cod": small["cod"].drop(index=9)}).message == "1985 lacks age 5."


def test_an_unfinished_last_year_is_left_out(small):
    frame = small["cod"]
    frame.loc[frame["year"] == 1986, ["f", "m"]] = np.nan
    data = Data({"cod": frame})
    assert data["cod"]["year"].max() == 1985
    assert "1986, is left out" in data.notes[0]


def test_blank_replicate_is_the_survey_itself(small):
    frame = small["capelin_survey"]
    assert small.replace(capelin_survey=frame.assign(replicate=frame["replicate"].replace(0, np.nan))) == small


@pytest.mark.parametrize(
    ("table", "column", "written"),
    [
        ("cod", "svalbard_share", "svalbard"),
        ("cod", "weight_kg", "weight"),
        ("cod", "weight_kg", "Weight (lb)"),
        ("capelin_survey", "replicate", "replicat"),
        ("consumption", "mature", "maturity"),
    ],
)
def test_a_misspelt_column_is_an_error(small, only_problem, table, column, written):
    problem = only_problem({table: small[table].rename(columns={column: written})})
    assert (problem.severity, column in problem.remedy) == ("error", True)


@pytest.mark.parametrize(
    ("name", "severity"),
    [
        ("canibalism.csv", "error"),
        ("cod.svalbard.csv", "error"),
        ("cod (copy).csv", "warning"),
        ("notes.txt", "warning"),
        ("cannibalism.json", "warning"),
    ],
)
def test_a_file_that_is_not_read_is_reported(small, save, tmp_path, only_problem, name, severity):
    small.replace(cannibalism=None).write(tmp_path)
    save("~$cod.xlsx", "a spreadsheet's lock file")
    save(name, "year\n1984\n")
    assert only_problem(tmp_path).severity == severity


def test_nothing_to_read(tmp_path, only_problem):
    assert "No table" in only_problem(tmp_path).message
    assert "no such file" in only_problem(tmp_path / "absent").message


@pytest.mark.parametrize("about", ["simulated = 'no'", "simulate = true", "notes = [1]", "source = "])
def test_a_damaged_about_file(small, save, tmp_path, only_problem, about):
    small.write(tmp_path)
    path = save("about.toml", about)
    assert only_problem(tmp_path).file == str(path)


def test_many_alike_faults_are_counted(small):
    frame = pd.concat([small["stomachs"]] * 20).assign(cod_g=-1.0)
    errors = [problem for problem in check({"stomachs": frame}) if problem.severity == "error"]
    assert (len(errors), errors[-1].message) == (101, "220 more rows have the same fault.")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("temperature.csv", "year,month,temperature_c\n1984,1,4\n19844,1,4\n1984000000,1,4\n"),
        ("cod.m.dat", "M\n1 5\n1984 1984000000\n3 15\n3\n0.2\n"),
    ],
)
def test_a_mistyped_year_allocates_nothing(save, name, text):
    path = save(name, text)
    tracemalloc.start()
    try:
        problems = check(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "1900 to 2200" in problems[0].message
    assert peak < 1e6


@pytest.mark.long
def test_size_limits(save, only_problem, monkeypatch):
    path = save("temperature.csv", "year,month,temperature_c" + "\n" * 5_001_000)
    assert "5,000,000 rows" in only_problem(path).message
    monkeypatch.setattr("bifrost_fit.data.formats.text.MAX_TEXT_BYTES", 1_000_000)
    assert "limit is 1 MB" in only_problem(path).message
