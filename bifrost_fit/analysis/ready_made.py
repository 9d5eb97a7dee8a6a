"""The data sets that a specification can name, and those of them that rest on fits."""

import logging
import os
from collections.abc import Callable

import pandas as pd

from bifrost_fit.core.kept import kept
from bifrost_fit.data import ready_made
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.public import assessments, stomachs
from bifrost_fit.data.public import barents_2023 as to_2023
from bifrost_fit.data.public import barents_sea as whole_sea
from bifrost_fit.data.public.sources import fetch

Sources = str | os.PathLike[str] | None
_DIGITS = 6  # so that the last digits of a search do not reach the hash of the data


def _assessed(stock: str, sources: Sources) -> pd.DataFrame:
    """The stock table of the shipped assessment of "cod" or "herring"."""
    from bifrost_fit.analysis.assessments import stock_table
    from bifrost_fit.analysis.fitting import fit
    from bifrost_fit.models.assessment.model import Assessment

    logging.getLogger("bifrost_fit").info("Assessing the %s, which is done once", stock)
    configuration, unit, _ = assessments.STOCKS[stock]
    table = stock_table(
        fit(Assessment(assessments.build(stock, sources), configuration=configuration, number_unit=unit))
    )
    return table.map(lambda x: type(x)(float(f"{x:.{_DIGITS}g}")))


def barents_2023(*, sources: Sources = None) -> Data:
    """The public Barents Sea data to 2023, for `BifrostStateSpace`. The files are found as for `barents`.

    Cod and herring come from the shipped assessments. Those are fitted on first use, and the tables kept in the cache.
    """
    fetch(to_2023.FILES, sources)  # every call checks them
    return kept(
        lambda: to_2023.build(sources, _assessed("cod", sources), _assessed("herring", sources)), "barents_2023"
    )


def barents_sea(*, sources: Sources = None) -> Data:
    """The public data for `BarentsSea`: `barents_2023`, with the catches, surveys and biology of cod and herring.

    The files are found as for `barents`. The tables `cod` and `herring` serve only where a link is switched off.
    """
    fetch(whole_sea.FILES, sources)
    to_build_on = barents_2023(sources=sources)
    return kept(lambda: whole_sea.build(sources, to_build_on), "barents_sea")


def barents_stomachs(*, sources: Sources = None) -> Data:
    """`barents_sea` with the table `stomachs`: 4244 real cod of the winter of 2020 and the autumns of 2021 and 2022.

    The files are found as for `barents`. `consumption_from_stomachs` makes their consumption.
    """
    fetch(stomachs.FILES, sources)
    to_build_on = barents_sea(sources=sources)
    return kept(lambda: stomachs.added_to(to_build_on, sources), "barents_stomachs")


READY_MADE: dict[str, Callable[..., Data]] = {
    make.__name__: make
    for make in (
        ready_made.barents,
        barents_2023,
        barents_sea,
        barents_stomachs,
        ready_made.barents_cod,
        ready_made.cod_assessment,
        ready_made.example,
        ready_made.example_sea,
        ready_made.example_state_space,
        ready_made.harp_seal,
        ready_made.herring_assessment,
        ready_made.herring_official,
        ready_made.multspec,
        ready_made.scenario_c,
    )
}
