"""The full loop: simulated catches and surveys, a refit each year, and the quota from that fit."""

import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import report_of
from bifrost_fit.cli import main
from bifrost_fit.management.assessing import assessor
from bifrost_fit.management.assessing.shortcut import Shortcut, _of_errors
from bifrost_fit.statespace.monitoring import Schedule
from tests.batches.dask_processes import scheduler, workers
from tests.management import known
from tests.management.test_procedures import FollowTheIndex, biomass_fit
from tests.own import codes

RULE = bf.HarvestRule(f=0.4, trigger=2e5, max_change=0.2, lag=1)
FEW = {"replicates": 4, "years": 8, "discard": 0, "assessment": "refit"}


@cache
def by_age(**changes):
    return bf.fit(known.by_age(0, **changes))


def assert_same(one, other):
    xr.testing.assert_identical(one.trajectories, other.trajectories)
    assert one.refits().equals(other.refits())
    assert one.comparison().equals(other.comparison())


@pytest.mark.long
@pytest.mark.parametrize("lag", [0, 1])
def test_with_almost_no_observation_error_it_gives_the_perfect_managers_quotas(lag):
    rule, settings = bf.HarvestRule(f=0.4, trigger=2e5, lag=lag), FEW | {"years": 12, "draws": None}

    def worst_difference(fit):
        full, perfect = (bf.simulate(fit, rule, **settings | {"assessment": x}) for x in ("refit", None))
        assert full.refits()["failed"].item() == 0
        return np.abs(np.log(full.trajectories["quota"] / perfect.trajectories["quota"])).max().item()

    assert worst_difference(by_age(errors=0.01)) < 0.02
    assert worst_difference(by_age()) > 0.15


def tables_with(model, records, last_year):
    """The real tables up to 2019, and then the records. The last year has its survey, and no catch."""
    tables = {name: model.data[name].query("year < 2020") for name in model.needs}
    for year, record in enumerate(records[: last_year - 2019], 2020):
        later = {name: model.data[name].query("year == 2020").assign(year=year) for name in tables}
        later["stock_survey"]["abundance"] = record.observed["winter"]
        later["stock_catch"]["number"] = record.observed["catch"]
        if year == last_year:
            del later["stock_catch"]
        tables |= {name: pd.concat([tables[name], rows]) for name, rows in later.items()}
    return bf.Data(tables, simulated=True)


@pytest.mark.long
def test_a_wrong_m_gives_the_bias_that_a_fit_by_hand_does(monkeypatch):
    truth, wrong, records = by_age(), known.by_age(0, m=0.4), []
    with_record = assessor.Assessor.with_record

    def noting(self, assessed, elapsed, record, lag=None):
        records.extend([record] if lag is None else [])
        return with_record(self, assessed, elapsed, record, lag)

    monkeypatch.setattr(assessor.Assessor, "with_record", noting)
    runs = bf.simulate(truth, RULE, replicates=1, years=10, discard=0, assessment=wrong)
    path = runs.trajectories.isel(replicate=0, rule=0)
    for year in (2020, 2024, 2029):
        by_hand = bf.fit(bf.Assessment(tables_with(wrong, records, year), **wrong.settings()))
        ssb = by_hand.history().query("quantity == 'ssb' and year == @year")["value"].item()
        assert by_hand.converged
        assert path["assessed_ssb"].sel(year=year).item() == pytest.approx(ssb, rel=1e-3)
    assert any("differs from the truth in m" in notice.message for notice in runs.warnings)

    def bias(assessment):
        found = bf.simulate(truth, RULE, **FEW | {"replicates": 20, "assessment": assessment}).trajectories
        return np.log(found["assessed_ssb"] / found["ssb"]).mean().item()

    in_history = [fit.history().query("quantity == 'ssb'")["value"].to_numpy() for fit in (bf.fit(wrong), truth)]
    assert bias(wrong) - bias("refit") == pytest.approx(np.log(np.divide(*in_history)).mean(), abs=0.06)
    assert bias(wrong) > 0.2


@pytest.mark.long
def test_a_users_model_is_refitted_and_the_managers_may_be_another():
    fit, rule = biomass_fit(), bf.HarvestRule(harvest_rate=0.2, lag=1)
    hopeful = bf.fit(fit.model, fixed={"r": 0.9, "crowding": fit.estimates["crowding"]})
    same, other = (bf.simulate(fit, rule, **FEW | {"replicates": 20, "assessment": x}) for x in ("refit", hopeful))
    assert abs(same.refits()["ssb_bias"].item()) < 0.07
    assert other.refits()["ssb_bias"].item() > same.refits()["ssb_bias"].item() + 0.1
    assert same.refits()["failed"].item() == 0
    seen = bf.simulate(fit, bf.HarvestRule(procedure=FollowTheIndex(), lag=1), **FEW).trajectories
    assert (seen["assessed_ssb"] != seen["ssb"]).all()


