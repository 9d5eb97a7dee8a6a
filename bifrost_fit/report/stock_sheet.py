"""The advice sheet of an assessed stock, laid out as ICES's are."""

import math
from collections.abc import Mapping

import pandas as pd

from bifrost_fit.core.display import grouped
from bifrost_fit.core.errors import by_weight
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.models.assessment.advice.catch_options import ADVICE
from bifrost_fit.plots import stock_advice
from bifrost_fit.report.blocks import Table, picture, rendered
from bifrost_fit.report.stock_tables import standard_graphs
from bifrost_fit.studies.result import Studies, Study, held, refutation

_SHOWN_POINTS = ("blim", "bpa", "msy_btrigger", "f_advice", "fmsy", "fp05", "flim")
CHECKS = ("identifiability", "one_step", "jitter", "peels", "leave_out")


def _f(value: float) -> str:
    return f"{value:.3f}"


def _change(value: float) -> str:
    return "" if math.isnan(value) else f"{value:+.0%}".replace("-", "−")


def _ssb_differs(options: Study) -> bool:
    """Return whether the options differ in the SSB of the advice year, as where fishing comes before spawning."""
    ssb = options.summary()["ssb"]
    return not math.isclose(ssb.min(), ssb.max(), rel_tol=1e-9)


def options_text(options: Study) -> pd.DataFrame:
    """Return the catch options as text, under headings in words."""
    rows, year = options.tables()["summary"], int(options.dataset.attrs["year"])
    columns = {
        "Option": rows["option"],
        f"Catch {year}": rows["catch"].map(grouped),
        "Landings": rows["landings"].map(grouped),
        "Discards": rows["discards"].map(grouped),
        f"F {year}": rows["f"].map(_f),
        f"SSB {year}": rows["ssb"].map(grouped),
        f"SSB {year + 1}": rows["next_ssb"].map(grouped),
        "SSB change": rows["ssb_change"].map(_change),
        "Quota change": rows["quota_change"].map(_change),
        "Risk": rows["risk"].map("{:.1%}".format),
    }
    if not _ssb_differs(options):
        del columns[f"SSB {year}"]
    return pd.DataFrame(columns)


def options_table(options: Study) -> Table:
    """Return the same for a page."""
    text = options_text(options)
    return Table(list(text), text.to_numpy().tolist(), [name != "Option" for name in text])


def headline(options: Study) -> str:
    """Return the advice in one sentence."""
    rows, about = options.summary(), options.dataset.attrs
    if ADVICE not in rows.index:
        return "The advice rule gives no catch, since Fmsy or MSY Btrigger is lacking."
    row = rows.loc[ADVICE]
    catch = (
        f"{grouped(row['catch'])} ({about['unit']})"
        if " " in about["unit"]
        else f"{grouped(row['catch'])} {about['unit']}"
    )
    return f"By the advice rule, the catch in {about['year']} should be at most {catch}. That is F = {row['f']:.3f}."


def _basis(options: Study, units: Mapping[str, str]) -> Table:
    now, year = options.tables()["intermediate"].iloc[0], int(options.dataset.attrs["year"])
    rows = [[f"F in {year - 1}", _f(now["f"]), ""]]
    rows += [
        [f"{x.capitalize()} in {year - 1}", grouped(now[x]), units["catch"]] for x in ("catch", "landings", "discards")
    ]
    rows += [[f"Recruits in {year - 1}", grouped(now["recruits"]), units["recruits"]]]
    rows += [[f"SSB in {year - 1}", grouped(now["ssb"]), units["ssb"]]]
    if not _ssb_differs(options):
        rows += [[f"SSB in {year}", grouped(options.summary()["ssb"].iloc[0]), units["ssb"]]]
    return Table(["", "Median", "Unit"], rows, [False, True, False])


def _point_table(points: pd.DataFrame) -> Table:
    rows = [
        [stock_advice.NAMES[name], _f(value) if name.startswith("f") else grouped(value), meaning]
        for name, value, _, meaning in points.itertuples(index=False)
        if name in _SHOWN_POINTS
    ]
    return Table(["", "Value", "Meaning"], rows, [False, True, False])


def _quality(studies: Mapping[str, Study]) -> list[str]:
    """Return what the checks found, in sentences."""
    checks = {name: studies[name] for name in CHECKS if name in studies}
    if not checks:
        return ["No check of the fit has been run."]
    sentences = [f"These checks were run: {', '.join(x.dataset.attrs['title'].lower() for x in checks.values())}."]
    if "peels" in checks and len(peels := checks["peels"].summary()):
        rho, named = peels.set_index("quantity")["mohns_rho"], {"ssb": "SSB", "fbar": "F", "recruits": "recruits"}
        sentences.append(f"Mohn's rho is {', '.join(f'{rho[x]:+.2f} for {named[x]}' for x in named if x in rho)}.")
    for check in checks.values():
        if count := len(by_weight(check._findings)[0]):
            sentences.append(f"{check.dataset.attrs['title']}: {count} warning{'s' * (count > 1)}, in the report.")
    return sentences


def sheet_html(fit: Estimate, studies: Studies) -> str:
    """Return the page. It says that it is not the official advice."""
    run = held(studies)
    options, year = run["catch_options"], int(studies["catch_options"].attrs["year"])
    points, units = options.tables()["points"], {name: series.unit for name, series in fit.model.series.items()}
    graphs = standard_graphs(fit, year - 1), dict(zip(points["name"], points["value"], strict=True)), units
    distrusted = [run[name] for name in ("catch_options", *CHECKS) if name in run and not run[name].trusted]
    return rendered(
        "stock_sheet.html",
        year=year,
        source=fit.model.data.source,
        simulated=fit.model.data.simulated,
        headline=headline(options),
        distrusted=[study.dataset.attrs["title"].lower() for study in distrusted],
        figure=picture(
            "Catches, recruits, F and spawning stock, with 95% intervals", stock_advice.state_of_stock, *graphs
        ),
        options=options_table(options),
        basis=_basis(options, units),
        points=_point_table(points),
        quality=_quality(run),
        notices=list(dict.fromkeys(filter(None, [refutation(studies), *by_weight(options.warnings)[0]]))),
        method=[options.dataset.attrs["about"], options.dataset.attrs["points_from"]],
    )
