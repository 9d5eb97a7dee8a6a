"""A Dask cluster as a pool of workers. Each way in which it can fail ends in one clear error, in a bounded time."""

import asyncio
import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import Any

from bifrost_fit.batches.sealed import SAME_CODE, roll_call, sealed
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.versions import code_versions, differences

log = logging.getLogger("bifrost_fit")

PATIENCE = "30 minutes"
"""Where Dask's own setting is empty, this is how long to wait for workers, which may be in a batch queue."""
_SETTING = "distributed.scheduler.no-workers-timeout"
_VARIABLE = "DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT"


def _patience() -> float:
    import dask

    chosen = dask.config.get(_SETTING, None) or PATIENCE
    try:
        return float(dask.utils.parse_timedelta(chosen))
    except (KeyError, ValueError, TypeError, IndexError):
        raise InputError(f"Dask's {_SETTING} is {chosen!r}. Set it to a time, such as 90s or 4h.") from None


class Cluster:
    """This runs work on the workers of a Dask Client."""

    def __init__(self, client: Any) -> None:
        self._client, self._patience = client, _patience()
        self._name = f"Dask scheduler at {client.scheduler.address}"
        self._threads: int | None = None
        self._changed = time.monotonic()

    def threads(self) -> int:
        """Return how many threads can work now. Raise an `InputError` after too long without any."""
        try:
            if self._client.status != "running":
                raise ConnectionError
            count = sum(self._client.sync(self._client.scheduler.ncores_running, callback_timeout=self._wait).values())
        except OSError:
            raise self._lost() from None
        if count != self._threads:
            self._threads, self._changed = count, time.monotonic()
            if count:
                log.info("Working through the %s (threads: %d)", self._name, count)
            else:
                log.warning("The %s has no workers running. Waiting up to %g s for one", self._name, self._patience)
        if not count and time.monotonic() - self._changed > self._patience:
            raise self._deserted(self._patience)
        return count

    @property
    def _wait(self) -> float:
        """Return the seconds to wait for an answer from a scheduler that is connected, but may be busy."""
        return max(self._patience, self._client._timeout)

    def submit(self, work: Callable[[Any], Any], piece: Any) -> "Future[Any]":
        """Start ``work(piece)``. The future is done when its result is here, so no death of a worker can take it."""
        call = sealed(work, piece)
        try:
            remote = self._client.submit(pickle.loads, call, key=f"bifrost-fit-{uuid.uuid4().hex}")
        except Exception:
            self.threads()  # a closed Client raises no error of a kind of its own
            raise

        async def fetched() -> Any:
            try:
                return await remote
            finally:
                remote.release()

        return asyncio.run_coroutine_threadsafe(fetched(), self._client.loop.asyncio_loop)

    def require_same_code(self) -> None:
        """Refuse the workers that have other code. Each piece of work checks too, for those that come later."""
        try:
            answers = self._client.run(pickle.loads, roll_call(), on_error="return", callback_timeout=self._wait)
        except OSError:
            return
        faults: dict[str, list[str]] = {}
        for worker, answer in sorted(answers.items()):
            if isinstance(answer, ImportError):
                faults.setdefault(f"cannot import this version of bifrost-fit ({answer})", []).append(worker)
            elif isinstance(answer, dict) and (unlike := differences(answer, code_versions())):
                faults.setdefault(f"has other code ({unlike})", []).append(worker)
        for fault, (first, *others) in faults.items():
            more = f", like {len(others)} more," * bool(others)
            raise InputError(f"The Dask worker at {first}{more} {fault}. {SAME_CODE}") from None

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the failures of the cluster into an `InputError`."""
        from distributed.scheduler import KilledWorker, NoWorkerError

        try:
            yield
        except KilledWorker as error:
            raise InputError(
                f"Dask workers died {error.allowed_failures + 1} times on one chunk of the work, the last at "
                f"{error.last_worker.address}. Their logs say why: most often they need more memory or a longer job. "
                "Mend that, and run this again."
            ) from None
        except NoWorkerError as error:
            raise self._deserted(error.timeout, " there and here") from None
        except CancelledError:
            raise self._lost() from None
        except ImportError:
            self.require_same_code()
            raise
        except OSError:
            self.threads()
            raise

    def _lost(self) -> InputError:
        return InputError(f"The {self._name} was lost, or dropped the work. Start it anew, and run this again.")

    def _deserted(self, seconds: float, where: str = "") -> InputError:
        return InputError(
            f"The {self._name} had no workers running for {seconds:g} s. Start some, and run this again. "
            f"To wait longer, set {_VARIABLE}{where} to a time such as 4h."
        )


@contextmanager
def _client(given: Any) -> Iterator[Any]:
    if not isinstance(given, str):
        if not hasattr(given, "nthreads"):
            raise InputError(f"client is a {type(given).__name__}. Give a Dask Client, or a scheduler's address.")
        if given.status != "running":
            raise InputError(f"The Dask Client is {given.status}. Give one that is connected, or an address.")
        yield given
        return
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install bifrost-fit with its dask extra.") from None
    if not given.strip():
        raise InputError("The scheduler's address is empty. Give one such as tcp://HOST:8786, or leave it out.")
    log.info("Connecting to the Dask scheduler at %s", given)
    try:
        opened = distributed.Client(given, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {given} ({error}). Check the address.") from None
    with opened:
        yield opened


@contextmanager
def connected(client: Any) -> Iterator[Cluster]:
    """Yield the cluster of a Dask Client, or of the scheduler at an address."""
    with _client(client) as opened:
        cluster = Cluster(opened)
        with cluster.explained():
            cluster.require_same_code()
            yield cluster
