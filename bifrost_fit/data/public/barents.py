"""Builds the tables from the public files, and records each gap that it fills."""

import json
import os
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from bifrost_fit.core.kept import kept
from bifrost_fit.core.resources import shipped
from bifrost_fit.data.dataset import Data, read_data
from bifrost_fit.data.formats.assessments.lowestoft import read_lowestoft
from bifrost_fit.data.formats.r_files import read_r
from bifrost_fit.data.formats.workbooks import read_frame
from bifrost_fit.data.problems import spans
from bifrost_fit.data.public import herring
from bifrost_fit.data.public.sources import excerpt, fetch

_COD = {
    "number_billions": "cod/natage.csv",
    "weight_kg": "cod/wstock.csv",
    "maturity": "cod/maturity.csv",
    "f": "cod/fatage.csv",
    "m": "cod/natmort.csv",
    "catch_weight_kg": "cod/wcatch.csv",
}
HERRING = ("herring/canum.txt", "herring/west.txt", "herring/matprop.txt", "herring/weca.txt")
_SURVEY, _CATCH, _STOMACHS = "capelin/cap.dat", "capelin/catch.dat", "capelin/consumptionData.rda"
_CANNIBALISM = "cod/Biological_cannibalism.xlsx"
KOLA = "temperature/data_Kola_temp_months.xlsx"
_ICES = "ices/sag_summary_raw.rda"
FILES = (_SURVEY, _CATCH, _STOMACHS, *_COD.values(), _CANNIBALISM, KOLA, _ICES, *HERRING)

_SOURCE = "public Barents Sea data (Institute of Marine Research, ICES, PINRO)"
_LAST_STOMACH_YEAR = 2010
_ASSESSMENTS = {"capelin": ("cap.27.1-2", 2017), "herring": ("her-noss", 2014)}
ICES_EXCERPT = "0988b5fba388f04124ad5a9afbfcb15e7a087f514aa72792e12dd08a72a7b5f2"
"""The SHA-256 of what `ices_excerpt` returns. Renew it when that function or its file changes."""


def build(sources: str | os.PathLike[str] | None) -> Data:
    """The tables. Every call checks the files; the tables are then built once, since their checksums are fixed."""
    return _build(tuple(fetch(FILES, sources).items()))


@lru_cache(maxsize=1)
def _build(files: tuple[tuple[str, Path], ...]) -> Data:
    return kept(lambda: _built(dict(files)), "barents")


def _built(paths: dict[str, Path]) -> Data:
    tables, notes = published(paths)
    ices = ices_assessments(paths[_ICES])
    tables |= {
        "capelin_landings": landings(ices["capelin"]["landings"], notes),
        "cod": _cod(paths, notes),
        "herring": _herring(paths, ices["herring"], notes),
    }
    return Data(tables, source=_SOURCE, notes=notes)


