"""The settings of a projection. They are checked without loading JAX."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, StrictBool, model_validator

from bifrost_fit.core.options import Options, parse_options
from bifrost_fit.management.rules import HarvestRule

Order = Literal["random", "cyclic", "blocks"]


class Settings(Options):
    """These settings are what `simulate` takes besides the fit, the rules, the draws and the pools."""

    replicates: int = Field(100, ge=1, le=1_000_000)
    years: int = Field(150, ge=1, le=10_000)
    discard: int = Field(50, ge=0)
    seed: int = Field(0, ge=0, lt=2**63)
    order: Order = "random"
    block: int = Field(5, ge=1)
    start: int | None = None
    limits: dict[str, NonNegativeFloat] = {}
    keep: int = Field(100, ge=1)
    chunk: int = Field(5, ge=1)

    @model_validator(mode="after")
    def _some_years_count(self) -> Self:
        if self.discard >= self.years:
            raise ValueError(f"discard = {self.discard} leaves none of the {self.years} years. Lower it, or add years")
        return self


class SimulationTable(Settings):
    """This is the table [simulation] of a specification."""

    rules: dict[str, Any] | None = None
    """Settings of a rule. Lists make a grid."""
    in_force: StrictBool = False
    """Whether `rules` are changes to the rules in force."""
    assessment: Literal["refit"] | None = None
    draws: str = "normal"
    pools: str | None = None
    pool_years: tuple[int, int] | None = None
    options: dict[str, Any] = {}

    def grid(self) -> list[HarvestRule] | None:
        """Return the grid of rules that the table asks for, or None if the default rules apply."""
        if self.in_force:
            return HarvestRule.grid(**{**HarvestRule.in_force(), **(self.rules or {})})
        return None if self.rules is None else HarvestRule.grid(**self.rules)


def read_table(given: Mapping[str, Any]) -> SimulationTable:
    """Check the table [simulation], as far as that needs no fit."""
    table = parse_options(SimulationTable, given, "key of [simulation]")
    table.grid()
    return table
