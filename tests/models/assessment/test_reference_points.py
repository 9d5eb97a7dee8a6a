"""Reference points: by hand, on a stock without noise, and beside EqSim and SAM."""

import numpy as np
import pandas as pd
import pytest
import scipy

import bifrost_fit as bf
from bifrost_fit.models.assessment.advice import curves
from tests.models.assessment.sam import SAITHE_SETTINGS
from tests.own import codes

AGES, WEIGHT, MATURITY = np.arange(1, 5), np.array([0.5, 1.5, 3.0, 5.0]), np.array([0, 0.5, 1, 1])
SELECTION, M, BREAK, LEVEL = np.array([0.4, 1, 1, 1]), 0.2, 2000.0, 1000.0


def per_recruit(f):
    """The landings and the spawners of one recruit, followed for 300 years."""
    at = np.minimum(np.arange(300), 3)
    z = f * SELECTION[at] + M
    alive = np.exp(-np.append(0, np.cumsum(z)[:-1]))
    return (alive * (1 - M / z) * (1 - np.exp(-z))) @ WEIGHT[at], alive @ (WEIGHT * MATURITY)[at]


def exact_stock(history=None):
    """A simulated stock whose recruits lie on a hockey stick. F rises, so that it passes the break."""
    number, rows = LEVEL * np.exp(-0.4 * np.arange(4)), []
    for year, f in enumerate(np.linspace(0.2, 1.3, 30) if history is None else history, 1990):
        rows += zip([year] * 4, AGES, number, f * SELECTION, [M] * 4, WEIGHT, MATURITY, strict=True)
        left = number * np.exp(-f * SELECTION - M)
        number = np.array([LEVEL * min(1, number @ (WEIGHT * MATURITY) / BREAK), *left[:2], left[2:].sum()])
    return pd.DataFrame(rows, columns=["year", "age", "number_thousands", "f", "m", "weight_kg", "maturity"])


def points(table=None, **options):
    usual = {"fbar_ages": (2, 4), "curves": "hockey_stick", "f_sigma": 0, "replicates": 20}
    return bf.reference_points(exact_stock() if table is None else table, **usual | options)


def test_a_stock_without_noise_has_the_points_of_its_equilibrium():
    found = points(blim=2500).summary()["value"]
    fmax = scipy.optimize.minimize_scalar(lambda f: -per_recruit(f)[0], bounds=(0, 2)).x
    slope = (per_recruit(found["f01"] + 1e-6)[0] - per_recruit(found["f01"])[0]) / per_recruit(1e-6)[0]
    assert found["hockey_stick_break"] == pytest.approx(BREAK, rel=0.005)
    assert (found["fmax"], found["fmsy"]) == pytest.approx((fmax, fmax), abs=1e-3)
    assert (found["msy"], found["bmsy"]) == pytest.approx(LEVEL * np.array(per_recruit(fmax)), rel=0.005)
    assert [per_recruit(found[end])[0] / per_recruit(fmax)[0] for end in ("fmsy_lower", "fmsy_upper")] == pytest.approx(
        [0.95] * 2, abs=1e-3
    )
    assert slope == pytest.approx(0.1, abs=1e-3)
    assert per_recruit(found["f35spr"])[1] / per_recruit(0)[1] == pytest.approx(0.35, abs=1e-4)
    assert found["flim"] == pytest.approx(scipy.optimize.brentq(lambda f: per_recruit(f)[1] - 2.5, 0, 2), abs=0.02)
    assert found["bpa"] == found["msy_btrigger"] == pytest.approx(2500 * np.exp(1.645 * 0.2))


def test_the_advice_rule_allows_a_higher_f_by_the_share_of_the_trigger():
    found = points(blim=2500, trigger=5000).summary()["value"]
    assert found["fp05"] == pytest.approx(2 * found["flim"], rel=0.05)


def test_fp05_caps_the_f_of_the_advice():
    found = points(blim=7000, ssb_sigma=0).summary()["value"]
    assert found["f_advice"] == found["fp05"] < found["fmsy"]


def test_five_years_at_fmsy_raise_the_trigger_to_the_stock_at_fmsy():
    found = points(exact_stock([*np.linspace(0.2, 1.3, 25), *[0.1] * 5]), blim=2000).summary()["value"]
    assert found["msy_btrigger"] == pytest.approx(found["bmsy"], rel=0.01)


