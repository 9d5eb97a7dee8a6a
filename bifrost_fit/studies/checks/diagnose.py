"""Runs the checks of a fit."""

import logging
from collections.abc import Callable, Collection, Iterator

import xarray as xr

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.studies.checks.identifiability import identifiability
from bifrost_fit.studies.checks.jitter import jitter
from bifrost_fit.studies.checks.leave_out import leave_out
from bifrost_fit.studies.checks.peels import peels as run_peels
from bifrost_fit.studies.checks.residuals import residual_checks
from bifrost_fit.studies.checks.self_test import self_test
from bifrost_fit.studies.result import require_converged, require_count

log = logging.getLogger("bifrost_fit")

_FOR_ANY_FIT = ("identifiability", "jitter")


def diagnose(
    fit: Estimate, checks: Collection[str] | None, starts: int, peels: int, refits: int, seed: int
) -> Iterator[xr.Dataset]:
    """Run the named checks, or all that the fit allows, and give each as it ends."""
    for name, value, least in (("starts", starts, 1), ("peels", peels, 1), ("refits", refits, 2), ("seed", seed, 0)):
        require_count(name, value, least)
    runs: dict[str, Callable[[], xr.Dataset]] = {
        "identifiability": lambda: identifiability(fit),
        "residuals": lambda: residual_checks(fit),
        "jitter": lambda: jitter(fit, starts, seed),
        "peels": lambda: run_peels(fit, peels),
        "leave_out": lambda: leave_out(fit),
        "self_test": lambda: self_test(fit, refits, seed),
    }
    if checks is None:
        checks = list(runs) if fit.converged else _FOR_ANY_FIT
    checks = [checks] if isinstance(checks, str) else list(checks)
    if not checks:
        raise InputError(f"No check is named. Choose from: {', '.join(runs)}.")
    for name in checks:
        if name not in runs:
            raise InputError(unknown_name("check", name, runs))
        if name not in _FOR_ANY_FIT:
            require_converged(fit, f"The check '{name}'")
    for name in filter(checks.__contains__, runs):
        log.info("Checking the fit: %s", name)
        yield runs[name]()
