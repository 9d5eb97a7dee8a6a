"""Counts and seeds that users give. One that no machine could serve is refused before any work starts."""

import os
from numbers import Integral
from typing import Any

from bifrost_fit.core.errors import InputError

MOST_DRAWS = 2_000_000
MOST_FITS = 1_000_000


def require_count(name: str, value: Any, least: int, most: int) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} = {value!r} cannot be used. Give a whole number from {least} to {most}.")


def require_seed(seed: Any) -> None:
    """Refuse a seed that does not fit into one of JAX's keys."""
    require_count("seed", seed, 0, 2**32 - 1)


def require_memory(what: str, numbers: int) -> None:
    """Refuse a result of so many numbers if this machine cannot hold it twice, as it must to join the parts."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):  # Windows does not say
        return
    needed = 2 * 8 * numbers
    if needed > memory:
        raise InputError(
            f"{what} would need {needed / 1e9:.0f} GB of memory, and there are {memory / 1e9:.0f}. Ask for fewer."
        )
