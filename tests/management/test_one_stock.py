"""An assessment and a user's model, projected as the manual says."""

from dataclasses import replace
from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import report_of
from bifrost_fit.cli import main
from bifrost_fit.models.assessment.forecast import forecast_draws
from tests.batches.dask_processes import scheduler, workers
from tests.management import known
from tests.models.assessment import made_up
from tests.own import NOISY, codes, noisy, surplus

pytestmark = pytest.mark.long

EXACT = {"replicates": 1, "draws": None, "options": {"process_noise": False}}
FEW = {"replicates": 6, "years": 30, "discard": 5}


@cache
def fitted(name):
    if name == "albacore":
        return noisy()["noisy_fit"]
    return bf.fit(known.by_age(0)) if name == "ricker" else made_up.fit(made_up.tables(), number_unit="thousands")


def fresh(name):
    return replace(fitted(name), studies={})


def series(fit, column="value"):
    return fit.history().pivot(index="year", columns="quantity", values=column)


def paths(fit, rule, **settings):
    """By replicate and year."""
    return bf.simulate(fit, rule, **settings).trajectories.isel(rule=0)


def test_the_manuals_albacore_is_fitted_and_projected_in_under_30_lines():
    assert len(NOISY.splitlines()) < 30
    row = noisy()["runs"].summary().iloc[0]
    assert (row["stock"], row["harvest_rate"]) == ("stock", 0.1)
    assert row["yield"] == pytest.approx(0.1 * row["ssb"])


@pytest.mark.parametrize("rate", [0.0, 0.1, 0.2])
def test_without_noise_its_yield_is_the_equilibrium_by_hand(rate):
    """B = B + r B (1 − B / k) − h B gives B = k (1 − h / r)."""
    fit = fresh("albacore")
    biomass = fit.estimates["k"] * (1 - rate / fit.estimates["r"])
    row = bf.simulate(fit, bf.HarvestRule(harvest_rate=rate), discard=140, **EXACT).summary().iloc[0]
    assert (row["ssb"], row["yield"]) == pytest.approx((biomass, rate * biomass), rel=1e-6, abs=0)


def test_the_search_finds_its_best_harvest_rate():
    fit = fresh("albacore")
    found = bf.optimise_rule(fit, bf.HarvestRule(harvest_rate=0.05), max_risk=1, **EXACT)
    assert found.rule["harvest_rate"] == pytest.approx(fit.estimates["r"] / 2, abs=0.005)
    assert found.summary()["yield"].item() == pytest.approx(fit.estimates["r"] * fit.estimates["k"] / 4, rel=1e-3)
    assert "Yield, kt" in report_of(fit)
    assert " Mt" not in report_of(fit)


def test_the_search_warns_of_an_answer_that_history_has_not_tried():
    def search(*bounds):
        return bf.optimise_rule(
            fresh("ricker"), bf.HarvestRule(f=sum(bounds) / 2), free=["f"], bounds={"f": bounds}, max_risk=1, **EXACT
        )

    seen = fresh("ricker").history().query("quantity == 'fbar'")["value"]
    assert "outside_history" in codes(search(1.5 * seen.max(), 2 * seen.max()))
    assert "outside_history" not in codes(search(*seen.quantile([0.3, 0.7])))


def test_without_noise_an_assessment_gives_the_equilibrium_by_hand():
    fit, f = fresh("ricker"), 0.3
    recent = bf.at_age(fit).query("year >= 2018").groupby("age")["f"].mean().to_numpy()
    by_age = f * recent / recent[2:5].mean()
    z = by_age + known.M
    per_recruit = np.exp(-np.append(0, z[:-1].cumsum())) / np.append(np.ones(5), 1 - np.exp(-z[-1]))
    spawners = per_recruit @ (known.WEIGHT * known.MATURITY)
    ssb = np.log(fit.estimates["recruitment_slope"] * spawners) / fit.estimates["recruitment_density"]
    catch = ssb / spawners * (per_recruit * by_age / z * -np.expm1(-z)) @ known.WEIGHT
    row = bf.simulate(fit, bf.HarvestRule(f=f), discard=140, **EXACT).summary().iloc[0]
    assert (row["ssb"], row["yield"]) == pytest.approx((ssb, catch), rel=1e-6)


