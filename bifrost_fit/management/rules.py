"""Harvest rules, as users state them."""

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.core.stock_names import ONLY_STOCK, name_for
from bifrost_fit.management.in_force import ESCAPEMENT, IN_FORCE, PER_MT

if TYPE_CHECKING:
    from bifrost_fit.management.protocol import ManagedStock

MOST_RULES = 1_000_000
MAX_F = 5.0
"""No stock suffers a higher fishing mortality in a year."""
MOST_LAG, MOST_FORECAST_YEARS = 3, 10
_AN_F, _A_STOCK = (MAX_F, "a fishing mortality per year"), (100.0, "a spawning stock in million tonnes")
_A_CHANGE, _A_CV = (1.0, "a share of last year's catch"), (2.0, "a coefficient of variation")
# A kind comes before any other that it ends with.
_RANGES = {
    "relative_f": (100.0, "a multiple of the recent F"),
    **dict.fromkeys(("low_f", "high_f", "floor_f", "f"), _AN_F),
    "harvest_rate": (1.0, "a share of the spawning stock"),
    **dict.fromkeys(("max_change", "max_decrease", "max_increase"), _A_CHANGE),
    **dict.fromkeys(("trigger", "low_ssb", "high_from", "high_ssb", "target"), _A_STOCK),
    "lag": (MOST_LAG, "a whole number of years"),
    "forecast_years": (MOST_FORECAST_YEARS, "a whole number of years"),
    "probability": (1.0, "a probability, such as 0.95,"),
    "official": (1.0, "True or False"),
    **dict.fromkeys(("survey_cv", "predator_cv", "cv"), _A_CV),
    "rate": (1.0, "a share of the adult stock"),
    "level": (10.0, "a multiple of the first adult stock"),
}
OWN_CODE = ("function", "procedure")
STOCK_SIZES = ("trigger", "low_ssb", "high_from", "high_ssb")
"""The kinds that are a spawning stock, in the rule of a stock that is managed by its F."""
_KINDS = (*_RANGES, *OWN_CODE)
_AIMS = ("f", "relative_f", "harvest_rate", "target", "function", "procedure", "level", "rate")
_ALLOWED = {
    "f": ("f", "relative_f", *STOCK_SIZES, "low_f", "high_f", "cv", "function"),
    "catch": ("target", "probability", "cv", "function"),
}
_LIMITS_ON_CHANGE = ("max_change", "max_decrease", "max_increase")
_WITH_QUOTAS = ("harvest_rate", *_LIMITS_ON_CHANGE)
_WITH_FORECASTS = {
    "f": ("lag", "forecast_years", "floor_f", "procedure"),
    "catch": ("official", "survey_cv", "predator_cv"),
}
_BY_F = ("f", "relative_f")
_NEEDS = {
    "probability": ("target",),
    "official": ("target",),
    **dict.fromkeys(("survey_cv", "predator_cv"), ("official",)),
    "trigger": (*_BY_F, "harvest_rate"),
    **dict.fromkeys(_LIMITS_ON_CHANGE, (*_BY_F, "harvest_rate", "function")),
    **dict.fromkeys(("low_f", "low_ssb"), ("trigger",)),
    "high_f": ("high_ssb",),
    "high_ssb": ("high_from",),
    "high_from": ("high_f",),
    "floor_f": _LIMITS_ON_CHANGE,
    "forecast_years": (*_BY_F, "function"),
    "lag": (*_BY_F, "harvest_rate", *OWN_CODE),
}
"""Each of these kinds needs one of the others beside it."""
IN_ORDER = (("low_ssb", "trigger"), ("high_from", "high_ssb"))
"""Pairs of spawning stocks, of which the first must be the lower."""


def split_name(name: str) -> tuple[str, str]:
    """Return the stock and the kind of a setting: cod_relative_f is ("cod", "relative_f")."""
    if name in _KINDS:
        return ONLY_STOCK, name
    for kind in _KINDS:
        if name.endswith(f"_{kind}"):
            return name.removesuffix(f"_{kind}"), kind
    known = [*_KINDS, *(f"{name.split('_')[0]}_{kind}" for kind in _KINDS if "_" in name)]
    raise InputError(unknown_name("setting of a rule", name, known))


def is_own_code(value: Any) -> bool:
    """Return whether the value of a setting is a function or a procedure of the user's, and not a number."""
    return not isinstance(value, Real)


