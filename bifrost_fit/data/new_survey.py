"""Lays newer rows, such as this autumn's survey, over the tables of a fit."""

from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.dataset import Data, read_data
from bifrost_fit.data.formats import containers, sheets, stox
from bifrost_fit.data.formats.any_table import KEYS
from bifrost_fit.data.formats.cruises import finding
from bifrost_fit.data.formats.numerals import is_blank
from bifrost_fit.data.formats.text import decode_file
from bifrost_fit.data.problems import Report, Unreadable, quoted, spans
from bifrost_fit.data.tables.schema import TABLES, fold

SURVEYS = BY_LENGTH, BY_AGE = "capelin_survey", "capelin_survey_by_age"


def _rows(source: pd.DataFrame | Path) -> list[list[Any]]:
    """Return the cells of a table as they stand, with its headings among them; or none, if it cannot be opened."""
    if isinstance(source, pd.DataFrame):
        return [list(source.columns), *source.to_numpy().tolist()]
    with suppress(OSError, Unreadable):  # the reader of tables words these
        if source.suffix.lower() in (*containers.WORKBOOKS, *containers.R_FILES):
            parts = (content for _, content in containers.members(source).values())
            tables = (_rows(x) if isinstance(x, pd.DataFrame) else [list(cells) for _, cells in x()] for x in parts)
            return [row for table in tables for row in table]
        sheet = sheets.from_text(decode_file(source)[0], KEYS, Report())
        return [list(sheet.header), *(list(row) for block in sheet.blocks for row in zip(*block.columns, strict=False))]
    return []


def _require_capelin(rows: list[list[Any]], place: str) -> None:
    """Refuse a table with a column of species that names another. The reader would leave that column out."""
    columns: list[int] = []
    for row in rows:
        if any(fold(cell) in TABLES[BY_LENGTH].spellings() for cell in row if isinstance(cell, str)):
            columns = [at for at, cell in enumerate(row) if isinstance(cell, str) and stox.is_species_heading(cell)]
            continue
        for species in (row[at] for at in columns if at < len(row)):
            if not (is_blank(species) or stox.is_capelin(species)):
                raise InputError(f"{place}: it holds the species {quoted(species)}. Give a survey of capelin alone.")


def _checked(source: Any, year: int) -> Data:
    if isinstance(source, str | PathLike):
        source, text, is_theirs = Path(source).expanduser(), "", False
        with suppress(OSError, Unreadable):  # the reader of tables words these
            is_theirs = finding.is_theirs(source)
            text = "" if is_theirs else decode_file(source)[0]
        if is_theirs:
            return read_data({BY_LENGTH: source})
        if stox.is_report(text):
            try:
                return read_data({BY_LENGTH: stox.read_report(text, source, year)})
            except InputError as error:
                raise InputError(str(error) if str(source) in str(error) else f"{source}: {error}") from None
        stox.refuse_later_versions(text, source)
    elif not isinstance(source, pd.DataFrame):
        raise InputError(f"survey is a {type(source).__name__}. Give a DataFrame, or the path of a report or a table.")
    rows = _rows(source)
    _require_capelin(rows, "survey" if isinstance(source, pd.DataFrame) else str(source))
    by_age = any(fold(cell).startswith("maturing") for row in rows for cell in row if isinstance(cell, str))
    return read_data({BY_AGE if by_age else BY_LENGTH: source})


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    """Optional columns that only some years have: the estimate itself, the usual share, and the weight in the stock."""
    usual: dict[str, Any] = {"replicate": 0}
    if "svalbard_share" in table:
        usual["svalbard_share"] = table.groupby("age")["svalbard_share"].transform("mean")
    if "catch_weight_kg" in table:
        usual["catch_weight_kg"] = table["weight_kg"].where(table["f"].notna())
    return table.fillna(usual)


def overlaid(data: Data, tables: Mapping[str, pd.DataFrame]) -> Data:
    """`data`, with the years of these tables in place of its own. A survey takes the place of both kinds."""
    changed, surveyed = {}, {year for name in SURVEYS if name in tables for year in tables[name]["year"]}
    for name in {*tables, *(name for name in SURVEYS if surveyed and name in data)}:
        new = tables.get(name)
        if name not in data or (new is not None and "year" not in new):
            changed[name] = new
            continue
        old, years = data[name], surveyed if name in SURVEYS else set(tables[name]["year"])
        parts = [part for part in (old[~old["year"].isin(years)], new) if part is not None and len(part)]
        if len({"sex" in part for part in parts}) > 1:
            raise InputError(
                "The survey must have the column sex if the tables have it, and else not. Make them alike."
            )
        changed[name] = _filled(pd.concat(parts, ignore_index=True)) if parts else None
    return data.replace(**changed)


def with_survey(data: Data, source: Any, year: int) -> Data:
    """`data`, with the survey of a year from a StoX project or report, or from a table by length or by age."""
    read = _checked(source, year)
    name, place = next(x for x in SURVEYS if x in read), "survey" if isinstance(source, pd.DataFrame) else str(source)
    table = read[name]
    if year not in set(table["year"]):
        raise InputError(f"{place}: there is no survey of {year}, only of {spans(table['year'])}. Check the year.")
    joined = overlaid(data, {name: table[table["year"] == year]})
    about = f"{data.source}, with the survey of {year} from {Path(place).name}"
    return joined._relabelled(about, read)
