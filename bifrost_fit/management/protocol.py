"""All that the projection knows of a model.

A `Projector` lives on the host. It names the stocks, quantities and pools, and makes each `Replicate`. Its `Dynamics`
is pure and compiled. State-space models share one `Dynamics`, in `state_space/`. The papers' models have their own
steps, and this protocol is the one adapter between those and the loop.

One call of the compiled program takes one replicate through several rules. The rules lie side by side on the last
axis, *lane*, so they meet the same parameters, scenario years and errors.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from bifrost_fit.core.errors import Notice
from bifrost_fit.statespace.fishing import Fishing
from bifrost_fit.statespace.monitoring import Monitoring, Record, Surveys
from bifrost_fit.statespace.years import Years

Draw = tuple[Mapping[str, float], np.random.Generator] | None
"""Drawn parameters, with a generator for any further draws; or None for the estimates."""


class ManagedStock(NamedTuple):
    """A stock that rules can fish. The model reports NAME_yield, NAME_ssb and NAME_biomass for it."""

    control: Literal["f", "catch"]
    """Whether a rule sets a fishing mortality, or a catch that aims at a spawning stock."""
    limit: float
    """The spawning stock below which it counts as collapsed, by default."""
    recent_f: float = math.nan
    survey_cv: float = 0.0
    """The error that a cautious manager allows for, where the rule states none."""
    largest_ssb: float = math.inf
    largest_yield: float = math.inf
    """The largest spawning stock and yearly catch that the model has seen. Means above them are flagged."""
    f_ages: str = ""
    """What a rule's F refers to, such as "ages 5–10". It is shown where models are compared."""
    surveyed: bool = False
    """Whether the model itself shows the manager a survey with the error `survey_cv`. A rule's error adds to it."""
    takes_quotas: bool = False
    """Whether the model can take a stated catch exactly, as a harvest rate and a limit on change need."""
    is_forecast: bool = False
    """Whether the model gives the manager a `Belief` to forecast from; or, for capelin, the official method's input."""
    limit_is_assumed: bool = False
    """Whether `limit` is only the lowest spawning stock of the fit, for want of a stated one."""


class Quantity(NamedTuple):
    """Labels for something that the model reports each year."""

    title: str
    unit: str
    may_be_missing: bool = False
    """Whether it may be NaN without stopping the projection, as a user's own ratio may be in a closed year."""


class Pool(NamedTuple):
    """Something that the model does not predict, and takes from a scenario year."""

    ages: tuple[int, ...] = ()
    """Empty for a single number."""
    lower: float = -math.inf
    upper: float = math.inf
    recorded: bool = False
    """Whether only the replay of history uses it."""
    optional: bool = False
    """Whether a user's table may lack it, as those of an earlier release do. It is then the model's own."""


class Replicate(NamedTuple):
    """One replicate. Nothing in it has a lane axis."""

    arrays: Any
    """Parameters and constants."""
    state: Any
    pools: dict[str, np.ndarray]
    """By name, with the axes (age, pool year) or (pool year)."""
    last_catches: Mapping[str, float] = {}
    """By stock, the catch of the year before the first, where it is known."""
    first_quotas: Mapping[str, float] = {}
    """By stock, the quota of the first years under a rule with a lag: the latest catch that is known."""
    surveys: Mapping[str, Surveys] = {}
    """By stock, when it will be observed."""


class Belief(Protocol):
    """What is held true of one stock in one year, before its fishing is decided. It is a pytree."""

    @property
    def last_f(self) -> ArrayLike:
        """The F of the year before."""

    def spawners_and_biomass(self) -> tuple[Array, Array]:
        """Return the spawning stock and the biomass, at last year's F."""

    def catch_at(self, f: ArrayLike) -> Array:
        """Return the year's catch at this F."""

    def next_year(self, f: ArrayLike) -> "Belief":
        """Return the forecast for next year, after this F."""


class TrueStock(NamedTuple):
    """What a manager's model is checked against. A projector that can be refitted has these as ``true_stocks``."""

    fishing: Fishing
    monitoring: Monitoring
    arrays: Years
    """The fitted years, with the inputs that the stock really had."""
    first_year: int
    ages: tuple[int, ...]


class OfficialMethod(NamedTuple):
    """The settings of the official method for capelin, in one rule."""

    target: Array
    probability: Array
    survey_cv: Array
    predator_cv: Array
    is_open: Array
    """False under a rule that does not fish the stock."""


