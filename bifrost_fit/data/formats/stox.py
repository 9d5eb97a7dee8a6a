"""The abundance report of StoX 2.7, the survey program of the Institute of Marine Research, by length and age."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.tables.schema import fold

_CAPELIN = re.compile(r"162035|126735|lodde|capelin|mallotus|мойва|^\s*cap\s*$", re.IGNORECASE)
"""Its numbers in ITIS and WoRMS, and its names."""
_SPECIES = re.compile(
    r"spec(?:cat|ies\w*)|aphia\w*|noname|(?:common|scientific)name|catchcategory|tsn|itis|taxon\w*|art|stock|вид"
)
_GROUP = re.compile(r"\s*(\d+(?:[.,]\d+)?)\s*-\s*(\d+(?:[.,]\d+)?)\s*\|(.*)")
_TOTALS = ("Number", "Biomass", "Mean")
_ROUNDING, _OLDEST = 0.002, 5
_AGAIN = "Save the whole report from StoX again."


def is_species_heading(heading: str) -> bool:
    """Return whether a heading of a report, or of a column, says which species it is of."""
    return bool(_SPECIES.fullmatch(fold(heading)))


def is_capelin(species: object) -> bool:
    """Return whether a name or code, or each in a list of them, is that of capelin."""
    return all(_CAPELIN.search(part) for part in re.split(r"[,;+&]|\band\b|\bog\b", str(species)) if part.strip())


def refuse_later_versions(text: str, path: Path) -> None:
    """Refuse the reports of StoX 3 and 4, which are long tables, with the weights in a report of their own."""
    if re.search(r"\b(?:Abundance|Biomass)_(?:sum|mean)|\bIndividual(?:TotalLength|Age)\b", text[:2000]):
        raise InputError(
            f"{path}: it is a report of StoX 3 or StoX 4, which does not hold both numbers and weights. Give the "
            "project itself, or its file SuperIndividualsData.txt."
        )


def is_report(text: str) -> bool:
    """Whether a text holds such a table."""
    return bool(re.search(r"^\s*LenGrp\b.*\bNumber\b", text, re.MULTILINE) and "|" in text)


def _of_the_stock(lines: list[str], path: Path) -> int:
    """The line with the headings of the one table that is the whole stock of capelin."""
    tables, about = {}, dict[str, str]()
    for at, line in enumerate(lines):
        if found := re.match(r"\s*(\w+)\s*:\s*(.*\S)", line):
            about[found[1].lower()] = found[2]
        elif line.split()[:1] == ["LenGrp"]:
            tables[at] = dict(about)
    wanted = [
        at
        for at, x in tables.items()
        if (x.get("variable", "abundance").lower(), x.get("stratum", "total").lower()) == ("abundance", "total")
        and all(is_capelin(value) for heading, value in x.items() if is_species_heading(heading))
    ]
    if len(wanted) != 1:
        held = "; ".join(f"line {at + 1}: {', '.join(x.values()) or 'no heading'}" for at, x in tables.items())
        raise InputError(
            f"{path}: it needs one table of the abundance of capelin in the stratum TOTAL ({held}). Save that alone."
        )
    return wanted[0]


def _cells(text: str, count: int, place: str) -> np.ndarray:
    """A dash is no fish."""
    try:
        values = np.array([0.0 if cell in ("-", "NA") else float(cell.replace(",", ".")) for cell in text.split()])
    except ValueError:
        values = np.array([])
    if len(values) != count or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{place}: it should hold {count} numbers or dashes. {_AGAIN}")
    return values


def _agree(ours: np.ndarray, stated: np.ndarray) -> bool:
    return bool(np.allclose(ours, stated, rtol=_ROUNDING, atol=30))


def read_report(text: str, path: Path, year: int) -> pd.DataFrame:
    """As the table capelin_survey, without age 0. Fish of unknown age take the ages of their length group."""
    lines = text.splitlines()
    top = _of_the_stock(lines, path)
    ages = [word for word in lines[top].split()[1:] if word not in (*_TOTALS, "W")]
    known = np.array([word.rstrip("+").isdigit() for word in ages])
    unit = re.match(r"\s*\((1E\+?\d\d?|10*)\)", "".join(lines[top + 1 : top + 2]), re.IGNORECASE)
    if not (unit and "age" in lines[top - 1].lower().split() and known.any() and (~known).sum() <= 1):
        raise InputError(f"{path}, line {top + 1}: the table is not by age, with a unit such as (1E3) below. {_AGAIN}")

    rows, numbers, total = [], [], None
    for at, line in enumerate(lines[top + 2 :], top + 3):
        place = f"{path}, line {at}"
        if line.lstrip().startswith("TSN"):
            total = _cells(line.partition("|")[2], len(ages) + 3, place)[: len(ages)]
            break
        if group := _GROUP.match(line):
            cells, ends = (
                _cells(group[3], len(ages) + 3, place),
                [float(x.replace(",", ".")) for x in group.groups()[:2]],
            )
            numbers.append(number := cells[: len(ages)])
            if not _agree(number.sum(), cells[-3]):
                raise InputError(f"{place}: the ages add up to {number.sum():.0f}, not to its Number. {_AGAIN}")
            if number.any() and not (number[known].any() and cells[-1]):
                raise InputError(f"{place}: its fish have no age or no weight. Impute them in StoX, and save again.")
            billions = number[known] * number.sum() / (number[known].sum() or 1) * (float(unit[1]) / 1e9)
            aged = zip((int(word.rstrip("+")) for word in np.array(ages)[known]), billions, strict=True)
            rows += [(year, min(age, _OLDEST), np.mean(ends), cells[-1], x) for age, x in aged if age and x]
    if total is None or not rows or not _agree(np.sum(numbers, axis=0), total):
        raise InputError(
            f"{path}: the length groups do not add up to a row TSN, so lines are lost or changed. {_AGAIN}"
        )
    keys = ["year", "age", "length_cm", "weight_g"]
    return pd.DataFrame(rows, columns=[*keys, "number_billions"]).groupby(keys, as_index=False).sum()
