"""The Institute of Marine Research's own layouts: ``cap.dat`` (survey) and ``catch.dat`` (monthly catch)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bifrost_fit.data.problems import Report, spans
from bifrost_fit.data.tables.schema import TABLES, YEAR, Column, Table, fold

_AGES = {str(age): float(age) for age in range(1, 6)}
_CATCH_HEADINGS = "spring01 spring05 spring04 fill0 fill1 fill2 fill3 autumn08 autumn02 winter05 winter03 winter02"
_MONTHS = {heading: float(month) for month, heading in enumerate(_CATCH_HEADINGS.split(), 1)}
_NUMBERS = TABLES["capelin_survey"]["number_billions"]

_SURVEY = Table(
    "cap.dat",
    (),
    (
        Column("length.group", "integer", 1, 50),
        *(replace(_NUMBERS, name=age, aliases=(f"x{age}", f"age{age}"), units={}) for age in _AGES),
        Column("sum(10e9)", optional=True),
        Column("biomass(10e3t)", optional=True),
        Column("meanweight(g)", high=200),
        Column("meanlength(cm)", high=30, optional=True),
        YEAR,
    ),
    whole=True,
)
_CATCH = Table(
    "catch.dat",
    (),
    (
        YEAR,
        TABLES["capelin_catch"]["age"],
        *(replace(TABLES["capelin_catch"]["number_billions"], name=heading, units={}) for heading in _MONTHS),
    ),
    whole=True,
)


def matches(header: Sequence[str], layout: Table) -> bool:
    """Whether a header has a name that only this layout uses."""
    return bool({"lengthgroup", "winter05"} & set(map(fold, header)) & set(layout.spellings()))


def lengthen(frame: pd.DataFrame, keys: Mapping[str, float | str], key: str, value: str) -> pd.DataFrame:
    """Stack the columns that ``keys`` names into one ``value`` column, with their ``key`` beside it."""
    rest = frame.drop(columns=list(keys))
    parts = [rest.assign(**{key: label, value: frame[name]}) for name, label in keys.items()]
    return pd.concat(parts, ignore_index=True)


def _survey(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Groups are half a centimetre wide, from 5 cm, and all ages in a group share its mean weight."""
    frame = frame.assign(length_cm=4.75 + 0.5 * frame["length.group"], weight_g=frame["meanweight(g)"])
    sound = frame[np.isfinite(frame[["year", "length_cm", *_AGES]]).all(axis=1)]
    if "meanlength(cm)" in frame:
        stated = sound["meanlength(cm)"].replace([0, np.inf], np.nan)
        report.rows(
            sound,
            (stated - sound["length_cm"]).abs() > 0.26,
            "meanlength(cm)",
            lambda row: f"The mean length lies outside its group, whose midpoint is {row['length_cm']:g} cm.",
            "Number the groups from 1 for 5.0-5.5 cm, or give the survey as a long table with length_cm.",
        )
    fish = sound[list(_AGES)].sum(axis=1)
    for index, row in sound[(fish > 0) & (sound["weight_g"] == 0)].iterrows():
        weighed = sound[(sound["year"] == row["year"]) & (sound["weight_g"] > 0)]
        if len(weighed):
            near = weighed.loc[(weighed["length_cm"] - row["length_cm"]).abs().idxmin()]
            weight = round(near["weight_g"] * (row["length_cm"] / near["length_cm"]) ** 3, 1)
            frame.loc[index, "weight_g"] = weight
            message = f"The {row['length_cm']:g} cm group of {row['year']:.0f} has fish but weight 0."
            remedy = f"It is given {weight:g} g, from the nearest group and the cube of the length."
            report.warn(message, remedy, int(row["_row"]), "meanweight(g)")
    if "sum(10e9)" in frame:
        apart = (fish - sound["sum(10e9)"].replace(np.inf, np.nan)).abs().groupby(sound["year"]).sum()
        if len(years := apart.index[apart > 0.02 * fish.groupby(sound["year"]).sum()]):
            message = f"The ages do not add up to the row totals in {spans(years)}."
            report.warn(message, "The numbers at age are used.", column="sum(10e9)")
    long = lengthen(frame[["year", "length_cm", "weight_g", "_row", "_file", *_AGES]], _AGES, "age", "number_billions")
    return long[long["number_billions"] != 0]


def _catch(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """The columns run from October to September, but a row's year and age are those of the calendar."""
    return lengthen(frame, _MONTHS, "month", "number_billions")


LAYOUTS: dict[str, tuple[Table, Callable[[pd.DataFrame, Report], pd.DataFrame]]] = {
    "capelin_survey": (_SURVEY, _survey),
    "capelin_catch": (_CATCH, _catch),
}
