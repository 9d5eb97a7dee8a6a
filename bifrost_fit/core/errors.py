"""The error that users meet for bad input, and the notice that travels with a result."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple


class InputError(ValueError):
    """A file, table, option or name that cannot be used. The message names the place and the remedy."""


class UnknownKey(InputError, KeyError):
    """A name in brackets that is not there."""

    def __str__(self) -> str:
        return str(self.args[0])


class FunctionLost(InputError):
    """A user's function is not at hand as it was in the fit, so nothing new can be derived from it."""


class Notice(NamedTuple):
    """Something to know about a result: a stable code for programs, and a message for people."""

    code: str
    message: str


DATA, SUSPECT, UNFAMILIAR = "data_warning", "suspect_data", "unfamiliar_input"
UNLIKE_HISTORY = "replay_failed"
MINOR = frozenset({"assumption", "gap_filled", "own_pools", "pinned", "refits_left_out", "simulated_data", "zeros"})
"""The codes of the notes that a summary folds away."""
DOUBTS = frozenset({SUSPECT, UNFAMILIAR, "units"})
"""The codes after which a result is not trusted."""


def doubted(notices: Iterable[Notice]) -> bool:
    """Whether a result rests on input that is almost surely wrong, or far outside what its fit has seen."""
    return any(notice.code in DOUBTS for notice in notices)


def heritable(notices: Iterable[Notice]) -> list[Notice]:
    """Return those that pass on to whatever is made from a result: all but the notes on how that result was made."""
    return [notice for notice in dict.fromkeys(notices) if notice.code not in MINOR or notice.code == "simulated_data"]


def by_weight(notices: Iterable[Notice]) -> tuple[list[Notice], list[Notice]]:
    """Those that may change a decision, doubtful input first; and those that only say how a result was made."""
    ordered = sorted(dict.fromkeys(notices), key=lambda notice: not doubted([notice]))
    return [x for x in ordered if x.code not in MINOR], [x for x in ordered if x.code in MINOR]


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the rejection of a name, with the nearest known one or else all of them."""
    names = list(known)
    folded = {known.lower(): known for known in reversed(names)}
    nearest = get_close_matches(str(name).lower(), folded, n=1)
    remedy = f"Did you mean '{folded[nearest[0]]}'?" if nearest else f"Choose from: {', '.join(names)}."
    return f"Unknown {kind} '{name}'. {remedy}"
