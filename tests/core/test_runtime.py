import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bifrost_fit.core.compiling import Program
from bifrost_fit.core.runtime import private_cache, with_cpu_options


def test_the_users_own_flags_stay_and_win():
    theirs = "--xla_dump_to=x --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=5"
    flags = with_cpu_options(theirs)
    assert flags.startswith("--xla_dump_to=x ")
    assert flags.count("--xla_backend_extra_options") == flags.count("byte_threshold") == 1
    assert "byte_threshold=5" in flags
    assert with_cpu_options(flags) == flags


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="the setting is for CPUs")
@pytest.mark.parametrize("whole_loops", [True, False])
def test_this_version_of_xla_compiles_a_large_loop_into_one_kernel(whole_loops):
    program = Program(
        lambda n, x: jax.lax.fori_loop(0, n, lambda _, x: jnp.sin(x) + x.sum(), x), whole_loops=whole_loops
    )
    text = program.prepare(10, np.ones(50_000)).result().as_text()
    assert ("xla_cpu_small_call" in text) == whole_loops


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_the_cache_is_private_or_unused(tmp_path, monkeypatch):
    monkeypatch.setenv("BIFROST_CACHE", str(tmp_path))
    folder = private_cache()
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    with pytest.warns(UserWarning, match="not private"):
        assert private_cache() is None
