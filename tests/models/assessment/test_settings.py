"""Folders and configurations are read as they are, and what cannot be used is refused by name."""

import pytest

import bifrost_fit as bf
from tests.models.assessment import stock
from tests.models.assessment.sam import ROWS
from tests.own import codes

CONFIGURATION = """# Configuration saved by SAM
$minAge
# The youngest age
 2

$maxAge
 6

$maxAgePlusGroup
 1 1 0

$keyLogFsta
  0  1  2  2  2
 -1 -1 -1 -1 -1
 -1 -1 -1 -1 -1

$corFlag
 1

$keyLogFpar
 -1 -1 -1 -1 -1
  0  1  1  1 -1
  2 -1 -1 -1 -1

$obsCorStruct
 "ID" "AR" "ID"

$keyCorObs
#2-3 3-4 4-5 5-6
 NA NA NA NA
  0  0  1 -1
 -1 -1 -1 -1

$stockRecruitmentModelCode
 2

$keyBiomassTreat
 -1 -1 5

$fbarRange
 3 5
"""
PLAIN = {
    "f_states": [0, 1, 2, 2, 2],
    "f_correlation": "equal",
    "recruitment": "beverton_holt",
    "fbar_ages": (3, 5),
    "fleets": {
        "Trawl": {"catchabilities": [0, 1, 1, 1], "correlations": [0, 0, 1], "plus_group": True},
        "Eggs": {"biomass": "total"},
    },
}


def configured(folder, text=CONFIGURATION, **options):
    (stock.write(folder) / "conf.cfg").write_text(text, encoding="utf-8")
    return bf.Assessment(folder, configuration="conf.cfg", **options)


def test_a_configuration_and_the_plain_names_give_one_model(tmp_path):
    from_file, plain = configured(tmp_path), bf.Assessment(tmp_path, **PLAIN)
    assert (from_file.kernel, from_file.parameters) == (plain.kernel, plain.parameters)
    assert configured(tmp_path, recruitment="random_walk").kernel.stock.recruitment == "random_walk"


def test_a_configuration_that_is_passed_over_is_named(tmp_path):
    configured(tmp_path)
    assert "configuration_not_used" in [notice.code for notice in bf.Assessment(tmp_path).notices]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row.folder}-{row.configuration}")
def test_the_public_folders_give_sams_number_of_parameters(row, sources):
    model = bf.Assessment(sources / row.folder, configuration=row.configuration)
    assert sum(not x.fixed for x in model.parameters) == row.parameters
    assert "suspect_data" not in codes(model.data)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("$corFlag\n 1", "$corFlag\n 4", "corFlag = 4 is not supported"),
        ("Code\n 2", "Code\n 50", "stockRecruitmentModelCode = 50 is not supported"),
        ('"AR"', '"XX"', "obsCorStruct = XX is not supported"),
        ("-1 -1 5", "-1 -1 3", "keyBiomassTreat = 3 is not supported"),
        ("$fbarRange", "$fracMixF\n 0.1\n\n$fbarRange", "fracMixF = 0.1 is not supported"),
        ("$fbarRange", '$obsLikelihoodFlag\n "ALN" "LN" "LN"\n\n$fbarRange', "obsLikelihoodFlag = ALN is not"),
        ("$fbarRange", "$stockWeightModel\n 1\n\n$fbarRange", "stockWeightModel = 1 is not supported"),
        ("$fbarRange", "$fbarRang", "fbarRang = 3 is not supported. Check its spelling"),
        ("$maxAge\n 6", "$maxAge\n 7", "maxAge is 7, but the data have the ages 2"),
        ("  2 -1 -1 -1 -1\n", "", "keyLogFpar has 10 values"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_line(old, new, said, tmp_path):
    with pytest.raises(bf.InputError, match=rf"conf\.cfg, line \d+: {said}"):
        configured(tmp_path, CONFIGURATION.replace(old, new))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"f_states": [0, 1]}, "f_states has 2 keys. Give 5"),
        ({"f_states": [-1, 0, 1, 2, 2]}, "gives age 2 no F, but there are catches"),
        ({"fleets": {"trawll": {}}}, "trawl"),
        ({"fleets": {"eggs": {"plus_group": True}}}, "takes no plus_group"),
        ({"recruitment_breaks": [2005]}, "need recruitment"),
        ({"configuration": "none.cfg"}, "none.cfg"),
    ],
)
def test_bad_settings_are_refused(options, said, tmp_path):
    with pytest.raises(bf.InputError, match=said):
        bf.Assessment(stock.write(tmp_path), **options)


def test_a_missing_file_is_named(tmp_path):
    (stock.write(tmp_path) / "nm.dat").unlink()
    with pytest.raises(bf.InputError, match=r"nm\.dat"):
        bf.Assessment(tmp_path)


def test_a_peel_lacks_what_a_fit_of_that_year_lacked(tmp_path):
    peel = bf.Assessment(stock.write(tmp_path)).peeled(3)
    masks = peel.kernel.by_term(peel.arrays.mask)
    last = {name: 2000 + mask.any(axis=1).nonzero()[0].max() for name, mask in masks.items()}
    assert last == {"catch": 2016, "trawl": 2017, "eggs": 2017}
