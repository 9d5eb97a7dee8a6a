"""Puts the sections of a report on one page."""

from bifrost_fit.core.errors import doubted
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.protocol import span_of
from bifrost_fit.report import fit_sections, simulation_sections, study_sections
from bifrost_fit.report.blocks import rendered
from bifrost_fit.report.findings import latest_values
from bifrost_fit.studies.result import Studies, refutation


def report_html(fit: Estimate, studies: Studies) -> str:
    """The report of a fit: the verdict, the main picture and the latest advice; then its results and every study."""
    sections = [
        *fit_sections.results(fit, studies),
        *study_sections.sections(fit, studies),
        *simulation_sections.projection(studies),
        *simulation_sections.advice(studies),
        *fit_sections.provenance(fit),
    ]
    opening = [*fit_sections.main_picture(fit), *simulation_sections.latest_advice(studies)]
    verdict = {"refuted": refutation(studies), "doubted": [notice for notice in fit.warnings if doubted([notice])]}
    finding = "".join(f"{line}." for line in latest_values(fit)[:1]) * (fit.converged and not any(verdict.values()))
    return rendered(
        "page.html", fit=fit, span=span_of(fit.model), finding=finding, opening=opening, sections=sections, **verdict
    )
