"""The settings of an assessment, by their plain names.

A list of *keys* has one for each age, and ages with equal keys share a parameter. A number is shared within its list,
and a word between fleets too. −1 means that there is none.
"""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, StrictBool, StrictInt, StrictStr

from bifrost_fit.core.options import Options

NONE = -1
CATCH = "catch"
"""The name of the fleet that holds the catches."""
Key = Annotated[StrictInt, Field(ge=NONE)] | StrictStr
Keys = list[Key] | Key | None
"""One key alone serves all ages."""
BILLION = {"ones": 1e9, "thousands": 1e6, "millions": 1e3, "billions": 1.0}
"""In each unit of numbers."""


class FleetOptions(Options):
    """Its keys run over its own ages."""

    catchabilities: Keys = None
    powers: Keys = None
    sigmas: Keys = None
    correlations: Keys = None
    """One for each pair of neighbouring ages."""
    variance_powers: Keys = None
    unstructured: StrictBool | None = None
    """Whether each pair of its ages has a correlation of its own."""
    weights_are_variances: StrictBool | None = None
    extra_sigmas: dict[int, Keys] | None = None
    """By year, the keys of factors on the deviation."""
    plus_group: StrictBool | None = None
    biomass: Literal["ssb", "catch", "fishable", "total"] | None = None


class AssessmentOptions(Options):
    """What is not given comes from the configuration, or else has its default."""

    configuration: Path | None = None
    plus_group: StrictBool | None = None
    fbar_ages: tuple[StrictInt, StrictInt] | None = None
    f_states: Keys = None
    f_sigmas: Keys = None
    f_correlation: Literal["none", "equal", "by_distance", "separable"] | None = None
    number_sigmas: Keys = None
    recruitment: Literal["random_walk", "ricker", "beverton_holt", "hockey_stick", "constant"] | None = None
    break_width: Annotated[float, Field(ge=0, le=1, strict=True)] | None = None
    recruitment_breaks: list[StrictInt] | None = None
    catch_scales: dict[int, Keys] | None = None
    closed_years: list[StrictInt] | None = None
    fleets: dict[str, dict[str, object]] = {}
    curvature: Literal["exact", "gauss_newton"] = "exact"
    number_unit: Literal["ones", "thousands", "millions", "billions"] | None = None
