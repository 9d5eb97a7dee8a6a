"""What one process keeps for the next."""

import gc
import os
import time
import weakref
from functools import partial

import jax
import numpy as np
import pytest

from bifrost_fit.core import kept
from bifrost_fit.core.programs import compiling, loaded_programs, stored_programs
from bifrost_fit.core.programs.pieces import open_loop
from bifrost_fit.core.versions import code_versions
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.models.papers.bifrost.projection.submodels import CodForm
from bifrost_fit.processes.feeding.predation import ability
from tests.core.test_runtime import python
from tests.own import surplus


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BIFROST_CACHE", str(tmp_path))
    return kept.private_cache()


@pytest.fixture
def compilations():
    events = []

    def listen(event, *_, **__):
        if "backend_compile" in event:
            events.append(event)

    compiling.Program(lambda _, x: x)(None, 1.0)  # the first program of a process probes the compiler
    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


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


def test_only_our_own_code_has_a_shortcut(folder):
    ours = [(ability, CodForm(True)), (ability, CodForm(False)), (ability, 1), (ability, 1.0), (partial(ability, 2), 1)]
    assert len({stored_programs.shortcut_of(identity, "") for identity in ours} - {None}) == len(ours)
    for identity in ((lambda: 0, 1), (ability, StaticSpec.of(surplus()["model"])), (ability, (np.sin,)), (python, 1)):
        assert stored_programs.shortcut_of(identity, "") is None
    assert "blackjax" in code_versions()


def test_a_program_is_kept_by_what_it_computes(folder, compilations):
    def run(function):
        return float(compiling.Program(function)(None, 2.0, 5.0))

    assert [run(lambda _, a, b: 3 * a), run(lambda _, a, b: 3 * b), run(lambda _, a, b: 4 * a)] == [6, 15, 8]
    assert len(compilations) == 3
    assert [run(lambda _, first, second: 3 * second), len(compilations)] == [15, 3]


def test_constants_that_differ_in_one_place_make_another_program(folder):
    def run(table):
        return float(compiling.Program(lambda _, at: jax.numpy.asarray(table)[at])(None, 54_321))

    assert [run(np.zeros(100_000)), run(np.eye(1, 100_000, 54_321)[0])] == [0, 1]


def test_a_program_that_calls_python_is_never_kept(folder):
    def run(value):
        return compiling.Program(lambda _, x: jax.pure_callback(lambda x: x + value, x, x))(None, np.zeros(()))

    assert [run(1.0), run(2.0)] == [1, 2]
    assert not list(folder.iterdir())


def test_a_damaged_program_is_replaced(folder, compilations):
    compiling.Program(ability)(2.0, 3.0)
    for damage in (lambda x: x[: len(x) // 2], lambda x: b"", lambda x: x[:50] + bytes(20) + x[70:]):
        for entry in folder.iterdir():
            entry.write_bytes(damage(entry.read_bytes()))
        compilations.clear()
        assert [compiling.Program(ability)(2.0, 3.0), compiling.Program(ability)(2.0, 3.0)] == pytest.approx([8, 8])
        assert len(compilations) == 1


def test_a_second_process_neither_traces_nor_compiles_and_gets_the_same(tmp_path):
    program = """
import jax, numpy as np
from bifrost_fit.core.programs import compiling
from bifrost_fit.core.programs import stored_programs
from bifrost_fit.processes.feeding.predation import ability
stored_programs._machine()
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
print(np.asarray(compiling.Program(ability)(2.0, np.arange(3.0))).sum(), any("compile" in x for x in events))
"""
    first, second = (python(program, BIFROST_CACHE=str(tmp_path)) for _ in range(2))
    assert (first[1], second) == ("True", [first[0], "False"])
    assert float(first[0]) == pytest.approx(7)


def test_an_open_loop_is_kept_although_it_runs_at_once(folder, monkeypatch, compilations):
    def slowly(program, serialised=stored_programs._serialised):
        time.sleep(0.2)
        return serialised(program)

    monkeypatch.setattr(stored_programs, "_serialised", slowly)
    for _ in range(2):
        assert float(compiling.Program(lambda _, x: open_loop(lambda x: x < 5, lambda x: 2 * x, x))(None, 1.0)) == 8
    assert len(compilations) == 1


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="the features are those of a CPU")
def test_a_processor_with_one_other_feature_has_another_key(monkeypatch):
    probe, describe = stored_programs._probe(), stored_programs._machine.__wrapped__
    before = describe()
    assert b",-" in probe
    monkeypatch.setattr(stored_programs, "_probe", lambda: probe.replace(b",-", b",+", 1))
    assert describe() != before


def test_a_process_whose_xla_started_without_our_options_has_another_key():
    program = "from bifrost_fit.core.programs import compiling, stored_programs; print(stored_programs._machine())"
    early = "import jax; jax.numpy.ones(3).sum()\n"
    plain, again, without = (python(lead + program, XLA_FLAGS="") for lead in ("", "", early))
    assert plain == again != without


def test_nothing_is_kept_with_the_cache_switched_off(folder, monkeypatch):
    monkeypatch.setenv("JAX_ENABLE_COMPILATION_CACHE", "false")
    assert [kept.kept(lambda value=value: value, "a table") for value in (1, 2)] == [1, 2]
    assert compiling.Program(ability)(2.0, 3.0) == pytest.approx(8)
    assert not list(folder.iterdir())


def test_a_fit_does_without_the_store_if_jax_has_moved_it(tmp_path):
    program = """
import sys
sys.modules["jax.experimental.serialize_executable"] = None
from bifrost_fit.core.programs.compiling import Program
print(Program(lambda n, x: n * x)(3, 2.0))
"""
    assert python(program, BIFROST_CACHE=str(tmp_path)) == ["6.0"]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_an_entry_is_its_owners_alone_or_is_not_read(folder):
    folder.chmod(0o755)
    before = os.umask(0o002)
    try:
        kept.kept(lambda: 1, "a table")
    finally:
        os.umask(before)
    (entry,) = folder.iterdir()
    assert (entry.stat().st_mode & 0o777, kept.kept(lambda: 2, "a table")) == (0o600, 1)
    entry.chmod(0o664)
    assert kept.kept(lambda: 3, "a table") == 3


def test_the_programs_used_least_recently_are_dropped_and_freed(folder, monkeypatch):
    monkeypatch.setattr(compiling, "LOADED", loaded_programs.LoadedPrograms())
    monkeypatch.setattr(loaded_programs, "MOST_PROGRAMS", 3)
    program = compiling.Program(lambda n, x: n * x)
    held = [weakref.ref(program.prepare(n, 1.0).result()) for n in (0, 1, 2, 0, 3, 4)]
    time.sleep(0.1)  # for the compiling threads to end
    gc.collect()
    assert [one() is not None for one in held] == [True, False, False, True, True, True]
    assert program(1, 7.0) == 7


def test_programs_are_dropped_sooner_when_mappings_run_short(monkeypatch):
    programs = loaded_programs.LoadedPrograms()
    for key in range(40):
        programs.add(key, None)
    monkeypatch.setattr(loaded_programs, "_short_of_mappings", lambda: True)
    programs.add(40, None)
    assert len(programs) == 30
