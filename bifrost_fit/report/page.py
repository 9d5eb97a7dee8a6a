"""Puts the sections of a report on one page."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from bifrost_fit.core.errors import doubted
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.report import fit_sections, simulation_sections, study_sections
from bifrost_fit.studies.result import Studies, refutation


def report_html(fit: Estimate, studies: Studies) -> str:
    """The report of a fit: the verdict first, then its results and every study that it holds."""
    pages = Environment(loader=PackageLoader("bifrost_fit.report", "."), autoescape=True, undefined=StrictUndefined)
    sections = [
        *fit_sections.results(fit, studies),
        *study_sections.sections(fit, studies),
        *simulation_sections.projection(studies),
        *simulation_sections.advice(studies),
        *fit_sections.provenance(fit),
    ]
    verdict = {"refuted": refutation(studies), "doubted": [notice for notice in fit.warnings if doubted([notice])]}
    return pages.get_template("page.html").render(fit=fit, sections=sections, **verdict)
