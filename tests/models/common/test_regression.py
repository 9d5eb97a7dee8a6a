import numpy as np
import pytest
from scipy.optimize import least_squares

import bifrost_fit as bf
from bifrost_fit.models.common.regression import cases, estimates_table, fit_submodels
from bifrost_fit.models.papers.bifrost.projection.submodels import PAPERS

ALL = np.ones(90, bool)


def fitted(name, data, without=()):
    regression = fit_submodels({name: data}, PAPERS, without)[name]
    return regression, estimates_table([regression]).set_index("parameter")


def test_a_linear_model_is_least_squares():
    random = np.random.default_rng(1)
    x = random.normal(3, 1, (3, 90))
    y = 0.1 * x[0] - 0.2 * x[2] + random.normal(0, 0.1, 90)
    data = cases(y, ALL, list(x))
    regression, table = fitted("cod_maturity_5", data)
    design = np.column_stack([np.ones(90), x.T - x.mean(axis=1)])
    slopes, (squares,), *_ = np.linalg.lstsq(design, y)
    np.testing.assert_allclose(table["estimate"], [*slopes, np.sqrt(squares / 90)], atol=1e-7)
    np.testing.assert_allclose(table["se"][:4], np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 90), 1e-5)
    assert table["r2"].iloc[0] == pytest.approx(1 - squares / (90 * y.var()))

    twice = np.append(np.arange(90), np.arange(30))
    repeated, _ = fitted("cod_maturity_5", cases(y[twice][:96], np.ones(96, bool), list(x[:, twice][:, :96])))
    weighted = regression.refitted(data, 1.0 + (np.arange(90) < 6))
    np.testing.assert_allclose(weighted.linear(x), repeated.curve.linear(x), atol=1e-7)
    assert regression.curve.linear(x.max(axis=1) + 5) == regression.curve.linear(x.max(axis=1))
    assert "biomass" not in fitted("cod_maturity_5", data, ["cod_maturity.biomass"])[1].index


def test_cod_recruitment_agrees_with_scipy_and_recovers_the_truth():
    random = np.random.default_rng(2)
    ssb, x = random.lognormal(-0.7, 0.9, 90), random.normal(0, 1, (3, 90))
    x -= x.mean(axis=1, keepdims=True)

    def log_recruits(p):
        return np.log(p[0] * ssb ** p[5] / (p[4] ** p[5] + ssb ** p[5])) + p[1:4] @ x

    truth = np.array([8, 0.5, 0.2, -0.1, 0.4, 1.5])
    logs = log_recruits(truth) + random.normal(0, 0.2, 90)
    regression, table = fitted("cod_recruitment", cases(np.exp(logs), ALL, list(x), ssb))
    best = least_squares(lambda p: log_recruits(p) - logs, truth, xtol=1e-14, ftol=1e-14).x
    np.testing.assert_allclose(table["estimate"][:6], best, rtol=1e-5)
    assert (np.abs(table["estimate"][:6] - truth) < 3 * table["se"][:6]).all()
    np.testing.assert_allclose(np.log(regression.curve.recruits(ssb, x)), log_recruits(best), atol=1e-5)
    assert regression.curve.recruits(np.zeros(1), x[:, :1]) == 0


def test_capelin_recruitment_finds_a_predator_and_pins_one_that_seems_to_help():
    random = np.random.default_rng(3)
    ssb, (herring, cod, older) = random.lognormal(-1.5, 1, 90), random.lognormal(0, 0.7, (3, 90))
    recruits = 400 * ssb / (0.1 + 0.2 * herring**2 + ssb) * older**0.2 * random.lognormal(0, 0.1, 90)
    data = cases(recruits, ALL, [random.normal(size=90)], ssb, [herring, cod, older])
    regression, table = fitted("capelin_recruitment", data, ["capelin_recruitment.ssb_exponent"])
    assert table.loc["cannibalism", ["estimate", "status"]].tolist() == [0, "at_lower_bound"]
    assert any("cannibalism is at lower bound, and pinned at 0" in notice.message for notice in regression.notices)
    for name, truth in (("herring", 0.2), ("herring_exponent", 2)):
        assert table["estimate"][name] == pytest.approx(truth, abs=3 * table["se"][name])
    assert not {"herring", "herring_exponent"} & set(
        fitted("capelin_recruitment", data, ["capelin_recruitment.herring"])[1].index
    )


def test_too_few_years():
    with pytest.raises(bf.InputError, match="herring_recruitment has only 4 usable years"):
        fitted("herring_recruitment", cases(np.arange(5.0), ALL[:5], ssb=np.ones(5)))
