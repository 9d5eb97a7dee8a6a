"""Whoever does what a message says gets tables that are accepted."""

import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from bifrost_fit.data.dataset import check
from bifrost_fit.data.tables.schema import TABLES


def errors(table, frame):
    return [problem for problem in check({table: frame}) if problem.severity == "error"]


def offered(remedy, frame, row, column):
    """Each table that the remedy allows, apart from the one with the true value."""
    changed = lambda value: frame.assign(**{column: frame[column].mask(frame.index == row, value)})  # noqa: E731
    ways = {
        "0 if there was none": changed(0),
        "leave it blank": changed(np.nan),
        "delete the row": frame.drop(index=row),
        "or in none": frame.drop(columns=column),
    }
    return {words: way for words, way in ways.items() if words in remedy}


@pytest.mark.parametrize("table", TABLES)
def test_every_remedy_for_a_missing_value_leads_to_acceptance(small, table):
    frame = small[table]
    row = frame.index[-1]
    numbers = [x.name for x in TABLES[table].columns if x.kind == "number" and x.name in frame]
    assert numbers
    for column in numbers:
        for mistake in (np.nan, -999, 0):
            wrong = frame.assign(**{column: frame[column].astype(float).mask(frame.index == row, mistake)})
            found = errors(table, wrong)
            assert len(found) <= 1
            for words, mended in offered(found[0].remedy, frame, row, column).items() if found else ():
                assert len(mended) == 0 or not errors(table, mended), (column, mistake, words)


@pytest.mark.parametrize(("table", "zero"), [("capelin_survey", False), ("cod", False), ("capelin_landings", True)])
def test_only_a_catch_is_told_to_be_0_in_a_missing_year(small, only_problem, table, zero):
    frame = small[table]
    assert ("with 0" in only_problem({table: frame[frame["year"] != 1985]}).remedy) == zero


def test_one_mistake_is_one_line(small, save, tmp_path, capsys):
    """A year too few in one of a stock's files, and a whole column in another unit."""
    for name in ("number_billions", "weight_kg", "maturity", "f", "m"):
        rows = small["herring"][["year", "age", name]]
        save(f"herring.{name}.csv", rows[rows["year"] > 1984 * (name == "maturity")].to_csv(index=False))
    with pytest.raises(bf.InputError, match=r"^herring, column maturity: The value for 4 cells in 1984 [^\n]*$"):
        bf.read_data(tmp_path)
    path = save("temperature.csv", small["temperature"].eval("temperature_c = temperature_c + 273").to_csv(index=False))
    with pytest.raises(bf.InputError, match=r"^[^\n]*35 more like it, in rows 3–37[^\n]*$"):
        bf.read_data(path)
    assert main(["data", "check", str(path)]) == 2
    assert capsys.readouterr().out.count("error:") == 1


def test_the_short_table_is_named(example):
    cod = example["cod"]
    with pytest.raises(bf.InputError, match=r"The table cod allows 1972 to 2000\. Extend cod, or choose") as raised:
        bf.Bifrost(example.replace(cod=cod[cod["year"] <= 2000]), years=(1972, 2005))
    assert "capelin_survey" not in str(raised.value)


def test_a_plus_group_that_a_table_cannot_hold_is_reported(small, only_problem):
    frame = small["cannibalism"].astype({"prey_age": str}).replace({"prey_age": {"2": "2+"}})
    assert "2+ is read as age 2 alone" in only_problem({"cannibalism": frame}).message
