"""ICES's statistics, against a count from the trajectories."""

import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import report_of
from bifrost_fit.management.result import Projection
from tests.management.toy import toy_fit

RULES = bf.HarvestRule.grid(ling_f=[0.3, 1.0], ling_cv=0.3)
SETTINGS = {"replicates": 60, "years": 25, "discard": 12, "limits": {"ling": 3.5}}
TERMS = {"short": slice(0, 5), "medium": slice(5, 10), "long": slice(12, 25)}


def closes_when_low(seen):
    return 0.8 * (seen["ling_ssb"] > 3.8)


def test_each_statistic_is_what_the_trajectories_give():
    fit, rules = toy_fit(), [*RULES, bf.HarvestRule(ling_function=closes_when_low, ling_cv=0.3)]
    runs, unfished = (bf.simulate(fit, x, **SETTINGS) for x in (rules, bf.HarvestRule()))
    table = runs.comparison().set_index(["rule", "term"])
    assert table.index.tolist() == [(rule, term) for rule in range(3) for term in TERMS]
    for (rule, term), row in table.iterrows():
        catch, ssb = (runs.trajectories[x].sel(rule=rule).to_numpy() for x in ("ling_yield", "ling_ssb"))
        steps = np.abs(np.diff(catch, prepend=np.nan))[:, TERMS[term]]
        catch, below = catch[:, TERMS[term]], ssb[:, TERMS[term]] < 3.5
        without = unfished.trajectories["ling_ssb"].to_numpy()[:, 0, TERMS[term]] < 3.5
        expected = {
            "yield": catch.mean(),
            "quota_change": np.nanmean(steps) / catch.mean(),
            "closed": (catch == 0).mean(),
            "risk_1": below.mean(),
            "risk_2": below.any(axis=1).mean(),
            "risk_3": below.mean(axis=0).max(),
            "risk_when_fished": below[catch > 0].mean(),
            "unfished_risk_1": without.mean(),
            "unfished_risk_3": without.mean(axis=0).max(),
        }
        assert row[list(expected)].to_dict() == pytest.approx(expected)
    last = table.loc[2, "long"]
    assert 0 < last["risk_when_fished"] < last["risk_1"] < last["risk_3"] < last["risk_2"]
    assert last["unfished_risk_1"] > 0
    assert table.xs("long", level="term")["risk_1"].tolist() == pytest.approx(runs.summary()["risk"].tolist())


def test_it_counts_all_replicates_wherever_they_run(monkeypatch):
    whole = bf.simulate(toy_fit(), RULES, **SETTINGS).comparison()
    assert bf.simulate(toy_fit(), RULES, keep=1, chunk=7, **SETTINGS).comparison().equals(whole)
    monkeypatch.setenv("BIFROST_STRATEGY", "vector")
    wide = bf.simulate(toy_fit(), RULES, keep=1, **SETTINGS).comparison()
    np.testing.assert_allclose(wide.select_dtypes(float), whole.select_dtypes(float), rtol=1e-11)


@pytest.mark.parametrize(("years", "terms"), [(1, ["short"]), (10, ["short", "medium"]), (11, list(TERMS))])
def test_a_short_projection_has_the_terms_that_it_reaches(years, terms):
    runs = bf.simulate(toy_fit(), RULES[0], replicates=2, years=years, discard=0)
    assert runs.comparison()["term"].tolist() == terms


def test_the_table_and_its_picture_are_saved_and_reported(tmp_path):
    fit = toy_fit()
    runs = bf.simulate(fit, RULES, **SETTINGS)
    risk = runs.plot_comparison().axes[1]
    long_term = next(line for line in risk.lines if line.get_label() == "long term")
    assert long_term.get_xdata().tolist() == (100 * runs.comparison().query("term == 'long'")["risk_3"]).tolist()
    assert [text.get_text() for text in risk.figure.axes[0].get_yticklabels()] == ["ling_f=0.3", "ling_f=1"]
    assert "Risk 3, no fishing" in report_of(fit)
    with pytest.raises(bf.InputError, match="refitted no assessment"):
        runs.refits()
    with pytest.raises(bf.InputError, match="earlier release"):
        Projection(runs.dataset.drop_dims("comparison")).comparison()
