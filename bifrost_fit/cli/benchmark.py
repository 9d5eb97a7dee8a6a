"""The command that times this machine."""

import json
import logging
import math
import os
import subprocess
import sys
from typing import Any

from bifrost_fit.cli.console import DONE, NOT_TRUSTED, progress, say
from bifrost_fit.core.counts import MOST_FITS, require_count
from bifrost_fit.core.errors import InputError

SAME = 1e-3
"""A projection with collapses magnifies differences in rounding, so its mean is not the same to the last digit."""


def _timed(fits: int, replicates: int, loops: int, **environment: str) -> dict[str, Any]:
    """In a process of its own, since JAX chooses its devices once."""
    command = [sys.executable, "-m", "bifrost_fit.analysis.timing", str(fits), str(replicates), str(loops)]
    run = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if run.returncode:
        reason = run.stderr.strip().rpartition("\n")[2]
        raise InputError(f"The timing failed ({reason}). Check JAX's installation, or give fewer fits and replicates.")
    return json.loads(run.stdout.splitlines()[-1])


def table(sides: list[dict[str, Any]]) -> tuple[list[str], bool]:
    """The lines that set each side beside the first, and whether all got the same answers."""
    lines, agree = [f"{'job':32}{'device':28}{'first, s':>10}{'again, s':>10}{'speed':>8}{'answer':>12}"], True
    for job, base in sides[0]["jobs"].items():
        for side in sides:
            one = side["jobs"][job]
            figures = (
                f"{one['first']:10.2f}{one['again']:10.2f}{base['again'] / one['again']:7.1f}×{one['answer']:12.6g}"
            )
            lines.append(f"{job:32}{side['device']:28}{figures}")
            agree &= math.isclose(one["answer"], base["answer"], rel_tol=SAME)
    return lines, agree


def benchmark(*, fits: int = 512, replicates: int = 256, loops: int = 256) -> int:
    """Time a batch of fits, a projection and a closed loop on the CPU, and on the GPUs if there are any.

    It exits with 3 if the two get different answers.

    Parameters
    ----------
    fits
        Refits of Bifrost. Fewer than 64 stay on the CPU.
    replicates
        Of the projection. Fewer than 22 stay on the CPU.
    loops
        Replicates of a closed loop of five years, each with a refit. Fewer than 64 stay on the CPU.
    """
    require_count("--fits", fits, 1, MOST_FITS)
    require_count("--replicates", replicates, 1, MOST_FITS)
    require_count("--loops", loops, 1, MOST_FITS)
    look = [sys.executable, "-c", "import jax; print(jax.default_backend())"]
    found, log = subprocess.run(look, capture_output=True, text=True).stdout.strip(), logging.getLogger("bifrost_fit")
    with progress():
        log.info("Timing the CPU")
        sides = [_timed(fits, replicates, loops, JAX_PLATFORMS="cpu")]
        if found != "cpu":
            log.info("Timing the accelerator")
            sides.append(_timed(fits, replicates, loops))
    lines, agree = table(sides)
    say("\n".join(lines))
    say("The data are simulated. The first time includes compiling, or loading what was compiled before.")
    if len(sides) == 1:
        say("JAX finds no GPU. For an NVIDIA card, install with: pip install '.[cuda]'")
    if not agree:
        say("The answers differ, so do not trust this accelerator. Set JAX_PLATFORMS=cpu.")
    return DONE if agree else NOT_TRUSTED
