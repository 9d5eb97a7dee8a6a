"""Comparison of fits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bifrost_fit as bf
from tests.estimation.known import ESTIMATE, RSS, UNSCALED, Known, N, codes, two_wells
from tests.fits import example_data, example_fit

pytestmark = pytest.mark.long


def test_aic_and_the_likelihood_ratio_match_least_squares():
    model = Known()
    fits = {
        "held": bf.fit(model, fixed={"slope": 0.7}),
        "free": bf.fit(model),
        "other": bf.fit(model, fixed={"sigma": 1}),
    }
    study = bf.compare(fits)
    rows = study.summary().set_index("fit")
    ratio = N * np.log1p((0.7 - ESTIMATE[1]) ** 2 / UNSCALED[1, 1] / RSS)
    assert rows.loc["held", "aic"] - rows.loc["free", "aic"] == pytest.approx(ratio - 2)
    assert rows.loc["held", "weight"] / rows.loc["free", "weight"] == pytest.approx(np.exp(1 - ratio / 2))
    assert rows["weight"].sum() == pytest.approx(1)
    assert rows["against"].to_dict() == {"free": "held", "held": "", "other": ""}
    assert list(rows.loc["free", ["likelihood_ratio", "df", "p_value"]]) == pytest.approx(
        [ratio, 1, stats.chi2.sf(ratio, 1)]
    )
    assert rows["aic"].is_monotonic_increasing
    assert study.warnings == ()


def test_only_nested_fits_without_priors_are_tested():
    model = Known()
    small = bf.fit(model, fixed={"slope": 0.7, "sigma": 0.3})
    for settings in (
        {"fixed": {"sigma": 0.4}},
        {"bounds": {"slope": (0.75, 2)}},
        {"priors": {"slope": "normal(1, 1)"}},
    ):
        assert bf.compare([small, bf.fit(model, **settings)]).summary()["p_value"].isna().all()
    assert codes(bf.compare([small, bf.fit(model, bounds={"slope": (0.7, 2)})])) == ["test_on_bound"]


def test_fits_that_failed_or_missed_their_optimum_are_not_trusted():
    flat = Known(x=np.ones(N))
    study = bf.compare({"flat": bf.fit(flat), "held": bf.fit(flat, fixed={"slope": 0})})
    assert list(study.summary()["weight"]) == pytest.approx([1, np.nan], nan_ok=True)
    assert not study.trusted
    stuck = two_wells()
    study = bf.compare([stuck, bf.fit(stuck.model, fixed={"spread": 0.13, "slope": 0.3})])
    assert (codes(study), study.trusted) == (["nested_fit_better"], False)


def test_fits_to_different_data_are_refused():
    data, years = example_data(), (1973, 2010)
    fit = bf.fit(bf.Maturation(data, years=years))
    catch = data["capelin_catch"]
    others = {
        "different data": bf.Maturation(data.replace(capelin_catch=catch.iloc[1:]), years=years),
        "fitted to different": fit.model.derive(replicate=1),
        "different observations": bf.Maturation(data, years=(1974, 2011)),
        "term 'survey' differ": bf.Maturation(data, years=years, ages=(1, 2)),
    }
    for words, model in others.items():
        with pytest.raises(bf.InputError, match=words):
            bf.compare([fit, bf.fit(model)])
    with pytest.raises(bf.InputError, match="only one of them has the term"):
        bf.compare([fit, example_fit()])
    with pytest.raises(bf.InputError, match="two or more fits"):
        bf.compare(fit)


def test_bifrosts_solved_term_is_no_obstacle_but_a_detection_limit_is():
    fit = replace(example_fit(), studies={})
    weighted = bf.fit(bf.Bifrost(example_data(), weight_by_stomachs=True))
    study = bf.compare([fit, weighted])
    assert codes(study) == ["solved_term"]
    assert study.summary()["p_value"].isna().all()
    limit = fit.residuals().query("term == 'cannibalism'")["observed"].quantile(0.1)
    with pytest.raises(bf.InputError, match="detection limits of the term 'cannibalism'"):
        bf.compare([fit, bf.fit(bf.Bifrost(example_data(), detection_limits={"cannibalism": limit}))])
