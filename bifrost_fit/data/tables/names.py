"""Which table a file, sheet or object is, by its name."""

import re
from difflib import get_close_matches
from typing import NamedTuple

from bifrost_fit.data.tables.schema import TABLES, Table, fold

_OTHER_NAMES = {"cap": "capelin_survey", "catch": "capelin_catch"}
LOWESTOFT = {
    "cn canum": "stock_catch.number",
    "cw weca": "stock_catch.catch_weight",
    "sw west": "stock_biology.weight",
    "mo matprop": "stock_biology.maturity",
    "nm natmor": "stock_biology.m",
    "pf fprop propf": "stock_biology.f_before_spawning",
    "pm mprop propm": "stock_biology.m_before_spawning",
    "survey surveys fleet tun tuning": "stock_survey",
    "lf": "stock_landings.landed_share",
    "lw": "stock_landings.landing_weight",
    "dw la ln dn caton index idx": "",
}
"""What the files of an ICES assessment hold, by their usual names. The last are not needed."""


class Target(NamedTuple):
    table: Table
    quantity: str | None  # the folded heading of the one column that is held, as in cod.weight_kg


def target(name: str) -> Target | None:
    """A name is a table's, alone or followed by one of its columns or by a year."""
    folded = fold(name)
    for prefix, table in {**{fold(n): n for n in TABLES}, **_OTHER_NAMES}.items():
        if not folded.startswith(prefix):
            continue
        rest = re.sub(r"(?:(?:19|20|21)\d\d){1,2}$", "", folded.removeprefix(prefix))
        column = TABLES[table].spellings().get(rest)
        if not rest or (column and column[0].name not in TABLES[table].key):
            return Target(TABLES[table], rest or None)
    return None


def nearest_table(name: str) -> str | None:
    """The table that a name resembles."""
    folded = {fold(table): table for table in TABLES}
    general = [key for key in folded if key.startswith("stock")]  # many a file's name is a little like these
    close = get_close_matches(fold(name), general, n=1, cutoff=0.9)
    close = close or get_close_matches(fold(name), [key for key in folded if key not in general], n=1, cutoff=0.65)
    words = "_" + "_".join(re.findall(r"[^\W_]+", name.casefold())) + "_"
    return folded[close[0]] if close else next((table for table in TABLES if f"_{table}_" in words), None)


def file_for(table: str, column: str) -> str:
    """The usual name of the file that holds a column, or "" if there is none."""
    return next((f"{names.split()[0]}.dat" for names, held in LOWESTOFT.items() if held == f"{table}.{column}"), "")
