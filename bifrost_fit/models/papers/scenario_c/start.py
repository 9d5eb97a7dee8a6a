"""The first state. The fish are an assumed steady stock, not today's: discard the first years."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bifrost_fit.models.papers.scenario_c.inputs import spread
from bifrost_fit.models.papers.scenario_c.sea import AGES, ASSESSED, FISH, VPA_YEARS, Books, Species, State
from bifrost_fit.processes.fishing.cohort_analysis import midyear_catch
from bifrost_fit.processes.fishing.tuned_vpa import Records

RECRUITS = {"capelin": 300.0, "cod": 1.0, "herring": 20.0}
F = {"capelin": 0.0, "cod": 0.45, "herring": 0.2}
"""The paper's default F. The first stocks have been fished at it."""
_PREDATION = 0.4
"""Added to the mortality at age 1, and halved for each further year of age."""


def _lengths(name: str, species: Species, values: Mapping[str, float], cod_growth: np.ndarray) -> np.ndarray:
    """Return the length distribution of each age on 31 December."""
    if name == "cod":
        yearly = cod_growth[:, 0]
    else:
        yearly = np.full(len(AGES[name]), -np.expm1(-values[f"{name}_growth_rate"] * np.mean(species.growing)))
    left = np.cumprod(1 - yearly) / (1 - yearly[0] if name == "capelin" else 1)  # capelin enter after their growth
    longest = values[f"{name}_max_length"]
    return np.array([spread(name, mean, 0.1) for mean in longest - (longest - values[f"{name}_recruit_length"]) * left])


def first_state(fish: Mapping[str, Species], values: Mapping[str, float], cod_growth: np.ndarray) -> State:
    """Return the steady state under constant recruitment and mortality, with exact records of both.

    The mammals are left for the caller to fill in.
    """
    numbers: dict[str, Any] = {}
    books: dict[str, Any] = {}
    for name in FISH:
        own, lengths = fish[name], _lengths(name, fish[name], values, cod_growth)
        ogive = np.asarray(own.ogive)[:, None]
        shape = np.stack([1 - ogive, ogive], axis=1) * lengths / len(ogive)
        m = np.asarray(own.mortality) + _PREDATION / 2.0 ** (AGES[name] - 1)
        at_end = lengths @ np.asarray(own.fleets.share @ (own.fleets.selection * own.fleets.kept))
        selection = (np.append(0.0, at_end[:-1]) + at_end) / 2
        f = F[name] * selection
        survivors = RECRUITS[name] * np.exp(-np.cumsum(f + m))
        numbers[name] = shape * survivors[:, None]
        if name in ASSESSED:
            january = np.append(RECRUITS[name], survivors[:-1])
            past = [np.tile(x[:, None], VPA_YEARS) for x in (np.asarray(midyear_catch(january, f, m)), m)]  # type: ignore[arg-type]
            records = Records._make([*past, np.tile(january[:, None], VPA_YEARS + 1)])
            books[name] = Books._make([records, np.zeros(len(m)), np.zeros(len(m)), selection])
    autumn = (numbers["capelin"] * np.asarray(fish["capelin"].weight)[0][:, None]).sum(axis=(0, 2, 3))
    coming = {name: np.asarray(count) for name, count in RECRUITS.items()}
    return State._make([numbers, coming, np.asarray(0), autumn, books, None, None, np.asarray(0)])