@pytest.mark.parametrize("name", ["albacore", "ricker", "walk"])
@pytest.mark.parametrize("back", [0, 7])
def test_the_first_year_agrees_with_the_fits_own_states(name, back):
    fit = fresh(name)
    year, rule = fit.model.years[1] - back, bf.HarvestRule(f=0.2)
    settings = {"years": 2, "discard": 0, "start": year if back else None}
    value, error = (series(fit, column).loc[year] for column in ("value", "se"))
    at_estimates = paths(fit, rule, replicates=3, draws=None, **settings).isel(year=0)
    drawn = paths(fit, rule, replicates=200, keep=200, **settings).isel(year=0)
    assert at_estimates["year"] == year
    for quantity in {"biomass", "ssb", "recruits"} & set(value.index):
        np.testing.assert_allclose(at_estimates[quantity], value[quantity], rtol=1e-9)
        logs, spread = np.log(drawn[quantity] / value[quantity]), error[quantity] / value[quantity]
        assert abs(logs.mean()) < 0.35 * spread
        assert logs.std() == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize("name", ["albacore", "ricker", "walk"])
def test_the_replay_of_history_is_the_fit(name):
    fit = fresh(name)
    found = paths(fit, "history").isel(replicate=0).to_dataframe()
    for quantity in found.columns.intersection(series(fit).columns):
        np.testing.assert_allclose(found[quantity], series(fit)[quantity], rtol=1e-8, err_msg=quantity)


def test_that_replay_is_computed_from_the_pools():
    fit = fresh("walk")
    pools = bf.pools(fit)
    pools["recruits"] *= 2
    ratio = paths(fit, "history", pools=pools)["ssb"][0] / paths(fit, "history")["ssb"][0]
    assert (ratio[0], ratio[-1]) == pytest.approx((1, 2), rel=1e-3)


def test_a_projection_moves_by_the_fitted_density():
    fit, settings = fresh("albacore"), {"replicates": 20, "draws": None}
    p, run = fit.estimates, paths(fit, bf.HarvestRule(harvest_rate=0.1), **settings)
    biomass, catch = run["biomass"].values, run["yield"].values
    expected = biomass * (1 + p["r"] * (1 - biomass / p["k"])) - catch
    assert stats.kstest(np.log(biomass[:, 1:] / expected[:, :-1]).ravel() / p["process_sd"], "norm").pvalue > 0.01

    p, run = fitted("ricker").estimates, paths(fresh("ricker"), bf.HarvestRule(f=0.4), **settings)
    ssb = run["ssb"].values[:, :-1]
    expected = p["recruitment_slope"] * ssb * np.exp(-p["recruitment_density"] * ssb)
    assert (
        stats.kstest(np.log(run["recruits"].values[:, 1:] / expected).ravel() / p["sigma_recruits"], "norm").pvalue
        > 0.01
    )


def test_each_setting_of_a_rule():
    fit = fresh("ricker")
    trigger = series(fit)["ssb"].median()
    rules = [
        bf.HarvestRule(f=0.6, trigger=trigger),
        bf.HarvestRule(harvest_rate=0.3, trigger=trigger),
        bf.HarvestRule(relative_f=2),
        bf.HarvestRule(function=lambda seen: jnp.where(seen["ssb"] < trigger, 0.0, 0.5)),
        bf.HarvestRule(),
    ]
    runs = bf.simulate(fit, rules, replicates=5, draws=None).trajectories
    ssb, f, catch = (runs[name].transpose("rule", ...).values for name in ("ssb", "fbar", "yield"))
    assert 0.05 < (ssb[0] < trigger).mean() < 0.95
    np.testing.assert_allclose(f[0], 0.6 * np.minimum(ssb[0] / trigger, 1))
    np.testing.assert_allclose(catch[1], 0.3 * ssb[1] * np.minimum(ssb[1] / trigger, 1))
    np.testing.assert_allclose(f[2], 2 * series(fit)["fbar"].tail(3).mean())
    np.testing.assert_allclose(f[3], np.where(ssb[3] < trigger, 0, 0.5))
    assert not catch[4].any()


