"""A configuration of SAM, as plain settings. Whatever in it would change the model is either used or refused."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.formats.assessments.sam_configuration import read_entries
from bifrost_fit.data.problems import spans
from bifrost_fit.models.assessment.inputs import Source, age_range
from bifrost_fit.models.assessment.options import NONE

_CORRELATIONS = {0: "none", 1: "equal", 2: "by_distance", 3: "separable"}
_RECRUITMENTS = {0: "random_walk", 1: "ricker", 2: "beverton_holt", 3: "constant", 61: "hockey_stick"}
_BIOMASSES = {0: "ssb", 1: "catch", 2: "fishable", 5: "total"}
_FLEET_KEYS = {
    "keyLogFpar": "catchabilities",
    "keyQpow": "powers",
    "keyVarObs": "sigmas",
    "keyCorObs": "correlations",
    "predVarObsLink": "variance_powers",
}
_OFF = {
    "0": "fracMixF fracMixN fracMixObs stockWeightModel catchWeightModel matureModel mortalityModel initState "
    "logNMeanAssumption recruitmentAutocorrelation",
    "LN": "obsLikelihoodFlag",
    "-1": "keyVarLogP keyLogFmu keyLogFrho keyLogFseason keyLogFbound_kappa keyLogFbound_alpha "
    "keyLogFbound_tau keyVarLogFseason",
}
"""Settings that are not supported, by the value that switches them off. NA, or no value, does so too."""
_IDLE = (
    "keyStockWeightMean keyStockWeightObsVar keyCatchWeightMean keyCatchWeightObsVar keyMatureMean keyMortalityMean "
    "keyMortalityObsVar seasonFirstYear seasonFixedEffect hockeyStickCurve"
)
"""These act only with one of those."""


class _Reader:
    """The reader takes the entries of a file one by one, so that those left over are known."""

    def __init__(self, path: Path) -> None:
        self.path, self.entries = path, read_entries(path)
        self.left = dict.fromkeys(self.entries)

    def refuse(self, name: str, problem: str, remedy: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.entries[name].line}: {name} {problem}. {remedy}.")

    def words(self, name: str) -> list[str]:
        self.left.pop(name, None)
        return self.entries[name].cells if name in self.entries else []

    def numbers(self, name: str, *counts: int, of: str = "") -> list[int]:
        """Return the whole numbers of an entry, with −1 for NA. The list is empty if the entry is absent."""
        cells = self.words(name)
        if cells and counts and len(cells) not in counts:
            wanted = f"The data need {counts[0]}{f': {of}' * bool(of)}"
            self.refuse(name, f"has {len(cells)} values", f"{wanted}. Check that the file belongs to these data")
        return [self._whole(name, cell) for cell in cells]

    def _whole(self, name: str, cell: str) -> int:
        try:
            if cell.upper() == "NA" or float(cell).is_integer() or (name == "constRecBreaks" and float(cell) < 1e4):
                return NONE if cell.upper() == "NA" else max(int(float(cell)), NONE)
        except ValueError:
            pass
        self.refuse(name, f"holds {cell!r}", "Write a whole number, or NA")

    def matrix(self, name: str, rows: int, columns: int, of: str = "fleets") -> np.ndarray | None:
        values = self.numbers(name, rows * columns, of=f"{rows} {of} by {columns} columns")
        if values and (lengths := {len(row) for row in self.entries[name].rows}) != {columns}:
            self.refuse(name, f"has rows of {spans(lengths)} values", f"Give each of the {rows} {of} {columns}")
        return np.reshape(values, (rows, columns)) if values else None

    def choice(self, name: str, code: Any, choices: Mapping[Any, Any]) -> Any:
        if code not in choices:
            self.refuse(name, f"= {code} is not supported", f"Use one of {', '.join(map(str, choices))}")
        return choices[code]

    def finish(self) -> None:
        off = {name: value for value, names in _OFF.items() for name in names.split()}
        for name in self.left.keys() - set(_IDLE.split()):
            cells = self.entries[name].cells
            if (name == "seasonTimes" and cells == ["0", "1"]) or (name == "isFishingSeason" and cells == ["1"]):
                continue
            if used := [cell for cell in cells if cell.removesuffix(".0") not in ("NA", off.get(name, "NA"))]:
                remedy = f"Set it to {off[name]}, or remove it" if name in off else "Check its spelling, or remove it"
                self.refuse(name, f"= {used[0]} is not supported", f"{remedy}, to fit the model without it")


def _stock(reader: _Reader, ages: range, count: int) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for name, age in (("minAge", ages[0]), ("maxAge", ages[-1])):
        if (given := reader.numbers(name, 1)) not in ([], [age]):
            reader.refuse(name, f"is {given[0]}, but the data have the ages {spans(ages)}", "Make the two agree")
    for name, plain in (("keyLogFsta", "f_states"), ("keyVarF", "f_sigmas")):
        if (keys := reader.matrix(name, count, len(ages))) is not None:
            if name == "keyLogFsta" and (keys[1:] != NONE).any():
                reader.refuse(name, "has more than one fishing fleet, which is not supported", "Add the catches up")
            settings[plain] = keys[0].tolist()
    simple: dict[str, tuple[str, Sequence[int], Callable[[list[int]], Any]]] = {
        "corFlag": ("f_correlation", [1], lambda x: reader.choice("corFlag", x[0], _CORRELATIONS)),
        "stockRecruitmentModelCode": (
            "recruitment",
            [1],
            lambda x: reader.choice("stockRecruitmentModelCode", x[0], _RECRUITMENTS),
        ),
        "keyVarLogN": ("number_sigmas", [len(ages)], list),
        "fbarRange": ("fbar_ages", [2], list),
        "maxAgePlusGroup": ("plus_group", [count, 1], lambda x: x[0] == 1),
    }
    for name, (plain, counts, convert) in simple.items():
        if values := reader.numbers(name, *counts):
            settings[plain] = convert(values)
    if settings.get("recruitment") == "constant":
        settings["recruitment_breaks"] = reader.numbers("constRecBreaks")
    reader.words("constRecBreaks")

    stated, years = reader.numbers("noScaledYears", 1), reader.numbers("keyScaledYears")
    if stated and stated[0] != len(years) and stated[0]:
        reader.refuse("noScaledYears", f"is {stated[0]}, but keyScaledYears has {len(years)}", "Make the two agree")
    if stated and stated[0]:
        if (keys := reader.matrix("keyParScaledYA", len(years), len(ages), "years")) is None:
            reader.refuse("noScaledYears", "is above 0, but there is no keyParScaledYA", "Add it")
        settings["catch_scales"] = {
            year: [NONE if key == NONE else f"key {key}" for key in row] for year, row in zip(years, keys, strict=True)
        }
    reader.words("keyParScaledYA")
    return settings


def _extra_sigmas(reader: _Reader, fleets: list[Source], settings: list[dict[str, Any]]) -> None:
    """Add the rows of keyXtraSd to the fleets' settings. As in SAM, the first row for a cell counts."""
    if set(numbers := reader.numbers("keyXtraSd")) <= {NONE}:
        return
    if {len(row) for row in reader.entries["keyXtraSd"].rows} != {4}:
        reader.refuse(
            "keyXtraSd", "has a row that is not of 4 values", "Give a fleet, a year, an age and a key in each"
        )
    for number, year, age, key in np.reshape(numbers, (-1, 4)).tolist()[::-1]:
        fleet = fleets[number - 1] if 1 <= number <= len(fleets) else None
        if fleet is None or age not in fleet.ages or year not in fleet.rows["year"].to_numpy() or key == NONE:
            problem = f"has the row {number} {year} {age} {key}, which is no observation by age with a key"
            reader.refuse("keyXtraSd", problem, "Number the fleets from 1 for the catch, and the keys from 0")
        by_year = settings[number - 1].setdefault("extra_sigmas", {})
        by_year.setdefault(year, [NONE] * fleet.width)[fleet.ages.index(age)] = f"key {key}"


