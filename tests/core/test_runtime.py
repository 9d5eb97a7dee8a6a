import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.kept import private_cache
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.runtime import with_cpu_options


def test_the_users_own_flags_stay_and_win():
    theirs = "--xla_dump_to=x --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=5"
    flags = with_cpu_options(theirs)
    assert flags.startswith("--xla_dump_to=x ")
    assert flags.count("--xla_backend_extra_options") == flags.count("byte_threshold") == 1
    assert "byte_threshold=5" in flags
    assert with_cpu_options(flags) == flags


def python(program, **environment):
    run = subprocess.run([sys.executable, "-c", program], env=os.environ | environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout.split()


def test_flags_in_a_file_hold_beside_ours_and_the_file_is_left_alone(tmp_path):
    file = tmp_path / "my flags.txt"
    theirs = b'--xla_force_host_platform_device_count=3\r\n--xla_backend_extra_options="xla_cpu_x=1"\r\n# the end\r\n'
    file.write_bytes(theirs)
    program = """
import jax, numpy as np
from bifrost_fit.core.programs.compiling import Program
loop = Program(lambda n, x: jax.lax.fori_loop(0, n, lambda _, x: jax.numpy.sin(x) + x.sum(), x))
print(jax.device_count(), "xla_cpu_small_call" in loop.prepare(10, np.ones(50_000)).result().as_text())
"""
    assert python(program, XLA_FLAGS=str(file), JAX_PLATFORMS="cpu") == ["3", "True"]
    assert file.read_bytes() == theirs


def test_flags_that_would_abort_the_process_are_dropped_or_refused(tmp_path):
    (tmp_path / "flags").write_text("# --xla_backend_extra_options=a=1")
    assert with_cpu_options(str(tmp_path / "flags")) == with_cpu_options(" ") == with_cpu_options("")
    with pytest.raises(InputError, match=r"XLA_FLAGS is 'xla_dump_to=x'.*start with --"):
        with_cpu_options("xla_dump_to=x")


def test_the_users_default_device_and_cache_are_left_alone():
    program = """
import jax, numpy as np
from bifrost_fit.core.programs.compiling import Program
double = lambda: Program(lambda n, x: n * x)(2, np.ones(3)).device.id
print(double(), jax.config.values["jax_default_device"], jax.config.values["jax_compilation_cache_dir"])
jax.config.update("jax_default_device", jax.devices()[1])
print(double(), double())
"""
    found = python(program, XLA_FLAGS="--xla_force_host_platform_device_count=2", JAX_PLATFORMS="cpu")
    assert found == ["0", "None", "None", "1", "1"]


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
