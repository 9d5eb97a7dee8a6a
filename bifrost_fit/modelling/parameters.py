"""The parameter table: one row for each number, always addressed by name."""

import math
import re
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bifrost_fit.core.errors import InputError, UnknownKey, unknown_name
from bifrost_fit.modelling import vectors

AS_LOGARITHM = "it is estimated as a logarithm. Give it a start above 0, and a lower bound of 0 or more"
_BY_ELEMENT = ("start", "lower", "upper", "fixed")


class Prior(NamedTuple):
    """A prior is a normal density on a parameter or, if `log` is set, on its logarithm."""

    log: bool
    mean: float
    sd: float


class GuessedScale(float):
    """This marks a scale that nobody stated. A fit may replace it, once it knows the size of the estimate."""


@dataclass(frozen=True)
class Parameter:
    """A parameter is a number to estimate, or a vector of them: ``Parameter("r", start=0.3, lower=0)``.

    Parameters
    ----------
    start
        Where the search starts, or the value of a fixed parameter.
    lower, upper
        Bounds. With `lower` at 0 or more, and no `scale`, the logarithm is estimated.
    scale
        A large change of the parameter. The search, the errors and the test for flat directions work on value / scale.
        Where it is not given, and `lower` is below 0, it follows the size of the start and then of the estimate.
    prior
        ``"normal(mean, sd)"`` or ``"lognormal(mean of log, sd of log)"``.
    shape, labels
        Either makes a vector. Its elements are ``q[0]``, ``q[1]`` and so on; with ``labels=[3, 4]``, ``q[3]`` and
        ``q[4]``. Then `start`, `lower`, `upper` and `fixed` take one value for all, or one for each.
    random
        Makes it a random effect of a `Custom` model, which is integrated out. The function returns its distribution
        under its name. Its only possible bound is ``lower=0``.
    """

    name: str
    start: Any
    _: KW_ONLY
    lower: Any = -math.inf
    upper: Any = math.inf
    fixed: Any = False
    scale: float | None = None
    prior: str = ""
    unit: str = ""
    description: str = ""
    shape: int | tuple[int, ...] | None = None
    labels: Any = None
    random: bool = False

    def __post_init__(self) -> None:
        for field, blank in (("lower", -math.inf), ("upper", math.inf), ("prior", "")):
            if getattr(self, field) is None:
                self._set(field, blank)
        if not all(isinstance(text, str) for text in (self.name, self.unit, self.description)):
            self._reject("its name, unit and description must be text. Write Parameter('name', start=1.0)")
        if not isinstance(self.random, bool | np.bool_):
            self._reject(f"random = {self.random!r} cannot be used. Write random=True")
        if self.shape is None and self.labels is None and not vectors.is_many(self.start):
            if self.random:
                self._check_random()
            else:
                self._check_number()
            return
        shape, labels = vectors.layout(self.name, self.shape, self.labels, self.start)
        self._set("shape", shape)
        self._set("labels", labels)
        for field in _BY_ELEMENT:
            if vectors.is_many(value := getattr(self, field)):
                self._set(field, vectors.for_each(self.name, field, value, vectors.tags(shape, labels)))
        if self.random:
            self._check_random()
        self._rows()

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.shape if isinstance(self.shape, tuple) else ()

    def _starts(self) -> np.ndarray:
        """Return the start as an array of the parameter's shape."""
        return (
            np.reshape(self.start, self._shape) * 1.0
            if vectors.is_many(self.start)
            else np.full(self._shape, self.start, float)
        )

    def _check_random(self) -> None:
        if np.any(self.fixed):
            self._reject("a random effect cannot be fixed. Leave fixed out, or random")
        if self.prior:
            self._reject("a random effect takes no prior. Return its distribution from the function, under its name")
        if self.lower not in (0, -math.inf) or self.upper != math.inf or self.scale is not None:
            self._reject("a random effect takes no scale, and no bound but lower=0. Transform it in the function")
        starts = np.asarray(self.start)
        if starts.dtype.kind not in "iuf" or not np.isfinite(starts).all():
            self._reject("its start must be numbers. Write start=0")
        if self.lower == 0 and (starts <= 0).any():
            self._reject(AS_LOGARITHM)
        if not starts.ndim:
            self._set("start", float(starts))

    def _set(self, field: str, value: Any) -> None:
        object.__setattr__(self, field, value)

    def _rows(self) -> "tuple[Parameter, ...]":
        """Return the rows that it has in a table: itself, or one for each element if it is a vector.

        A random effect has none.
        """
        if self.random:
            return ()
        if not isinstance(self.shape, tuple):
            return (self,)
        tags = vectors.tags(self.shape, self.labels)
        columns = {field: vectors.for_each(self.name, field, getattr(self, field), tags) for field in _BY_ELEMENT}
        return tuple(
            replace(self, name=f"{self.name}[{tag}]", shape=None, labels=None, **{k: x[at] for k, x in columns.items()})
            for at, tag in enumerate(tags)
        )

    def _check_number(self) -> None:
        for field in ("start", "lower", "upper"):
            value = getattr(self, field)
            value = value.item() if getattr(value, "shape", None) == () else value
            if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
                raise InputError(f"Parameter '{self.name}': {value!r} is not a number. Give a number as its {field}.")
            self._set(field, float(value))
        if not isinstance(self.fixed, bool | np.bool_):
            self._reject(f"fixed = {self.fixed!r} cannot be used. Write fixed=True, and give the value as its start")
        self._set("fixed", bool(self.fixed))
        if self.scale is None and self.lower < 0:
            self._set("scale", GuessedScale(max(abs(self.start), 1.0)))
        if not self.lower < self.upper:
            self._reject(f"lower ({self.lower:g}) is not below upper ({self.upper:g}). To hold it at a value, fix it")
        if not (math.isfinite(self.start) and self.lower <= self.start <= self.upper):
            self._reject(
                f"{self.start:g} is outside its bounds, {self.lower:g} to {self.upper:g} {self.unit}".rstrip()
                + ". Change the value, or the bounds"
            )
        if self.scale is None and self.start == 0 and not self.fixed:
            self._reject(AS_LOGARITHM)
        if self.scale is not None and not (isinstance(self.scale, Real) and 0 < self.scale < math.inf):
            self._reject(f"scale = {self.scale!r} cannot be used. Give one number above 0: a large change of it")
        prior = self._parsed_prior()
        if prior and prior.log and (self.lower < 0 or self.start == 0):
            self._reject("a lognormal prior needs a positive value. Raise its lower bound and start, or use normal")

    def _reject(self, reason: str) -> None:
        raise InputError(f"Parameter '{self.name}': {reason}.")

    def _parsed_prior(self) -> Prior | None:
        """Return the prior that ``normal(mean, sd)`` or ``lognormal(mean of log, sd of log)`` states, or None."""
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


class Parameters(tuple[Parameter, ...]):
    """This is a parameter table. A row is found by its place or name, and the rows of a vector by the vector's name."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if key not in self:
            raise UnknownKey(unknown_name("parameter", key, (row.name for row in self)))
        found = [row for row in self if key in (row.name, vectors.split(row.name)[0])]
        return found[0] if found[0].name == key else Parameters(found)

    def __contains__(self, key: object) -> bool:
        if not isinstance(key, str):
            return super().__contains__(key)
        return any(key in (row.name, vectors.split(row.name)[0]) for row in self)


def estimated(
    name: str, unit: str, start: float, lower: float, upper: float, description: str = "", **more: Any
) -> Parameter:
    """Return a row for the parameter table of a built-in model."""
    return Parameter(name=name, unit=unit, start=start, lower=lower, upper=upper, description=description, **more)


assumed = partial(estimated, fixed=True)


def sigma(name: str, start: float, of: str) -> Parameter:
    """Return the row for the standard deviation of a likelihood term."""
    return estimated(name, "", start, 1e-3, 20.0, f"Standard deviation of {of}")
