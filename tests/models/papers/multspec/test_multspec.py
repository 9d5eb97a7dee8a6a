"""MULTSPEC against a plain loop written from the paper, on simulated stomachs, and on the paper's own tables."""

import json
import re
from itertools import product
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bifrost_fit as bf
from bifrost_fit.cli import main
from bifrost_fit.core.resources import shipped
from bifrost_fit.models.stomachs.rates import Rates
from bifrost_fit.models.stomachs.simulation import simulate_stomachs

pytestmark = pytest.mark.long

HALF, MOST = 0.012, 1.94
X = {1991: (0.4, -0.3, 0.2), 1992: (-0.5, 0.1, -0.4), 1993: (0.15, -0.6, 0.5)}
NAMES = ("west", "south_february", "south_march")
TRUTH = {"feeding_half": HALF} | {f"{name}_{y}": x for y in X for name, x in zip(NAMES, X[y], strict=True)}
OTHER = {2: 0.002, 3: 0.004, 4: 0.003, 5: 0.001}
SIZES = {2: 30_000, 3: 45_000, 4: 60_000, 5: 80_000}
WEIGHTS = {3: 0.15, 4: 0.8, 5: 2.0}
OPTIONS = {"maturation": "capsex", "area_sizes": tuple(SIZES.values())}


def every(**axes):
    return pd.DataFrame(product(*axes.values()), columns=list(axes))


@pytest.fixture(scope="module")
def world():
    """Made-up stocks, catches and temperatures."""
    random = np.random.default_rng(0)

    def fill(table, **ranges):
        return table.assign(**{name: random.uniform(*span, len(table)) for name, span in ranges.items()})

    lengths, sexes = [8.25, 12.25, 13.75, 15.25], ["female", "male"]
    survey = fill(
        every(year=[y - 1 for y in X], area=range(3, 8), length_cm=lengths, sex=sexes), number_billions=(1, 4)
    )
    cod = every(year=X, age=WEIGHTS).assign(weight_kg=lambda t: t["age"].map(WEIGHTS), f=0.3, m=0.2)
    catch = [every(year=[y - 1 for y in X], month=[9, 11], area=[6, 7]), every(year=X, month=[2, 3], area=[2, 3])]
    tables = {
        "capelin_by_area": survey.assign(weight_g=survey["length_cm"] ** 3 * (0.004 + 0.0002 * survey["area"])),
        "cod": fill(cod, number_billions=(0.2, 0.6), maturity=(0, 0.3), svalbard_share=(0, 0.3)),
        "cod_by_area": fill(every(year=X, area=SIZES, age=WEIGHTS), number_billions=(0.02, 0.1)),
        "catch_by_area": fill(pd.concat(catch), number_billions=(0.1, 0.5)),
        "area_temperature": fill(every(year=X, month=[1, 2, 3], area=SIZES), temperature_c=(1, 5)),
    }
    return bf.Data(tables, simulated=True)


