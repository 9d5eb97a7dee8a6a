"""From tables and values to the constants of a replicate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.data.tables.rules import REGIONS
from bifrost_fit.models.papers.scenario_c.sea import AGES, FISH, LENGTHS, MAMMALS, SEXES, WIDTHS, Species
from bifrost_fit.models.papers.scenario_c.values import ProjectionOptions, table
from bifrost_fit.processes.feeding.diet import bell_suitability, small_enough
from bifrost_fit.processes.fishing.fleets import Fleets
from bifrost_fit.processes.life.length_groups import REACH, growth_potential, length_increment
from bifrost_fit.processes.life.maturation import maturing_share

SPAWNING_MONTH = 3
"""April, counted from 0."""


def stepped(rows: pd.DataFrame | pd.Series, at: np.ndarray) -> np.ndarray:
    """Return, for each value in `at`, the last row whose index is not above it."""
    return rows.to_numpy(dtype=float)[np.searchsorted(rows.index, at, side="right") - 1]


def spread(name: str, mean: float, cv: float) -> np.ndarray:
    """Return the shares of a stock's length groups under a normal distribution with this mean and CV."""
    density = np.exp(-0.5 * ((LENGTHS[name] - mean) / max(cv * mean, WIDTHS[name] / 2)) ** 2)
    return density / density.sum()


def distributions(rows: pd.DataFrame, place: str) -> dict[str, np.ndarray]:
    """Return each species' shares in the regions with predation.

    They are by month, stage and age for a fish, and by month for a mammal.
    """

    def of(name: str, mature: int, ages: np.ndarray) -> np.ndarray:
        own = rows[(rows["species"] == name) & (rows["mature"] == mature)]
        months = [own[own["month"] == month].set_index("from_age").sort_index() for month in range(1, 13)]
        for month, part in enumerate(months, 1):
            if not len(part) or part.index[0] > 1:
                raise InputError(
                    f"{place}, table distribution: {name} has no row with mature = {mature}, from_age = 1 and month = "
                    f"{month}. Add it: each species needs every month, and each fish both stages."
                )
        shares = np.array([stepped(part[REGIONS], ages) for part in months])
        return (shares / shares.sum(axis=-1, keepdims=True))[..., :-1]

    fish = {name: np.stack([of(name, stage, AGES[name]) for stage in (0, 1)], axis=1) for name in FISH}
    return fish | {name: of(name, 0, np.ones(1))[:, 0] for name in MAMMALS}


def fleets(name: str, options: ProjectionOptions) -> Fleets:
    """Return the fleets that fish a stock. The one for capelin takes all lengths alike."""
    everyone = table("fleets")
    for option in ("quota_shares", "overfishing", "discard_below"):
        for fleet in getattr(options, option).keys() - set(everyone.index):
            raise InputError(f"{option}: {unknown_name('fleet', fleet, everyone.index)}")
    rows, length = everyone[everyone["stock"] == name], LENGTHS[name]
    share = np.array([options.quota_shares.get(fleet, rows["share"][fleet]) for fleet in rows.index])
    if abs(share.sum() - 1) > 1e-6:
        raise InputError(
            f"quota_shares: those of {name} add up to {share.sum():g}. Make {', '.join(rows.index)} add up to 1."
        )
    gears = None if name == "capelin" else table(f"{name}_selection")[rows["gear"]]
    selection = np.ones((1, len(length))) if gears is None else stepped(gears, length).T
    kept = np.array([length >= options.discard_below.get(fleet, 0) for fleet in rows.index], dtype=float)
    for fleet in rows.index[(selection * kept).max(axis=1) == 0]:
        raise InputError(f"discard_below: {fleet} would discard all that it catches. Give a lower length, in cm.")
    overfishing = np.array([options.overfishing.get(fleet, 0.0) for fleet in rows.index])
    return Fleets._make([share, overfishing, selection, kept])


def _weights(name: str, values: Mapping[str, float]) -> np.ndarray:
    """Return the weight in kg by month, stage and length.

    Spawners lose a share of their weight on 1 April, and regain it evenly by 1 January.
    """
    normal = values[f"{name}_condition"] * LENGTHS[name] ** values[f"{name}_weight_exponent"] / 1000
    month = np.arange(13)
    lost = np.where(month < SPAWNING_MONTH, 0, values["spawning_weight_loss"] * (12 - month) / (12 - SPAWNING_MONTH))
    return np.stack([np.ones(13), 1 - lost], axis=1)[..., None] * normal


def _edible(name: str, values: Mapping[str, float]) -> np.ndarray:
    prey, cod = LENGTHS[name], LENGTHS["cod"][:, None]
    if name == "cod":
        shape = (values[f"cannibal_{key}"] for key in ("log_ratio", "width_large_prey", "width_small_prey"))
        suitable = bell_suitability(prey, cod, *shape)
    else:
        suitable = small_enough(prey, cod, values[f"{name}_length_ratio"])
    return np.asarray(suitable, dtype=float) * (cod >= values[f"{name}_predator_length"])


def species(name: str, values: Mapping[str, float], where: np.ndarray, options: ProjectionOptions) -> Species:
    """Return the constants of one species of fish.

    Cod and herring are fished evenly over the year. Capelin are fished as spawners, until April.
    """
    length, winter = LENGTHS[name], name == "capelin"
    if name != "cod":
        potential = growth_potential(values[f"{name}_growth_rate"], 1 / 12)
        if (most := length_increment(length[0], values[f"{name}_max_length"], potential, 1)) > REACH * WIDTHS[name]:
            raise InputError(
                f"values: the smallest {name} would grow {most:.2g} cm in a month, and the length groups allow "
                f"{REACH * WIDTHS[name]:g}. Lower {name}_growth_rate or {name}_max_length."
            )
    ogives = [
        maturing_share(length, values[f"{name}_{sex}maturation_slope"], values[f"{name}_{sex}length_at_maturity"])
        for sex in SEXES[name]
    ]
    entering = spread(name, values[f"{name}_recruit_length"], values["recruit_length_cv"])
    fields: list[Any] = [
        _weights(name, values),
        np.array(ogives),
        np.tile(entering / len(ogives), (len(ogives), 1)),
        stepped(table("mortality")[name], AGES[name]),
        table("months")[f"{name}_growth"].to_numpy(dtype=float),
        where,
        fleets(name, options),
        np.array([not winter, True], dtype=float),
        np.where(np.arange(12) < SPAWNING_MONTH, 1 / SPAWNING_MONTH, 0) if winter else np.full(12, 1 / 12),
        _edible(name, values),
    ]
    return Species._make(fields)


def cod_growth() -> np.ndarray:
    """Return the growth of cod from the paper's tables 6 and 7. An age with no coefficients has a constant rate."""
    rows = table("cod_growth")
    return rows.fillna({"intercept": rows["constant"]}).fillna(0).to_numpy(dtype=float)
