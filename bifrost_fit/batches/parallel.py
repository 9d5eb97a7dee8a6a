"""Independent pieces of work, on this machine's cores or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from bifrost_fit.batches.cluster import connected
from bifrost_fit.core.threads import cores

Piece = TypeVar("Piece")
Result = TypeVar("Result")


def _succeeded(future: "Future[Any]") -> bool:
    return future.done() and not future.cancelled() and future.exception() is None


def _windowed(
    submit: Callable[[Piece], "Future[Result]"], threads: Callable[[], int], pieces: Iterable[Piece]
) -> Iterator[Result]:
    """Submit the pieces a few at a time, and yield each result when it is ready.

    While there is work, `threads` is asked at least once a second.
    """
    waiting: set[Future[Result]] = set()
    pieces, room = iter(pieces), 2
    try:
        while True:
            waiting.update(map(submit, islice(pieces, max(room - len(waiting), 0))))
            if not waiting:
                return
            before, room = room, 2 * max(threads(), 1)
            for future in wait(waiting, timeout=0 if room > before else 1, return_when=FIRST_COMPLETED).done:
                waiting.remove(future)
                yield future.result()
    except Exception:
        yield from (future.result() for future in waiting if _succeeded(future))  # for a checkpoint to keep
        raise
    finally:
        for future in waiting:
            future.cancel()


def as_finished(
    work: Callable[[Piece], Result], pieces: Iterable[Piece], client: Any = None, *, threads: int | None = None
) -> Iterator[Result]:
    """Yield ``work(piece)`` for every piece, in the order in which they finish.

    Only twice as many pieces as there are workers are made and held at a time, so memory does not grow with their
    number. `client` is a Dask Client or the address of a scheduler; without it, the work runs on threads.
    """
    if client is None:
        count = threads or cores()
        with ThreadPoolExecutor(count) as pool:
            yield from _windowed(lambda piece: pool.submit(work, piece), lambda: count, pieces)
    else:
        with connected(client) as cluster:
            yield from _windowed(partial(cluster.submit, work), cluster.threads, pieces)
