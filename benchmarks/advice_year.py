"""The reference points of the North Sea saithe, and the North Sea cod from its folder to its advice sheet."""

import os
import sys
import tempfile
import time
from pathlib import Path

from _measuring import Targets, in_process

import bifrost_fit as bf

SOURCES = Path(os.environ.get("BIFROST_SOURCES") or Path(__file__).parents[2] / "shared" / "sources")


def saithe() -> float:
    """Return the CPU seconds of all threads."""
    began = time.process_time()
    bf.reference_points(SOURCES / "reference-points" / "north-sea-saithe.csv", blim=106_000, fbar_ages=(3, 6))
    return time.process_time() - began


def main() -> None:
    targets = Targets()
    saithe()
    targets.check("The reference points of the saithe, once compiled", saithe(), " CPU s", most=10)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "bifrost_fit", "assess", SOURCES / "sam-tests" / "north-sea-cod"]
        seconds, memory, _ = in_process([*command, "--out", Path(folder, "out")], BIFROST_CACHE=f"{folder}/cache")
    targets.check(
        f"The cod from its folder to its sheet, with an empty cache ({memory:.1f} GB)", seconds, " s", most=120
    )
    targets.exit()


if __name__ == "__main__":
    main()
