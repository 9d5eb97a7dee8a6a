"""The labels of the sea's terms, series and states, from those of its stocks."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bifrost_fit.core.errors import Notice
from bifrost_fit.modelling.protocol import Cells, Series
from bifrost_fit.models.barents_sea.feeding import STATES
from bifrost_fit.models.barents_sea.kernel import CAPELIN, HERRING, SeaKernel
from bifrost_fit.models.barents_sea.observations import Observations
from bifrost_fit.statespace.members import Member


class Labels(NamedTuple):
    """These are the attributes of the model that have the same names."""

    cells: dict[str, Cells]
    totals: dict[str, Cells]
    series: dict[str, Series]
    state_names: tuple[str, ...]


def of_stock(stock: str, notices: Iterable[Notice]) -> list[Notice]:
    """Return an assessment's notices, each with the name of its stock."""
    return [Notice(notice.code, f"{stock.capitalize()}: {notice.message}") for notice in notices]


def _title(member: Member, title: str) -> str:
    return f"{member.name.capitalize()}: {title[0].lower()}{title[1:]}" if member.prefix else title


def _cells(member: Member, own: Mapping[str, Cells], year: np.ndarray) -> dict[str, Cells]:
    found = {}
    for name, cells in own.items():
        labels = {**cells.labels, "year": year.reshape(-1, *cells.labels["year"].shape[1:])}
        found[member.prefix + name] = Cells(_title(member, cells.title), cells.unit, labels)
    return found


def _series(member: Member, own: Mapping[str, Series], year: np.ndarray, first_year: int) -> dict[str, Series]:
    found = {}
    for name, series in own.items():
        its_year = year + series.year[0] - first_year
        known = np.isin(its_year, series.year[series.known])
        found[member.prefix + name] = series._replace(title=_title(member, series.title), year=its_year, known=known)
    return found


def _of_links(kernel: SeaKernel, year: np.ndarray, active: np.ndarray) -> dict[str, Series]:
    with_capelin = active & (year > year[kernel[CAPELIN].first])
    found = {"capelin_share_of_meal": Series("Capelin's share of the most that cod can eat", "", year, with_capelin)}
    if "herring" in kernel.links:
        with_herring = active & (year >= year[kernel[HERRING].first])
        found["herring_young"] = Series("Herring aged 1–2, 1 January", "Mt", year, with_herring)
    if "cannibalism" in kernel.links:
        found["cod_eaten"] = Series("Cod eaten by cod", "Mt", year, active)
        for age in kernel.prey_ages:
            title = f"Mortality of cod aged {age} from cannibalism"
            found[f"cod_predation_mortality[{age}]"] = Series(title, "per year", year, active, detail=True)
    return found


def labels_of(
    kernel: SeaKernel, stocks: Mapping[str, Any], terms: list[Observations], first_year: int, active: np.ndarray
) -> Labels:
    """Return the labels of a sea. `stocks` are the models of its stocks, and `terms` those of the cod's meal."""
    year = first_year + np.arange(len(active))
    cells, totals, series, state_names = dict[str, Cells](), dict[str, Cells](), dict[str, Series](), []
    for name, model in stocks.items():
        member = kernel[name]
        cells |= _cells(member, model.cells, year)
        totals |= _cells(member, getattr(model, "totals", {}), year)
        series |= _series(member, model.series, year, model.years[0])
        state_names += [f"{state} ({name})" for state in model.state_names]
    if kernel.feeding is not None:
        state_names += [STATES[part.name] for part in kernel.feeding.layout.parts]
    cells |= {term.name: term.cells(year) for term in terms}
    return Labels(cells, totals, series | _of_links(kernel, year, active), tuple(state_names))
