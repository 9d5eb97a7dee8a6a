"""Lists the public interface, one promise to a line. ``python -m tests.interface`` adds what is new to the listing."""

import inspect
from pathlib import Path

import bifrost_fit as bf
from bifrost_fit.analysis.projections.quota_risks import QuotaRisks
from bifrost_fit.analysis.projections.yield_curves import YieldCurves
from bifrost_fit.analysis.rule_search import RuleSearch
from bifrost_fit.analysis.specification import _Content, _Row, shipped_specifications
from bifrost_fit.cli import app
from bifrost_fit.core.errors import Notice
from bifrost_fit.data.tables.schema import TABLES
from bifrost_fit.estimation.validity import Flags
from bifrost_fit.management.advice.result import Advice
from bifrost_fit.management.result import Projection
from bifrost_fit.management.settings import SimulationTable
from bifrost_fit.management.state_space import one_stock
from bifrost_fit.modelling.base import TableModel
from bifrost_fit.modelling.own.results import FAMILIES
from bifrost_fit.models.assessment.options import FleetOptions
from bifrost_fit.models.harp_seal import PARAMETERS as SEAL_PARAMETERS
from bifrost_fit.models.papers.aggmult.appendix import AppendixOptions
from bifrost_fit.models.papers.aggmult.parameters import PARAMETERS as AGGMULT_PARAMETERS
from bifrost_fit.models.papers.scenario_c import values as scenario
from bifrost_fit.models.stomachs.options import StomachOptions
from bifrost_fit.studies.result import Diagnosis, Profile, Study
from tests.fits import example_data

LISTING = Path(__file__).with_name("interface.txt")
RESULTS = (bf.Fit, RuleSearch, Study, Profile, Diagnosis, Projection, Advice, YieldCurves, QuotaRisks, Flags, Notice)
"""Users get these from calls, and do not make them."""
OF_ENGINES = {
    *("Options", "options", "needs", "kernel", "arrays", "cells", "series"),
    *("settings", "derive", "review", "review_residuals", "projector", "replicate", "current", "refuse_start"),
    *("centre", "log_density", "cdf", "sample", "over", "standardised"),
    *("one_stock", "no_projection"),
    *("no_forecast", "years_ahead", "peeled", "notices", "state_names", "totals", "observed_totals", "late"),
}
"""What the engines ask of a model or a distribution."""
INTERNAL = {"Flags.converged"}


def arguments(place, function):
    given = [x for x in inspect.signature(function).parameters.values() if x.name != "self"]
    for position, argument in enumerate(given, 1):
        shown = argument.replace(annotation=argument.empty)
        by_position = argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD)
        yield f"{place}({shown})" + f" at {position}" * by_position


def options(place, kind):
    for name, field in kind.model_fields.items():
        yield f"{place}({name}{'' if field.is_required() else f'={field.default!r}'})"


def members(kind):
    name, ours = kind.__name__, [base for base in kind.__mro__ if base.__module__.startswith("bifrost_fit")]
    found = {member for base in ours for member in (*vars(base), *inspect.get_annotations(base))}
    for member in found - (
        OF_ENGINES if issubclass(kind, (TableModel, bf.Custom, bf.StateSpace, *FAMILIES)) else set()
    ):
        if not member.startswith("_") and f"{name}.{member}" not in INTERNAL:
            method = inspect.isroutine(value := getattr(kind, member, None))
            yield f"{name}.{member}" + "()" * method
            yield from arguments(f"{name}.{member}", value) if method else ()


def python():
    modules = {"datasets": bf.datasets, "processes": bf.processes}
    functions = {f"{place}.{name}": getattr(x, name) for place, x in modules.items() for name in x.__all__}
    for name, value in ({name: getattr(bf, name) for name in bf.__all__} | functions).items():
        yield name
        if callable(value) and value not in (bf.Fit, bf.InputError):
            yield from arguments(name, value)
        if inspect.isclass(value):
            yield from members(value)
            if issubclass(value, TableModel):
                yield from options(name, value.Options)
                yield f"specification model = {value.name}"
                if hasattr(value, "projector"):
                    kinds = inspect.signature(value.projector).return_annotation.__mro__
                    module = next(x for x in map(inspect.getmodule, kinds) if hasattr(x, "ProjectionOptions"))
                    yield from options(f"{name} projection", module.ProjectionOptions)
    for kind in RESULTS:
        yield from members(kind)
    for name in ("Assessment", "StateSpace"):
        yield from options(f"{name} projection", one_stock.ProjectionOptions)
    yield from options("Assessment fleet", FleetOptions)
    yield from options("Aggmult.appendix projection", AppendixOptions)
    yield from options("consumption_from_stomachs", StomachOptions)


def commands(words, group):
    for name in group:
        if name.startswith("-"):
            continue
        place, function = f"{words} {name}", group[name].default_command
        yield place
        if function is None:
            yield from commands(place, group[name])
            continue
        for position, x in enumerate(inspect.signature(function).parameters.values(), 1):
            default = "" if x.default is x.empty else f" = {x.default}"
            if x.kind is x.KEYWORD_ONLY:
                yield f"{place} --{x.name.replace('_', '-')}{default}"
            else:
                yield f"{place} {x.name.upper()}{'...' * (x.kind is x.VAR_POSITIONAL)}{default} at {position}"


def files():
    for place, kind in (("", _Content), (" [parameters.NAME]", _Row), (" [simulation]", SimulationTable)):
        yield from options(f"specification{place}", kind)
    yield from (f"specification {name}" for name in shipped_specifications())
    for name, table in TABLES.items():
        yield from (f"table {name}: {column.name}" + " (optional)" * column.optional for column in table.columns)


def parameters():
    """Of the models whose parameters do not depend on the public data."""
    data = example_data()
    models = [
        *(kind(data) for kind in (bf.Bifrost, bf.BifrostStateSpace, bf.Maturation, bf.Evacuation)),
        bf.Multspec(bf.datasets.multspec()),
        bf.BarentsSea(bf.datasets.example_sea()),
    ]
    tables = {model.name: model.parameters for model in models}
    tables |= {"aggmult": AGGMULT_PARAMETERS, "harp_seal": SEAL_PARAMETERS}
    yield from (f"specification {name}: parameter {row.name}" for name, table in tables.items() for row in table)
    yield from (f"specification scenario_c: value {name}" for name in scenario.stated_values({}))
    yield from (f"specification scenario_c: fleet {name}" for name in scenario.table("fleets").index)


def offered():
    return {*python(), *parameters(), *commands("bifrost-fit", app), *files()}


def promised():
    return set(LISTING.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    LISTING.write_text("".join(f"{line}\n" for line in sorted(promised() | offered())), encoding="utf-8")
