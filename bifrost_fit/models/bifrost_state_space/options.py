"""The options of Bifrost with survey error."""

from typing import Literal

from pydantic import PositiveFloat

from bifrost_fit.models.papers.bifrost.options import ConsumptionOptions


class StateSpaceOptions(ConsumptionOptions):
    """Options of the model bifrost_state_space."""

    survey_errors: Literal["lognormal", "student_t"] = "lognormal"
    """Of each age. Student's t is on the logarithm, with 4 degrees of freedom."""
    age1_from: int = 1981
    """The first survey whose age 1 is used. Earlier ones did not cover it."""
    detection_limits: dict[Literal["survey", "consumption_capelin"], PositiveFloat] = {}
    """By term, in the term's unit."""
    curvature: Literal["exact", "gauss_newton"] = "gauss_newton"
