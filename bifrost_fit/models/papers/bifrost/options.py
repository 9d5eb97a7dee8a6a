"""Bifrost's options."""

from typing import Any, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from bifrost_fit.models.common.observations import Zeros
from bifrost_fit.models.common.stomach_means import StomachLikelihoodOptions

LognormalTerm = Literal[
    "survey", "consumption_capelin", "consumption_cod", "consumption_other", "cannibalism", "ration"
]


class ConsumptionOptions(StomachLikelihoodOptions):
    """These options say how observations are scored, in both forms of the model."""

    consumption_likelihood: Literal["lognormal", "t_poisson"] = "lognormal"
    """For a quarter's consumption: lognormal as in the paper, or MULTSPEC's, which uses the stomachs' own spread."""
    zeros: Zeros = "censor"
    detection_limits: dict[Any, PositiveFloat] = {}
    """By term, in the term's unit."""
    weight_by_stomachs: bool = False
    """Whether the variance of a quarter's consumption falls with its number of stomachs."""

    @model_validator(mode="after")
    def _one_likelihood(self) -> Self:
        if self.consumption_likelihood == "lognormal":
            defaults = StomachLikelihoodOptions.model_fields
            idle = [name for name, field in defaults.items() if getattr(self, name) != field.default]
        else:
            idle = ["weight_by_stomachs"] * self.weight_by_stomachs
            idle += [f"detection_limits.{term}" for term in self.detection_limits if term.startswith("consumption")]
        if idle:
            likelihood = f'consumption_likelihood = "{self.consumption_likelihood}"'
            raise ValueError(f"{idle[0]} has no effect with {likelihood}. Leave it out, or change the likelihood")
        return self


class BifrostOptions(ConsumptionOptions):
    """These are the options of the Bifrost model."""

    residual_mortality: Literal["positive", "unconstrained"] = "positive"
    """Whether the yearly residual mortalities are positive but for survey error or, as in the paper, free."""
    survey_years: tuple[int, int] = (1973, 1980)
    """The first and last survey whose capelin aged 4 enter the likelihood."""
    winter_share: float = Field(0.5, ge=0, le=1)
    """The assumed share of landings marked "annual" that was spawners caught in January to March."""
    detection_limits: dict[LognormalTerm, PositiveFloat] = {}
    young_cod_weights: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (0.005, 0.013, 0.06)
    """Assumed kg at ages 0, 1 and 2, where the cod table has none."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.survey_years[0] > self.survey_years[1]:
            raise ValueError(f"survey_years = {list(self.survey_years)} runs backwards. Give the earlier year first")
        return self
