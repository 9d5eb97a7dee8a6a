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

Errors = Literal["official", "estimated", "common"]
"""The first method is the official one throughout. The others are the fitted model's, with two kinds of errors."""
CAVEAT = "caveat"
BLIM_KT = 68.0
"""The limit reference point of the capelin since the benchmark of 2023, on the survey's scale."""


def _numbers(lowest: float, highest: float) -> Any:
    """The type of one number or several."""
    listed = BeforeValidator(lambda x: np.ravel(x).tolist())
    return Annotated[list[Annotated[float, Field(ge=lowest, le=highest)]], Field(min_length=1), listed]


class Predation(Options):
    """Of the official method: each of 18 steps removes (c_max / 6) × cod × B^k / (c_half + B^k), with B in Mt."""

    c_max: _numbers(0, 10)  # type: ignore[valid-type]
    c_half: _numbers(0, 100)  # type: ignore[valid-type]
    """Lists are draws, which are taken in pairs."""
    k: float = Field(1, gt=0, le=5)
    suitability: _numbers(0, 1) = [1.0]  # type: ignore[valid-type]
    """From age 3. The last holds for all older cod."""

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if len(self.c_max) != len(self.c_half):
            raise ValueError("c_max and c_half are taken in pairs. Give as many of each")
        return self


class AdviceSettings(Options):
    """What `advise` takes besides the fit, the tables and the draws."""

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
    """Mt, for a batch of draws."""

    total: Array
    october: Array
    january: Array
    """These two are of the maturing fish."""
    scale: Array
    """The method's tonnes for each tonne in the survey. The limits are on the survey's scale."""
    run: Callable[[Array], tuple[Array, Array]]
    """From a catch to the spawners, which are below 0 if it is more than there is; and what cod eat in each month."""
    aimed: Callable[[Array, Array], Array] | None = None
    """From a catch and a target to the spawners, at the rates of a winter that ends on the target. It is cheaper."""


class Forecast(Protocol):
    """The pure half of quota advice. It is hashable, and holds no data."""

    def __hash__(self) -> int: ...

    def __call__(self, arrays: Any, draws: dict[str, Any]) -> Winters:
        """For a batch of draws."""


class Season(NamedTuple):
    """From one survey to the next spawning, by one method."""

    forecast: Forecast
    arrays: Any
    """It has `split`: the share of the catch in each month."""
    draws: dict[str, Any]
    """All that is uncertain, by its source. The last axis of each leaf is the draw."""
    sure: dict[str, Any]
    """What each source that varies would be without its error. The last axis has length 1."""


class AdviceInputs(NamedTuple):
    """What a model makes of a survey."""

    stock: str
    seasons: dict[str, Season]
    """By method: the one that was asked for, the official one, and the estimated one if there is any."""
    surveys: pd.DataFrame
    """It, and those before it."""
    facts: dict[str, Any]
    """What the advice rests on, to show with it."""
    notices: list[Notice]


class Request(NamedTuple):
    """What a model is asked."""

    settings: AdviceSettings
    data: Data
    draws: pd.DataFrame
    """The parameters of each replicate."""
    cod_errors: np.ndarray | None
    """From an assessment: draws of the cod on the next 1 January, over their median. By age, and then by draw."""
    seed: np.random.SeedSequence


class Adviser(Protocol):
    """A projector that can also give quota advice."""

    def advice_inputs(self, request: Request) -> AdviceInputs:
        """The winter after the survey."""
