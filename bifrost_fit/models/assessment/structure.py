"""From full settings to the kernel. A parameter is named after the first fleet and age that use it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bifrost_fit.models.assessment.inputs import Source, age_range
from bifrost_fit.models.assessment.kernel import AssessmentKernel
from bifrost_fit.models.assessment.options import NONE
from bifrost_fit.models.assessment.settings import Settings
from bifrost_fit.stocks.age_structured.fleets import Fleet, Fleets
from bifrost_fit.stocks.age_structured.inputs import Names
from bifrost_fit.stocks.age_structured.population import AgeStructured

_FLEET_FIELDS = {
    "catchabilities": "catchability",
    "powers": "power",
    "sigmas": "sigma",
    "correlations": "correlation",
    "variance_powers": "variance_power",
}
_RECRUITMENT = {
    "random_walk": (),
    "ricker": ("recruitment_slope", "recruitment_density"),
    "beverton_holt": ("recruitment_maximum", "recruitment_half"),
    "hockey_stick": ("recruitment_level", "recruitment_break"),
}


def _named(keys: Sequence[Any], names: Sequence[str], shared: dict[Any, str] | None = None) -> Names:
    """Return for each key the name at its first use. String keys are looked up in `shared`, if it is given."""
    own: dict[Any, str] = {NONE: ""}
    return tuple(
        (shared if shared is not None and isinstance(key, str) else own).setdefault(key, name)
        for key, name in zip(keys, names, strict=True)
    )


def _partial_correlations(fleet: Source, ages: range) -> tuple[Names, ...]:
    def name(age: int, younger: int) -> str:
        is_pair = younger < age and younger in fleet.ages and age in fleet.ages
        return f"partial_correlation_{fleet.term}[{younger}_{age}]" if is_pair else ""

    return tuple(tuple(name(age, younger) for younger in ages) for age in ages)


def extra_sigma_names(fleets: list[Source], settings: Settings) -> dict[str, dict[int, Names]]:
    """Return, by fleet and year, the name of the extra deviation at each of the fleet's ages."""
    shared: dict[Any, str] = {}
    return {
        fleet.term: {
            int(year): _named(keys, [f"extra_sigma_{fleet.term}[{year}_{age}]" for age in fleet.ages], shared)
            for year, keys in settings["fleets"][fleet.term].get("extra_sigmas", {}).items()
        }
        for fleet in fleets
    }


def _fleets(fleets: list[Source], settings: Mapping[str, Settings]) -> tuple[Fleet, ...]:
    ages, found = age_range(fleets), []
    shared: dict[str, dict[Any, str]] = {field: {} for field in _FLEET_FIELDS}
    for fleet in fleets:
        own, columns, fields = settings[fleet.term], fleet.columns(ages), {}
        for field, word in _FLEET_FIELDS.items():
            keys, names = own.get(field, []), [""] * len(ages)
            labels = [f"{word}_{fleet.term}[{age}]" for age in fleet.ages] or [f"{word}_{fleet.term}"]
            names[columns.stop - len(keys) : columns.stop] = _named(keys, labels[: len(keys)], shared[field])
            fields[field] = tuple(names)
        plus = columns.stop - 1 if own.get("plus_group") and columns.stop < len(ages) else -1
        pairs = _partial_correlations(fleet, ages) if own.get("unstructured") and fleet.width > 1 else ()
        are_variances = own.get("weights_are_variances", False)
        found.append(
            Fleet(
                fleet.term,
                own.get("biomass", ""),
                plus,
                **fields,
                partial_correlations=pairs,
                weights_are_variances=are_variances,
            )
        )
    return tuple(found)


def scale_names(settings: Settings, ages: range) -> dict[int, Names]:
    """Return, for each year whose catch is scaled, the name of the scale parameter at each age."""
    shared: dict[Any, str] = {}
    return {
        int(year): _named(keys, [f"catch_scale[{year}{f'_{age}' * (len(set(keys)) > 1)}]" for age in ages], shared)
        for year, keys in settings["catch_scales"].items()
    }


def kernel_of(fleets: list[Source], settings: Settings, gaps: np.ndarray, first_year: int) -> AssessmentKernel:
    """Return the kernel of these settings. `gaps` are by year, fleet and age."""
    ages, forms = age_range(fleets), _fleets(fleets, settings["fleets"])
    keys = [key for key in dict.fromkeys(settings["f_states"]) if key != NONE]
    keys = sorted(keys) if all(isinstance(key, int) for key in keys) else keys
    f_sigmas = _named(settings["f_sigmas"], [f"sigma_f[{age}]" for age in ages])
    periods = [first_year, *(year + 1 for year in settings["recruitment_breaks"])]
    linked = np.array([any(form.correlations) for form in forms])
    recruitment_means = tuple(f"recruitment_mean[{year}]" for year in periods)
    first_ages = [ages[settings["f_states"].index(key)] for key in keys]
    stock = AgeStructured(
        ages=tuple(ages),
        plus_group=settings["plus_group"],
        fbar=tuple(settings["fbar_ages"]),
        f_states=tuple(NONE if key == NONE else keys.index(key) for key in settings["f_states"]),
        f_sigmas=tuple(f_sigmas[settings["f_states"].index(key)] for key in keys),
        f_correlation=settings["f_correlation"] if len(keys) > 1 else "none",
        number_sigmas=_named(
            settings["number_sigmas"], ["sigma_recruits", *(f"sigma_survival[{age}]" for age in ages[1:])]
        ),
        recruitment=settings["recruitment"],
        recruitment_parameters=_RECRUITMENT.get(settings["recruitment"], recruitment_means),
        break_width=settings.get("break_width", 0.0),
        f_alphas=tuple(
            f"f_selection_alpha[{age}]" for age in first_ages[:-1] if settings["f_correlation"] == "separable"
        ),
    )
    scales = dict.fromkeys(name for names in scale_names(settings, ages).values() for name in names if name)
    by_year = (names for of_fleet in extra_sigma_names(fleets, settings).values() for names in of_fleet.values())
    extra_sigmas = dict.fromkeys(name for names in by_year for name in names if name)
    widths = [fleet.width - 1 for fleet, form in zip(fleets, forms, strict=True) if form.partial_correlations]
    longest_gap = max([int(gaps[:, linked].max(initial=0)), *widths])
    observers = Fleets(stock, forms, tuple(scales), longest_gap, tuple(extra_sigmas))
    return AssessmentKernel(stock, observers, gauss_newton=settings["curvature"] == "gauss_newton")
