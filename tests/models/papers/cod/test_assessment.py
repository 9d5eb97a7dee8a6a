"""The cod assessment against a simulated stock whose truth is known, and against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bifrost_fit as bf
from bifrost_fit.models.papers.cod.inputs import published_mortality
from bifrost_fit.studies.checks.peels import peeled
from tests.models.papers.cod.sea import AGES, FLEETS, YEARS, sea, sea_fit

PERIOD_1984_1997 = (0.077, 0.060, 0.049, 0.042, 0.041, 0.046, 0.058, 0.078, 0.108, 0.148, 0.200)


def truth(model, world, sigma=0.3):
    values = {row.name: row.start for row in model.parameters}
    values |= {f"number_{age}": number for age, number in zip(AGES, world.number[:, -1], strict=True)}
    for name, (q, scale, _) in zip(("winter_trawl", "autumn"), FLEETS.values(), strict=True):
        values |= {f"catchability_{name}": q, f"age_scale_{name}": scale, f"sigma_{name}": sigma}
    return values


def series(fit, name):
    return fit.history().query("quantity == @name")["value"].to_numpy()


def test_nearly_exact_surveys_give_back_the_stock():
    fit, world = sea_fit(), sea()
    assert fit.converged
    assert fit.estimates == pytest.approx(truth(fit.model, world, 0.002), rel=0.1)
    np.testing.assert_allclose(series(fit, "cod_ssb"), world.ssb, rtol=0.003)
    np.testing.assert_allclose(series(fit, "cod_age_3"), world.number[0], rtol=0.006)
    np.testing.assert_allclose(series(fit, "cod_f"), world.f[2:8, :-1].mean(axis=0), rtol=0.003)


def test_noisy_surveys_give_the_truth_within_the_errors():
    world = sea(0.3)
    fit = bf.fit(bf.Cod(world.data))
    rows = fit.summary().query("status == 'estimated'")
    scores = (rows["estimate"] - pd.Series(truth(fit.model, world))[rows.index]) / rows["se"]
    assert len(scores) == 17
    assert scores.abs().max() < 3
    assert 0.5 < scores.std() < 1.5


@pytest.mark.parametrize(("mortality", "m"), [("constant", (0.2,) * 11), ("data", PERIOD_1984_1997)])
def test_the_true_survivors_give_the_true_history_exactly(mortality, m):
    world = sea(m=m)
    model = bf.Cod(world.data, mortality=mortality)
    stock = model.kernel.stock(truth(model, world), model.arrays)
    np.testing.assert_allclose(stock.number[:, : len(YEARS)], world.number, rtol=1e-11)
    np.testing.assert_allclose(stock.f[:, : len(YEARS)], world.f, rtol=1e-10)


def test_numbers_are_conserved_whatever_the_parameters():
    model = bf.Cod(sea().data, mortality="table")
    values = {row.name: row.start * 3.0 ** (at % 3 - 1) for at, row in enumerate(model.parameters)}
    number, _, _, _, m = (np.asarray(x)[:, : len(YEARS)] for x in model.kernel.stock(values, model.arrays))
    catch = sea().data["cod_catch"].pivot(index="age", columns="year", values="number_billions").to_numpy()
    left = (number[:, :-1] * np.exp(-m[:, :-1] / 2) - catch) * np.exp(-m[:, :-1] / 2)
    np.testing.assert_allclose(number[1:-1, 1:], left[:-2], rtol=1e-11)
    np.testing.assert_allclose(number[-1, 1:], left[-2:].sum(axis=0), rtol=1e-11)


@pytest.mark.parametrize("errors", ["lognormal", "gamma"])
def test_the_likelihood_is_scipys(errors):
    world = sea(0.3, errors)
    model = bf.Cod(world.data, errors=errors)
    term = model.kernel.evaluate(truth(model, world), model.arrays).terms["autumn"]
    q, scale, time = FLEETS["autumn"]
    share = np.expm1(-AGES[:, None] / scale) / np.expm1(-7 / scale)
    seen = (q * share * world.number * np.exp(-time * (world.f + 0.2)))[:, :-1]
    mean = np.vstack([seen[:9], seen[9:].sum(axis=0)])
    index = world.data["cod_survey"].query("fleet == 'autumn'").pivot(index="age", columns="year", values="abundance")
    density = stats.gamma(1 / 0.09, scale=0.09 * mean) if errors == "gamma" else stats.lognorm(0.3, scale=mean)
    assert term.log_density().sum() == pytest.approx(density.logpdf(index.iloc[:, :-1]).sum(), rel=1e-10)
    assert "survey_left_out" in dict(model.notices)


def test_mortality_from_the_curve_and_the_table():
    model = bf.Cod(sea().data, mortality="curve")
    m = model.kernel.stock(truth(model, sea()), model.arrays).m
    np.testing.assert_allclose(m[:, 0], PERIOD_1984_1997, atol=0.0006)
    at_three = published_mortality(np.array([3]), np.array([1946, 1952, 1969, 1988, 1996, 1997, 2020]))
    assert at_three[0].tolist() == [0.245, 0.245, 0.251, 0.159, 0.05, 0.077, 0.077]
    assert published_mortality(np.array([3]), np.array([1960]))[0, 0] == pytest.approx(0.245 + 0.006 * 8 / 17)


def test_a_plus_group_adds_catches_and_weighs_its_ages_by_them():
    data = sea().data
    arrays = bf.Cod(data, plus_group=12).arrays
    catch = data["cod_catch"].query("year == 1990 and age >= 12")["number_billions"]
    weight = data["cod_biology"].query("year == 1990 and age >= 12")["weight_kg"]
    assert arrays.catch[-1, 9] == pytest.approx(catch.sum())
    assert arrays.weight[-1, 9] == pytest.approx(np.average(weight, weights=catch))


def test_recruits_that_no_survey_saw_are_assumed_and_not_shown():
    data = sea().data
    model = bf.Cod(data.replace(cod_survey=data["cod_survey"].query("fleet == 'autumn'")))
    assert "number_3" not in [row.name for row in model.parameters]
    assert model.series["cod_age_3"].year[model.series["cod_age_3"].known].max() == YEARS[-2]
    number = model.kernel.stock(truth(model, sea()), model.arrays).number
    assert number[0, len(YEARS) - 1] == pytest.approx(stats.gmean(sea().number[0, -11:-1]))


def test_zeros_and_missing_years_are_masked_and_counted():
    survey = sea().data["cod_survey"].query("year != 1990").copy()
    survey.loc[(survey["year"] == 1995) & (survey["age"] == 5), "abundance"] = 0
    model = bf.Cod(sea().data.replace(cod_survey=survey))
    assert model.arrays.fleets["winter_trawl"].observed.mask.sum() == 400 - 10 - 1
    assert [text[:8] for code, text in model.notices if code == "zeros"] == ["1 of 390", "1 of 380"]


def test_a_peel_uses_nothing_later():
    peel, fresh = bf.fit(peeled(sea_fit(), 3)), bf.fit(bf.Cod(sea().data, years=(1981, 2017)))
    assert peel.estimates == pytest.approx(fresh.estimates, rel=1e-6)
    np.testing.assert_allclose(series(peel, "cod_ssb"), sea().ssb[:-3], rtol=0.003)


def test_profiles_and_batches():
    fit = bf.fit(bf.Cod(sea(0.3).data))
    row = fit.summary().loc["number_6"]
    assert fit.profile("number_6", points=9).interval == pytest.approx((row["lower"], row["upper"]), rel=0.05)
    batch = bf.fit_many([fit.model, sea_fit().model])
    assert batch["nll"].to_numpy() == pytest.approx([fit.nll, sea_fit().nll])


def edited(table, change):
    return sea().data.replace(**{table: change(sea().data[table])})


@pytest.mark.parametrize(
    ("table", "change", "options", "words"),
    [
        ("cod_catch", lambda x: x.drop(index=14), {}, "cod_catch: no number_billions for age 6 in 1982"),
        ("cod_biology", lambda x: x.query("year != 1999"), {}, "cod_biology: no weight_kg for age 3 in 1999"),
        ("cod_catch", lambda x: x.assign(number_billions=x["number_billions"] * (x.index != 10)), {}, "in 1981.*Lower"),
        ("cod_catch", lambda x: x, {"plus_group": 14}, "oldest age is 13"),
        ("cod_biology", lambda x: x.drop(columns="m"), {"mortality": "data"}, "no column m"),
        ("cod_survey", lambda x: x, {"survey_plus_group": 11}, "Winter trawl. has age 12"),
        ("cod_survey", lambda x: x, {"plus_group": 11}, "survey_plus_group is above"),
        ("cod_survey", lambda x: x.replace("autumn", "winter-trawl"), {}, "no name of its own"),
        ("cod_survey", lambda x: x.assign(time_of_year=x["age"] / 20), {}, "several time_of_year"),
        ("cod_survey", lambda x: x.query("year > 2000"), {"years": (1981, 1995)}, "no survey of ages 3"),
    ],
)
def test_bad_input_names_its_place(table, change, options, words):
    with pytest.raises(bf.InputError, match=words):
        bf.Cod(edited(table, change), **options)


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["lognormal", "gamma"])
def test_intervals_cover_the_truth_on_the_public_design(sources, errors):
    fit = bf.fit(bf.Cod(bf.datasets.barents_cod(sources=sources), errors=errors))
    assert fit.converged
    rows = fit.diagnose(["self_test"], refits=200)["self_test"].summary().set_index("parameter")
    assert rows.loc[rows.index.str.startswith("number"), "coverage"].between(0.89, 0.99).all()