def published(paths: dict[str, Path]) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables that rest on no assessment, and their notes."""
    as_published = read_data(
        {
            "capelin_survey": paths[_SURVEY],
            "capelin_catch": paths[_CATCH],
            "ration": shipped("data", "scenario-c", "cod_ration.csv"),
        }
    )
    notes = [
        *as_published.notes,
        "capelin_survey: lengths are the midpoints of the groups. Age 1 was poorly covered before 1981.",
        "capelin_catch: the published monthly catch is taken to be of immature fish only.",
        "ration: the means for 1984-2003 are from Hagen and Schweder (2005), table 15. Age 11 stands for 11+.",
    ]
    tables = {
        **as_published,
        "temperature": kola_temperature(paths[KOLA], notes),
        "consumption": _consumption(_stomach_data(paths[_STOMACHS])["Cco"], notes),
        "cannibalism": _cannibalism(paths[_CANNIBALISM]),
    }
    return tables, notes


def long_table(wide: dict[str, pd.DataFrame], across: str = "age") -> pd.DataFrame:
    """Matrices with the same years and columns, as one long table."""
    first = next(iter(wide.values()))
    index = pd.MultiIndex.from_product([first.index, first.columns], names=["year", across])
    return pd.DataFrame({name: matrix.to_numpy(dtype=float).ravel() for name, matrix in wide.items()}, index)


@lru_cache(maxsize=1)
def _stomach_data(path: Path) -> dict[str, pd.DataFrame]:
    """Its R matrices by year and age, without the rows that pad them."""
    matrices = read_r(path)["consumptionData"]
    frames = {name: matrices[name].to_pandas().rename(index=int, columns=int) for name in ("Cco", "SV", "Wco")}
    return {name: x[~x.index.duplicated() & (x.index <= _LAST_STOMACH_YEAR)] for name, x in frames.items()}


def ices_excerpt(path: Path) -> bytes:
    """The two assessments that are used, as JSON. The file holds all ICES stocks, and takes seconds to parse."""
    ices, found = read_r(path)["sag_summary_raw"], {}
    for name, (stock, year) in _ASSESSMENTS.items():
        rows = ices[(ices["fishstock"] == stock) & (ices["AssessmentYear"] == year)]
        found[name] = {"year": rows["Year"].to_numpy(dtype=int).tolist()} | {
            column: rows[column].to_numpy(dtype=float, na_value=np.nan).tolist()
            for column in ("recruitment", "SSB", "F", "landings")
        }
    return json.dumps(found).encode()


def ices_assessments(path: Path) -> dict[str, pd.DataFrame]:
    """The summaries of the capelin and the herring assessment, by year."""
    found = json.loads(excerpt(ICES_EXCERPT, lambda: ices_excerpt(path)))
    return {name: pd.DataFrame(columns).set_index("year").sort_index() for name, columns in found.items()}


def landings(tonnes: pd.Series, notes: list[str]) -> pd.DataFrame:
    """The table, from the catch of each year."""
    years = tonnes.index.to_numpy()
    winter = (years == 1986) | (years >= 1993)
    notes.append(
        f"capelin_landings: ICES gives annual landings. Those of {spans(years[winter])} are taken as winter catch; "
        f"the winter share of {spans(years[~winter])} is an assumption of the model."
    )
    season = np.where(winter, "winter", "annual")
    return pd.DataFrame({"year": years, "season": season, "catch_kt": tonnes.to_numpy() / 1000})


def _cod(paths: dict[str, Path], notes: list[str]) -> pd.DataFrame:
    wide = {
        name: pd.read_csv(paths[file], index_col=0).rename(columns=lambda age: int(age.rstrip("+")))
        for name, file in _COD.items()
    }
    years = wide["f"].index
    left_out = wide["number_billions"].index.difference(years)
    notes.append(f"cod: {spans(left_out)} is left out, for want of f, m and age 3.")
    wide["number_billions"] /= 1e6
    return with_young_cod(long_table({name: x.reindex_like(wide["f"]) for name, x in wide.items()}), paths, notes)


def with_young_cod(
    assessed: pd.DataFrame, paths: dict[str, Path], notes: list[str], table: str = "cod"
) -> pd.DataFrame:
    """A table of cod by year and age, with the Svalbard shares and the weights at ages 1-2."""
    svalbard, weights = _stomach_data(paths[_STOMACHS])["SV"], _stomach_data(paths[_STOMACHS])["Wco"] / 1000
    years, ages = assessed.index.unique("year"), range(1, 16)
    wide = {name: column.unstack().reindex(columns=ages) for name, column in assessed.items()}
    wide["weight_kg"][[1, 2]] = weights[[1, 2]].reindex(years).fillna(weights.mean().round(6))
    wide["svalbard_share"] = (
        svalbard.reindex(years).fillna(svalbard.mean().round(6)).reindex(columns=ages).ffill(axis=1)
    )
    notes += [
        f"{table}: svalbard_share, and the weights at ages 1-2, are known for {spans(svalbard.index)}; "
        f"{spans(years.difference(svalbard.index))} have the mean at age. Ages 11-15 have the share of age 10.",
        f"{table}: m includes cannibalism at ages 3-6.",
    ]
    return long_table(wide)


def _herring(paths: dict[str, Path], summary: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    catch, weight, maturity, catch_weight = (
        read_lowestoft(paths[file]).pivot(index="year", columns="age", values="value").loc[summary.index]
        for file in HERRING
    )
    numbers, f = herring.reconstruct(
        catch.to_numpy(),
        (weight * maturity).to_numpy(),
        summary["recruitment"].to_numpy() / 1e6,
        summary["SSB"].to_numpy() / 1e6,
        summary["F"].to_numpy(),
    )
    weighed = catch_weight.where(catch_weight > 0)
    notes += [
        "herring: numbers and f are a reconstruction, not a published table: a cohort analysis of the catches, matched "
        "to the recruits, spawning stock and mean F of the 2014 ICES assessment. m is 0.9 at ages 0-2 and 0.15 above.",
        f"herring: {int(weighed.isna().to_numpy().sum())} catch weights of 0 are replaced by the mean at age.",
    ]
    wide = {
        "weight_kg": weight,
        "maturity": maturity,
        "catch_weight_kg": weighed.fillna(weighed.mean().round(6)),
        "number_billions": pd.DataFrame(numbers),
        "f": pd.DataFrame(f),
        "m": pd.DataFrame(np.broadcast_to(herring.NATURAL_MORTALITY, f.shape)),
    }
    return long_table(wide)


def kola_temperature(path: Path, notes: list[str]) -> pd.DataFrame:
    """A missing month is its long-term mean plus an anomaly, interpolated between the months around the gap."""
    wide = read_frame(path).set_axis(range(1, 13), axis=1)
    long = long_table({"temperature_c": wide}, "month")["temperature_c"]
    normal = np.tile(wide.mean(), len(wide))
    filled = (normal + pd.Series(long.to_numpy() - normal).interpolate().to_numpy()).round(2)
    gaps = long.index[long.isna()]
    notes += [
        f"temperature: months {spans(gaps.get_level_values('month'))} of {spans(gaps.get_level_values('year'))} are "
        "missing, and are filled with the monthly mean plus an interpolated anomaly.",
        "temperature: January-July 2016 are as published, but look like June-December entered five months early.",
    ]
    return long.where(long.notna(), filled).to_frame()


def _consumption(eaten: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    notes.append("consumption: only capelin eaten in January-March is public. It is taken as eaten by immature cod.")
    return long_table({"kg_per_cod": eaten}, "cod_age").assign(quarter=1, prey="capelin", mature=0)


def _cannibalism(path: Path) -> pd.DataFrame:
    sheet = read_frame(path, "Data")
    millions = sheet[[f"Age{age}" for age in range(7)]].set_axis(range(7), axis=1)
    return long_table({"number_billions": millions / 1000}, "prey_age")
