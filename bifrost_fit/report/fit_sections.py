"""The sections that every fit has."""

import pandas as pd

from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.chain import has_states
from bifrost_fit.plots import fits as fit_plots
from bifrost_fit.report import study_sections
from bifrost_fit.report.blocks import Section, picture, table
from bifrost_fit.studies.refits import main_history
from bifrost_fit.studies.result import Studies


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
    verdict = [table(pd.DataFrame(checks, columns=["check", "holds", "largest value"]))]
    if fit.warnings:
        verdict.append(table(pd.DataFrame(fit.warnings, columns=["warning", "message"])))

    rows = fit.summary().reset_index().assign(meaning=[row.description for row in fit.parameters])
    if any(row.prior for row in fit.parameters):
        rows["prior"] = [row.prior for row in fit.parameters]
    fixed = rows["status"] == "fixed"
    estimates = ["Lower and upper are the 95% interval from the Hessian.", table(rows[~fixed])]
    if fixed.any():
        held = rows.loc[fixed, ["parameter", "estimate", "unit", "meaning"]].rename(columns={"estimate": "value"})
        estimates += ["These are fixed. They are assumptions, and no interval here includes their doubt.", table(held)]

    cells = fit.residuals().groupby("term")
    terms = pd.DataFrame({"term": list(fit.terms), "nll": list(fit.terms.values())})
    terms["observations"] = terms["term"].map(cells.size()).astype(float)
    terms["mean residual"] = terms["term"].map(cells["residual"].mean().round(2) + 0.0)
    observed = "Observed (dots) and fitted (lines). A triangle is an observed 0. Dotted lines hold 95% of residuals."
    observed += " The residuals are one step ahead." * has_states(fit.model)
    sections = [
        Section("Verdict", [*verdict, *study_sections.findings(studies)]),
        Section("Estimates", estimates),  # type: ignore[arg-type]
        Section(
            "Fit to the data",
            [table(terms, 6), picture(fit_plots.observations(fit.residuals(), fit.model.cells), observed)],
        ),
    ]
    history = main_history(fit)
    single = history["quantity"].isin([name for name, labels in fit.model.series.items() if len(labels.year) == 1])
    if single.any():
        sections.append(Section("Derived values", [table(history.loc[single, ["quantity", "value", "se", "unit"]])]))
    if not single.all():
        caption = (
            f"95% intervals from the errors of the free parameters{' and the states' * has_states(fit.model)}. "
            "They take the input tables as exact. A very wide one may run beyond the frame."
        )
        sections.append(
            Section("Stock histories", [picture(fit_plots.histories(history[~single], fit.model.series), caption)])
        )
    return sections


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
    blocks = [table(pd.DataFrame(facts.items(), columns=["item", "value"]))]
    if data.notes:
        blocks.append(table(pd.DataFrame({"notes on the data": data.notes})))
    return [Section("Data and settings", blocks)]
