"""Thousandfold slips of one year, in each file of the five public ICES folders: how many are refused or not trusted.

Each year of each file that the assessment reads is multiplied, and divided, by 1000; in the survey file, one fleet at a
time. A row of zeros does not change, and is no slip. Only the slips that pass the checks of the tables are fitted.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from _shared import show

import bifrost_fit as bf
from bifrost_fit.core.errors import doubted
from tests.models.assessment.sam import ROWS

SOURCES = Path(os.environ["BIFROST_SOURCES"])
TARGET = 0.98
FILES = {
    "cn.dat": ("stock_catch", "number"),
    "cw.dat": ("stock_catch", "catch_weight"),
    "sw.dat": ("stock_biology", "weight"),
    "mo.dat": ("stock_biology", "maturity"),
    "nm.dat": ("stock_biology", "m"),
    "pf.dat": ("stock_biology", "f_before_spawning"),
    "pm.dat": ("stock_biology", "m_before_spawning"),
    "survey.dat": ("stock_survey", "abundance"),
}


def slips(data: bf.Data) -> Iterator[tuple[dict[str, object], dict[str, pd.DataFrame]]]:
    """Yield the place of each slip, and the table that holds it."""
    for file, (name, column) in FILES.items():
        table = data[name]
        keys = ["year", "fleet"] if "fleet" in table else ["year"]
        for key, rows in table[table[column] > 0].groupby(keys):
            for factor in (1000, 0.001):
                slipped = table.copy()
                slipped.loc[rows.index, column] *= factor
                yield {"file": file, "factor": factor, **dict(zip(keys, key, strict=True))}, {name: slipped}


def outcome(data: bf.Data, tables: dict[str, pd.DataFrame], configuration: Path) -> str:
    try:
        data = data.replace(**tables)
        if doubted(data.warnings):
            return "by the tables"
        fit = bf.fit(bf.Assessment(data, configuration=configuration))
    except bf.InputError:
        return "refused"
    return "trusted" if fit.converged and not doubted(fit.warnings) else "by the fit"


found, false_alarms = [], []
for row in ROWS:
    configuration = row.configuration and SOURCES / row.folder / row.configuration
    data = bf.read_data(SOURCES / row.folder)
    if outcome(data, {}, configuration) != "trusted":
        false_alarms.append(row[:2])
    if configuration:
        for place, tables in slips(data):
            found.append({"folder": row.folder, **place, "outcome": outcome(data, tables, configuration)})
results = pd.DataFrame(found)
show("Slips by file", pd.crosstab(results["file"], results["outcome"], margins=True))
show(
    "Those that are trusted",
    results.query("outcome == 'trusted'").groupby(["folder", "file", "fleet"], dropna=False).size(),
)
caught = int((results["outcome"] != "trusted").sum())
print(f"\nRefused or not trusted: {caught} of {len(results)} slips, {caught / len(results):.1%} (target {TARGET:.0%}).")
print(f"False alarms: {len(false_alarms)} of {len(ROWS)} clean fits.", *false_alarms)
sys.exit(caught < TARGET * len(results) or bool(false_alarms))
