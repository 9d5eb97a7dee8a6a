"""The sections that every fit has."""

from typing import Any

import pandas as pd

from bifrost_fit.core.errors import by_weight
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.plots import fits as fit_plots
from bifrost_fit.plots.diet import diet
from bifrost_fit.plots.effects import effects
from bifrost_fit.report import study_sections
from bifrost_fit.report.blocks import Folded, Picture, Section, notice_blocks, picture, table
from bifrost_fit.report.main_series import main_series, yearly_series
from bifrost_fit.report.portraits import portrait
from bifrost_fit.statespace.model import has_states
from bifrost_fit.studies.refits import main_history
from bifrost_fit.studies.result import Studies

_MOST_EFFECTS, _PANELS_ON_A_PAGE = 200, 10


def results(fit: Estimate, studies: Studies) -> list[Section]:
    """The checks, estimates, fit to the data and stock histories."""
    flags = fit.flags
    checks = [
        ("The likelihood and its derivatives are finite", flags.finite, ""),
        ("The gradient is small", flags.gradient_small, f"{fit.max_gradient:.1e}"),
        ("The inner solve met its tolerance", flags.inner_solved, f"{fit.inner_residual:.1e}"),
        ("The Hessian is positive definite", flags.hessian_positive, ""),
        ("No direction is flat", flags.no_flat_direction, ""),
        ("No parameter is held by a bound", flags.inside_bounds, ""),
    ]
    listed = table(pd.DataFrame(checks, columns=["check", "holds", "largest_value"]))
    words = f"The checks of convergence. Negative log-likelihood {fit.nll:.4f}, AIC {fit.aic:.2f}"
    verdict = [
        *["No warning of the fit itself bears on a decision."] * (not by_weight(fit.warnings)[0]),
        *notice_blocks(fit.warnings),
    ]
    verdict += [Folded(words, [listed])] if fit.converged else [words + ".", listed]

    rows = fit.summary().reset_index().assign(meaning=[row.description for row in fit.parameters])
    fixed = rows["status"] == "fixed"
    free = rows[~fixed].assign(status=rows["status"].replace("estimated", "").str.replace("_", " "))
    estimates = ["Lower and upper are the 95% interval from the Hessian.", table(free)]
    if priors := [(row.name, row.prior) for row in fit.parameters if row.prior and not row.fixed]:
        words = (
            "These have priors, which are assumptions. A lognormal one states the mean and deviation of the logarithm."
        )
        estimates += [words, table(pd.DataFrame(priors, columns=["parameter", "prior"]))]
    if fixed.any():
        held = rows.loc[fixed, ["parameter", "estimate", "unit", "meaning"]].rename(columns={"estimate": "value"})
        estimates += ["These are fixed. They are assumptions, and no interval here includes their doubt.", table(held)]

    cells = fit._residuals.groupby("term")
    terms = pd.DataFrame({"term": list(fit.terms), "nll": list(fit.terms.values())})
    terms["observations"] = terms["term"].map(cells.size()).astype(float)
    terms["mean_residual"] = terms["term"].map(cells["residual"].mean().round(2) + 0.0)
    residuals = "One step ahead, the residuals" if has_states(fit.model) else "The residuals"
    pictures = [
        *_named(fit, "fit", "Observed and fitted. A triangle is an observed 0."),
        *_named(fit, "residuals", f"{residuals} are standard normal and independent, if the model is right."),
    ]
    sections = [
        Section("Verdict", [*verdict, *study_sections.findings(studies)]),  # type: ignore[list-item]
        Section("Estimates", estimates),  # type: ignore[arg-type]
        Section("Fit to the data", [table(terms, 6), *pictures]),
    ]
    if fit._effects is not None:
        caption = "The most likely effects. Their 95% intervals include the errors of the parameters."
        listing = Folded("The effects. All of them are in random_effects.csv", [table(fit._effects[:_MOST_EFFECTS])])
        sections.append(Section("Random effects", [picture(caption, effects, fit._effects), listing]))
    if "stomachs" in fit.model.data:
        caption = "What the sampled cod had in their stomachs. The number of stomachs stands on each bar."
        sections.append(Section("Diet", [picture(caption, diet, fit.model.data["stomachs"])]))
    history = main_history(fit)
    single = history["quantity"].isin([name for name, labels in fit.model.series.items() if len(labels.year) == 1])
    if single.any():
        sections.append(Section("Derived values", [table(history.loc[single, ["quantity", "value", "se", "unit"]])]))
    if set(yearly_series(fit.model)) - set(main_series(fit.model)):
        sections.append(Section("Stock histories", _named(fit, "history", _bands(fit))))
    return sections


def _named(fit: Estimate, name: str, caption: str) -> list[Picture]:
    """Return a plot in as many pictures as it needs pages."""
    whole = portrait({"": fit}, name)
    pages = [
        whole._replace(courses=whole.courses[some], terms=whole.terms[some], bubbles=whole.bubbles[some])
        for some in (slice(k, k + _PANELS_ON_A_PAGE) for k in range(0, whole.count(), _PANELS_ON_A_PAGE))
    ]
    return [picture(caption, fit_plots.draw, page) for page in pages if page.count()]


def _bands(fit: Estimate) -> str:
    sources = f"the free parameters{' and the states' * has_states(fit.model)}"
    return f"Bands are 95% intervals, from the errors of {sources}. They take the input tables as exact."


def main_picture(fit: Estimate) -> list[Picture]:
    """What opens the report."""
    return _named(fit, "main", _bands(fit) if main_series(fit.model) else "Observed and fitted.")


def provenance(fit: Estimate) -> list[Section]:
    """What the fit was made from."""
    data = fit.model.data
    facts = {
        "data": data.source or "not stated",
        "tables": ", ".join(f"{name} ({len(frame)} rows)" for name, frame in data.items()),
        "SHA-256 of the tables": data.hash,
        **{f"option {name}": str(value) for name, value in fit.model.settings().items()},
        "versions": ", ".join(f"{name} {version}" for name, version in fit.versions.items()),
    }
    blocks: list[Any] = [table(pd.DataFrame(facts.items(), columns=["item", "value"]))]
    if data.notes:
        blocks.append(Folded(f"Notes on the data: {len(data.notes)}", list(data.notes)))
    return [Section("Data and settings", blocks)]