class Manager(Protocol):
    """The rules in one year. `seen` holds what the manager believes, by quantity name, assessment error included."""

    @property
    def recorded(self) -> Array:
        """Which lanes replay history: they take the recorded catches, and the recorded corrections."""

    def error(self, stock: str) -> Array:
        """Return this year's assessed stock over the true one."""

    def caution(self, stock: str) -> Array:
        """Return the stock that the manager plans for, over the assessed one."""

    def fishing_mortality(
        self, stock: str, seen: Mapping[str, Array], catch_at: Callable[[Array], Array], truth: Belief | None = None
    ) -> Array:
        """Return the F that the stock suffers. `catch_at` gives the true catch at an F.

        A stock that `is_forecast` also gives the `truth`: what a manager without errors would believe.
        """

    def observe(self, stock: str, draw: Callable[[Array], Record]) -> None:
        """Let the manager observe a stock in the year that has just been fished. `draw` takes a random key."""

    def official_method(self, stock: str) -> "OfficialMethod | None":
        """Return the rule's settings, if it sets this stock's catch by the official method."""

    def forecast_for_this_year(self, stock: str, last_year: Belief) -> Belief:
        """Return what last year's assessment and catch foretold. Without refits, the truth `last_year` serves."""

    @property
    def refits(self) -> bool:
        """Whether the assessments are refitted."""

    def quota(self, stock: str, seen: Mapping[str, Array], forecast: Callable[[Array], Array], most: Array) -> Array:
        """Return the catch, up to `most`. `forecast` gives the spawners that are expected after a catch."""

    def hunt(self, stock: str) -> tuple[Array, Array]:
        """Return the share of a mammal's adults to take; and, where that is NaN, the level to hold them at."""

    def for_each_rule(self, function: Callable[[Any, "Manager"], Any], state: Any) -> Any:
        """Map a function of one rule's state and manager over the lanes."""


class Dynamics(Protocol):
    """The pure half of a projection. It is hashable, and holds no data. Equal ones share their compiled programs."""

    @property
    def lanes(self) -> int:
        """How many rules to step side by side."""

    def __hash__(self) -> int: ...

    def step(
        self, arrays: Any, state: Any, scenario: Mapping[str, Array], manager: Manager, key: Array
    ) -> tuple[Any, dict[str, Array]]:
        """Run one year, and return the next state and every quantity.

        The last axis of `state` and of the quantities is the lane. That of a `scenario` entry has length 1. `key` is
        for any further randomness, and is the same under all rules.
        """


class Projector(Protocol):
    """A model at its estimates, ready to project. It can be pickled.

    One that cannot replay history sets ``replays = False``. One with mammals that rules can hunt names them in
    ``hunts``. One that draws its years itself has no pools. ``run_years`` is the mean length of the runs in which
    random years come; 1 without it. The results of a pool year y stand under y + ``years_to_results``; 1 without it.
    With ``starts_as_fitted``, the first year of a projection takes the pools of its own year, and not random ones.
    """

    @property
    def dynamics(self) -> Dynamics: ...

    @property
    def fisheries(self) -> Mapping[str, ManagedStock]: ...

    @property
    def quantities(self) -> Mapping[str, Quantity]: ...

    @property
    def pools(self) -> Mapping[str, Pool]: ...

    @property
    def years(self) -> np.ndarray:
        """The pool years, in order. A projection can start in any of them."""

    @property
    def drawable(self) -> np.ndarray:
        """Which of them rest on data, and so are drawn by default."""

    @property
    def notices(self) -> list[Notice]: ...

    def settings(self) -> dict[str, Any]:
        """Return every option, defaults included, in JSON's types."""

    def submodels(self) -> pd.DataFrame:
        """Return the estimates of what is fitted for the projection alone. It may be empty."""

    def replicate(self, start: int, draw: Draw = None) -> Replicate:
        """Return one replicate that starts in this year."""


class ReplayData(NamedTuple):
    """What a projector's method ``replay_data()`` gives for the replay check, where it has a history.

    A projector with fitted states also has ``with_drawn_states(random)``. The most likely states are smoother than the
    true ones were, so the check takes a draw of them as history.
    """

    projector: Projector
    """With the mean selection of these years."""
    history: pd.DataFrame
    """By year: some of its quantities, and NAME_effort for each fishery, as `AsFished` takes it."""


class Outlook(Protocol):
    """A projector that can also look one year ahead from its last assessed stock."""

    def outlook(self, stock: str, f: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
        """Return the year, and for each F its catch and the next spawning stock (Mt). Both scale with the stock."""


@runtime_checkable
class Stated(Protocol):
    """Estimates that are stated rather than fitted, such as a paper's. They take the place of a fit in a projection."""

    def stated_projector(self, options: Mapping[str, Any]) -> Projector: ...
