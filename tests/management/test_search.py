"""The search for a rule, on a stock whose best F is known; and the replay check, on one whose history is."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import report_of
from bifrost_fit.cli import main
from bifrost_fit.management.manager.solving import f_for_quota, largest_catch
from bifrost_fit.management.pools import draw_rows
from bifrost_fit.management.protocol import ManagedStock, Pool, Quantity, ReplayData, Replicate
from bifrost_fit.management.settings import Settings
from tests.management import toy

pytestmark = pytest.mark.long

R = 0.8
"""The yield (1 − F / R) (exp(F) − 1) of this Ricker stock is highest where R − F = 1 − exp(−F)."""
FEW = {"replicates": 8, "draws": None}


@dataclass(frozen=True)
class Dynamics:
    """The spawners S are what the catch leaves, and give S exp(R (1 − S) + noise). A second stock eats into them."""

    names: tuple = ("ling", "pike")
    lanes = 3

    def step(self, arrays, state, scenario, manager, key):
        found, later = {}, []
        for name, stock in zip(self.names, state, strict=True):
            f = manager.fishing_mortality(name, {f"{name}_ssb": stock}, lambda f, x=stock: x * (1 - jnp.exp(-f)))
            later.append(left := stock * jnp.exp(-f))
            found |= {f"{name}_yield": stock - left, f"{name}_ssb": left, f"{name}_biomass": stock}
        crowd = jnp.stack([later[0] + arrays[1] * later[1], later[1]])
        return jnp.stack(later) * jnp.exp(R * (1 - crowd) + arrays[0] * scenario["noise"]), found


class Projector(toy.Projector):
    dynamics = Dynamics()
    fisheries = dict.fromkeys(("ling", "pike"), ManagedStock("f", 0.3, recent_f=0.1, largest_ssb=2.0))
    quantities = {f"{x}_{y}": Quantity(f"{x} {y}", "Mt") for x in fisheries for y in ("yield", "ssb", "biomass")}
    pools = {"noise": Pool()}
    years = np.arange(2000, 2040)
    drawable = np.ones(40, bool)
    NOISE = np.random.default_rng(1).permutation(np.linspace(-1.7, 1.7, 40))

    def __init__(self, estimates, options):
        self.options = {"noise": 0.0, "eaten": 0.0, "history": None} | options

    def replicate(self, start, draw=None):
        return Replicate(np.array([self.options["noise"], self.options["eaten"]]), np.ones(2), {"noise": self.NOISE})

    def replay_data(self):
        """The history of the ling in NumPy, times a factor."""
        if self.options["history"] is None:
            return None
        stock, rows = 1.0, []
        for f, noise in zip(np.linspace(0.1, 0.5, 40), self.NOISE, strict=True):
            rows.append((stock, stock * (1 - np.exp(-f)), f, 0.0))
            stock *= np.exp(-f + R * (1 - stock * np.exp(-f)) + self.options["noise"] * noise)
        table = pd.DataFrame(rows, self.years + 1, ["ling_biomass", "ling_yield", "ling_effort", "pike_effort"])
        return ReplayData(self, table * [1, self.options["history"], 1, 1])


@pytest.fixture
def fit():
    found = toy.toy_fit()
    found.model.projector = Projector
    return found


@pytest.mark.parametrize("start", [0.02, 0.75])
def test_it_finds_a_known_best_f(fit, start):
    best = brentq(lambda f: R - f - 1 + np.exp(-f), 0.1, 0.7)
    found = bf.optimise_rule(fit, bf.HarvestRule(ling_f=start), max_risk=1, **FEW)
    assert found.rule["ling_f"] == pytest.approx(best, rel=0.02)
    assert found.summary()["ling_yield"].item() == pytest.approx((1 - best / R) * np.expm1(best), rel=1e-3)
    assert found.trusted


def test_it_keeps_a_limit_and_gives_up_little_for_it(fit):
    given = {"options": {"noise": 0.25}, "limits": {"ling": 0.4}, "replicates": 40, "draws": None}
    found = bf.optimise_rule(fit, bf.HarvestRule(ling_f=0.6), weights={"ling": 1}, **given)
    grid = bf.simulate(fit, bf.HarvestRule.grid(ling_f=np.arange(0.1, 0.5, 0.01)), seed=1, **given)
    row, safe = found.summary().iloc[0], grid.best("ling", max_risk=0.05).iloc[0]
    assert safe["ling_f"] < grid.best("ling")["ling_f"].item() - 0.05
    assert 0.03 < row["ling_risk"] <= 0.05
    assert row["ling_yield"] == pytest.approx(safe["yield"], rel=0.03)
    fresh = bf.simulate(fit, found.rule, seed=1, **given).summary().iloc[0]
    assert (fresh["yield"], fresh["risk"]) == (row["ling_yield"], row["ling_risk"])


def test_a_sweep_of_the_weights_gives_the_trade_off(fit, tmp_path):
    weights = [{"ling": worth, "pike": 1} for worth in (0.1, 1, 3)]
    start = bf.HarvestRule(ling_f=0.2, pike_f=0.2, pike_cv=0.0)
    found = bf.optimise_rule(fit, start, weights=weights, max_risk=1, options={"eaten": 0.4}, **FEW)
    rows = found.summary()
    assert rows["ling_yield"].is_monotonic_increasing
    assert rows["pike_yield"].is_monotonic_decreasing
    assert found.rules[2]["pike_f"] > found.rules[0]["pike_f"] + 0.1
    assert "trade-off" in found.plot().axes[0].get_title("left")
    fit.save(tmp_path / "fit.nc")
    assert bf.load(tmp_path / "fit.nc").study("rule_search").rules == found.rules
    assert "The best harvest rule" in report_of(fit)


def test_it_says_when_no_rule_meets_the_limits(fit):
    found = bf.optimise_rule(fit, bf.HarvestRule(ling_f=0.3), limits={"ling": 0.95}, options={"noise": 0.25}, **FEW)
    assert not found.trusted
    assert not found.summary()["meets_limits"].item()
    assert "ling 0." in dict(found.warnings)["no_safe_rule"]
    assert found.rule["ling_f"] < 0.01


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"free": ["ling_ff"]}, "Did you mean 'ling_f'"),
        ({"bounds": {"ling_f": (0.5, 1)}}, "two numbers about 0.1"),
        ({"bounds": {"ling_f": (0, 9)}}, "ling_f = 9"),
        ({"weights": {"lnig": 1}}, "Did you mean 'ling'"),
        ({"weights": {"ling": 0}}, "above 0"),
        ({"max_risk": 5}, "from 0 to 1"),
        ({"start": bf.HarvestRule(ling_function=lambda seen: 0.1)}, "no function of your own"),
    ],
)
def test_slips_are_refused(fit, given, words):
    with pytest.raises(bf.InputError, match=words):
        bf.optimise_rule(fit, **given)


def test_the_command(fit, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(bf.Maturation, "projector", Projector, raising=False)
    fit.save(saved := tmp_path / "fit.nc")
    flags = [
        "--rule",
        "ling_f=0.1",
        "--weight",
        "ling=1.0,2.0",
        "--max-risk",
        "1",
        "--replicates",
        "4",
        "--draws",
        "none",
    ]
    assert (
        main(["optimise", str(saved), *flags, "--bounds", "ling_f=0.0,0.2", "--csv", str(tmp_path / "rules.csv")]) == 0
    )
    assert pd.read_csv(tmp_path / "rules.csv")[["ling_weight", "ling_f"]].values.tolist() == [[1, 0.2], [2, 0.2]]
    assert "end at a bound: ling_f" in capsys.readouterr().out


def test_the_managers_searches_have_the_derivatives_of_their_roots():
    def catch(target):
        return largest_catch(lambda catch: (2 - catch) ** 2, target, jnp.full(3, 1.5))

    def f(intended):
        error = jnp.array([1.0, 1.2, 9.0])
        return f_for_quota(lambda f: 1 - jnp.exp(-f), intended, lambda catch: error * catch, error == 1)

    slopes = jax.jit(lambda x, y: (jax.jvp(catch, (x,), (jnp.ones(3),))[1], jax.jvp(f, (y,), (jnp.ones(3),))[1]))
    by_target, by_f = slopes(np.array([1.0, 5.0, 0.1]), np.full(3, 0.5))
    assert by_target == pytest.approx([-0.5, 0, 0], abs=1e-5)
    assert by_f == pytest.approx([1, 1.2 * np.exp(-0.5) / (1 - 1.2 * (1 - np.exp(-0.5))), 0], abs=1e-5)


@pytest.mark.parametrize(("factor", "verdict"), [(1.0, "passed"), (0.5, "failed"), (None, "not checked")])
def test_a_projection_says_whether_it_gives_back_history(fit, factor, verdict):
    runs = bf.simulate(fit, bf.HarvestRule(ling_f=0.3), options={"noise": 0.2, "history": factor}, **FEW)
    assert runs.summary()["replay"].tolist() == [verdict, "not checked"]
    shown = [repr(runs).splitlines()[0], runs.plot().get_suptitle(), runs.plot(0).get_suptitle()]
    assert ["replay" in text.lower() for text in shown] == [verdict == "failed"] * 3
    assert ("the level of ling_yield is" in report_of(fit)) == (verdict == "failed")


def test_the_check_of_diagnose(fit):
    assert [x.code for x in fit.diagnose("replay").warnings] == ["nothing_replayed"]
    fit = replace(fit, model=fit.model.derive())
    fit.model.projector = lambda estimates, _: Projector(estimates, {"noise": 0.2, "history": 2.0})
    study = fit.diagnose("replay")["replay"]
    failed = study.summary().query("not passed")
    assert failed[["quantity", "statistic"]].values.tolist() == [["ling_yield", "level"]]
    assert (failed["history"] / failed["runs"]).item() == pytest.approx(2, rel=0.1)
    assert "FAILS in level" in study.plot().axes[1].get_title("left")


def test_random_years_come_in_runs_of_the_models_length():
    rows = draw_rows(40, 0, 0, Settings(years=10_000), np.random.default_rng(0), 10)
    assert (np.diff(rows) % 40 == 1).mean() == pytest.approx(0.9 + 0.1 / 40, abs=0.01)
    assert np.bincount(rows) == pytest.approx(250, rel=0.25)
