"""StoX abundance reports, and a new survey laid over older tables."""

import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.data.new_survey import with_survey
from tests.fits import state_space_data

REPORT = """\
____________________________________________________________
Variable: Abundance
EstLayer: 1
Stratum: TOTAL
SpecCat: lodde
____________________________________________________________
                   age
LenGrp                 0      1      2      6 Unknown   Number  Biomass   Mean W
                                                         (1E6)  (1E6kg)      (g)
____________________________________________________________
8.0-8.5      |       500   9000      -      -       -     9500     19.0     2.00
9.0-9.5      |         -      -      -      -       -        -        -        -
13.5-14.0    |         -   2000   6000      -    2000    10000    110.0    11.00
16.0-16.5    |         -      -   3000   1000       -     4000     88.0    22.00
____________________________________________________________
TSN(1E6)     |       500  11000   9000   1000    2000    23500        -        -
TSB(1E6 kg)  |       1.0   40.0  132.0   22.0    22.0        -    217.0        -
"""


def read(text, tmp_path, encoding="utf-8"):
    (tmp_path / "report.txt").write_bytes(text.encode(encoding))
    return with_survey(state_space_data(), tmp_path / "report.txt", 2023)


@pytest.mark.parametrize(("ends", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16"), ("\r\n", "utf-8-sig")])
def test_a_report_by_hand(tmp_path, ends, encoding):
    strata = REPORT.replace("TOTAL", "North").replace("22.00", "30.00")
    data = read((strata + REPORT).replace("\n", ends), tmp_path, encoding)
    rows = data["capelin_survey"].query("year == 2023")[["age", "length_cm", "number_billions", "weight_g"]]
    expected = [(1, 8.25, 9, 2), (1, 13.75, 2.5, 11), (2, 13.75, 7.5, 11), (2, 16.25, 3, 22), (5, 16.25, 1, 22)]
    np.testing.assert_allclose(rows, expected)
    assert data["capelin_survey_by_age"]["year"].max() == 2022
    assert data.simulated
    assert "report.txt" in data.source


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("lodde", "sild", "one table of the abundance of capelin"),
        ("Variable: Abundance", "Variable: Biomass", "one table"),
        ("   6000 ", "  60000 ", "line 13: the ages add up to 64000"),
        ("   6000 ", "   6O00 ", "line 13: it should hold 8 numbers"),
        ("16.0-16.5 ", "", "lines are lost"),
        ("TSN", "", "lines are lost"),
        ("(1E6)  (1E6kg)", "", "unit such as"),
        ("  age\n", "  sex\n", "not by age"),
        ("22.00", "-", "line 14: its fish have no age or no weight"),
        ("22.00", "22000", "weight_g"),
    ],
)
def test_a_damaged_or_other_report_is_refused(tmp_path, old, new, words):
    with pytest.raises(bf.InputError, match=rf"(?s)report\.txt.*{words}"):
        read(REPORT.replace(old, new), tmp_path)


def test_the_public_report(barents, sources):
    rows = with_survey(barents, sources / "stox" / "abundance_2016.txt", 2016)["capelin_survey"].query("year == 2016")
    assert rows.groupby("age")["number_billions"].sum().tolist() == pytest.approx(
        [34.596, 7.939, 2.358, 0.154], abs=1e-3
    )
    assert rows.eval("number_billions * weight_g").sum() == pytest.approx(323.4, abs=0.3)


@pytest.mark.parametrize("name", ["capelin_survey", "capelin_survey_by_age"])
def test_a_table_of_either_kind(tmp_path, name):
    data = state_space_data()
    data[name].query("year == 2022").assign(year=2024).to_csv(path := tmp_path / "autumn.csv", sep=";", index=False)
    assert len(with_survey(data, path, 2024)[name]) == len(data[name]) + len(data[name].query("year == 2022"))
    with pytest.raises(bf.InputError, match=r"autumn\.csv: there is no survey of 2025, only of 2024"):
        with_survey(data, path, 2025)
    with pytest.raises(bf.InputError, match=r"absent\.csv"):
        with_survey(data, tmp_path / "absent.csv", 2024)
