"""What the argument `assessment` of a projection asks for: the manager's own models, fitted; or a shortcut."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd

from bifrost_fit.analysis import fitting
from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.core.stock_names import ONLY_STOCK
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.management.planning import Assessing
from bifrost_fit.management.protocol import Projector
from bifrost_fit.management.result import Projection

REFIT = "refit"
_CHOICES = "Give 'refit', the manager's own model or its fit, or the table refits() of an earlier run."
_fitted_alone: "WeakKeyDictionary[Estimate, dict[str, Estimate]]" = WeakKeyDictionary()


def _usual(fit: Estimate, stock: str) -> Estimate:
    """Return the fit itself; or, for a stock of a larger or an extended model, the fit of its assessment alone."""
    model: Any = fit.model
    if stock == ONLY_STOCK and model.arrays.added is None:
        return fit
    made = _fitted_alone.setdefault(fit, {})
    if stock not in made and stock == ONLY_STOCK:
        made[stock] = fitting.fit_table(
            model._base, [row for row in fit.parameters if row.name in model._base.parameters]
        )
    elif stock not in made:
        made[stock] = fitting.fit(model.assessment_of(stock))
    return made[stock]


def _fit_of(given: Any, fit: Estimate, stock: str) -> Estimate:
    if isinstance(given, str) and given == REFIT:
        return _usual(fit, stock)
    if isinstance(given, Estimate):
        return given
    if not hasattr(given, "kernel"):
        shown = repr(given) if isinstance(given, str | bool) else f"a {type(given).__name__}"
        raise InputError(f"assessment is {shown}, which cannot be used. {_CHOICES}")
    return fitting.fit(given)


def assessing(fit: Any, projector: Projector, assessment: Any) -> Assessing | None:
    """Return how the manager learns of the stocks, or None if it sees the truth."""
    if assessment is None:
        return None
    if isinstance(assessment, Projection | pd.DataFrame):
        return Assessing(errors=assessment.refits() if isinstance(assessment, Projection) else assessment)
    if not (stocks := list(getattr(projector, "true_stocks", ()))):
        raise InputError(
            "This model simulates no catches and surveys to refit. Use an Assessment, a StateSpace or BarentsSea, or "
            "give the rule a cv."
        )
    if not isinstance(assessment, Mapping):
        if len(stocks) > 1 and not isinstance(assessment, str):
            raise InputError(f"assessment: say which stock the model is for, as {{'{stocks[0]}': model}}.")
        assessment = dict.fromkeys(stocks, assessment)
    for stock in assessment.keys() - stocks:
        raise InputError(f"assessment: {unknown_name('stock that is assessed', stock, stocks)}")
    return Assessing(fits={stock: _fit_of(assessment.get(stock, REFIT), fit, stock) for stock in stocks})
