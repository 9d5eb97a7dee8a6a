"""The sections on harvest rules and on quota advice."""

from typing import Any

import pandas as pd

from bifrost_fit.core.stock_names import by_stock
from bifrost_fit.management.advice.result import STUDY_PREFIX, Advice
from bifrost_fit.management.result import RISK_LIMIT, STUDY, Projection
from bifrost_fit.plots import comparing_rules
from bifrost_fit.plots import projections as simulation_plots
from bifrost_fit.report.blocks import Folded, Section, Table, cell_text, in_unit, notice_blocks, picture, table
from bifrost_fit.storage.frames import dataset_to_frame
from bifrost_fit.studies.result import Studies

_MOST_ROWS, _MOST_COMPARED = 36, 6
_OF_RISKS = {
    "risk_1": "Risk 1",
    "risk_2": "Risk 2",
    "risk_3": "Risk 3",
    "unfished_risk_3": "Risk 3, no fishing",
    "risk_when_fished": "Risk in fished years",
    "closed": "Share of years closed",
    "quota_change": "Change in quota",
}
_OF_REFITS = {
    "refits": "Refits",
    "retried": "Started again",
    "failed": "Failed",
    "ssb_bias": "Mean error in SSB",
    "ssb_sd": "SD of error in SSB",
    "catch_bias": "Mean error in catch",
    "catch_sd": "SD of error in catch",
}
_SHOWN = ("yield", "yield_cv", "ssb", "risk", "collapse_length")


def _with_errors(rows: pd.DataFrame, result: Projection) -> Table:
    settings = result.rules()
    shown = rows[["rule", *settings.columns[settings.nunique(dropna=False) > 1], "stock"]].copy()
    for name in _SHOWN:
        errors = [f"\u00a0±\u00a0{cell_text(error, 1)}" if error > 0 else "" for error in rows[f"{name}_se"]]
        shown[name] = [cell_text(value, 3) + error for value, error in zip(rows[name], errors, strict=True)]
    if result.dataset.sizes["stock"] == 1:
        shown = shown.drop(columns="stock")
    found = table(shown, 3)
    return found._replace(header=[in_unit(text, result._unit) for text in found.header])


def _best_rules(result: Projection, risks: pd.Series) -> list[Any]:
    """For each stock, the rule with the highest yield, without and with a limit on its risk. `risks` settle ties."""
    rows, why = [], []
    notes = [f"Best is the highest yield of that stock; safe is a risk to it of at most {RISK_LIMIT:g}."]
    for stock in result.dataset["stock"].to_numpy():
        for limit, words in ((1.0, "best"), (RISK_LIMIT, "best\u00a0safe")):
            if len(best := result.best(stock, max_risk=limit)):
                rows.append(best.iloc[risks[best["rule"]].to_numpy().argsort()].nlargest(1, "yield"))
                why.append(words)
            else:
                notes.append(f"No rule is safe for {stock}.")
    shown = _with_errors(pd.concat(rows), result)
    lines = [[words, *row] for words, row in zip(why, shown.rows, strict=True)]
    return [Table(["Chosen as", *shown.header], lines, [False, *shown.numeric]), " ".join(notes)]


def _risks(result: Projection) -> list[Any]:
    """Return the rules by ICES's statistics, and what became of any refits."""
    rows, one_stock = result.comparison(), result.dataset.sizes["stock"] == 1
    shown = rows[["rule", "stock", "term", *_OF_RISKS]].rename(columns=_OF_RISKS)
    blocks: list[Any] = [
        "Risk 1 is the mean, over the years, of the probability that the spawning stock is below its limit. Risk 2 is "
        "the probability that it falls below at least once, and risk 3 that of the worst year. ICES calls a rule "
        "precautionary if risk 3 is at most 0.05. The short term is the years 1–5, the medium term 6–10, and the long "
        "term the later years that count.",
        picture("The rules side by side.", comparing_rules.side_by_side, rows, result.dataset),
        table(shown.drop(columns="stock" if one_stock else []).round(3), 3),
    ]
    if "refits" in result.dataset.dims:
        refits = result.refits()[["rule", "stock", *_OF_REFITS]].rename(columns=_OF_REFITS)
        about = "The errors are the logarithm of the manager's forecast over that of a manager who knows the truth."
        blocks += [about, table(refits.drop(columns="stock" if one_stock else []).round(3), 4)]
    return blocks


