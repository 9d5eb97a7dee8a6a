"""The sections of the studies that a fit holds."""

from typing import Any

import pandas as pd

from bifrost_fit.estimation.record import Estimate
from bifrost_fit.plots import studies as study_plots
from bifrost_fit.plots.checks import MOST_DIRECTIONS
from bifrost_fit.report.blocks import Folded, Section, Table, cell_text, heading, in_unit, notice_blocks, picture, table
from bifrost_fit.report.stock_sheet import options_table
from bifrost_fit.storage.frames import table_of
from bifrost_fit.studies.checks.identifiability import identifiability
from bifrost_fit.studies.result import Studies, Study, held
from bifrost_fit.studies.showing import for_people

_CAPTIONS = {
    "identifiability": "Parameters with large weights in one direction trade off against each other.",
    "profile": "The dotted line is the critical rise. A cross is a point that failed.",
    "contour": "The plus is the estimate. Dots are refits, and a cross is one that failed.",
    "residuals": "The band holds 95% of the residuals of each rank, if the model is right.",
    "one_step": "The band holds 95% of the residuals of each rank, if the model is right.",
    "laplace": "Where the bars are large, the states are far from normal.",
    "jitter": "A start below 0 found a better fit.",
    "peels": "A dot ends each peel.",
    "hindcast": "Predictions for the year after each peel.",
    "leave_out": "Red estimates rise without the term, and blue ones fall.",
    "self_test": "All refits are to simulated data.",
    "bootstrap": "The draws, with the fit's estimate ± 1.96 se in orange.",
    "replicates": "The draws, with the fit's estimate ± 1.96 se in orange.",
    "posterior": "One outline for each chain, with the fit's estimate ± 1.96 se in orange.",
    "comparison": "Fits that have not converged have no dot.",
    "forecast": "The median, and 95% of the draws.",
    "reference_points": "The median in the long run, and the band that holds 90% of the years.",
    "catch_options": "Each dot is an option.",
    "replay": "Each run has its own random years, so history should look like one of them, not like the median.",
    "rule_search": "Each point is the best rule for one set of weights.",
}
_OF_FIGURE = {
    "series": "The band is the full fit's 95% interval. A refit that found no minimum has no line.",
    "recruits": "Each point is a year class. The band holds 90% of the curves of the bootstraps.",
    "per_recruit": "What one recruit gives in its life, with the mean biology and selection.",
}
"""The captions of the studies that have several figures."""


def _blocks(study: Study) -> list[Any]:
    kind, summary = study.dataset.attrs["study"], table_of(study.dataset, "summary")
    blocks: list[Any] = [study.dataset.attrs["about"]]
    blocks += notice_blocks(study._findings)
    if kind == "posterior":
        blocks.append(table(summary[["parameter", "prior"]]))
        summary = summary.drop(columns="prior")
    if kind == "identifiability" and len(summary) > MOST_DIRECTIONS:
        blocks.append(f"These are the weakest {MOST_DIRECTIONS} of {len(summary)} directions.")
        summary = summary[:MOST_DIRECTIONS]
    if kind == "rule_search":
        unit = study.dataset.attrs.get("unit", "Mt")
        summary = (
            summary.map(cell_text)
            .rename(columns=lambda name: in_unit(heading(name), unit))
            .T.add_prefix("Search ")
            .rename_axis("")
            .reset_index()
        )
    if kind == "forecast":
        blocks.append(Folded("Every quantity with its 95% interval", [table(summary)]))
        summary = for_people(study.dataset)
    if len(summary):
        blocks.append(
            options_table(study) if kind == "catch_options" else table(summary, 6 if kind == "comparison" else 4)
        )
        for name in study_plots.figures_of(study.dataset):
            blocks.append(picture(_OF_FIGURE.get(name, _CAPTIONS[kind]), study_plots.plot, study.dataset, name))
    if "draws" in study.dataset and len(study.details()):
        blocks.append(picture("The fit's series, and 95% of the draws.", study_plots.drawn_histories, study.dataset))
    return (
        [blocks[0], Folded("The directions", blocks[1:])]
        if kind == "identifiability" and not study._findings
        else blocks
    )


def findings(studies: Studies) -> list[str | Table]:
    """For the verdict: what each study found, the gravest first."""
    if not (run := sorted(held(studies).values(), key=lambda study: study.trusted)):
        return ["No profile, diagnosis or draws have been run on this fit."]
    rows = [
        (study.dataset.attrs["title"], study.trusted, ", ".join(dict.fromkeys(code for code, _ in study._findings)))
        for study in run
    ]
    frame = pd.DataFrame(rows, columns=["study", "usable", "warnings"]).replace({"warnings": {"": "none"}})
    return ["These studies were run. Each has its own section, with its warnings in full.", table(frame)]


def sections(fit: Estimate, studies: Studies) -> list[Section]:
    """What the data determine, which every fit can tell, and then each study that was run."""
    directions, run = Study(identifiability(fit)), held(studies).values()
    shown = [directions] if len(directions.summary()) else []
    shown += [study for kind in list(_CAPTIONS)[1:] for study in run if study.dataset.attrs["study"] == kind]
    return [Section(study.dataset.attrs["title"], _blocks(study)) for study in shown]
