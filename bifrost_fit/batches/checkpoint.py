"""A folder in which a batch keeps its finished fits, so that it can be stopped and resumed."""

import io
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.files import write_all

Rows = dict[str, np.ndarray]
"""Results for some fits of one model: each array has one row for each entry of "fit"."""


class Checkpoint:
    """One file for each finished chunk, and the fingerprint of the batch that they belong to."""

    def __init__(self, folder: Path, fingerprint: dict[str, str]) -> None:
        self._folder = folder
        marker = folder / "batch.json"
        if not marker.is_file():
            if any(self._files()):
                raise InputError(f"{folder} holds fits of an unknown batch. Delete them, or choose another folder.")
            write_all({marker: json.dumps(fingerprint)})
            return
        try:
            earlier = dict(json.loads(marker.read_bytes()))
        except (OSError, ValueError, TypeError):
            raise InputError(f"{marker} is damaged. Delete {folder} to start again, or choose another.") from None
        if changed := [part for part in fingerprint if earlier.get(part) != fingerprint[part]]:
            raise InputError(
                f"{folder} holds a batch with other {' and '.join(changed)}, so it cannot be resumed. "
                "Undo the change, or choose another folder, or delete this one."
            )

    def _files(self) -> Iterator[Path]:
        return self._folder.glob("fits-*.npz")

    def finished(self) -> Iterator[Rows]:
        """What earlier runs left. A chunk that fails its checksum is passed over, and so is fitted again."""
        for path in sorted(self._files()):
            try:
                with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
                    rows = dict(archive)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                continue
            yield rows

    def keep(self, rows: Rows) -> None:
        """Put a finished chunk on disk, whole or not at all."""
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **rows)
        write_all({self._folder / f"fits-{rows['fit'][0]:09d}.npz": content.getvalue()})
