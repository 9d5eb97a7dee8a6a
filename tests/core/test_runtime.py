import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bifrost_fit.core.compiling import Program
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.kept import private_cache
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
from bifrost_fit.core.compiling import Program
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


def test_a_damaged_entry_of_the_cache_is_replaced(tmp_path):
    program = """
import os, pathlib, jax
from bifrost_fit.core.compiling import Program
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))

def found_in_cache():
    jax.clear_caches(), events.clear()
    assert Program(lambda n, x: n * x)(3, 2.0) == 6
    return "/jax/compilation_cache/cache_hits" in events

found_in_cache()
for damage in (lambda x: x[: len(x) // 2], lambda x: b"", lambda x: x[:50] + bytes(20) + x[70:]):
    for entry in pathlib.Path(os.environ["BIFROST_CACHE"], "compiled").iterdir():
        entry.write_bytes(damage(entry.read_bytes()))
    print(found_in_cache(), found_in_cache())
"""
    settings = {"BIFROST_CACHE": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": "", "JAX_ENABLE_COMPILATION_CACHE": "true"}
    assert python(program, **settings) == ["False", "True"] * 3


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
