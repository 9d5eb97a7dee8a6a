"""Bifrost's options."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from bifrost_fit.models.observations import Zeros
from bifrost_fit.options import Options

LognormalTerm = Literal[
    "survey", "consumption_capelin", "consumption_cod", "consumption_other", "cannibalism", "ration"
]


class BifrostOptions(Options):
    """Options of the Bifrost model."""

    residual_mortality: Literal["positive", "unconstrained"] = "positive"
    """Whether the yearly residual mortalities are positive but for survey error or, as in the paper, free."""
    survey_years: tuple[int, int] = (1973, 1980)
    """The first and last survey whose capelin aged 4 enter the likelihood."""
    winter_share: float = Field(0.5, ge=0, le=1)
    """The assumed share of landings marked "annual" that was spawners caught in January to March."""
    zeros: Zeros = "censor"
    detection_limits: dict[LognormalTerm, PositiveFloat] = {}
    """By term, in the term's unit."""
    weight_by_stomachs: bool = False
    """Whether the variance of a quarter's consumption falls with its number of stomachs."""
    young_cod_weights: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (0.005, 0.013, 0.06)
    """Assumed kg at ages 0, 1 and 2, where the cod table has none."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.survey_years[0] > self.survey_years[1]:
            raise ValueError(f"survey_years = {list(self.survey_years)} runs backwards. Give the earlier year first")
        return self
