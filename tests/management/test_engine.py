import pickle
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import report_of
from bifrost_fit.analysis.projections.draws import parameter_draws
from tests.fits import maturation_fit
from tests.management.toy import GAINS, toy_fit

Rule = bf.HarvestRule


@pytest.fixture
def fit():
    return toy_fit()


def paths(fit, rules=None, **settings):
    return bf.simulate(fit, rules, **{"replicates": 4, "years": 12, "discard": 0} | settings).trajectories


def test_long_term_yield_and_its_error_match_theory(fit):
    summary = bf.simulate(fit, [Rule(), Rule(ling_f=0.4), Rule(ling_relative_f=1)], replicates=300).summary()
    kept = np.exp(-0.4) / 2
    share = (1 - np.exp(-0.4)) / (1 - kept)
    assert summary["yield"][1] == pytest.approx(share * GAINS.mean(), abs=3 * summary["yield_se"][1])
    assert summary["yield_se"][1] == pytest.approx(share * GAINS.std() / np.sqrt(100 * 300), rel=0.15)
    assert summary["yield"][2] == summary["yield"][1]
    assert summary.loc[0, ["yield", "yield_se", "yield_cv", "closed"]].tolist() == [0, 0, 0, 1]


def test_orders(fit):
    cyclic = paths(fit, order="cyclic", start=2001)
    assert cyclic["gain"][:2, 0, :5].values.tolist() == [[2, 3, 6, 1, 2], [3, 6, 1, 2, 3]]
    assert cyclic["year"][0] == 2002
    rows = np.searchsorted(GAINS, paths(fit, order="blocks", block=3, replicates=20)["gain"][:, 0].values)
    follows = np.diff(rows) % 4 == 1
    assert follows[:, [0, 1, 3, 4]].all()
    assert not follows[:, 2].all()


def test_pools_can_be_restricted_and_replaced(fit):
    table = bf.pools(fit)
    assert set(np.unique(paths(fit, pools=table.loc[2002:])["gain"])) == {3, 6}
    result = bf.simulate(fit, Rule(), pools=table.assign(gain=7.0), replicates=2)
    assert result.summary()["ssb"][0] == pytest.approx(14)
    assert [notice.code for notice in result.warnings][-3:] == ["own_pools", "own_pools", "extrapolation"]


def test_numbers_depend_on_the_seed_alone(fit, monkeypatch):
    rules = Rule.grid(ling_f=[0.1, 0.2, 0.3, 0.4], ling_cv=0.3)

    def elsewhere(work, chunks, *_, **__):
        return [work(pickle.loads(pickle.dumps(chunk))) for chunk in reversed(list(chunks))]

    first = paths(fit, rules, replicates=7, chunk=7, seed=3)
    monkeypatch.setattr("bifrost_fit.management.running.as_finished", elsewhere)
    xr.testing.assert_identical(first, paths(fit, rules, replicates=7, chunk=2, seed=3))
    alone = paths(fit, rules[3], replicates=3, years=8, seed=3)
    np.testing.assert_array_equal(alone["ling_yield"][:, 0], first["ling_yield"][:3, 3, :8])
    for name in ("gain", "error", "shape"):
        assert (first[name] == first[name][:, 0]).all()
        assert (first[name] != paths(fit, rules, replicates=7, seed=4)[name]).any()
    monkeypatch.setattr(
        "bifrost_fit.management.running.as_finished", lambda work, chunks, *_, **__: map(work, list(chunks)[1:])
    )
    with pytest.raises(RuntimeError, match="every chunk"):
        paths(fit, chunk=1)


def test_a_quota_set_on_a_wrong_assessment_is_taken_from_the_true_stock(fit):
    found = paths(fit, Rule(ling_f=0.2, ling_cv=0.3), years=150, replicates=20)
    np.testing.assert_allclose(found["ling_yield"], found["error"] * found["ling_ssb"] * (1 - np.exp(-0.2)), 1e-8)
    assert float(found["error"].std() / found["error"].mean()) == pytest.approx(0.3, rel=0.05)


def test_trigger_and_own_function(fit):
    def sloped(seen):
        return 0.5 * jnp.minimum(seen["ling_ssb"] / 5, 1)

    found = paths(fit, [Rule(ling_function=sloped), Rule(ling_f=0.5, ling_trigger=5)])
    ssb = found["ling_ssb"].values
    assert (ssb < 5).any()
    assert (ssb > 5).any()
    np.testing.assert_allclose(found["ling_yield"], ssb * (1 - np.exp(-0.5 * np.minimum(ssb / 5, 1))))
    np.testing.assert_allclose(ssb[:, 0], ssb[:, 1])


def test_best_rules(fit):
    result = bf.simulate(fit, Rule.grid(ling_f=[0.1, 0.5, 2]), replicates=10, limits={"ling": 2.5})
    risk = result.summary()["risk"]
    assert result.best("ling")["ling_f"].tolist() == [2]
    assert result.best("ling", max_risk=risk[1])["ling_f"].tolist() == [0.5]
    assert result.best("ling", max_risk=risk[0] / 2).empty
    each = result.best_by_replicate("ling")
    np.testing.assert_allclose(each["yield"], result.trajectories["ling_yield"][:, 2, 50:].mean("year"))


