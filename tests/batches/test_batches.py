"""Batches: every strategy against single fits, bad fits, checkpoints, and the command."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bifrost_fit as bf
from bifrost_fit.analysis import many
from bifrost_fit.analysis.specification import read_specification
from bifrost_fit.batches import lanes, running, solving
from bifrost_fit.cli import main
from bifrost_fit.core.versions import code_versions
from bifrost_fit.estimation import stacks
from bifrost_fit.estimation.objective import StaticSpec, Task
from bifrost_fit.statespace.years import Years
from tests.estimation.regression import Line
from tests.fits import example_data
from tests.models.assessment import made_up

pytestmark = pytest.mark.long

SPEC = 'model = "maturation"\ndata = "example"\nyears = [1972, 2010]\n'
SLOPES = np.linspace(0.2, 1.5, 70)
VARIANTS = {"fixed": {"maturation_slope": SLOPES.tolist()}, "start": {"shape": np.geomspace(0.1, 100, 70).tolist()}}


@pytest.fixture(scope="module")
def model():
    return bf.Maturation(example_data(), years=(1972, 2010))


@pytest.fixture(scope="module")
def expected(model):
    return bf.fit_many(model, history=True, strategy="single", **VARIANTS)


def assert_same_fits(result, expected):
    assert result["converged"].all()
    xr.testing.assert_allclose(result["estimate"], expected["estimate"], rtol=1e-6, atol=0)
    xr.testing.assert_allclose(result[["nll", "se"]], expected[["nll", "se"]], rtol=1e-5, atol=0)


def test_a_batch_holds_what_single_fits_give(model, expected):
    for index in (0, 33, 69):
        fit, row = bf.fit(model, fixed={"maturation_slope": SLOPES[index]}), expected.isel(fit=index)
        for column in ("estimate", "se", "lower", "upper"):
            np.testing.assert_allclose(row[column], fit.summary()[column], rtol=1e-5)
        assert [float(row["nll"]), float(row["aic"])] == pytest.approx([fit.nll, fit.aic])
        history = fit.history().query("quantity == 'capelin_maturing'")
        found = row.sel(quantity="capelin_maturing", year=history["year"].to_numpy())
        np.testing.assert_allclose([found["history"], found["history_se"]], history[["value", "se"]].T, rtol=1e-5)


def test_the_compiled_loop_gives_the_same_estimates(model, expected):
    assert_same_fits(bf.fit_many(model, strategy="loop", **VARIANTS), expected)


def test_lanes_on_four_devices_give_the_same_estimates_within_a_memory_budget(expected, tmp_path):
    program = f"""
