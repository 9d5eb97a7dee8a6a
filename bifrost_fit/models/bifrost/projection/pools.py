"""From the historic run to the data of the sub-models, and to the annual pools of what they leave unexplained.

Pool year y is the model year from 1 October y. Its cod, herring and temperatures are those of calendar year y + 1.
"""

from typing import Any, Literal, NamedTuple

import numpy as np

from bifrost_fit.models.bifrost.inputs import CodYear
from bifrost_fit.models.bifrost.projection.record import Solved
from bifrost_fit.models.bifrost.projection.submodels import FIRST_COD_AGE, YOUNG_HERRING, Curves, crowding
from bifrost_fit.models.common.assessed import Assessed
from bifrost_fit.models.common.capelin import AGES, MONTHS
from bifrost_fit.models.common.grids import fill_with_mean, ratio
from bifrost_fit.models.common.regression import Cases, cases
from bifrost_fit.simulation.protocol import Pool

CAPPED = 1e-6
"""Mt of recorded catch not taken, from which a year counts as capped."""
CappedYears = Literal["drop", "unfished", "keep"]
"""How those years count for capelin recruitment: not at all; as if they had no winter catch; or as modelled."""
_NO_RECRUITS = -700.0  # the residual of a year class of 0


class Tables(NamedTuple):
    """What no parameter changes. Stocks have one year more than the pools: that of the first survey."""

    history: Any
    """The `History` of the fit, without padding."""
    surveyed: np.ndarray
    cod: CodYear
    cod_catch_weight: np.ndarray
    cod_assessed: np.ndarray
    """Whether the cod born in each pool year have reached the assessment."""
    herring: Assessed
    herring_catch_weight: np.ndarray
    long_herring: Assessed
    """Every year of its table up to the last survey, for its recruitment."""
    temperatures: dict[str, np.ndarray]


def pool_labels(cod_ages: int, herring_ages: int) -> dict[str, Pool]:
    """Every pool, in the order of the table."""
    capelin, herring = tuple(AGES.tolist()), tuple(range(herring_ages))
    cod = tuple(range(FIRST_COD_AGE, FIRST_COD_AGE + cod_ages))
    drawn = {
        **dict.fromkeys(("temperature", "autumn_temperature", "warming"), Pool((), -10, 30)),
        "capelin_residual_mortality": Pool((), -5, 20),
        **{f"{stock}_recruitment_residual": Pool((), upper=20) for stock in ("capelin", "cod", "herring")},
        "capelin_maturing_share": Pool(capelin, 0, 1),
        **{f"capelin_{part}_weight": Pool(capelin, 1e-7, 0.5) for part in ("maturing", "immature", "end")},
        **{f"cod_{name}_residual": Pool(cod) for name in ("weight", "maturity")},
        "cod_natural_mortality": Pool(cod, 0, 20),
        "cod_svalbard_share": Pool((2, *cod), 0, 1),
        "young_cod_weight": Pool((0, 1, 2), 1e-7, 10),
    }
    recorded = {
        "winter_catch": (),
        "immature_catch": tuple(10 * int(month) + age for month in MONTHS for age in capelin),
        "capelin_age_shift": capelin,
        "capelin_recruitment_shift": (),
        **{f"cod_{name}": cod for name in ("f", "process_error", "catch_weight")},
        **{f"herring_{name}": herring for name in ("f", "process_error", "catch_weight", "weight", "maturity", "m")},
    }
    return drawn | {f"recorded_{name}": Pool(ages, recorded=True) for name, ages in recorded.items()}