def _fleets(reader: _Reader, fleets: list[Source], ages: range) -> dict[str, dict[str, Any]]:
    count, names = len(fleets), ", ".join(fleet.name for fleet in fleets)
    settings: list[dict[str, Any]] = [{} for _ in fleets]
    if len(structures := reader.words("obsCorStruct") or ["ID"] * count) != count:
        reader.refuse("obsCorStruct", f"has {len(structures)} values", f"Give one for each fleet: {names}")
    linked = [reader.choice("obsCorStruct", x, {"ID": False, "AR": True, "US": False}) for x in structures]
    fixed = reader.numbers("fixVarToWeight", count, 1, of=names) or [0]
    for own, fleet, structure, code in zip(settings, fleets, structures, np.resize(fixed, count), strict=True):
        own["weights_are_variances"] = reader.choice("fixVarToWeight", max(code, 0), {0: False, 1: True})
        if fleet.ages:
            own["unstructured"] = structure == "US"
    _extra_sigmas(reader, fleets, settings)
    plus, kinds = reader.numbers("maxAgePlusGroup"), reader.numbers("keyBiomassTreat", count, of=names)
    for place, fleet in enumerate(fleets[1:], 1):
        if fleet.ages and len(plus) > 1:  # an old file has the catch's alone
            settings[place]["plus_group"] = plus[place] == 1
        elif kinds and not fleet.ages:
            settings[place]["biomass"] = reader.choice("keyBiomassTreat", kinds[place], _BIOMASSES)

    for name, plain in _FLEET_KEYS.items():
        pairs = name == "keyCorObs"
        if (keys := reader.matrix(name, count, len(ages) - pairs)) is None:
            continue
        rows = [row[x.columns(ages)][: x.width - pairs] for row, x in zip(keys, fleets, strict=True)]
        rows = [np.full_like(row, NONE) if pairs and not on else row for row, on in zip(rows, linked, strict=True)]
        for fleet, row, own in zip(fleets, rows, settings, strict=True):
            used, catch_has_none = (row != NONE).any(), fleet is fleets[0] and plain in ("catchabilities", "powers")
            no_effect = plain == "variance_powers" or (plain == "powers" and own.get("biomass") in ("catch", "total"))
            if used and (catch_has_none or (no_effect and not fleet.ages)):
                reader.refuse(name, f"has a key for {fleet.name}, where SAM gives it no meaning", "Write -1 there")
            if (row == NONE).any() and (plain == "sigmas" or (pairs and used)):
                reader.refuse(name, f"lacks a key for {fleet.name}", f"Give one at all its ages, {spans(fleet.ages)}")
            if not catch_has_none:
                shared = {key for key in row if key != NONE and sum(key in other for other in rows) > 1}
                own[plain] = [f"key {key}" if key in shared else int(key) for key in row]
    return {fleet.term: own for fleet, own in zip(fleets, settings, strict=True)}


def read_configuration(path: Path, fleets: list[Source]) -> dict[str, Any]:
    """Return the settings that a SAM configuration file states. An old file states fewer."""
    reader, ages = _Reader(path), age_range(fleets)
    settings = _stock(reader, ages, len(fleets)) | {"fleets": _fleets(reader, fleets, ages)}
    reader.finish()
    return settings
