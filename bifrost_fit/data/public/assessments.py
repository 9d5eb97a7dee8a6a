"""The working groups' Lowestoft files for cod and herring, as the tables of the state-space assessment."""

import os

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


def build(stock: str, sources: str | os.PathLike[str] | None) -> Data:
    """The configuration is fetched too, and lies beside the tables' files."""
    configuration, _, source = STOCKS[stock]
    names = [*(f"{name}.dat" for name in ("cn", "cw", "sw", "mo", "nm", "pf", "pm", "survey")), configuration]
    paths = list(fetch([f"{stock}-lowestoft/{name}" for name in names], sources).values())
    tables = read_data({held: path for path, held in assessment_files(paths).items()})
    data = Data(tables, source=f"public {source}")
    data._folder = paths[0].parent.absolute()
    return data
