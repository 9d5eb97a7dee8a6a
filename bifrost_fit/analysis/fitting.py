"""Make fits, and compare them."""

from collections.abc import Collection, Mapping, Sequence

from bifrost_fit.analysis.fit import Fit
from bifrost_fit.core.errors import InputError
from bifrost_fit.estimation.fitting import estimate
from bifrost_fit.modelling.configuring import configure
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Model
from bifrost_fit.studies.result import Study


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
