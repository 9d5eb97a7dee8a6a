import io
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bifrost_fit.storage import hdf5
from bifrost_fit.storage.netcdf import file_bytes, read_file

STORED = sorted((Path(__file__).parents[1] / "formats").rglob("*.nc"))
TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=4)
SIZES = {"year": 3, "age": 1, "draw": 501}
LABELS = st.dictionaries(st.sampled_from(["unit", "seed"]), TEXT | st.floats() | st.integers(-(2**63), 2**63 - 1))


def by_xarray(content):
    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
        return {name: child.to_dataset().load() for name, child in tree.children.items()}


def kinds(dataset):
    return [(name, x.to_numpy().dtype) for name, x in dataset.items()]


def assert_alike(found, wanted):
    assert list(found) == list(wanted)
    for name, dataset in wanted.items():
        xr.testing.assert_identical(found[name], dataset)
        assert kinds(found[name]) == kinds(dataset)


@st.composite
def datasets(draw):
    def variable(dims):
        kind = draw(st.sampled_from(["f8", "f4", "i8", "u4", "bool", "O"]))
        shape = tuple(SIZES[dim] for dim in dims)
        return dims, draw(arrays(kind, shape, elements=TEXT if kind == "O" else None)), draw(LABELS)

    some = st.lists(st.sampled_from(list(SIZES)), unique=True, max_size=2).map(tuple)
    labels = {"year": ("year", [1972, 1973, 1974]), "age": ("age", ["4+"]), "tag": variable(draw(some))}
    coords = {name: labels[name] for name in draw(st.lists(st.sampled_from(list(labels)), unique=True))}
    return xr.Dataset({name: variable(draw(some)) for name in ("z", "torsk[3]", "æ%2Fø")}, coords, draw(LABELS))


@settings(max_examples=15)
@given(datasets(), datasets())
def test_the_short_cut_writes_and_reads_what_xarray_does(one, other):
    groups = {"second": one, "first": other}
    assert all(map(hdf5.is_plain, groups.values()))
    content = hdf5.written({"version": 3}, groups)
    attributes, ours = hdf5.opened(content)
    assert attributes == {"version": 3}
    assert_alike(ours, by_xarray(content))
    for name, dataset in groups.items():
        xr.testing.assert_identical(ours[name], dataset)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
def test_released_files_read_as_xarray_reads_them_and_are_written_back_the_same(path):
    records, groups = read_file(path)
    assert_alike(groups, by_xarray(path.read_bytes()))
    assert_alike(by_xarray(file_bytes(records, {name: x.drop_encoding() for name, x in groups.items()}, 1)), groups)


@pytest.mark.parametrize(
    "odd",
    [
        xr.Dataset({"date": ("row", np.array(["1990-03-01"], "datetime64[ns]"))}),
        xr.Dataset({"none": ("row", np.zeros(0))}),
        xr.Dataset({"catch (t)": ("row", [1.0])}),
        xr.Dataset({"x": ("row", [1.0])}, attrs={"names": ["cod", "capelin"]}),
    ],
)
def test_what_is_not_plain_is_saved_through_xarray(odd, tmp_path):
    assert not hdf5.is_plain(odd)
    records = {name: {} for name in ("specification", "data", "result", "seeds", "versions")}
    (tmp_path / "odd.nc").write_bytes(file_bytes(records, {"odd": odd}, 1))
    xr.testing.assert_identical(read_file(tmp_path / "odd.nc")[1]["odd"], odd)
