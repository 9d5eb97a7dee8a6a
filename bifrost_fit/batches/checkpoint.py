"""A folder in which a batch keeps its finished fits, so that it can be stopped and resumed."""

import hashlib
import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
import numpy as np

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.files import write_all
from bifrost_fit.core.versions import code_versions, differences

Rows = dict[str, np.ndarray]
"""These are the results of some fits of one model. Each array of results has a row for each entry of "fit"."""


class Checkpoint:
    """A checkpoint has a file for each finished chunk, and the fingerprint of the batch and code that made them."""

    def __init__(self, folder: Path, fingerprint: dict[str, str]) -> None:
        self._folder, whole = folder, json.dumps(fingerprint | code_versions())
        self._stamp = hashlib.sha256(whole.encode()).hexdigest()
        marker = folder / "batch.json"
        if not marker.is_file():
            if any(self._files()):
                raise InputError(f"{folder} holds fits of an unknown batch. Delete them, or choose another folder.")
            write_all({marker: whole})
            return
        try:
            earlier = dict(json.loads(marker.read_bytes()))
        except (OSError, ValueError, TypeError, RecursionError):
            raise InputError(f"{marker} is damaged. Delete {folder} to start again, or choose another.") from None
        if unlike := differences(earlier, code_versions()):
            raise InputError(
                f"{folder} holds a batch from other code ({unlike}), so it cannot be resumed. "
                "Go back to that code, or choose another folder, or delete this one."
            )
        if changed := [part for part in fingerprint if earlier.get(part) != fingerprint[part]]:
            raise InputError(
                f"{folder} holds a batch with other {' and '.join(changed)}, so it cannot be resumed. "
                "Undo the change, or choose another folder, or delete this one."
            )

    def _files(self) -> Iterator[Path]:
        return self._folder.glob("fits-*.npz")

    def finished(self) -> Iterator[Rows]:
        """Yield the chunks that earlier runs left.

        A chunk that is damaged, or of another batch, is passed over and so fitted again.
        """
        for path in sorted(self._files()):
            try:
                with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
                    rows = dict(archive)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                continue
            if str(rows.pop("stamp", "")) == self._stamp:
                yield rows

    def keep(self, rows: Rows) -> None:
        """Put a finished chunk on disk, whole or not at all."""
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, stamp=self._stamp, **rows)
        write_all({self._folder / f"fits-{rows['fit'][0]:09d}.npz": content.getvalue()})


@contextmanager
def held(folder: Path, fingerprint: dict[str, str]) -> Iterator[Checkpoint]:
    """Open the checkpoint in a folder, locked for this batch alone.

    The lock ends with the process, however that ends.
    """
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    # A file system without locks is served too: the stamps keep batches apart there.
    with suppress(OSError, NotImplementedError):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{folder} is in use by a batch that is still running. Wait for it, or choose another folder."
            ) from None
    try:
        yield Checkpoint(folder, fingerprint)
    finally:
        lock.release()
