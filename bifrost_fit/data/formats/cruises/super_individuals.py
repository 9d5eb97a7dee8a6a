"""The super-individuals of StoX 3 and 4, as the table `capelin_survey`.

A super-individual is a sampled fish with the number of fish in the sea that it stands for. Its length is the lower
limit of its group, in cm, and its weight is in grams.
"""

import csv
import io

import numpy as np
import pandas as pd

from bifrost_fit.data.formats.cruises import r_tables
from bifrost_fit.data.formats.cruises.archives import File
from bifrost_fit.data.formats.stox import is_capelin
from bifrost_fit.data.formats.text import MAX_TEXT_BYTES, decode
from bifrost_fit.data.problems import Unreadable, quoted, spans

_NUMBERS = {
    "Abundance": 1e14,
    "IndividualTotalLength": 30,
    "LengthResolution": 2,
    "IndividualRoundWeight": 200,
    "IndividualAge": 12,
}
"""With the largest value that a survey of capelin can have."""
_SPECIES = ("SpeciesCategory", "SpeciesCategoryKey")
_COLUMNS = frozenset([*_NUMBERS, *_SPECIES, "Survey", "Beam", "DateTime", "BootstrapID"])
_OLDEST, _AUTUMN = 5, range(8, 12)
_AS_WRITTEN = "Give the file as StoX wrote it."


class OtherSpecies(Unreadable):
    """The survey has no capelin."""


def is_table_of_them(start: bytes) -> bool:
    """Return whether a text file starts with their headings."""
    return all(
        name in start.replace(b"\0", b"") for name in (b"IndividualTotalLength", b"LengthResolution", b"Abundance")
    )


def read_text(file: File) -> pd.DataFrame:
    """Return the table of a file SuperIndividualsData.txt, indexed by line."""
    if len(raw := file.start(MAX_TEXT_BYTES + 1)) > MAX_TEXT_BYTES:
        raise Unreadable(file, f"It is larger than the limit of {MAX_TEXT_BYTES / 1e6:.0f} MB.", "Give one survey.")
    text = decode(raw, file)[0]
    separator = max("\t;,", key=text.partition("\n")[0].count)
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, strict=True)
        header, *rows = ([cell.strip() for cell in row] for row in reader)
    except (csv.Error, ValueError) as error:
        raise Unreadable(file, f"It is not a table ({error}).", _AS_WRITTEN) from None
    lines = {line: row for line, row in enumerate(rows, 2) if any(row)}
    for line, row in lines.items():
        if len(row) != len(header):
            raise Unreadable(file, f"It has {len(row)} cells, and the header {len(header)}.", _AS_WRITTEN, line)
    columns = {name: [row[at] for row in lines.values()] for at, name in enumerate(header) if name in _COLUMNS}
    table = pd.DataFrame(columns, list(lines), dtype=object)
    return table.mask(table.isin(["NA", ""]))


def _read_netcdf(file: File) -> dict[str, pd.DataFrame]:
    """StoX 4 keeps a group for each process. Its variable nrow says how many rows each bootstrap has."""
    import h5py  # type: ignore[import-untyped]

    def column(variable: h5py.Dataset) -> np.ndarray:
        if variable.nbytes > r_tables.MAX_UNPACKED_BYTES:
            raise r_tables.too_large(file)
        values = variable[()]
        if values.dtype.kind != "S":
            return np.where(values == variable.attrs.get("_FillValue", -9), np.nan, values)
        words, places = np.unique(np.ascontiguousarray(values).view(f"S{values.shape[1]}"), return_inverse=True)
        text = [word.split(b"\0")[0].decode("utf-8", "replace") for word in words]
        return np.array([None if word in ("", "NA") else word for word in text], dtype=object)[places.ravel()]

    found = {}

    def visit(name: str, group: h5py.HLObject) -> None:
        if isinstance(group, h5py.Group) and "nrow" in group:
            table, rows = pd.DataFrame({x: column(group[x]) for x in _COLUMNS if x in group}), group["nrow"][()]
            if rows.sum() == len(table):
                found[name.split("/")[0]] = table.assign(BootstrapID=np.repeat(np.arange(len(rows)) + 1, rows))

    with file.opened() as stream:
        try:
            with h5py.File(io.BytesIO(stream.read()) if file.member else stream) as content:
                content.visititems(visit)
        except Unreadable:
            raise
        except (OSError, ValueError, LookupError, TypeError, RuntimeError) as error:
            raise Unreadable(file, f"The netCDF file cannot be read ({error}).", "Run the bootstrap again.") from None
    return found


