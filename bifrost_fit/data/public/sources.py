"""Finds the pinned public files, in a folder or by download, and verifies each by its SHA-256."""

import csv
import hashlib
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.core.files import cache_folder, write_all

_HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 30
_RETRIES = 3
"""pooch waits a second longer before each."""


class Pin(NamedTuple):
    url: str
    sha256: str


def manifest() -> dict[str, Pin]:
    """Every public file, by its path within a sources folder."""
    with Path(__file__).with_name("manifest.csv").open(encoding="utf-8", newline="") as stream:
        return {
            row["file"]: Pin(f"{_HOST}/{row['repository']}/{row['commit']}/{row['path']}", row["sha256"])
            for row in csv.DictReader(stream)
        }


def fetch(files: Iterable[str], sources: str | os.PathLike[str] | None = None) -> dict[str, Path]:
    """The verified path of each named file, such as ``cod-lowestoft/survey.dat``.

    The files are taken from the folder ``sources``, or else from the one that ``BIFROST_SOURCES`` names. With neither,
    they are downloaded once into the user's cache, or into the folder that ``BIFROST_CACHE`` names.
    """
    known = manifest()
    pins = {}
    for name in files:
        if name not in known:
            raise InputError(unknown_name("public file", name, known))
        pins[name] = known[name]
    if folder := sources or os.environ.get("BIFROST_SOURCES"):
        return _from_folder(pins, Path(folder).expanduser())
    return _from_cache(pins)


def excerpt(sha256: str, extract: Callable[[], bytes]) -> bytes:
    """The part of a public file that is slow to `extract`, kept in the cache between runs.

    It is pinned like the files themselves: a copy with another SHA-256 is neither kept nor used.
    """
    path = cache_folder() / "excerpts" / sha256
    with suppress(OSError):
        if hashlib.sha256(content := path.read_bytes()).hexdigest() == sha256:
            return content
    if hashlib.sha256(content := extract()).hexdigest() == sha256:
        with suppress(InputError, OSError):  # a cache that is not writable only costs time
            write_all({path: content})
    return content


def _is_sound(path: Path, pin: Pin) -> bool:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest() == pin.sha256
    except OSError:
        return False


def _shopping_list(pins: dict[str, Pin], folder: Path) -> list[str]:
    return [
        f"  {name}{' (differs from the published file)' * (folder / name).exists()}: {pin.url}"
        for name, pin in pins.items()
        if not _is_sound(folder / name, pin)
    ]


def _from_folder(pins: dict[str, Pin], folder: Path) -> dict[str, Path]:
    if wanted := _shopping_list(pins, folder):
        fault = "lacks these files, or their SHA-256 is wrong" if folder.is_dir() else "does not exist"
        heading = f"The sources folder {folder} {fault}. Save each address, unchanged, under its name in that folder:"
        raise InputError("\n".join([heading, *wanted]))
    return {name: folder / name for name in pins}


def _close_if_refused(response: Any, **options: Any) -> None:
    """pooch leaves the connection open when the server answers with an error."""
    if not response.ok:
        response.close()


def _from_cache(pins: dict[str, Pin]) -> dict[str, Path]:
    import pooch

    folder = cache_folder()
    registry = pooch.Pooch(
        folder,
        base_url="",
        registry={name: f"sha256:{pin.sha256}" for name, pin in pins.items()},
        urls={name: pin.url for name, pin in pins.items()},
        retry_if_failed=_RETRIES,
    )
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, hooks={"response": _close_if_refused})
    for name in pins:
        try:
            registry.fetch(name, downloader=downloader)
        except (OSError, ValueError) as error:
            cause = f"the download failed ({type(error).__name__})" if isinstance(error, OSError) else "wrong SHA-256"
            heading = (
                f"{name} could not be fetched: {cause}. Try again, or save each address below under its name in "
                f"{folder}, or in another folder that BIFROST_SOURCES names:"
            )
            raise InputError("\n".join([heading, *_shopping_list(pins, folder)])) from error
    return {name: folder / name for name in pins}