@pytest.mark.parametrize(("name", "f"), [("ricker", 0.4), ("albacore", 0.1)])
def test_max_change_holds_the_catch_from_the_first_year_on_but_not_below_the_trigger(name, f):
    fit = fresh(name)
    last = series(fit)["catch"].iloc[-2] if name == "ricker" else surplus()["frame"]["catch"][-2]

    def changes(rule, years):
        run = paths(fit, rule, replicates=5, years=years, discard=0, draws=None)
        catches = np.column_stack([np.full(5, last), run["yield"].values])
        return catches[:, 1:] / catches[:, :-1] - 1, run["ssb"].values

    assert changes(bf.HarvestRule(f=0, max_change=0.2), 4)[0] == pytest.approx(-0.2)
    trigger = paths(fit, bf.HarvestRule(f=f), replicates=5, draws=None)["ssb"].median().item()
    change, ssb = changes(bf.HarvestRule(f=f, trigger=trigger, max_change=0.03), 100)
    assert (change[ssb >= trigger].min(), change[ssb >= trigger].max()) == pytest.approx((-0.03, 0.03))
    assert np.abs(change[ssb < trigger]).max() > 0.06


def test_a_quota_that_the_stock_cannot_give_stops_at_the_highest_f():
    run = paths(fresh("ricker"), bf.HarvestRule(f=0.4, max_change=0), replicates=20, discard=0, draws=None)
    catch, f = run["yield"].values, run["fbar"].values
    fell = catch[:, 1:] < (1 - 1e-6) * catch[:, :-1]
    assert fell.any()
    assert f[:, 1:][fell] == pytest.approx(5)


def test_an_error_of_the_assessment_moves_the_quota():
    run = paths(fresh("albacore"), bf.HarvestRule(harvest_rate=0.1, cv=0.3), replicates=20, draws=None)
    assert np.log(run["yield"] / run["ssb"]).std() == pytest.approx(np.sqrt(np.log(1.09)), rel=0.05)


def test_yearly_inputs_come_from_the_pools():
    fit = fresh("walk")
    pools = bf.pools(fit)
    np.testing.assert_allclose(pools["recruits"], series(fit)["recruits"])
    assert "no_stock_recruitment" in codes(runs := bf.simulate(fit, pools=pools.loc[2011:], draws=None, **FEW))
    assert np.isclose(runs.trajectories["recruits"].values[..., None], pools.loc[2011:, "recruits"]).any(axis=-1).all()
    heavier = pools.assign(**{f"catch_weight_{age}": 2 * pools[f"catch_weight_{age}"] for age in range(1, 7)})
    usual, doubled = (bf.simulate(fit, pools=x, **FEW).summary()["yield"].item() for x in (pools, heavier))
    assert doubled == pytest.approx(2 * usual)
    with pytest.raises(bf.InputError, match="maturity_3 is 2"):
        bf.simulate(fit, pools=pools.assign(maturity_3=2))


def own(fishery, frame=None):
    """B ← B exp(−F) / 2 + gain + trend. F is a column."""

    def step(p, state, d):
        return {"b": bf.Normal(state["b"] * jnp.exp(-d["f"]) / 2 + d["gain"] + 0.01 * (d["year"] - 2000), p["sd"])}

    def observe(p, state, d):
        caught = state["b"] * -jnp.expm1(-d["f"])
        return {"y": bf.Normal(state["b"], 0.1), "caught": caught, "per_catch": state["b"] * d["f"] / caught / caught}

    table = pd.DataFrame({"year": range(2000, 2012), "f": 0.3, "gain": [1.0, 2, 3] * 4, "y": [3.0, 2.4, 2.7] * 4})
    table = table if frame is None else frame(table)
    rows = [bf.Parameter("sd", start=0.3, lower=0)]
    return bf.StateSpace(lambda p, d: {"b": bf.Flat()}, step, observe, table, rows, fishery=fishery)


