"""Tables, warnings and records, as the variables and attributes of a dataset."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bifrost_fit.core.errors import Notice, doubted

_SLASH = "%2F"  # the name of a variable cannot hold the sign itself


def frame_to_dataset(frame: pd.DataFrame, dimension: str = "row") -> xr.Dataset:
    """A table as one variable for each column."""
    text = [name for name in frame if frame[name].dtype.kind not in "biufM"]
    columns = {name: frame[name].to_numpy(dtype=object if name in text else None) for name in frame}
    return xr.Dataset({name.replace("/", _SLASH): (dimension, values) for name, values in columns.items()})


def dataset_to_frame(dataset: xr.Dataset, dimension: str = "row") -> pd.DataFrame:
    """The variables along `dimension` alone, as a table."""
    along = {str(name): x for name in dataset.data_vars if (x := dataset.variables[name]).dims == (dimension,)}
    columns = {name.replace(_SLASH, "/"): array.to_numpy() for name, array in along.items()}
    return pd.DataFrame({name: x.tolist() if x.dtype.kind in "OU" else x for name, x in columns.items()})


def json_text(value: Any, indent: int | None = None) -> str:
    """Strict JSON: a number that is not finite becomes null."""

    def finite(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(value), indent=indent, allow_nan=False)


def table_of(dataset: xr.Dataset, name: str) -> pd.DataFrame:
    """A table that lies along a dimension of its own name, which also starts its columns."""
    return dataset_to_frame(dataset, name).rename(columns=lambda column: column.removeprefix(f"{name}_"))


@dataclass(frozen=True, eq=False, repr=False)
class Stored:
    """A base for results that are one dataset."""

    dataset: xr.Dataset
    """What is saved with the fit."""

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What to know before using the result."""
        return tuple(Notice(*notice) for notice in json.loads(self.dataset.attrs["warnings"]))

    @property
    def trusted(self) -> bool:
        """False if it rests on input that is almost surely wrong, or far outside what the fit has seen."""
        return not doubted(self.warnings)
