"""The advice sheet: one page for a working group."""

import math

import pandas as pd

from bifrost_fit.core.errors import DATA
from bifrost_fit.plots import advice as plots
from bifrost_fit.report.blocks import Table, picture, rendered
from bifrost_fit.simulation.advice.result import Advice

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
_ERRORS = {
    "official": "The official errors are assumed: CVs of {survey_cv:g} (survey) and {cod_cv:g} (cod) at each age.",
    "common": "The common errors are assumed: a CV of {survey_cv:g} on the whole survey, and {cod_cv:g} on all cod.",
    "estimated": "The estimated errors are those of the fits, and of any replicates of the survey.",
}


def _table(columns: dict[str, pd.Series]) -> Table:
    """The first column is words, a risk is a percentage, and all else is whole."""

    def text(name: str, value: float) -> str:
        return f"{value:.1%}" if "risk" in name.lower() else f"{round(value) + 0:,}".replace(",", "\u202f")

    (_, first), *rest = columns.items()
    rows = zip(first.astype(str), *([text(name, x) for x in values] for name, values in rest), strict=True)
    return Table(list(columns), [list(row) for row in rows], [False, *[True] * len(rest)])


def _tables(advice: Advice) -> dict[str, Table]:
    way, options, costs, surveys = (advice.tables()[name] for name in ("way", "options", "costs", "surveys"))
    risks = {f"Risk, {name[5:]} errors": x for name, x in options.items() if name.startswith("risk_")}
    caught = way["stage"] == "caught"  # rounded down, as the advice is
    way.loc[caught, way.columns[1:]] = (way.loc[caught, way.columns[1:]] + 1e-9) // 1
    spread = {"Mean": way["mean_kt"], "Median": way["median_kt"], "5%": way["lower_kt"], "95%": way["upper_kt"]}
    ages = {
        f"Age {name[4]}{'+' * ('plus' in name)}": x for name, x in surveys.tail(6).items() if name.startswith("age")
    }
    kt = {"All, kt": surveys["total_kt"].tail(6), "≥ 14 cm, kt": surveys["maturing_kt"].tail(6)}
    catches = {"Catch, kt": options["catch_kt"].map(math.floor), "Median spawners, kt": options["median_ssb_kt"]}
    cost = {"Costs, kt": costs["cost_kt"], "Risk with no catch, without it": costs["unfished_risk_without"]}
    return {
        "From the survey to the spawners, kt": _table({"": way["stage"].map(_STAGES), **spread}),
        "Catch options": _table(
            {
                "": options["option"]
                .str.replace("advice under the (.*) errors", r"advice, \1", regex=True)
                .str.capitalize(),
                **catches,
                **risks,
            }
        ),
        "The surveys, in billions": _table({"Year": surveys["year"].tail(6), **ages, **kt}),
        "The quota that each source of error costs": _table({"": costs["source"].map(_SOURCES), **cost}),
    }


def sheet_html(advice: Advice) -> str:
    """It says that it is not the official advice."""
    x = advice.summary()
    steps = "the official steps, at the parameters given" if x["predation"] else f"the fitted {x['model']} model"
    cut = f" Capelin mature from {x['maturing_cm']:g} cm." if x["maturing_cm"] else ""
    scale = f" It has {x['survey_scale']:.2f} capelin in the sea for each in the survey." * (x["survey_scale"] != 1)
    split = ", ".join(f"{share:.0%}" for share in x["catch_split"])
    method = [
        f"The winter follows {steps}.{scale}{cut} The catch is taken {split} in January, February and March.",
        *(_ERRORS[kind].format(**x) for kind in advice.tables()["errors"]["errors"]),
        f"Parameters are from {x['draws']}; {x['replicates']} draws, seed {x['seed']}.",
        f"Data: {x['data'] or 'not stated'} (SHA-256 {x['data_hash'][:12]}).",
    ]
    notices = sorted(advice.warnings, key=lambda notice: notice.code in (DATA, "assumption"))
    figure = picture("The surveys, and the way of the maturing stock to 1 April", plots.season, advice.dataset)
    return rendered(
        "sheet.html", advice=advice, x=x, tables=_tables(advice), figure=figure, method=method, notices=notices
    )
