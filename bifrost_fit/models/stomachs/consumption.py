"""From a table of single stomachs to a table of consumption, with replicates."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.options import parse_options
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.problems import spans
from bifrost_fit.data.tables.schema import MAX_ROWS
from bifrost_fit.models.stomachs.areas import area_shares
from bifrost_fit.models.stomachs.cells import Design, Statistics, statistics
from bifrost_fit.models.stomachs.fish import Fish, prepare
from bifrost_fit.models.stomachs.options import StomachOptions
from bifrost_fit.models.stomachs.rates import PREY, Rates

if TYPE_CHECKING:
    from bifrost_fit.estimation.record import Estimate

KG_A_QUARTER = 365.25 / 4 / 1000
"""For each gram a day."""
_KEYS = {
    "consumption": ["year", "quarter", "cod_age", "mature"],
    "daily_consumption": ["year", "month", "area", "cod_age"],
}


def consumption_from_stomachs(data: Data, *, evacuation: "str | Estimate" = "dos_santos", **options: Any) -> Data:
    """Return these data with a `consumption` table, calculated cod by cod from their `stomachs`.

    With ``table="daily_consumption"`` the result is by month and area, for MULTSPEC. `evacuation` is "dos_santos",
    "laboratory" (fitted to the table `evacuation_trials`), or a fit of `Evacuation`. ``replicates=100`` adds
    replicates that resample stations, temperatures and evacuation parameters. The notes of the result state each gap
    filled and each assumption. docs/stomachs.md lists all options.
    """
    if not isinstance(data, Data):
        raise InputError(f"Stomachs must be checked tables, not a {type(data).__name__}. Pass it through read_data.")
    place = data._place
    if "stomachs" not in data:
        raise InputError(f"{place}: there is no table stomachs. Add it, with one row for each cod.")
    given: Any = evacuation if hasattr(evacuation, "estimates") else None
    named = {**options, "evacuation": "laboratory" if given else evacuation}
    chosen = parse_options(StomachOptions, named, "option for stomachs")
    notes: list[str] = []
    fish = prepare(data, chosen, f"{place}, table stomachs", notes)
    rates = _rates(data, chosen, given, fish, notes)
    design = Design.of(fish, [name for name in _KEYS[chosen.table] if name in fish.labels])
    if (most := MAX_ROWS // (len(PREY) * len(design.cells)) - 1) < chosen.replicates:
        raise InputError(
            f"replicates = {chosen.replicates} would give over {MAX_ROWS:,} rows. Ask for {most} or fewer."
        )
    shares = _shares(data, design, place, notes) if chosen.table == "consumption" else None

    parts = [
        _rows(design, _replicate(fish, rates, design, shares, chosen, number), chosen).assign(replicate=number)
        for number in range(chosen.replicates + 1)
    ]
    if parts[0].empty:
        raise InputError(f"{place}, table cod_by_area: no sampled area has any cod. Check the area numbers.")
    table = pd.concat(parts, ignore_index=True) if chosen.replicates else parts[0].drop(columns="replicate")
    if chosen.replicates:
        notes.append(_about_replicates(chosen, design))
    if chosen.table in data and chosen.join:
        table = _joined(data[chosen.table], table, _KEYS[chosen.table][:2], notes)
    elif chosen.table in data:
        notes.append("It replaces the table of that name in the data.")
    simulated = bool(given and given.model.data.simulated)
    return data._with_derived(chosen.table, table, notes, simulated=simulated)


def _joined(old: pd.DataFrame, new: pd.DataFrame, period: list[str], notes: list[str]) -> pd.DataFrame:
    """Return the new rows, with the old ones of other periods. Old rows without replicates stand in every replicate."""
    kept = old[~pd.MultiIndex.from_frame(old[period]).isin(pd.MultiIndex.from_frame(new[period]))]
    if kept.empty:
        return new
    notes.append(f"It joins the earlier table of that name, whose rows of {spans(kept['year'])} are kept.")
    if ("replicate" in old) != ("replicate" in new):
        numbers = (old if "replicate" in old else new)[["replicate"]].drop_duplicates()
        kept, new = (x if "replicate" in x else x.merge(numbers, how="cross") for x in (kept, new))
    return pd.concat([kept, new], ignore_index=True)


def _rates(data: Data, options: StomachOptions, fit: "Estimate | None", fish: Fish, notes: list[str]) -> Rates:
    count = len(fish.weight)
    if options.evacuation == "dos_santos":
        meal = f"The meal is assumed to be {options.meal_factor:g} times the stomach content."
        notes.insert(0, f"{count} stomachs are used, with dos Santos's evacuation model. {meal}")
        return Rates.dos_santos(options.meal_factor, options.evacuation_cv)
    if unused := sorted(options.model_fields_set & {"meal_factor", "evacuation_cv"}):
        raise InputError(f"{unused[0]} belongs to dos Santos's evacuation model, not to a fitted one. Leave it out.")
    if fit is None:
        from bifrost_fit.estimation.fitting import estimate
        from bifrost_fit.models.evacuation import Evacuation

        model: Any = Evacuation(data)
        fit = estimate(model, model.parameters)
    rates = Rates.fitted(fit)
    estimates = ", ".join(f"{name} {value:.4g}" for name, value in fit.estimates.items())
    notes.insert(0, f"{count} stomachs are used, with an evacuation model fitted to laboratory trials: {estimates}.")
    notes += [notice.message for notice in fit.warnings if notice.code != "simulated_data"]
    if untried := [prey for prey, content in fish.contents.items() if prey not in rates.prey and content.any()]:
        assumed = ", ".join(f"{prey} {rates.constant(prey):.4g}" for prey in untried)
        notes.append(f"Prey without trials have assumed evacuation constants: {assumed}.")
    return rates


def _shares(data: Data, design: Design, place: str, notes: list[str]) -> np.ndarray | None:
    """Return the weight of each stratum, or None to weight by the number of stomachs."""
    if "cod_by_area" not in data:
        if design.strata["area"].nunique() > 1:
            notes.append("There is no table cod_by_area, so stomachs are assumed to be sampled in proportion to cod.")
        return None
    shares = area_shares(data["cod_by_area"], design.strata, place, notes)
    if lost := (shares[design.stratum] == 0).sum():
        notes.append(f"{lost} cod are left out: cod_by_area has none of their age in their area.")
    covered = np.bincount(design.cell, shares)
    if thin := ((covered > 0) & (covered < 0.5)).sum():
        notes.append(
            f"In {thin} of {len(covered)} cells, the sampled areas hold under half the cod that they stand for."
        )
    return shares


def _replicate(
    fish: Fish, rates: Rates, design: Design, shares: np.ndarray | None, options: StomachOptions, number: int
) -> Statistics:
    """Return the statistics of one replicate. Replicate 0 is the estimate itself.

    Each of the others has its own random stream, so it is the same however many there are.
    """
    times, temperature = np.ones(len(fish.weight)), fish.temperature
    if number:
        random = np.random.default_rng([options.seed, number])
        times = design.resampled(random)[fish.station]
        temperature = temperature + random.normal(0, options.temperature_sd, len(design.survey))[fish.station]
        rates = rates.drawn(random)
    return statistics(design, rates.daily(fish.contents, fish.counted, fish.weight, temperature), times, shares)


def _rows(design: Design, found: Statistics, options: StomachOptions) -> pd.DataFrame:
    rows = pd.concat([design.cells.assign(prey=prey, stomachs=found.count) for prey in PREY], ignore_index=True)
    if options.table == "consumption":
        rows = rows.assign(kg_per_cod=KG_A_QUARTER * found.mean.ravel(), sd_kg=KG_A_QUARTER * found.sd.ravel())
    else:
        rows = rows.assign(g_per_day=found.mean.ravel(), sd_g_per_day=found.sd.ravel())
        if options.evacuation == "dos_santos":
            rows["meal_factor"] = options.meal_factor
    return rows[rows["stomachs"] > 0]


def _about_replicates(options: StomachOptions, design: Design) -> str:
    evacuation = "evacuation parameters from their fit"
    if options.evacuation == "dos_santos":
        evacuation = f"evacuation constants with an assumed error of {options.evacuation_cv:.0%}"
    sizes = np.bincount(design.survey)
    lone = f" {(sizes == 1).sum()} of {len(sizes)} areas and periods have one station, which is never resampled."
    return (
        f"{options.replicates} replicates (seed {options.seed}) resample stations, and draw temperatures with an "
        f"assumed error of {options.temperature_sd:g} °C and {evacuation}.{lone if (sizes == 1).any() else ''}"
    )
