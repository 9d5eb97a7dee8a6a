"""Make fits, compare them, and plot them together."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.progress import shown
from bifrost_fit.estimation.fitting import estimate
from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.configuring import configure
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Model, has_effects
from bifrost_fit.studies.result import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Fits = Fit | Iterable[Fit] | Mapping[str, Fit]


@shown()
def fit(
    model: Model,
    *,
    fixed: Mapping[str, float] | None = None,
    free: Collection[str] = (),
    start: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    priors: Mapping[str, str] | None = None,
) -> Fit:
    """Estimate a model's parameters by maximum likelihood.

    The arguments change the model's own parameter table, by name. `fixed` holds parameters at values, and `free`
    releases those that are fixed by default. A prior is ``"normal(mean, sd)"`` or ``"lognormal(mean of log, sd of
    log)"``. A fit that fails is returned, not raised: see `Fit.converged` and `Fit.warnings`.
    """
    if not hasattr(model, "kernel"):
        raise InputError(
            f"fit needs a model, not a {type(model).__name__}. Write fit(Bifrost(data)), or fit(Custom(...))."
        )
    model = model.current()
    for name in (*(fixed or ()), *(start or ()), *(bounds or ()), *(priors or ())) if has_effects(model) else ():
        if vectors.split(name)[0] in model._random:  # type: ignore[attr-defined]
            raise InputError(f"'{name}' is a random effect, and is integrated out. Change it where it is declared.")
    table = configure(model.parameters, fixed=fixed, free=free, start=start, bounds=bounds, priors=priors)
    return fit_table(model, table)


def fit_table(model: Model, table: Sequence[Parameter]) -> Fit:
    """Fit a model with a complete parameter table."""
    return Fit(**vars(estimate(model, table)))


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Study:
    """Rank fits by AIC, and test nested ones by their likelihood ratio. Fits to different data are refused.

    ``compare({"free": fit, "fixed": other}).summary()``. The result is kept with the first fit, for its report.
    """
    if isinstance(fits, Sequence):
        fits = {f"fit {number}": fit for number, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("compare needs two or more fits. Write compare({'one name': fit, 'another': other}).")
    from bifrost_fit.studies.comparison import comparison

    return next(iter(fits.values()))._keep(comparison({str(name): fit for name, fit in fits.items()}))


def named(fits: Fits) -> dict[str, Fit]:
    """Fits by name. Without names, each takes that of its model, and the options in which it differs from its like."""
    listed: list[Any] = [fits]
    if isinstance(fits, Iterable) and not isinstance(fits, str):
        listed = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise InputError("The fits cannot be used. Give a fit, a list of fits, or a dict from names to fits.")

    def name(fit: Fit) -> str:
        alike = [other.model.settings() for other in listed if other.model.name == fit.model.name]
        own = [f"{key} {x}" for key, x in fit.model.settings().items() if any(y.get(key) != x for y in alike)]
        return ", ".join([fit.model.name, *own])

    names = list(map(str, fits)) if isinstance(fits, Mapping) else [name(fit) for fit in listed]
    if len(set(names)) < len(names):
        raise InputError(f"Two fits would both be named '{max(names, key=names.count)}'. Give a dict of named fits.")
    return dict(zip(names, listed, strict=True))


def plot(fits: Fits, name: str = "main", *, ax: Any = None) -> "Figure":
    """Several fits over each other: ``plot({"exact": one, "with error": other}, "capelin_ssb")``.

    `name` and `ax` are as for `Fit.plot`. The first fit decides the panels of "main" and "history".
    """
    from bifrost_fit.report import portraits

    return portraits.plot(named(fits), name, None, ax)
