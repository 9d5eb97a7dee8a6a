"""Ready-made data: the public Barents Sea tables, and a simulated example."""

from bifrost_fit.analysis.ready_made import barents_2023, barents_sea, barents_stomachs
from bifrost_fit.data.ready_made import (
    barents,
    barents_cod,
    cod_assessment,
    example,
    example_sea,
    example_state_space,
    harp_seal,
    herring_assessment,
    herring_official,
    multspec,
    scenario_c,
)

__all__ = [
    "barents",
    "barents_2023",
    "barents_cod",
    "barents_sea",
    "barents_stomachs",
    "cod_assessment",
    "example",
    "example_sea",
    "example_state_space",
    "harp_seal",
    "herring_assessment",
    "herring_official",
    "multspec",
    "scenario_c",
]


def __dir__() -> list[str]:
    return list(__all__)
