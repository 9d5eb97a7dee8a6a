"""Builds the catches, surveys and biology of cod from age 1 and of herring from age 0, for the whole sea."""

import os
from pathlib import Path

import pandas as pd

from bifrost_fit.data.dataset import Data
from bifrost_fit.data.formats.assessments.fleets import read_fleets
from bifrost_fit.data.formats.assessments.lowestoft import read_lowestoft
from bifrost_fit.data.formats.r_files import read_r
from bifrost_fit.data.formats.text import read_text
from bifrost_fit.data.problems import Report
from bifrost_fit.data.public import barents, cod
from bifrost_fit.data.public.herring import NATURAL_MORTALITY
from bifrost_fit.data.public.sources import fetch

_WINTER_SURVEY, _OLDER_FLEETS = "cod/winter_survey.rda", "herring/fleet.txt"
_HERRING = {name: f"herring-lowestoft/{name}.dat" for name in ("cn", "cw", "sw", "mo", "survey")}
FILES = (*barents.FILES, _WINTER_SURVEY, _OLDER_FLEETS, *_HERRING.values())

_SOURCE = "public Barents Sea data to 2023 (Institute of Marine Research, ICES, JRN-AFWG, PINRO)"
_LAST_STRATUM = 23
"""The strata after it were first surveyed in 2014."""
_YOUNG_COD_M = 0.2
_FIRST_HERRING_YEAR, _HERRING_AGES = 1970, range(13)
"""This is the last year before the capelin surveys with a catch at every age, which a first year needs."""
_HERRING_FLEETS = {"Spawn": "spawning", "Bar": "barents_may", "May": "norwegian_sea"}
_YOUNG_HERRING_FLEETS = {
    "4": ("barents_may", [1], 5 / 12),
    "6": ("ecosystem", [1, 2], 0.7),
    "7": ("zero_group", [0], 0.7),
}
"""By their number in the older file: the name, the ages that are taken from it, and the time of year."""


def build(sources: str | os.PathLike[str] | None, to_2023: Data) -> Data:
    """Return the tables of `barents_2023`, and those of the cod and the herring."""
    paths, of_cod = fetch(FILES, sources), cod.build(sources)
    warned = {notice.message for notice in to_2023.warnings}
    notes = [note for note in to_2023.notes if note not in warned]
    notes += [note for note in of_cod.notes if note.startswith("cod_catch")]
    tables = {
        **to_2023,
        "cod_catch": of_cod["cod_catch"],
        "cod_biology": _cod_biology(of_cod["cod_biology"], paths, notes),
        "cod_survey": pd.concat([of_cod["cod_survey"], _young_cod(paths[_WINTER_SURVEY], notes)]),
        **_herring(paths, notes),
        "herring_survey": _herring_surveys(paths, notes),
    }
    return Data(tables, source=_SOURCE, notes=notes)


def _cod_biology(from_age_3: pd.DataFrame, paths: dict[str, Path], notes: list[str]) -> pd.DataFrame:
    table = barents.with_young_cod(from_age_3.set_index(["year", "age"]), paths, notes, "cod_biology")
    notes.append(
        f"cod_biology: at ages 1-2, no cod is mature, and m is assumed to be {_YOUNG_COD_M} without cannibalism."
    )
    return table.fillna({"maturity": 0.0, "m": _YOUNG_COD_M, "svalbard_share": 0.0})


def _young_cod(path: Path, notes: list[str]) -> pd.DataFrame:
    rows = read_r(path)["cod"]
    rows = rows[(rows["Stratum"].astype(int) <= _LAST_STRATUM) & rows["Age"].isin([1, 2])]
    thousands = rows.groupby([rows["Year"].astype(int), rows["Age"].astype(int)])["Abundance"].sum()
    notes.append(f"cod_survey: winter_young is the winter survey at ages 1-2 in strata 1-{_LAST_STRATUM}, in millions.")
    table = (thousands / 1000).round(6).rename_axis(["year", "age"]).reset_index(name="abundance")
    return table.assign(fleet="winter_young", time_of_year=0.137)


