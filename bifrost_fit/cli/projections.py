"""The commands that project a saved fit."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bifrost_fit.cli import screen
from bifrost_fit.cli.console import DONE, NOT_TRUSTED
from bifrost_fit.cli.saved import Saved, add_to
from bifrost_fit.cli.screen import Verbose
from bifrost_fit.core.errors import InputError
from bifrost_fit.core.files import write_all
from bifrost_fit.core.stock_names import ONLY_STOCK

if TYPE_CHECKING:
    from bifrost_fit.management.settings import SimulationTable


def named_numbers(texts: list[str], flag: str = "--rule", example: str = "cod_f") -> dict[str, list[float]]:
    """From texts such as cod_f=0.2,0.4."""
    settings = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        if name in settings:
            raise InputError(f"{flag} {name} is given twice. Put its values in one list, as {name}=0.2,0.4.")
        try:
            numbers = values.split(",")
            settings[name] = [float(value) for value in numbers]
        except ValueError:
            raise InputError(
                f"{flag} {text} cannot be read. Write it as {example}=0.4, or {example}=0.2,0.4."
            ) from None
        if any(value.strip() == "0" for value in numbers) and "." not in values and any(settings[name]):
            raise InputError(f"{flag} {text} may have a decimal comma. Write decimals with a point, and zero as 0.0.")
    return settings


def _table(spec: str | None, flags: dict[str, Any]) -> "tuple[SimulationTable, Path, str | None]":
    """Return the table [simulation] of a specification, with the flags laid over it; and the specification's folder.

    If the specification holds a user's own model, it is also returned, since the projection needs its code.
    """
    from bifrost_fit.analysis.specification import read_specification
    from bifrost_fit.management.settings import read_table

    given, folder, code = {}, Path(), None
    if spec is not None:
        specification = read_specification(spec)
        if specification.names_code:
            code = spec
        elif specification.content.simulation is None:
            raise InputError(f"{specification.path}: it has no table [simulation]. Add one, or leave out --spec.")
        given, folder = dict(specification.content.simulation or {}), specification.path.parent
    if flags["limits"] and isinstance(given.get("limits"), dict):
        flags = flags | {"limits": given["limits"] | flags["limits"]}
    return read_table(given | {name: value for name, value in flags.items() if value is not None}), folder, code


def _single(texts: list[str], flag: str, example: str) -> dict[str, float]:
    settings = named_numbers(texts, flag, example)
    for name in (name for name, values in settings.items() if len(values) > 1):
        raise InputError(f"{flag} {name} has several values. Give one, with a decimal point.")
    return {name: values[0] for name, values in settings.items()}


def _limits(texts: list[str] | None) -> dict[str, float] | None:
    """Return the limits by stock. A number with no name is that of a model's only stock."""
    if not texts:
        return None
    return _single([text if "=" in text else f"{ONLY_STOCK}={text}" for text in texts], "--limit", "cod")


def _shown(result: Any, lines: list[str], page: Path, csv: Path | None, verbose: bool) -> int:
    from bifrost_fit.data.formats.writing import csv_text

    screen.show(lines, result.warnings, f"Report: {page}", verbose=verbose)
    if csv is not None:
        write_all({csv: csv_text(result.summary())})
    return DONE if result.trusted else NOT_TRUSTED


