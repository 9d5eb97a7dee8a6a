"""From the records of cruises to the table `stomachs`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bifrost_fit.data.formats.cruises import prey as food
from bifrost_fit.data.formats.cruises.biotic import CRUISE, FISH, HAUL, Records, as_code
from bifrost_fit.data.problems import Unreadable, quoted

_EMPTY, _EVERTED = "1", "6"
"""Codes for how full a stomach is. Those between them are for stomachs with food."""
_MATURE = {"1": 0.0, "2": 1.0, "3": 1.0, "4": 1.0}
"""By stage: immature, maturing, spawning, and spent or resting. Stage 5 is uncertain."""
_RANGES = {
    "length": (0.01, 2, "metres"),
    "individualweight": (0, 100, "kg"),
    "totalweight": (0, 30, "kg"),
    "lengthintervalstart": (0, 2, "metres"),
    "lengthintervalcount": (0, 1e6, "fish"),
    "age": (0, 50, "years"),
    "latitudestart": (-90, 90, "degrees"),
    "longitudestart": (-180, 180, "degrees"),
}
_SMALL_CAPELIN_M = 0.1
_FEWEST_WITH_AN_EMPTY = 30
"""About a fifth of stomachs are empty, so a cruise with so many and no empty one did not record those."""


def _refuse(rows: pd.DataFrame, message: str, remedy: str) -> Unreadable:
    first = rows.iloc[0]
    return Unreadable(first["file"], message, remedy, None if pd.isna(first["line"]) else int(first["line"]))


def _numbers(table: pd.DataFrame, name: str) -> pd.Series:
    low, high, unit = _RANGES[name]
    values = pd.to_numeric(table[name], errors="coerce").astype(float)
    if len(bad := table[table[name].notna() & ~values.between(low, high)]):
        message = f"<{name}> is {quoted(bad[name].iloc[0])}, in or above the element that starts here."
        raise _refuse(bad, message, f"NMD Biotic has it in {unit}, from {low:g} to {high:g}, with a decimal point.")
    return values


def _dates(cod: pd.DataFrame) -> pd.Series:
    dates = pd.to_datetime(as_code(cod["stationstartdate"]).str[:10], format="%Y-%m-%d", errors="coerce")
    if len(bad := cod[dates.isna()]):
        message = f"The haul {bad['serialnumber'].iloc[0]} has stomachs, but no <stationstartdate> as YEAR-MONTH-DAY."
        raise _refuse(bad, message, "Add its date.")
    return dates


def _of_fish(table: pd.DataFrame, cod: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of these cod, with the column `fish` for the cod's place among them."""
    return table.merge(cod[FISH].reset_index(names="fish"))


