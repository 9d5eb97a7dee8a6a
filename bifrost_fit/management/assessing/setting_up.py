"""From the fit of a manager's model to its `Assessor`, checked against the true model."""

from dataclasses import replace
from typing import Any

import numpy as np

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.stock_names import ONLY_STOCK
from bifrost_fit.estimation.fitting import refit_task
from bifrost_fit.estimation.objective import NO_HESSIAN, StaticSpec
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.management.assessing.assessor import FAILED, Assessed, Assessor
from bifrost_fit.management.protocol import TrueStock
from bifrost_fit.modelling.protocol import why_no_projection
from bifrost_fit.statespace.fishing import OneStock

FEWEST_YEARS = 5


def _check(fit: Estimate, own: OneStock, truth: TrueStock, place: str) -> None:
    if type(own.monitoring) is not type(truth.monitoring):
        raise InputError(
            f"{place} is of another kind than the true model, so it cannot read its observations. "
            "Give an Assessment for an assessed stock, and a StateSpace for a model of your own."
        )
    if not fit.converged:
        raise InputError(f"{place} does not converge on the real data. Act on the warnings of its fit first.")
    if fit.model.kernel.ages != truth.ages:
        raise InputError(f"{place} has other ages than the true model. Give it the same tables of catch and surveys.")
    true_terms = truth.monitoring.observations(truth.arrays)
    if not true_terms.keys() & own.monitoring.observations(own.arrays).keys():
        raise InputError(
            f"{place} has none of the true model's observations: {', '.join(true_terms)}. Use those names."
        )


def _measured(own: OneStock, own_first: int, truth: TrueStock) -> tuple[list[str], list[str]]:
    """Return the inputs that the two models agree on in their common years, and those that they do not."""
    first = max(own_first, truth.first_year)
    count = min(own_first + own.arrays.active.sum(), truth.first_year + truth.arrays.active.sum()) - first
    ours = own.monitoring.inputs(own.arrays.at(np.arange(count) + first - own_first))
    true = truth.monitoring.inputs(truth.arrays.at(np.arange(count) + first - truth.first_year))
    same = [name for name, x in ours.items() if name in true and np.allclose(x, true[name], 1e-6, 0, equal_nan=True)]
    agreed = [name for name in ours if name in same or name in truth.monitoring.always_known]
    return agreed, [name for name in ours if name not in agreed]


def assessor_of(fit: Estimate, stock: str, truth: TrueStock, first_year: int, years: int) -> Assessor:
    """Return the assessor of a projection whose results start in `first_year`."""
    model: Any = fit.model
    place = "The manager's model" if stock == ONLY_STOCK else f"The manager's model of {stock}"
    if not hasattr(model, "one_stock") or why_no_projection(model):
        raise InputError(f"{place} cannot set a quota. Give an Assessment, or a StateSpace that has a fishery.")
    if model.arrays.added is not None:
        raise InputError(f"{place} is extended, and the loop simulates no new data for that. Give the built-in model.")
    own, first = model.one_stock(), first_year - model.years[0]
    _check(fit, own, truth, place)
    if first < FEWEST_YEARS or first_year > model.years[1] + 1:
        raise InputError(
            f"{place} covers {model.years[0]} to {model.years[1]}, and the projection starts in {first_year}. It needs "
            f"the {FEWEST_YEARS} years before that. Give it more years, or choose another start."
        )
    # The last row is spare, for the state that the last assessment expects.
    places = np.minimum(np.arange(first + years + 1), min(first, model.years[1] - model.years[0]))
    arrays = own.arrays.at(places).padded(0)
    active = np.arange(len(arrays.active)) < first
    arrays = arrays._replace(active=active, mask={name: (x.T & active).T for name, x in arrays.mask.items()})
    task = refit_task(fit)
    states = task.states[np.minimum(np.arange(len(active)), first - 1)]
    measured, assumed = _measured(own, model.years[0], truth)
    assessor = Assessor(
        spec=StaticSpec.of(model),
        fishing=own.fishing.with_f_of(truth.fishing),
        monitoring=own.monitoring,
        task=task._replace(states=None, hessian=np.int64(NO_HESSIAN)),
        first=first,
        measured=tuple(measured),
        start=Assessed(arrays, task.values, states, task.metric, belief=None),  # type: ignore[arg-type]
    ).started()
    if assessor.start.outcome == FAILED:
        raise InputError(f"{place} does not converge on the real data up to {first_year - 1}. Choose another start.")

    notices = []
    if assumed:
        message = f"{place} differs from the truth in {', '.join(assumed)}, and keeps its own last values of that."
        notices.append(Notice("assumption", message))
    if lacking := sorted(own.monitoring.observations(own.arrays).keys() - truth.monitoring.observations(truth.arrays)):
        notices.append(
            Notice("survey_left_out", f"{place} has {', '.join(lacking)}, which the true model lacks. It ends.")
        )
    return replace(assessor, notices=tuple(notices))
