"""Finds the tables in folders, files and frames, and checks them all before anything is refused."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bifrost_fit.core.errors import unknown_name
from bifrost_fit.data.formats import containers, sheets
from bifrost_fit.data.formats.assessments import fleets, ices, lowestoft
from bifrost_fit.data.formats.cruises import biotic, finding
from bifrost_fit.data.formats.cruises.archives import File
from bifrost_fit.data.formats.parsing import parse
from bifrost_fit.data.formats.text import decode_file, read_text
from bifrost_fit.data.formats.toml import BadToml, parse_toml
from bifrost_fit.data.problems import Report, Unreadable, quoted
from bifrost_fit.data.tables import names
from bifrost_fit.data.tables.assembly import Part, assemble
from bifrost_fit.data.tables.schema import TABLES, Table, fold

ABOUT = "about.toml"
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", ".prn")
READABLE = (*_TEXT, *containers.WORKBOOKS, *containers.R_FILES)
_LARGEST_TRIED = 1_000_000
"""Bytes. A larger R file in an ICES folder is most likely a saved fit, and would take minutes to read."""
_ABOUT_TYPES: dict[str, Any] = {"source": str, "notes": list, "simulated": bool}


def table_files(folder: Path) -> list[Path]:
    """The files of a folder that may hold tables: not hidden files, or the lock files of a spreadsheet."""
    return sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))


@dataclass
class Gathering:
    """The parts found so far, and the problems met on the way."""

    report: Report = field(default_factory=Report)
    about: dict[str, Any] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)  # table -> where it came from
    cruises: finding.Cruises = field(default_factory=finding.Cruises)
    _parts: dict[str, list[Part]] = field(default_factory=dict)
    _broken: set[str] = field(default_factory=set)
    _wanted: dict[str, str] = field(default_factory=dict)  # table -> the cruise or project that should hold it
    _strangers: list[tuple[str, str]] = field(default_factory=list)  # name, file

    def add(self, source: Any) -> None:
        """Take in a folder, a file, or a mapping from names to frames and files."""
        if isinstance(source, Mapping):
            for name, value in source.items():
                for item in value if isinstance(value, list | tuple) else [value]:
                    self._add_named(str(name), item)
            self._add_cruises()
            for name in self._wanted.keys() - self.files.keys() if not self.report.errors else ():
                self.report.at(self._wanted[name]).error(f"It does not hold the table {name}.", "Check the path.")
        elif not isinstance(source, str | os.PathLike):
            message = f"A {type(source).__name__} cannot be read."
            self.report.at("data").error(message, "Give a path, or a mapping such as {'cod': frame}.")
        else:
            with self._trying(str(source)):
                path = Path(source).expanduser()
                if not path.exists():
                    raise Unreadable(path, "There is no such file or folder.", "Check the path.")
                if not (finding.is_theirs(path) and self.cruises.add(path)):
                    (self._add_folder if path.is_dir() else self._add_file)(path)
            self._add_cruises()
            if not self.files and not self.report.errors:
                message, remedy = (
                    "No table was found.",
                    f"Name each file or sheet after its table: {', '.join(TABLES)}.",
                )
                if self.cruises.records:
                    message = " ".join(["No cod has a stomach that was analysed.", *self.cruises.notes])
                    remedy = "Give a cruise with prey in its cod, or a survey of capelin."
                self.report.at(str(source)).error(message, remedy)

    def _add_cruises(self) -> None:
        with self._trying(finding.STOMACHS):
            for name, file, frame in self.cruises.tables():
                self._add_frame(name, file, frame)

    def finish(self) -> dict[str, pd.DataFrame]:
        """The tables in normal form. They are sound only if no error was reported."""
        for name, file in self._strangers:
            meant = names.nearest_table(name)
            if meant and (
                meant not in self.files or (fold(name).startswith(fold(meant)) and _is_column_like(name, meant))
            ):
                remedy = f"If it is {meant}, name it so, or like {meant}.COLUMN. If not, move it away."
                self.report.at(file).error(f"{quoted(name)} is not the name of a table.", remedy)
            else:
                self.report.at(file).warn(f"{quoted(name)} is not the name of a table, so it is left out.", "")
        tables = {}
        for name, table in TABLES.items():
            if name in self._parts and name not in self._broken:
                frame = assemble(self._parts.pop(name), table, self.report.at(self.files[name]))
                if frame is not None:
                    tables[name] = frame
        return tables

    @contextmanager
    def _trying(self, file: str) -> Iterator[None]:
        try:
            yield
        except Unreadable as error:
            self.report.problems.append(error.problem)
        except OSError as error:
            self.report.at(file).error(f"It cannot be read ({error.strerror}).", "Check the path and its permissions.")

    def _add_named(self, name: str, item: Any) -> None:
        if names.target(name) is None:
            self.report.at(name).error(unknown_name("table", name, TABLES), "")
        elif isinstance(item, pd.DataFrame):
            self._add_frame(name, name, item)
        elif isinstance(item, str | os.PathLike):
            with self._trying(str(item)):
                path = Path(item).expanduser()
                is_theirs = name in (finding.STOMACHS, finding.SURVEY) and (path.is_dir() or finding.is_theirs(path))
                if is_theirs and self.cruises.add(path, name):
                    self._wanted[name] = str(item)
                else:
                    self._add_file(path, name)
        else:
            self.report.at(name).error(f"A {type(item).__name__} is not a table.", "Give a DataFrame or a path.")

    def _add_folder(self, folder: Path) -> None:
        files = table_files(folder)
        known = ices.assessment_files(files)
        if known:
            passed_over = self._passed_over(files, known)
            files = [path for path in files if path not in passed_over]
        elif not any(_holds(path, "stock_catch") for path in files):
            ices.refuse_several_fleets(files)
        for path in files:
            with self._trying(str(path)):
                if path in known:
                    self._add_lowestoft(path, known)
                elif path.name.lower() == ABOUT:
                    self.about = _read_about(path)
                elif _may_hold_tables(path):
                    if known or not (finding.is_theirs(path) and self.cruises.add(path)):
                        self._add_file(path)
                elif path.suffix.lower() not in (".toml", ".xml") and names.target(path.name.split(".")[0]):
                    self.report.at(str(path)).warn(
                        "This kind of file is not read.", "If it is a table, save it as CSV."
                    )
        if not known and finding.STOMACHS not in self.files:
            self._add_cruises_of(folder, files)

    def _add_cruises_of(self, folder: Path, files: list[Path]) -> None:
        """Take the cruise files of a folder. Its StoX projects and archives count only if it has no table."""
        chosen = [path for path in files if path.suffix.lower() == ".xml" and biotic.is_xml_of_a_cruise(File(path))]
        if not self.files:
            chosen += [path for path in files if path.suffix.lower() == ".zip"]
            chosen += [path for path in sorted(folder.iterdir()) if path.is_dir() and finding.is_project(path)]
        for path in chosen:
            with self._trying(str(path)):
                self.cruises.add(path)

    def _passed_over(self, files: list[Path], known: Mapping[Path, str]) -> list[Path]:
        """Return the files of an ICES folder that the assessment does not need, and that cannot be read.

        Such a folder also holds scripts, saved fits and reports. The files of one table are tried together.
        """
        groups: dict[str | Path, list[Path]] = {}
        for path in files:
            if path not in known and _may_hold_tables(path):
                target = names.target(_stem(path))
                groups.setdefault(target.table.name if target else path, []).append(path)
        passed_over: list[Path] = []
        landings = {held: path for path, held in known.items() if held.startswith("stock_landings")}
        if landings and (reason := _why_unreadable(landings)):
            for path in landings.values():
                self.report.at(str(path)).warn(f"It is left out, so no discards are known. {reason}", "")
            passed_over += landings.values()
        for group in groups.values():
            if reason := _why_left_out(group):
                for path in group:
                    self.report.at(str(path)).warn(f"It is left out: the assessment does not need it. {reason}", "")
                passed_over += group
        return passed_over

    def _add_lowestoft(self, path: Path, known: Mapping[Path, str]) -> None:
        if not known[path]:
            return
        if (first := next(other for other in known if known[other] == known[path])) != path:
            raise Unreadable(path, f"It holds the same as {first.name}.", "Keep one of the two in the folder.")
        self._add_file(path, known[path])

    def _add_file(self, path: Path, wanted: str | None = None) -> None:
        suffix = path.suffix.lower()
        stem = wanted or _stem(path)
        if suffix not in (*containers.WORKBOOKS, *containers.R_FILES):
            self._add_sheet(stem, str(path), partial(self._open_text, path, stem))
            return
        members = containers.members(path, self.report)
        if wanted is not None or (names.target(stem) and not any(map(names.target, members))):
            members = _chosen(members, stem, path)
        for name, (place, content) in members.items():
            file = f"{path}, {place}" if place else str(path)
            if isinstance(content, pd.DataFrame):
                self._add_frame(name, file, content)
            else:
                self._add_rows(name, file, content)

    def _open_text(self, path: Path, name: str, table: Table, report: Report) -> sheets.Sheet:
        text, page = decode_file(path)
        if page and any(column.kind == "label" for column in table.columns):
            remedy = (
                "If labels look wrong, save it as UTF-8, or put a line such as '# encoding: cp866' above the header."
            )
            report.warn(f"The file is not UTF-8, and is read as {page}.", remedy)
        if lowestoft.is_lowestoft(text):
            self._add_weights(name, str(path), lowestoft.weights_table(text, str(path)))
            return lowestoft.as_sheet(text, report)
        if fleets.is_survey(text):
            self._add_weights(name, str(path), fleets.weights_table(text, str(path)))
            return fleets.survey_sheet(text, table, report)
        return sheets.from_text(text, table, report)

    def _add_weights(self, name: str, file: str, weights: pd.DataFrame | None) -> None:
        if weights is None:
            return
        if names.target(name) not in map(names.target, ("stock_catch.number", "stock_survey")):
            remedy = "Only the catch numbers and the surveys of an assessment have weights. Delete those lines."
            raise Unreadable(file, "It has lines with @weight.", remedy)
        self._add_frame("observation_weights", f"{file}, @weight", weights)

    def _add_frame(self, name: str, file: str, frame: pd.DataFrame) -> None:
        self._add_sheet(name, file, lambda table, report: sheets.from_frame(frame, file))

    def _add_rows(self, name: str, file: str, rows: Callable[[], Iterator[sheets.Row]]) -> None:
        self._add_sheet(name, file, lambda table, report: sheets.from_rows(rows(), table, report))

    def _add_sheet(self, name: str, file: str, opener: Callable[[Table, Report], sheets.Sheet]) -> None:
        found = names.target(name)
        if found is None:
            self._strangers.append((name, file))
            return
        table, quantity = found
        self.files[table.name] = table.name if table.name in self.files else file
        frame = None
        with self._trying(file):
            report = self.report.at(file)
            frame = parse(opener(table, report), table, quantity, report)
        if frame is None:
            self._broken.add(table.name)
        else:
            held = table.spellings()[quantity][0].name if quantity else None
            self._parts.setdefault(table.name, []).append((held, frame))


def _may_hold_tables(path: Path) -> bool:
    return path.suffix.lower() in READABLE or (not path.suffix and names.target(path.name) is not None)


def _holds(path: Path, table: str) -> bool:
    """Return whether a file is named after this table."""
    target = names.target(_stem(path))
    return target is not None and target.table.name == table


def _why_left_out(paths: list[Path]) -> str:
    """Return what keeps some other files of an ICES folder from being read; or "" if they are read like any."""
    trial = Gathering()
    for path in paths:
        with trial._trying(str(path)):
            is_saved_work = path.suffix.lower() in containers.R_FILES and names.target(_stem(path)) is None
            if is_saved_work and path.stat().st_size > _LARGEST_TRIED:
                return "If it holds tables, name it after one, or read it by itself."
            trial._add_file(path)
    trial.finish()
    if not trial.report.errors or any(name.startswith("stock_") for name in trial.files):
        return ""
    return trial.report.errors[0].message


def _why_unreadable(files: Mapping[str, Path]) -> str:
    """Return the first error in these files, which are named by what they hold; or "" if they have none."""
    trial = Gathering()
    trial.add(files)
    trial.finish()
    return trial.report.errors[0].message if trial.report.errors else ""


def _is_column_like(name: str, table: str) -> bool:
    """Whether a name such as ``cod.svalbard`` was meant to add a column to a table."""
    rest = fold(name).removeprefix(fold(table))
    return len(rest) > 3 and any(rest[:4] == fold(column.name)[:4] for column in TABLES[table].columns)


def _stem(path: Path) -> str:
    """The name without its ending, or endings: Windows hides one, and ``cod.csv.csv`` results."""
    return _stem(Path(path.stem)) if Path(path.stem).suffix.lower() in READABLE else path.stem


def _chosen(members: dict[str, containers.Member], name: str, path: Path) -> dict[str, containers.Member]:
    """What a workbook or R file holds of one table: the members named after it, or else the only one that fits."""
    wanted = names.target(name)
    named = {
        key: member for key, member in members.items() if wanted and (t := names.target(key)) and t[0] is wanted[0]
    }
    if named:
        return named
    fitting = [key for key, (_, content) in members.items() if wanted and _has_header(content, wanted.table)]
    if len(members) > 1 and len(fitting) == 1:
        return {name if key in fitting else key: member for key, member in members.items()}
    if len(members) != 1:
        message = f"It is not clear which part holds {name}: {', '.join(members) or 'it has none'}."
        raise Unreadable(path, message, f"Name the sheet or object {name}.")
    return {name: next(iter(members.values()))}


def _has_header(content: Any, table: Table) -> bool:
    rows = [content.columns] if isinstance(content, pd.DataFrame) else (cells for _, cells in content())
    return sheets.has_header(rows, table)


def _read_about(path: Path) -> dict[str, Any]:
    try:
        about = parse_toml(read_text(path))
    except BadToml as error:
        raise Unreadable(path, f"This is not valid TOML ({error}).", "Correct it, or delete the file.") from error
    for key, value in about.items():
        if key not in _ABOUT_TYPES:
            raise Unreadable(path, unknown_name("key", key, _ABOUT_TYPES), "")
        if not isinstance(value, _ABOUT_TYPES[key]) or (key == "notes" and not all(isinstance(n, str) for n in value)):
            remedy = "source is a text, notes a list of texts, and simulated true or false."
            raise Unreadable(path, f"The value of {key} is of the wrong kind:", remedy)
    return about
