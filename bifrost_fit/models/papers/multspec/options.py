"""MULTSPEC's options. Each default that stands in for an input which the paper lacks is reported as an assumption."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat

from bifrost_fit.models.common.stomach_means import StomachLikelihoodOptions

_Size = Annotated[float, Field(ge=1e3, le=1e6)]
_Weight = Annotated[float, Field(ge=0.01, le=50)]
_Billions = Annotated[float, Field(gt=0, le=20)]


class MultspecOptions(StomachLikelihoodOptions):
    """These are the options of the MULTSPEC model."""

    maturation: Literal["working_group", "capsex"] = "working_group"
    """Which of the paper's two sets of maturation parameters to use, or which rows of `maturing_capelin`."""
    meal_factor: float | None = Field(None, ge=1, le=10)
    """Convert the observed consumption to this meal size, as a multiple of the stomach content."""
    catch_cv: float = Field(0.05, ge=0.001, le=10)
    """How far the winter catch that the stock can give may fall short of the recorded one, as a relative error."""
    late_survey_areas: tuple[Annotated[int, Field(ge=1, le=7)], ...] = (6,)
    """Areas surveyed at the end of September, whose catch in that month is not subtracted."""

    area_sizes: tuple[_Size, _Size, _Size, _Size] = (50_000.0,) * 4
    """Square nautical miles of areas 2 to 5."""
    temperature: float = Field(3.0, ge=-2, le=12)
    """°C, where `area_temperature` has none."""
    capelin_weight: float = Field(20.0, ge=5, le=60)
    """Grams, where `maturing_capelin` has no weights."""
    maturing_share: float = Field(0.33, ge=0, le=1)
    """Of a catch taken among immature fish, where neither the catch nor the survey says."""
    cod_billions: tuple[_Billions, _Billions, _Billions, _Billions] = (0.3, 0.25, 0.15, 0.1)
    """Immature cod aged 3, 4, 5 and 6+ in areas 2 to 5, where there is no `cod` table."""
    cod_weights: tuple[_Weight, _Weight, _Weight, _Weight] = (0.3, 0.7, 1.3, 2.5)
    """Their weights in kg."""
    other_food: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] = tuple(  # type: ignore[assignment]
        density / 0.0123 for density in (0.0003, 0.0011, 0.0019, 0.0)
    )
    """In areas 2 to 5, as a multiple of the half value, where the stomachs do not give it. From the paper's table 5."""