def read_bootstrap(file: File) -> dict[str, pd.DataFrame]:
    """Return the super-individuals of a bootstrap, by the name of their process. They are indexed by row."""
    if file.place.suffix.lower() == ".nc":
        tables = _read_netcdf(file)
    else:
        tables = {path[-1]: table for path, table in r_tables.read_frames(file, _COLUMNS) if path}
    wanted = {"BootstrapID", "LengthResolution", "IndividualRoundWeight", "Abundance"}
    return {name: x.set_axis(range(1, len(x) + 1)) for name, x in tables.items() if wanted <= set(x)}


def _of_capelin(rows: pd.DataFrame, file: File, notes: list[str]) -> pd.DataFrame:
    """StoX may have renamed a species. Its key stays as the cruise had it, and the two must agree."""
    names = rows.reindex(columns=_SPECIES).astype(object)
    said = names.apply(lambda column: column.map({name: is_capelin(name) for name in column.dropna().unique()}))
    is_so, is_not = said.eq(True).any(axis=1), said.eq(False).any(axis=1)
    if (unsure := is_so == is_not).any():
        both = " and ".join(quoted(name) for name in names[unsure].iloc[0].dropna()) or "not given"
        raise Unreadable(file, f"The species is {both}.", "Name capelin as lodde or 162035.", int(unsure.idxmax()))
    others = ", ".join(map(quoted, names[is_not].bfill(axis=1).iloc[:, 0].unique()[:3]))
    if not is_so.any():
        raise OtherSpecies(file, f"It is a survey of {others}, and not of capelin.", "Give a survey of capelin.")
    if others:
        notes.append(f"Other species are left out: {others}.")
    return rows[is_so]


def _checked(rows: pd.DataFrame, name: str, file: File) -> pd.Series:
    values = pd.to_numeric(rows[name], errors="coerce").astype(float)
    is_sound = values.between(0, _NUMBERS[name]) & ((values % 1 == 0) | (name != "IndividualAge"))
    if (bad := rows[name].notna() & ~is_sound).any():
        message = f"{name} is {quoted(rows[name][bad].iloc[0])}, and not a number from 0 to {_NUMBERS[name]:g}."
        raise Unreadable(file, message, _AS_WRITTEN, int(bad.idxmax()))
    return values


def _counted(rows: pd.DataFrame, file: File, notes: list[str]) -> pd.DataFrame:
    """Return the capelin that make up the survey's total, with their values as numbers."""
    if missing := [name for name in (*_NUMBERS, "SpeciesCategory", "DateTime") if name not in rows]:
        message = f"It has no column {missing[0]}, so it is not the super-individuals of StoX 3 or 4."
        raise Unreadable(file, message, "Give the project, or its file SuperIndividualsData.txt.")
    rows = rows[_checked(rows, "Abundance", file) > 0]
    if rows.empty:
        raise Unreadable(file, "No fish have an abundance.", "Run the baseline in StoX.")
    rows = _of_capelin(rows, file, notes)
    if "Survey" in rows and rows["Survey"].notna().any() and (outside := rows["Survey"].isna()).any():
        notes.append(f"{outside.sum()} super-individuals are left out: their strata are not part of the survey.")
        rows = rows[~outside]
    for name in ("Survey", "Beam"):
        if name in rows and len(kinds := rows[name].dropna().unique()) > 1:
            message = (
                f"It has several values of {name}, whose fish may be the same: {', '.join(map(quoted, kinds[:3]))}."
            )
            raise Unreadable(file, message, "Keep one in StoX.")
    return rows.assign(**{name: _checked(rows, name, file) for name in _NUMBERS})