@pytest.mark.long
def test_a_closed_fishery_is_known_to_the_assessment():
    runs = bf.simulate(by_age(), bf.HarvestRule(f=0.0), **FEW | {"replicates": 10})
    assert runs.summary()["yield"].item() == 0
    assert runs.refits()["failed"].item() == 0
    assert abs(runs.refits()["ssb_bias"].item()) < 0.1
    assert "no_lag" in codes(runs)


@pytest.mark.long
def test_a_refit_that_fails_is_counted_and_last_years_assessment_is_carried_on(monkeypatch):
    fit, solved = replace(biomass_fit(), studies={}), assessor.Assessor._solved

    def failing(self, members, elapsed, *how):
        is_first_try = np.isfinite(members[0].states).all()
        if elapsed == 3 or (elapsed == 5 and is_first_try):
            return [one._replace(outcome=assessor.FAILED) for one in members]
        return solved(self, members, elapsed, *how)

    monkeypatch.setattr(assessor.Assessor, "_solved", failing)
    known_growth = bf.fit(fit.model, fixed={name: fit.estimates[name] for name in ("r", "crowding")})
    runs = bf.simulate(fit, bf.HarvestRule(harvest_rate=0.2, lag=1), **FEW | {"assessment": known_growth})
    assert runs.refits()[["refits", "retried", "failed"]].to_numpy().tolist() == [[32, 4, 4]]
    assert "4 of 32 failed" in repr(runs)
    assert "many_refits_failed" in codes(runs)
    assert "Started again" in report_of(fit)
    path = runs.trajectories.isel(rule=0)
    left = (path["assessed_ssb"] - path["yield"]).isel(year=2)
    forecast = left * np.exp(fit.estimates["r"] - fit.estimates["crowding"] * left)
    np.testing.assert_allclose(path["assessed_ssb"].isel(year=3), forecast, rtol=1e-6)
    np.testing.assert_allclose(path["quota"].isel(year=3), 0.2 * path["assessed_ssb"].isel(year=3), rtol=1e-6)


KILLED = """
import sys
import bifrost_fit as bf
from tests.management.test_closed_loop import LONGER, RULE
bf.simulate(bf.load(sys.argv[1]), RULE, checkpoint=sys.argv[2], **LONGER)
"""
LONGER = FEW | {"replicates": 60, "chunk": 2}


@pytest.mark.long
def test_a_killed_loop_resumes_to_the_same_numbers(tmp_path):
    by_age().save(tmp_path / "fit.nc")
    fit, folder = bf.load(tmp_path / "fit.nc"), tmp_path / "loop"
    with subprocess.Popen([sys.executable, "-c", KILLED, tmp_path / "fit.nc", folder]) as child:
        while len(list(folder.glob("*.npz"))) < 3:
            assert child.poll() is None
            time.sleep(0.01)
        child.send_signal(signal.SIGKILL)
    kept = {path: path.stat().st_mtime_ns for path in folder.glob("*.npz")}
    assert len(kept) < 30
    assert_same(bf.simulate(fit, RULE, checkpoint=folder, **LONGER), bf.simulate(fit, RULE, **LONGER | {"chunk": 7}))
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    with pytest.raises(bf.InputError, match="other assessments"):
        bf.simulate(fit, RULE, checkpoint=folder, **LONGER | {"assessment": known.by_age(0, m=0.4)})


@pytest.mark.long
def test_a_cluster_gives_the_same_numbers(tmp_path):
    cases = [(by_age(), RULE), (biomass_fit(), bf.HarvestRule(procedure=FollowTheIndex(), lag=1))]
    with scheduler(tmp_path) as (address, _), workers(address, tmp_path, "--nworkers", "2"):
        for fit, rule in cases:
            assert_same(bf.simulate(fit, rule, client=address, chunk=1, **FEW), bf.simulate(fit, rule, **FEW))


@pytest.mark.long
def test_the_lanes_of_an_accelerator_give_the_same_numbers(monkeypatch):
    rules = [RULE, bf.HarvestRule(f=0.2)]
    one_by_one = bf.simulate(by_age(), rules, **FEW)
    monkeypatch.setenv("BIFROST_STRATEGY", "vector")
    xr.testing.assert_allclose(bf.simulate(by_age(), rules, **FEW).trajectories, one_by_one.trajectories, rtol=1e-5)