def by_hand(data, year):
    """One winter in tonnes and single fish: the true diet of each cod, and the spawning stock and mortalities."""
    survey = data["capelin_by_area"].query("year == @year - 1 and length_cm >= 10")
    middle = survey["sex"].map({"female": 13.64, "male": 13.93})
    survey["n"] = 1e9 * survey["number_billions"] / (1 + np.exp(4 * 0.6 * (middle - survey["length_cm"])))
    sums = survey.assign(t=survey["n"] * survey["weight_g"] / 1e6).groupby("area").sum(numeric_only=True)
    stock = sums[["n", "t"]].reindex(range(8), fill_value=0.0).to_numpy(copy=True)
    catch = data["catch_by_area"].set_index(["year", "month", "area"])["number_billions"] * 1e9
    cod = data["cod"].query("year == @year").set_index("age")
    hunting = 1e9 * cod["number_billions"] * np.exp(-0.5 / 8) * (1 - cod["maturity"]) * (1 - cod["svalbard_share"])
    where = data["cod_by_area"].query("year == @year").set_index(["age", "area"])["number_billions"]
    warmth = data["area_temperature"].set_index(["year", "month", "area"])["temperature_c"]

    first, natural, diets, (x1, x2, x3) = stock[:, 0].sum(), 0.0, [], X[year]
    for month, area in ((9, 7), (11, 6), (11, 7)):
        maturing = sums["n"][area] / sums["number_billions"][area] / 1e9
        stock[area] *= 1 - maturing * catch[year - 1, month, area] / stock[area, 0]
    routes = {
        1: [(5, 3, 1), (6, 3, max(0, -x1)), (6, 4, 1 - max(0, -x1)), (7, 4, max(0, x1)), (7, 5, 1 - max(0, x1))],
        2: [(4, 2, (1 + x1) * (1 + x2) / 4), (4, 3, (1 - x1) * (1 + x2) / 4), (5, 3, 1)],
        3: [(4, 2, (1 + x1) * (1 + x3) / 4), (4, 3, (1 - x1) * (1 + x3) / 4)],
    }
    for month in routes:
        before = stock.copy()
        for origin, to, share in routes[month]:
            stock[origin] -= share * before[origin]
            stock[to] += share * before[origin]
        for area in (2, 3) if month > 1 else ():
            stock[area] *= 1 - catch[year, month, area] / stock[area, 0]
        unharmed = stock[:, 0].sum()
        for area, size in SIZES.items():
            t, density, rows, rate = warmth[year, month, area], stock[area, 1] / 1000 / size, [], 0.0
            for age, weight in WEIGHTS.items():
                c = 0.008 if age <= 4 else 0.009
                length = optimize.brentq(lambda x, c=c, w=weight: c * (x**3 + 75 * x) - 1000 * w, 1, 200)
                suitable = np.interp(length, [20, 30], [0, 1])
                most = MOST * np.exp(0.104 * t - 0.000112 * t**3 - 1.5) * weight**0.802
                per_food = most / (HALF + suitable * density + OTHER[area])
                rate += hunting[age] * where[age, area] / where[age].sum() * per_food * suitable / size / 1e6
                rows.append((age, weight, per_food * suitable * density / 0.03, per_food * OTHER[area] / 0.03))
            lasting = (1 - np.exp(-rate)) / rate
            diets += [(year, month, area, t, age, w, capelin * lasting, other) for age, w, capelin, other in rows]
            stock[area] *= np.exp(-rate)
        natural += np.log(unharmed / stock[:, 0].sum())
    columns = ["year", "month", "area", "temperature_c", "age", "weight_kg", "capelin", "other"]
    results = {"capelin_ssb": stock[:, 1].sum() / 1e6, "total_mortality": np.log(first / stock[:, 0].sum())}
    return pd.DataFrame(diets, columns=columns), results | {"natural_mortality": natural}


@pytest.fixture(scope="module")
def truth(world):
    diets, results = zip(*(by_hand(world, year) for year in X), strict=True)
    return pd.concat(diets, ignore_index=True), pd.DataFrame(results, index=list(X))


def sampled(world, diets, seed, each=100):
    """Simulated stomachs, turned into consumption."""
    cod = diets.loc[diets.index.repeat(each)]
    cod = cod.assign(date=pd.to_datetime(cod[["year", "month"]].assign(day=15)), station="1", length_cm=50, cod=0.0)
    stomachs = simulate_stomachs(
        cod.drop(columns=["year", "month"]), Rates.dos_santos(2, 0), np.random.default_rng(seed)
    )
    return bf.consumption_from_stomachs(world.replace(stomachs=stomachs), table="daily_consumption")


def evaluated(model, values):
    values = {row.name: row.start for row in model.parameters} | values
    return jax.device_get(jax.jit(model.kernel.evaluate)(values, model.arrays))