def _year(times: pd.Series, file: File) -> int:
    if times.dtype.kind == "f":
        days = pd.to_datetime(times.where(times.between(0, 5e9)), unit="s").dropna()
    else:
        days = pd.to_datetime(times.dropna().astype(str).str[:10], format="%Y-%m-%d", errors="coerce").dropna()
    if days.dt.year.nunique() != 1:
        found = f"the years {spans(days.dt.year)}" if len(days) else "no dates as YEAR-MONTH-DAY"
        raise Unreadable(file, f"DateTime has {found}.", "Give one autumn's survey, as StoX wrote it.")
    if not days.dt.month.isin(_AUTUMN).any():
        message = f"Its hauls are of the months {spans(days.dt.month)}, and capelin_survey is of the autumn."
        raise Unreadable(file, message, "Give the survey of August to November.")
    return int(days.dt.year.iloc[0])


def _filled(fish: pd.DataFrame, file: File, notes: list[str]) -> pd.DataFrame:
    """Return the fish that have a length and an age, raised to stand for those that lack them."""
    lacking = fish[["length_cm", "age", "weight_g"]].isna().mul(fish["number"], axis=0).sum() / fish["number"].sum()
    for name, words in (("length_cm", "length"), ("age", "age"), ("weight_g", "weight")):
        if lacking[name]:
            others = "the others" if name == "length_cm" else "others of their length"
            notes.append(f"{lacking[name]:.2%} of the fish have no {words}, and are assumed to be like {others}.")
    for name, alike in (("length_cm", ["replicate"]), ("age", ["replicate", "length_cm"])):
        groups = [fish[key] for key in alike]
        known = fish["number"].where(fish[name].notna(), 0.0).groupby(groups).transform("sum")
        if (known == 0).any():
            message = f"Some fish have no {name.removesuffix('_cm')}, and neither has any that is like them."
            raise Unreadable(
                file, message, "Impute them in StoX, with ImputeSuperIndividuals.", int((known == 0).idxmax())
            )
        fish = fish.assign(number=fish["number"] * fish["number"].groupby(groups).transform("sum") / known)
        fish = fish.dropna(subset=name)
    condition = fish["weight_g"] / fish["length_cm"] ** 3
    usual = condition.groupby(fish["length_cm"]).transform("mean").fillna(condition.mean())
    return fish.fillna({"weight_g": usual * fish["length_cm"] ** 3})


def survey_table(rows: pd.DataFrame, file: File, notes: list[str]) -> pd.DataFrame:
    """Return the survey by age and length, with the sexes together and without age 0. A bootstrap gives replicates."""
    rows = _counted(rows, file, notes)
    columns = {
        "replicate": rows.get("BootstrapID", 0),
        "age": rows["IndividualAge"].clip(upper=_OLDEST),
        "length_cm": rows["IndividualTotalLength"] + rows["LengthResolution"] / 2,
        "weight_g": rows["IndividualRoundWeight"].where(rows["IndividualRoundWeight"] > 0),
        "number": rows["Abundance"] / 1e9,
    }
    fish = _filled(pd.DataFrame(columns), file, notes)
    if young := fish["number"][fish["age"] == 0].sum() / fish["number"].sum():
        notes.append(f"{young:.1%} of the fish are of age 0, and are left out.")
    fish = fish[fish["age"] > 0].assign(biomass=lambda x: x["number"] * x["weight_g"])
    sums = fish.groupby(["replicate", "age", "length_cm"])[["number", "biomass"]].sum()
    table = pd.DataFrame({"number_billions": sums["number"], "weight_g": sums["biomass"] / sums["number"]})
    return table.reset_index().assign(year=_year(rows["DateTime"], file))
