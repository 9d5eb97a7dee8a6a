"""Bifrost, ready to project: what the simulation engine asks of a model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np

from bifrost_fit.core.errors import Notice
from bifrost_fit.data.problems import spans
from bifrost_fit.management.advice.protocol import AdviceInputs, Request
from bifrost_fit.management.in_force import BLIM
from bifrost_fit.management.protocol import Draw, ManagedStock, Replicate
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.common.capelin import fished_spawners
from bifrost_fit.models.common.regression import SLOTS
from bifrost_fit.models.papers.bifrost.projection import advice, record
from bifrost_fit.models.papers.bifrost.projection.coupled import CoupledProjector
from bifrost_fit.models.papers.bifrost.projection.pools import POOLS, Past
from bifrost_fit.models.papers.bifrost.projection.record import Solved
from bifrost_fit.models.papers.bifrost.projection.step import BifrostDynamics, State
from bifrost_fit.models.papers.bifrost.projection.stocks import QUANTITIES


class BifrostProjector(CoupledProjector):
    """This is the `Projector` and the `Adviser` of Bifrost."""

    quantities = QUANTITIES
    _own_pools = POOLS

    def __init__(self, fitted: Fitted, options: Mapping[str, Any], young_weights: tuple[float, ...]) -> None:
        super().__init__(fitted, options, young_weights)
        self.dynamics = BifrostDynamics(self._form)
        self.drawable = np.asarray(fitted.arrays.surveyed)[: len(self.years)]
        self._history = jax.tree.map(lambda leaf: leaf[..., : len(self.years)], fitted.arrays.history)

    def _solve(self, parameters: Mapping[str, float]) -> Solved:
        arrays = self._fitted.arrays
        return record.solve_history(parameters, arrays.length, arrays.history, len(self.years))

    @cached_property
    def _solved(self) -> Solved:
        return self._solve(self._fitted.estimates)

    def _past_at(self, draw: Draw) -> Past:
        solved = self._solved if draw is None else self._solve(draw[0])
        return Past(self._form, self._tables, self._history, self.drawable, solved, self._options.capped_years)

    def _capelin(self) -> tuple[ManagedStock, dict[str, np.ndarray]]:
        solved, survey_cv = self._solved, self._fitted.estimates["survey_cv"]
        maturing = (solved.maturing * solved.maturing_weight).sum(axis=0)
        biomass = maturing + (solved.immature * solved.immature_weight).sum(axis=0)
        columns = fished_spawners(biomass, maturing, solved.ssb, self._history.winter_catch - solved.not_taken)
        return ManagedStock("catch", BLIM["capelin"], survey_cv=survey_cv, largest_ssb=solved.ssb.max()), columns

    @property
    def notices(self) -> list[Notice]:
        notices = self._pinned()
        if (capped := self._past.capped & self.drawable).any():
            fates = {"drop": "left out of", "unfished": "taken as unfished in", "keep": "kept in"}
            fate = fates[self._options.capped_years]
            message = (
                f"The capelin spawning stock of {spans(self.years[capped] + 1)} is set by the cap on the catch, "
                f"not by data. Those years are {fate} the fit of its recruitment (option capped_years). The model "
                "leaves fewer spawners than there were, so compare capelin targets and risks with care."
            )
            notices.append(Notice("catch_capped", message))
        recruitment = self._best[0].capelin
        assert recruitment is not None
        if (exponent := float(recruitment.values[SLOTS.index("exponent")])) < 1:
            message = (
                f"Capelin recruitment falls as the spawning stock to the power {exponent:.2f}, where the paper has 1. "
                "Recovery from a collapse rests on that. Also try without = ['capelin_recruitment.ssb_exponent']."
            )
            notices.append(Notice("assumption", message))
        return notices

    def replicate(self, start: int, draw: Draw = None) -> Replicate:
        (past, constants, pools), at, tables = self._drawn(draw), start - self.years[0], self._tables
        solved, last = past.solved, at + 1 == len(self.years)
        fields = [
            np.append(past.age1[at], past.number[1:, at]),
            np.asarray(past.expected_larvae(constants.curves, solved.ssb)[at - 1] if last else past.age1[at + 1]),
            solved.young_cod[:, at],
            tables.coming(at),
            jax.tree.map(lambda leaf: leaf[:, at], tables.cod),
            tables.herring.survivors()[:, at],
            np.asarray(past.eaten_before[at]),
            np.asarray(solved.residual_mortality[max(at - 1, 0)]),
            np.asarray(past.total_before[at]),
        ]
        return Replicate(constants, State._make(fields), pools, self._catches_in(start))

    def advice_inputs(self, request: Request) -> AdviceInputs:
        return advice.advice_inputs(self._fitted, self._young_weights or (), self._solved, request)
