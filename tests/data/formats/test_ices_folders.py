"""ICES folders as they really are: with remarks, other files, and settings that must not be passed over."""

import pytest

import bifrost_fit as bf
from bifrost_fit.data.formats.assessments.sam_configuration import read_entries
from tests.models.assessment import stock


@pytest.fixture
def folder(tmp_path):
    return stock.write(tmp_path / "stock")


@pytest.mark.parametrize(
    "text",
    [
        '$obsCorStruct | choose among "ID" "AR" "US"\n "ID" "AR"\n$keyScaledYears | none for now\n',
        '$obsCorStruct|ID, AR or US\n "ID" "AR"\n$keyScaledYears\n',
        'Saved on 3 May\n$obsCorStruct 2 fleets\n "ID" "AR" # as last year\n$keyScaledYears\n',
        '$obsCorStruct "ID" "AR"\n$keyScaledYears\n',
    ],
)
def test_words_beside_a_settings_name_are_a_remark(text, tmp_path):
    (tmp_path / "model.cfg").write_text(text)
    found = {name: entry.cells for name, entry in read_entries(tmp_path / "model.cfg").items()}
    assert found == {"obsCorStruct": ["ID", "AR"], "keyScaledYears": []}


@pytest.mark.parametrize("line", ["$corFlag 1 as agreed", "$corFlag = 1"])
def test_a_value_among_such_words_is_not_lost(line, tmp_path):
    (tmp_path / "model.cfg").write_text(f"{line}\n")
    with pytest.raises(bf.InputError, match="line 1: corFlag has text beside it, and nothing below"):
        read_entries(tmp_path / "model.cfg")


def test_an_index_of_fishable_biomass_takes_a_power(folder):
    powers = "$keyQpow\n-1 -1 -1 -1 -1\n-1 -1 -1 -1 -1\n0 -1 -1 -1 -1\n"
    (folder / "m.cfg").write_text(f"{powers}$keyBiomassTreat\n-1 -1 2\n")
    assert "power_eggs" in bf.Assessment(folder, configuration="m.cfg").parameters


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("last_year.RData", b"RDX3 not what rdata can read"),
        ("fit.rds", bytes(2_000_000)),
        ("results.xlsx", b"PK damaged"),
        ("catch.csv", b"year,tonnes\n2000,5\n"),
        ("herring_summary.txt", b"notes of the meeting"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_file_that_the_assessment_does_not_need_gives_a_warning_at_most(folder, name, content):
    clean = bf.read_data(folder)
    (folder / name).write_bytes(content)
    data = bf.read_data(folder)
    (warning,) = data.warnings
    assert (data, warning.code) == (clean, "data_warning")
    assert warning.message.startswith(f"{name}: It is left out")


def test_a_sound_table_beside_the_assessments_files_is_still_read(folder):
    (folder / "temperature.csv").write_text("year,month,temperature_c\n2005,1,3.5\n")
    assert "temperature" in bf.read_data(folder)


@pytest.mark.parametrize("file", ["cn.dat", "survey.dat", "sw.dat"])
@pytest.mark.parametrize("lines", ["#' @weight\n#' matrix(1, 20, 5)", "#'@cov\n##' list()", "  ##' @cov-weight"])
def test_sams_attributes_are_refused_by_name(folder, file, lines):
    text = (folder / file).read_text()
    (folder / file).write_text(f"{text}# checked by ola@example.org\n")
    bf.read_data(folder)
    (folder / file).write_text(f"{text}{lines}\n")
    with pytest.raises(
        bf.InputError, match=rf"{file}, row {text.count(chr(10)) + 1}: (SAM reads @cov|The lines below @weight do more)"
    ):
        bf.read_data(folder)


def test_several_fishing_fleets_are_refused_as_such(folder):
    (folder / "cn_00002.dat").write_bytes((folder / "cn.dat").read_bytes())
    (folder / "cn.dat").rename(folder / "cn_00001.dat")
    with pytest.raises(
        bf.InputError, match=r"Several fishing fleets are not supported\. Add the catches up in cn\.dat"
    ):
        bf.Assessment(folder)
