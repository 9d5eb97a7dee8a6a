"""The options of the calculation from stomachs to consumption."""

from typing import Literal

from pydantic import Field, StrictBool, StrictInt

from bifrost_fit.core.options import Options
from bifrost_fit.data.tables.schema import MAX_REPLICATE


class StomachOptions(Options):
    """These are the options of `consumption_from_stomachs`."""

    table: Literal["consumption", "daily_consumption"] = "consumption"
    """By quarter for all areas, which Bifrost reads; or by month and area, which MULTSPEC reads."""
    evacuation: Literal["dos_santos", "laboratory"] = "dos_santos"
    """The published model with a meal size, or the one without, fitted to the table `evacuation_trials`."""
    meal_factor: float = Field(2.0, ge=1, le=10)
    """Dos Santos's meal size, as a multiple of the whole stomach content."""
    drop_small_capelin: Literal["winter", "always", "never"] = "winter"
    """When capelin under 10 cm are left out. In January to March both models have cod eat maturing capelin only."""
    condition_factor: float = Field(0.009, ge=0.003, le=0.03)
    """Grams per cm³, for a cod that was not weighed."""
    near_km: float = Field(100.0, gt=0, le=5000)
    near_days: float = Field(30.0, gt=0, le=180)
    """How far away, in space and in time, a temperature may be taken from."""
    kola_offset: float | None = Field(None, ge=-10, le=10)
    """A cod with no station near it takes the temperature of the Kola section plus this, in °C.

    By default that is done only if no cod has a temperature otherwise, and then with 0.
    """
    join: StrictBool = False
    """Whether to keep the rows of the present table, in the periods that the stomachs do not cover."""
    replicates: StrictInt = Field(0, ge=0, le=MAX_REPLICATE)
    seed: StrictInt = Field(0, ge=0)
    temperature_sd: float = Field(0.5, ge=0, le=5)
    """The assumed error of a station's temperature in the replicates, in °C."""
    evacuation_cv: float = Field(0.1, ge=0, le=1)
    """The assumed relative error of each of dos Santos's constants in the replicates."""
