"""What is known to be weak in an advice, whatever its errors say. Each caveat goes wherever the number goes."""

from bifrost_fit.core.errors import Notice
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.new_survey import SURVEYS
from bifrost_fit.management.advice.protocol import CAVEAT
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.papers.bifrost.advice.survey import surveyed_years

INCOMPLETE_SURVEY = 2022
"""The public series is not corrected for it (JRN-AFWG, 2022)."""


def _level_of_spawners(fitted: Fitted) -> str:
    if "catch_per_spawner" not in fitted.estimates:
        return ""
    return "The spawning stock is never observed, so the prior on catch_per_spawner sets its level in the fit."


def _consumption(fitted: Fitted) -> str:
    if "consumption" not in fitted.data:
        return "The fit has no table of capelin in cod, so the predation in both methods is assumed."
    quarters = set(fitted.data["consumption"].query("prey == 'capelin'")["quarter"])
    if fitted.data.simulated or quarters != {1}:
        return ""
    return "The cod's consumption is probably too low: the fit has stomachs of January–March only."


def _coverage(data: Data, year: int) -> str:
    if data.simulated or INCOMPLETE_SURVEY not in surveyed_years(data, SURVEYS):
        return ""
    lead = f"The survey of {INCOMPLETE_SURVEY} did not cover the stock"
    if year == INCOMPLETE_SURVEY:
        return f"{lead}. The official advice adjusted for that, and this one takes the table as it is."
    if year == INCOMPLETE_SURVEY + 1:
        return f"{lead}, and the model's estimate for {year} rests partly on it."
    return ""


def caveats(fitted: Fitted, data: Data, year: int) -> list[Notice]:
    """Return the caveats that apply to the advice from this year's survey in `data`."""
    messages = _level_of_spawners(fitted), _consumption(fitted), _coverage(data, year)
    return [Notice(CAVEAT, message) for message in messages if message]
