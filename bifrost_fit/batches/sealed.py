"""Calls as they travel to a Dask worker: bytes, which only a worker with the sender's code opens.

Dask sends `pickle.loads` and those bytes. So the scheduler needs none of our code, and takes no tuple for a task.
"""

import pickle
from collections.abc import Callable
from typing import Any

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.versions import code_versions, differences

SAME_CODE = "Install the same bifrost-fit and libraries there as here, and restart whichever process has the older."


class _Call:
    """This is a call that is made when it is unpickled."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._parts = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._parts


def _opened(senders: dict[str, str], content: bytes) -> Any:
    if unlike := differences(code_versions(), senders):
        from distributed import get_worker

        raise InputError(f"The Dask worker at {get_worker().address} has other code ({unlike}). {SAME_CODE}")
    work, piece = pickle.loads(content)
    return work(piece)


def sealed(work: Callable[[Any], Any], piece: Any) -> bytes:
    """Return bytes that give ``work(piece)`` when they are unpickled, or raise an error where the code differs."""
    import cloudpickle

    return pickle.dumps(_Call(_opened, code_versions(), cloudpickle.dumps((work, piece))))


def roll_call() -> bytes:
    """Return bytes that give the versions of the code where they are unpickled, or raise an ImportError there."""
    return pickle.dumps(_Call(code_versions))
