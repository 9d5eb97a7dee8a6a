"""From Bifrost's historic run to the data of capelin recruitment, and to the pools of capelin and young cod."""

from typing import Any, Literal

import numpy as np

from bifrost_fit.management.protocol import Pool
from bifrost_fit.models.common.capelin import AGES, MONTHS
from bifrost_fit.models.common.grids import fill_with_mean, ratio
from bifrost_fit.models.common.regression import Cases, cases, log_ratio
from bifrost_fit.models.papers.bifrost.projection import crowding
from bifrost_fit.models.papers.bifrost.projection.record import Solved
from bifrost_fit.models.papers.bifrost.projection.stock_history import StockPast, Tables
from bifrost_fit.models.papers.bifrost.projection.submodels import YOUNG_HERRING, CodForm, Curves

CAPPED = 1e-6
"""Mt of recorded catch not taken, from which a year counts as capped."""
CappedYears = Literal["drop", "unfished", "keep"]
"""How those years count for capelin recruitment: not at all; as if they had no winter catch; or as modelled."""
_AGES = tuple(AGES.tolist())
POOLS = {
    "capelin_residual_mortality": Pool((), -5, 20),
    "capelin_age1_excess": Pool((), -20, 20, optional=True),
    "capelin_maturing_share": Pool(_AGES, 0, 1),
    **{f"capelin_{part}_weight": Pool(_AGES, 1e-7, 0.5) for part in ("maturing", "immature", "end")},
    **dict.fromkeys(("capelin_number_before", "capelin_number"), crowding.NUMBER),
    "young_cod_weight": Pool((0, 1, 2), 1e-7, 10),
    "cod_early_mortality": Pool((), -20, 20, optional=True),
    "recorded_winter_catch": Pool(recorded=True),
    "recorded_immature_catch": Pool(tuple(10 * int(month) + age for month in MONTHS for age in _AGES), recorded=True),
    "recorded_capelin_age_shift": Pool(_AGES, recorded=True),
    "recorded_capelin_recruitment_shift": Pool(recorded=True),
    "recorded_capelin_next_excess": Pool(recorded=True, optional=True),
}


class Past(StockPast):
    """This is the historic run at one set of parameters. `history` is that of the fit, without padding."""

    def __init__(
        self, form: CodForm, tables: Tables, history: Any, surveyed: np.ndarray, solved: Solved, capped: CappedYears
    ) -> None:
        self.history, self.surveyed, self.solved, self._drop = history, surveyed, solved, capped == "drop"
        self.eaten_before = np.append(solved.eaten_later.mean(), solved.eaten_later[:-1])
        """From January to September before each model year. The first is not modelled, and takes the mean."""
        eaten, fed = self.eaten_before + solved.eaten_in_autumn, surveyed & np.append(False, surveyed[:-1])
        super().__init__(form, tables, eaten, fed, solved.cod_recruits if form.paper else tables.cod_classes[3:])

        self.number = solved.immature + solved.maturing
        self.total = self.number.sum(axis=0)
        self.total_before = np.append(self.total[0], self.total[:-1])
        self.capped = solved.not_taken > CAPPED
        self.spawners = np.where(self.capped & (capped != "keep"), solved.unfished_ssb, solved.ssb)
        """The spawning stock of a capped year is not known. That with no winter catch is the most it can have been."""
        mortality = 4 * solved.residual_mortality
        self.excess = (mortality - mortality[surveyed].mean()) * (not form.paper)
        """Age 1 is calculated back from age 2, through a residual mortality that is this much above the usual."""
        self.age1 = self.number[0] / np.exp(self.excess)
        self.hatched = np.append(self.age1[2:], [np.nan, np.nan])[: len(solved.ssb)]
        """Each spring's year class."""
        older = (solved.survivors * history.end_weight).sum(axis=0)
        self._larval_predators = [self.herring.biomass(YOUNG_HERRING), solved.cod_recruits, older]
        self._on_larvae = [tables.temperatures["warming"]]

    def cases(self) -> dict[str, Cases]:
        counted = self.surveyed & np.roll(self.surveyed, -2) & ~(self._drop & self.capped)
        own = cases(self.hatched, counted, self._on_larvae, self.spawners, self._larval_predators)
        return {"capelin_recruitment": own} | super().cases()

    def expected_larvae(self, curves: Curves, ssb: np.ndarray) -> np.ndarray:
        """Return the median year class of capelin from these spawning stocks, as its number at age 1."""
        assert curves.capelin is not None
        return curves.capelin.recruits(ssb, self._on_larvae, self._larval_predators)

    def residuals(self, curves: Curves) -> dict[str, np.ndarray]:
        own = log_ratio(self.hatched, self.expected_larvae(curves, self.spawners))
        return super().residuals(curves) | {"capelin_recruitment_residual": own}

    def _sizes(self) -> dict[str, np.ndarray]:
        """Return the maturing share and the weights at age in each survey.

        An age that a survey lacks has the mean share and weights of the other years.
        """
        solved, usual = self.solved, self.history.end_weight.mean(axis=1, keepdims=True)

        def filled(values: np.ndarray, part: np.ndarray, otherwise: float | np.ndarray) -> np.ndarray:
            return fill_with_mean(np.where(part > 0, values, np.nan), otherwise)

        return {
            "capelin_maturing_share": filled(ratio(solved.maturing, self.number), self.number, 1.0),
            "capelin_maturing_weight": filled(solved.maturing_weight, solved.maturing, usual),
            "capelin_immature_weight": filled(solved.immature_weight, solved.immature, usual),
        }

    def size_cases(self) -> dict[str, Cases]:
        at_the_end = crowding.size_cases({"capelin_end_weight": self.history.end_weight}, self.total, self.surveyed)
        return crowding.size_cases(self._sizes(), self.total_before, self._fed) | at_the_end

    def pools(self, curves: Curves, residuals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        solved, history = self.solved, self.history
        left = solved.survivors
        older = np.vstack([left[1:3], left[3:].sum(axis=0)])[:, :-1]
        age_shift = np.zeros_like(left)
        age_shift[2:, :-1] = (self.number[2:, 1:] - older) / older.sum(axis=0)
        exact = log_ratio(self.hatched, self.expected_larvae(curves, solved.ssb))
        return super().pools(curves, residuals) | {
            "capelin_residual_mortality": solved.residual_mortality,
            "capelin_age1_excess": self.excess,
            **self._sizes(),
            "capelin_end_weight": history.end_weight,
            "capelin_number_before": self.total_before,
            "capelin_number": self.total,
            "young_cod_weight": self.tables.cod.young_weight[:, 1:],
            "cod_early_mortality": np.log(solved.cod_recruits / self.tables.cod_classes[3:]),
            "recorded_winter_catch": history.winter_catch,
            "recorded_immature_catch": history.immature_catch.reshape(-1, len(exact)),
            "recorded_capelin_age_shift": age_shift,
            "recorded_capelin_recruitment_shift": exact - residuals["capelin_recruitment_residual"],
            "recorded_capelin_next_excess": np.append(self.excess[1:], 0.0),
        }
