"""From the parsed parts of one table to its checked, normal form."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.data.problems import Report, spans
from bifrost_fit.data.tables.names import file_for
from bifrost_fit.data.tables.schema import BAD, MAX_ROWS, Column, Table

Part = tuple[str | None, pd.DataFrame]  # the one column that a file holds (or None for all), and its rows

_PLACE = ["_file", "_row"]


def assemble(parts: Sequence[Part], table: Table, report: Report) -> pd.DataFrame | None:
    """Join and check the parts. The result may hold faulty values, if errors were reported."""
    groups: dict[str | None, list[pd.DataFrame]] = {}
    for quantity, part in parts:
        groups.setdefault(quantity, []).append(part)
    stacked = [frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True) for frames in groups.values()]
    if not all(0 < len(frame) <= MAX_ROWS for frame in stacked):
        report.error(f"A table needs between 1 and {MAX_ROWS:,} rows.", "Add rows, or leave the table out.")
        return None
    for frames in groups.values():
        _years_in_one_file(frames, table, report)
    keyed = [_sound_keys(_tidy(frame, table), table, report) for frame in stacked]
    frame = _side_by_side(keyed, table, report)
    if frame is None or frame.empty:
        return None
    for column in table.columns:
        if column.name in frame and column.name not in table.key and not column.blank:
            report.blanks(frame, frame[column.name].isna(), column.name, table.key, _fill_in(column))
    if table.rule is not None:
        # Rows with a faulty key are gone, and would be reported a second time as gaps.
        found = Report(report.file)
        frame = table.rule(frame, found)
        whole = all(len(after) == len(before) for after, before in zip(keyed, stacked, strict=True))
        report.problems += [problem for problem in found.problems if whole or problem.row]
    return _normal_form(frame, table)


def _years_in_one_file(frames: list[pd.DataFrame], table: Table, report: Report) -> None:
    """A revised survey beside the old one would add to it wherever their rows differ."""
    if len(frames) < 2 or table.time != "year":
        return
    keys = [name for name in ("year", "replicate") if any(name in frame for frame in frames)]
    held = pd.concat([frame.reindex(columns=keys).fillna({"replicate": 0}).drop_duplicates() for frame in frames])
    if len(years := held["year"][held.duplicated() & np.isfinite(held["year"])]):
        report.error(f"{spans(years)} is in more than one file.", "Keep each year of a table in one file.")


def _fill_in(column: Column) -> str:
    if column.optional:
        return f"Give {column.name} in every row, or in none."
    return column.if_unknown()


def _tidy(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Drop the optional columns that are wholly blank, and fill the blanks that have a meaning."""
    for column in table.columns:
        if column.name not in frame:
            continue
        if column.optional and frame[column.name].isna().all():
            frame = frame.drop(columns=column.name)
        elif column.default is not None:
            frame = frame.assign(**{column.name: frame[column.name].fillna(column.default)})
    return frame


def _sound_keys(frame: pd.DataFrame, table: Table, report: Report) -> pd.DataFrame:
    """The rows whose key is whole and not repeated."""
    key = [name for name in table.key if name in frame]
    faulty = np.zeros(len(frame), dtype=bool)
    for name in key:
        blank = frame[name].isna().to_numpy() & (not table[name].blank)
        report.rows(frame, blank, name, "The value is missing.", _fill_in(table[name]))
        faulty |= blank | frame[name].isin([BAD]).to_numpy()
    frame = frame[~faulty] if faulty.any() else frame
    if not table.unique or not (repeated := frame.duplicated(key)).any():
        return frame
    first = frame.groupby(key, dropna=False)[_PLACE].transform("first")

    def message(row: Any) -> str:
        cell = ", ".join(f"{name} {row[name]}".removesuffix(".0") for name in key if pd.notna(row[name]))
        other = "" if row["_first_file"] == row["_file"] else f" of {row['_first_file']}"
        return f"Duplicate of row {row['_first_row']}{other}: both are for {cell}."

    adds = all(column.amount for column in table.columns if column.name not in table.key)
    both = frame.assign(_first_file=first["_file"], _first_row=first["_row"])
    report.rows(both, repeated, None, message, f"Keep one row{', or add the two together' * adds}.")
    return frame[~repeated]


def _side_by_side(frames: list[pd.DataFrame], table: Table, report: Report) -> pd.DataFrame | None:
    """Join files that each hold some of the columns."""
    frame = frames[0]
    for other in frames[1:]:
        shared = set(frame.columns) & set(other.columns) - set(_PLACE)
        key = {name for name in table.key if name in frame or name in other}
        if shared != key or not table.unique:
            message = f"The files of {table.name} do not fit together, in: {', '.join(sorted(shared ^ key))}."
            report.error(message, "Give each quantity once, and the same key columns in every file.")
            return None
        frame = frame.drop(columns=_PLACE).merge(other.drop(columns=_PLACE), how="outer", on=sorted(key))
        frame = frame.assign(_file=report.file, _row=0)
    absent = [column.name for column in table.columns if not column.optional and column.name not in frame]
    if absent:
        usual = f"{file}, or " if (file := file_for(table.name, absent[0])) else ""
        remedy = f"Add {usual}a file or sheet named {table.name}.{absent[0]}."
        report.error(f"No file gives {', '.join(absent)}.", remedy)
    return None if absent else frame


def _normal_form(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Schema order, sorted rows and fixed types, so that equal content gives an equal frame."""
    columns = {column.name: frame[column.name].to_numpy() for column in table.columns if column.name in frame}
    keys = [columns[name] for name in table.key if name in columns]
    keys = [pd.factorize(values, sort=True)[0] if values.dtype == object else values for values in keys]
    if not table.unique:
        keys.append(_tie_break([x for name, x in columns.items() if name not in table.key]))
    order = np.lexsort(keys[::-1])
    return pd.DataFrame({name: _typed(values[order], table[name]) for name, values in columns.items()}, copy=False)


def _tie_break(columns: list[np.ndarray]) -> np.ndarray:
    """One number per row that depends on all its values: cheaper than sorting by each."""
    mixed = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in columns:
        values = pd.factorize(column, sort=True)[0].astype(float) if column.dtype == object else column
        mixed = (mixed ^ np.where(np.isnan(values), np.nan, values).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return mixed


def _typed(values: np.ndarray, column: Column) -> np.ndarray:
    if column.kind == "date":
        return values.astype(np.int64).astype("datetime64[D]").astype("datetime64[ns]")
    if column.kind == "integer" and not column.blank and np.isfinite(values).all():
        return values.astype(np.int64)
    return values


def years_of(frame: pd.DataFrame, table: Table) -> np.ndarray:
    """The calendar year of each row of a table in normal form; 0 where it has no years."""
    if not table.time:
        return np.zeros(len(frame), int)
    time = frame[table.time]
    return (time.dt.year if table[table.time].kind == "date" else time).to_numpy()
