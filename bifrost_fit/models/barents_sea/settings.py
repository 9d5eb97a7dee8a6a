"""The settings of the cod's and the herring's assessment, for whichever ages and fleets their tables hold."""

import re
from typing import Any, NamedTuple

import numpy as np

from bifrost_fit.models.assessment.inputs import Source, age_range
from bifrost_fit.models.assessment.options import CATCH, NONE

_FIRST_ADULT_AGE = 3
"""A survey of younger fish alone has a catchability for each age, and errors that are independent."""


class _Stock(NamedTuple):
    """Ages share a standard deviation until the next group starts. The youngest and oldest are sampled the worst."""

    fbar_ages: tuple[int, int]
    last_f_state: int
    f_groups: tuple[int, ...]
    catch_groups: tuple[int, ...]
    survey_groups: tuple[int, ...]
    more_of_catch: dict[str, int]


_STOCKS = {
    "cod": _Stock(
        fbar_ages=(5, 10),
        last_f_state=14,
        f_groups=(4,),
        catch_groups=(4, 5, 11, 13),
        survey_groups=(4, 9),
        more_of_catch={},
    ),
    "herring": _Stock(
        fbar_ages=(5, 12),
        last_f_state=10,
        f_groups=(),
        catch_groups=(3, 5, 11),
        survey_groups=(5,),
        # The catch at one age spans six orders of magnitude, and the small ones are the less precise.
        more_of_catch={"correlations": 0, "variance_powers": 0},
    ),
}


def _groups(ages: range, first_ages: tuple[int, ...]) -> list[int]:
    return np.searchsorted(first_ages, ages, side="right").tolist()


def _of_survey(survey: Source, stock: _Stock, oldest: int) -> dict[str, Any]:
    """A series that is split into NAME_early and NAME_late has two sets of catchabilities, but one of errors."""
    series, last = re.sub("_(early|late)$", "", survey.term), survey.ages[-1]
    settings: dict[str, Any] = {
        "sigmas": [f"{series} {group}" for group in _groups(survey.ages, stock.survey_groups)],
        "plus_group": bool(survey.marked_plus or last == oldest or last > stock.fbar_ages[1]),
    }
    if last < _FIRST_ADULT_AGE:
        return settings | {"catchabilities": list(range(len(survey.ages)))}
    return settings | {"correlations": series}


def default_settings(fleets: list[Source], name: str) -> dict[str, Any]:
    """Return the options of an `Assessment` of the cod or the herring. The first of the fleets is the catch."""
    stock, ages, (catch, *surveys) = _STOCKS[name], age_range(fleets), fleets
    of_fleets = {survey.term: _of_survey(survey, stock, ages[-1]) for survey in surveys if survey.ages}
    last_f_state = min(stock.last_f_state, catch.ages[-1] - 1)
    return {
        "recruitment": "beverton_holt",
        "fbar_ages": (stock.fbar_ages[0], min(stock.fbar_ages[1], ages[-1])),
        "f_states": [min(age, last_f_state) if age in catch.ages else NONE for age in ages],
        "f_sigmas": _groups(ages, stock.f_groups),
        "fleets": {CATCH: {"sigmas": _groups(catch.ages, stock.catch_groups), **stock.more_of_catch}, **of_fleets},
    }