import jax, bifrost_fit as bf
from bifrost_fit.batches import lanes
assert jax.device_count() == 4
model = bf.Maturation(bf.datasets.example(), years=(1972, 2010))
variants = {VARIANTS}
bf.fit_many(model, strategy="vector", **variants).to_netcdf({str(tmp_path / "out.nc")!r})
print([key[0].lanes for key in lanes._descend._compiled])
"""
    devices = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "BIFROST_MEMORY_GB": "1e-6"}
    run = subprocess.run([sys.executable, "-c", program], env=os.environ | devices, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout) == [8, 2]  # 70 fits ask for 8 lanes on each device, and the budget allows the fewest
    assert_same_fits(xr.load_dataset(tmp_path / "out.nc"), expected)


@pytest.mark.parametrize("build", [Line, lambda: bf.Bifrost(example_data())], ids=["line", "bifrost"])
def test_the_lane_programs_lower_for_cuda_with_no_call_to_the_host(build):
    model = build()
    task = Task.of(model.parameters, len(model.cells))
    tasks, guesses = (
        jax.tree.map(lambda leaf: np.stack([leaf] * 8), x) for x in (task, model.kernel.no_guess(model.arrays))
    )
    layout = lanes.Layout(StaticSpec.of(model), 2, jax.sharding.Mesh(np.array(jax.devices()[:1]), ("device",)))
    arrays = stacks.shared(model.arrays)
    for program, more in ((lanes.descend_in_lanes, ()), (lanes.curvature_in_lanes, (tasks.values, guesses))):
        leaves, structure = jax.tree.flatten((tasks, arrays, *more))
        flat = jax.jit(lambda *x, f=program, s=structure: jax.tree.leaves(f(layout, *jax.tree.unflatten(s, x))))
        exported = jax.export.export(flat, platforms=["cuda"])(*leaves)
        assert exported.platforms == ("cuda",)
        assert "callback" not in exported.mlir_module()


def test_the_choice_of_strategy_follows_the_device_and_the_work(model, monkeypatch):
    large = bf.Bifrost(example_data()).arrays
    assert [solving.chosen_strategy(None, model.arrays, count) for count in (10, 1000)] == ["single", "loop"]
    assert solving.chosen_strategy(None, large, 1000) == "single"
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert [solving.chosen_strategy(None, large, count) for count in (20, 1000)] == ["single", "vector"]
    with_states = Years(large, {}, {}, None, None)
    assert [solving.chosen_strategy(None, with_states, count) for count in (500, 1000)] == ["single", "vector"]
    sizes = [solving.chunk_size("vector", count, parted=parted) for count in (100, 4096) for parted in (False, True)]
    assert sizes == [100, 64, 4096, 256]
    monkeypatch.setenv("BIFROST_STRATEGY", "loop")
    assert solving.chosen_strategy(None, large, 1000) == "loop"


@pytest.mark.parametrize("strategy", ["single", "loop", "vector"])
def test_a_bad_fit_harms_no_other(strategy):
    cliff = Line(cliff=np.full(16, 3.0))
    start = {"slope": [0.0, 4.0, 0.0, 0.0, 0.0], "sigma": [1, 1, -1, np.nan, 1]}
    result = bf.fit_many(cliff, start=start, fixed={"gain": [1, 1, 1, 1, 0]}, strategy=strategy)
    assert result["status"].to_numpy().tolist() == [
        "converged",
        "not_finite",
        "bad_input",
        "bad_input",
        "flat_direction",
    ]
    assert "'sigma': -1 is not inside its bounds" in result["message"][2].item()
    assert result["estimate"][0].to_numpy() == pytest.approx(list(bf.fit(cliff).estimates.values()), rel=1e-6)
    assert result["se"][1:].isnull().all()


def test_data_sets_fits_and_specifications_share_one_labelled_result(model, tmp_path):
    data = example_data()
    survey = data["capelin_survey"]
    other = data.replace(capelin_survey=survey.query("replicate == 1").drop(columns="replicate"))
    (tmp_path / "a.toml").write_text(SPEC.replace('"example"', '"not needed"'))
    sources = {"fit": bf.fit(model), "file": tmp_path / "a.toml", "none": tmp_path / "b.toml"}
    result = bf.fit_many(sources, data=[data.until(1990), other, data], fixed={"maturation_slope": 0.6})
    status = result["status"].to_dataframe().pivot(index="model", columns="variant", values="status")
    assert status.loc["fit"].tolist() == status.loc["file"].tolist() == ["bad_input", "converged", "converged"]
    assert (status.loc["none"] == "bad_input").all()
    alone = bf.fit(bf.Maturation(other, years=(1972, 2010)), fixed={"maturation_slope": 0.6})
    assert result["nll"][[1, 4]].to_numpy() == pytest.approx(alone.nll)
    assert result["nll"][2] != pytest.approx(alone.nll)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": {"shap": [1, 2]}}, "Did you mean 'shape'"),
        ({"start": {"shape": [1, 2]}, "fixed": {"maturation_slope": [1, 2, 3]}}, "shape has 2, maturation_slope has 3"),
        ({"start": {"shape": []}}, "empty or uneven"),
        ({"start": {"shape": ["a"]}}, "cannot be read"),
        ({"data": ["folder"]}, "checked tables"),
        ({"strategy": "vektor"}, "Did you mean 'vector'"),
        ({"client": 3}, "Give a Dask Client"),
    ],
)
def test_what_is_wrong_with_the_whole_batch_is_refused(model, arguments, message):
    with pytest.raises(bf.InputError, match=message):
        bf.fit_many(model, **arguments)


def test_a_batch_refits_only_what_its_checkpoint_lacks(model, expected, tmp_path, monkeypatch):
    settings = {"history": True, "strategy": "single", "checkpoint": tmp_path, **VARIANTS}
    bf.fit_many(model, **settings)
    lost, damaged, *_ = sorted(tmp_path.glob("fits-*"))
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-100])
    fitted, real = [], running.fit_chunk
    monkeypatch.setattr(running, "fit_chunk", lambda *given: fitted.extend(given[-1].fits) or real(*given))
    xr.testing.assert_identical(bf.fit_many(model, **settings), expected)
    assert sorted(fitted) == list(range(16))

    data = model.data.replace(capelin_catch=model.data["capelin_catch"].query("year != 1980"))
    for other, changes, what in (
        (model.derive(years=(1972, 2009)), {}, "specifications"),
        (model.derive(data=data), {}, "data"),
        (model, {"fixed": {"maturation_slope": 0.5}}, "starts or fixed values"),
    ):
        with pytest.raises(bf.InputError, match=f"with other {what}, so it cannot be resumed"):
            bf.fit_many(other, **settings | changes)


@pytest.mark.parametrize("name", ["bifrost-fit", "jaxlib"])
def test_a_checkpoint_is_not_resumed_by_other_code(model, tmp_path, monkeypatch, name):
    bf.fit_many(model, checkpoint=tmp_path)
    monkeypatch.setitem(code_versions(), name, "newer")
    with pytest.raises(bf.InputError, match=rf"from other code \({name} [\w. ]+, not newer\), so it cannot be resumed"):
        bf.fit_many(model, checkpoint=tmp_path)


def test_a_checkpoint_serves_one_batch_at_a_time(model, tmp_path, monkeypatch):
    program = f"""