def test_discards_and_spawning_time_count():
    plain = points(blim=2500).summary()["value"]
    found = points(exact_stock().assign(landed_share=0.5, m_before_spawning=1.0), blim=2000).summary()["value"]
    assert (found["msy"], found["bmsy"]) == pytest.approx((plain["msy"] / 2, plain["bmsy"] * np.exp(-M)), rel=0.005)


def test_blim_can_be_named_and_an_assumed_one_is_flagged():
    assumed, lowest = points(), points(blim="lowest", recruit_years=(1995, 2018), biology_years=(2015, 2019))
    assert assumed.summary()["value"]["blim"] == assumed.summary()["value"]["hockey_stick_break"]
    table = exact_stock()
    assert lowest.summary()["value"]["blim"] == pytest.approx(
        table.eval("number_thousands * weight_kg * maturity").groupby(table["year"]).sum().min()
    )
    assert "blim_assumed" in codes(assumed)
    assert "blim_assumed" not in codes(lowest)
    assert len(lowest.tables()["pairs"]) == 24


def test_a_limit_in_the_wrong_unit_or_out_of_reach_is_not_trusted():
    assert not points(blim=2.5).trusted
    never = points(blim=20_000)
    assert (never.trusted, never.summary()["value"]["f_advice"]) == (False, 0)


@pytest.mark.parametrize("curve", curves.CURVES)
def test_the_grid_finds_the_least_squares_of_each_curve(curve):
    random = np.random.default_rng(1)
    ssb = random.uniform(1, 10, 60)
    shape = {
        "ricker": lambda size: ssb * np.exp(-ssb / size),
        "beverton_holt": lambda size: ssb / (size + ssb),
        "hockey_stick": lambda size: np.minimum(ssb, size),
    }[curve]
    recruits = 7 * shape(4.0) * random.lognormal(0, 0.03, 60)
    best = scipy.optimize.minimize_scalar(lambda size: np.log(recruits / shape(size)).std(), bounds=(2, 8))
    found = curves.fitted(curves.CURVES, ssb, recruits, np.ones((1, 60)))
    assert curves.CURVES[found.kind[0]] == curve
    assert (found.size[0], found.sigma[0]) == pytest.approx((best.x, best.fun), rel=0.01)


@pytest.mark.parametrize(
    ("table", "options", "said"),
    [
        (exact_stock().drop(columns="m"), {}, "no column m"),
        (exact_stock().drop(index=5), {}, "is nan at age 2 in 1991"),
        (pd.concat([exact_stock()] * 2), {}, "row 121"),
        (exact_stock().assign(maturity=50), {}, "maturity is 50"),
        (exact_stock()[:24], {}, "needs 10 year classes"),
        (None, {"fbar_ages": (2, 9)}, "fbar_ages"),
        (None, {"biology_years": (2010, 2030)}, "biology_years"),
        (None, {"blim": -1}, "blim"),
        (None, {"curves": "riker"}, "curves"),
    ],
)
def test_bad_input_is_named(table, options, said):
    with pytest.raises(bf.InputError, match=said):
        points(table, **options)


def test_assumed_ages_stand_on_every_f():
    study = points(fbar_ages=None, blim=2500)
    assert "fbar_ages_assumed" in codes(study)
    assert study.summary()["unit"]["fmsy"] == "F at ages 2-4"


def test_the_saithe_has_eqsims_values(sources):
    study = bf.reference_points(sources / "reference-points" / "north-sea-saithe.csv", **SAITHE_SETTINGS)
    found = study.summary()["value"]
    assert list(found[["f05", "f10", "f50", "fmsy"]]) == pytest.approx([0.374, 0.402, 0.505, 0.304], abs=0.02)
    assert list(found[["msy", "bmsy"]]) == pytest.approx([129_000, 273_000], rel=0.03)
    assert study.tables()["curves"].set_index("curve")["share"]["hockey_stick"] == pytest.approx(0.88, abs=0.03)
    assert [len(study.plot(which).axes) for which in (None, "recruits", "per_recruit")] == [3, 1, 2]
    with pytest.raises(bf.InputError, match="Did you mean 'recruits'"):
        study.plot("recruit")
