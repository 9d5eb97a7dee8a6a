"""Builds the Barents Sea tables to 2023, around assessments of the cod and the herring."""

import os
from pathlib import Path

import pandas as pd

from bifrost_fit.data.dataset import Data
from bifrost_fit.data.formats.assessments.lowestoft import read_lowestoft
from bifrost_fit.data.formats.workbooks import read_frame
from bifrost_fit.data.public import barents
from bifrost_fit.data.public.herring import calculated_back
from bifrost_fit.data.public.sources import fetch

LAST_YEAR = 2023
_BY_AGE, ICES = "capelin/Biological_capelin.xlsx", "ices/SAG_summary_2021.csv"
_KOLA, _INFLOW = "temperature/Kola_section_temperature.xlsx", "temperature/Physical_Atlantic_inflow.xlsx"
FILES = (*barents.FILES, _BY_AGE, ICES, _KOLA, _INFLOW)
_REVISED_FROM = 2004
_ADVICE_KT = {2022: 70.0, 2023: 62.0}
_SOURCE = "public Barents Sea data to 2023 (Institute of Marine Research, ICES, JRN-AFWG, PINRO), with our assessments"


def build(sources: str | os.PathLike[str] | None, cod: pd.DataFrame, herring: pd.DataFrame) -> Data:
    """`cod` and `herring` are the stock tables of their assessments."""
    paths = fetch(FILES, sources)
    tables, notes = barents.published(paths)
    notes += [
        f"{name}: numbers and f are from our own assessment, not the official one." for name in ("cod", "herring")
    ]
    tables |= {
        "capelin_survey_by_age": _survey_by_age(paths[_BY_AGE], notes),
        "capelin_catch": _with_later_years(tables["capelin_catch"], notes),
        "capelin_landings": _landings(paths[ICES], notes),
        "cod": barents.with_young_cod(cod.set_index(["year", "age"]), paths, notes),
        "herring": _herring(herring, paths, notes),
        "temperature": _temperature(tables["temperature"]["temperature_c"].unstack(), paths, notes),
    }
    return Data(tables, source=_SOURCE, notes=notes)


def _survey_by_age(path: Path, notes: list[str]) -> pd.DataFrame:
    sheet = read_frame(path, "Data").loc[_REVISED_FROM:]
    numbers = sheet[[f"Age{age}" for age in range(1, 6)]].set_axis(range(1, 6), axis=1)
    totals = sheet[["Total stock biomass", "Biomass of the maturing component"]].rename_axis("year")
    notes += [
        f"capelin_survey_by_age: the revised series, from {_REVISED_FROM}. Before that it equals capelin_survey. It is "
        "in whole billions, so a 0 means under 0.5.",
        "capelin_survey_by_age: the survey of 2022 did not cover the whole stock, and is not adjusted.",
    ]
    table = barents.long_table({"number_billions": numbers})
    return table.join(totals.set_axis(["total_biomass_kt", "maturing_biomass_kt"], axis=1))


def _with_later_years(catch: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    years = range(catch["year"].max() + 1, LAST_YEAR + 1)
    notes.append(f"capelin_catch: no immature fish are assumed to have been caught in {years[0]}–{years[-1]}.")
    return pd.concat([catch, pd.DataFrame({"year": years, "month": 1, "age": 2, "number_billions": 0.0})])


def _landings(path: Path, notes: list[str]) -> pd.DataFrame:
    tonnes = ices_capelin(path)["catches"].dropna()
    notes.append("capelin_landings: those of 2022 and 2023 are assumed to be the advice, 70 and 62 kt.")
    return barents.landings(pd.concat([tonnes, 1000 * pd.Series(_ADVICE_KT)]), notes)


def ices_capelin(path: Path) -> pd.DataFrame:
    """By year, in tonnes: the catches, and the official model's spawning stock, which is never used as data."""
    rows = pd.read_csv(path, usecols=["fishstock", "Year", "catches", "SSB"], index_col="Year", encoding="latin-1")
    return rows[rows["fishstock"] == "cap.27.1-2"].drop(columns="fishstock")


def _herring(assessed: pd.DataFrame, paths: dict[str, Path], notes: list[str]) -> pd.DataFrame:
    published = [read_lowestoft(paths[x]).pivot(index="year", columns="age", values="value") for x in barents.HERRING]
    notes += [
        f"herring: ages 0-1, and the years before {assessed['year'].min()}, are calculated back from the assessment "
        "through the catches. m is 0.9 at ages 0-2 and 0.15 above.",
        f"herring: the year class of {LAST_YEAR} is assumed to be the geometric mean of those from 1988.",
    ]
    return barents.long_table(calculated_back(assessed, *published)).loc[:LAST_YEAR]


def _temperature(monthly: pd.DataFrame, paths: dict[str, Path], notes: list[str]) -> pd.DataFrame:
    """Later years have the usual course of the months about their own mean."""
    kola = read_frame(paths[_KOLA])["Kola"]
    inflow = read_frame(paths[_INFLOW], "Data")["Temperature"]
    warmer = (inflow - kola).mean()
    means = kola.combine_first(inflow - warmer).loc[monthly.index.max() + 1 : LAST_YEAR]
    course = (monthly.mean() - monthly.mean().mean()).to_numpy()
    later = pd.DataFrame(means.to_numpy()[:, None] + course, means.index)
    notes.append(
        f"temperature: from {means.index[0]} only yearly means are public, and the months keep their usual course. "
        f"After {kola.index.max()} the mean is that of Fugløya-Bear Island, less its usual {warmer:.1f} °C over Kola."
    )
    return barents.long_table(
        {"temperature_c": pd.concat([monthly, later.set_axis(monthly.columns, axis=1).round(2)])}, "month"
    )
