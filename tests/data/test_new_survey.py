"""This autumn's survey, in the forms in which it can go wrong. All the numbers are made up."""

import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.data.new_survey import with_survey
from tests.fits import state_space_data
from tests.models.assessment.made_up import doubts

YEAR = 2030
BY_AGE = pd.DataFrame(
    {"year": YEAR, "age": [1, 2, 3, 4], "number_billions": [80, 40, 30, 20]}
    | {"total_biomass_kt": 1500, "maturing_biomass_kt": 900}
)
REPORT = """Variable: Abundance
Stratum: TOTAL
{species}
____
                   age
LenGrp     1     2   Number  Biomass   Mean W
     ({unit})  ({unit}kg)  (g)
____
8.0-8.5    |  9000{zeros}     -   9000{zeros}  18.0  2.00
14.0-14.5  |     -  6000{zeros}   6000{zeros}  72.0  12.00
____
TSN({unit})   |  9000{zeros}  6000{zeros}  15000{zeros}   -   -
"""


def read(tmp_path, text):
    (tmp_path / "survey.txt").write_text(text)
    return with_survey(state_space_data(), tmp_path / "survey.txt", YEAR)


@pytest.mark.parametrize("age", [1, 2, 3, 4])
def test_a_missing_age_is_not_taken_for_no_fish(age):
    assert not doubts(with_survey(state_space_data(), BY_AGE, YEAR))
    assert (
        f"no capelin of age {age} in {YEAR}" in doubts(with_survey(state_space_data(), BY_AGE.drop(age - 1), YEAR))[-1]
    )


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_bad_cell_is_named_as_one_of_a_table_by_age(suffix, tmp_path):
    table, path = BY_AGE.assign(number_billions=["#DIV/0!", 40, 30, 20]), tmp_path / f"survey{suffix}"
    (table.to_csv if suffix == ".csv" else table.to_excel)(path, index=False)
    with pytest.raises(bf.InputError, match="row 2, column number_billions"):
        with_survey(state_space_data(), path, YEAR)


@pytest.mark.parametrize(("unit", "zeros"), [("1E6", ""), ("1", "000000"), ("1E0", "000000"), ("1000", "000")])
def test_a_stox_report_at_any_scale(unit, zeros, tmp_path):
    survey = read(tmp_path, REPORT.format(species="SpecCat: lodde", unit=unit, zeros=zeros))["capelin_survey"]
    assert survey.query("year == @YEAR")["number_billions"].sum() == pytest.approx(15)


@pytest.mark.parametrize(
    "species", ["aphia: 126433", "noname: polartorsk", "species: 164706", "SpecCat: lodde,polartorsk"]
)
def test_a_stox_report_of_polar_cod_is_refused(species, tmp_path):
    with pytest.raises(bf.InputError, match="abundance of capelin"):
        read(tmp_path, REPORT.format(species=species, unit="1E6", zeros=""))


def test_a_table_of_polar_cod_is_refused(tmp_path):
    assert not doubts(read(tmp_path, BY_AGE.assign(species="Capelin").to_csv(index=False)))
    with pytest.raises(bf.InputError, match="it holds the species 'polar cod'"):
        read(tmp_path, BY_AGE.assign(Species="polar cod").to_csv(index=False))


def test_stox_4_is_refused_by_name(tmp_path):
    with pytest.raises(bf.InputError, match="StoX 3 or StoX 4"):
        read(tmp_path, '"SpeciesCategory"\t"IndividualAge"\t"Abundance_sum"\n"lodde/162035/126735/NA"\t1\t9000\n')
