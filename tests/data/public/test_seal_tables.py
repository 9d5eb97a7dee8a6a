import pandas as pd
import pytest

from bifrost_fit import datasets
from bifrost_fit.cli import main
from bifrost_fit.data.dataset import read_data


def test_the_public_tables_hold_the_check_values(sources):
    data = datasets.harp_seal(sources=sources)
    assert data["seal_catch"].iloc[-1].tolist() == [2019, 34, 568]
    assert data["seal_pup_survey"].query("year == 2000")["cv"].tolist() == [0.098, 0.105]
    assert data["seal_maturity"].query("first_year == 1988 and age == 7").iloc[0].tolist() == [1988, 1993, 7, 0.4]
    assert data["seal_priors"].iloc[0].tolist() == [1946, 1e6, 2e5, 0.09, 0.05, 0.27, 0.05]


def test_the_command_writes_tables_that_read_back(sources, tmp_path):
    assert main(["data", "harp-seal", str(tmp_path), "--sources", str(sources)]) == 0
    assert read_data(tmp_path) == datasets.harp_seal(sources=sources)


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("seal_maturity", lambda f: f.query("age != 7"), "lacks age 7"),
        ("seal_maturity", lambda f: f.assign(maturity=0), "no mature seals"),
        ("seal_maturity", lambda f: pd.concat([f, f.assign(first_year=1985, last_year=1990)]), "overlaps"),
        ("seal_pup_survey", lambda f: f.head(2).drop(columns="survey"), "1984 has this survey already"),
        ("seal_pup_survey", lambda f: f.head(2).assign(survey="a"), "1984 has this survey already"),
        ("seal_pup_survey", lambda f: f.head(1).assign(cv=15), "15"),
        ("seal_pup_survey", lambda f: f.assign(pups=f["pups"] / 1000), "typical value"),
        ("seal_fecundity", lambda f: f.head(1).assign(fecundity=84), "84"),
    ],
)
def test_faults_are_named(small, only_problem, table, change, message):
    assert message in only_problem({table: change(small[table])}).message


def test_thousands_are_converted(save):
    path = save("seal_catch.csv", "year,pups_thousands,adults_thousands\n2000,40.5,4\n")
    assert read_data(path)["seal_catch"].iloc[0].tolist() == [2000, 40500, 4000]
