"""From tables to MULTSPEC's capelin and cod. What the tables lack is assumed, and each assumption is reported."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.problems import spans
from bifrost_fit.models.common.capelin import missing_catches
from bifrost_fit.models.common.grids import grid, ratio
from bifrost_fit.models.papers.multspec.kernel import AUTUMN, MONTHS, SPAWNING_GROUND
from bifrost_fit.models.papers.multspec.options import MultspecOptions
from bifrost_fit.models.stomachs.areas import area_shares
from bifrost_fit.processes.feeding.appetite import capelin_suitability, mean_length, monthly_appetite
from bifrost_fit.processes.life.migration import AREAS

COD_AREAS = np.isin(AREAS, [2, 3, 4, 5])
"""Where immature cod meet maturing capelin."""
SMALLEST_CM = 10.0


class Survey(NamedTuple):
    """These are the September surveys of capelin, by area."""

    sexes: tuple[str, ...]
    """Prefixes of the maturation parameters; none where the fish are maturing already."""
    length: np.ndarray
    number: np.ndarray  # sex, length, area, year; billions
    biomass: np.ndarray  # Mt


class Predators(NamedTuple):
    """The predators are the immature cod in mid-February."""

    ages: np.ndarray
    number: np.ndarray  # cod_age, area, year; billions
    suitability: np.ndarray  # cod_age, 1, year
    appetite: np.ndarray  # month, cod_age, area, year


def _assume(notices: list[Notice], message: str) -> None:
    notices.append(Notice("assumption", message))


def _listed(values: tuple[float, ...] | np.ndarray, form: str = "g") -> str:
    return ", ".join(format(value, form) for value in values)


def survey(
    table: pd.DataFrame, years: np.ndarray, options: MultspecOptions, place: str, notices: list[Notice]
) -> Survey:
    """Read the surveys from the table `capelin_by_area` or, if the table has no lengths, `maturing_capelin`."""
    sexes: tuple[str, ...]
    if "length_cm" in table:
        table = table[table["length_cm"] >= SMALLEST_CM]
        sexes = ("female_", "male_") if "sex" in table else ("",)
    else:
        sexes, table = (), table.assign(length_cm=SMALLEST_CM)
        if "maturation" in table:
            table = table[table["maturation"] == options.maturation]
        elif options.maturation != "working_group":
            raise InputError(
                f"{place}, table maturing_capelin: it has no column maturation, so the option maturation would "
                "change nothing. Leave the option out, or give capelin_by_area."
            )
        if "weight_g" not in table:
            table = table.assign(weight_g=options.capelin_weight)
            _assume(notices, f"A maturing capelin is assumed to weigh {options.capelin_weight:g} g (capelin_weight).")
    table = table.assign(sex=(table["sex"] == "male").astype(int) if "sex" in table else 0)
    length = np.unique(table["length_cm"])
    if not length.size:
        raise InputError(f"{place}: the survey has no capelin of 10 cm or more for this maturation. Check its rows.")
    axes = {"sex": np.arange(len(sexes) or 1), "length_cm": length, "area": AREAS, "year": years}
    biomass = table["number_billions"] * table["weight_g"] / 1000
    return Survey(sexes, length, grid(table, "number_billions", axes, empty=0.0), grid(table, biomass, axes, empty=0.0))


def catch(
    data: Data, years: np.ndarray, by_length: bool, options: MultspecOptions, notices: list[Notice]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the catch by month, area and survey year, and a mask of where it is of maturing fish alone."""
    shape = (len(MONTHS), len(AREAS), len(years))
    if "catch_by_area" not in data:
        notices.append(Notice("missing_catch", "There is no table catch_by_area: no catch is assumed."))
        return np.zeros(shape), np.ones(shape, bool)
    notices += missing_catches(data, "catch_by_area", np.append(years, years[-1] + 1))
    table = data["catch_by_area"]
    table = table.assign(year=table["year"] - (table["month"] < MONTHS[0]))
    axes = {"month": MONTHS, "area": AREAS, "year": years}
    number = grid(table, "number_billions", axes, empty=0.0)
    number[0, np.isin(AREAS, options.late_survey_areas)] = 0.0
    share = grid(table, table.get("maturing_share", np.nan), axes)
    share = np.where(np.isnan(share) & SPAWNING_GROUND, 1.0, share)
    if not by_length and (np.isnan(share) & (number > 0)).any():
        share = np.nan_to_num(share, nan=options.maturing_share)
        _assume(
            notices,
            f"Of the autumn catch, and the winter catch outside areas 2–4, {options.maturing_share:.0%} is assumed to "
            "be maturing fish (maturing_share).",
        )
    return number * np.nan_to_num(share, nan=1.0), ~np.isnan(share)


