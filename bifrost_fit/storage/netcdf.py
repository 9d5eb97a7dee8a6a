"""The container of a saved fit: JSON records and groups of arrays in one netCDF file, under a checksum.

docs/files.md describes it. A change of layout or of meaning takes a new FORMAT_VERSION, a migration where the fit is
read, and a file of that version in tests/formats.
"""

import hashlib
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf  # type: ignore[import-untyped]  # noqa: F401  # now, and not when a long run is to be saved
import numpy as np
import xarray as xr

from bifrost_fit.core.errors import InputError
from bifrost_fit.storage.frames import json_text

FORMAT = "bifrost-fit"
FORMAT_VERSION = 4
"""The newest. A file has the lowest version that can hold it, so that earlier releases open all that they can."""
_JSON = ("specification", "data", "result", "seeds", "versions")
_LARGE = 500
"""A variable with more values than this is compressed."""


def _stable(value: Any) -> bytes:
    """The content of an array or an attribute, whatever type the libraries choose for it."""
    values = np.ravel(value)
    if not values.size:  # an empty variable does not keep its type
        return b""
    if values.dtype.kind in "OUT":
        return json.dumps(values.tolist()).encode()
    values = values.astype("datetime64[D]").astype(int) if values.dtype.kind == "M" else values
    if values.dtype.kind in "iu" and values.max() > 2**53:  # a seed may have more digits than a float
        return json.dumps(values.tolist()).encode()
    return np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()


def content_digest(groups: Mapping[str, xr.Dataset], attributes: Mapping[str, Any] | None = None) -> str:
    """The SHA-256 of the records, and of each group's attributes and variables, with their dimensions."""
    digest = hashlib.sha256(json.dumps([attributes[name] for name in _JSON] if attributes else []).encode())

    def add(place: list[Any], value: Any) -> None:
        content = _stable(value)
        digest.update(json.dumps([*place, len(content)]).encode() + content)

    for group, dataset in sorted(groups.items()):
        for name in sorted(dataset.attrs):
            if not name.startswith("_"):  # those are the netCDF library's own
                add([group, name], dataset.attrs[name])
        for name in sorted(dataset.variables, key=str):
            variable = dataset.variables[name]
            add([group, name, variable.dims, variable.shape], variable.to_numpy())
    return digest.hexdigest()


def _packed(array: xr.DataArray) -> dict[str, Any]:
    """How a large variable is stored. Only text of a fixed width can be compressed."""
    return {"zlib": True, "dtype": "S1"} if array.dtype.kind in "OU" else {"zlib": True}


def file_bytes(records: Mapping[str, Any], groups: Mapping[str, xr.Dataset], version: int) -> bytes:
    """The content of a file. It is made in memory, so that a full disk is an ordinary error."""
    attributes = {name: json_text(records[name]) for name in _JSON}
    root = {"format": FORMAT, "format_version": version, **attributes, "sha256": content_digest(groups, attributes)}
    encoding = {
        f"/{group}": {name: _packed(array) for name, array in dataset.items() if array.size > _LARGE}
        for group, dataset in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=root), **groups})
    return bytes(tree.to_netcdf(None, engine="h5netcdf", encoding=encoding))


def _opened(content: bytes) -> tuple[dict[str, Any], dict[str, xr.Dataset], bool]:
    """Return the attributes, the groups, and whether they match their checksum."""
    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
        groups = {name: child.to_dataset().load() for name, child in tree.children.items()}
        attributes = {str(name): value for name, value in tree.attrs.items()}
    whole = {"sha256", *_JSON} <= set(attributes) and attributes["sha256"] == content_digest(groups, attributes)
    return attributes, groups, whole


def read_file(path: Path) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The records and groups of a file that is whole."""
    try:
        content = path.read_bytes()
    except OSError as error:
        remedy = "Give a saved fit, or the folder that `bifrost-fit run` wrote, such as results/example"
        raise InputError(f"{path}: cannot be read ({error.strerror}). {remedy}.") from None
    damaged = InputError(f"{path}: this is not a whole bifrost-fit file. Restore it from a copy, or run the fit again.")
    try:
        attributes, groups, whole = _opened(content)
        version = int(attributes["format_version"])
        newer = attributes["format"] == FORMAT and version > FORMAT_VERSION
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise damaged from error
    if newer:
        raise InputError(
            f"{path}: it has format version {version}, and this bifrost-fit reads up to {FORMAT_VERSION}. "
            "Upgrade bifrost-fit to open it."
        )
    if not whole:
        raise damaged
    return {name: json.loads(attributes[name]) for name in _JSON}, groups