def name_of_code(value: Any) -> str:
    """Return the name that a user's function or procedure is shown by."""
    return getattr(value, "__name__", "function" if callable(value) else type(value).__name__)


def _checked_code(name: str, value: Any) -> Any:
    if split_name(name)[1] == "function":
        if not callable(value):
            raise InputError(f"{name} = {value!r} cannot be called. Give a function of what the manager sees.")
    elif isinstance(value, type) or not all(callable(getattr(value, x, None)) for x in ("start", "advise")):
        raise InputError(
            f"{name} = {value!r} cannot be used. Give an object with the methods start() and advise(memory, stock)."
        )
    return value


def _checked(name: str, value: Any) -> Any:
    stock, kind = split_name(name)
    if kind in OWN_CODE:
        return _checked_code(name, value)
    if kind == "official":
        if not (isinstance(value, Real) and value in (0, 1)):
            raise InputError(f"{name} = {value!r} cannot be used. Give True or False.")
        return float(value)
    lowest, (highest, meaning) = int(kind == "forecast_years"), _RANGES[kind]
    if stock == ONLY_STOCK and kind in STOCK_SIZES:
        highest, meaning = 1e18, "a spawning stock in the model's own unit,"
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    is_allowed = 0 < number < 1 if kind == "probability" else lowest <= number <= highest
    if not is_allowed or (kind in ("lag", "forecast_years") and not number.is_integer()):
        remedy = f"Give {meaning} between {lowest} and {highest:g}."
        if isinstance(value, list | tuple):
            remedy += " For several rules, use HarvestRule.grid."
        raise InputError(f"{name} = {value!r} cannot be used. {remedy}")
    return number


def _check_together(stock: str, given: Mapping[str, Any]) -> None:
    """Refuse settings of one stock that contradict each other, or that would have no effect."""
    for rivals in (_AIMS, ("max_change", "max_decrease"), ("max_change", "max_increase")):
        if len(chosen := [name_for(stock, kind) for kind in rivals if kind in given]) > 1:
            what = "the fishery" if rivals is _AIMS else "the limit on change"
            raise InputError(f"{chosen[0]} and {chosen[1]} both set {what}. Keep one.")
    shape_of_f = dict.fromkeys(("low_f", "high_f"), _BY_F)
    for kind, needs in (*_NEEDS.items(), *shape_of_f.items()):
        if kind in given and not any(need in given for need in needs):
            idle, needed = name_for(stock, kind), name_for(stock, needs[0])
            raise InputError(f"{idle} has no effect without {needed}. Add that, or drop it.")
    for lower, upper in IN_ORDER:
        if lower in given and not given[lower] < given[upper]:
            first, second = (f"{name_for(stock, kind)} = {given[kind]:g}" for kind in (lower, upper))
            raise InputError(f"{first} is not below {second}. Change one of them.")


def _in_force_for(stock: str, procedure: Any) -> dict[str, Any]:
    """Return a stock's settings in force. A procedure replaces all of them but the lag."""
    return {kind: x for kind, x in IN_FORCE[stock].items() if kind == "lag" or procedure is None}