def test_the_model_and_its_likelihood_equal_the_plain_loop(world, truth):
    diets, results = truth
    data = sampled(world, diets, 1, each=20)
    rows = data["daily_consumption"].query("prey == 'capelin'")
    other_food = tuple(density / HALF for density in OTHER.values())
    model = bf.Multspec(data.replace(daily_consumption=rows), other_food=other_food, **OPTIONS)
    found = evaluated(model, TRUTH)
    for name in results:
        assert found.series[name] == pytest.approx(results[name].to_numpy(), rel=1e-8)

    fish = data["stomachs"].assign(year=lambda t: t["date"].dt.year, month=lambda t: t["date"].dt.month)
    meal = 2 * (fish["capelin_g"] + fish["other_g"]).clip(lower=1e-9) / (1000 * fish["weight_kg"])
    fish["x"] = 24 * np.log(2) * fish["capelin_g"] / (283 * np.exp(-0.11 * fish["temperature_c"]) * meal**0.54)
    cells = fish.groupby(["month", "area", "year"])["x"].agg(["mean", "sem"])
    expected = diets.groupby(["month", "area", "year"])["capelin"].mean()
    one_prey = (60 * cells["sem"] ** 2).sum() / cells["mean"].sum() / 60
    t = stats.t(59, expected, cells["sem"].clip(lower=one_prey)).logpdf(cells["mean"])
    term = found.terms["stomachs"]
    assert np.asarray(term.distribution.centre())[term.mask] == pytest.approx(expected.to_numpy(), abs=1e-8)
    density = np.asarray(term.distribution.log_density(term.observed))[term.mask]
    assert density == pytest.approx(np.where(cells["mean"] > 0, t, -expected * 30 * 60 / 20), abs=1e-6)


def test_other_food_and_the_lower_bound_from_exact_diets(world):
    cells = every(year=X, month=[2], area=SIZES, cod_age=[5]).merge(world["area_temperature"]).assign(stomachs=10)
    t, other = cells.pop("temperature_c"), cells["area"].map(OTHER)
    most = MOST * np.exp(0.104 * t - 0.000112 * t**3 - 1.5) * 2**0.802 / 0.03
    capelin = 0.01 * (cells["year"] - 1990)
    food = {"capelin": capelin, "cod": other / 4, "other": other * 3 / 4}
    rows = [cells.assign(prey=prey, g_per_day=most * x / (HALF + capelin + other)) for prey, x in food.items()]
    model = bf.Multspec(world.replace(daily_consumption=pd.concat(rows)))
    assert HALF * model.arrays.other_food.in_half_values(MOST)[1:5, 0] == pytest.approx(list(OTHER.values()))
    bound = MOST * 0.034 / (HALF + 0.034)
    assert model.parameters[1].lower == pytest.approx(1.001 * bound)
    with pytest.raises(bf.InputError, match=r"'max_consumption'.*outside its bounds"):
        bf.fit(model, fixed={"max_consumption": 0.99 * bound})
    greedy = pd.concat(rows).eval("g_per_day = 2 * g_per_day")
    assert bf.Multspec(world.replace(daily_consumption=greedy)).parameters[1].start == pytest.approx(2.002 * bound)


def scores(world, truth, seed):
    fit = bf.fit(bf.Multspec(sampled(world, truth[0], seed), **OPTIONS))
    assert fit.converged
    assert "consumption_misfit" not in dict(fit.warnings)
    summary, history = fit.summary().loc[list(TRUTH)], fit.history().set_index(["quantity", "year"])
    true = truth[1].unstack().rename_axis(["quantity", "year"])
    derived = ((history["value"] - true) / history["se"]).dropna()
    return summary.assign(z=(summary["estimate"] - pd.Series(TRUTH)) / summary["se"]), derived


def test_recovery_from_simulated_stomachs(world, truth):
    summary, derived = scores(world, truth, 1)
    print(summary.assign(truth=pd.Series(TRUTH)), derived)
    assert summary["z"].abs().max() < 3.5
    assert derived.abs().max() < 3.5
    assert summary["se"]["feeding_half"] < 0.05 * HALF
    assert summary["se"].median() < 0.1


