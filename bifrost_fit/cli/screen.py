"""Results on one screen: the verdict, the main figures, and the warnings that matter."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

from cyclopts import Parameter

from bifrost_fit.cli.console import say
from bifrost_fit.core.display import tagged, with_decimals
from bifrost_fit.core.errors import DATA, DOUBTS, Notice, by_weight

Verbose = Annotated[bool, Parameter(help="Print every table and warning in full.")]
_ESTIMATES, _RULES, _WARNINGS, _WIDTH = 8, 12, 5, 240
_MANY, _YEARS = 30, 6
_WHOLE = (DATA, *DOUBTS, "better_optimum", "no_safe_rule", "outside_history", "kept_apart")
"""These name a place or a remedy, and are never cut or left out."""


def of_fit(fit: Any) -> list[str]:
    """Its verdict, its first estimates and its latest values. Variances come last."""
    from bifrost_fit.report.findings import latest_values
    from bifrost_fit.report.main_series import main_series

    shown = fit._display()
    rows = shown.table.sort_index(key=lambda names: names.str.contains("sigma|correlation"), kind="stable")
    rows = rows.drop(columns="status") if (rows["status"][:_ESTIMATES] == "estimated").all() else rows
    table = rows[:_ESTIMATES].rename_axis(None).to_string(na_rep="", **shown.layout) if len(rows) else ""
    more = f"\nand {len(rows) - _ESTIMATES} more parameters" * (len(rows) > _ESTIMATES)
    if (
        len(rows) > _MANY and fit.converged and main_series(fit.model)
    ):  # then no few are the main ones, and the last years of the stock say more
        years = fit._history.pivot(index="year", columns="quantity", values="value")[main_series(fit.model)]
        years = years.tail(_YEARS).rename_axis(index=None, columns=None)
        table, more = years.to_string(na_rep="", float_format=with_decimals), ""
    return [shown.heading, table + more, *(["", *latest_values(fit)] if fit._usable else [])]


def of_projection(runs: Any, *, with_rules: bool) -> list[str]:
    """Its best rules; and all of them, if there are few."""
    from bifrost_fit.report.findings import best_rules

    shown = runs._display()
    few = with_rules and 1 < len(shown.table) <= _RULES
    return [shown.heading, *[shown.table.to_string(na_rep="", **shown.layout)] * few, *best_rules(runs)]


def of_diagnosis(checks: Any) -> list[str]:
    """A line for each check."""

    def verdict(check: Any) -> str:
        codes = ", ".join(dict.fromkeys(notice.code for notice in check._findings))
        return f"{'' if check.trusted else 'NOT TO BE TRUSTED: '}{codes or 'no warning'}"

    simulated = any(check.dataset.attrs["simulated"] for check in checks.values())
    return [f"Checks{', on simulated data' * simulated}", *(f"  {name:<16}{verdict(x)}" for name, x in checks.items())]


def without_warnings(result: Any) -> list[str]:
    """A result as it shows itself."""
    tags = set(map(tagged, result.warnings))
    return [line for line in repr(result).splitlines() if line not in tags]


def show(lines: Sequence[str], notices: Iterable[Notice], last: str, *, verbose: bool, keep: Any = ()) -> None:
    """The lines, the warnings, and where the files are. Without `verbose`, all but those to `keep` may be cut."""
    matter, minor = by_weight(notices)
    whole = [x for x in (*matter, *minor) if verbose or x.code in _WHOLE or (x in keep and x in matter)]
    cut = [x for x in matter if x not in whole][: max(_WARNINGS - len(whole), 2)]
    hidden = len(matter) + len(minor) - len(whole) - len(cut)
    warnings = [*map(tagged, whole), *(textwrap.shorten(tagged(x), _WIDTH, placeholder=" …") for x in cut)]
    warnings += [f"More warnings and notes: {hidden}. See the report, or add --verbose."] * bool(hidden)
    say("\n\n".join(filter(None, ["\n".join(lines), "\n".join(warnings), last])))