def simulate(
    fit: Saved,
    /,
    *,
    rule: list[str] | None = None,
    in_force: bool = False,
    assessment: str | None = None,
    limit: list[str] | None = None,
    spec: str | None = None,
    replicates: int | None = None,
    years: int | None = None,
    discard: int | None = None,
    seed: int | None = None,
    draws: str | None = None,
    csv: Path | None = None,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
    verbose: Verbose = False,
) -> int:
    """Project a saved fit under harvest rules, and add the results to it and to its report.

    Parameters
    ----------
    rule
        A setting and its values, as cod_f=0.2,0.4, or f=0.2,0.4 for a model of one stock. Repeat it for a grid. By
        default the recent fishery.
    in_force
        Start from the rules in force in the Barents Sea. Each --rule then changes one of their settings.
    assessment
        With refit, each year's quota comes from an assessment that is fitted to simulated catches and surveys.
    limit
        The spawning stock that risks are counted against: 220000 for one stock, or cod=0.22. It may be repeated.
    spec
        A specification, whose table [simulation] gives all that the other options do not. A fit of your own model
        needs its specification, whose code is then run.
    replicates
        By default 100.
    years
        By default 150.
    discard
        The first years, which do not count. By default 50.
    seed
        By default 0.
    draws
        The parameters: normal (the default), none, or the name of a study of the fit that holds draws.
    csv
        A file for the statistics of every rule and stock.
    scheduler
        The address of a Dask scheduler.
    checkpoint
        A folder for finished replicates. The same command resumes from it.
    """
    flags: dict[str, Any] = {"replicates": replicates, "years": years, "discard": discard, "seed": seed, "draws": draws}
    flags |= {"in_force": in_force or None, "assessment": assessment, "limits": _limits(limit)}
    settings, folder, code = _table(spec, flags | {"rules": named_numbers(rule) if rule else None})

    from bifrost_fit.analysis.projections.simulating import simulate_table

    _, result, page = add_to(
        fit, lambda loaded: simulate_table(loaded, settings, folder, client=scheduler, checkpoint=checkpoint), code
    )
    lines = screen.without_warnings(result) if verbose else screen.of_projection(result, with_rules=True)
    return _shown(result, lines, page, csv, verbose)


def optimise(
    fit: Saved,
    /,
    *,
    rule: list[str] | None = None,
    free: list[str] | None = None,
    bounds: list[str] | None = None,
    weight: list[str] | None = None,
    max_risk: list[str] | None = None,
    limit: list[str] | None = None,
    spec: str | None = None,
    replicates: int | None = None,
    years: int | None = None,
    discard: int | None = None,
    seed: int | None = None,
    draws: str | None = None,
    csv: Path | None = None,
    verbose: Verbose = False,
) -> int:
    """Find the harvest rule with the highest weighted yield within limits on the risks, and add it to a saved fit.

    Parameters
    ----------
    rule
        A setting and its start, as cod_f=0.4. Repeat it. By default each stock has an F and a trigger, or a target.
    free
        A setting to search over. It may be repeated. By default each F, trigger, target and limit on change.
    bounds
        The range of a setting, as cod_f=0.1,0.8. It may be repeated.
    weight
        The worth of a tonne, as cod=1. A list, as capelin=0.1,0.3,1.0, gives a rule for each. By default 1 for all; a
        stock that is not named beside others counts for nothing.
    max_risk
        The share of years that a stock may be below its limit, as capelin=0.3, or one number for all. By default 0.05.
    limit
        The spawning stock that risks are counted against: 220000 for one stock, or cod=0.22. It may be repeated.
    spec
        A specification, whose table [simulation] gives the limits, pools and options. Its rules are not used.
        A fit of your own model needs its specification, whose code is then run.
    replicates
        By default 100.
    years
        By default 150.
    discard
        The first years, which do not count. By default 50.
    seed
        Of the search, by default 0. The result is judged on the next.
    draws
        The parameters: normal (the default), none, or the name of a study of the fit that holds draws.
    csv
        A file for the rules, with their yields and risks.
    """
    from bifrost_fit.management.rules import HarvestRule

    flags = {"replicates": replicates, "years": years, "discard": discard, "seed": seed, "draws": draws}
    table, folder, code = _table(spec, flags | {"limits": _limits(limit)})
    start = HarvestRule(**_single(rule, "--rule", "cod_f")) if rule else None
    given = table.model_dump(
        include={"limits", "replicates", "years", "discard", "seed", "draws", "order", "block", "options"}
    )
    given |= {"free": free, "bounds": named_numbers(bounds or [], "--bounds")}
    if worth := named_numbers(weight or [], "--weight", "cod"):
        given["weights"] = [dict(zip(worth, values, strict=True)) for values in itertools.product(*worth.values())]
    if max_risk:
        for_all = len(max_risk) == 1 and "=" not in max_risk[0]
        risks = _single([f"all={max_risk[0]}"] if for_all else max_risk, "--max-risk", "capelin")
        given["max_risk"] = risks["all"] if for_all else risks

    from bifrost_fit.analysis.projections.optimising import optimise_rule
    from bifrost_fit.analysis.projections.simulating import pools_of_table

    _, result, page = add_to(
        fit, lambda x: optimise_rule(x, start, pools=pools_of_table(x, table, folder), **given), code
    )
    return _shown(result, screen.without_warnings(result), page, csv, verbose)