def _log_ratio(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """0 where the year class is not known, or had no spawners."""
    found = ratio(np.where(np.isnan(observed), expected, observed), expected, 1.0)
    return np.where(found > 0, np.log(np.where(found > 0, found, 1.0)), _NO_RECRUITS)


class Past:
    """The historic run at one set of parameters, as the sub-models see it."""

    def __init__(self, tables: Tables, solved: Solved, capped_years: CappedYears) -> None:
        self.tables, self.solved, self._drop = tables, solved, capped_years == "drop"
        self.number = solved.immature + solved.maturing
        self.capped = solved.not_taken > CAPPED
        self.spawners = np.where(self.capped & (capped_years != "keep"), solved.unfished_ssb, solved.ssb)
        """The spawning stock of a capped year is not known. That with no winter catch is the most it can have been."""
        self.cod = cod = Assessed(*(field[:, 1:] for field in tables.cod.stock))
        self.herring = herring = Assessed(*(field[:, 1:] for field in tables.herring))
        self.eaten_before = np.append(solved.eaten_later.mean(), solved.eaten_later[:-1])
        """From January to September before each model year. The first is not modelled, and takes the mean."""
        self.hatched = np.append(self.number[0, 2:], [np.nan, np.nan])[: len(solved.ssb)]
        """Each spring's year class, at age 1."""
        older = (solved.survivors * tables.history.end_weight).sum(axis=0)
        self.larval_predators = [herring.biomass(YOUNG_HERRING), solved.cod_recruits, older]
        self.on_larvae = [tables.temperatures["warming"]]
        self.on_cod = [tables.temperatures["autumn_temperature"], *cod.spawner_means(FIRST_COD_AGE)]
        self.on_weight = [crowding(tables.cod.stock.ssb()[:-1]), self.eaten_before + solved.eaten_in_autumn]
        self.on_maturity = [tables.temperatures["temperature"], cod.biomass()]

    def cases(self) -> dict[str, Cases]:
        """The data of every sub-model."""
        tables, solved, surveyed = self.tables, self.solved, self.tables.surveyed
        counted = surveyed & np.roll(surveyed, -2) & ~(self._drop & self.capped)
        herring, always = tables.long_herring, np.ones_like(surveyed)
        data = {
            "capelin_recruitment": cases(self.hatched, counted, self.on_larvae, self.spawners, self.larval_predators),
            "cod_recruitment": cases(solved.cod_recruits, tables.cod_assessed, self.on_cod, self.cod.ssb()),
            "herring_recruitment": cases(herring.number[0], herring.number[0] > 0, ssb=herring.ssb()),
        }
        whole_year = surveyed & np.append(False, surveyed[:-1])
        for age, weight in enumerate(self.cod.weight, FIRST_COD_AGE):
            data[f"cod_weight_{age}"] = cases(weight, whole_year, self.on_weight)
        for age, (weight, maturity) in enumerate(zip(self.cod.weight, self.cod.maturity, strict=True), FIRST_COD_AGE):
            data[f"cod_maturity_{age}"] = cases(maturity, always, [*self.on_maturity, weight])
        return data

    def expected_larvae(self, curves: Curves, ssb: np.ndarray) -> np.ndarray:
        """The median year class of capelin, at age 1."""
        return curves.capelin.recruits(ssb, self.on_larvae, self.larval_predators)

    def residuals(self, curves: Curves) -> dict[str, np.ndarray]:
        """What the sub-models leave."""
        solved, cod, herring = self.solved, self.cod, self.herring
        born = curves.cod.recruits(cod.ssb(), self.on_cod)
        return {
            "capelin_recruitment_residual": _log_ratio(self.hatched, self.expected_larvae(curves, self.spawners)),
            "cod_recruitment_residual": _log_ratio(solved.cod_recruits, born),
            "herring_recruitment_residual": _log_ratio(herring.number[0], curves.herring.recruits(herring.ssb())),
            "cod_weight_residual": cod.weight - curves.cod_weight.linear(self.on_weight),
            "cod_maturity_residual": cod.maturity - curves.cod_maturity.linear([*self.on_maturity, cod.weight]),
        }

    def pools(self, curves: Curves, residuals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Every pool. An age that a survey lacks has the mean share and weights of the other years."""
        tables, solved, history = self.tables, self.solved, self.tables.history

        def filled(values: np.ndarray, part: np.ndarray, otherwise: float | np.ndarray) -> np.ndarray:
            return fill_with_mean(np.where(part > 0, values, np.nan), otherwise)

        left = solved.survivors
        older = np.vstack([left[1:3], left[3:].sum(axis=0)])[:, :-1]
        age_shift = np.zeros_like(left)
        age_shift[2:, :-1] = (self.number[2:, 1:] - older) / older.sum(axis=0)
        exact = _log_ratio(self.hatched, self.expected_larvae(curves, solved.ssb))
        recorded = {
            "winter_catch": history.winter_catch,
            "immature_catch": history.immature_catch.reshape(-1, len(exact)),
            "capelin_age_shift": age_shift,
            "capelin_recruitment_shift": exact - residuals["capelin_recruitment_residual"],
            "cod_f": self.cod.f,
            "cod_process_error": tables.cod.stock.process_error(),
            "cod_catch_weight": tables.cod_catch_weight[:, 1:] / self.cod.weight,
            "herring_process_error": tables.herring.process_error(),
            "herring_catch_weight": tables.herring_catch_weight[:, 1:],
            **{f"herring_{name}": getattr(self.herring, name) for name in ("f", "weight", "maturity", "m")},
        }
        usual = history.end_weight.mean(axis=1, keepdims=True)
        return {
            **tables.temperatures,
            **residuals,
            "capelin_residual_mortality": solved.residual_mortality,
            "capelin_maturing_share": filled(ratio(solved.maturing, self.number), self.number, 1.0),
            "capelin_maturing_weight": filled(solved.maturing_weight, solved.maturing, usual),
            "capelin_immature_weight": filled(solved.immature_weight, solved.immature, usual),
            "capelin_end_weight": history.end_weight,
            "cod_natural_mortality": self.cod.m,
            "cod_svalbard_share": tables.cod.svalbard[:, 1:],
            "young_cod_weight": tables.cod.young_weight[:, 1:],
            **{f"recorded_{name}": values for name, values in recorded.items()},
        }
