"""Builds the tables of the cod assessment from the working group's Lowestoft files."""

import os

from bifrost_fit.data.dataset import Data
from bifrost_fit.data.formats.assessments.fleets import read_fleets
from bifrost_fit.data.formats.assessments.lowestoft import read_lowestoft
from bifrost_fit.data.formats.text import read_text
from bifrost_fit.data.problems import Report
from bifrost_fit.data.public.barents import KOLA, kola_temperature
from bifrost_fit.data.public.sources import fetch

_SOURCE = "public Northeast Arctic cod data (Joint Russian-Norwegian Arctic Fisheries Working Group, PINRO)"
_FILES = {name: f"cod-lowestoft/{name}.dat" for name in ("cn", "cw", "sw", "mo", "nm", "survey")}
_FLEETS = {
    "FLT15_I:NorBarTrSur_I": "winter_trawl_early",
    "FLT15_II:NorBarTrSur_II": "winter_trawl_late",
    "FLT16:NorBarLofAcSur": "winter_acoustic",
    "FLT18:RusSweptArea": "russian_trawl",
    "FLT007:Ecosystem": "ecosystem",
}


def build(sources: str | os.PathLike[str] | None) -> Data:
    paths = fetch([*_FILES.values(), KOLA], sources)
    files = {name: read_lowestoft(paths[file]) for name, file in _FILES.items() if name != "survey"}
    survey = read_fleets(read_text(paths[_FILES["survey"]]), Report()).reset_index(drop=True)
    value = {name: frame.set_index(["year", "age"])["value"] for name, frame in files.items()}
    notes = [
        f"cod_catch: {value['cn'].isna().sum()} blank catches of the oldest ages are taken as 0.",
        "cod_biology: m includes cannibalism at ages 3-6.",
    ]
    tables = {
        "cod_catch": (value["cn"].fillna(0) / 1e6).to_frame("number_billions").assign(catch_weight_kg=value["cw"]),
        "cod_biology": value["sw"].to_frame("weight_kg").assign(maturity=value["mo"], m=value["nm"]),
        "cod_survey": survey.assign(fleet=survey["fleet"].map(_FLEETS)),
        "temperature": kola_temperature(paths[KOLA], notes),
    }
    return Data(tables, source=_SOURCE, notes=notes)