def test_a_column_of_f_a_pooled_column_and_the_year():
    fit = bf.fit(own(bf.Fishery("caught", "b", f="f"), lambda x: x.assign(gain=x["gain"].where(x["year"] < 2011))))
    pools = bf.pools(fit)
    assert (list(pools.columns), pools.index[-1]) == (["gain", "recorded_noise_0"], 2010)
    runs = bf.simulate(
        fit, bf.HarvestRule.grid(f=[0.5, 0.0]), pools=pools.assign(gain=4.0), years=4, discard=0, **EXACT
    )
    stock = runs.trajectories["b"].values[0, 0]
    assert stock[2:] == pytest.approx(stock[1:-1] * np.exp(-0.5) / 2 + 4 + [0.12, 0.13])
    assert runs.trajectories["yield"].values[0] == pytest.approx(np.array([stock * (1 - np.exp(-0.5)), 0 * stock]))


@pytest.mark.parametrize(
    ("fishery", "said"),
    [
        (lambda: bf.Fishery("caught", "bb", f="f"), "ssb: Unknown state or series 'bb'"),
        (lambda: bf.Fishery("caught", "b"), "is a series. Also name what holds F"),
        (lambda: bf.Fishery("cath", "b"), "Unknown column 'cath'"),
        (lambda: bf.Fishery("y", "b"), "step does not read 'y'"),
        (lambda: bf.Fishery("caught", "b", f="f", log_f="f"), "Keep one"),
        (lambda: bf.Fishery("caught", "b", limit=-1), "0 or more"),
        (lambda: bf.Fishery("caught", 60), "ssb is a int"),
        (lambda: {"catch": "caught"}, "Give bf.Fishery"),
    ],
)
def test_a_fishery_that_cannot_be_used_is_refused_when_the_model_is_made(fishery, said):
    with pytest.raises(bf.InputError, match=said):
        own(fishery())


def test_what_cannot_be_projected_says_what_to_do(tmp_path):
    with pytest.raises(bf.InputError, match=r"cannot be projected. Give it a fishery"):
        bf.simulate(bf.fit(own(None)))
    with pytest.raises(bf.InputError, match=r"no use for the setting 'cod_f'\. Choose from: f, relative_f"):
        bf.simulate(fresh("albacore"), bf.HarvestRule(cod_f=0.1))
    fitted("albacore").save(tmp_path / "fit.nc")
    assert bf.load(tmp_path).study("simulation").summary().equals(noisy()["runs"].summary())
    with pytest.raises(bf.InputError, match="a saved fit holds no code"):
        bf.simulate(bf.load(tmp_path))


@pytest.mark.parametrize("slip", [{"rules": bf.HarvestRule(f=0.3, trigger=0.15)}, {"limits": {"stock": 1e9}}])
def test_a_trigger_or_a_limit_in_another_unit_is_not_trusted(slip):
    assert not bf.simulate(fresh("ricker"), **slip, **FEW).trusted


@pytest.mark.parametrize("name", ["albacore", "ricker"])
def test_checkpoints_the_wide_program_and_a_cluster_give_the_same_numbers(name, tmp_path, monkeypatch):
    from distributed import Client

    fit, rules = fresh(name), bf.HarvestRule.grid(f=[0.1, 0.2], max_change=0.1, cv=0.2)
    plain = bf.simulate(fit, rules, **FEW).trajectories
    for _ in range(2):
        xr.testing.assert_equal(bf.simulate(fit, rules, checkpoint=tmp_path, chunk=2, **FEW).trajectories, plain)
    (logs := tmp_path / "cluster").mkdir()
    with scheduler(logs) as (address, _), workers(address, logs), Client(address) as client:
        client.wait_for_workers(1, timeout=120)
        xr.testing.assert_allclose(bf.simulate(fit, rules, client=client, **FEW).trajectories, plain, rtol=1e-10)
    monkeypatch.setenv("BIFROST_STRATEGY", "vector")
    xr.testing.assert_allclose(bf.simulate(fit, rules, **FEW).trajectories, plain, rtol=1e-8)


