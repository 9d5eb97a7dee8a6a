"""The replay check: how often it fails a right model, and that it fails wrong ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import bifrost_fit as bf
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.management.replay import FALSE_ALARMS, REPLICATES, envelope, replay
from tests.management import known
from tests.management.test_search import Projector


def test_the_envelope_fails_one_new_run_in_twenty():
    """The statistics are skewed, heavy-tailed and correlated."""
    random = np.random.default_rng(0)

    def runs(count):
        normal = (random.standard_normal((20, count)) + random.standard_normal(count)) / np.sqrt(2)
        return np.vstack([np.exp(normal[:10] / 2), normal[10:] / np.sqrt(random.chisquare(5, (10, count)))])

    rates = []
    for _ in range(30):
        (_, lower, upper), new = envelope(runs(REPLICATES))[..., None], runs(1000)
        rates.append(((new < lower) | (new > upper)).any(axis=0).mean())
    assert np.mean(rates) == pytest.approx(FALSE_ALARMS, abs=0.01)


@cache
def fitted(kind):
    return bf.fit(getattr(known, kind)(1))


def failures(kind, fault):
    """The statistics that fail, where the projection multiplies some of the fit's estimates."""
    projector = projector_of(replace(fitted(kind), studies={})).with_drawn_states(np.random.default_rng(0))
    past = known.with_fault(projector, fault)
    return set(replay(past).summary.query("not passed")["statistic"])


@pytest.mark.long
@pytest.mark.parametrize("kind", known.FAULTS)
def test_it_passes_the_right_model_and_catches_known_faults(kind):
    assert failures(kind, {}) == set()
    assert {"level", "peak"} <= failures(kind, known.FAULTS[kind]["recruitment doubled"])
    assert {"level", "peak"} <= failures(kind, known.FAULTS[kind]["no density dependence"])
    assert "spread" in failures(kind, known.FAULTS[kind]["noise tripled"])


@pytest.mark.long
def test_a_stock_with_an_underscore_in_its_name_has_its_own_verdict():
    class Renamed(Projector):
        fisheries = {"blue_ling": Projector.fisheries["ling"], "pike": Projector.fisheries["pike"]}
        quantities = {name.replace("ling", "blue_ling"): label for name, label in Projector.quantities.items()}
        dynamics = replace(Projector.dynamics, names=("blue_ling", "pike"))

    past = Renamed(None, {"noise": 0.2, "history": 0.5}).replay_data()
    history = past.history.rename(columns=lambda name: name.replace("ling", "blue_ling"))
    assert replay(past._replace(history=history)).verdicts() == {"blue_ling": "failed"}


@pytest.mark.long
def test_only_statistics_that_are_judged_are_stored():
    summary = fitted("by_age").diagnose("replay")["replay"].summary()
    assert summary.query("quantity == 'yield'")["statistic"].tolist() == ["level"]
    assert (summary["passed"] == summary["history"].between(summary["lower"], summary["upper"])).all()


@pytest.mark.slow
def test_a_fit_of_the_right_model_seldom_fails():
    """With the most likely states as history, two in five would: they are smoother than the true ones."""
    fits = (bf.fit(known.one_biomass(seed, "quota")) for seed in range(60))
    passed = [fit.diagnose("replay")["replay"].summary()["passed"].all() for fit in fits if fit.converged]
    assert len(passed) > 55
    assert np.mean(passed) > 0.87