def _with_empty_ones(cod: pd.DataFrame, prey: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the cod that have prey rows, and those of the others that count as empty.

    Some vessels give an empty stomach no row, and only a code. It counts if the stomachs with food from its haul were
    analysed. Otherwise the empty ones would be the only sample of that haul.
    """
    has_rows = pd.Series(cod.index.isin(_of_fish(prey, cod)["fish"]), cod.index)
    is_passed_over = ~has_rows & ~cod["fill"].isin([_EMPTY, _EVERTED])
    in_haul, in_cruise = ([cod[key] for key in keys] for keys in (HAUL, CRUISE))
    was_analysed = has_rows.groupby(in_cruise).transform("any") & ~is_passed_over.groupby(in_haul).transform("any")
    added = ~has_rows & (cod["fill"] == _EMPTY) & was_analysed
    if added.any():
        notes.append(f"{added.sum()} cod have no prey row but are coded as empty, and count as empty stomachs.")
    if (unused := ~has_rows & ~added).any():
        notes.append(f"{unused.sum()} cod are left out: they have a code for how full they were, but no analysis.")
    return cod[has_rows | added]


def _food(prey: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the rows that are food in a stomach, with their `kind` and their `grams`."""
    for is_no_food, what in (
        (as_code(prey["preyforeignobject"]) != "", "foreign objects"),
        (~as_code(prey["source"]).isin(["", "1"]), "not from the stomach"),
    ):
        if count := is_no_food[prey.index].sum():
            notes.append(f"{count} prey rows are left out, since they are {what}.")
        prey = prey[~is_no_food[prey.index]]
    code = as_code(prey["preycategory"])
    number = pd.to_numeric(code.str.extract(r"^([0-9]{1,9})(?:\.\w+)?$")[0])
    if len(bad := prey[(code != "") & number.isna()]):
        raise _refuse(bad, f"<preycategory> is {quoted(bad['preycategory'].iloc[0])}.", "Give its number in ITIS.")
    grams = 1000 * _numbers(prey, "totalweight")
    kinds = {value: food.kind_of(value) for value in number.dropna().unique()}
    return prey.assign(
        kind=number.map(kinds).astype(object).fillna("other"), grams=grams.mask(grams.isna() & (code == ""), 0.0)
    )


def _small_capelin(prey: pd.DataFrame, lengths: pd.DataFrame) -> pd.Series:
    """Return the grams under 10 cm in each row. Its weight is shared by the cube of the lengths that were measured."""
    key = [*FISH, "preysampleid"]
    lengths = lengths.merge(prey.loc[prey["kind"] == "capelin", key].reset_index(names="row"))
    metres = _numbers(lengths, "lengthintervalstart")
    bulk = metres**3 * _numbers(lengths, "lengthintervalcount")
    share = (
        bulk.where(metres < _SMALL_CAPELIN_M, 0.0).groupby(lengths["row"]).sum() / bulk.groupby(lengths["row"]).sum()
    )
    return (prey["grams"] * share).reindex(prey.index).fillna(0.0)


def _ages(ages: pd.DataFrame, cod: pd.DataFrame) -> pd.Series:
    """Return the age of the preferred reading, or else of the first."""
    ages = _of_fish(ages, cod)
    preferred = as_code(cod["preferredagereading"])[ages["fish"]].to_numpy()
    ages = ages.assign(age=_numbers(ages, "age"))[
        (preferred == "") | (as_code(ages["agedeterminationid"]) == preferred)
    ]
    return ages.groupby("fish")["age"].first().reindex(cod.index)


def _flaws(cod: pd.DataFrame, prey: pd.DataFrame, notes: list[str]) -> pd.Series:
    """Return why each stomach does not show what the cod ate, or "sound"."""
    has_food = pd.Series(cod.index.isin(prey["fish"][prey["grams"] != 0]), cod.index)
    of_cruise = has_food[cod["fill"] != _EVERTED].groupby([cod[key] for key in CRUISE])
    lacks_empty = of_cruise.transform("all") & (of_cruise.transform("size") >= _FEWEST_WITH_AN_EMPTY)
    flaws = {
        "everted": (cod["fill"] == _EVERTED, "were everted"),
        "not_weighed": (cod.index.isin(prey["fish"][prey["grams"].isna()]), "hold prey that were not weighed"),
        "no_empty_ones": (lacks_empty.reindex(cod.index, fill_value=False), "are of a cruise that has no empty ones"),
    }
    found = pd.Series(np.select([has for has, _ in flaws.values()], list(flaws), "sound"), cod.index)
    for flaw, (_, words) in flaws.items():
        if count := (found == flaw).sum():
            notes.append(f"{count} stomachs {words}. They are marked in the column flaw, and give no consumption.")
    return found


def stomach_table(cruises: Sequence[Records], notes: list[str]) -> pd.DataFrame | None:
    """Return a row for each cod whose stomach was analysed, or None if there is none."""
    cod, ages, prey, lengths = (
        pd.concat(parts, ignore_index=True).astype(object) for parts in zip(*cruises, strict=True)
    )
    if len(again := cod[cod.duplicated(FISH)]):
        first = cod.merge(again[FISH][:1]).iloc[0]
        message = f"The cod {first['specimenid']} of the haul {first['serialnumber']} is already in {first['file']}."
        raise _refuse(again, message, "Give each cruise once.")
    at_sea, in_laboratory = as_code(cod["stomachfillfield"]), as_code(cod["stomachfilllab"])
    cod = cod.assign(fill=in_laboratory.mask((in_laboratory == "") | (at_sea == _EVERTED), at_sea))
    cod = _with_empty_ones(cod, prey, notes)
    if (unmeasured := cod["length"].isna()).any():
        notes.append(f"{unmeasured.sum()} cod are left out, since they have no length.")
    if (cod := cod[~unmeasured]).empty:
        return None
    prey, weight = _food(_of_fish(prey, cod), notes), _numbers(cod, "individualweight")
    table = pd.DataFrame(
        {
            "date": _dates(cod),
            "area": 0,
            "station": cod["platform"] + "-" + cod["serialnumber"],
            "length_cm": (100 * _numbers(cod, "length")).round(6),
            "weight_kg": weight.where((weight > 0) & as_code(cod["individualproducttype"]).isin(["", "1"])),
            "temperature_c": np.nan,
            "age": _ages(ages, cod),
            "mature": as_code(cod["maturationstage"]).map(_MATURE).astype(float),
            "latitude": _numbers(cod, "latitudestart"),
            "longitude": _numbers(cod, "longitudestart"),
            "small_capelin_g": _small_capelin(prey, lengths)
            .groupby(prey["fish"])
            .sum()
            .reindex(cod.index, fill_value=0),
            "flaw": _flaws(cod, prey, notes),
        }
    )
    grams = prey.groupby(["fish", "kind"])["grams"].sum().unstack().reindex(cod.index).fillna(0.0)
    notes.insert(0, f"{len(table)} cod from {len(cod.drop_duplicates(HAUL))} hauls are read from NMD Biotic.")
    return table.join(food.shared_out(grams, table["date"], table["length_cm"], notes))
