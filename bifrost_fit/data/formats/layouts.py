"""What the headings of a sheet mean, and how its rows become a long table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

import numpy as np
import pandas as pd

from bifrost_fit.data.formats import institute
from bifrost_fit.data.formats.cells import check_plus_group, limit_fault, outside_limits
from bifrost_fit.data.formats.numerals import age_label, clean
from bifrost_fit.data.problems import Report, quoted
from bifrost_fit.data.tables.schema import Column, Table, fold

_ROW_NAMES = frozenset(["", "x", "1", "unnamed0", "rownames", "index"])
_NOT_ACROSS = ("area", "replicate", "first_year", "last_year")


@dataclass
class Layout:
    """The columns to read, by position, each with its divisor; and the step from them to a long table."""

    columns: dict[int, tuple[Column, float]] = field(default_factory=dict)
    reshape: Callable[[pd.DataFrame, Report], pd.DataFrame] = lambda frame, report: frame
    keys: dict[int, str] = field(default_factory=dict)  # the names of the columns that a reshape stacks
    unnamed: list[int] = field(default_factory=list)


def header_score(cells: Sequence[str], table: Table) -> int:
    """How much a row looks like the table's header."""
    names = {fold(cell) for cell in cells if not cell.startswith("#")}
    layout = institute.LAYOUTS.get(table.name)
    known = len(names & {*table.spellings(), *(layout[0].spellings() if layout else ())})
    labels = len(_across([clean(cell) for cell in cells], table, set())[1]) if known or fold(cells[:1]) == "" else 0
    wide = labels > 1 and labels >= len([cell for cell in cells if cell.strip()]) - known - 1
    return 2 * known + (2 if wide else 0) if known or wide else 0


def _label(heading: str, column: Column) -> float | str | None:
    """The value of a key that a heading of a wide table stands for."""
    if fold(heading) in column.words:
        index = column.words[fold(heading)]
        return column.choices[index] if column.choices else index
    if column.kind == "integer" and (label := age_label(heading)):
        return label[0] if (label[0] >= 1000) == (column.name == "year") else None
    return None


def _across(header: Sequence[str], table: Table, named: set[str]) -> tuple[Column | None, dict[int, float | str]]:
    """The key that runs across the sheet, if one does, and its value at each position."""
    spellings = table.spellings()
    others = {at: text for at, text in enumerate(header) if fold(text) not in spellings}
    best: tuple[Column | None, dict[int, float | str]] = (None, {})
    for name in table.key:
        if name not in named and name not in _NOT_ACROSS and not table[name].optional and table.unique:
            labels = {at: label for at, text in others.items() if (label := _label(text, table[name])) is not None}
            if len(labels) >= max(1, len(best[1])):
                best = table[name], labels
    return best


def plan(header: list[str], table: Table, quantity: str | None, report: Report, row: int | None) -> Layout | None:
    """Match a header to a table. ``quantity`` is the one column that the file holds, if its name says so."""
    layout = Layout()
    if table.name in institute.LAYOUTS and institute.matches(header, institute.LAYOUTS[table.name][0]):
        table, layout.reshape = institute.LAYOUTS[table.name]
    spellings = table.spellings()
    if quantity:
        spellings["value"] = spellings[quantity]
    errors = len(report.errors)
    layout.columns = {at: spellings[fold(text)] for at, text in enumerate(header) if fold(text) in spellings}
    names = [column.name for column, _ in layout.columns.values()]
    for name in sorted({name for name in names if names.count(name) > 1}):
        report.error("Two columns have this meaning.", "Keep one of them.", row, name)
    named = set(names)
    needed = [c.name for c in table.columns if not c.optional and (c.name in table.key or not quantity)]
    needed += [spellings[quantity][0].name] if quantity else []

    across, labels = _across(header, table, named)
    if across is not None:
        values = [name for name in needed if name not in named and name not in table.key]
        if len(values) != 1:
            remedy = f"Use one file or sheet per quantity, named like {table.name}.{table.columns[-1].name}."
            report.error(f"The table runs across by {across.name}, but does not say what it holds.", remedy, row)
            return None
        _plan_wide(layout, header, across, labels, spellings[quantity or fold(values[0])], report, row)
        named |= {across.name, values[0]}
        down = [name for name in needed if name not in named]
        if len(down) == 1 and 0 not in layout.columns and fold(header[0]) in _ROW_NAMES:
            layout.columns[0] = table[down[0]], 1.0
            named.add(down[0])
        if not quantity:
            remedy = f"Name the file or sheet {table.name}.{values[0]} to confirm that unit."
            report.warn(f"The cells of this wide table are read as {values[0]}.", remedy)

    absent = [column.name for column in table.columns if column.name not in named]
    for at, text in enumerate(header):
        if at in layout.columns or (at == 0 and fold(text) in _ROW_NAMES):
            continue
        if not text:
            layout.unnamed.append(at)
        elif across and (re.search(r"\d", text) or get_close_matches(fold(text), across.words, cutoff=0.7)):
            message = f"{quoted(text)} is not understood as one {across.name}."
            report.error(message, "Write it like the other headings, or delete the column.", row, text)
        elif meant := _meant(text, absent):
            remedy = f"If it is {meant}, in that unit, name it so. If not, delete it or give it an unlike name."
            report.error(f"The column {quoted(text)} is not known.", remedy, row, text)
            named.add(meant)
        else:
            report.warn(f"The column {quoted(text)} is not part of {table.name}, and is left out.", "", row, text)
    for name in needed:
        if name not in named:
            report.error(f"The column {name} is missing.", f"The header needs: {', '.join(needed)}.", row, name)
    return layout if len(report.errors) == errors else None


def _meant(heading: str, absent: list[str]) -> str | None:
    """The absent column that a heading is probably a misspelling of, or lacks the unit of."""
    folded = {fold(name): name for name in absent}
    stem = re.split(r"[\W_]+", heading.casefold())[0]
    close = get_close_matches(fold(heading), folded, n=1, cutoff=0.7)
    alike = [
        name
        for name in absent
        if len(stem) > 2 and name.startswith(stem) and (stem == fold(heading) or name.startswith(f"{stem}_"))
    ]
    return folded[close[0]] if close else next(iter(alike), None)


def _plan_wide(
    layout: Layout,
    header: list[str],
    across: Column,
    labels: dict[int, float | str],
    value: tuple[Column, float],
    report: Report,
    row: int | None,
) -> None:
    plus_groups = []
    for at, label in labels.items():
        layout.columns[at], layout.keys[at] = value, f"_{at}"
        if isinstance(label, str):
            continue
        if outside_limits(np.array([label], dtype=float), across)[0]:
            report.error(*limit_fault(label, across), row, header[at])
        if across.plus != "no" and (age := age_label(header[at])) and age[1]:
            check_plus_group(age[0], np.array(list(labels.values()), dtype=float), across, report, row, header[at])
            plus_groups.append(age[0])

    def melt(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
        keys = {f"_{at}": label if isinstance(label, str) else float(label) for at, label in labels.items()}
        long = institute.lengthen(frame, keys, across.name, value[0].name)
        if plus_groups and across.plus == "marked":
            long["plus_group"] = long[across.name].isin(plus_groups).astype(float)
        return long[long[value[0].name].notna()]

    layout.reshape = melt
