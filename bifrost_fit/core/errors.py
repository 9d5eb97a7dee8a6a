"""The error that users meet for bad input, and the notice that travels with a result."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple


class InputError(ValueError):
    """A file, table, option or name that cannot be used. The message names the place and the remedy."""


class Notice(NamedTuple):
    """Something to know about a result: a stable code for programs, and a message for people."""

    code: str
    message: str


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the rejection of a name, with the nearest known one or else all of them."""
    names = list(known)
    nearest = get_close_matches(str(name).lower(), names, n=1)
    remedy = f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names)}."
    return f"Unknown {kind} '{name}'. {remedy}"
