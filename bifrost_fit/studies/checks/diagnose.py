"""Runs the checks of a fit."""

import logging
from collections.abc import Callable, Collection, Iterator
from functools import cache

import xarray as xr

from bifrost_fit.core.counts import MOST_FITS, require_count, require_seed
from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.protocol import is_plain, why_no_projection
from bifrost_fit.statespace.model import has_states
from bifrost_fit.studies.checks.hindcast import hindcast, why_no_forecast
from bifrost_fit.studies.checks.identifiability import identifiability
from bifrost_fit.studies.checks.jitter import jitter
from bifrost_fit.studies.checks.laplace import laplace
from bifrost_fit.studies.checks.leave_out import leave_out
from bifrost_fit.studies.checks.peels import peels as of_peels
from bifrost_fit.studies.checks.peels import refit_peels
from bifrost_fit.studies.checks.residuals import residual_checks
from bifrost_fit.studies.checks.self_test import self_test
from bifrost_fit.studies.result import require_converged

log = logging.getLogger("bifrost_fit")

_FOR_ANY_FIT = ("identifiability", "jitter")


def _unsuited(fit: Estimate) -> dict[str, str]:
    """Return the checks that do not apply to this model, and why."""
    reasons = {} if has_states(fit.model) else dict.fromkeys(("one_step", "laplace"), "It has no yearly states")
    if why_no_projection(fit.model):
        reasons["replay"] = "It cannot be projected"
    if reason := why_no_forecast(fit.model):
        reasons["hindcast"] = reason
    if is_plain(fit.model):
        reasons |= dict.fromkeys(("peels", "hindcast"), "Its table has no column year, so no years can be left out")
    return reasons


def diagnose(
    fit: Estimate,
    checks: Collection[str] | None,
    starts: int,
    peels: int,
    refits: int,
    seed: int,
    replay: Callable[[Estimate, int], xr.Dataset],
) -> Iterator[xr.Dataset]:
    """Run the named checks, or all that the fit allows, and give each as it ends. `replay` needs the simulator."""
    require_count("starts", starts, 1, MOST_FITS)
    require_count("peels", peels, 1, MOST_FITS)
    require_count("refits", refits, 2, MOST_FITS)
    require_seed(seed)
    peeled = cache(lambda: refit_peels(fit, peels))
    runs: dict[str, Callable[[], xr.Dataset]] = {
        "identifiability": lambda: identifiability(fit),
        "residuals": lambda: residual_checks(fit, "residuals"),
        "one_step": lambda: residual_checks(fit, "one_step"),
        "laplace": lambda: laplace(fit, seed),
        "jitter": lambda: jitter(fit, starts, seed),
        "peels": lambda: of_peels(fit, peels, peeled()),
        "hindcast": lambda: hindcast(fit, peeled(), seed),
        "leave_out": lambda: leave_out(fit),
        "self_test": lambda: self_test(fit, refits, seed),
        "replay": lambda: replay(fit, seed),
    }
    unsuited = _unsuited(fit)
    if checks is None:
        replaced = {"residuals"} if has_states(fit.model) else set()
        checks = runs.keys() - unsuited.keys() - replaced if fit.converged else _FOR_ANY_FIT
    checks = [checks] if isinstance(checks, str) else list(checks)
    if not checks:
        raise InputError(f"No check is named. Choose from: {', '.join(runs)}.")
    for name in checks:
        if name not in runs:
            raise InputError(unknown_name("check", name, runs))
        if name in unsuited:
            raise InputError(
                f"The check '{name}' is not for the {fit.model.name} model. {unsuited[name]}. Leave it out."
            )
        if name not in _FOR_ANY_FIT:
            require_converged(fit, f"The check '{name}'")
    for name in filter(checks.__contains__, runs):
        log.info("Checking the fit: %s", name)
        yield runs[name]()