def _wide(path: Path) -> pd.DataFrame:
    return read_lowestoft(path).pivot(index="year", columns="age", values="value")


def _herring(paths: dict[str, Path], notes: list[str]) -> dict[str, pd.DataFrame]:
    """Join the working group's present files, from 1988 and age 2, to its older ones."""
    catch, weight, maturity, catch_weight = (_wide(paths[file]) for file in barents.HERRING)
    plus = _HERRING_AGES[-1]
    in_plus_group = catch.loc[:, plus:].reindex(weight.index).ffill() + 1e-9

    def joined(present: str, older: pd.DataFrame, of_plus_group: pd.Series) -> pd.DataFrame:
        older = older.loc[_FIRST_HERRING_YEAR:, :plus].copy()
        older[plus] = of_plus_group
        return _wide(paths[_HERRING[present]]).combine_first(older).sort_index(axis=1)

    def mean_of_plus_group(values: pd.DataFrame) -> pd.Series:
        oldest = values.loc[:, plus:]
        weighed = in_plus_group.reindex_like(oldest).where(oldest > 0)
        return (oldest * weighed).sum(axis=1) / weighed.sum(axis=1)

    def filled(weights: pd.DataFrame) -> pd.DataFrame:
        weights = weights.where(weights > 0)
        return weights.fillna(weights.mean()).round(6)

    millions = joined("cn", 1000 * catch, 1000 * catch.loc[:, plus:].sum(axis=1))
    biology = {
        "weight_kg": filled(joined("sw", weight, mean_of_plus_group(weight))),
        "maturity": joined("mo", maturity, maturity[plus]).fillna(0.0),
    }
    biology["m"] = 0 * biology["maturity"] + NATURAL_MORTALITY[: plus + 1]
    caught = {
        "number_billions": (millions.loc[:, 2:] / 1000).round(10),
        "catch_weight_kg": filled(joined("cw", catch_weight, mean_of_plus_group(catch_weight))).loc[:, 2:],
    }
    notes += [
        f"herring_catch: the years {_FIRST_HERRING_YEAR}-1987 are from an earlier edition of the files. "
        "The catch at ages 0-1 is left out, as it is in the official assessment.",
        "herring_biology: m is 0.9 at ages 0-2 and 0.15 above. A weight that is missing or 0 is the mean at its age.",
    ]
    return {"herring_catch": barents.long_table(caught), "herring_biology": barents.long_table(biology)}


def _older_fleet(lines: list[list[str]], number: str) -> pd.DataFrame:
    """Return one fleet of the older file, by year and age. That file has no times of year and no efforts."""
    at = next(at for at, cells in enumerate(lines) if cells[0] == number and cells[1][0].isalpha())
    (first, last), (youngest, oldest) = (map(int, lines[at + below]) for below in (1, 3))
    values = [cells[1:] for cells in lines[at + 4 : at + 5 + last - first]]
    return pd.DataFrame(values, range(first, last + 1), range(youngest, oldest + 1)).astype(float)


def _herring_surveys(paths: dict[str, Path], notes: list[str]) -> pd.DataFrame:
    present = read_fleets(read_text(paths[_HERRING["survey"]]), Report()).drop(columns="plus_group")
    present["fleet"] = present["fleet"].map(_HERRING_FLEETS)
    present.loc[present["fleet"] == "barents_may", "abundance"] *= 1000
    parts = [present]
    lines = [line.split() for line in read_text(paths[_OLDER_FLEETS]).splitlines() if len(line.split()) > 1]
    for number, (name, ages, time) in _YOUNG_HERRING_FLEETS.items():
        rows = barents.long_table({"abundance": _older_fleet(lines, number)[ages]}).reset_index()
        parts.append(rows[rows["abundance"] >= 0].assign(fleet=name, time_of_year=time))
    notes.append(
        "herring_survey: ecosystem, zero_group and age 1 of barents_may are from an earlier edition of the files, "
        "which ends in 2015-2017 and has no dates. The first two are assumed to be of mid-September."
    )
    table = pd.concat(parts, ignore_index=True)
    return table.assign(abundance=table["abundance"].round(10))
