"""Files that hold several tables: workbooks and R's own formats."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.data.formats.sheets import Row
from bifrost_fit.data.formats.text import check_file
from bifrost_fit.data.formats.workbooks import read_workbook
from bifrost_fit.data.problems import Unreadable
from bifrost_fit.data.tables.names import target

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
R_FILES = (".rda", ".rdata", ".rds")
MAX_PACKED_BYTES = 100_000_000

Member = tuple[str, pd.DataFrame | Callable[[], Iterator[Row]]]  # its place in the file, and its content


def members(path: Path) -> dict[str, Member]:
    """The sheets of a workbook, or the frames and matrices of an R file, by name."""
    check_file(path, MAX_PACKED_BYTES)
    if path.suffix.lower() in WORKBOOKS:
        return {name: (f"sheet {name}", rows) for name, rows in read_workbook(path).items()}
    content = read_r(path)
    found = {}
    for name, frame in _frames(content, path.stem):
        if frame is None:
            message = f"{name} is not a data frame, or a matrix with row and column names."
            raise Unreadable(path, message, "Convert it with as.data.frame, or save the tables without it.")
        if name in found:
            raise Unreadable(path, f"Two objects are named {name}.", "Save one set of tables in each file.")
        found[name] = frame
    return {name: ("" if name == path.stem else f"object {name}", frame) for name, frame in found.items()}


def read_r(path: Path) -> Any:
    """The content of an .rds file, or the objects of an .rda file by name."""
    import rdata

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _r_date, "POSIXct": _r_time}
    read = rdata.read_rds if path.suffix.lower() == ".rds" else rdata.read_rda
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # classes such as tbl_df, which fall back to data.frame
            return read(path, constructor_dict=classes, default_encoding="utf-8")
    except Exception as error:  # the parser has no error class of its own
        message = f"The R file cannot be read ({type(error).__name__}: {error})."
        raise Unreadable(path, message, "Save plain data frames with saveRDS, or use write.csv.") from error


def _r_date(days: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D").to_numpy()


def _r_time(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """Without a time zone the day is unknown, so the seconds are left to be refused as dates."""
    zone = str(next(iter(attributes.get("tzone", [])), ""))
    if not zone:
        return seconds
    times = pd.to_datetime(np.ma.filled(seconds.astype(float), np.nan), unit="s", utc=True)
    return times.tz_convert(zone).tz_localize(None).to_numpy()


def _frames(content: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Data frames and labelled matrices. The members of a list named cod become cod.weight_kg and so on."""
    if isinstance(content, pd.DataFrame):
        yield name, content
    elif isinstance(content, Mapping):
        for key, value in content.items():
            yield from _frames(value, f"{name}.{key}" if target(f"{name}.{key}") else str(key))
    elif hasattr(content, "to_pandas") and content.ndim == 2:
        yield name, content.to_pandas().rename_axis(index=None, columns=None)
    elif target(name):
        yield name, None
