"""Where cached files go, and writing files so that a failure leaves what was there."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from platformdirs import user_cache_path

from bifrost_fit.core.errors import InputError


def cache_folder() -> Path:
    """The folder that ``BIFROST_CACHE`` names, or else the user's own."""
    chosen = os.environ.get("BIFROST_CACHE")
    return Path(chosen).expanduser() if chosen else user_cache_path("bifrost-fit")


def write_all(contents: Mapping[Path, bytes | str]) -> None:
    """Write a scratch file beside each target; once all are on disk, move them into place. Text is saved as UTF-8."""
    targets = list(contents)
    scratch = [target.with_name(f".{uuid.uuid4().hex[:8]}.{target.name}") for target in targets]
    try:
        for path, content in zip(scratch, contents.values(), strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
            with path.open("r+b") as stream:
                os.fsync(stream.fileno())
        for path, target in zip(scratch, targets, strict=True):
            path.replace(target)
    except OSError as error:
        place = targets[0] if len(targets) == 1 else targets[0].parent
        raise InputError(
            f"{place}: cannot be written ({error.strerror or error}). Free some space, or choose another folder."
        ) from error
    finally:
        for path in scratch:
            if path.exists():
                path.unlink()
