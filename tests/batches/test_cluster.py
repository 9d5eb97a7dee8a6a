"""Batches and projections by the address of a real Dask scheduler, with two workers and no Client in this process."""

import dataclasses
import os
import signal
from importlib import import_module

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import bifrost_fit as bf
from bifrost_fit.batches import running
from bifrost_fit.batches.checkpoint import Checkpoint
from bifrost_fit.cli import main
from tests.batches.dask_processes import scheduler, until, workers
from tests.fits import example_data, example_fit
from tests.management.test_own_rules import realised_f
from tests.own import LINE, POINTS, surplus, write_analysis

pytestmark = pytest.mark.long

VARIANTS = {"fixed": {"maturation_slope": np.linspace(0.2, 1.5, 120)}}


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with scheduler(folder) as (address, _), workers(address, folder, "--nworkers", "2"):
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


def on_workers(address, function):
    with Client(address) as client:
        return list(client.run(function).values())


@pytest.fixture(scope="module")
def model():
    return bf.Maturation(example_data(), years=(1972, 2010))


def assert_same(result, expected):
    assert result["converged"].all()
    xr.testing.assert_allclose(result[["estimate", "nll"]], expected[["estimate", "nll"]], rtol=1e-9, atol=0)


def test_workers_give_the_estimates_of_this_process_in_float64(address, model):
    expected = bf.fit_many(model, **VARIANTS)
    assert_same(bf.fit_many(model, client=address, **VARIANTS), expected)
    assert set(on_workers(address, lambda: str(__import__("jax").numpy.ones(1).dtype))) == {"float64"}
    with Client(address) as client:
        assert_same(bf.fit_many(model, client=client, **VARIANTS), expected)


def test_the_batch_command_takes_an_address(address, model, tmp_path):
    (tmp_path / "a.toml").write_text('model = "maturation"\ndata = "example"\nyears = [1972, 2010]\n')
    arguments = [tmp_path / "a.toml", "--fixed", "maturation_slope=0.2:1.5:120", "--out", tmp_path / "out"]
    assert main(["batch", *map(str, arguments), "--scheduler", address]) == 0
    assert_same(xr.load_dataset(tmp_path / "out" / "batch.nc"), bf.fit_many({arguments[0]: model}, **VARIANTS))


def test_a_grid_of_rules_gives_the_numbers_of_this_process(address):
    rules, settings = bf.HarvestRule.grid(cod_f=[0.2, 0.6]), {"replicates": 4, "years": 20, "discard": 5, "chunk": 1}
    fit = dataclasses.replace(example_fit(), studies={})
    here = bf.simulate(fit, rules, **settings).dataset
    xr.testing.assert_identical(bf.simulate(fit, rules, client=address, **settings).dataset, here)


@pytest.mark.slow
def test_the_simulate_command_takes_an_address(address, tmp_path):
    dataclasses.replace(example_fit(), studies={}).save(tmp_path / "fit.nc")
    arguments = ["simulate", str(tmp_path / "fit.nc"), "--rule", "cod_f=0.2,0.6", "--replicates", "10", "--csv"]
    assert main([*arguments, str(tmp_path / "there.csv"), "--scheduler", address]) == 0
    assert main([*arguments, str(tmp_path / "here.csv")]) == 0
    assert (tmp_path / "there.csv").read_text() == (tmp_path / "here.csv").read_text()


def test_workers_fit_an_own_model_whose_code_they_do_not_have(address, tmp_path):
    specification, variants = write_analysis(tmp_path), {"fixed": {"q": np.linspace(0.2, 0.3, 20)}}
    for own in (surplus()["model"], specification):
        assert_same(bf.fit_many(own, client=address, **variants), bf.fit_many(own, **variants))


def test_workers_follow_a_changed_global_of_an_imported_module(address, tmp_path, monkeypatch):
    code = "import bifrost_fit as bf\nSHIFT = 0\ndef evaluate(p, d): return {'y': bf.Normal(p['a'] + SHIFT, 1)}"
    (tmp_path / "only_here.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    module = import_module("only_here")
    model = bf.Custom(module.evaluate, data=POINTS, parameters=LINE[:1])
    for module.SHIFT in (0, 1):
        found = bf.fit_many(model, client=address)["estimate"].item()
        assert found == pytest.approx(POINTS["y"].mean() - module.SHIFT)


def test_a_worker_traces_a_harvest_function_once_and_follows_its_changes(address, tmp_path, monkeypatch):
    def traces():
        return len(import_module("bifrost_fit.management.stepping").compiled_projection)

    (tmp_path / "my_rules.py").write_text("F = 0\nclass Rule:\n    def __call__(self, seen): return F")
    monkeypatch.syspath_prepend(tmp_path)
    module, before = import_module("my_rules"), on_workers(address, traces)
    for module.F in (0.1, 0.2, 0.1):
        np.testing.assert_allclose(realised_f(module.Rule(), client=address), module.F)
    # One program is for each of the two functions, and one for the comparison with no fishing. A worker may have missed
    # a whole call.
    assert max(np.subtract(on_workers(address, traces), before)) in (1, 2, 3)


def test_killing_a_worker_midway_changes_nothing(address, model, tmp_path, monkeypatch):
    expected, victims = bf.fit_many(model, **VARIANTS), on_workers(address, os.getpid)[:1]
    keep = Checkpoint.keep

    def keep_and_kill(self, rows):
        keep(self, rows)
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(Checkpoint, "keep", keep_and_kill)
    assert_same(bf.fit_many(model, client=address, checkpoint=tmp_path, **VARIANTS), expected)
    assert not victims
    assert len(list(tmp_path.glob("fits-*"))) == 15


def test_a_chunk_that_kills_every_worker_gives_one_error_and_the_rest_is_kept(address, model, tmp_path, monkeypatch):
    variants = {"fixed": {"maturation_slope": np.linspace(0.2, 1.5, 16)}, "checkpoint": tmp_path}

    def deadly(*given):
        if given[-1].fits[0] == 0:
            return running.fit_chunk(*given)
        until(lambda: any(tmp_path.glob("fits-*")))
        os.kill(os.getpid(), signal.SIGKILL)

    with monkeypatch.context() as patch:
        patch.setattr(running, "fit_chunk", deadly)
        with pytest.raises(bf.InputError, match=r"workers died 2 times on one chunk.*tcp://127.0.0.1.*more memory"):
            bf.fit_many(model, client=address, **variants)
    assert [path.name for path in tmp_path.glob("fits-*")] == ["fits-000000000.npz"]
    assert bf.fit_many(model, **variants)["converged"].all()
