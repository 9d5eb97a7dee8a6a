"""The data sets that a specification can name, and the one of them that rests on fits."""

import hashlib
import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.files import cache_folder
from bifrost_fit.core.versions import code_versions
from bifrost_fit.data import ready_made
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.public import assessments
from bifrost_fit.data.public import barents_2023 as to_2023

if TYPE_CHECKING:
    from bifrost_fit.analysis.fit import Fit

Sources = str | os.PathLike[str] | None
_DIGITS = 6  # so that the last digits of a search do not reach the hash of the data


def public_assessment(stock: str, sources: Sources = None) -> "Fit":
    """The shipped assessment of "cod" or "herring". It is kept in the cache for as long as the code is the same."""
    from bifrost_fit.analysis.fit import load
    from bifrost_fit.analysis.fitting import fit
    from bifrost_fit.models.assessment.model import Assessment

    data, (configuration, unit, _) = assessments.build(stock, sources), assessments.STOCKS[stock]
    key = hashlib.sha256(json.dumps([data.hash, code_versions()]).encode()).hexdigest()[:16]
    path = cache_folder() / "assessments" / f"{stock}-{key}.nc"
    with suppress(InputError):  # it is absent, or damaged
        return load(path)
    logging.getLogger("bifrost_fit").info("Assessing the %s, which is done once", stock)
    found = fit(Assessment(data, configuration=configuration, number_unit=unit))
    with suppress(InputError, OSError):  # a cache that is not writable only costs time
        for old in path.parent.glob(f"{stock}-*.nc"):
            old.unlink()
        found.save(path)
    return found


@lru_cache(maxsize=1)
def _to_2023(sources: Sources) -> Data:
    from bifrost_fit.analysis.assessments import stock_table

    tables = (stock_table(public_assessment(stock, sources)) for stock in ("cod", "herring"))
    return to_2023.build(sources, *(table.map(lambda x: type(x)(float(f"{x:.{_DIGITS}g}"))) for table in tables))


def barents_2023(*, sources: Sources = None) -> Data:
    """The public Barents Sea data to 2023, for `BifrostStateSpace`. The files are found as for `barents`.

    Cod and herring come from the shipped assessments. Those are fitted on first use, and then kept in the cache.
    """
    return _to_2023(sources or os.environ.get("BIFROST_SOURCES"))


READY_MADE: dict[str, Callable[..., Data]] = {
    make.__name__: make
    for make in (
        ready_made.barents,
        barents_2023,
        ready_made.barents_cod,
        ready_made.cod_assessment,
        ready_made.example,
        ready_made.example_state_space,
        ready_made.harp_seal,
        ready_made.herring_assessment,
        ready_made.multspec,
        ready_made.scenario_c,
    )
}
