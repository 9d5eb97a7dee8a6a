"""Puts the sections of a report on one page."""

from os import PathLike
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from bifrost_fit.estimation.result import Fit
from bifrost_fit.estimation.study import refutation
from bifrost_fit.files import replacing
from bifrost_fit.report import fit_sections, simulation_sections, study_sections

# In the order of the page. Each gives no sections for a fit that lacks its study.
_PARTS = (
    fit_sections.results,
    study_sections.studies,
    simulation_sections.projection,
    simulation_sections.advice,
    fit_sections.provenance,
)


def report_html(fit: Fit) -> str:
    """The report of a fit: the verdict first, then its results and every study that it holds."""
    pages = Environment(loader=PackageLoader("bifrost_fit.report", "."), autoescape=True, undefined=StrictUndefined)
    sections = [section for part in _PARTS for section in part(fit)]
    return pages.get_template("page.html").render(fit=fit, sections=sections, refuted=refutation(fit))


def write_report(fit: Fit, path: str | PathLike[str]) -> None:
    """Write the report of a fit."""
    page = report_html(fit)
    with replacing(Path(path).expanduser()) as (scratch,):
        scratch.write_text(page, encoding="utf-8", errors="replace")
