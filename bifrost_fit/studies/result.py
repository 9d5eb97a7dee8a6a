"""Results derived from a fit. Each is one dataset in `Fit.studies` that holds its own tables, words and warnings."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bifrost_fit.core.display import Display, Shown, grouped
from bifrost_fit.core.errors import DATA, DOUBTS, InputError, Notice
from bifrost_fit.estimation.inheritance import inherited
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.storage.frames import Stored, frame_to_dataset, table_of
from bifrost_fit.studies.showing import for_people

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Studies = Mapping[str, xr.Dataset]
"""These are the studies that a fit remembers, by name."""
GRAVE = frozenset(
    {
        "better_optimum",
        "fit_not_converged",
        "nested_fit_better",
        "no_safe_rule",
        "profile_failed",
        "refits_failed",
        "sampler_not_converged",
        "residuals_missing",
        *DOUBTS,
    }
)
"""After any of these warnings, a study's numbers are not to be used."""


class Study(Stored, Shown):
    """A study is a profile, a diagnostic, a set of draws or a comparison. Read its `warnings` first."""

    @property
    def trusted(self) -> bool:
        """Return False if the study failed, or showed that the fit is not to be used."""
        return bool(self.dataset.attrs["trusted"])

    @property
    def _findings(self) -> tuple[Notice, ...]:
        """Return its warnings without the remarks on the tables, to show where the fit's own stand beside it."""
        return tuple(notice for notice in self.warnings if notice.code != DATA)

    def summary(self) -> pd.DataFrame:
        """Return the result as a short table."""
        table = table_of(self.dataset, "summary")
        return table.set_index(self.dataset.attrs["index"]) if "index" in self.dataset.attrs else table

    def details(self) -> pd.DataFrame:
        """Return the longer table behind the summary."""
        return table_of(self.dataset, "details")

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return all its tables by name: the summary, the details, and any others that it has."""
        names = ["summary", "details", *self.dataset.attrs.get("more_tables", "").split()]
        return {name: table_of(self.dataset, name) for name in names if name in self.dataset.dims}

    def plot(self, which: str | None = None) -> "Figure":
        """Return a Matplotlib figure, which shows itself in a notebook. Keep it with ``savefig``.

        A few studies have several figures. `which` then names one, and by default the first is drawn.
        """
        from bifrost_fit.plots.studies import plot

        return plot(self.dataset, which)

    def _display(self) -> Display:
        about, layout = self.dataset.attrs, {"index": False, "float_format": partial(grouped, digits=5)}
        heading = about["title"] + ", on simulated data" * int(about["simulated"])
        return Display(heading, for_people(self.dataset), layout, self.warnings, about["about"])


class Profile(Study):
    """This study is the likelihood profile of one quantity."""

    @property
    def interval(self) -> tuple[float, float]:
        """Return the likelihood-ratio interval.

        An open end is the limit of the quantity's range, and an unknown end is NaN.
        """
        row = self.summary().iloc[0]
        return float(row["lower"]), float(row["upper"])

    @property
    def ends(self) -> tuple[str, str]:
        """Return how each end of the interval came about: "closed", "bound", "open" or "unknown"."""
        row = self.summary().iloc[0]
        return row["lower_end"], row["upper_end"]


class Diagnosis(Mapping[str, Study]):
    """A diagnosis holds the checks that `Fit.diagnose` ran, by name."""

    def __init__(self, checks: Mapping[str, Study]) -> None:
        self._checks = dict(checks)

    def __getitem__(self, name: str) -> Study:
        return self._checks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._checks)

    def __len__(self) -> int:
        return len(self._checks)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Return the warnings of all the checks, each once."""
        return tuple(dict.fromkeys(notice for check in self.values() for notice in check.warnings))

    @property
    def trusted(self) -> bool:
        """Return whether every check is trusted."""
        return all(check.trusted for check in self.values())

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "".join(check._repr_html_() for check in self.values())


def record(
    fit: Estimate | None,
    kind: str,
    title: str,
    about: str,
    summary: pd.DataFrame,
    details: pd.DataFrame | None = None,
    notices: Sequence[Notice] = (),
    arrays: xr.Dataset | None = None,
    more: Mapping[str, pd.DataFrame] | None = None,
    **attributes: Any,
) -> xr.Dataset:
    """Return the dataset of a study.

    Each table lies along a dimension of its own name, which also starts the names of its columns. The warnings are the
    study's own, and after them those that it inherits from the fit, if it comes from one. `more` has further tables.
    """
    notices = list(dict.fromkeys([*notices, *(inherited(fit, input_only=True) if fit else ())]))
    if more:
        attributes["more_tables"] = " ".join(more)
    dataset = xr.Dataset() if arrays is None else arrays
    for name, table in {"summary": summary, "details": details, **(more or {})}.items():
        if table is not None and len(table):
            dataset = dataset.merge(frame_to_dataset(table.add_prefix(f"{name}_"), name))
    return dataset.assign_attrs(
        study=kind,
        title=title,
        about=about,
        warnings=json.dumps(notices),
        trusted=int(not any(code in GRAVE for code, _ in notices)),
        simulated=int(bool(fit and fit.model.data.simulated)),
        **attributes,
    )


def view(dataset: xr.Dataset) -> Study:
    """Return the study that `record` made this dataset for."""
    return Profile(dataset) if dataset.attrs["study"] == "profile" else Study(dataset)


def name_of(dataset: xr.Dataset) -> str:
    """Return the name under which a study is kept, which is made of its kind and what it profiles."""
    kind = dataset.attrs["study"]
    column = {"profile": "summary_quantity", "contour": "summary_parameter"}.get(kind)
    return re.sub(r"[^\w\[\],.+-]", "_", "_".join([kind, *(dataset[column].to_numpy() if column else ())]))


def held(studies: Studies) -> dict[str, Study]:
    """Return those of a fit's studies that `record` made."""
    return {name: view(dataset) for name, dataset in studies.items() if "study" in dataset.attrs}


def refutation(studies: Studies) -> Notice | None:
    """Return the warning of a study that found a better optimum than the fit's, or None if none did."""
    found = (notice for study in held(studies).values() for notice in study.warnings)
    return next((notice for notice in found if notice.code == "better_optimum"), None)


def require_converged(fit: Estimate, what: str) -> None:
    """Refuse to build on a fit that has not converged."""
    if not fit.converged:
        reason = fit.warnings[0].message if fit.warnings else ""
        raise InputError(f"{what} needs a fit that has converged, and this one has not. {reason}".strip())