def _in_force_beside(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings in force in the whole sea, without those that a procedure among `changes` replaces."""
    return {
        name_for(stock, kind): value
        for stock in IN_FORCE
        for kind, value in _in_force_for(stock, changes.get(name_for(stock, "procedure"))).items()
    }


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

    The rules `in_force` need a few more.

    - ``_low_f``, ``_low_ssb``: F falls from the trigger to this F at this spawning stock, and no further.
    - ``_high_f``, ``_high_from``, ``_high_ssb``: F rises to this F between these two spawning stocks.
    - ``_max_decrease``, ``_max_increase``: the two sides of ``_max_change``.
    - ``_floor_f``: the limit on change never holds F below this.
    - ``_lag``: the years from the assessment to the quota. The manager forecasts through them. None by default.
    - ``_forecast_years``: the quota is the mean catch of so many years at the rule's F.
    - ``_official``: the capelin's quota is that of the official method, with its ``_survey_cv`` and ``_predator_cv``.
    - ``_procedure``: your own object, with a memory, which returns the quota.

    Seals and whales, where a model has them, are held at their first numbers unless the rule has one of these.

    - ``_level``: hold the adults at this multiple of their first number.
    - ``_rate``: take this share of the adults' number each year.
    """

    def __init__(self, **settings: Any) -> None:
        self._settings = {name: _checked(name, value) for name, value in settings.items() if value is not None}
        for stock in {split_name(name)[0] for name in self}:
            _check_together(stock, self._of(stock))

    @classmethod
    def in_force(cls, stock: str | None = None, /, *, unit: str = "Mt", **changes: Any) -> "HarvestRule":
        """The rules that the Barents Sea is managed by: ``HarvestRule.in_force()``, or ``in_force(cod_f=0.5)``.

        Every number in them is a setting, and ``dict(rule)`` lists them. Change one by its name, or drop it with None.
        A procedure replaces all of its stock's rule but the lag. For an assessment of one stock,
        ``in_force("cod", unit="t")`` gives that stock's rule with no prefix, and its amounts in "t", "kt" or "Mt".
        """
        if stock is None:
            if unit != "Mt":
                raise InputError(f"unit = {unit!r} needs one stock, as in_force('cod', unit='t'). The sea is in Mt.")
            return cls(**_in_force_beside(changes) | changes)
        if stock not in (by_f := [name for name, own in IN_FORCE.items() if "f" in own]):
            raise InputError(unknown_name("stock with a rule of its own", stock, by_f))
        if unit not in PER_MT:
            raise InputError(unknown_name("unit", unit, PER_MT))
        in_mt = _in_force_for(stock, changes.get("procedure"))
        settings = {kind: x * PER_MT[unit] if kind in STOCK_SIZES else x for kind, x in in_mt.items()}
        return cls(**settings | changes)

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
        """Return a copy with ``replaced(name, code)`` for each of the user's functions and procedures."""
        other = copy.copy(self)
        other._settings = {name: replaced(name, x) if is_own_code(x) else x for name, x in self.items()}
        return other

    def __getitem__(self, name: str) -> Any:
        return self._settings[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._settings)

    def __len__(self) -> int:
        return len(self._settings)

    def __str__(self) -> str:
        in_force = _in_force_beside(self)
        if not in_force.keys() <= self.keys():
            return _in_words(self) or "no fishing"
        changes = _in_words({name: value for name, value in self.items() if value != in_force.get(name)})
        return f"in force, but {changes}" if changes else "the rules in force"

    def __repr__(self) -> str:
        return f"HarvestRule({_in_words(self)})"

    def _needs_forecasts(self) -> bool:
        """Return whether the manager must look beyond the stock of the year."""
        kinds = {*_WITH_FORECASTS["f"], *_WITH_FORECASTS["catch"]}
        return any(split_name(name)[1] in kinds for name in self)


def _in_words(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={name_of_code(x) if is_own_code(x) else format(x, 'g')}" for name, x in settings.items())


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
        if fishery.is_forecast:
            known += [name_for(stock, kind) for kind in _WITH_FORECASTS[fishery.control]]
    known += [f"{stock}_{kind}" for stock in hunts for kind in ("level", "rate")]
    for name, value in rule.items():
        if name not in known:
            in_force = _in_force_beside(rule)
            if name in in_force and in_force.keys() <= rule.keys():
                raise InputError(
                    "The rules in force need a fit of BarentsSea. For an assessment of one stock, give its own rule, "
                    "as HarvestRule.in_force('cod', unit='t')."
                )
            raise InputError(f"This model has no use for the setting '{name}'. Choose from: {', '.join(known)}.")
        stock, kind = split_name(name)
        if kind == "relative_f" and not value * fisheries[stock].recent_f <= MAX_F:
            recent = fisheries[stock].recent_f
            raise InputError(f"{name} = {value:g} times the recent F, {recent:.3g}, is not below {MAX_F:g}. Lower it.")


def recent_rule(fisheries: Mapping[str, "ManagedStock"]) -> HarvestRule:
    """Return the recent F; and for a stock that is managed by its catch, the usual target with 95% probability."""
    settings: dict[str, float] = {}
    for stock, fishery in fisheries.items():
        own = {"relative_f": 1.0} if fishery.control == "f" else {"target": ESCAPEMENT, "probability": 0.95}
        settings |= {name_for(stock, kind): value for kind, value in own.items()}
    return HarvestRule(**settings)
