"""Independent pieces of work, on this machine's cores or on a Dask cluster."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from bifrost_fit.core.errors import InputError

Piece = TypeVar("Piece")
Result = TypeVar("Result")


def cores() -> int:
    """How many threads to compute on: ``BIFROST_CORES``, or else the cores that this process may use."""
    if chosen := os.environ.get("BIFROST_CORES"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(f"BIFROST_CORES is {chosen!r}. Set it to a whole number of 1 or more, or unset it.")
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _windowed(
    submit: Callable[[Piece], Any],
    first_done: Callable[[set[Any]], set[Any]],
    room: Callable[[], int],
    pieces: Iterable[Piece],
) -> Iterator[Any]:
    waiting: set[Any] = set()
    pieces = iter(pieces)
    try:
        while True:
            waiting |= {submit(piece) for piece in islice(pieces, max(room() - len(waiting), 0))}
            if not waiting:
                return
            done = first_done(waiting)
            waiting -= done
            yield from (future.result() for future in done)
    finally:
        for future in waiting:
            future.cancel()


def as_finished(
    work: Callable[[Piece], Result], pieces: Iterable[Piece], client: Any = None, *, threads: int | None = None
) -> Iterator[Result]:
    """``work(piece)`` for every piece, in the order in which they finish.

    Only twice as many pieces as there are workers are made and held at a time, so memory does not grow with their
    number. `client` is a Dask Client or the address of a scheduler; without it, the work runs on threads.
    """
    if client is None:
        threads = threads or cores()
        with ThreadPoolExecutor(threads) as pool:
            yield from _windowed(
                lambda piece: pool.submit(work, piece),
                lambda futures: wait(futures, return_when=FIRST_COMPLETED).done,
                lambda: 2 * threads,
                pieces,
            )
        return
    with _connected(client) as cluster:
        import distributed

        yield from _windowed(
            lambda piece: cluster.submit(_Sealed(work, piece), pure=False),
            lambda futures: distributed.wait(futures, return_when=FIRST_COMPLETED).done,
            lambda: 2 * max(sum(cluster.nthreads().values()), 1),
            pieces,
        )


class _Sealed:
    """A call that Dask cannot look into. It would otherwise take the tuples in a piece for tasks of its own."""

    def __init__(self, work: Callable[[Any], Any], piece: Any) -> None:
        self.work, self.piece = work, piece

    def __call__(self) -> Any:
        return self.work(self.piece)

    def __repr__(self) -> str:
        return "bifrost-fit"


@contextmanager
def _connected(client: Any) -> Iterator[Any]:
    if not isinstance(client, str):
        if not hasattr(client, "nthreads"):
            raise InputError(f"client is a {type(client).__name__}. Give a Dask Client, or a scheduler's address.")
        yield client
        return
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install bifrost-fit with its dask extra.") from None
    try:
        opened = distributed.Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {client} ({error}). Check the address.") from None
    with opened:
        yield opened