@pytest.mark.slow
def test_recovery_over_many_samples(world, truth):
    fits = pd.concat([scores(world, truth, seed)[0] for seed in range(100)])
    mean, covered = fits.groupby(level=0)["estimate"].mean(), (fits["z"].abs() < 1.96).mean()
    print(pd.DataFrame({"truth": TRUTH, "mean": mean, "mean z": fits.groupby(level=0)["z"].mean()}), covered)
    assert mean["feeding_half"] == pytest.approx(HALF, rel=0.03)
    assert ((mean - pd.Series(TRUTH)).abs() < fits.groupby(level=0)["se"].median()).all()
    assert covered > 0.9


def test_a_catch_pulls_the_fish_to_where_it_was_taken(world, truth):
    data = sampled(world, truth[0].query("area != 2"), 1)
    catch = data["catch_by_area"]
    catch.loc[catch.eval("year == 1992 and month == 3 and area == 2"), "number_billions"] = 4.0
    bound, loose = (
        bf.fit(bf.Multspec(data.replace(catch_by_area=catch), catch_cv=cv, **OPTIONS)) for cv in (0.001, 10)
    )
    short = [
        fit.history().query("quantity == 'catch_not_taken' and year == 1992")["value"].item() for fit in (bound, loose)
    ]
    assert short[0] < 0.1 < 1 < short[1]
    assert "catch_capped" in dict(loose.warnings)


def test_no_stock_is_outfished_or_outpredated(world, truth):
    catch = world["catch_by_area"].assign(number_billions=500.0)
    model = bf.Multspec(sampled(world, truth[0], 1, each=20).replace(catch_by_area=catch), **OPTIONS)
    series = evaluated(model, {"feeding_half": 1e-5, "max_consumption": 50.0}).series
    assert (series["capelin_ssb"] >= 0).all()
    assert (series["capelin_eaten"] < series["capelin_maturing"]).all()
    assert np.isfinite(list(series.values())).all()


def test_simulated_means_scatter_about_the_model_by_their_errors(world, truth):
    model = bf.Multspec(sampled(world, truth[0], 1), **OPTIONS)
    values = {row.name: row.start for row in model.parameters} | TRUTH
    keys, cells = jax.random.split(jax.random.key(0), 50), model.arrays.stomachs
    draws = jax.jit(jax.vmap(lambda key: model.kernel.simulate(values, model.arrays, key).stomachs.value))(keys)
    fitted, fed = evaluated(model, TRUTH).terms["stomachs"].distribution.centre(), cells.mask & (cells.value > 0)
    assert stats.kstest(np.asarray((draws - fitted) / cells.error)[:, fed].ravel(), stats.t(299).cdf).pvalue > 0.001
    assert (np.asarray(draws)[:, cells.mask & ~fed] == 0).all()


def test_gaps_are_masked_and_what_nothing_informs_is_fixed(world, truth):
    data = sampled(world, truth[0], 1, each=5)
    data = data.replace(
        capelin_by_area=data["capelin_by_area"].query("year != 1991"),
        daily_consumption=data["daily_consumption"].query("year != 1993 or month < 3"),
    )
    model = bf.Multspec(data)
    fixed = {row.name for row in model.parameters if row.fixed} & set(TRUTH)
    assert fixed == {"south_march_1993", *(f"{name}_1992" for name in NAMES)}
    assert not model.arrays.stomachs.mask[..., 1].any()
    assert model.series["capelin_ssb"].known.tolist() == [True, False, True]


@pytest.fixture(scope="module")
def paper():
    return bf.datasets.multspec()


