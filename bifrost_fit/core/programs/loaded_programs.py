"""The compiled programs that a process holds in memory. Those that it has not used for longest are dropped.

A program holds memory and memory mappings for as long as it lives. Linux allows a process 65 530 mappings by default,
and XLA ends in a segmentation fault when they run out. A program that is needed again comes back from the disk.
"""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

MOST_PROGRAMS = 128
"""A fit needs about eight, and a fit with all its studies about forty."""
FEWEST_PROGRAMS = 8
"""So many stay, whatever else has used up the mappings."""


def _short_of_mappings() -> bool:
    """Return whether this process has used half of the mappings that it may have. Only Linux has such a limit."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > limit / 2
    except (OSError, ValueError):
        return False


class LoadedPrograms:
    """Programs by key, in the order of their last use. A thread that is running one keeps it alive until it is done."""

    def __init__(self) -> None:
        self._programs: OrderedDict[Hashable, Future[Any]] = OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._programs)

    def __iter__(self) -> Iterator[Any]:
        with self._lock:
            return iter(list(self._programs))

    def get(self, key: Hashable) -> "Future[Any] | None":
        """Return the program, and count it as the last one used; or None if it is not held."""
        with self._lock:
            program = self._programs.get(key)
            if program is not None:
                self._programs.move_to_end(key)
            return program

    def add(self, key: Hashable, program: "Future[Any]") -> None:
        """Hold a program, and drop as many older ones as that takes."""
        with self._lock:
            self._programs[key] = program
            room = MOST_PROGRAMS
            if _short_of_mappings():
                room = max(len(self._programs) * 3 // 4, FEWEST_PROGRAMS)
            while len(self._programs) > room:
                self._programs.popitem(last=False)


LOADED = LoadedPrograms()
