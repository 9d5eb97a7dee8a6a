"""The full settings of an assessment: what was given, checked against the fleets, with the defaults for the rest."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.core.options import parse_options
from bifrost_fit.data.problems import spans
from bifrost_fit.data.tables.schema import fold
from bifrost_fit.models.assessment.inputs import Source, age_range
from bifrost_fit.models.assessment.options import CATCH, NONE, FleetOptions

Settings = dict[str, Any]


def _last_two_share(count: int) -> list[int]:
    return [min(place, max(count - 2, 0)) for place in range(count)]


def _keys(name: str, given: Any, count: int, what: str, *, needed: Any = False) -> list[Any]:
    """Return one key for each of `count` places. Where a key is `needed`, it must not be −1."""
    keys = list(given) if isinstance(given, list) else [given] * count
    if len(keys) != count:
        raise InputError(f"{name} has {len(keys)} keys. Give {count}, for {what}; or one for all.")
    if any(key == NONE and must for key, must in zip(keys, np.broadcast_to(needed, count), strict=True)):
        raise InputError(f"{name} = {keys} has a −1 where a parameter is needed. Give a key of 0 or more.")
    return keys


def _default_fbar(catch: Source) -> tuple[int, int]:
    """Return the first and last age of Fbar as SAM chooses them by default.

    They span the middle half of the ages, each weighted by its summed log catch times its summed weight.
    """
    by_age = catch.rows.assign(log=np.log(catch.rows["value"].where(catch.rows["value"] > 0))).groupby("age")
    shares = by_age["log"].sum() * by_age["catch_weight"].sum()
    shares = (shares if (shares >= 0).all() and shares.any() else by_age["value"].sum()).pipe(lambda x: x / x.sum())
    return int((shares.cumsum() >= 0.25).idxmax()), int((shares[::-1].cumsum() >= 0.25).idxmax())


def _by_fleet(given: Mapping[str, Any], fleets: list[Source]) -> dict[str, Any]:
    """Return the options given for each fleet, by the fleet's term.

    A fleet may be named as in its file or as in the parameters, in upper or lower case.
    """
    known = {fold(name): fleet.term for fleet in fleets for name in (fleet.name, fleet.term)}
    known |= {fold(fleet.term): fleet.term for fleet in fleets}
    found: dict[str, Any] = {}
    for name, options in given.items():
        if fold(name) not in known:
            raise InputError(f"fleets: {unknown_name('fleet', name, [fleet.term for fleet in fleets])}")
        parsed = parse_options(FleetOptions, options, f"option of the fleet {name}").model_dump(exclude_none=True)
        found[known[fold(name)]] = found.get(known[fold(name)], {}) | parsed
    return found


def _fleet(fleet: Source, given: Mapping[str, Any], ages: range) -> Settings:
    own = f"the ages {spans(fleet.ages)}" if fleet.ages else "its one index"
    defaults: Settings = {"sigmas": 0, "correlations": NONE, "variance_powers": NONE}
    if fleet.term != CATCH:
        defaults |= {"catchabilities": _last_two_share(fleet.width), "powers": NONE}
        defaults |= (
            {"plus_group": bool(fleet.marked_plus or ages[-1] in fleet.ages)} if fleet.ages else {"biomass": "ssb"}
        )
    rare = ["weights_are_variances", *(["unstructured", "extra_sigmas"] if fleet.ages else [])]
    for name in given.keys() - {*defaults, *rare}:
        raise InputError(f"The fleet {fleet.term} takes no {name}. Its options are: {', '.join([*defaults, *rare])}.")
    settings = defaults | {name: value for name, value in given.items() if value or name not in rare}
    if fleet.marked_plus and not settings["plus_group"]:
        raise InputError(f"The oldest age of {fleet.term} is marked as a plus group, but is set not to be. Keep one.")
    for name in settings.keys() - {"plus_group", "biomass", *rare}:
        pairs = name == "correlations"
        count, what = fleet.width - pairs, "each pair of neighbours among " * pairs + own
        settings[name] = _keys(
            f"{name} of the fleet {fleet.term}", settings[name], count, what, needed=name == "sigmas"
        )
    if settings.get("unstructured") and any(key != NONE for key in settings["correlations"]):
        raise InputError(f"The fleet {fleet.term} is unstructured, and has correlations too. Set those to −1.")
    if "extra_sigmas" in settings:
        settings["extra_sigmas"] = {
            str(year): _keys(f"extra_sigmas of the fleet {fleet.term} in {year}", keys, fleet.width, own)
            for year, keys in sorted(settings["extra_sigmas"].items())
        }
    return settings


def resolved(fleets: list[Source], *layers: Mapping[str, Any]) -> Settings:
    """Return every setting, with defaults for those that `layers` lack. A later layer overrides an earlier one."""
    ages, catch = age_range(fleets), fleets[0]
    fished = np.isin(ages, catch.rows["age"][catch.rows["value"] > 0])
    if len(ages) < 2 or not fished.any():
        raise InputError("An assessment needs two or more ages, and a catch above 0. Add them to stock_catch (cn.dat).")
    states = np.full(len(ages), NONE)
    states[fished] = _last_two_share(fished.sum())
    settings: Settings = {
        "plus_group": ages[-1] in catch.ages,
        "fbar_ages": _default_fbar(catch),
        "f_states": states.tolist(),
        "f_sigmas": 0,
        "f_correlation": "by_distance",
        "number_sigmas": [0] + [1] * (len(ages) - 1),
        "recruitment": "random_walk",
        "recruitment_breaks": [],
        "catch_scales": {},
    }
    of_fleets: dict[str, Settings] = {fleet.term: {} for fleet in fleets}
    for layer in layers:
        settings |= layer
        for term, options in _by_fleet(layer.get("fleets", {}), fleets).items():
            of_fleets[term] |= options
    settings["fleets"] = {fleet.term: _fleet(fleet, of_fleets[fleet.term], ages) for fleet in fleets}

    count, what = len(ages), f"the ages {spans(ages)}"
    settings["f_states"] = _keys("f_states", settings["f_states"], count, what)
    with_f = np.array([key != NONE for key in settings["f_states"]])
    if (fished & ~with_f).any():
        raise InputError(
            f"f_states (keyLogFsta) gives age {spans(np.array(ages)[fished & ~with_f])} no F, but there are catches. "
            "Give it a key, or leave those catches blank."
        )
    if settings["f_correlation"] == "separable" and len(set(settings["f_states"]) - {NONE}) < 2:
        raise InputError(
            "A separable F (corFlag 3) needs two or more states of F. Give f_states (keyLogFsta) more keys."
        )
    for name, needed in (("f_sigmas", with_f & (settings["f_correlation"] != "separable")), ("number_sigmas", True)):
        settings[name] = _keys(name, settings[name], count, what, needed=needed)
    scales = sorted(settings["catch_scales"].items())
    settings["catch_scales"] = {str(y): _keys(f"catch_scales of {y}", keys, count, what) for y, keys in scales}
    youngest, oldest = settings["fbar_ages"] = list(settings["fbar_ages"])
    if not (ages[0] <= youngest <= oldest <= ages[-1] and with_f[youngest - ages[0] : oldest - ages[0] + 1].any()):
        raise InputError(f"fbar_ages (fbarRange) is {youngest} to {oldest}. Give fished ages within {spans(ages)}.")
    if settings.get("break_width") and settings["recruitment"] != "hockey_stick":
        raise InputError('break_width needs recruitment = "hockey_stick". Set that, or leave it out.')
    if settings["recruitment_breaks"] and settings["recruitment"] != "constant":
        raise InputError('recruitment_breaks need recruitment = "constant". Set that, or leave them out.')
    settings["recruitment_breaks"] = sorted(set(settings["recruitment_breaks"]))
    return settings
