"""``Data``, the checked tables that every model starts from, and the functions that read and check them."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import DATA, SUSPECT, InputError, Notice, doubted, unknown_name
from bifrost_fit.core.files import write_all
from bifrost_fit.data.formats.writing import csv_text
from bifrost_fit.data.gathering import ABOUT, READABLE, Gathering, table_files
from bifrost_fit.data.problems import Problem, Report, folded
from bifrost_fit.data.tables import names
from bifrost_fit.data.tables.assembly import years_of
from bifrost_fit.data.tables.plausibility import Reviews, review
from bifrost_fit.data.tables.schema import LAST_YEAR, TABLES

Source = str | os.PathLike[str] | Mapping[str, Any]
Tables = Mapping[str, pd.DataFrame]
Remarks = Sequence[tuple[str, str]]
"""Warnings met in reading, each after the table that it is about, or after "" if it is about none."""
CARRIED = "It comes from a result that is not to be trusted."
"""Marks a remark as a doubt. Since the words carry it, it survives in about.toml and in a saved fit."""


class Data(Mapping[str, pd.DataFrame]):
    """Checked tables by name. It never changes: each look-up gives a copy.

    ``source`` says where the tables came from, ``warnings`` what looks wrong or was left out, ``notes`` lists those
    and each gap filled and assumption made, and ``simulated`` marks tables that are not observations.
    """

    __slots__ = ("_findings", "_folder", "_hash", "_notes", "_remarks", "_reviews", "_simulated", "_source", "_tables")

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        *,
        source: str = "",
        notes: Sequence[str] = (),
        simulated: bool = False,
    ) -> None:
        if not isinstance(tables, Mapping):  # a folder read this way would lose its source and its simulated mark
            raise InputError(f"Data takes frames by name, not a {type(tables).__name__}. For files, use read_data.")
        checked, remarks, about = _load(tables)
        self._fill(
            checked, source, [*([notes] if isinstance(notes, str) else notes), *about["notes"]], remarks, simulated
        )

    def _fill(
        self,
        tables: Tables,
        source: str,
        notes: Sequence[str],
        remarks: Remarks,
        simulated: bool,
        earlier: Reviews | None = None,
    ) -> "Data":
        self._tables = {name: tables[name] for name in TABLES if name in tables}
        self._source, self._simulated, self._hash = str(source), bool(simulated), ""
        self._folder: Path | None = None  # where the files were, for those that belong with them
        # Warnings about the content are found afresh for each set of tables, so they go when their cause does.
        report = Report()
        self._reviews = review(self._tables, report, {}, earlier)
        carried = [(note.partition(":")[0], note) for note in map(str, notes) if CARRIED in note]
        self._findings, self._remarks = tuple(report.problems), tuple(dict.fromkeys([*remarks, *carried]))
        warned = {notice.message for notice in self.warnings}
        self._notes = tuple(note for note in dict.fromkeys(map(str, notes)) if note not in warned)
        return self

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            raise KeyError(f"These data have no table {name!r}. They have: {', '.join(self)}.")
        return self._tables[name].copy()

    def __contains__(self, name: object) -> bool:
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Data) and self.hash == other.hash

    def __hash__(self) -> int:
        return hash(self.hash)

    def __repr__(self) -> str:
        lines = [f"Data{' (simulated)' * self.simulated}{f' from {self.source}' if self.source else ''}"]
        for name, frame in self._tables.items():
            years = years_of(frame, TABLES[name])
            first = frame["first_year"].min() if "first_year" in frame else years.min()
            lines.append(f"  {name:<17}{len(frame):>9,} rows" + f"  {first}-{years.max()}" * bool(first))
        return "\n".join([*lines, f"  notes: {len(self.notes)}"])

    @property
    def source(self) -> str:
        return self._source

    @property
    def _place(self) -> str:
        """Where a message says that a fault is."""
        return self._source or "The data"

    def _require(self, tables: Iterable[str], needed_by: str, remedy: str = "Add it.") -> None:
        if missing := [name for name in tables if name not in self]:
            raise InputError(f"{self._place}: {needed_by} needs the table {', '.join(missing)}. {remedy}")

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._notes, *(notice.message for notice in self.warnings))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What was left out in reading, and what looks wrong. Numbers that almost surely are have ``suspect_data``."""
        return self._notices(LAST_YEAR)

    def _notices(self, until: int) -> tuple[Notice, ...]:
        """The warnings, for a result that rests on no year after `until`."""
        found = (Notice(SUSPECT if min(x.suspect or [np.inf]) <= until else DATA, x.describe()) for x in self._findings)
        return (*(Notice(SUSPECT if CARRIED in text else DATA, text) for _, text in self._remarks), *found)

    @property
    def simulated(self) -> bool:
        return self._simulated

    @property
    def hash(self) -> str:
        """The SHA-256 of the tables' content, whatever their row order or file format. Notes do not count."""
        if not self._hash:
            digest = hashlib.sha256()
            for name, frame in sorted(self._tables.items()):
                digest.update(json.dumps([name, len(frame), list(frame.columns)]).encode())
                for column in frame.columns:
                    digest.update(_bytes(frame[column]))
            self._hash = digest.hexdigest()
        return self._hash

    def replace(self, **tables: Any) -> "Data":
        """A copy with these tables added or exchanged, as frames or paths. ``None`` drops a table."""
        for name in tables.keys() - TABLES.keys():
            raise InputError(unknown_name("table", name, TABLES))
        checked, remarks, about = _load({name: frame for name, frame in tables.items() if frame is not None})
        kept = {name: frame for name, frame in self._tables.items() if name not in tables}
        remarks = [*(remark for remark in self._remarks if remark[0] not in tables), *remarks]
        notes = [*self._notes, *about["notes"]]
        return self._beside(_of({**kept, **checked}, self.source, notes, remarks, self.simulated, self._reviews))

    def _relabelled(self, source: str, part: "Data") -> "Data":
        """With another source, and the warnings met in reading a part of it. A simulated part marks the whole."""
        return _of(
            self._tables,
            source,
            [*self._notes, *part._notes],
            [*self._remarks, *part._remarks],
            self.simulated or part.simulated,
            self._reviews,
        )

    def _beside(self, other: "Data") -> "Data":
        other._folder = self._folder
        return other

    def _with_derived(self, name: str, table: pd.DataFrame, notes: Sequence[str], *, simulated: bool) -> "Data":
        """A copy with a table calculated from the stomachs. Its notes take the place of an earlier calculation's."""
        checked, remarks, _ = _load({name: table})
        lead = f"{name}, from stomachs: "
        kept = [note for note in self._notes if not note.startswith(lead)]
        notes = [*kept, *(lead + note for note in notes)]
        return _of(
            {**self._tables, **checked}, self.source, notes, [*self._remarks, *remarks], self.simulated or simulated
        )

    def until(self, year: int) -> "Data":
        """A copy without the rows after a calendar year, or the tables that this leaves empty."""
        if not isinstance(year, Real):
            raise InputError(f"year = {year!r} cannot be used. Give a number, such as 2010.")
        cut = {name: frame[years_of(frame, TABLES[name]) <= year] for name, frame in self._tables.items()}
        if (weights := cut.get("observation_weights")) is not None:  # its files are not joined by year
            cut["observation_weights"] = weights[weights["year"] <= year]
        kept = {name: _without_blank_options(frame, name) for name, frame in cut.items() if len(frame)}
        if not any(TABLES[name].time for name in kept):
            raise InputError(f"There are no data for {year} or earlier. Choose a later year.")
        return self._beside(_of(kept, self.source, self._notes, self._remarks, self.simulated))

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one CSV file per table, and about.toml, so that ``read_data`` gives these data back.

        A folder that holds tables is refused. With ``overwrite``, its files of the form ``<table>.csv`` are replaced,
        or removed if these data lack the table.
        """
        folder = Path(folder).expanduser()
        targets = [*(folder / f"{name}.csv" for name in self), folder / ABOUT]
        ours = {ABOUT, *(f"{name}.csv" for name in TABLES)}
        files = table_files(folder) if folder.is_dir() else []
        present = [p for p in files if p.name == ABOUT or (p.suffix.lower() in READABLE and names.target(p.stem))]
        if foreign := [path.name for path in present if path.name not in ours]:
            raise InputError(f"{folder} holds tables in other files ({', '.join(foreign)}). Choose another folder.")
        if present and not overwrite:
            listed = ", ".join(path.name for path in present)
            raise InputError(f"{folder} already holds {listed}. Choose another folder, or ask to overwrite them.")
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Choose a folder.")
        write_all(dict(zip(targets, [*map(csv_text, self._tables.values()), self._about()], strict=True)))
        for path in set(present) - set(targets):
            path.unlink()

    def _about(self) -> str:
        notes = "".join(f"    {_toml(note)},\n" for note in (*self._notes, *(text for _, text in self._remarks)))
        return f"source = {_toml(self.source)}\nsimulated = {str(self.simulated).lower()}\nnotes = [\n{notes}]\n"


def _toml(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f").replace("\ufeff", "\\ufeff")


def _bytes(column: pd.Series) -> bytes:
    if column.dtype.kind == "M":
        return column.to_numpy().astype("datetime64[D]").astype("<i8").tobytes()
    if column.dtype.kind in "if":
        values = column.to_numpy(dtype=float)
        return np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()  # NaN has many bit patterns
    return json.dumps(column.tolist()).encode()


def _without_blank_options(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    blank = [column for column in frame.columns if TABLES[name][column].optional and frame[column].isna().all()]
    return frame.drop(columns=blank).reset_index(drop=True)


def _of(
    tables: Tables, source: str, notes: Sequence[str], remarks: Remarks, simulated: bool, earlier: Reviews | None = None
) -> Data:
    """Data from tables that are in normal form already."""
    return Data.__new__(Data)._fill(tables, source, notes, remarks, simulated, earlier)


def hand_on(frame: pd.DataFrame, notices: Iterable[Notice]) -> pd.DataFrame:
    """Return a table that was made from a result, with that result's warnings. Any `Data` that take it in keep them."""
    frame.attrs["inherited"] = [tuple(notice) for notice in notices]
    return frame


