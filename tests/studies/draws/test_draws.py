"""The bootstrap and the replicate refits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.studies.refits import simulated_arrays
from tests.estimation.known import DESIGN, ESTIMATE, RSS, UNSCALED, Known, N, codes
from tests.estimation.regression import X
from tests.fits import example_data, example_fit

SETTINGS = {"fixed": {"maturation_slope": 0.5}, "priors": {"length_at_maturity": "normal(14, 0.5)"}}


def test_bootstrap_draws_have_the_known_spread():
    fit = bf.fit(Known())
    study = fit.bootstrap(refits=600, seed=1)
    draws = fit.studies["bootstrap"]["draws"]
    assert draws.dims == ("draw", "parameter")
    assert list(draws["parameter"].values) == list(fit.estimates)
    assert np.cov(draws[:, :2].T) == pytest.approx(RSS / N * UNSCALED, rel=0.2)
    assert (draws.sel(parameter="spread") == 1).all()
    row = study.details().set_index(["quantity", "year"]).loc["size", 2005]
    sizes = np.exp(draws[:, :2].values @ [1, X[-1]])
    assert [row["lower"], row["upper"]] == pytest.approx(np.quantile(sizes, [0.025, 0.975]))
    assert study.warnings == ()


def test_a_draw_depends_on_the_seed_and_its_number_alone():
    fit = bf.fit(Known())
    few, many, other = (fit.bootstrap(refits=n, seed=s).dataset["draws"].values for n, s in ((3, 7), (60, 7), (3, 8)))
    assert few == pytest.approx(many[:3], rel=1e-9)
    assert not np.isin(other[:, 0], many[:, 0]).any()
    assert many[55, :2] == pytest.approx(np.linalg.lstsq(DESIGN, simulated_arrays(fit, 7, 55).y)[0])


def test_refits_that_fail_are_counted_and_kept_out_of_the_draws():
    wall = ESTIMATE[1] + 0.04
    fit = bf.fit(Known(hole=(wall, 1e9)))
    study = fit.bootstrap(refits=40)
    slopes = np.array([np.linalg.lstsq(DESIGN, simulated_arrays(fit, 0, k).y)[0][1] for k in range(40)])
    assert list(study.dataset["refit"].values) == list(np.flatnonzero(slopes < wall))
    assert study.dataset["draws"][:, 1].values == pytest.approx(slopes[slopes < wall])
    assert (codes(study), study.trusted) == (["refits_failed", "few_draws"], False)
    assert study.warnings[0].message.startswith(f"{(slopes >= wall).sum()} of 40")


def test_a_replicate_refit_equals_a_fresh_fit_with_every_option_and_setting():
    data = example_data()
    survey = data["capelin_survey"]
    study = bf.fit(bf.Maturation(data, years=(1972, 2010), ages=(3, 4)), **SETTINGS).refit_replicates()
    assert list(study.dataset["refit"].values) == sorted(set(survey["replicate"]) - {0})
    stocks = []
    for k, draw in zip(study.dataset["refit"].values, study.dataset["draws"].values, strict=True):
        own = data.replace(capelin_survey=survey[survey["replicate"] == k].drop(columns="replicate"))
        fresh = bf.fit(bf.Maturation(own, years=(1972, 2010), ages=(3, 4)), **SETTINGS)
        assert draw == pytest.approx(list(fresh.estimates.values()), rel=1e-8)
        stocks.append(fresh.history().set_index(["quantity", "year"]).loc[("capelin_maturing", 1990), "value"])
    row = study.details().set_index(["quantity", "year"]).loc["capelin_maturing", 1990]
    assert row["sd"] == pytest.approx(np.std(stocks, ddof=1))


def test_replicates_of_a_table_that_the_model_does_not_read_are_refused():
    survey = example_data()["capelin_survey"].query("replicate == 0").drop(columns="replicate")
    fit = bf.fit(bf.Maturation(example_data().replace(capelin_survey=survey), years=(1972, 2010)), **SETTINGS)
    with pytest.raises(bf.InputError, match="no table that this fit reads has replicates"):
        fit.refit_replicates()


def test_bifrost_takes_survey_and_consumption_replicates_together():
    data = example_data()
    tables = {"capelin_survey": "replicate <= 2", "consumption": "replicate <= 1"}
    fewer = data.replace(**{name: data[name].query(rows) for name, rows in tables.items()})
    fit = replace(example_fit(), model=bf.Bifrost(fewer), studies={})
    study = fit.refit_replicates()
    first = {name: data[name].query("replicate == 1").drop(columns="replicate") for name in tables}
    expected = pd.Series(bf.fit(bf.Bifrost(data.replace(**first))).estimates)
    assert study.dataset["draws"][0].values == pytest.approx(expected.to_numpy(), rel=1e-6)
    assert codes(study) == ["few_draws", "uneven_replicates"]


@pytest.mark.slow
def test_draws_feed_the_simulator():
    fit = replace(example_fit(), studies={})
    draws = fit.bootstrap(refits=4).dataset["draws"].to_pandas()
    rule, size = bf.HarvestRule(capelin_target=0.5, cod_f=0.4), {"replicates": 4, "years": 12, "discard": 2}
    named, given, none = (bf.simulate(fit, rule, draws=d, **size).summary() for d in ("bootstrap", draws, None))
    pd.testing.assert_frame_equal(named, given)
    assert not named.equals(none)
