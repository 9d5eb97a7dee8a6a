"""Aggmult, ready to project: what the simulation engine asks of a model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.options import Options
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.problems import spans
from bifrost_fit.management.in_force import BLIM
from bifrost_fit.management.protocol import ManagedStock, ReplayData, Replicate
from bifrost_fit.modelling.protocol import Fitted, Values
from bifrost_fit.models.common.assessed import F_AGES
from bifrost_fit.models.common.capelin import fished_spawners
from bifrost_fit.models.common.grids import grid
from bifrost_fit.models.common.projector import FittedProjector, RecentOptions, rerun
from bifrost_fit.models.common.regression import Regression, cases, slope, submodel
from bifrost_fit.models.papers.aggmult.dynamics import WINTER, Biology, biology
from bifrost_fit.models.papers.aggmult.groups import COUNTED, IS_COD, by_stock
from bifrost_fit.models.papers.aggmult.history import Solved, half_values, solve_history
from bifrost_fit.models.papers.aggmult.kernel import Arrays
from bifrost_fit.models.papers.aggmult.projection import POOLS, QUANTITIES, AggmultDynamics, Constants, State, as_pools

F_GROUPS = slice(5, 11)
SURVEY_CV = 0.2
"""Assumed, for a rule with capelin_probability and no capelin_cv."""
_FEWEST_REGRESSED = 6


class StandardOption(Options):
    """Every projection of Aggmult takes this option."""

    standard: bool = False
    """Whether every scenario year is the standard year, which makes the run deterministic."""


class ProjectionOptions(RecentOptions, StandardOption):
    """These are the options of a projection from a fit."""


class AggmultBase:
    """The projector of a fit and that of the paper's appendix share these attributes."""

    dynamics = AggmultDynamics()
    quantities = QUANTITIES
    pools = POOLS
    replays = False
    capelin_notice = Notice(
        "extrapolation",
        "Little but recruitment limits capelin in Aggmult, and random years pair large year classes with low "
        "mortality. Rare peaks far beyond any survey raise their mean yield: do not take it as a forecast of tonnage.",
    )


def _solve(_: None, parameters: Values, arrays: Arrays, guess: Any) -> tuple[Any, ...]:
    b = biology(parameters, arrays.size_table, arrays.yearling_weight)
    solved, unknowns, error = solve_history(b, arrays.history, guess)
    return (b, solved, *half_values(solved, arrays.history.classes_known), unknowns), error


_solved = Program(_solve, whole_loops=False)


