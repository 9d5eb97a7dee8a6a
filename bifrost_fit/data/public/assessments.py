"""The working groups' Lowestoft files for cod and herring, as the tables of the state-space assessment."""

import os

import numpy as np
import pandas as pd

from bifrost_fit.data.dataset import Data, read_data
from bifrost_fit.data.formats.assessments.ices import assessment_files
from bifrost_fit.data.public.sources import fetch

STOCKS = {
    "cod": (
        "conf.cfg",
        "thousands",
        "Northeast Arctic cod data (Joint Russian-Norwegian Arctic Fisheries Working Group)",
    ),
    "herring": ("conf05CorObs.cfg", "millions", "Norwegian spring-spawning herring data (ICES WGWIDE)"),
}
"""For each: its configuration, the unit of its numbers, and its source."""
_HERRING_CVS = {
    "catch": (0.5916909819, -0.6799867334),
    "Spawn": (0.06992452813, -0.4339002201),
    "Bar": (0.0951416325, -0.1751741815),
    "May": (0.0821706638, -0.4730424563),
}
"""For each fleet, a and b in CV² = a × number^b. The weights of WGWIDE's assessment of 2024 follow this power law."""


def build(stock: str, sources: str | os.PathLike[str] | None) -> Data:
    """The configuration is fetched too, and lies beside the tables' files."""
    configuration, _, source = STOCKS[stock]
    names = [*(f"{name}.dat" for name in ("cn", "cw", "sw", "mo", "nm", "pf", "pm", "survey")), configuration]
    paths = list(fetch([f"{stock}-lowestoft/{name}" for name in names], sources).values())
    tables = read_data({held: path for path, held in assessment_files(paths).items()})
    data = Data(tables, source=f"public {source}")
    data._folder = paths[0].parent.absolute()
    return data


def official_herring(sources: str | os.PathLike[str] | None) -> Data:
    """Return the herring with the official weights, 1 / log(1 + CV²). They are in no file that can be downloaded."""
    data, (configuration,) = build("herring", sources), fetch(["herring-official/confOfficial.cfg"], sources).values()
    catch = data["stock_catch"].assign(fleet="catch")
    survey = data["stock_survey"].rename(columns={"abundance": "number"})
    cells = pd.concat([catch, survey]).query("number > 0")
    a, b = np.array([_HERRING_CVS[fleet] for fleet in cells["fleet"]]).T
    weights = cells[["fleet", "year", "age"]].assign(weight=1 / np.log1p(a * cells["number"].to_numpy() ** b))
    official = data.replace(observation_weights=weights.reset_index(drop=True))
    official._folder = configuration.parent.absolute()
    return official
