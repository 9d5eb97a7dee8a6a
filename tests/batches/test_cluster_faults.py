"""A Dask cluster that is empty, has other code, or dies. The work is trivial, so no worker loads JAX."""

import logging
import shutil
import socket
import time
from contextlib import ExitStack
from importlib.metadata import version

import dask
import pytest
from distributed import Client

from bifrost_fit.batches.parallel import as_finished
from bifrost_fit.core.errors import InputError
from tests.batches.dask_processes import ROOT, scheduler, until, without_package, workers

pytestmark = pytest.mark.long

PATIENCE = "distributed.scheduler.no-workers-timeout"


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with scheduler(tmp_path_factory.mktemp("scheduler")) as (address, _):
        yield address


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def empty(address):
    """The address, once the workers of earlier tests are gone."""
    with Client(address, set_as_default=False) as client:
        until(lambda: not client.nthreads())
    return address


def test_without_workers_it_says_so_and_then_gives_up(empty, caplog):
    with dask.config.set({PATIENCE: "500ms"}), pytest.raises(InputError) as caught:
        list(as_finished(abs, [-1], empty))
    assert f"{empty} had no workers running for 0.5 s. Start some" in str(caught.value)
    assert "DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT" in str(caught.value)
    assert caplog.text.count("has no workers running. Waiting up to 0.5 s") == 1
    with dask.config.set({PATIENCE: "soon"}), pytest.raises(InputError, match="such as 90s"):
        list(as_finished(abs, [-1], empty))


def test_a_late_worker_is_waited_for_and_its_loss_ends_the_work(empty, tmp_path, stack, caplog):
    caplog.set_level(logging.INFO, "bifrost_fit")
    started = []

    def start_one(record):
        if "no workers" in record.getMessage() and not started:
            started.append(stack.enter_context(workers(empty, tmp_path, "--no-nanny")))
        return True

    logging.getLogger("bifrost_fit").addFilter(start_one)
    stack.callback(logging.getLogger("bifrost_fit").removeFilter, start_one)
    assert sorted(as_finished(abs, range(-3, 0), empty)) == [1, 2, 3]
    assert "Waiting up to 1800 s" in caplog.text
    assert "(threads: 1)" in caplog.text
    with dask.config.set({PATIENCE: "500ms"}):
        results = as_finished(time.sleep, [0, 600], empty)
        assert next(results) is None
    started[0].kill()
    with pytest.raises(InputError, match="had no workers running"):
        next(results)


def other_source(folder):
    for name in ("bifrost_fit", "data"):
        shutil.copytree(ROOT / name, folder / "copy" / name, ignore=shutil.ignore_patterns("__pycache__"))
    with (folder / "copy" / "bifrost_fit" / "estimation" / "descent.py").open("a") as file:
        file.write("CHANGED = True\n")
    (folder / "copy" / "jaxlib-0.9.dist-info").mkdir()
    (folder / "copy" / "jaxlib-0.9.dist-info" / "METADATA").write_text("Name: jaxlib\nVersion: 0.9\n")
    return folder / "copy"


@pytest.mark.parametrize(
    ("path", "fault"),
    [
        (
            other_source,
            rf"has other code \(bifrost-fit source \w+, not source \w+; jaxlib 0.9, not {version('jaxlib')}\)",
        ),
        (without_package, r"cannot import this version of bifrost-fit \(No module named 'bifrost_fit'\)"),
    ],
    ids=["other code", "no package"],
)
def test_a_worker_with_other_code_is_refused_whenever_it_joins(empty, tmp_path, stack, path, fault):
    def joined_after_the_start():
        stack.enter_context(workers(empty, tmp_path, "--no-nanny", path=path(tmp_path)))
        yield -1

    for pieces in (joined_after_the_start(), []):
        with pytest.raises(InputError, match=rf"worker at tcp://127.0.0.1:\d+ {fault}. Install the same"):
            list(as_finished(abs, pieces, empty))


def test_a_lost_scheduler_gives_one_error(tmp_path):
    with scheduler(tmp_path) as (address, process), workers(address, tmp_path, "--no-nanny"):
        with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
            results = as_finished(time.sleep, [0, 600], address)
            assert next(results) is None
        process.kill()
        with pytest.raises(InputError, match=f"{address} was lost"):
            next(results)


@pytest.mark.slow
def test_a_frozen_scheduler_gives_one_error(tmp_path):
    limits = {PATIENCE: "1s", "distributed.comm.timeouts.connect": "2s"}
    with scheduler(tmp_path) as (address, process), workers(address, tmp_path, "--no-nanny"):
        assert list(as_finished(abs, [-1], address)) == [1]
        with dask.config.set(limits):
            results = as_finished(time.sleep, [0, 600], address)
            next(results)
            process.suspend()
            with pytest.raises(InputError, match=f"{address} was lost"):
                next(results)


@pytest.mark.slow
def test_a_scheduler_that_gives_up_first_gives_the_same_error(tmp_path):
    with (
        scheduler(tmp_path, DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT="1s") as (address, _),
        pytest.raises(InputError, match=r"no workers running for 1 s.*there and here"),
    ):
        list(as_finished(abs, [-1], address))


def test_a_closed_client_and_a_wrong_address_are_refused(address):
    with Client(address, set_as_default=False) as client:
        pass
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        deaf.bind(("127.0.0.1", 0))
        wrong = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        for given, words in ((client, "Client is closed"), (wrong, "No Dask scheduler answers"), (" ", "is empty")):
            with pytest.raises(InputError, match=words):
                list(as_finished(abs, [-1], given))
