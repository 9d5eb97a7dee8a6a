"""The ready-made data that need no fit."""

import os

from bifrost_fit.core.resources import shipped
from bifrost_fit.data.dataset import Data, read_data
from bifrost_fit.data.public import assessments, cod
from bifrost_fit.data.public import harp_seal as seals
from bifrost_fit.data.public.barents import build


def barents(*, sources: str | os.PathLike[str] | None = None) -> Data:
    """The public Barents Sea data. ``notes`` lists each gap that was filled.

    The published files are read from the folder ``sources``, or else from the one that ``BIFROST_SOURCES`` names.
    With neither, they are downloaded once and cached. Each file's SHA-256 is checked.
    """
    return build(sources)


def barents_cod(*, sources: str | os.PathLike[str] | None = None) -> Data:
    """The public catches, surveys and biology of Northeast Arctic cod, 1946–2024. They are found as for `barents`."""
    return cod.build(sources)


def cod_assessment(*, sources: str | os.PathLike[str] | None = None) -> Data:
    """Northeast Arctic cod of 1946–2024 for `Assessment`, in thousands and kg. Its configuration is "conf.cfg"."""
    return assessments.build("cod", sources)


def herring_assessment(*, sources: str | os.PathLike[str] | None = None) -> Data:
    """Likewise spring-spawning herring of 1988–2024, in millions and kg, with "conf05CorObs.cfg"."""
    return assessments.build("herring", sources)


def herring_official(*, sources: str | os.PathLike[str] | None = None) -> Data:
    """The same herring with the observation weights of the official assessment of 2024, and "confOfficial.cfg"."""
    return assessments.official_herring(sources)


def example() -> Data:
    """Simulated tables with the size and look of the real system. They need no network."""
    return read_data(shipped("data", "example"))


def example_sea() -> Data:
    """Simulated tables for `BarentsSea`, drawn from that model. They need no network."""
    return read_data(shipped("data", "example-sea"))


def example_state_space() -> Data:
    """Simulated tables for `BifrostStateSpace`, drawn from that model. They need no network."""
    return read_data(shipped("data", "example-state-space"))


def harp_seal(*, sources: str | os.PathLike[str] | None = None) -> Data:
    """The public tables of the White Sea and Barents Sea harp seals, 1946–2019. They are found as for `barents`."""
    return seals.build(sources)


def multspec() -> Data:
    """The capelin, stomachs and catches of 1983–1989 that Bogstad and Tjelmeland (1992) print. They need no network."""
    return read_data(shipped("data", "multspec"))


def scenario_c(*, sources: str | os.PathLike[str] | None = None) -> Data:
    """The tables of `harp_seal`, assumed distributions over the regions of Scenario C, and the history of its fish."""
    assumed = read_data({"distribution": shipped("data", "scenario-c", "distribution.csv")})
    history, fish = barents(sources=sources), ("capelin_survey", "capelin_landings", "cod", "herring")
    seals = harp_seal(sources=sources)
    notes = [*seals.notes, *(note for note in history.notes if note.startswith(fish))]
    tables = {**seals, **assumed, **{name: history[name] for name in fish}}
    return Data(tables, source=f"{seals.source}; {history.source}", notes=notes)
