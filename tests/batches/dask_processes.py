"""A Dask scheduler and workers as users start them: processes of their own, here on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def until(condition):
    """Wait for it. The limit only keeps a broken test from hanging."""
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.02)
    raise TimeoutError


@contextmanager
def _dask(arguments, folder, path, **environment):
    environment = os.environ | environment | {"PYTHONPATH": str(path), "DASK_TEMPORARY_DIRECTORY": str(folder)}
    with (folder / "dask.log").open("ab") as log:
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        process = psutil.Popen(command, env=environment, cwd=folder, stdout=log, stderr=subprocess.STDOUT)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            process.suspend()  # or a nanny would start another worker
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.communicate()


def without_package(folder):
    """A folder for the path of a process that cannot import bifrost-fit."""
    (folder / "bare").mkdir(exist_ok=True)
    (folder / "bare" / "bifrost_fit.py").write_text("raise ModuleNotFoundError(\"No module named 'bifrost_fit'\")")
    return folder / "bare"


@contextmanager
def scheduler(folder, **environment):
    """Its address and its process. It lacks bifrost-fit, and gives a chunk up when it has killed two workers."""
    file = folder / "scheduler.json"
    arguments = ["scheduler", "--port", "0", "--scheduler-file", file]
    environment["DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES"] = "1"
    with _dask(arguments, folder, without_package(folder), **environment) as process:
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"], process


def workers(address, folder, *arguments, path=ROOT):
    return _dask(["worker", address, "--nthreads", "1", *arguments], folder, path)
