"""Worksheets as numbered rows."""

import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from bifrost_fit.data.formats.sheets import Row
from bifrost_fit.data.problems import Unreadable

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_SHEET_CELLS = 30_000_000

_ERROR_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>/]*>(?:<f[^>]*/>|<f[^<]*</f>)?<v>([^<]*)')
_SHRINK = "Delete stray cells far from the table, or save the table as CSV."

_Errors = dict[int, dict[int, str]]  # row from 1 -> column from 0 -> text such as #DIV/0!


def read_workbook(path: Path) -> dict[str, Callable[[], Iterator[Row]]]:
    """For each worksheet that is not empty, a function that gives its rows."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        errors = _inspect(path) if zipfile.is_zipfile(path) else {}
        with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
            names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            found = {name: book.get_sheet_by_name(name) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError) as error:
        message = f"The workbook cannot be opened ({error})."
        raise Unreadable(path, message, "Save it again as .xlsx, without a password.") from error
    return {name: partial(_rows, sheet, errors.get(name, {})) for name, sheet in found.items() if sheet.height}


def _rows(sheet: Any, errors: _Errors) -> Iterator[Row]:
    top, left = sheet.start
    for number, cells in enumerate(sheet.to_python(), top + 1):
        for column, text in errors.get(number, {}).items():
            cells[column - left] = text
        yield number, cells


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1])) - 1


def _inspect(path: Path) -> dict[str, _Errors]:
    """Two things that calamine leaves to us in an .xlsx file.

    It loads a sheet as a full rectangle, so a stray cell in a far corner would take all the memory; and it gives a
    failed formula as a blank.
    """
    found: dict[str, _Errors] = {}
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise Unreadable(path, f"The workbook unpacks to more than {MAX_UNPACKED_BYTES / 1e6:.0f} MB.", _SHRINK)
        for name, member in _worksheets(archive):
            xml = archive.read(member)
            extent = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', xml[:4096])
            if extent and (_column(extent[1]) + 1) * int(extent[2]) > MAX_SHEET_CELLS:
                corner = (extent[1] + extent[2]).decode()
                raise Unreadable(path, f"Sheet {name} reaches {corner}: over {MAX_SHEET_CELLS:,} cells.", _SHRINK)
            for letters, row, text in _ERROR_CELL.findall(xml) if b't="e"' in xml else ():
                found.setdefault(name, {}).setdefault(int(row), {})[_column(letters)] = text.decode()
    return found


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
