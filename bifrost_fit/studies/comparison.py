"""Compare fits to the same data, by AIC and by likelihood ratio."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import chi2

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.estimation.objective import Task
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.own.base import OwnModel
from bifrost_fit.studies.pointwise import evaluation_at
from bifrost_fit.studies.refits import BETTER
from bifrost_fit.studies.result import record

_CELL = ["term", "year", "group"]


def _same_form(fit: Estimate, other: Estimate) -> bool:
    ours, theirs = (x.model.data.get("observation_weights", pd.DataFrame()) for x in (fit, other))
    return (fit.model.name, fit.model.settings()) == (other.model.name, other.model.settings()) and ours.equals(theirs)


def _same_data(fit: Estimate, other: Estimate) -> bool:
    """No likelihood reads the landings. The weights of observations are part of a model's form."""
    ours, theirs = (x.model.data for x in (fit, other))
    if ours != theirs and "stock_catch" in ours and "stock_catch" in theirs:
        ours, theirs = (x.replace(stock_landings=None, observation_weights=None) for x in (ours, theirs))
    return ours == theirs and fit.model.replicate == other.model.replicate


def _records(fit: Estimate) -> tuple[dict[str, np.ndarray], set[str]]:
    """Return each term's observations stacked over its detection limits, and the names of the solved terms.

    A solved term scores a quantity that the model solves for, so its observations move with the parameters.
    """
    task = Task.of(fit.parameters, 1)._replace(values=fit._values)
    task = task._replace(free=task.values != 0)
    nudged = task.to_values(task.start() - 1e-3 * np.linspace(1, 2, len(task.free)))
    terms, moved = (evaluation_at(fit, values)[0].terms for values in (task.values, nudged))
    records = {}
    for name, term in terms.items():
        limit = getattr(term.distribution, "limit", None)
        records[name] = np.stack(np.broadcast_arrays(term.observed, 0.0 if limit is None else limit))[:, term.mask]
    return records, {name for name in terms if not np.array_equal(terms[name].observed, moved[name].observed)}


def _solved_terms(fit: Estimate, other: Estimate, names: str) -> set[str]:
    """Refuse two fits unless they score the same observations. Returns the terms that differ only by being solved."""

    def refuse(reason: str) -> InputError:
        return InputError(
            f"{names} cannot be compared: {reason}. A likelihood compares fits to the same observations only. "
            "Fit both to the same tables, years and terms."
        )

    own = isinstance(fit.model, OwnModel) and isinstance(other.model, OwnModel)  # their other columns may differ
    if not (own or _same_data(fit, other)):
        raise refuse("they were fitted to different data")
    if odd := sorted(fit.model.cells.keys() ^ other.model.cells.keys()):
        raise refuse(f"only one of them has the term {', '.join(odd)}")
    ours, theirs = fit._residuals, other._residuals
    if ours[_CELL].to_numpy().tolist() != theirs[_CELL].to_numpy().tolist():
        raise refuse(f"they score different observations ({len(ours)} and {len(theirs)})")
    if own:
        if (differ := ours["observed"] != theirs["observed"]).any():
            raise refuse(f"the observations of the term '{ours['term'][differ].iloc[0]}' differ")
        for name, _ in fit.model.settings()["terms"].items() - other.model.settings()["terms"].items():
            raise refuse(f"in the term '{name}' they differ in limit or size, or only one takes its values as counts")
        return set()
    if _same_form(fit, other):
        return set(ours["term"][ours["observed"] != theirs["observed"]])
    (records, solved), (other_records, other_solved) = _records(fit), _records(other)
    solved &= other_solved
    for name in records.keys() - solved:
        if not np.allclose(records[name], other_records[name], rtol=1e-12, atol=0):
            raise refuse(f"the observations or detection limits of the term '{name}' differ")
    return solved


def _free(fit: Estimate) -> int:
    return sum(not row.fixed for row in fit.parameters)