def test_the_commands_on_an_assessment(tmp_path, capsys):
    fresh("walk").save(tmp_path / "fit.nc")
    few = ["--replicates", "4", "--years", "30", "--discard", "10"]
    assert main(["simulate", str(tmp_path), "--rule", "f=0.2,0.4", "--rule", "trigger=50000", *few]) == 0
    printed = capsys.readouterr().out
    assert " t a year" in printed
    assert "[limit_assumed]" in printed
    assert main(["simulate", str(tmp_path), "--rule", "f=0.2", "--limit", "12345", "--verbose", *few]) == 0
    printed = capsys.readouterr().out
    assert "a spawning stock under 12345 t" in printed.replace("\u202f", "")
    assert "limit_assumed" not in printed
    search = ["optimise", str(tmp_path), "--rule", "f=0.2", "--max-risk", "0.5", *few]
    assert main(search) == 0
    assert "limit_assumed" in capsys.readouterr().out
    assert main([*search, "--limit", "stock=23456"]) == 0
    assert "limit_assumed" not in capsys.readouterr().out
    assert main(["diagnose", str(tmp_path), "--check", "replay"]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Yield, t", "The best harvest rule", "Replay of history"))
    curves = bf.yield_curves({"walk": fresh("walk")}, stock="stock", f=[0.1, 0.3], **FEW)
    assert curves.plot().axes[0].get_ylabel() == "t"


def test_the_commands_on_a_users_model(tmp_path):
    build = NOISY[: NOISY.index("noisy_fit = ")].replace("noisy_model = ", "def build(frame): return ")
    (tmp_path / "albacore.py").write_text(build, encoding="utf-8")
    pd.DataFrame(surplus()["frame"]).to_csv(tmp_path / "albacore.csv", index=False)
    (spec := tmp_path / "albacore.toml").write_text(
        'model = "albacore.py:build"\ndata = "albacore.csv"\n[simulation]\nreplicates = 4\nrules.harvest_rate = 0.1\n'
    )
    out = str(tmp_path / "out")
    assert main(["run", str(spec), "--out", out]) == 0
    assert main(["simulate", out, "--rule", "harvest_rate=0.15"]) == 2
    assert main(["simulate", out, "--rule", "harvest_rate=0.15", "--spec", str(spec)]) == 0
    assert main(["optimise", out, "--rule", "harvest_rate=0.1", "--spec", str(spec)]) == 0
    assert bf.load(out).study("simulation").rules().to_dict("records") == [{"harvest_rate": 0.15}]


@cache
def spawning_late():
    """Recruits of age 0, whose parents meet half of the year's F before they spawn."""
    tables = {name: table.assign(age=table["age"] - 1) for name, table in made_up.tables().items()}
    tables["stock_biology"] = tables["stock_biology"].assign(f_before_spawning=0.5)
    return bf.fit(bf.Assessment(bf.read_data(tables), fbar_ages=(2, 4), recruitment="ricker"))


def off_the_curve(fit, recruits, ssb):
    return np.log(recruits / (fit.estimates["recruitment_slope"] * ssb)) + fit.estimates["recruitment_density"] * ssb


@pytest.mark.parametrize("f", [0.0, 0.3])
def test_recruits_of_age_0_come_from_the_spawners_that_the_rule_leaves(f):
    fit = replace(spawning_late(), studies={})
    run = paths(fit, bf.HarvestRule(f=f), years=6, discard=0, **EXACT).isel(replicate=0)
    assert run["recruits"][0] == pytest.approx(series(fit)["recruits"].iloc[-1])
    assert off_the_curve(fit, run["recruits"], run["ssb"]).values[1:] == pytest.approx(0, abs=1e-9)


def test_so_they_do_in_a_forecast():
    fit = spawning_late()
    closed, heavy = (forecast_draws(fit, {2021: f}, None, 400, 0)[0] for f in (0.0, 2.0))
    assert np.median(heavy["ssb"][:, 1] / closed["ssb"][:, 1]) < 0.5
    residuals = [off_the_curve(fit, x["recruits"][:, 1], x["ssb"][:, 1]) for x in (closed, heavy)]
    assert np.median(residuals[0] - residuals[1]) == pytest.approx(0, abs=0.05)


def test_the_rule_first_sees_the_spawners_that_last_years_f_would_leave():
    fit = replace(spawning_late(), studies={})
    settings = {"years": 1, "discard": 0, "start": 2010, **EXACT}
    as_before = paths(fit, bf.HarvestRule(f=series(fit)["fbar"][2009]), **settings)["ssb"].item()
    assert paths(fit, bf.HarvestRule(harvest_rate=0.1), **settings)["yield"].item() == pytest.approx(0.1 * as_before)


def escapement(frame=lambda table: table, unit=1.0, scale=1.0, growth=0.0):
    """The spawners are what the catch leaves. `unit` is that of the catch; `scale` is that of the whole stock."""

    def left(state, d):
        return state["b"] - d["catch"] * unit

    def step(p, state, d):
        return {"b": bf.LogNormal((0.5 + growth) * jnp.abs(left(state, d)) + d["gain"], p["sd"])}

    def observe(p, state, d):
        return {"y": bf.LogNormal(state["b"], d["cv"]), "spawners": left(state, d)}

    amounts = {"catch": 2.0 / unit, "gain": [2.0, 3, 4] * 4, "y": [5.6, 3.3, 4.1] * 4}
    table = frame(pd.DataFrame(amounts).mul(scale).assign(year=range(2000, 2012), cv=0.05))
    rows, fishery = [bf.Parameter("sd", start=0.3, lower=0)], bf.Fishery("catch", "spawners")
    return bf.fit(bf.StateSpace(lambda p, d: {"b": bf.Flat(5 * scale)}, step, observe, table, rows, fishery=fishery))


def test_the_recent_f_takes_the_recent_share_also_where_the_spawners_are_what_is_left():
    fit = escapement()
    run = paths(fit, None, years=1, discard=0, options={"recent_years": (2011, 2011)}, replicates=1, draws=None)
    assert run["yield"].item() == pytest.approx(2.0)


def test_only_the_columns_that_a_projection_reads_limit_its_years():
    def without(column, years):
        return lambda table: table.assign(**{name: table[name].mask(table["year"].isin(years)) for name in column})

    assert len(bf.pools(escapement(without(["y", "cv"], range(2002, 2009))))) == 12
    runs = bf.simulate(escapement(without(["gain"], [2011])), bf.HarvestRule(), years=2, discard=0, **EXACT)
    stock = runs.trajectories["b"].values.ravel()
    assert stock[1] == pytest.approx(0.5 * stock[0] + 3)  # the gain of 2010, not the mean
    assert any("gain has empty cells in 2011" in x.message for x in runs.warnings)


def test_years_that_are_never_drawn_are_named():
    def observe(p, state, d):
        return {"y": bf.LogNormal(state["biomass"], 0.2), "ssb": state["biomass"] * d["mature"]}

    table = pd.DataFrame({"year": range(2000, 2012), "catch": 50.0, "y": [250.0, 330, 280] * 4, "mature": 0.5})
    table.loc[2:4, "mature"] = np.nan
    rows = [bf.Parameter(name, start=x, lower=0, fixed=name != "r") for name, x in list(known.TRUTH.items())[:3]]
    fit = bf.fit(bf.StateSpace(known.first, known.step, observe, table, rows, fishery=bf.Fishery("catch", "ssb")))
    assert any("2002–2004 are never drawn" in x.message for x in bf.simulate(fit, **FEW).warnings)


def test_a_catch_in_another_unit_than_the_biomass_is_refused_or_not_trusted():
    with pytest.raises(bf.InputError, match=r"The catch is above the biomass in 2000–2011\. Give both in one"):
        bf.simulate(escapement(unit=1e-3))
    assert not bf.simulate(escapement(unit=1e3), **FEW).trusted


def test_a_stock_that_nothing_holds_back_is_not_trusted():
    runs = bf.simulate(escapement(growth=0.8), bf.HarvestRule(), **FEW)
    assert not runs.trusted
    assert any("Nothing in the model holds it back" in x.message for x in runs.warnings)


def test_the_search_works_in_a_very_small_unit():
    rule, settings = bf.HarvestRule(f=0.3, trigger=0), {"max_risk": 1, **EXACT}
    usual, small = (bf.optimise_rule(escapement(scale=x), rule, **settings).summary() for x in (1.0, 1e-8))
    assert small["yield"].item() == pytest.approx(1e-8 * usual["yield"].item(), rel=1e-3)


def test_the_replay_check_keeps_its_noise_in_a_projection_that_has_none():
    assert "replay_failed" not in codes(bf.simulate(fresh("ricker"), **EXACT))
