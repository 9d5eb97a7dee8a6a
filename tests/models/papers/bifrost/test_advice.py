import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import bifrost_fit as bf
from bifrost_fit.cli import main
from tests.fits import barents_fit, example_fit

pytestmark = pytest.mark.long

NO_COD = pd.DataFrame({"max_consumption": [0.01], "other_food": [100.0]})


@pytest.fixture(scope="module")
def fit():
    return replace(example_fit(), studies={})


def series(fit, name):
    return fit.history().query("quantity == @name").set_index("year")["value"]


@pytest.fixture(scope="module")
def rich_year(fit):
    return int(series(fit, "capelin_ssb").idxmax()) - 1


def test_the_forecast_is_the_historic_run_when_nothing_is_in_doubt(sources):
    fit, year = replace(barents_fit(sources), studies={}), 2009  # a year with no catch of immature fish
    survey = fit.model.data["capelin_survey"].query("year == @year")
    age1 = survey["age"] == 1  # the historic run solves their number, where the advice takes the survey's
    survey.loc[age1, "number_billions"] *= series(fit, "capelin_recruits")[year] / survey["number_billions"][age1].sum()
    sure = {"errors": "common", "survey_cv": 0, "cod_cv": 0, "draws": None, "replicates": 100}
    mortality, left = series(fit, "capelin_residual_mortality")[year] / 3, 1000 * series(fit, "capelin_ssb")[year + 1]
    advice = bf.advise(fit, year, survey=survey, monthly_mortality=mortality, limit_kt=left, **sure)
    landed = fit.model.data["capelin_landings"].set_index("year")["catch_kt"][year + 1]
    assert advice.catch_kt == pytest.approx(landed, rel=1e-6)


def test_the_interval_and_the_risk_agree_where_the_catch_is_most_of_the_stock(fit, rich_year):
    """The cap on a month's catch must not leave spawners that the advised catch would have taken."""
    given = {"survey_cv": 0.01, "draws": NO_COD, "monthly_mortality": 0, "replicates": 1000}
    advice = bf.advise(fit, rich_year, errors="common", limit_kt=10, **given)
    found = advice.summary()
    assert (found["lower_ssb_kt"], found["risk"]) == pytest.approx((10, 0.05), abs=0.02)
    assert advice.catch_kt == pytest.approx(1000 * series(fit, "capelin_maturing")[rich_year] - 10, rel=0.02)


def test_replicates_of_the_survey_are_its_estimated_errors(fit, rich_year):
    survey = fit.model.data["capelin_survey"].query("year == @rich_year")
    kt = survey.eval("number_billions * weight_g * (length_cm > 14)").groupby(survey["replicate"]).sum()
    given = {"draws": NO_COD, "monthly_mortality": 0, "maturing_cm": 14, "replicates": 1000}
    advice = bf.advise(fit, rich_year, errors="estimated", **given)
    assert advice.catch_kt == pytest.approx(kt[1:].min() - 200, rel=0.002)
    assert advice.summary()["official_catch_kt"] == bf.advise(fit, rich_year, **given).catch_kt
    with pytest.raises(bf.InputError, match="no estimated errors"):
        bf.advise(fit, rich_year, errors="estimated", survey=survey.query("replicate == 0"))


def test_without_predation_the_advice_is_a_quantile_known_in_closed_form(fit, rich_year):
    advice = bf.advise(fit, rich_year, draws=NO_COD, errors="common", survey_cv=0.3, probability=0.9, replicates=20_000)
    left = 1000 * series(fit, "capelin_maturing")[rich_year] * np.exp(-series(fit, "capelin_residual_mortality"))

    def risk(catch):
        return norm.cdf(np.log((catch + 200) / left) / np.sqrt(np.log(1.09))).mean()

    assert risk(advice.catch_kt) == pytest.approx(0.1, abs=0.01)
    curve = advice.risk_curve().query("0 < catch_kt < 700")  # larger catches meet the cap
    np.testing.assert_allclose(curve["risk"], curve["catch_kt"].map(risk), atol=0.015)


def test_the_advice_leaves_the_limit_and_falls_with_caution(fit, rich_year):
    def advise(**settings):
        return bf.advise(fit, rich_year, **{"replicates": 4000} | settings)

    base = advise().summary()
    assert base["lower_ssb_kt"] == pytest.approx(200, abs=1)
    assert base["risk"] == 0.05
    for stricter in ({"probability": 0.98}, {"limit_kt": 300}, {"survey_cv": 0.4}, {"cod_cv": 0.8}):
        assert advise(**stricter).catch_kt < base["catch_kt"]
    assert advise().catch_kt == base["catch_kt"]
    assert advise(errors="common").catch_kt < base["catch_kt"]
    few = [advise(seed=seed, replicates=1000).summary() for seed in range(12)]
    assert 0.5 < np.mean([x["catch_se_kt"] for x in few]) / np.std([x["catch_kt"] for x in few], ddof=1) < 2


