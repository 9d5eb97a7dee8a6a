"""What one process keeps for the next."""

import os
import time
from functools import partial

import jax
import numpy as np
import pytest

from bifrost_fit.core import compiling, kept, stored_programs
from bifrost_fit.core.pieces import open_loop
from bifrost_fit.estimation.objective import Form
from bifrost_fit.models.bifrost.projection.submodels import CodForm
from bifrost_fit.processes.feeding.predation import ability
from tests.core.test_runtime import python
from tests.own import surplus


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BIFROST_CACHE", str(tmp_path))
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(kept.private_cache()))
    yield kept.private_cache()
    jax.config.update("jax_compilation_cache_dir", before)


def test_an_entry_is_made_again_when_damaged_swapped_or_from_other_code(folder, monkeypatch):
    calls = []

    def value(key):
        return kept.kept(lambda: calls.append(key) or key, key)

    assert [value(1), value(1), value(2), calls] == [1, 1, 2, [1, 2]]
    one, two = (kept.entry_in(folder, key) for key in (1, 2))
    for content in (two.read_bytes(), one.read_bytes()[:-1], b""):
        one.write_bytes(content)
        assert (value(1), value(1)) == (1, 1)
    assert calls == [1, 2, 1, 1, 1]
    monkeypatch.setattr(kept, "code_versions", lambda: {"jax": "other"})
    assert (value(2), calls[-1]) == (2, 2)


def test_the_oldest_entries_go_first(folder, monkeypatch):
    monkeypatch.setattr(kept, "MOST_BYTES", 3500)
    for key in range(3):
        kept.write_entry(entry := kept.entry_in(folder, key), bytes(1000))
        os.utime(entry, (key, key))
    kept.read_entry(kept.entry_in(folder, 0))
    kept.write_entry(kept.entry_in(folder, 3), bytes(1000))
    assert [kept.entry_in(folder, key).exists() for key in range(4)] == [True, False, True, True]


def test_only_our_own_code_has_an_entry(folder):
    ours = [(ability, CodForm(True)), (ability, CodForm(False)), (ability, 1), (ability, 1.0), (partial(ability, 2), 1)]
    assert len({stored_programs.entry_of(identity, "") for identity in ours} - {None}) == len(ours)
    for identity in ((lambda: 0, 1), (ability, Form.of(surplus()["model"])), (ability, (np.sin,)), (python, 1)):
        assert stored_programs.entry_of(identity, "") is None
    folder.chmod(0o777)
    assert stored_programs.entry_of(ours[0], "") is None


def test_a_second_process_neither_traces_nor_compiles_and_gets_the_same(tmp_path):
    """The first finds the program in JAX's own cache, from which it could not be stored whole."""
    program = """
import jax, numpy as np
from bifrost_fit.core import compiling
from bifrost_fit.processes.feeding.predation import ability
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
events, entry_of = [], compiling.entry_of
if FIRST:
    compiling.entry_of = lambda *_: None
    compiling.Program(ability)(2.0, np.arange(3.0))
    compiling.entry_of = entry_of
    jax.clear_caches()
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
compiling._cpu_options = compiling._cpu_options if FIRST else None
print(np.asarray(compiling.Program(ability)(2.0, np.arange(3.0))).sum(), any("compile" in x for x in events))
"""
    settings = {"BIFROST_CACHE": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": ""}
    first, second = (python(f"FIRST = {x}{program}", **settings) for x in (True, False))
    assert (first[1], second) == ("True", [first[0], "False"])
    assert float(first[0]) == pytest.approx(7)


def test_an_open_loop_is_kept_although_it_runs_at_once(folder, monkeypatch):
    def slowly(*arguments):
        time.sleep(0.2)
        stored_programs.write_program(*arguments)

    entry = kept.entry_in(folder, "loop")
    monkeypatch.setattr(compiling, "entry_of", lambda *_: entry)
    monkeypatch.setattr(compiling, "write_program", slowly)
    assert compiling.Program(lambda _, x: open_loop(lambda x: x < 5, lambda x: 2 * x, x))(None, 1.0) == 8
    assert stored_programs.read_program(entry)(3.0) == 6
