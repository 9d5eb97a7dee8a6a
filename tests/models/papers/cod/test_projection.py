"""The cod projection, its yield curves and its quota risks, against known truth and plain loops."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import bifrost_fit as bf
from bifrost_fit.analysis.projections.simulating import projector_of
from bifrost_fit.cli import main
from tests.models.papers.cod.sea import AGES, RECRUITMENT, SELECTION, YEARS, biology, sea, sea_fit

pytestmark = pytest.mark.long

PATTERN = SELECTION / SELECTION[2:8].mean()


def paths(rules, **settings):
    found = bf.simulate(sea_fit(), rules, **{"replicates": 2, "years": 60, "discard": 0} | settings).trajectories
    return {name: array.to_numpy() for name, array in found.items()}


def test_the_submodels_find_the_truth():
    rows = bf.submodels(sea_fit(), options=(paper := {"paper": True})).set_index(["submodel", "parameter"])
    for name in RECRUITMENT.keys() - {"max_recruits"}:
        estimate, se = rows.loc[("cod_recruitment", name), ["estimate", "se"]]
        assert abs(estimate - RECRUITMENT[name]) < 3 * se < 0.3 * abs(RECRUITMENT[name])
    assert rows.loc[("cod_weight_9", "abundance"), "estimate"] == pytest.approx(-0.4 * 0.02 * 9**2.5, rel=0.01)
    assert rows.loc[("cod_maturity_9", "abundance"), "estimate"] == pytest.approx(-0.5 * 0.54, rel=0.01)
    assert (
        projector_of(sea_fit(), paper).fisheries["cod"].limit == rows.loc[("cod_recruitment", "half_ssb"), "estimate"]
    )


def test_the_replay_is_the_assessment():
    found, history = paths("history"), sea_fit().history().pivot(index="year", columns="quantity", values="value")
    for name in ("cod_ssb", "cod_biomass", "cod_age_3"):
        np.testing.assert_allclose(found[name][0, 0], history[name].iloc[1:], rtol=1e-10)
    np.testing.assert_allclose(found["cod_yield"][0, 0, :-1], sea().landings[1:-1], rtol=1e-10)


def test_numbers_are_conserved_and_a_closed_fishery_is_exact():
    found = paths(bf.HarvestRule.grid(cod_f=[0, 0.4, 3], cod_cv=0.3))
    later = (found["cod_number"] - found["cod_deaths"])[..., :-1] + found["cod_age_3"][..., 1:]
    np.testing.assert_allclose(found["cod_number"][..., 1:], later, rtol=1e-11, atol=1e-9)
    np.testing.assert_allclose(found["cod_deaths"][:, 0], found["cod_number"][:, 0] * -np.expm1(-0.2), rtol=1e-11)
    assert not found["cod_yield"][:, 0].any()
    assert not np.array_equal(*found["cod_ssb"])


def test_a_steady_climate_gives_the_equilibrium_of_the_true_model():
    number, coming = sea().number[:, -1], [0.5, 0.5]
    for _ in range(150):
        weight, maturity = biology(number[5:].sum())
        ssb, age = (number * weight * maturity).sum(), np.average(AGES, weights=number * maturity)
        coming.append(ssb / (ssb + 0.5) * np.exp(-0.15 * ((number * weight).sum() - ssb - 2) + 0.1 * (age - 6)))
        catch = (number * np.exp(-0.1) * (1 - np.exp(-0.5 * PATTERN)) * 1.1 * weight).sum()
        left = number * np.exp(-0.2 - 0.5 * PATTERN)
        number = np.array([coming.pop(0), *left[:-2], left[-2:].sum()])
    steady = bf.pools(sea_fit()).assign(temperature=4.0, cod_recruitment_residual=0.0)
    found = paths(bf.HarvestRule(cod_f=0.5), years=150, pools=steady, draws=None)
    assert (found["cod_ssb"][0, 0, -1], found["cod_yield"][0, 0, -1]) == pytest.approx((ssb, catch), rel=0.01)


def test_years_without_a_temperature_are_not_drawn():
    data = sea().data
    fit = bf.fit(bf.Cod(data.replace(temperature=data["temperature"].query("year < 2010"))))
    assert bf.pools(fit).index.max() == 2008
    assert "2010–2017" in dict(projector_of(fit).notices)["years_left_out"]
    assert pickle.loads(pickle.dumps(projector_of(fit))).fisheries == projector_of(fit).fisheries

    fit = bf.fit(bf.Cod(data.replace(temperature=None)))
    with pytest.raises(bf.InputError, match="needs the table temperature"):
        bf.submodels(fit)
    assert "temperature" not in set(
        bf.submodels(fit, options={"without": ["cod_recruitment.temperature"]})["parameter"]
    )


def test_quota_risks_agree_with_drawing_the_stock():
    risks = bf.quota_risks(sea_fit(), best_f=0.4, limit_kt=400)
    number, (weight, maturity) = sea().number[:, -1], biology(sea().number[5:, -1].sum())
    catch_weight = 1.1 * biology(sea().number[5:, -2].sum())[0]

    def outcome(factor, quota):
        def excess(f):
            return 1000 * factor * (number * np.exp(-0.1) * (1 - np.exp(-f * PATTERN)) * catch_weight).sum() - quota

        f = brentq(excess, 0, 5) if excess(5) > 0 else 5
        left = factor * number * np.exp(-0.2 - f * PATTERN)
        return 1000 * (np.array([0, *left[:-2], left[-2:].sum()]) * weight * maturity).sum() < 400, f > 0.4

    factors = np.random.default_rng(1).lognormal(0, np.sqrt(np.log(1.09)), 3000)
    quotas = [0, 300, 600, 900, 1500]
    drawn = np.array([np.mean([outcome(factor, quota) for factor in factors], axis=0) for quota in quotas])
    assert ((drawn > 0.1) & (drawn < 0.9)).any(axis=0).all()
    np.testing.assert_allclose(risks.risk_curves(quotas_kt=quotas)[["ssb_risk", "f_risk"]], drawn, atol=0.025)

    row = risks.summary(ssb_risk=0.4, f_risk=0.3).iloc[0]
    back = risks.risk_curves(quotas_kt=[row["quota_for_ssb_kt"], row["quota_for_f_kt"]])
    assert (row["year"], back["ssb_risk"][0], back["f_risk"][1]) == pytest.approx((YEARS[-1], 0.4, 0.3))
    assert bf.quota_risks(sea_fit(), best_f=0.4, limit_kt=9000).summary()["quota_kt"].item() == 0


def test_quota_risks_find_each_best_f_and_draw_a_panel_for_each_fit():
    other = bf.fit(sea_fit().model, fixed={"natural_mortality": 0.1})
    risks = bf.quota_risks({"usual": sea_fit(), "low M": other}, best_f={"low M": 0.3})
    yields = bf.yield_curves(sea_fit(), years=300, discard=30, draws=None, replicates=10).best()
    assert risks.summary()["best_f"].tolist() == [pytest.approx(yields["f"].item(), abs=0.03), 0.3]
    assert [x.get_title("left") for x in risks.plot().axes] == ["usual (simulated data)", "low M (simulated data)"]
    assert "CV of 0.3" in repr(risks)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"cv": 0}, "cv = 0 cannot"),
        ({"best_f": {"code": 0.3}}, "Did you mean 'cod'"),
        ({"limit_kt": "200"}, "limit_kt = '200' cannot"),
        ({"stock": "ling"}, "cod: Unknown stock"),
        ({"options": {"cod": {"recent_years": [2020, 2020]}}}, "in 1981–2019"),
    ],
)
def test_bad_arguments_to_quota_risks(arguments, words):
    with pytest.raises(bf.InputError, match=words):
        bf.quota_risks(replace(sea_fit()), **arguments)


@pytest.mark.slow
def test_the_shipped_specification_runs_on_the_public_data(sources, tmp_path, monkeypatch):
    monkeypatch.setenv("BIFROST_SOURCES", str(sources))
    assert main(["run", "cod", "--out", str(tmp_path)]) == 0
    assert "Harvest rules" in (tmp_path / "report.html").read_text()
    ours = bf.load(tmp_path).history().query("quantity == 'cod_ssb'").set_index("year")["value"]
    official = pd.read_csv(sources / "cod" / "SSB.csv", index_col=0)["SSB"] / 1e6
    assert np.log(ours).corr(np.log(official)) > 0.9
    risks = bf.quota_risks(bf.load(tmp_path))
    assert risks.summary()["best_f"].item() == pytest.approx(0.35, abs=0.03)  # as docs/cod.md has it
    assert "low_limit" in dict(risks.warnings)


@pytest.mark.slow
def test_one_call_runs_three_models(sources, barents):
    years = (1972, 2014)
    models = [
        bf.Bifrost(barents, years=years),
        bf.Aggmult(barents, years=years),
        bf.Cod(bf.datasets.barents_cod(sources=sources)),
    ]
    curves = bf.yield_curves([bf.fit(model) for model in models], f=[0, 0.4, 3], replicates=5, draws=None)
    assert curves.best()["f"].to_dict() == {"bifrost": 0.4, "aggmult": 0.4, "cod": 0.4}
    assert not curves.summary().query("f == 0")["yield"].any()
    assert len(curves.plot().legends[0].texts) == 3
