"""What is wrong with the data is said wherever a result shows."""

import json

import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from tests.fits import example_data

pytestmark = pytest.mark.long


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fit.toml").write_text('model = "maturation"\ndata = "tables"\nyears = [1972, 2005]\n')

    def write(slipped):
        data = example_data()
        survey = data["capelin_survey"].query("replicate == 0 and age in (2, 3)")
        survey.loc[survey["year"] == slipped, "weight_g"] /= 1000
        bf.Data({"capelin_survey": survey, "capelin_catch": data["capelin_catch"]}).write("tables")
        (tmp_path / "tables" / "remarks.csv").write_text("a,b\n")

    return write


@pytest.mark.parametrize(("slipped", "status", "code"), [(1990, 3, "suspect_data"), (2015, 0, "data_warning")])
def test_on_the_console_in_the_summary_and_in_the_fit(tables, tmp_path, capsys, slipped, status, code):
    tables(slipped)
    assert main(["run", "fit.toml", "--out", "out"]) == status
    printed, summary = capsys.readouterr().out, json.loads((tmp_path / "out" / "summary.json").read_text())
    found = [tuple(notice.values()) for notice in summary["warnings"]]
    assert found == list(bf.load("out").warnings)
    for wanted, words in (("data_warning", "remarks.csv"), (code, f"In {slipped} the weights")):
        (message,) = (message for own, message in found if own == wanted and words in message)
        assert message in printed
    assert (summary["converged"], summary["trusted"]) == (True, not status)
    assert ("almost surely wrong" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")) == bool(status)


def test_in_a_batch(tables, tmp_path, capsys):
    tables(1990)
    assert main(["batch", "fit.toml", "--out", "out"]) == 3
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("remarks.csv", "[suspect_data]"))
    assert "In 1990 the weights" in pd.read_csv("out/batch.csv")["data_warnings"][0]


def test_in_a_table_of_ones_own(tmp_path):
    rows = "".join(f"{2000 + k},{value}\n" for k, value in enumerate([5, 6, 4, 7, 5, 6000]))
    (tmp_path / "own.csv").write_text(f"year,index\n{rows}Total,6027\n")
    model = bf.Custom(
        lambda p, d: {"index": bf.LogNormal(p["m"], 1.0)}, tmp_path / "own.csv", [bf.Parameter("m", 5.0, lower=0)]
    )
    told = " ".join(message for code, message in bf.fit(model).warnings if code == "data_warning")
    assert all(words in told for words in ("row of totals", "values of 2005 differ"))
