"""The parameter table: one row for each parameter, always addressed by name."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bifrost_fit.core.errors import InputError, unknown_name


class Prior(NamedTuple):
    """A normal density on a parameter or, if `log`, on its logarithm."""

    log: bool
    mean: float
    sd: float


@dataclass(frozen=True)
class Parameter:
    """One row of the table.

    The optimiser, the errors and the test for flat directions work on a scale where a step of 1 is a large change:
    the logarithm where `scale` is None, and otherwise the value divided by `scale`.
    """

    name: str
    start: float
    _: KW_ONLY
    unit: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    fixed: bool = False
    scale: float | None = None
    prior: str = ""
    description: str = ""

    def __post_init__(self) -> None:
        for field in ("start", "lower", "upper"):
            value = getattr(self, field)
            if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
                raise InputError(f"Parameter '{self.name}': {value!r} is not a number. Give a number as its {field}.")
            object.__setattr__(self, field, float(value))
        if not self.lower < self.upper:
            self._reject(f"lower ({self.lower:g}) is not below upper ({self.upper:g}). To hold it at a value, fix it")
        if not (math.isfinite(self.start) and self.lower <= self.start <= self.upper):
            self._reject(
                f"{self.start:g} is outside its bounds, {self.lower:g} to {self.upper:g} {self.unit}".rstrip()
                + ". Change the value, or the bounds"
            )
        if self.scale is None and (self.lower < 0 or (self.start == 0 and not self.fixed)):
            self._reject("it is estimated as a logarithm. Give it a start above 0, and a lower bound of 0 or more")
        prior = self._parsed_prior()
        if prior and prior.log and (self.lower < 0 or self.start == 0):
            self._reject("a lognormal prior needs a positive value. Raise its lower bound and start, or use normal")

    def _reject(self, reason: str) -> None:
        raise InputError(f"Parameter '{self.name}': {reason}.")

    def _parsed_prior(self) -> Prior | None:
        """The prior, from ``normal(mean, sd)`` or ``lognormal(mean of log, sd of log)``."""
        if not self.prior:
            return None
        match = re.fullmatch(r"\s*(log)?normal\s*\(([^,]+),([^,]+)\)\s*", str(self.prior), re.IGNORECASE)
        try:
            prior = Prior(bool(match[1]), float(match[2]), float(match[3])) if match else None
        except ValueError:
            prior = None
        if prior is None or not (math.isfinite(prior.mean) and 0 < prior.sd < math.inf):
            self._reject(
                f"the prior {self.prior!r} cannot be read. "
                "Write 'normal(mean, sd)' or 'lognormal(mean of log, sd of log)', with sd above 0"
            )
        return prior


def estimated(
    name: str, unit: str, start: float, lower: float, upper: float, description: str = "", **more: Any
) -> Parameter:
    """A line in the table of a built-in model."""
    return Parameter(name=name, unit=unit, start=start, lower=lower, upper=upper, description=description, **more)


assumed = partial(estimated, fixed=True)


def sigma(name: str, start: float, of: str) -> Parameter:
    """The row for the standard deviation of a likelihood term."""
    return estimated(name, "", start, 1e-3, 20.0, f"Standard deviation of {of}")


def _by_name(argument: str, given: Any) -> dict[str, Any]:
    if given is not None and not hasattr(given, "keys"):
        raise InputError(f"{argument} takes names with their values. Write {argument}={{'name': value}}.")
    return {} if given is None else dict(given)


def freed(names: Collection[str]) -> tuple[str, ...]:
    """The argument `free`. Values beside the names would have no effect, so they are refused."""
    if isinstance(names, Mapping):
        raise InputError("free takes names only. Write free=['name'], and give their values in start.")
    return (names,) if isinstance(names, str) else tuple(names)


def configure(
    table: Sequence[Parameter],
    *,
    fixed: Mapping[str, float] | None = None,
    free: Collection[str] = (),
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    priors: Mapping[str, str] | None = None,
) -> tuple[Parameter, ...]:
    """The table with a user's changes. A default start outside new bounds moves inside them."""
    fixed, start = _by_name("fixed", fixed), _by_name("start", start)
    bounds, priors = _by_name("bounds", bounds), _by_name("priors", priors)
    free = freed(free)
    names = [row.name for row in table]
    for name in (*fixed, *free, *start, *bounds, *priors):
        if name not in names:
            raise InputError(unknown_name("parameter", name, names))
        if name in fixed and name in free:
            raise InputError(f"Parameter '{name}' is both fixed and free. Choose one.")

    def edited(row: Parameter) -> Parameter:
        changes: dict[str, Any] = {"prior": priors.get(row.name, row.prior)}
        changes["fixed"] = row.name in fixed or (row.fixed and row.name not in free)
        if priors.get(row.name) and changes["fixed"] and row.name not in fixed:
            raise InputError(f"Parameter '{row.name}' has a prior, but is fixed by default. Free it as well.")
        if row.name in bounds:
            if np.shape(bounds[row.name]) != (2,):
                raise InputError(f"Parameter '{row.name}': its bounds cannot be read. Give a pair, (lower, upper).")
            lower, upper = bounds[row.name]
            changes["lower"] = row.lower if lower is None else lower
            changes["upper"] = row.upper if upper is None else upper
            if not changes["fixed"]:
                changes["start"] = min(max(row.start, changes["lower"]), changes["upper"])
        if row.name in fixed or row.name in start:
            changes["start"] = fixed[row.name] if row.name in fixed else start[row.name]
        return replace(row, **changes)

    return tuple(edited(row) for row in table)