@pytest.mark.long
def test_the_shortcut_has_the_errors_of_the_full_loop_and_nearly_its_stock():
    rule, settings = bf.HarvestRule(f=0.5, lag=1), {"replicates": 60, "years": 20, "discard": 0}
    full = bf.simulate(by_age(), rule, assessment=known.by_age(0, m=0.3), **settings)
    short, perfect = (bf.simulate(by_age(), rule, assessment=x, **settings) for x in (full.refits(), None))
    row = full.refits().iloc[0]
    errors = np.log(short.trajectories["assessed_ssb"] / short.trajectories["ssb"]).to_numpy()[:, 0]
    assert (errors.mean(), errors.std()) == pytest.approx((row["ssb_bias"], row["ssb_sd"]), abs=0.02)
    assert np.corrcoef(errors[:, 1:].ravel(), errors[:, :-1].ravel())[0, 1] == pytest.approx(
        row["ssb_autocorrelation"], abs=0.08
    )
    wanted, found, naive = (x.comparison().iloc[-1] for x in (full, short, perfect))
    assert abs(found["ssb"] - wanted["ssb"]) < abs(naive["ssb"] - wanted["ssb"]) / 2
    assert naive["quota_change"] < wanted["quota_change"] < found["quota_change"]  # as the manual warns
    assert "by a shortcut" in repr(short)
    searched = bf.optimise_rule(by_age(), rule, assessment=full, replicates=8, years=20, discard=10, max_risk=1)
    assert searched.rule["lag"] == 1


def test_the_shortcut_draws_the_errors_that_its_table_states():
    stated = {"ssb_bias": 0.1, "ssb_sd": 0.2, "ssb_autocorrelation": 0.7, "correlation": 0.6}
    stated |= {"catch_bias": -0.2, "catch_sd": 0.3, "catch_autocorrelation": 0.3}
    shortcut = Shortcut.of(pd.DataFrame([stated | {"stock": "b"}]), ["a", "b"], ["a", "b"])
    drawn = np.array([shortcut.drawn(10, np.random.default_rng(seed)) for seed in range(3000)])
    assert not drawn[:, :, 0].any()
    assert _of_errors(drawn[:, :, 1]) == pytest.approx(stated, abs=0.015)
    assert drawn[:, 0, 1].std(axis=0) == pytest.approx([0.2, 0.3], abs=0.015)


@pytest.mark.parametrize(
    ("years_seen", "coming"),
    [
        ([4, 5, 6, 7, 8, 9], [1, 1, 1, 1]),
        ([4, 5, 6, 7, 8], [1, 1, 1, 1]),
        ([2, 3, 4, 5, 6, 7], [1, 1, 1, 1]),
        ([0, 2, 4, 6, 8], [0, 1, 0, 1]),
        ([0, 1, 2, 3, 4], [0, 0, 0, 0]),
        ([], [0, 0, 0, 0]),
    ],
)
def test_a_survey_goes_on_at_its_own_interval_unless_it_has_ended(years_seen, coming):
    observed = np.full((10, 3), np.nan)
    observed[years_seen, 1:] = 1.0
    schedule = Schedule.of(observed, first=9)
    assert [schedule.mask(year).tolist() for year in range(4)] == [[False, bool(x), bool(x)] for x in coming]


@pytest.mark.long
@pytest.mark.parametrize(
    ("assessment", "settings", "words"),
    [
        (lambda: "full", {}, "assessment is 'full', which cannot be used. Give 'refit'"),
        (lambda: {"cod": "refit"}, {}, "Unknown stock that is assessed 'cod'"),
        (biomass_fit, {}, "of another kind than the true model"),
        (lambda: bf.Maturation(bf.datasets.example()), {}, "cannot set a quota"),
        (lambda: by_age().model.derive(years=(1981, 2015)), {}, "covers 1981 to 2015, and the projection starts in"),
        (lambda: "refit", {"start": 1983}, "needs the 5 years before that"),
        (lambda: pd.DataFrame({"stock": ["stock"]}), {}, "the table lacks ssb_bias"),
    ],
)
def test_an_assessment_that_cannot_be_used_is_refused(assessment, settings, words):
    with pytest.raises(bf.InputError, match=words):
        bf.simulate(by_age(), RULE, **FEW | {"assessment": assessment()} | settings)


@pytest.mark.long
def test_the_command_refits_and_the_result_is_saved(tmp_path, capsys):
    replace(by_age(), studies={}).save(tmp_path / "fit.nc")
    flags = ["--rule", "f=0.4", "--rule", "lag=1", "--years", "6", "--discard", "0", "--replicates", "3"]
    assert main(["simulate", str(tmp_path), *flags, "--assessment", "refit"]) == 0
    assert "refitted each year: 0 of 18 failed" in capsys.readouterr().out
    assert bf.load(tmp_path).studies["simulation"]["refits_refits"].item() == 18
