"""Files that hold several tables: workbooks and R's own formats."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.data.names import target
from bifrost_fit.data.problems import Unreadable
from bifrost_fit.data.sheets import Row
from bifrost_fit.data.text import check_file

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
R_FILES = (".rda", ".rdata", ".rds")
MAX_PACKED_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_SHEET_CELLS = 30_000_000

Member = tuple[str, pd.DataFrame | Callable[[], Iterator[Row]]]  # its place in the file, and its content


def members(path: Path) -> dict[str, Member]:
    """The sheets of a workbook, or the frames and matrices of an R file, by name."""
    check_file(path, MAX_PACKED_BYTES)
    if path.suffix.lower() in WORKBOOKS:
        return _sheets(path)
    content = read_r(path)
    found = dict(_frames(content, path.stem))
    return {name: ("" if name == path.stem else f"object {name}", frame) for name, frame in found.items()}


def _sheets(path: Path) -> dict[str, Member]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        _check_extent(path)
        with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
            names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            found = {name: book.get_sheet_by_name(name) for name in names}
    except (CalamineError, zipfile.BadZipFile) as error:
        message = f"The workbook cannot be opened ({error})."
        raise Unreadable(path, message, "Save it again as .xlsx, without a password.") from error
    return {name: (f"sheet {name}", partial(_rows, sheet)) for name, sheet in found.items() if sheet.height}


def _rows(sheet: Any) -> Iterator[Row]:
    return enumerate(sheet.to_python(), sheet.start[0] + 1)


def _check_extent(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell in a far corner would take all the memory."""
    if not zipfile.is_zipfile(path):
        return
    remedy = "Delete stray cells far from the table, or save the table as CSV."
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise Unreadable(path, f"The workbook unpacks to more than {MAX_UNPACKED_BYTES / 1e6:.0f} MB.", remedy)
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            with archive.open(name) as stream:
                extent = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
            width = sum((letter - 64) * 26**place for place, letter in enumerate(extent[1][::-1])) if extent else 0
            if extent and width * int(extent[2]) > MAX_SHEET_CELLS:
                corner = (extent[1] + extent[2]).decode()
                raise Unreadable(path, f"A sheet reaches cell {corner}: more than {MAX_SHEET_CELLS:,} cells.", remedy)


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


def _frames(content: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Data frames and labelled matrices. The members of a list named cod become cod.weight_kg and so on."""
    if isinstance(content, pd.DataFrame):
        yield name, content
    elif isinstance(content, Mapping):
        for key, value in content.items():
            yield from _frames(value, f"{name}.{key}" if target(f"{name}.{key}") else str(key))
    elif hasattr(content, "to_pandas") and content.ndim == 2:
        yield name, content.to_pandas().rename_axis(index=None, columns=None)
