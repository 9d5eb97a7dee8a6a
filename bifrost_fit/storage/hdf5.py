"""A short cut to netCDF-4 through h5py, for groups of plain numbers and text.

xarray's way through h5netcdf costs about 10 ms for each variable, which is a quarter of a command on a saved fit. The
layout is that of "The NetCDF-4 Format" in Unidata's manual. Whatever is not plain is left to xarray.
"""

import io
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import h5py  # type: ignore[import-untyped]
import numpy as np
import xarray as xr

LARGE = 500
"""A variable with more values than this is compressed."""
_BARE = "This is a netCDF dimension but not a netCDF variable."
_OF_THE_LAYOUT = re.compile(r"CLASS|NAME|(DIMENSION|REFERENCE)_LIST|_Netcdf4\w+|_NCProperties")
_ENCODING = re.compile(r"_.*|coordinates|dtype|units|missing_value|scale_factor|add_offset")
_NAME = re.compile(r"(?!string\d)[^\W_][\w.%\[\]-]*")

Groups = Mapping[str, xr.Dataset]


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and "\0" not in value


def _plain_attributes(attributes: Mapping[Any, Any]) -> bool:
    return all(
        not (_ENCODING.fullmatch(name) or _OF_THE_LAYOUT.fullmatch(name))
        and (_is_text(value) or (np.ndim(value) < 2 and np.size(value) and np.asarray(value).dtype.kind in "fiu"))
        for name, value in attributes.items()
    )


def is_plain(dataset: xr.Dataset) -> bool:
    """Whether `written` takes it."""
    return _plain_attributes(dataset.attrs) and all(
        all(isinstance(x, str) and _NAME.fullmatch(x) for x in (name, *variable.dims))
        and (name not in dataset.dims or variable.dims == (name,))
        and variable.size > 0
        and (variable.dtype.kind in "fiub" or (variable.dtype.kind in "OU" and all(map(_is_text, variable.data.flat))))
        and _plain_attributes(variable.attrs)
        for name, variable in dataset.variables.items()
    )


def _encoded(variable: xr.Variable, packed: bool) -> tuple[tuple[Any, ...], np.ndarray, dict[str, Any]]:
    """Its dimensions, values and attributes, by xarray's conventions. Only text of a fixed width can be compressed."""
    dims, values, attributes = variable.dims, variable.to_numpy(), dict(variable.attrs)
    if values.dtype.kind == "b":
        return dims, values.astype(np.int8), attributes | {"dtype": "bool"}
    if values.dtype.kind not in "OU":
        return dims, values, attributes | ({"_FillValue": values.dtype.type("nan")} if values.dtype.kind == "f" else {})
    if not packed:
        return dims, values.astype(object).astype(h5py.string_dtype()), attributes
    letters = np.array([text.encode() for text in values.flat]).view("S1").reshape(*values.shape, -1)
    return (*dims, f"string{letters.shape[-1]}"), letters, attributes | {"_Encoding": "utf-8"}


def _label(item: Any, attributes: Mapping[Any, Any]) -> None:
    for name, value in attributes.items():
        item.attrs[name] = str(value) if isinstance(value, str) else np.atleast_1d(value)


def _fill(group: Any, dataset: xr.Dataset, numbers: Iterator[int]) -> None:
    """Each dimension is a scale, with a number that is its own in the whole file."""
    packed = {name for name in dataset.data_vars if dataset.variables[name].size > LARGE}
    encoded = {name: _encoded(variable, name in packed) for name, variable in dataset.variables.items()}
    labels = {name: set(dataset.variables[name].dims) for name in dataset.coords if name not in dataset.dims}
    made, unused = {}, set(labels)
    for name, (dims, values, attributes) in encoded.items():
        if name in dataset.data_vars and (own := [str(x) for x in labels if labels[x] <= set(dims)]):
            attributes, unused = attributes | {"coordinates": " ".join(sorted(own))}, unused - set(own)
        zipped = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if name in packed else {}
        made[name] = group.create_dataset(name, data=values, track_order=True, **zipped)
        _label(made[name], attributes)
    ids = {}
    for dim, size in {
        x: n for dims, values, _ in encoded.values() for x, n in zip(dims, values.shape, strict=True)
    }.items():
        if bare := dim not in made:
            made[dim] = group.create_dataset(dim, (size,), ">f4", track_order=True)
        made[dim].make_scale(f"{_BARE}{size:10}" if bare else dim)
        made[dim].attrs["_Netcdf4Dimid"] = ids[dim] = np.int32(next(numbers))
    for name, (dims, _, _) in encoded.items():
        for axis, dim in enumerate(dims * (name not in ids)):
            made[name].dims[axis].attach_scale(made[dim])
        if dims:
            made[name].attrs["_Netcdf4Coordinates"] = [ids[dim] for dim in dims]
    _label(group, dataset.attrs | ({"coordinates": " ".join(sorted(map(str, unused)))} if unused else {}))


def written(attributes: Mapping[str, Any], groups: Groups) -> bytes:
    """The content of a file with these attributes at its root."""
    content, numbers = io.BytesIO(), itertools.count()
    with h5py.File(content, "w", track_order=True) as file:
        _label(file, attributes)
        for name, dataset in groups.items():
            _fill(file.create_group(name, track_order=True), dataset, numbers)
    return content.getvalue()


def _attributes(item: Any) -> dict[str, Any]:
    attributes = item.attrs
    found = {name: attributes[name] for name in attributes if not _OF_THE_LAYOUT.fullmatch(name)}
    return {name: x[0] if np.shape(x) == (1,) else x for name, x in found.items()}


def _dataset(group: Any) -> xr.Dataset:
    items, variables = dict(group.items()), {}
    scales = {int(item.attrs["_Netcdf4Dimid"]): name for name, item in items.items() if item.is_scale}
    for name, item in items.items():
        if item.is_scale and item.attrs["NAME"].startswith(_BARE.encode()):
            continue
        dims = [scales[number] for number in item.attrs["_Netcdf4Coordinates"]] if item.shape else []
        values = np.array(np.asarray(item.asstr()[()]).tolist(), str) if item.dtype.kind == "O" else item[()]
        variables[name] = xr.Variable(dims, values, _attributes(item))
    return xr.decode_cf(xr.Dataset(variables, attrs=_attributes(group))).load()


def opened(content: bytes) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The attributes at the root, and the groups. It may fail on, or misread, a file that other programs wrote."""
    with h5py.File(io.BytesIO(content)) as file:
        return _attributes(file), {name: _dataset(group) for name, group in file.items()}
