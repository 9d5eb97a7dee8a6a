"""Scenario C for the simulation engine: its names, its warnings, and the `Replicate` that each run starts from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bifrost_fit.core.errors import Notice
from bifrost_fit.core.options import parse_options
from bifrost_fit.data.tables.rules import REGIONS
from bifrost_fit.management.in_force import BLIM
from bifrost_fit.management.protocol import ManagedStock, Pool, Quantity, ReplayData, Replicate
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.common.assessed import F_AGES
from bifrost_fit.models.harp_seal import seals_after
from bifrost_fit.models.papers.scenario_c import inputs
from bifrost_fit.models.papers.scenario_c.history import history
from bifrost_fit.models.papers.scenario_c.sea import AGES, ASSESSED, FISH, MAMMALS, Sea
from bifrost_fit.models.papers.scenario_c.start import F, first_state
from bifrost_fit.models.papers.scenario_c.values import ProjectionOptions, appetites, drawn_values, stated_values
from bifrost_fit.models.papers.scenario_c.year import ScenarioDynamics

_PREDATORS = {"cod": "cod", "minke": "minke whales", "seal": "harp seals"}
_WHEN = {"capelin": "1 October", "cod": "ages 3+", "herring": "ages 1+"}
_LARGEST = {"cod": (2.66, 1.22), "herring": (14.9, 2.44)}
"""Spawning stock and catch (Mt) in the public assessments: cod in 1946–2017, and herring in 1950–2014."""
_COURSE_YEARS = 301
"""The span of the years that a table can hold."""


def _quantities(options: ProjectionOptions, *, whaling: bool) -> dict[str, Quantity]:
    rows = {}
    for name in FISH:
        title = name.capitalize()
        rows[f"{name}_yield"] = Quantity(f"{title} landed", "Mt")
        rows[f"{name}_ssb"] = Quantity(f"{title} spawning stock", "Mt")
        rows[f"{name}_biomass"] = Quantity(f"{title} biomass, {_WHEN[name]}", "Mt")
    rows |= {f"{name}_recruits": Quantity(f"{name.capitalize()} recruits, age 1", "billions") for name in FISH}
    for name in FISH:
        for predator, words in _PREDATORS.items():
            rows[f"{name}_eaten_by_{predator}"] = Quantity(f"{name.capitalize()} eaten by {words}", "Mt")
    for name in ASSESSED:
        rows[f"{name}_f"] = Quantity(f"True F of {name}", "1/year")
        rows[f"{name}_assessed_ssb"] = Quantity(f"Assessed spawning stock of {name}", "Mt")
    for name in MAMMALS:
        rows[f"{name}_total"] = Quantity(_PREDATORS[name].capitalize(), "animals")
        if whaling or name != "minke":
            rows[f"{name}_catch"] = Quantity(f"{_PREDATORS[name].capitalize()} caught", "animals")
    if options.overfishing or options.discard_below:
        rows |= {f"{name}_unreported": Quantity(f"{name.capitalize()} caught, not reported", "Mt") for name in FISH}
    return rows


class ScenarioProjector:
    """This `Projector` joins the fitted seals to the fish and the whales, whose parameters are stated."""

    dynamics = ScenarioDynamics()
    replays = False

    def __init__(self, fitted: Fitted, options: Mapping[str, Any], where: Mapping[str, np.ndarray]) -> None:
        self._fitted, self._where = fitted, where
        self._options = parse_options(ProjectionOptions, options, "option of the projection")
        self._values = values = stated_values(self._options.values)
        self._fish = {name: inputs.species(name, values, self._where[name], self._options) for name in FISH}
        self._cod_growth = inputs.cod_growth()
        self._first = first_state(self._fish, values, self._cod_growth)
        self._whales = fitted.data.get("minke_whales")

        self.years = np.arange(fitted.years[0], fitted.years[1] + 1)
        self.drawable = np.ones(len(self.years), bool)
        self.pools: dict[str, Pool] = {}
        self.hunts = MAMMALS if self._whales is None else ("seal",)
        self.quantities = _quantities(self._options, whaling=self._whales is None)
        self.fisheries = {
            "capelin": ManagedStock("catch", BLIM["capelin"], survey_cv=values["capelin_survey_cv"], surveyed=True)
        }
        for name in ASSESSED:
            self.fisheries[name] = ManagedStock("f", BLIM[name], F[name], 0.0, *_LARGEST[name], F_AGES[name])

    @property
    def notices(self) -> list[Notice]:
        messages = [
            "Only the seals are fitted. The fish and the whales follow a paper of 2005 and our assumptions, and start "
            "from assumed stocks. The recent F is that paper's default. Compare rules here; do not forecast tonnage.",
            "What sealing does to cod is not robust: it rests on seal_longest_prey and mammal_refuge. By default seals "
            "eat cod of every size, as in the paper, and the refuge is one that was chosen to keep the stocks alive.",
            "The seals have no ceiling: with little or no sealing they grow without end, and the results mean little.",
        ]
        rows = self._fitted.data["distribution"]
        if "assumed" in rows and len(assumed := rows["species"][rows["assumed"] > 0].unique()):
            messages.append(f"The regional distributions of {', '.join(assumed)} are assumptions, not observations.")
        if self._whales is None:
            messages.append("The whales' growth and catch rule are our own, not the whaling commission's procedure.")
        else:
            first, last = self._whales["year"].min(), self._whales["year"].max()
            messages.append(f"The whales follow your table from {first} to {last}, and are constant before and after.")
        return [Notice("assumption", message) for message in messages]

    def settings(self) -> dict[str, Any]:
        return self._options.model_dump(mode="json") | {"values": self._values, "held": list(self._options.values)}

    def submodels(self) -> pd.DataFrame:
        return pd.DataFrame()

    def replay_data(self) -> ReplayData | None:
        """Return the history for the replay check, or None if the data lack its tables."""
        table = history(self._fitted.data, self.years)
        return None if table is None else ReplayData(self, table)

    def replicate(self, start: int, draw: tuple[Mapping[str, float], np.random.Generator] | None = None) -> Replicate:
        seal, random = (self._fitted.estimates, None) if draw is None else draw
        values = self._values if random is None else drawn_values(self._values, self._options.values, random)
        appetite = appetites(random)
        appetite["cod"] = appetite["cod"][np.minimum(AGES["cod"], len(appetite["cod"])) - 1]
        adults, maturity, fecundity = seals_after(self._fitted, seal, start)
        values = values | {f"seal_{name}": seal[name] for name in ("mortality", "pup_mortality")}
        values |= {"seal_fecundity": fecundity, "seal_start": adults.sum()}
        course = None
        if self._whales is not None:
            course = np.interp(start + 1 + np.arange(_COURSE_YEARS), self._whales["year"], self._whales["animals"])
        fields: list[Any] = [
            {name: np.float64(value) for name, value in values.items()},
            self._fish,
            {name: self._where[name] for name in MAMMALS},
            appetite,
            np.array([values[f"{region}_area"] for region in REGIONS[:-1]]),
            self._cod_growth,
            maturity,
            course,
        ]
        mammals: dict[str, Any] = {"seals": adults, "minke": np.asarray(values["minke_start"], dtype=float)}
        return Replicate(Sea._make(fields), self._first._replace(**mammals), {})
