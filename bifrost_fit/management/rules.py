"""Harvest rules, as users state them."""

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.core.stock_names import ONLY_STOCK, name_for

if TYPE_CHECKING:
    from bifrost_fit.management.protocol import ManagedStock

MOST_RULES = 1_000_000
MAX_F = 5.0
"""No stock suffers a higher fishing mortality in a year."""
# A kind comes before any other that it ends with.
_RANGES = {
    "relative_f": (100.0, "a multiple of the recent F"),
    "f": (MAX_F, "a fishing mortality per year"),
    "harvest_rate": (1.0, "a share of the spawning stock"),
    "max_change": (1.0, "a share of last year's catch"),
    "trigger": (100.0, "a spawning stock in million tonnes"),
    "target": (100.0, "a spawning stock in million tonnes"),
    "probability": (1.0, "a probability, such as 0.95,"),
    "cv": (2.0, "a coefficient of variation"),
    "rate": (1.0, "a share of the adult stock"),
    "level": (10.0, "a multiple of the first adult stock"),
}
_KINDS = (*_RANGES, "function")
_AIMS = ("f", "relative_f", "harvest_rate", "target", "function", "level", "rate")
_ALLOWED = {"f": ("f", "relative_f", "trigger", "cv", "function"), "catch": ("target", "probability", "cv", "function")}
_WITH_QUOTAS = ("harvest_rate", "max_change")
_NEEDS = {
    "probability": ("target",),
    "trigger": ("f", "relative_f", "harvest_rate"),
    "max_change": ("f", "relative_f", "harvest_rate", "function"),
}


def split_name(name: str) -> tuple[str, str]:
    """Return the stock and the kind of a setting: cod_relative_f is ("cod", "relative_f")."""
    if name in _KINDS:
        return ONLY_STOCK, name
    for kind in _KINDS:
        if name.endswith(f"_{kind}"):
            return name.removesuffix(f"_{kind}"), kind
    known = [*_KINDS, *(f"{name.split('_')[0]}_{kind}" for kind in _KINDS if "_" in name)]
    raise InputError(unknown_name("setting of a rule", name, known))


def _checked(name: str, value: Any) -> Any:
    kind = split_name(name)[1]
    if kind == "function":
        if not callable(value):
            raise InputError(f"{name} = {value!r} cannot be called. Give a function of what the manager sees.")
        return value
    highest, meaning = _RANGES[kind]
    if name == "trigger":
        highest, meaning = 1e18, "a spawning stock in the model's own unit,"
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < 1 if kind == "probability" else 0 <= number <= highest):
        several = " For several rules, use HarvestRule.grid." * isinstance(value, list | tuple)
        raise InputError(f"{name} = {value!r} cannot be used. Give {meaning} between 0 and {highest:g}.{several}")
    return number


