"""What the benchmarks share: clocks, fresh processes, and figures beside their targets."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np


def best_of(count: int, work: Callable[[], Any]) -> float:
    """The least seconds that `work` takes in `count` runs, after one to warm up."""
    work()
    times = []
    for _ in range(count):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def in_process(command: Sequence[Any], **environment: str) -> tuple[float, float, str]:
    """Run a command to its end. Returns its seconds, its peak memory in GB, and what it printed."""
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    began = time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(
            list(map(str, command)), env=os.environ | environment, stdout=subprocess.PIPE, stderr=errors, text=True
        ) as child,
    ):
        printed = child.stdout.read() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(f"{command[:2]} failed:\n{printed}{errors.read()}")
    return time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, printed


def write_for_r(folder: Path, arrays: Mapping[str, Any]) -> None:
    """Save arrays as tmb/exchange.R reads them."""
    folder.mkdir(exist_ok=True)
    for name, values in arrays.items():
        array = np.asarray(values, float)
        np.concatenate([[array.ndim], array.shape, array.ravel(order="F")]).tofile(folder / f"{name}.in")


class Targets:
    """Prints figures, and remembers whether any missed."""

    def __init__(self) -> None:
        self.missed = False

    def check(
        self, name: str, value: float, unit: str, *, most: float | None = None, least: float | None = None
    ) -> None:
        """Print a figure beside its upper or lower limit."""
        met = (most is None or value <= most) and (least is None or value >= least)
        self.missed |= not met
        target = f"at least {least:g}" if most is None else f"at most {most:g}"
        print(f"{name}: {value:.3g}{unit} (target {target}{unit}){'' if met else '  MISSED'}", flush=True)

    def exit(self) -> None:
        """End with status 1 if a target was missed."""
        sys.exit(int(self.missed))