import bifrost_fit as bf
bf.fit_many(bf.Maturation(bf.datasets.example(), years=(1972, 2010)), checkpoint={str(tmp_path)!r})
"""
    others, real = [], running.fit_chunk

    def fit_while_another_starts(*given):
        others.append(subprocess.run([sys.executable, "-c", program], capture_output=True, text=True))
        return real(*given)

    monkeypatch.setattr(running, "fit_chunk", fit_while_another_starts)
    first = bf.fit_many(model, checkpoint=tmp_path)
    xr.testing.assert_identical(bf.fit_many(model, checkpoint=tmp_path), first)
    assert [f"{tmp_path} is in use by a batch that is still running" in run.stderr for run in others] == [True]


def test_without_locks_the_chunks_of_another_batch_are_passed_over(model, tmp_path, monkeypatch):
    def unsupported(*_):
        raise NotImplementedError

    monkeypatch.setattr("filelock.FileLock.acquire", unsupported)
    for slope in (0.4, 0.8):
        bf.fit_many(model, fixed={"maturation_slope": slope}, checkpoint=tmp_path / str(slope))
    shutil.copy(tmp_path / "0.4" / "fits-000000000.npz", tmp_path / "0.8")
    resumed = bf.fit_many(model, fixed={"maturation_slope": 0.8}, checkpoint=tmp_path / "0.8")
    assert resumed["estimate"].sel(parameter="maturation_slope").item() == 0.8


def test_each_data_set_gets_its_consumption_from_its_own_stomachs(tmp_path, monkeypatch):
    (tmp_path / "a.toml").write_text('model = "bifrost"\ndata = "example"\nyears = [1972, 2014]\n[stomachs]\n')
    data = example_data()
    sets = [data, data.replace(stomachs=data["stomachs"][::2], consumption=None)]
    monkeypatch.setattr(many, "run_batch", lambda jobs, **_: jobs)
    jobs, problems = bf.fit_many(tmp_path / "a.toml", data=sets), {}
    for variant, tables in enumerate(sets):
        (chunk,) = jobs.chunks(0, np.array([variant]), problems)
        alone = read_specification(tmp_path / "a.toml").build(tables)[0]
        jax.tree.map(np.testing.assert_array_equal, stacks.member(chunk.arrays, 0), alone.arrays)
    assert not problems


def test_a_killed_command_resumes_to_the_same_result(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(SPEC)
    grid = ["--fixed", "maturation_slope=0.2:1.5:400", "--start", "shape=1,10", "--strategy", "single"]
    arguments = ["batch", str(tmp_path / "a.toml"), *grid, "--out"]
    kept = tmp_path / "killed" / "checkpoint"
    with subprocess.Popen(
        [sys.executable, "-m", "bifrost_fit", *arguments, kept.parent], stderr=subprocess.DEVNULL
    ) as run:
        while run.poll() is None and not any(kept.glob("fits-*")):
            time.sleep(0.005)
        run.kill()
    assert run.returncode == -signal.SIGKILL
    before = {path: path.stat().st_mtime_ns for path in kept.glob("fits-*")}
    assert 0 < len(before) < 100
    assert main([*arguments, str(kept.parent)]) == main([*arguments, str(tmp_path / "whole")]) == 0
    assert f"the checkpoint holds {8 * len(before)} of the 800" in capsys.readouterr().err
    assert before == {path: path.stat().st_mtime_ns for path in before}
    resumed, whole = (xr.load_dataset(tmp_path / name / "batch.nc") for name in ("killed", "whole"))
    xr.testing.assert_identical(resumed, whole)
    table = pd.read_csv(tmp_path / "whole" / "batch.csv")
    np.testing.assert_allclose(table["maturation_slope"], np.tile(np.linspace(0.2, 1.5, 400), 2))
    assert main([*arguments[:3], "shape=1,x"]) == 2


@pytest.mark.parametrize("count", [2000, 15_000])
def test_a_checkpoint_does_not_take_a_batch_off_the_gpu(count, tmp_path, monkeypatch):
    def stop(spec, tasks, arrays, strategy, count, alone):
        raise NotImplementedError(strategy)

    monkeypatch.setattr(solving, "accelerated", lambda: True)
    monkeypatch.setattr(solving, "solve_chunk", stop)
    starts = {"f_correlation": np.linspace(0.1, 0.9, count)}
    with pytest.raises(NotImplementedError, match="vector"):
        bf.fit_many(made_up.model(made_up.tables()), start=starts, checkpoint=tmp_path)
