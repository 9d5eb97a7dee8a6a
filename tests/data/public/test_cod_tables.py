"""The tables of the cod assessment, from the public files and from a user's Lowestoft files."""

import shutil

import pandas as pd
import pytest

from bifrost_fit import datasets
from bifrost_fit.data.dataset import read_data

SURVEY = (
    "Two fleets\n102\nTrawl\n2001 2002\n1 1 0.1 0.3\n3 4\n2 10 -1\n4 20 8\nSonar\n2002 2002\n1 1 0.7 0.7\n4 4\n1 5\n"
)


@pytest.fixture(scope="module")
def public(sources):
    return datasets.barents_cod(sources=sources)


def test_a_survey_file_is_divided_by_its_effort_and_dated_at_its_middle(save):
    rows = read_data(save("cod_survey.dat", SURVEY))["cod_survey"].to_numpy().tolist()
    expected = [[2001, "Trawl", 3, 5, 0.2], [2002, "Sonar", 4, 5, 0.7], [2002, "Trawl", 3, 5, 0.2]]
    assert rows == [*expected, [2002, "Trawl", 4, 2, 0.2]]


def test_a_fault_in_a_survey_file_has_its_row(save, only_problem):
    problem = only_problem(save("cod_survey.dat", SURVEY.replace("4 20 8", "4 20")))
    assert (problem.row, problem.severity) == (8, "error")


def test_the_catches_agree_with_another_published_table(public, sources):
    other = pd.read_csv(sources / "cod" / "catage.csv", index_col=0).loc[:1980].to_numpy()
    ours = public["cod_catch"].pivot(index="year", columns="age", values="number_billions").loc[:1980].to_numpy()
    assert 1e6 * ours == pytest.approx(other, rel=1e-3, abs=1)


def test_the_public_tables_raise_no_warning_about_units(public):
    assert public["cod_survey"].groupby("fleet")["year"].min().tolist() == [2004, 1982, 1985, 1981, 2014]
    assert not [note for note in public.notes if "unit" in note]


def test_lowestoft_files_read_as_tables_by_their_names(public, sources, tmp_path):
    names = {"sw": "cod_biology.weight_kg", "mo": "cod_biology.maturity", "nm": "cod_biology.m", "survey": "cod_survey"}
    for file, name in names.items():
        shutil.copy(sources / "cod-lowestoft" / f"{file}.dat", tmp_path / f"{name}.dat")
    catch = (sources / "cod-lowestoft" / "cn.dat").read_text().replace("NA", "0")
    (tmp_path / "cod_catch.number_thousands.dat").write_text(catch)
    shutil.copy(sources / "cod-lowestoft" / "cw.dat", tmp_path / "cod_catch.catch_weight_kg.dat")
    own = read_data(tmp_path)
    for name in ("cod_catch", "cod_biology"):
        pd.testing.assert_frame_equal(own[name], public[name])
    assert sorted(own["cod_survey"]["abundance"]) == sorted(public["cod_survey"]["abundance"])
