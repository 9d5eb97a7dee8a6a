"""Worksheets as numbered rows."""

import math
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from bifrost_fit.data.formats.sheets import Row
from bifrost_fit.data.problems import Unreadable

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_SHEET_CELLS = 30_000_000

_SHRINK = "Delete stray cells far from the table, or save the table as CSV."


def read_workbook(path: Path) -> dict[str, Callable[[], Iterator[Row]]]:
    """For each worksheet that is not empty, a function that gives its rows."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        if zipfile.is_zipfile(path):
            _check_size(path)
        with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
            names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            found = {name: book.get_sheet_by_name(name, load_merged_cells=False) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError) as error:
        message = f"The workbook cannot be opened ({error})."
        raise Unreadable(path, message, "Save it again as .xlsx, without a password.") from error
    return {name: partial(_rows, sheet) for name, sheet in found.items() if sheet.height}


def read_frame(path: Path, sheet: str | None = None) -> pd.DataFrame:
    """Return a worksheet whose first row names the columns and whose first column labels the rows.

    The default is the first sheet that is not empty. Blank cells are missing values.
    """
    sheets = read_workbook(path)
    if sheet is None:
        sheet = next(iter(sheets))
    header, *rows = ([_as_value(cell) for cell in cells] for _, cells in sheets[sheet]())
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def _as_value(cell: Any) -> Any:
    """Return a blank as a missing value, and a whole number, which a workbook stores as a float, as an integer."""
    if cell == "":
        return math.nan
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell


def _rows(sheet: Any) -> Iterator[Row]:
    """Yield a sheet's rows. A failed formula is its text, such as #DIV/0!, so that it is not taken for a blank."""
    from python_calamine import CellError

    top, _ = sheet.start
    for number, cells in enumerate(sheet.to_python(preserve_errors=True), top + 1):
        yield number, [cell.value if isinstance(cell, CellError) else cell for cell in cells]


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1])) - 1


def _check_size(path: Path) -> None:
    """Refuse an .xlsx file that would take all the memory.

    Calamine loads a sheet as a full rectangle, so one stray cell in a far corner is enough.
    """
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise Unreadable(path, f"The workbook unpacks to more than {MAX_UNPACKED_BYTES / 1e6:.0f} MB.", _SHRINK)
        for name, member in _worksheets(archive):
            with archive.open(member) as xml:
                opening = xml.read(4096)
            extent = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', opening)
            if extent and (_column(extent[1]) + 1) * int(extent[2]) > MAX_SHEET_CELLS:
                corner = (extent[1] + extent[2]).decode()
                raise Unreadable(path, f"Sheet {name} reaches {corner}: over {MAX_SHEET_CELLS:,} cells.", _SHRINK)


def _worksheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """The name of each sheet of an .xlsx file, and the member of the archive that holds it."""
    if "xl/workbook.xml" not in archive.namelist():
        return
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        for key, link in sheet.attrib.items():
            if key.endswith("}id") and link in targets:
                yield sheet.attrib["name"], "xl/" + targets[link].removeprefix("/xl/")