def test_the_shipped_specification_runs_with_its_assumptions_marked_and_its_bounds_flagged(tmp_path):
    assert main(["run", "multspec", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assumed = " ".join(notice["message"] for notice in summary["warnings"] if notice["code"] == "assumption")
    for name in ("area_sizes", "temperature", "capelin_weight", "maturing_share", "cod_billions", "cod_by_area"):
        assert name in assumed
    assert all(name in assumed for name in ("other_food", "max_consumption", "variance"))
    assert summary["converged"]
    assert {"at_bound", "consumption_misfit"} <= {notice["code"] for notice in summary["warnings"]}
    assert bf.load(tmp_path).summary().loc["south_march_1987", "status"] == "at_lower_bound"


def test_both_sensitivity_tests_move_the_spawning_stock_as_in_the_paper(paper):
    fits = [bf.fit(bf.Multspec(paper, **options)) for options in ({"meal_factor": 1.5}, {}, {"maturation": "capsex"})]
    assert all(fit.converged for fit in fits)
    assert fits[0].estimates["max_consumption"] == pytest.approx(2.26, abs=0.01)
    assert (np.diff([fit.history().query("quantity == 'capelin_ssb'")["value"] for fit in fits], axis=0) > 0).all()


def test_the_docs_put_the_reference_run_beside_the_published_one(paper):
    fit, run = bf.fit(bf.Multspec(paper)), "reference"
    ours = fit.history().pivot(index="year", columns="quantity", values="value").loc[1984:]
    ours = ours.assign(
        ssb_kt=1000 * ours["capelin_ssb"], **{n: [fit.estimates[f"{n}_{y}"] for y in ours.index] for n in NAMES}
    )
    published = pd.read_csv(shipped("data", "multspec", "published", "winters.csv")).query("run == @run")
    page = (Path(__file__).parents[4] / "docs/evidence/papers.md").read_text(encoding="utf-8").replace("−", "-")
    table = page.split(f"<!-- {run} -->")[1].split("\n\n")[0]
    printed = np.array(re.findall(r"\| (-?[\d.]+)[*?]? ", table)[6:], dtype=float).reshape(6, 2, 6).swapaxes(1, 2)
    for row, name in zip(printed, published.columns[2:], strict=True):
        assert row[:, 0] == pytest.approx(ours[name].to_numpy(), abs=0.6 if name == "ssb_kt" else 0.006), name
        assert row[:, 1].tolist() == published[name].tolist(), name


def test_no_other_start_finds_a_better_fit(paper):
    model, random = bf.Multspec(paper), np.random.default_rng(0)
    starts = [{row.name: random.uniform(-1, 1) for row in model.parameters if row.lower == -1} for _ in range(16)]
    assert min(bf.fit(model, start=start).nll for start in starts) == pytest.approx(bf.fit(model).nll, abs=1e-6)


def test_the_papers_maturing_stock_matches_the_public_survey(paper, barents):
    survey = barents["capelin_survey"].query("1983 <= year <= 1988")
    public = (survey["number_billions"] * (survey["length_cm"] > 13.94)).groupby(survey["year"]).sum()
    printed = paper["maturing_capelin"].query("maturation == 'working_group'").groupby("year")["number_billions"].sum()
    assert printed.tolist() == pytest.approx(public.tolist(), rel=0.07)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: {"maturing_capelin": None}, {}, "needs one of capelin_by_area and maturing_capelin"),
        (lambda d: {"daily_consumption": d["daily_consumption"].eval("area = area + 10")}, {}, "Check the areas"),
        (lambda d: {"daily_consumption": d["daily_consumption"].iloc[:, :-1]}, {"meal_factor": 1.5}, "needs a column"),
        (lambda d: {"catch_by_area": d["catch_by_area"].eval("area = area + 1")}, {}, "8 is outside 1 to 7"),
        (lambda d: {}, {"area_sizes": [50, 50, 50, 50]}, "area_sizes"),
        (lambda d: {}, {"years": (1984, 1989)}, "1983 to 1988"),
    ],
)
def test_bad_input(paper, change, options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Multspec(paper.replace(**change(paper)), **options)