def area_sizes(options: MultspecOptions, notices: list[Notice]) -> np.ndarray:
    """Return each area's size, in thousands of square nautical miles. Areas without cod get 1, which has no effect."""
    if options.area_sizes == MultspecOptions.model_fields["area_sizes"].default:
        _assume(
            notices, f"Areas 2–5 are each assumed to be {options.area_sizes[0]:g} square nautical miles (area_sizes)."
        )
    size = np.ones((len(AREAS), 1))
    size[COD_AREAS, 0] = np.array(options.area_sizes) / 1000
    return size


def predators(
    data: Data, winters: np.ndarray, stomachs: np.ndarray, options: MultspecOptions, place: str, notices: list[Notice]
) -> Predators:
    """Return the immature cod of these winters. `stomachs` is the number sampled in each area, over all years."""
    ages, number, weight = _cod_stock(data, winters, options, place, notices)
    if "cod_by_area" in data:
        table = data["cod_by_area"]
        keys = {"quarter": [1], "cod_age": ages, "area": AREAS[COD_AREAS], "year": winters}
        wanted = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
        notes: list[str] = []
        shares = np.zeros((len(ages), len(AREAS), len(winters)))
        inside = table[table["area"].isin(keys["area"])]
        shares[:, COD_AREAS] = area_shares(inside, wanted, place, notes).reshape(len(ages), -1, len(winters))
        notices += [Notice("assumption", note) for note in notes]
    else:
        shares = ratio(stomachs, stomachs.sum())[:, None]
        _assume(
            notices,
            "There is no table cod_by_area. The cod are assumed to lie as the stomachs of all years were sampled: "
            f"{_listed(shares[COD_AREAS, 0], '.0%')} in areas 2–5.",
        )

    temperature = np.full((len(MONTHS), len(AREAS), len(winters)), np.nan)
    if "area_temperature" in data:
        temperature = grid(data["area_temperature"], "temperature_c", {"month": MONTHS, "area": AREAS, "year": winters})
    if (blank := np.isnan(temperature[AUTUMN:, COD_AREAS])).any():
        _assume(
            notices,
            f"area_temperature lacks {blank.sum()} of {blank.size} winter months in areas 2–5. They are assumed to be "
            f"{options.temperature:g} °C (temperature).",
        )
    appetite = monthly_appetite(weight[:, None], np.nan_to_num(temperature, nan=options.temperature)[:, None])
    appetite[:AUTUMN] = 0.0
    length = mean_length(1000 * weight, np.where(ages <= 4, 0.008, 0.009)[:, None], 5.0)
    return Predators(ages, number[:, None] * shares, capelin_suitability(length)[:, None], appetite)


def _cod_stock(
    data: Data, winters: np.ndarray, options: MultspecOptions, place: str, notices: list[Notice]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ages and, by age and winter, the billions of immature cod outside Svalbard and their weight in kg."""
    if "cod" not in data:
        _assume(
            notices,
            f"There is no table cod. Every winter is assumed to have {_listed(options.cod_billions)} billion immature "
            f"cod aged 3, 4, 5 and 6+, of {_listed(options.cod_weights)} kg (cod_billions, cod_weights).",
        )
        number, weight = (np.outer(row, np.ones(len(winters))) for row in (options.cod_billions, options.cod_weights))
        return np.arange(3, 7), number, weight
    table = data["cod"].query("age >= 3")
    if absent := sorted(set(winters) - set(table["year"])):
        raise InputError(f"{place}, table cod: it lacks {spans(absent)}. Add those years, or fit fewer.")
    if "svalbard_share" not in table:
        _assume(notices, "The cod table has no svalbard_share, so all immature cod are assumed to be in areas 2–5.")
    survivors = table["number_billions"] * np.exp(-(table["f"] + table["m"]) * 1.5 / 12)
    hunting = survivors * (1 - table["maturity"]) * (1 - table.get("svalbard_share", 0.0))
    axes = {"age": np.unique(table["age"]), "year": winters}
    return axes["age"], grid(table, hunting, axes), grid(table, "weight_kg", axes)
