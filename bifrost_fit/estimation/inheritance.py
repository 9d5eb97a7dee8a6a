"""What a fit hands on to all that is made from it: studies, projections, advice, batches and tables."""

from bifrost_fit.core.errors import DATA, Notice, doubted, heritable
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.protocol import Model

LOOKS_AHEAD = 3
"""A model may read its tables this many years beyond its last, to follow a year class."""


def data_notices(model: Model) -> list[Notice]:
    """Return what is wrong with a model's tables. A slip in a year that it does not reach is no cause for doubt."""
    return list(model.data._notices(until=model.years[1] + LOOKS_AHEAD))


def input_notices(model: Model) -> list[Notice]:
    """Return the `data_notices`, and the doubts that the model itself has about its input before any fit."""
    return [*data_notices(model), *(notice for notice in model.notices if doubted([notice]))]


def inherited(fit: Estimate, name: str = "", *, input_only: bool = False) -> list[Notice]:
    """Return the warnings that a result made from this fit carries. If it rests on several, give each a `name`.

    A result that uses the estimates, such as a forecast, takes all that bear on them. One that examines the estimates
    or finds them anew, such as a profile or a batch, takes those on the `input_only`.
    """
    notices = heritable(fit.warnings)
    if input_only:
        notices = [notice for notice in notices if notice.code == DATA or doubted([notice])]
    return [Notice(code, f"{name}: {message}") for code, message in notices] if name else notices