def _handed_on(frame: pd.DataFrame, table: str) -> Iterator[str]:
    for notice in map(Notice._make, frame.attrs.get("inherited", ())):
        yield f"{table}: {CARRIED if doubted([notice]) else 'It comes from a result with a warning.'} {notice.message}"


def _load(source: Source) -> tuple[Tables, Remarks, dict[str, Any]]:
    """The sound tables, the warnings met in reading them, and what about.toml says."""
    gathering = Gathering()
    gathering.add(source)
    tables = gathering.finish()
    gathering.report.raise_errors()
    # Notes travel with results, so they name a file but not its folder, and a whole table by its own name.
    short = {file: name for name, file in gathering.files.items()}
    remarks = [
        (short.get(x.file, ""), replace(x, file=(not x.row and short.get(x.file)) or Path(x.file).name).describe())
        for x in folded(gathering.report.problems)
    ]
    for name, frame in source.items() if isinstance(source, Mapping) else ():
        if isinstance(frame, pd.DataFrame) and (target := names.target(str(name))):
            remarks += [(target.table.name, text) for text in _handed_on(frame, target.table.name)]
    return tables, remarks, gathering.about | {"notes": [*gathering.about.get("notes", []), *gathering.cruises.notes]}


def read_data(source: Source) -> Data:
    """Read a folder, a workbook, an R file, one table's file, or a mapping from table names to frames or paths.

    Cruises in NMD Biotic XML give the table `stomachs`, and a StoX project of capelin, zipped or not, gives
    `capelin_survey`. Raises one ``InputError`` that lists the errors. Warnings are kept in ``Data.warnings``.
    """
    if isinstance(source, Data):
        return source
    tables, remarks, about = _load(source)
    origin = about.get("source", "" if isinstance(source, Mapping) else str(source))
    data = _of(tables, origin, about["notes"], remarks, about.get("simulated", False))
    if not isinstance(source, Mapping) and (folder := Path(source).expanduser().absolute()).is_dir():
        data._folder = folder
    return data


def check(source: Source) -> list[Problem]:
    """Every problem in what ``read_data`` would read: errors first, then by file and row."""
    gathering = Gathering()
    gathering.add(source)
    review(gathering.finish(), gathering.report, gathering.files)
    problems = dict.fromkeys(gathering.report.problems)
    return sorted(problems, key=lambda problem: (problem.severity, problem.file, problem.row or np.inf))