class HarvestRule(Mapping[str, Any]):
    """How each stock is fished: ``HarvestRule(capelin_target=0.5, cod_f=0.4, herring_f=0.125)``.

    A setting is the name of a stock, followed by one of these. A stock that is not named is not fished. A model of one
    stock takes them with no name, and in its own units: ``HarvestRule(f=0.3, trigger=150_000, max_change=0.2)``.

    - ``_target``: the spawning stock (Mt) that the catch should leave.
    - ``_probability``: leave the target with this probability, in view of the survey's error.
    - ``_f``, or ``_relative_f``: the fishing mortality, or its ratio to the recent one.
    - ``_harvest_rate``: the catch, as a share of the spawning stock.
    - ``_trigger``: below this spawning stock (Mt), F or the harvest rate falls in proportion to it.
    - ``_max_change``: the catch differs from last year's by at most this share, unless the stock is below its trigger.
    - ``_cv``: the error of the assessment that the manager acts on. None by default.
    - ``_function``: your own function, in ``jax.numpy``, from a dict of what the manager sees to the F or the catch.

    Seals and whales, where a model has them, are held at their first numbers unless the rule has one of these.

    - ``_level``: hold the adults at this multiple of their first number.
    - ``_rate``: take this share of the adults' number each year.
    """

    def __init__(self, **settings: Any) -> None:
        self._settings = {name: _checked(name, value) for name, value in settings.items() if value is not None}
        for stock in {split_name(name)[0] for name in self}:
            kinds = self._of(stock)
            if len(chosen := [kind for kind in _AIMS if kind in kinds]) > 1:
                one, other = (name_for(stock, kind) for kind in chosen[:2])
                raise InputError(f"{one} and {other} both set the fishery. Keep one.")
            for kind, needs in _NEEDS.items():
                if kind in kinds and not any(need in kinds for need in needs):
                    idle, needed = name_for(stock, kind), name_for(stock, needs[0])
                    raise InputError(f"{idle} has no effect without {needed}. Add that, or drop it.")

    @classmethod
    def grid(cls, **settings: Any) -> list["HarvestRule"]:
        """A rule for every combination: ``HarvestRule.grid(cod_f=[0.2, 0.4], capelin_target=[0.2, 0.5])``."""
        axes = {
            name: list(values) if isinstance(values, Iterable) and not isinstance(values, str | Mapping) else [values]
            for name, values in settings.items()
        }
        for name, values in axes.items():
            if not values:
                raise InputError(f"{name} has no values. Give one or more, or leave it out.")
        if (count := math.prod(map(len, axes.values()))) > MOST_RULES:
            raise InputError(f"That grid has {count} rules, and {MOST_RULES} is the most. Give fewer values.")
        return [cls(**dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values())]

    def _of(self, stock: str) -> dict[str, Any]:
        """Return the settings of one stock, without its name."""
        return {split_name(name)[1]: value for name, value in self.items() if split_name(name)[0] == stock}

    def _with_functions(self, replaced: Callable[[str, Any], Any]) -> "HarvestRule":
        """Return a copy with ``replaced(name, function)`` for each of the user's functions."""
        other = copy.copy(self)
        other._settings = {name: replaced(name, x) if callable(x) else x for name, x in self.items()}
        return other

    def __getitem__(self, name: str) -> Any:
        return self._settings[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._settings)

    def __len__(self) -> int:
        return len(self._settings)

    def __str__(self) -> str:
        words = (
            f"{k}={getattr(v, '__name__', 'function') if callable(v) else format(v, 'g')}" for k, v in self.items()
        )
        return ", ".join(words) or "no fishing"

    def __repr__(self) -> str:
        return f"HarvestRule({self if self else ''})"


class Recorded(HarvestRule):
    """The catches that were taken."""

    def __str__(self) -> str:
        return "recorded catches"


class AsFished(HarvestRule):
    """Each year's historic F or, for a stock that is managed by its catch, that year's share of the maturing stock."""

    def __str__(self) -> str:
        return "the historic fishing"


def named_for(rule: HarvestRule, fisheries: Mapping[str, "ManagedStock"]) -> HarvestRule:
    """Return the rule with the name of a model's only stock before each setting that has none."""
    if len(fisheries) > 1 or ONLY_STOCK in fisheries or not any(name in _KINDS for name in rule):
        return rule
    (stock,) = fisheries
    renamed = {name_for(stock, name) if name in _KINDS else name: value for name, value in rule.items()}
    if len(renamed) < len(rule):
        raise InputError(f"The rule ({rule}) has a setting both with {stock}_ and without. Keep one.")
    return HarvestRule(**renamed)


def check_rule(rule: HarvestRule, fisheries: Mapping[str, "ManagedStock"], hunts: Iterable[str] = ()) -> None:
    """Refuse settings that this model has no use for."""
    known = []
    for stock, fishery in fisheries.items():
        known += [name_for(stock, kind) for kind in _ALLOWED[fishery.control]]
        if fishery.takes_quotas:
            known += [name_for(stock, kind) for kind in _WITH_QUOTAS]
    known += [f"{stock}_{kind}" for stock in hunts for kind in ("level", "rate")]
    for name, value in rule.items():
        if name not in known:
            raise InputError(f"This model has no use for the setting '{name}'. Choose from: {', '.join(known)}.")
        stock, kind = split_name(name)
        if kind == "relative_f" and not value * fisheries[stock].recent_f <= MAX_F:
            recent = fisheries[stock].recent_f
            raise InputError(f"{name} = {value:g} times the recent F, {recent:.3g}, is not below {MAX_F:g}. Lower it.")


def recent_rule(fisheries: Mapping[str, "ManagedStock"]) -> HarvestRule:
    """Return the recent F; and for a stock that is managed by its catch, its limit as a target with 95% probability."""
    settings: dict[str, float] = {}
    for stock, fishery in fisheries.items():
        own = {"relative_f": 1.0} if fishery.control == "f" else {"target": fishery.limit, "probability": 0.95}
        settings |= {name_for(stock, kind): value for kind, value in own.items()}
    return HarvestRule(**settings)
