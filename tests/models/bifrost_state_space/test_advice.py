"""The two methods of the quota advice, on the public data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from bifrost_fit.models.bifrost_state_space.advice import surveyed_mortalities
from tests.fits import public_state_space_fit
from tests.models.papers.bifrost import official

pytestmark = pytest.mark.long

SPLIT = (0, 0.3, 0.7)


@pytest.fixture(scope="module")
def public_fit(sources):
    return public_state_space_fit(sources)


@pytest.fixture
def fit(public_fit):
    return replace(public_fit, studies={})


def chain(advice):
    return advice.tables()["chain"].set_index("stage")


def caveats(advice):
    return [notice.message for notice in advice.warnings if notice.code == "caveat"]


@pytest.mark.parametrize("year", [2008, 2013, 2017, 2021, 2022, 2023])
def test_the_official_maturing_stock_is_the_surveys_own(fit, year):
    published = fit.model.data["capelin_survey_by_age"].query("year == @year")["maturing_biomass_kt"].iloc[0]
    advice = bf.advise(fit, year, survey_cv=0, replicates=1000)
    assert chain(advice).loc["maturing", "official_kt"] == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize("exponent", [1, 2])
def test_the_official_method_equals_a_separate_version(fit, exponent):
    """The draws differ in scale, so a parameter that was not converted, or converted by their mean, would show."""
    data, year = fit.model.data, 2011
    most, half, scale = np.array([0.6, 1.2]), np.array([0.4, 1.0]), np.array([0.7, 1.6])
    draws = pd.DataFrame(
        {"max_consumption": most, "feeding_half": half, "survey_scale": scale, "feeding_exponent": exponent}
    )
    survey = data["capelin_survey"].query("year == @year")
    found = bf.advise(fit, year, survey=survey, draws=draws).tables()["errors"].set_index("errors").loc["official"]

    predation = {"c_max": most / 3 / scale, "c_half": (half / scale) ** exponent, "k": exponent, "suitability": [1]}
    cod = data["cod"].query("age >= 3")
    shares = cod.pivot(index="year", columns="age", values="svalbard_share").dropna().to_numpy()
    monthly = surveyed_mortalities(data, fit.model.years) / 12
    catch, median = official.advice(survey, cod.query("year == @year + 1"), shares, predation, monthly, SPLIT, 14)
    assert catch > 100
    assert found["catch_kt"] == pytest.approx(catch, abs=4 * found["catch_se_kt"])
    assert found["median_ssb_kt"] == pytest.approx(median, rel=0.02)


@pytest.mark.parametrize("year", range(2008, 2024))
def test_the_headline_keeps_its_promise_under_both_methods(fit, year):
    """The risks are read from new draws, so they do not hold by construction."""
    advice = bf.advise(fit, year, replicates=10_000)
    x = advice.summary()
    assert advice.catch_kt == min(x["official_catch_kt"], x["estimated_catch_kt"]) == x[f"{x['method']}_catch_kt"]
    if advice.catch_kt == 0:
        assert max(x["official_risk"], x["estimated_risk"]) > 0.05
        return
    assert max(x["official_risk"], x["estimated_risk"]) == 0.05
    for method in ("official", "estimated"):
        curve = bf.advise(fit, year, errors=method, seed=1, replicates=10_000).risk_curve()
        assert np.interp(advice.catch_kt, curve["catch_kt"], curve["risk"]) < 0.06


def test_our_method_meets_the_limit_on_the_surveys_scale(fit):
    fit_scale = fit.estimates["survey_scale"]
    advice = bf.advise(fit, 2023, errors="estimated", draws=None, replicates=4000)
    left = advice.tables()["way"].set_index("stage").loc["left"]
    assert left["lower_kt"] == pytest.approx(200 * fit_scale, abs=1)
    assert advice.summary()["lower_ssb_kt"] == pytest.approx(200, abs=1)
    assert advice.median_ssb_kt == pytest.approx(left["median_kt"] / fit_scale)


def test_each_chain_adds_up_and_the_risk_of_blim_is_that_of_a_limit_there(fit):
    advice = bf.advise(fit, 2023, replicates=4000)
    means = chain(advice)
    lost = means.loc[["natural deaths", "eaten", "caught"]].sum()
    np.testing.assert_allclose(means.loc["maturing"] - lost, means.loc["spawners"])
    assert means.loc["spawners on the survey's scale", "official_kt"] == means.loc["spawners", "official_kt"]
    closed = bf.advise(fit, 2016, replicates=4000).summary()
    at_blim = bf.advise(fit, 2016, replicates=4000, limit_kt=68).summary()
    for method in ("official", "estimated"):
        assert 0.5 < closed[f"{method}_blim_risk"] == at_blim[f"{method}_risk"] < closed[f"{method}_risk"]


def test_the_caveats_are_on_the_console_the_sheet_and_the_report(fit, tmp_path, capsys):
    fit.save(tmp_path / "fit.nc")
    assert main(["advise", str(tmp_path), "--year", "2022", "--replicates", "1000"]) == 0
    pages = [(tmp_path / name).read_text(encoding="utf-8") for name in ("advice_2022/advice.html", "report.html")]
    for text in (capsys.readouterr().out, *pages):
        for words in ("catch_per_spawner sets its level", "probably too low", "2022 did not cover", "Blim"):
            assert words in text
        assert "the lower of two, and comes from the official method" in text
    assert [len(caveats(bf.advise(fit, year, replicates=1000))) for year in (2021, 2022, 2023)] == [2, 3, 3]
