"""Batches and projections on a real Dask cluster: two processes on loopback."""

import dataclasses
import os
import signal
from importlib import import_module

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import bifrost_fit as bf
from bifrost_fit.batches.checkpoint import Checkpoint
from tests.fits import example_data, example_fit
from tests.own import LINE, POINTS, surplus, write_analysis

VARIANTS = {"fixed": {"maturation_slope": np.linspace(0.2, 1.5, 120)}}


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def model():
    return bf.Maturation(example_data(), years=(1972, 2010))


def assert_same(result, expected):
    assert result["converged"].all()
    xr.testing.assert_allclose(result[["estimate", "nll"]], expected[["estimate", "nll"]], rtol=1e-9, atol=0)


def test_workers_give_the_estimates_of_this_process_in_float64(client, model):
    expected = bf.fit_many(model, **VARIANTS)
    assert_same(bf.fit_many(model, client=client.scheduler.address, **VARIANTS), expected)
    assert set(client.run(lambda: str(__import__("jax").numpy.ones(1).dtype)).values()) == {"float64"}


def test_a_grid_of_rules_gives_the_numbers_of_this_process(client):
    rules, settings = bf.HarvestRule.grid(cod_f=[0.2, 0.6]), {"replicates": 4, "years": 20, "discard": 5, "chunk": 1}
    fit = dataclasses.replace(example_fit(), studies={})
    here = bf.simulate(fit, rules, **settings).dataset
    xr.testing.assert_identical(bf.simulate(fit, rules, client=client, **settings).dataset, here)


def test_killing_a_worker_midway_changes_nothing(client, model, tmp_path, monkeypatch):
    expected, victims = bf.fit_many(model, **VARIANTS), [next(iter(client.run(os.getpid).values()))]
    keep = Checkpoint.keep

    def keep_and_kill(self, rows):
        keep(self, rows)
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(Checkpoint, "keep", keep_and_kill)
    assert_same(bf.fit_many(model, client=client, checkpoint=tmp_path, **VARIANTS), expected)
    assert not victims
    assert len(list(tmp_path.glob("fits-*"))) == 15


def test_workers_fit_an_own_model_whose_code_they_do_not_have(client, tmp_path):
    specification, variants = write_analysis(tmp_path), {"fixed": {"q": np.linspace(0.2, 0.3, 20)}}
    for own in (surplus()["model"], specification):
        assert_same(bf.fit_many(own, client=client, **variants), bf.fit_many(own, **variants))


def test_workers_follow_a_changed_global_of_an_imported_module(client, tmp_path, monkeypatch):
    code = "import bifrost_fit as bf\nSHIFT = 0\ndef evaluate(p, d): return {'y': bf.Normal(p['a'] + SHIFT, 1)}"
    (tmp_path / "only_here.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    module = import_module("only_here")
    model = bf.Custom(module.evaluate, data=POINTS, parameters=LINE[:1])
    for module.SHIFT in (0, 1):
        assert bf.fit_many(model, client=client)["estimate"].item() == pytest.approx(POINTS["y"].mean() - module.SHIFT)
