"""The official method on made-up inputs, and the advice sheet."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.models.papers.bifrost.advice.official import yearly_mortalities
from tests.fits import example_fit
from tests.models.papers.bifrost import official

P3 = [0.02, 0.05, 0.09, 0.14]


@pytest.fixture(scope="module")
def fit():
    return replace(example_fit(), studies={})


@pytest.fixture(scope="module")
def made_up(fit):
    """A survey, cod with another Svalbard share in each year, and the year."""
    data, year = fit.model.data, 2000
    survey = pd.DataFrame(
        [
            (1, 10.25, 200, 4),
            (2, 13.25, 90, 10),
            (2, 14.25, 60, 13),
            (3, 14.75, 40, 15),
            (3, 16.25, 30, 21),
            (4, 17.25, 8, 26),
        ],
        columns=["age", "length_cm", "number_billions", "weight_g"],
    ).assign(year=year)
    survey = pd.concat(
        [survey.assign(sex=sex, number_billions=survey["number_billions"] / 2) for sex in ("female", "male")],
        ignore_index=True,
    )
    cod = data["cod"].assign(svalbard_share=lambda x: 0.1 + 0.4 * ((x["year"] * 0.37 + x["age"] * 0.02) % 1))
    return survey, data.replace(cod=cod), year


@pytest.mark.parametrize(("k", "split", "cut"), [(1, None, None), (2, (0.5, 0.25, 0.25), 14.5)])
def test_a_separate_version_agrees(fit, made_up, k, split, cut):
    (survey, data, year), predation = (
        made_up,
        {"c_max": [0.15, 0.3], "c_half": [0.2, 0.5], "k": k, "suitability": [0.4, 1]},
    )
    given = {"predation": predation, "monthly_mortality": P3, "catch_split": split, "maturing_cm": cut}
    ours = bf.advise(fit, year, data=data, survey=survey, **given).summary()
    cod = data["cod"].query("age >= 3")
    shares = cod.pivot(index="year", columns="age", values="svalbard_share").to_numpy()
    cod = cod[cod["year"] == year + 1]
    catch, median = official.advice(survey, cod, shares, predation, P3, split or (0, 0.3, 0.7), cut or 14)
    assert catch > 100
    assert ours["catch_se_kt"] < 4
    assert ours["catch_kt"] == pytest.approx(catch, abs=4 * ours["catch_se_kt"])
    assert ours["median_ssb_kt"] == pytest.approx(median, rel=0.02)


def test_the_sheet_and_its_tables(fit, made_up, tmp_path):
    survey, data, year = made_up
    data = bf.Data(dict(data), source="<b>mine</b>", simulated=True)
    given = {"predation": {"c_max": 0.2, "c_half": 0.3}, "monthly_mortality": P3, "replicates": 4000}
    advice = bf.advise(fit, year, data=data, survey=survey, **given)
    page = bf.advice_sheet(advice, tmp_path / "sheet").read_text(encoding="utf-8")
    assert all(words in page for words in ("not the official advice", "Simulated data", "&lt;b&gt;mine"))
    assert "0.0%" in page.split("All together")[1].split("</tr>")[0], "a risk is shown as a percentage"
    tables = {name: pd.read_csv(tmp_path / "sheet" / f"advice_{name}.csv") for name in advice.tables()}
    way, options, fan = tables["way"].set_index("stage")["mean_kt"], tables["options"], tables["fan"]
    assert (way["total"], way["maturing"]) == pytest.approx((3918, 2218), rel=0.01)
    assert way["dead by January"] == pytest.approx(2218 * (1 - np.exp(-3 * np.array(P3)).mean()), rel=0.03)
    assert way["maturing"] - way[["dead by January", "eaten by cod", "caught"]].sum() == pytest.approx(way["left"])
    assert fan["median_kt"].is_monotonic_decreasing
    assert fan["lower_kt"].iloc[-1] == pytest.approx(200, abs=1)
    assert options.set_index("option").loc["the advice", "risk_official"] == 0.05
    assert options["risk_official"].is_monotonic_increasing
    assert options["median_ssb_kt"].is_monotonic_decreasing
    assert tables["surveys"].iloc[-1][["year", "total_kt", "maturing_kt"]].tolist() == [2000, 3918, 2218]
    costs = tables["costs"].set_index("source")["cost_kt"]
    assert set(costs.index) == {"survey", "cod", "mortality", "all"}
    without = bf.advise(fit, year, data=data, survey=survey, survey_cv=0, **given).catch_kt
    assert costs["survey"] == pytest.approx(without - advice.catch_kt, abs=5)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"catch_split": (10, 50, 40)}, "catch_split"),
        ({"catch_split": (0.5, 0.3, 0.3)}, "with the sum 1"),
        ({"maturing_cm": 140}, "maturing_cm = 140"),
        ({"predation": {"c_max": [0.1, 0.2], "c_half": 0.3}}, "in pairs"),
        ({"predation": {"cmax": 0.1, "c_half": 0.3}}, "no key 'cmax'. Add 'c_max'"),
        ({"errors": "oficial"}, "official"),
        ({"survey": 3}, "Give a DataFrame"),
        ({"cod": example_fit}, "needs a fit of an Assessment"),
    ],
)
def test_slips_are_refused(fit, given, words):
    with pytest.raises(bf.InputError, match=words):
        bf.advise(fit, 2000, **given)


def test_last_years_file_is_noticed(fit):
    survey = fit.model.data["capelin_survey"]
    last = survey["year"].max()
    again = bf.advise(fit, last + 1, survey=survey[survey["year"] == last].assign(year=last + 1), replicates=100)
    assert not again.trusted
    assert any("this year's file" in notice.message for notice in again.warnings)


def test_the_mortality_between_surveys_by_hand():
    """100 billion fish halve in each half year. 10 are caught at midyear, which leaves 20. The next class doubles."""
    catches = pd.DataFrame(
        [(2000, 11, 2, 4.0), (2001, 2, 3, 6.0), (2001, 2, 4, 99.0), (2000, 9, 2, 99.0)],
        columns=["year", "month", "age", "number_billions"],
    )
    age2, age3 = pd.Series({2000: 100.0, 2001: 10.0, 2002: 0.0}), pd.Series({2001: 20.0, 2002: 20.0, 2003: 5.0})
    assert yearly_mortalities(age2, age3, catches).to_dict() == pytest.approx({2000: np.log(4), 2001: -np.log(2)})


def test_bifrosts_predation_in_the_official_form_eats_as_much(fit):
    """Both methods get the same stock of 1 January and the same cod, so only the form of the predation differs."""
    year = int(fit.history().query("quantity == 'capelin_ssb'").set_index("year")["value"].idxmax()) - 1
    sure = {"survey_cv": 0, "cod_cv": 0, "draws": None, "monthly_mortality": 0, "maturing_cm": 14}
    chain = bf.advise(fit, year, errors="common", catch_split=(0, 0.3, 0.7), replicates=1000, **sure).tables()["chain"]
    eaten = chain.set_index("stage").loc["eaten"]
    assert eaten["official_kt"] == pytest.approx(eaten["common_kt"], rel=0.15)


def test_without_estimated_errors_the_official_method_stands_alone(fit, made_up):
    survey, data, year = made_up
    advice = bf.advise(fit, year, data=data, survey=survey, replicates=1000)
    assert advice.summary()["method"] == "official"
    assert "one_method" in dict(advice.warnings)
    assert "lower of two" not in repr(advice)
    assert "caveat" not in dict(advice.warnings), "the caveats of the public data do not hold for a simulated sea"
