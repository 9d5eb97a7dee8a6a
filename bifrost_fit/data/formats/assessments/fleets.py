"""The Lowestoft format of survey indices: one block for each fleet."""

import re

import numpy as np
import pandas as pd

from bifrost_fit.data.formats.assessments.attributes import weights_in
from bifrost_fit.data.formats.assessments.lowestoft import Lines, fields, heading, long_form
from bifrost_fit.data.formats.numerals import clean, is_blank
from bifrost_fit.data.formats.sheets import Block, Sheet
from bifrost_fit.data.problems import Report, Unreadable, quoted, spans
from bifrost_fit.data.tables.rules import BIOMASS_AGE
from bifrost_fit.data.tables.schema import FIRST_YEAR, LAST_YEAR, MAX_AGE, Table, fold


def is_survey(text: str) -> bool:
    """Whether the lines after the title are a number, a name, and two years."""
    head = heading(text, 3)
    return len(head) == 3 and bool(re.fullmatch(r"[\d.]+( \D.*)?", head[0]) and re.match(r"\d{4} \d{4}\b", head[2]))


def read_fleets(text: str, report: Report, *, whole: bool = False) -> pd.DataFrame:
    """The table of a survey file: each index over its effort, at the middle of its survey, with its line as index.

    A missing index has no row, unless the table is to be `whole`. It then also has each fleet's position in the file.
    """
    lines, fleets = Lines.of(text, report), dict[str, pd.DataFrame]()
    (code,), row = lines.leading(1, "100 plus the number of fleets"), lines.row
    while lines.left or not fleets:
        name = _name(lines, list(fleets))
        fleets[name] = _fleet(lines, name)
    if 100 < code < 200 and code - 100 != len(fleets):
        message = (
            f"This line states {code - 100:g} fleets, but the file holds {len(fleets)}. All that it holds are read."
        )
        report.warn(message, f"If the file is whole, write {100 + len(fleets)}.", row)
    table = pd.concat(frame.assign(position=place) for place, frame in enumerate(fleets.values(), 1))
    return table if whole else table[table["abundance"].notna()].drop(columns="position")


def survey_sheet(text: str, table: Table, report: Report) -> Sheet:
    """A survey file as a long sheet."""
    frame = read_fleets(text, report, whole=table.name == "stock_survey")
    return Sheet(list(frame), iter([Block(frame.index.to_numpy(), [frame[name] for name in frame])]))


def weights_table(text: str, file: str) -> pd.DataFrame | None:
    """Return the weights below the fleets' rows, as rows of the table observation_weights; or None."""
    if not (found := weights_in(text, file)):
        return None
    table, parts = read_fleets(text, Report(file), whole=True), {}
    for weights in found:
        above = table["fleet"][table.index < weights.line]
        rows = table[table["fleet"] == above.iloc[-1]] if len(above) else table
        if rows.index.max() > weights.line or (name := rows["fleet"].iloc[0]) in parts:
            remedy = "Put one @weight below the last row of each fleet that has weights."
            raise Unreadable(file, "It is not clear which fleet this @weight is for.", remedy, weights.line)
        years, ages = np.unique(rows["year"]), np.unique(rows["age"])
        parts[name] = long_form(years, ages, weight=weights.for_cells(file, years, ages)).assign(fleet=name)
    return pd.concat(parts.values(), ignore_index=True)


def _name(lines: Lines, earlier: list[str]) -> str:
    cells = fields(lines.left[-1][1]) if lines.left else []
    if earlier and len(cells) > 1 and all(is_blank(cell) or re.fullmatch(r"[-+.,\deE]+", cell) for cell in cells):
        raise lines.surplus()
    given = name = " ".join(clean(lines.text("the name of a fleet")).rstrip(",; \t").strip('"').split())
    taken, copy = set(map(fold, earlier)), 1
    while fold(name) in taken:
        name = f"{given} {(copy := copy + 1)}"
    if copy > 1:
        message = f"Two fleets are named {quoted(given)}. This one is kept apart, as {quoted(name)}."
        lines.report.warn(message, "Rename it; or, if they share one catchability, join their blocks.", lines.row)
    return name


def _fleet(lines: Lines, name: str) -> pd.DataFrame:
    years = lines.span("year", FIRST_YEAR, LAST_YEAR)
    _, _, start, end = lines.leading(4, "two codes, and the start and end of the survey")
    if not 0 <= start <= end <= 1:
        raise lines.fault(f"The survey's start and end, {start:g} and {end:g}, are not fractions of a year in order.")
    plus = lines.left and "".join(fields(lines.left[-1][1])[1:2]).endswith("+")
    ages = lines.span("age", BIOMASS_AGE, MAX_AGE)
    if ages[0] == BIOMASS_AGE and len(ages) > 1:
        raise lines.fault(f"The ages {ages[0]} to {ages[-1]} cannot be used.", "For an index of biomass, write -1 -1.")
    rows = lines.block(years, len(ages) + 1, "the effort and ages")
    numbers, values = np.array([number for number, _ in rows]), lines.numbers(rows)
    effort, index = values[:, :1], values[:, 1:]

    def warn(which: np.ndarray, message: str, remedy: str) -> None:
        if which.any():
            lines.report.warn(f"Fleet {quoted(name)}, {spans(years[which])}: {message}", remedy, int(numbers[which][0]))

    idle = ~(effort[:, 0] > 0) & (index > 0).any(axis=1)
    warn(idle, "the effort is 0 or missing, so the indices are left out.", "To use them, give the effort, or 1.")
    warn(np.asarray((index < 0).any(axis=1)), "a negative index is taken as missing.", "Correct it, or write -1.")
    if (effort[:, 0] == years).all():
        warn(
            np.ones(len(years), bool),
            "the first column holds the years, and is taken as an effort of 1.",
            "Write 1 there.",
        )
        effort = np.ones_like(effort)
    frame = long_form(years, ages, abundance=index / np.where(effort > 0, effort, np.nan), line=numbers[:, None])
    frame = frame.assign(fleet=name, time_of_year=(start + end) / 2, plus_group=(frame["age"] == ages[-1]) * bool(plus))
    return (
        frame.assign(abundance=frame["abundance"].where(frame["abundance"] >= 0))
        .astype({"plus_group": int})
        .set_index("line")
    )
