"""The advice sheet: one page for a working group."""

import math

import pandas as pd

from bifrost_fit.core.errors import DATA
from bifrost_fit.management.advice.protocol import CAVEAT
from bifrost_fit.management.advice.result import COLUMNS, METHODS, Advice
from bifrost_fit.plots import advice as plots
from bifrost_fit.report.blocks import Table, picture, rendered

_STAGES = {
    "total": "All capelin, 1 October",
    "maturing": "Maturing, 1 October",
    "dead by January": "− dead by 1 January",
    "eaten by cod": "− eaten by cod, January–March",
    "other deaths": "− other deaths",
    "caught": "− caught",
    "left": "Left to spawn, 1 April",
}
_SOURCES = {
    "survey": "The stock in October",
    "cod": "The cod",
    "mortality": "The autumn's mortality",
    "january": "The model's error by January",
    "parameters": "The parameters",
    "all": "All together",
}
_METHODS = {
    "official": (
        "The official method takes the survey as absolute, cuts it at {cut:g} cm, and assumes CVs of {survey_cv:g} "
        "(survey) and {cod_cv:g} (cod) at each age. Its predation parameters are {predation}."
    ),
    "estimated": (
        "Our method follows the fitted {model} model, with estimated errors. It has {survey_scale:.2f} capelin in the "
        "sea for each in the survey, and its spawners are divided by that, draw by draw, before they meet a limit."
    ),
    "common": "The common errors are assumed: a CV of {survey_cv:g} on the whole survey, and {cod_cv:g} on all cod.",
}


def _table(columns: dict[str, pd.Series]) -> Table:
    """The first column is words, a risk is a percentage, and all else is whole."""

    def text(name: str, value: float) -> str:
        is_risk = name.startswith(("Risk", "Blim"))
        return f"{value:.1%}" if is_risk else f"{round(value) + 0:,}".replace(",", "\u202f")

    (_, first), *rest = columns.items()
    rows = zip(first.astype(str), *([text(name, x) for x in values] for name, values in rest), strict=True)
    return Table(list(columns), [list(row) for row in rows], [False, *[True] * len(rest)])


def _way(advice: Advice) -> Table:
    """Return the chain of each method. An advice of an earlier release has one way, with its spread."""
    if "chain" in advice.tables():
        return _table({name.capitalize().replace("Means, kt", ""): x for name, x in advice._chain().items()})
    way = advice.tables()["way"]
    caught = way["stage"] == "caught"  # rounded down, as the advice is
    way.loc[caught, way.columns[1:]] = (way.loc[caught, way.columns[1:]] + 1e-9) // 1
    spread = {"Mean": way["mean_kt"], "Median": way["median_kt"], "5%": way["lower_kt"], "95%": way["upper_kt"]}
    return _table({"": way["stage"].map(_STAGES), **spread})


def _options(options: pd.DataFrame, shown: str) -> Table:
    words = options["option"].replace({f"advice under the {x} errors": f"{y} alone" for x, y in COLUMNS.items()})
    columns = {
        "": words.str.capitalize(),
        "Catch, kt": options["catch_kt"].map(math.floor),
        f"Median SSB, {COLUMNS[shown]}": options["median_ssb_kt"],
    }
    for lead, title in (("risk", "Risk"), ("blim_risk", "Blim")):
        columns |= {
            f"{title}, {name}": options[f"{lead}_{x}"] for x, name in COLUMNS.items() if f"{lead}_{x}" in options
        }
    return _table(columns)


def _surveys(surveys: pd.DataFrame) -> Table:
    ages = {f"Age {name[4]}{'+' * ('plus' in name)}": x for name, x in surveys.items() if name.startswith("age")}
    return _table(
        {"Year": surveys["year"], **ages, "All, kt": surveys["total_kt"], "≥ 14 cm, kt": surveys["maturing_kt"]}
    )


def _tables(advice: Advice) -> dict[str, Table]:
    x, tables = advice.summary(), advice.tables()
    costs, by = tables["costs"], f", by {METHODS[x['method']]}" if "method" in x else ""
    limits = f"{x['limit_kt']:g} kt or Blim" if "blim_kt" in x else f"{x['limit_kt']:g} kt"
    return {
        "From survey to spawners, mean kt": _way(advice),
        f"Catch options, with the risk of under {limits}": _options(tables["options"], x["errors"]),
        f"What each error costs{by}": _table(
            {
                "": costs["source"].map(_SOURCES),
                "Quota, kt": costs["cost_kt"],
                "Risk unfished, without it": costs["unfished_risk_without"],
            }
        ),
        "The surveys, in billions": _surveys(tables["surveys"].tail(6)),
    }


def _method(advice: Advice) -> list[str]:
    x, sentences = advice.summary(), []
    if "method" in x:
        predation = "those given" if x["predation"] else "the fit's, on the survey's scale"
        facts = x | {"predation": predation, "cut": x["maturing_cm"] or 14}
        sentences = [_METHODS[method].format(**facts) for method in advice.tables()["errors"]["errors"]]
    split = ", ".join(f"{share:.0%}" for share in x["catch_split"])
    return [
        *sentences,
        f"In the picture, the catch is taken {split} in January, February and March.",
        f"Parameters are from {x['draws']}; {x['replicates']} draws, seed {x['seed']}.",
        f"Data: {x['data'] or 'not stated'} (SHA-256 {x['data_hash'][:12]}).",
    ]


def sheet_html(advice: Advice) -> str:
    """It says that it is not the official advice."""
    others = [notice for notice in advice.warnings if notice.code != CAVEAT]
    return rendered(
        "sheet.html",
        advice=advice,
        x=advice.summary(),
        tables=_tables(advice),
        figure=picture("The surveys, and the way of the maturing stock to 1 April", plots.season, advice.dataset),
        method=_method(advice),
        notices=sorted(others, key=lambda notice: notice.code in (DATA, "assumption")),
    )