def projection(studies: Studies) -> list[Section]:
    """The latest projection, and its sub-models."""
    if STUDY not in studies:
        return []
    result = Projection(data := studies[STUDY])
    about, summary, several = data.attrs, result.summary(), data.sizes["rule"] > 1
    unit = result._unit or "the model's unit"
    limits, recent = by_stock(data["limit"].to_series(), 6), by_stock(data["recent_f"].to_series().dropna(), 3)
    pooled = f" Scenario years: {data.sizes['pool_row']}, order {about['order']}." * bool(data.sizes["pool_column"])
    blocks: list[Any] = [
        f"{result._headline()}{pooled} Seed: {about['seed']}.",
        f"Yields and spawning stocks (ssb) are means in {unit}, ± their Monte Carlo error. Risk is the share of years "
        f"with a spawning stock below its limit ({unit}: {limits}), and a collapse is a run of such years."
        + f" The recent F is: {recent}."
        * bool(recent),
    ]
    rules = result.rules()
    if common := [f"{name} = {cell_text(x.iloc[0])}" for name, x in rules.items() if x.nunique(dropna=False) == 1]:
        blocks.append(f"Every rule has {', '.join(common)}.")
    blocks += notice_blocks(result.warnings)
    risks = summary.groupby("rule")["risk"].sum()
    rule = int(risks.idxmin())
    if several:
        blocks.append(
            picture("Mean long-term yield and risk under each rule.", simulation_plots.yields, summary, rules, data)
        )
        blocks += _best_rules(result, risks)
    if len(summary) <= _MOST_ROWS:
        blocks.append(_with_errors(summary, result))
    else:
        blocks.append("For the table of all rules, use bifrost-fit simulate with --csv.")
    caption = (
        f"Rule {rule} ({data['label'].sel(rule=rule).item()}){', with the least risk in all' * several}. The "
        f"median, with 50% and 90% of {about['kept']} replicates; the first replicate is in orange. Dashed: the limit. "
        "Dotted: the first year that counts."
    )
    sections = [Section("Harvest rules", [*blocks, picture(caption, simulation_plots.fans, data, rule)])]
    if "comparison" in data.dims and data.sizes["rule"] <= _MOST_COMPARED and data.sizes["replicate"] > 1:
        sections.append(Section("Risks", _risks(result)))
    if len(fitted := dataset_to_frame(data, "submodel_row")):
        sections.append(Section("Sub-models", _submodels(fitted.rename(columns=lambda x: x.removeprefix("submodel_")))))
    return sections


def _submodels(rows: pd.DataFrame) -> list[Any]:
    """Single sub-models in full; those that are fitted for each age, with one line for an age."""
    kinds, by_age = rows["submodel"].str.replace(r"_\d+$", "", regex=True), rows["submodel"].str.contains(r"_\d+$")
    of_whole = [name for name in ("r2", "r2_log", "years") if name in rows]
    blocks = [
        "Errors take the historic run and any pinned coefficient as exact.",
        table(rows[~by_age].drop(columns=of_whole), 3),
        table(rows.loc[~by_age, ["submodel", *of_whole]].drop_duplicates(), 3),
    ]
    for _, part in rows[by_age].groupby(kinds, sort=False):
        text = [f"{cell_text(x, 3)} ± {cell_text(se, 2)}" for x, se in zip(part["estimate"], part["se"], strict=True)]
        wide = part.assign(text=text).pivot(index=["submodel", "r2"], columns="parameter", values="text")
        order = part[["submodel", "r2"]].drop_duplicates()
        blocks.append(table(order.join(wide[part["parameter"].unique()], on=["submodel", "r2"]), 2))
    return [*blocks[:3], *[Folded("Those that are fitted for each age", blocks[3:])] * bool(by_age.any())]


def advice(studies: Studies) -> list[Section]:
    """The advice from each survey that it has been asked for."""
    names = [name for name in sorted(studies) if name.startswith(STUDY_PREFIX)]
    advices = [Advice(studies[name]) for name in names]
    if not advices:
        return []
    rows = pd.DataFrame([one.summary() for one in advices])
    rows.insert(0, "advice", [name + " (simulated)" * x for name, x in zip(names, rows["simulated"], strict=True)])
    figures = ["advice", "trusted", "catch_kt", "catch_se_kt", "median_ssb_kt", "lower_ssb_kt", "upper_ssb_kt", "risk"]
    figures += [name for name in ("blim_risk", "method") if name in rows]
    hidden = [*figures[1:], "year", "stock", "simulated", "warnings", "data_hash", "predation", "monthly_mortality"]
    basis = rows.drop(columns=hidden, errors="ignore").dropna(axis=1, how="all").astype(object).fillna("")
    caption = "Risk against catch. Dashed: the risk allowed. Dot: the advice."
    blocks: list[Any] = [
        "The largest catch in the winter after a survey that leaves the limit to spawn with the stated probability. "
        "Lower and upper are the 5% and 95% points of the spawning stock after that catch, on the survey's scale. They "
        "and the risks are by the official method, unless another was asked for. The CVs are assumptions.",
        table(rows[figures], 3),
        picture(caption, simulation_plots.risk_curves, [one.dataset for one in advices]),
        Folded("What each advice rests on", [table(basis, 3)]),
    ]
    for name, one in zip(names, advices, strict=True):
        chain = [table(one._chain())] if "chain" in one.dataset.dims else []
        words = " ".join([one._which(), *one._outcome()])
        blocks += [f"{name}. {words}", *chain] if one is advices[-1] else [Folded(name, [words, *chain])]
    blocks += notice_blocks(notice for one in advices for notice in one.warnings)
    return [Section("Quota advice", blocks)]


def latest_advice(studies: Studies) -> list[str]:
    """That of the last survey, in a sentence. One that is kept apart has no place at the top."""
    names = sorted(name for name in studies if name.removeprefix(STUDY_PREFIX).isdigit())
    advices = [Advice(studies[name]) for name in names[-1:]]
    return [" ".join([x._sentence(), x._which(), *x._caveats(), "This is not the official advice."]) for x in advices]
