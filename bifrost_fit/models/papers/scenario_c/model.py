"""Scenario C as a model: its seals are fitted, and all else is stated."""

from collections.abc import Mapping
from typing import Any

from bifrost_fit.models.harp_seal import HarpSeal
from bifrost_fit.models.papers.scenario_c.inputs import distributions
from bifrost_fit.models.papers.scenario_c.projector import ScenarioProjector


class ScenarioC(HarpSeal):
    """A sea with whales and seals, to try harvest rules in: ``simulate(fit(ScenarioC(datasets.scenario_c())), rule)``.

    The fit is that of `HarpSeal`. The fish and the whales are not fitted: their parameters are the paper's, or assumed.
    """

    name = "scenario_c"
    needs = (*HarpSeal.needs, "distribution")

    def _build(self) -> None:
        super()._build()
        self._where = distributions(self.data["distribution"], self._place)

    def projector(self, estimates: Mapping[str, float], options: Mapping[str, Any]) -> ScenarioProjector:
        """Return this model at these estimates, ready for the simulation engine."""
        return ScenarioProjector(self._fitted(estimates), options, self._where)