def _nested(small: Estimate, large: Estimate) -> bool:
    """Return whether `small` is `large` with some parameters fixed."""
    alike = _same_form(small, large) and _same_data(small, large) and small.model.years == large.model.years
    if not (alike and list(small.estimates) == list(large.estimates) and _free(small) < _free(large)):
        return False
    for ours, theirs in zip(small.parameters, large.parameters, strict=True):
        if theirs.fixed:
            within = ours.fixed and ours.start == theirs.start
        elif ours.fixed:
            within = theirs.lower <= ours.start <= theirs.upper
        else:
            within = theirs.lower <= ours.lower and ours.upper <= theirs.upper
        if not within:
            return False
    return True


def _ratio_test(name: str, fits: Mapping[str, Estimate], notices: list[Notice]) -> dict[str, Any]:
    """Test a fit against the largest of the others that is nested in it."""
    large = fits[name]
    inside = [other for other in fits if _nested(fits[other], large)]
    if not inside:
        return {}
    against = max(inside, key=lambda other: (_free(fits[other]), -fits[other].nll))
    small = fits[against]
    gain, degrees = small.nll - large.nll, _free(large) - _free(small)
    if gain < -BETTER:
        message = f"{name} holds {against} as a special case, yet fits worse. Fit it again from that one's estimates."
        notices.append(Notice("nested_fit_better", message))
        return {"against": against}
    pairs = zip(small.parameters, large.parameters, strict=True)
    if edge := [a.name for a, b in pairs if a.fixed and not b.fixed and a.start in (b.lower, b.upper)]:
        message = f"{against} holds {', '.join(edge)} on a bound, so the p-value of {name} tends to be too large."
        notices.append(Notice("test_on_bound", message))
    ratio = max(2 * gain, 0.0)
    return {"against": against, "likelihood_ratio": ratio, "df": degrees, "p_value": chi2.sf(ratio, degrees)}


def comparison(fits: Mapping[str, Estimate]) -> xr.Dataset:
    """Rank two or more fits, which are given by name."""
    (first, lead), *others = fits.items()
    solved = set().union(*(_solved_terms(lead, fit, f"{first} and {name}") for name, fit in others))

    notices = [notice for name, fit in others for notice in inherited(fit, name, input_only=True)]
    for name, fit in fits.items():
        if not fit.converged:
            notices.append(Notice("fit_not_converged", f"{name} has not converged, and is not ranked."))
        elif "prior" in fit.terms:
            message = (
                f"{name} has priors, so it is not at the likelihood's maximum. Its AIC is rough; it is not tested."
            )
            notices.append(Notice("has_priors", message))
    if solved:
        message = (
            f"The term {', '.join(sorted(solved))} scores a quantity that each fit solves for, without the Jacobian "
            "from the data to it. The comparison is approximate: do not rest a choice on a small difference."
        )
        notices.append(Notice("solved_term", message))
    testable = {name: fit for name, fit in fits.items() if fit.converged and "prior" not in fit.terms}
    rows = [
        {"fit": name, "parameters": _free(fit), "nll": fit.nll - fit.terms.get("prior", 0.0)}
        | {"aic": fit.aic if fit.converged else np.nan, "against": ""}
        | (_ratio_test(name, testable, notices) if name in testable else {})
        for name, fit in fits.items()
    ]
    columns = ["fit", "parameters", "nll", "aic", "delta_aic", "weight", "against", "likelihood_ratio", "df", "p_value"]
    summary = pd.DataFrame(rows, columns=columns).sort_values("aic", kind="stable")
    summary["delta_aic"] = summary["aic"] - summary["aic"].min()
    summary["weight"] = np.exp(-summary["delta_aic"] / 2) / np.exp(-summary["delta_aic"] / 2).sum()
    details = pd.DataFrame(
        [(n, *term) for n, f in fits.items() for term in f.terms.items()], columns=["fit", "term", "nll"]
    )
    about = (
        "The lowest AIC is best, and the weights are Akaike's. A fit is tested by likelihood ratio against the largest "
        "other that is the same model with some parameters fixed. Where there is no such fit, the test is blank."
    )
    return record(lead, "comparison", "Comparison of fits", about, summary, details, notices)