class AggmultProjector(AggmultBase, FittedProjector):
    """This is the `Projector` of a fit. Each parameter draw solves the historic run again."""

    def __init__(self, fitted: Fitted, options: Mapping[str, Any]) -> None:
        super().__init__(fitted, ProjectionOptions, options, slice(1, None), 3)
        history = fitted.arrays.history
        self.drawable = history.classes_known.all(axis=0)[: len(self.years)]

    def _recent_fishing(self) -> tuple[float, np.ndarray]:
        """Return the mean F of cod in the recent years, and its selection by group."""
        quarterly = self._fitted.arrays.history.fishing.f[WINTER]
        f = 4 * IS_COD * quarterly[:, np.flatnonzero(self._recent[1:])].mean(axis=1, keepdims=True)
        if not (level := float(f[F_GROUPS].mean())) > 0:
            span = spans(self._calendar[self._recent])
            raise InputError(f"No cod of {F_AGES['cod']} were fished in {span}. Choose other recent_years.")
        return level, f / level

    def _run(self, parameters: Mapping[str, float], guess: Any) -> tuple[Biology, Solved, Any, Any, Any]:
        return rerun(_solved, None, parameters, self._fitted.arrays, guess)

    @cached_property
    def _best(self) -> tuple[Biology, Solved, Any, Any, Any]:
        return self._run(self._fitted.estimates, np.asarray(self._fitted.kernel.no_guess(self._fitted.arrays)))

    @property
    def fisheries(self) -> dict[str, ManagedStock]:
        most = jax.tree.map(np.max, self._best[1].totals)
        landed = self._fitted.arrays.history.fishing.winter_catch.max()
        return {
            "capelin": ManagedStock("catch", BLIM["capelin"], np.nan, SURVEY_CV, most.capelin_ssb, landed),
            "cod": ManagedStock(
                "f", BLIM["cod"], self._recent_fishing()[0], 0.0, most.cod_ssb, most.cod_catch, F_AGES["cod"]
            ),
        }

    @property
    def notices(self) -> list[Notice]:
        message = (
            f"The plankton is an assumption (plankton_scaling = {self._fitted.estimates['plankton_scaling']:g}), "
            "and yields depend on it. Cod mature at the paper's length, so their spawning stock is not that of the "
            "assessment."
        )
        notices, count = [Notice("assumption", message), self.capelin_notice], len(self.years)
        if (capped := self.drawable & (self._best[1].totals.winter_catch_not_taken[:count] > 1e-6)).any():
            message = (
                f"The capelin spawning stock of {spans(self.years[capped] + 1)} is set by the cap on the catch. "
                "The half values of those years are too low, which flatters low targets. Try pools without them."
            )
            notices.append(Notice("catch_capped", message))
        return notices

    @cached_property
    def _regressions(self) -> dict[str, Regression]:  # type: ignore[override]
        """Regress the half values on the September temperature. As in the paper, the projection does not use this."""
        data, count, found = self._fitted.data, len(self.years), {}
        if "temperature" not in data:
            return {}
        september = grid(data["temperature"], "temperature_c", {"month": [9], "year": self.years + 1})[0]
        for name, at in (("cod_half_value", 0), ("capelin_half_value", 2)):
            used = self._fitted.arrays.history.classes_known[at, :count] & ~np.isnan(september)
            if used.sum() >= _FEWEST_REGRESSED and september[used].std() > 0:
                halves = cases(self._best[3][at, :count], used, [np.nan_to_num(september)])
                found[name] = submodel(name, {"b0": slope("temperature", "Mt/°C")}, halves, "Mt")
        return found

    def replay_data(self) -> ReplayData:
        """Return the history for the replay check. Its capelin aged 1 are the solved ones that start each year."""
        solved, history, years = self._best[1], self._fitted.arrays.history, self.years + 1
        totals, biomass = solved.totals, by_stock(COUNTED * solved.start.number * history.size[1])
        caught = history.fishing.winter_catch - totals.winter_catch_not_taken
        columns: dict[str, Any] = fished_spawners(biomass[2], totals.capelin_ssb + caught, totals.capelin_ssb, caught)
        columns |= {"cod_biomass": biomass[0], "cod_ssb": totals.cod_ssb, "cod_yield": totals.cod_catch}
        columns |= {"cod_effort": history.fishing.f[:, F_GROUPS].sum(axis=0).mean(axis=0)}
        table = pd.DataFrame({name: np.asarray(x)[: len(years)] for name, x in columns.items()}, years)
        return ReplayData(self._with_mean_selection(years), table)

    def replicate(self, start: int, draw: tuple[Mapping[str, float], np.random.Generator] | None = None) -> Replicate:
        b, solved, largest, half, _ = self._best if draw is None else self._run(draw[0], self._best[-1])
        count, at = len(self.years), start - self.years[0]
        pools = {name: x[:count] for name, x in as_pools(solved.conditions, half, solved.recruits).items()}
        if self._options.standard:
            for name, values in pools.items():
                usual = np.median if name.endswith("half_value") else np.mean
                pools[name] = np.full(count, usual(values[self.drawable]))
        before = jax.tree.map(lambda x: x[..., max(at - 1, 0)], (solved.conditions, solved.totals.cod_ssb))
        state = State(jax.tree.map(lambda x: x[..., at], solved.start), *before)
        return Replicate(Constants(b, largest, self._recent_fishing()[1]), state, pools)