def test_a_collapsed_stock_gives_exactly_no_catch(fit):
    survey = fit.model.data["capelin_survey"].query("year == 2010 and replicate == 0 and age == 1 and length_cm < 9")
    advice = bf.advise(fit, 2010, data=fit.model.data.replace(capelin_survey=survey), replicates=1000)
    assert advice.catch_kt == 0
    assert 0 <= advice.median_ssb_kt < 0.1
    assert (advice.risk_curve()["risk"] == 1).all()


def test_surveys_after_the_fit(sources):
    fit = replace(barents_fit(sources), studies={})
    advice = bf.advise(fit, 2018, replicates=1000)
    assert advice.summary()["survey_kt"] == pytest.approx(1699, abs=1)
    assert any("Cod in 2018–2019 are assumed" in notice.message for notice in advice.warnings)
    with pytest.raises(bf.InputError, match="no survey in 2020"):
        bf.advise(fit, 2020)
    with pytest.raises(bf.InputError, match="needs cod in 2019 and 2020"):
        bf.advise(fit, 2019, data=fit.model.data.replace(cod=fit.model.data["cod"].query("year < 2015")))
    with pytest.raises(bf.InputError, match="probability = 95"):
        bf.advise(fit, 2010, probability=95)


def test_the_commands(fit, rich_year, tmp_path, capsys):
    saved, table = tmp_path / "fit.nc", tmp_path / "rules.csv"
    replace(fit, studies={}).save(saved)
    assert main(["advise", str(saved), "--year", str(rich_year), "--replicates", "1000", "--json"]) == 0
    printed, direct = json.loads(capsys.readouterr().out), bf.advise(fit, rich_year, replicates=1000)
    assert (printed["catch_kt"], printed["median_ssb_kt"]) == (direct.catch_kt, direct.median_ssb_kt)
    assert printed["simulated"]
    sheet = (tmp_path / f"advice_{rich_year}" / "advice.html").read_text(encoding="utf-8")
    assert f"catch at most {int(direct.catch_kt)} kt of capelin in January–March {rich_year + 1}" in sheet
    row = re.findall(r"<td[^>]*>([\d\u202f]+)<", sheet.split("− caught")[1].split("</tr>")[0])
    mean, median = (int(cell.replace("\u202f", "")) for cell in row[:2])
    exact = direct.tables()["way"].set_index("stage").loc["caught", "mean_kt"]  # less where the spawners run out
    assert (mean, median) == (int(exact), int(direct.catch_kt))
    assert round(exact) > mean, "this case no longer shows that a catch is rounded down"

    bf.pools(fit).to_csv(tmp_path / "pools.csv")
    spec = tmp_path / "spec.toml"
    spec.write_text(
        'model="bifrost"\ndata="example"\n[simulation]\nseed=5\npools="pools.csv"\npool_years=[1990, 2000]\n'
    )
    flags = ["--rule", "cod_f=0.2,0.4", "--rule", "capelin_target=0.0,1", "--replicates", "2", "--csv", str(table)]
    assert main(["simulate", str(saved), "--spec", str(spec), *flags]) == 0
    rules = bf.HarvestRule.grid(cod_f=[0.2, 0.4], capelin_target=[0, 1])
    expected = bf.simulate(fit, rules, replicates=2, seed=5, pools=bf.pools(fit).loc[1990:2000]).summary()
    np.testing.assert_allclose(pd.read_csv(table)["yield"], expected["yield"], rtol=1e-9)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("Harvest rules", "Sub-models", "Quota advice"))

    for rule, message in (("cod_f=0,4", "decimal comma"), ("cod_f", "cannot be read"), ("cod_ff=1", "mean 'cod_f'")):
        assert main(["simulate", str(saved), "--rule", rule]) == 2
        assert message in capsys.readouterr().err


def test_run_keeps_the_fit_when_the_projection_cannot_be_made(tmp_path, capsys):
    spec = tmp_path / "spec.toml"
    spec.write_text('model="maturation"\ndata="example"\nyears=[1972, 2010]\n[simulation]\nreplicate=3\n')
    assert main(["run", str(spec), "--out", str(tmp_path / "out")]) == 2
    assert "Did you mean 'replicates'" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    spec.write_text(spec.read_text().replace("replicate=", "replicates="))
    assert main(["run", str(spec), "--out", str(tmp_path / "out")]) == 2
    assert "spec.toml, [simulation]: The maturation model cannot be projected" in capsys.readouterr().err
    assert bf.load(tmp_path / "out").converged
