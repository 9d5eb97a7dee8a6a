"""The commands that study a saved fit. Each stores its result in the fit's file, and renews the report."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bifrost_fit.cli import screen
from bifrost_fit.cli.console import DONE, NOT_TRUSTED
from bifrost_fit.cli.saved import Saved, Spec, add_to
from bifrost_fit.cli.screen import Verbose
from bifrost_fit.core.errors import InputError

if TYPE_CHECKING:
    from bifrost_fit.analysis.fit import Fit


def _study(saved: Path, spec: str | None, run: "Callable[[Fit], Any]", *, verbose: bool = True) -> int:
    fit, result, page = add_to(saved, run, spec)
    from bifrost_fit.studies.result import refutation

    notices = [*result.warnings, refutation(fit.studies)]
    lines = screen.without_warnings(result) if verbose else screen.of_diagnosis(result)
    screen.show(lines, filter(None, notices), f"Report: {page}", verbose=verbose)
    return DONE if fit._usable and result.trusted else NOT_TRUSTED


def profile(
    fit: Saved,
    name: str,
    other: str | None = None,
    /,
    *,
    level: float = 0.95,
    points: int | None = None,
    spec: Spec = None,
) -> int:
    """Profile the likelihood of a parameter or a derived value, or of two parameters together.

    Parameters
    ----------
    name
        A parameter, or a derived quantity and its year, written as in capelin_ssb:1990.
    other
        A second parameter, for a contour.
    level
        The confidence level.
    points
        The least number of points on a profile (25), or the number on each side of a contour's grid (13).
    """
    return _study(fit, spec, lambda loaded: loaded.profile(name, other, level=level, points=points))


def diagnose(
    fit: Saved,
    /,
    *,
    check: list[str] | None = None,
    starts: int = 20,
    peels: int = 5,
    refits: int = 100,
    seed: int = 0,
    spec: Spec = None,
    verbose: Verbose = False,
) -> int:
    """Check a fit: flat directions, residuals, jitter, peels, hindcasts, each term left out, a self-test, a replay.

    Parameters
    ----------
    check
        Run only this check: identifiability, residuals, one_step, laplace, jitter, peels, hindcast, leave_out,
        self_test or replay. It may be repeated.
    starts
        The number of jittered starts.
    peels
        The most years to cut from the end.
    refits
        The number of simulated data sets in the self-test.
    seed
        Seeds the starts and the simulated data.
    """
    return _study(
        fit,
        spec,
        lambda loaded: loaded.diagnose(check, starts=starts, peels=peels, refits=refits, seed=seed),
        verbose=verbose or len(check or ()) == 1,
    )


def bootstrap(fit: Saved, /, *, refits: int = 200, seed: int = 0, spec: Spec = None) -> int:
    """Draw parameters by refitting data simulated from the fit.

    Parameters
    ----------
    refits
        The number of simulated data sets.
    seed
        Seeds them.
    """
    return _study(fit, spec, lambda loaded: loaded.bootstrap(refits=refits, seed=seed))


def replicates(fit: Saved, /, *, spec: Spec = None) -> int:
    """Draw parameters by refitting each replicate of the survey and consumption tables."""
    return _study(fit, spec, lambda loaded: loaded.refit_replicates())


def _priors(texts: list[str]) -> dict[str, str]:
    priors = {}
    for text in texts:
        name, _, prior = (part.strip() for part in text.partition("="))
        if not prior or name in priors:
            raise InputError(f'--prior {text}: give each parameter once, as --prior "name=normal(mean, sd)".')
        priors[name] = prior
    return priors


def sample(
    fit: Saved,
    /,
    *,
    prior: list[str] | None = None,
    draws: int = 1000,
    warmup: int = 500,
    chains: int = 4,
    target_accept: float = 0.9,
    seed: int = 0,
    spec: Spec = None,
) -> int:
    """Draw parameters from the posterior, by NUTS.

    Parameters
    ----------
    prior
        A prior, as "length_at_maturity=normal(13.8, 0.5)". It may be repeated. Other parameters keep the prior of
        the fit, or are given a wide one.
    draws
        The draws kept from each chain.
    warmup
        The steps of each chain that tune the sampler.
    chains
        The number of chains.
    target_accept
        The acceptance rate to tune for. Raise it if transitions diverge.
    seed
        Seeds the chains.
    """
    priors = _priors(prior or [])
    return _study(
        fit,
        spec,
        lambda loaded: loaded.sample(
            draws=draws, priors=priors, warmup=warmup, chains=chains, target_accept=target_accept, seed=seed
        ),
    )


def compare(fit: Path, /, *others: Path) -> int:
    """Compare fits to the same data, by AIC and likelihood ratio.

    Parameters
    ----------
    fit
        A saved fit, or the folder of a run. Its report takes the comparison.
    others
        The fits to compare it with.
    """
    if not others or len({fit, *others}) <= len(others):
        raise InputError("compare needs two or more different fits. Write: bifrost-fit compare FIT OTHER")
    from bifrost_fit.analysis import fitting
    from bifrost_fit.analysis.fit import load

    return _study(
        fit, None, lambda first: fitting.compare({str(fit): first} | {str(path): load(path) for path in others})
    )


def _by_year(flag: str, texts: list[str] | None) -> Any:
    """One number, or numbers by year."""
    try:
        if not texts or (len(texts) == 1 and "=" not in texts[0]):
            return float(texts[0]) if texts else None
        pairs = [text.split("=") for text in texts]
        if len(found := {int(year): float(amount) for year, amount in pairs}) == len(pairs):
            return found
    except ValueError:
        pass
    raise InputError(
        f"{flag} {' '.join(texts or ())} cannot be read. Write one number, or YEAR=NUMBER once for each year."
    )


def forecast(
    fit: Saved,
    /,
    *,
    f: list[str] | None = None,
    catch: list[str] | None = None,
    draws: int = 2000,
    seed: int = 0,
    biology_years: int = 3,
    f_noise: bool = False,
) -> int:
    """Forecast the stock of an assessment for a few years. A year without an F or a catch keeps the F before it.

    Parameters
    ----------
    f
        The mean F, as 2025=0.4. It may be repeated. One number alone holds for three years.
    catch
        Likewise the catch, in the unit of history.csv.
    draws
        The number of draws.
    seed
        Of the draws.
    biology_years
        The weights, maturity and M are the means of so many last years.
    f_noise
        Let F keep its process noise, as SAM does. The median then meets the target.
    """
    from bifrost_fit.analysis.assessments import forecast

    targets = {"f": _by_year("--f", f), "catch": _by_year("--catch", catch)}
    how: dict[str, Any] = {"draws": draws, "seed": seed, "biology_years": biology_years, "f_noise": f_noise}
    return _study(fit, None, lambda loaded: forecast(loaded, **targets, **how))
