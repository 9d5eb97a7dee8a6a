"""Where cached files go, and writing files so that a failure leaves what was there."""

import errno
import logging
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

from bifrost_fit.core.errors import InputError

_PATIENCE = 300  # seconds; a writer holds its lock while it draws a report
_LEASE = 30  # seconds; a lock that its holder has not renewed for so long is taken over


def cache_folder() -> Path:
    """The folder that ``BIFROST_CACHE`` names, or else the user's own."""
    chosen = os.environ.get("BIFROST_CACHE")
    return Path(chosen).expanduser() if chosen else user_cache_path("bifrost-fit")


def _beside(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex[:8]}.{target.name}")


def unwritable(path: Path, error: OSError) -> InputError:
    """The error for a file that cannot be written, with the remedy for its cause."""
    remedy = "Choose another place"
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        remedy = "Free some space, or choose another folder"
    elif isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY):
        remedy = "If it is open in another program, such as Excel, close it. If not, check the permissions"
    return InputError(f"{path}: cannot be written ({error.strerror or error}). {remedy}.")


def one_file(path: Path, folders: Sequence[Path], what: str) -> Path:
    """The file that a path means, where it may be relative to any of these folders."""
    places = list(dict.fromkeys((folder / path.expanduser()).absolute() for folder in folders))
    found = [place for place in places if place.is_file()]
    if not found:
        raise InputError(f"{what}: there is no file {' or '.join(map(str, places))}. Check the path.")
    if len({place.read_bytes() for place in found}) > 1:
        raise InputError(f"{what}: {path} may be {' or '.join(map(str, found))}, which differ. Give its whole path.")
    return found[0]


def _keep_copy(target: Path, copy: Path) -> None:
    try:
        os.link(target, copy)
    except OSError:  # not every file system has links
        shutil.copy2(target, copy)


def write_all(contents: Mapping[Path, bytes | str], *, private: bool = False) -> None:
    """Write all the files, or none. Text is saved as UTF-8. Only their owner can open `private` ones.

    Each is first written beside its target, and then moved into place. If a move fails, the earlier ones are undone.
    """
    new, old = ({target: _beside(target) for target in contents} for _ in range(2))
    moved: list[Path] = []
    try:
        for target, content in contents.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            if private:
                new[target].touch(mode=0o600, exist_ok=False)
            new[target].write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
            with new[target].open("r+b") as stream:
                os.fsync(stream.fileno())
            if len(contents) > 1 and target.is_file():
                _keep_copy(target, old[target])
        for target in contents:
            new[target].replace(target)
            moved.append(target)
    except BaseException as error:
        for done in moved if len(moved) < len(contents) else ():
            copy = old.pop(done)  # it stays, if it cannot be put back
            with suppress(OSError):
                copy.replace(done) if copy.exists() else done.unlink()
        if isinstance(error, OSError):
            raise unwritable(target, error) from error
        raise
    finally:
        for path in (*new.values(), *old.values()):
            with suppress(OSError):
                path.unlink()


@contextmanager
def locked(file: Path) -> Iterator[None]:
    """Keep other processes, and threads, from changing a file between our reading and our writing of it.

    The lock works on network drives, and leaves no file behind. Its holder renews it, so that of a job that was killed
    expires, on whatever machine the job ran.
    """
    from filelock import SoftFileLease, Timeout

    lock = SoftFileLease(file.resolve().with_name(f".{file.resolve().name}.lock"), lease_duration=_LEASE)

    def holder() -> str:
        owner = lock.owner
        return "another command" if owner is None else f"process {owner.pid} on {owner.hostname}"

    try:
        try:
            lock.acquire(timeout=0.5)
        except Timeout:
            logging.getLogger("bifrost_fit").info(
                "Waiting for %s to finish writing %s. If it has died, its lock %s expires in %d seconds",
                holder(),
                file,
                lock.lock_file,
                _LEASE,
            )
            lock.acquire(timeout=_PATIENCE)
    except Timeout:
        remedy = f"If it is not running, delete {lock.lock_file}"
        raise InputError(f"{file}: {holder()} has been writing it for {_PATIENCE} seconds. {remedy}.") from None
    except OSError as error:
        raise unwritable(file, error) from error
    try:
        yield
    finally:
        lock.release()
