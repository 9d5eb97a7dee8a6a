"""The options of the model of the whole sea."""

from typing import Any, Literal, get_args

from pydantic import PositiveFloat

from bifrost_fit.models.bifrost_state_space.options import StateSpaceOptions

Link = Literal[
    "predation",
    "spent_capelin",
    "young_capelin",
    "herring",
    "cannibalism",
    "shielding",
    "shared_meal",
    "growth",
    "temperature",
    "recruit_persistence",
]
LINKS: tuple[Link, ...] = get_args(Link)
CensoredTerm = Literal["survey", "consumption_capelin", "consumption_cod", "consumption_other", "cannibalism"]


class BarentsSeaOptions(StateSpaceOptions):
    """Options of the model barents_sea. Those that it shares with bifrost_state_space apply to the capelin."""

    without: tuple[Link, ...] = ()
    """The links to switch off."""
    shielding_form: Literal["feeding_level", "power"] = "feeding_level"
    """Whether cannibalism falls with the capelin's share of the meal, or as a power of the capelin's biomass."""
    cod_surveyed_from: int = 1983
    """The first year whose weights and maturity of cod are from surveys. Earlier ones are neither scored nor drawn."""
    cod: dict[str, Any] = {}
    herring: dict[str, Any] = {}
    """Options of an `Assessment`. They are laid over this model's own settings for that stock."""
    detection_limits: dict[CensoredTerm, PositiveFloat] = {}  # type: ignore[assignment]
