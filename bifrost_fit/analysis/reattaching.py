"""Gives a saved fit its model back, if that model is the one that made it."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from bifrost_fit.core.errors import InputError
from bifrost_fit.estimation.objective import INNER_TOLERANCE, flat_series
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.statespace.model import term_names
from bifrost_fit.studies.pointwise import evaluation_at
from bifrost_fit.studies.refits import known_series

TOLERANCE = 1e-6
"""Of the negative log-likelihood; and, relative to their size, of the series."""
Kind = TypeVar("Kind", bound=Estimate)


def _difference(fit: Estimate) -> str:
    """How the fit's model departs from its stored results at its estimates; or "" if it does not."""
    model, history = fit.model, fit._history
    for what, stored, given in (
        ("parameters", list(fit.estimates), [row.name for row in model.parameters]),
        ("terms", sorted(fit.terms.keys() - {"prior"}), sorted(term_names(model))),
        ("series", sorted(set(history["quantity"])), sorted(name for name, x in model.series.items() if x.known.any())),
    ):
        if odd := sorted(set(stored) ^ set(given)):
            return f"only one of them has {', '.join(odd[:5])} among its {what}"
        if stored != given:
            return f"its {what} are in another order. Declare them as {', '.join(stored)}"
    if fit._states is not None and fit._states.shape != model.arrays.start.shape:
        return "it has other states or years"
    (found, nll), stored_nll = evaluation_at(fit, fit._values), fit.nll - fit.terms.get("prior", 0.0)
    flat = np.asarray(flat_series(found)) * (1.0 if np.asarray(found.residual) <= INNER_TOLERANCE else np.nan)
    if not (abs(nll - stored_nll) <= TOLERANCE or not (np.isfinite(nll) or np.isfinite(stored_nll))):
        return f"at the stored estimates it gives an nll of {nll:.6f}, where the fit has {stored_nll:.6f}"
    series, size = dict(known_series(model, flat)), history["value"].abs().groupby(history["quantity"]).max()
    for name, year, value in history[["quantity", "year", "value"]].itertuples(index=False):
        if not np.isclose(series.get((name, year), np.inf), value, 0, TOLERANCE * np.nan_to_num(size[name]), True):
            return f"it gives another {name} in {year}"
    return ""


def with_model(fit: Kind, model: Any, path: object) -> Kind:
    """The fit with this model, bound to the stored tables."""
    if not hasattr(model, "kernel") or model.name != fit.model.name:
        raise InputError(
            f"{path}: it is a fit of a {fit.model.name} model, not of a {type(model).__name__}. Give that model."
        )
    stored, model = fit.model, model.current()
    problem = _difference(replace(fit, model=model))
    if not problem:
        model = model.derive(data=stored.data, years=stored.years, replicate=stored.replicate)
        problem = _difference(replace(fit, model=model))
    if problem:
        raise InputError(
            f"{path}: this is not the model that made the fit: {problem}. "
            "Give the same function, parameters and data, or fit this model anew."
        )
    return replace(fit, model=model)
