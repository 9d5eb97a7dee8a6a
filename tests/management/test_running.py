"""Where and how a projection runs changes none of its numbers."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import bifrost_fit as bf
from bifrost_fit.analysis.projectors import projector_of
from bifrost_fit.management import running, wide
from bifrost_fit.management.planning import make_plan
from bifrost_fit.management.settings import Settings
from tests.management.toy import toy_fit

RULES = bf.HarvestRule.grid(ling_f=[0.0, 0.2, 0.5, 1.0], ling_cv=0.3)
SMALL = {"replicates": 11, "years": 30, "discard": 5, "keep": 6, "chunk": 3}


@pytest.fixture(scope="module")
def fit():
    return toy_fit()


def assert_same(one, other):
    xr.testing.assert_allclose(one.dataset["statistics"], other.dataset["statistics"], rtol=1e-11)
    xr.testing.assert_allclose(one.trajectories, other.trajectories, rtol=1e-11)


def test_the_wide_program_gives_the_same_with_own_functions_among_the_rules(fit, monkeypatch):
    rules = [*RULES[:2], bf.HarvestRule(ling_function=lambda seen: jnp.minimum(seen["ling_ssb"] / 9, 1)), *RULES[2:]]
    narrow, before = bf.simulate(fit, rules, **SMALL), len(wide.compiled)
    monkeypatch.setenv("BIFROST_STRATEGY", "vector")
    assert_same(bf.simulate(fit, rules, **SMALL), narrow)
    assert len(wide.compiled) == before + 1
    with pytest.raises(bf.InputError, match="not finite in 2004, in replicate 0"):
        bf.simulate(fit, bf.HarvestRule(ling_function=lambda seen: jnp.log(-seen["ling_ssb"])), **SMALL)


@pytest.mark.long
def test_it_spreads_over_four_devices_within_a_memory_budget(fit, tmp_path):
    program = f"""
import bifrost_fit as bf
from bifrost_fit.management import wide
from tests.management.test_running import RULES, SMALL, toy_fit
bf.simulate(toy_fit(), RULES, **SMALL).dataset["statistics"].to_netcdf({str(tmp_path / "out.nc")!r})
print(*[(key[0].mesh.size, key[2][-1][0][0][0]) for key in wide.compiled._compiled])
"""
    given = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "BIFROST_MEMORY_GB": "1e-6"}
    given |= {"BIFROST_STRATEGY": "vector"}
    run = subprocess.run([sys.executable, "-c", program], env=os.environ | given, capture_output=True, text=True)
    assert run.stdout.strip() == "(4, 12) (4, 4)", run.stderr  # three on each device were tried, and one fits
    expected = bf.simulate(fit, RULES, **SMALL).dataset["statistics"]
    np.testing.assert_allclose(xr.load_dataarray(tmp_path / "out.nc"), expected, rtol=1e-11)


def test_only_large_projections_go_to_an_accelerator(fit, monkeypatch):
    small, large = (make_plan(projector_of(fit), RULES, None, Settings(replicates=n)) for n in (100, 100_000))
    assert not running._is_wide(large)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert [running._chunk_size(plan, parted=False) for plan in (small, large)] == [5, 6250]


def test_a_stopped_projection_resumes_and_refuses_any_change(fit, tmp_path, monkeypatch):
    whole = bf.simulate(fit, RULES, checkpoint=tmp_path, **SMALL)
    assert_same(whole, bf.simulate(fit, RULES, **SMALL))
    files = sorted(tmp_path.glob("*.npz"))
    files[1].unlink()
    files[3].write_bytes(files[3].read_bytes()[:100])
    redone, run = [], running.run_chunk
    monkeypatch.setattr(running, "run_chunk", lambda chunk: redone.extend(chunk.replicates) or run(chunk))
    assert_same(bf.simulate(fit, RULES, checkpoint=tmp_path, **SMALL | {"chunk": 2}), whole)
    assert sorted(redone) == [3, 4, 5, 9, 10]
    for rules, change, word in (
        (RULES[::-1], {}, "rules"),
        (RULES, {"discard": 6}, "settings"),
        (RULES, {"draws": None}, "parameters"),
        (RULES, {"pools": 2 * bf.pools(fit)}, "pools"),
    ):
        with pytest.raises(bf.InputError, match=f"with other {word}.*cannot be resumed"):
            bf.simulate(fit, rules, checkpoint=tmp_path, **SMALL | change)
