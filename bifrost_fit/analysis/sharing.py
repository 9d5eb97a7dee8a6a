"""Saving a fit to a file that others may have changed since it was read: merge, or refuse and lose nothing."""

import hashlib
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from bifrost_fit.analysis.saving import fit_bytes, read_fit
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.files import locked, write_all
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.storage.frames import json_text
from bifrost_fit.storage.netcdf import content_digest

_APART = "That file is left as it is: keep yours under another name."


class Seen(NamedTuple):
    """A file, as it was when a fit was last read from it or written to it."""

    digest: bytes
    studies: dict[str, xr.Dataset]


def digest_of(file: Path) -> bytes:
    """Changes with the file's content. It is empty where there is none to read."""
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").digest()
    except OSError:
        return b""


def _identity(fit: Estimate) -> str:
    return json_text([fit.specification | {"data": fit.model.data.hash}, fit.model.replicate, fit.estimates])


def _alike(one: xr.Dataset, other: xr.Dataset | None) -> bool:
    return other is not None and content_digest({"": one}) == content_digest({"": other})


def _merge(fit: Estimate, studies: dict[str, xr.Dataset], seen: Seen, file: Path) -> None:
    """Take in the studies that others have added to the file."""
    stored, theirs = read_fit(file)
    if _identity(fit) != _identity(stored):
        raise InputError(f"{file}: another fit has been saved there since this one was read. {_APART}")
    changed = {name: study for name, study in theirs.items() if not _alike(study, seen.studies.get(name))}
    for name, study in changed.items():
        if studies.get(name) is not seen.studies.get(name) and not _alike(study, studies[name]):
            raise InputError(f"{file}: another command has stored its own {name} there. {_APART}")
    studies.update(changed)


@contextmanager
def writing(fit: Estimate, studies: dict[str, xr.Dataset], seen: dict[Path, Seen], file: Path) -> Iterator[None]:
    """Hold a fit's file while it is written. If the fit knows the file, `studies` gains what others have added."""
    with locked(file):
        if (last := seen.get(file.resolve())) and digest_of(file) not in (last.digest, b""):
            _merge(fit, studies, last, file)
        yield
        seen[file.resolve()] = Seen(digest_of(file), dict(studies))


@contextmanager
def rescuing(fit: Estimate, studies: dict[str, xr.Dataset], file: Path) -> Iterator[None]:
    """If a fit cannot be saved where it belongs, save it beside that, and say so in the error."""
    try:
        yield
    except InputError as error:
        spare = file.with_name(f"unsaved-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}.nc")
        kept = ""
        with suppress(InputError):
            write_all({spare: fit_bytes(fit, studies)})
            kept = f" This command's result is in {spare}, which opens like any saved fit."
        raise InputError(f"{error}{kept}") from error