def test_normal_draws_have_the_fits_covariance_and_stay_inside_the_bounds():
    fit, random = maturation_fit(), np.random.default_rng(0)
    unbounded = (replace(row, lower=0.0 if row.scale is None else -np.inf, upper=np.inf) for row in fit.parameters)
    wide = replace(fit, parameters=tuple(unbounded))
    draws, covariance = parameter_draws(wide, "normal", 40_000, random)[0], fit.covariance()
    logged = [row.name for row in fit.parameters if row.scale is None and row.name in covariance]
    logs, estimates = np.log(draws[logged]), pd.Series(fit.estimates)
    expected = covariance.loc[logged, logged] / np.outer(estimates[logged], estimates[logged])
    np.testing.assert_allclose(logs.std(), np.sqrt(np.diag(expected)), rtol=0.02)
    np.testing.assert_allclose(logs.corr(), expected / np.outer(logs.std(), logs.std()), atol=0.03)
    top = estimates["shape"]
    rows = tuple(replace(row, start=top, upper=top) if row.name == "shape" else row for row in fit.parameters)
    assert parameter_draws(replace(fit, parameters=rows), "normal", 500, random)[0]["shape"].max() < top


def test_draws_from_a_study_a_table_or_nowhere(fit):
    fit.studies["mine"] = xr.Dataset({"draws": (("draw", "parameter"), [[2.0], [3.0]])}, {"parameter": ["shape"]})
    assert sorted(paths(fit, draws="mine")["shape"][:, 0, 0].values) == [2, 2, 3, 3]
    assert (paths(fit, draws=pd.DataFrame({"shape": [4.0]}))["shape"] == 4).all()
    assert (paths(fit, draws=None)["shape"] == fit.estimates["shape"]).all()
    fit.studies["mine"].attrs["trusted"] = 0
    with pytest.raises(bf.InputError, match="not to be trusted"):
        paths(fit, draws="mine")


def _pools(**columns):
    return pd.DataFrame({"year": [2000], **columns})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rules": Rule(cod_f=0.4)}, "Choose from: ling_f"),
        ({"rules": Rule(ling_relative_f=50)}, "Lower it"),
        ({"rules": []}, "Give a HarvestRule"),
        ({"rules": {"ling_f": 0.4}}, "Give a HarvestRule"),
        ({"rules": Rule(ling_function=lambda seen: -1.0)}, "ling_yield is not finite in 2004"),
        ({"rules": Rule(ling_function=lambda seen: 1 if seen["ling_ssb"] > 1 else 0)}, "jnp.where"),
        ({"rules": Rule(ling_function=lambda seen: seen["ssb"])}, "dict of ling_ssb"),
        ({"discard": 12}, "leaves none"),
        ({"replicates": 0}, "replicates = 0"),
        ({"start": 1990}, "from 2000 to 2003"),
        ({"limits": {"lign": 1}}, "Did you mean 'ling'"),
        ({"draws": "bootstrap"}, "no bootstrap draws. Run"),
        ({"draws": "mine"}, "Choose from: normal"),
        ({"draws": pd.DataFrame({"shap": [1.0]})}, "Did you mean 'shape'"),
        ({"draws": pd.DataFrame({"shape": [1.0, -1.0]})}, "row 2"),
        ({"pools": _pools(gain=[-1.0])}, "gain is -1.0 in 2000"),
        ({"pools": _pools(gain=["1,5"])}, "finite number"),
        ({"pools": _pools(gian=[1.0])}, "Did you mean 'gain'"),
        ({"pools": _pools()}, "gain is missing"),
        ({"pools": pd.DataFrame({"gain": [1.0]})}, "named year"),
        ({"pools": _pools(gain=[1.0]), "rules": "history"}, "every year"),
    ],
)
def test_bad_input(fit, settings, message):
    with pytest.raises(bf.InputError, match=message):
        paths(fit, **settings)


def test_only_a_sound_fit_of_a_suitable_model_is_used(fit):
    failed = replace(fit, flags=fit.flags._replace(gradient_small=False))
    for use in (bf.simulate, lambda fit: bf.advise(fit, 2000)):
        with pytest.raises(bf.InputError, match="did not converge"):
            use(failed)
        with pytest.raises(bf.InputError, match="cannot be projected"):
            use(maturation_fit())
    with pytest.raises(bf.InputError, match="no quota advice"):
        bf.advise(fit, 2000)


def test_another_model_is_saved_and_reported_with_its_text_as_text(fit, tmp_path):
    def own(seen):
        return 0.2

    own.__name__ = "<script>$x^$"
    bf.simulate(fit, [Rule(ling_function=own), Rule(ling_f=0.3)], replicates=3)
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.studies["simulation"]["statistics"], fit.studies["simulation"]["statistics"])
    page = report_of(loaded)
    assert "&lt;script&gt;$x^$" in page
    assert "<script>" not in page
