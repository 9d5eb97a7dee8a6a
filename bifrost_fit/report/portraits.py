"""The named pictures of one fit, or of several laid over each other."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.management.in_force import BLIM
from bifrost_fit.modelling.protocol import Model, is_plain
from bifrost_fit.models.common.capelin import surveyed_and_landed
from bifrost_fit.plots import fits as plots
from bifrost_fit.plots.effects import effects
from bifrost_fit.plots.fits import Beside, Portrait, SeriesPanel, Term
from bifrost_fit.report.main_series import CHOSEN, main_series, stock_and_recruits, yearly_series

NAMES = ("main", "history", "fit", "residuals", "stock_recruits")
Fits = Mapping[str, Estimate]


def _beside(model: Model) -> dict[str, Beside]:
    """What the data and the limit add to a series."""
    if "capelin_biomass" not in model.series or "capelin_landings" not in model.data:
        return {}
    survey, catch = (x.loc[model.years[0] : model.years[1]] for x in surveyed_and_landed(model.data))
    return {
        "capelin_biomass": Beside("survey", points=survey),
        "capelin_ssb": Beside(f"Blim, {BLIM['capelin']:g} Mt", level=BLIM["capelin"]),
        "capelin_eaten": Beside("catch", bars=catch),
    }


def _courses(fits: Fits, names: list[str]) -> list[SeriesPanel]:
    histories, courses = {label: fit._history for label, fit in fits.items()}, []
    beside = {name: x for fit in reversed(list(fits.values())) for name, x in _beside(fit.model).items()}
    for name in names:
        rows = {label: x[x["quantity"] == name] for label, x in histories.items() if (x["quantity"] == name).any()}
        if len(units := {fits[label].model.series[name].unit for label in rows}) > 1:
            raise InputError(f"The fits have {name} in different units ({', '.join(sorted(units))}). Plot them apart.")
        if rows:
            courses.append(SeriesPanel(fits[next(iter(rows))].model.series[name], rows, beside.get(name)))
    return courses


def _terms(fit: Estimate, term: str | None) -> list[Term]:
    terms = {
        str(name): Term(fit.model.cells[str(name)].title, rows, not is_plain(fit.model))
        for name, rows in fit._residuals.groupby("term", sort=False)
    }
    if term is not None and term not in terms:
        raise InputError(unknown_name("term", term, terms))
    return [terms[term]] if term else list(terms.values())


def _year_classes(fit: Estimate) -> pd.DataFrame:
    if (found := stock_and_recruits(fit.model)) is None:
        raise InputError(f"The {fit.model.name} model has no stock and recruits to plot. Choose another plot.")
    (ssb, recruits, lag), values = found, fit._history.pivot(index="year", columns="quantity", values="value")
    table = pd.DataFrame({"ssb": values[ssb], "recruits": values[recruits].rename(lambda year: year - lag)}).dropna()
    labels = fit.model.series[ssb], fit.model.series[recruits]
    return table.set_axis([", ".join(filter(None, (x.title, x.unit))) for x in labels], axis=1)


def portrait(fits: Fits, name: str = "main", term: str | None = None) -> Portrait:
    """What a named plot shows."""
    first, models = next(iter(fits.values())), [fit.model for fit in fits.values()]
    remarks = ["Simulated data"] * any(model.data.simulated for model in models)
    remarks += ["NOT TO BE TRUSTED: see the warnings"] * any(
        not getattr(x, "_usable", x.converged) for x in fits.values()
    )
    shown, known = Portrait(tuple(fits), ". ".join(remarks)), dict.fromkeys(x for model in models for x in model.series)
    if name not in NAMES and name not in known:
        raise InputError(unknown_name("plot", name, [*NAMES, *known]))
    if name in ("fit", "residuals"):
        if len(fits) > 1:
            raise InputError(f"The plot '{name}' is of one fit. Call it on each.")
        return shown._replace(**{"terms" if name == "fit" else "bubbles": _terms(first, term)})  # type: ignore[arg-type]
    if term is not None:
        raise InputError(f"The plot '{name}' takes no term. Leave it out, or choose the plot 'fit' or 'residuals'.")
    if name == "stock_recruits":
        return shown._replace(year_classes={label: _year_classes(fit) for label, fit in fits.items()})
    if name not in NAMES:
        return shown._replace(courses=_courses(fits, [name]))
    names = main_series(first.model) if name == "main" else yearly_series(first.model)
    courses = [x for x in _courses(fits, names) if any(rows["value"].any() for rows in x.rows.values())]
    with_data = len(fits) == 1 and (not courses or (name == "main" and first.model.name not in CHOSEN))
    return shown._replace(courses=courses, terms=_terms(first, None)[:1] * with_data)


def plot(fits: Fits, name: str, term: str | None, ax: Any) -> Figure:
    """The figure; or that of `ax`, which takes a plot of one panel."""
    if name == "random_effects":
        if len(fits) > 1 or term is not None or ax is not None:
            raise InputError("The plot 'random_effects' is of one fit, and takes no term and no ax.")
        return effects(next(iter(fits.values())).random_effects())
    shown = portrait(fits, name, term)
    if not shown.count():
        raise InputError(f"The plot '{name}' has nothing to show. Choose another.")
    if ax is not None and not (isinstance(ax, Axes) and shown.count() == 1):
        raise InputError(
            f"ax takes one Matplotlib panel, and the plot '{name}' has {shown.count()}. Name a series or a term, such "
            f"as {next(iter(next(iter(fits.values())).model.series), 'the first')!r}, or leave ax out."
        )
    return plots.draw(shown, ax)
