"""The assessment of public stocks: beside SAM, and in use."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from tests.models.assessment.sam import ROWS, last_ssb
from tests.own import codes

HERRING = ROWS[3]


@cache
def fitted(sources, row):
    return bf.fit(bf.Assessment(sources / row.folder, configuration=row.configuration))


@pytest.fixture
def herring(sources):
    return fitted(sources, HERRING)


@pytest.mark.parametrize(
    "row",
    [pytest.param(row, marks=[] if row is HERRING else pytest.mark.long) for row in ROWS],
    ids=lambda row: f"{row.folder}-{row.configuration}",
)
def test_default_starts_reach_sams_values(row, sources):
    fit = fitted(sources, row)
    assert fit.converged
    assert fit._usable
    assert fit.nll == pytest.approx(row.nll, abs=1e-4)
    assert last_ssb(fit) == (pytest.approx(row.ssb, rel=1e-3), pytest.approx(row.log_se, rel=0.02))


def test_the_stock_table_adds_up_to_the_history(herring):
    table = bf.stock_table(herring, number_unit="millions")
    biomass = (table["number_billions"] * table["weight_kg"]).groupby(table["year"]).sum()
    np.testing.assert_allclose(1000 * biomass, herring.history().query("quantity == 'biomass'")["value"])
    assert bf.Data({"herring": table}).warnings == ()
    with pytest.raises(bf.InputError, match="Give number_unit"):
        bf.stock_table(herring)


def test_draws_at_age_have_the_reported_errors(herring):
    drawn, table = herring.draw_histories(draws=1000), bf.at_age(herring)
    assert drawn["f"].dims == ("draw", "year", "age")
    spread = np.log(drawn["number"]).std("draw").to_numpy().ravel()
    np.testing.assert_allclose(spread, table["number_se"] / table["number"], rtol=0.12)


def test_a_forecast_takes_its_catch_and_its_f(herring):
    study = bf.forecast(herring, catch={2024: 400}, f={2025: 0.2, 2026: 0})
    rows = study.summary().set_index(["quantity", "year"])[["lower", "median", "upper"]]
    np.testing.assert_allclose(rows.loc["catch", 2024], 400, rtol=1e-8)
    np.testing.assert_allclose(rows.loc["fbar", 2025], 0.2, rtol=1e-8)
    assert (rows.loc["catch", 2026] == 0).all()
    assert rows["median"]["biomass", 2024] == pytest.approx(
        herring.history().query("quantity == 'biomass'")["value"].iloc[-1], rel=0.1
    )
    by_age = study.details().set_index(["year", "age"])
    survival = by_age["number"][2026, 8] / by_age["number"][2025, 7]
    assert survival == pytest.approx(np.exp(-0.15 - by_age["f"][2025, 7]), rel=0.03)


@pytest.mark.parametrize("catch", [400_000, 0.4])
def test_a_catch_in_another_unit_is_not_trusted(herring, catch):
    study = bf.forecast(herring, catch={2024: catch})
    assert (study.trusted, codes(study)[-1]) == (False, "unfamiliar_input")


@pytest.mark.long
def test_the_shipped_analysis_from_the_command_line(sources, tmp_path, monkeypatch):
    """The value is SAM's, for the official configuration."""
    monkeypatch.setenv("BIFROST_SOURCES", str(sources))
    assert main(["run", "herring-assessment", "--out", str(tmp_path)]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["nll"] == pytest.approx(883.2035, abs=1e-4)
    history = pd.read_csv(tmp_path / "history.csv")
    assert set(history["quantity"]) == {"ssb", "fbar", "recruits", "biomass", "catch"}
    assert len(pd.read_csv(tmp_path / "at_age.csv")) == 37 * 11
    assert main(["forecast", str(tmp_path), "--f", "0.14"]) == 0
    assert "Short-term forecast" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_every_check_runs_and_the_intervals_cover(herring):
    checks = herring.diagnose(starts=5, refits=40)
    assert list(checks) == [
        "identifiability",
        "one_step",
        "laplace",
        "jitter",
        "peels",
        "hindcast",
        "leave_out",
        "self_test",
        "replay",
    ]
    assert checks["peels"].summary()["peels"].min() == 5
    assert 0.85 < checks["self_test"].summary().set_index("parameter")["coverage"]["ssb"] < 0.99
