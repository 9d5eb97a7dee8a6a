"""All that the advice knows of a model, and all that a user may ask of it."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from jax import Array
from pydantic import BeforeValidator, Field, model_validator

from bifrost_fit.core.errors import Notice
from bifrost_fit.core.options import Options
from bifrost_fit.data.dataset import Data
from bifrost_fit.management.in_force import BLIM

Errors = Literal["official", "estimated", "common"]
"""The first method is the official one throughout. The others are the fitted model's, with two kinds of errors."""
CAVEAT = "caveat"
BLIM_KT = round(1000 * BLIM["capelin"], 6)
"""This is the limit reference point of the capelin since the benchmark of 2023, on the survey's scale."""


def _numbers(lowest: float, highest: float) -> Any:
    """Return the type of a setting that takes one number or several, each from `lowest` to `highest`."""
    listed = BeforeValidator(lambda x: np.ravel(x).tolist())
    return Annotated[list[Annotated[float, Field(ge=lowest, le=highest)]], Field(min_length=1), listed]


class Predation(Options):
    """These are the settings of the predation by cod in the official method.

    Each of 18 steps removes (c_max / 6) × cod × B^k / (c_half + B^k), with B in Mt.
    """

    c_max: _numbers(0, 10)  # type: ignore[valid-type]
    c_half: _numbers(0, 100)  # type: ignore[valid-type]
    """Lists for `c_max` and `c_half` are draws, which are taken in pairs."""
    k: float = Field(1, gt=0, le=5)
    suitability: _numbers(0, 1) = [1.0]  # type: ignore[valid-type]
    """The values are by age of the cod, from age 3. The last holds for all older cod."""

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if len(self.c_max) != len(self.c_half):
            raise ValueError("c_max and c_half are taken in pairs. Give as many of each")
        return self


class AdviceSettings(Options):
    """These are the settings that `advise` takes besides the fit, the tables and the draws."""

    year: int
    limit_kt: float = Field(gt=0)
    probability: float = Field(gt=0, lt=1)
    replicates: int = Field(ge=100, le=2_000_000)
    seed: int = Field(ge=0, lt=2**63)
    errors: Errors
    survey_cv: float | None = Field(ge=0, le=2)
    cod_cv: float | None = Field(ge=0, le=2)
    predation: Predation | None
    catch_split: _numbers(0, 1) | None  # type: ignore[valid-type]
    maturing_cm: float | None = Field(ge=10, le=18)
    monthly_mortality: _numbers(-0.5, 1) | None  # type: ignore[valid-type]

    @model_validator(mode="after")
    def _a_whole_catch(self) -> Self:
        if self.catch_split and not (len(self.catch_split) == 3 and abs(sum(self.catch_split) - 1) < 1e-3):
            raise ValueError(
                "catch_split cannot be used. Give the shares of January, February and March, with the sum 1"
            )
        return self


class Winters(NamedTuple):
    """This describes the winter for a batch of draws. Amounts are in million tonnes."""

    total: Array
    october: Array
    january: Array
    """`october` and `january` are the biomass of the maturing fish at the start of those months."""
    scale: Array
    """This is the method's tonnes for each tonne in the survey. The limits are on the survey's scale."""
    run: Callable[[Array], tuple[Array, Array]]
    """This maps a catch to the spawners and to what cod eat in each month.

    The spawners are below 0 if the catch is more than there is.
    """
    aimed: Callable[[Array, Array], Array] | None = None
    """This maps a catch and a target to the spawners, at the rates of a winter that ends on the target.

    It is cheaper than `run`.
    """


class Forecast(Protocol):
    """A forecast is the pure half of quota advice. It is hashable, and holds no data."""

    def __hash__(self) -> int: ...

    def __call__(self, arrays: Any, draws: dict[str, Any]) -> Winters:
        """Return the winters for a batch of draws."""


class Season(NamedTuple):
    """A season is one method's account of the time from a survey to the next spawning."""

    forecast: Forecast
    arrays: Any
    """These are the forecast's own arrays. They must have `split`, the share of the catch in each month."""
    draws: dict[str, Any]
    """This holds a pytree for each source of uncertainty. The last axis of each leaf is the draw."""
    sure: dict[str, Any]
    """This holds what each source that varies would be without its error. The last axis has length 1."""


class AdviceInputs(NamedTuple):
    """This holds what a model makes of a survey, from which the advice is worked out."""

    stock: str
    seasons: dict[str, Season]
    """There is a season for the method that was asked for, the official one, and the estimated one if there is any."""
    surveys: pd.DataFrame
    """This table has the survey that the advice is from, and those before it."""
    facts: dict[str, Any]
    """These are the facts that the advice rests on, in JSON's types, to show with it."""
    notices: list[Notice]


class Request(NamedTuple):
    """A request holds what a model is given when it is asked for advice."""

    settings: AdviceSettings
    data: Data
    draws: pd.DataFrame
    """This table has the parameters of each replicate."""
    cod_errors: np.ndarray | None
    """These are an assessment's draws of the cod on the next 1 January, over their median, by age and then draw."""
    seed: np.random.SeedSequence


class Adviser(Protocol):
    """An adviser is a projector that can also give quota advice."""

    def advice_inputs(self, request: Request) -> AdviceInputs:
        """Return each method's account of the winter after the survey."""
