"""Maximum-likelihood estimation for the Barents Sea cod, capelin and herring system.

These names are the public interface, which docs/reference.md lists in full. The submodules are internal. Each name is
imported on first use, so that reading tables does not load JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bifrost_fit.core.exports import on_first_use

if TYPE_CHECKING:
    from bifrost_fit import datasets as datasets
    from bifrost_fit import processes as processes
    from bifrost_fit.analysis.advice_year import catch_options as catch_options
    from bifrost_fit.analysis.advice_year import reference_points as reference_points
    from bifrost_fit.analysis.assessments import at_age as at_age
    from bifrost_fit.analysis.assessments import forecast as forecast
    from bifrost_fit.analysis.assessments import stock_table as stock_table
    from bifrost_fit.analysis.fit import Fit as Fit
    from bifrost_fit.analysis.fit import load as load
    from bifrost_fit.analysis.fitting import compare as compare
    from bifrost_fit.analysis.fitting import fit as fit
    from bifrost_fit.analysis.fitting import plot as plot
    from bifrost_fit.analysis.many import fit_many as fit_many
    from bifrost_fit.analysis.projections.advising import advice_sheet as advice_sheet
    from bifrost_fit.analysis.projections.advising import advise as advise
    from bifrost_fit.analysis.projections.optimising import optimise_rule as optimise_rule
    from bifrost_fit.analysis.projections.quota_risks import quota_risks as quota_risks
    from bifrost_fit.analysis.projections.simulating import pools as pools
    from bifrost_fit.analysis.projections.simulating import simulate as simulate
    from bifrost_fit.analysis.projections.simulating import submodels as submodels
    from bifrost_fit.analysis.projections.yield_curves import yield_curves as yield_curves
    from bifrost_fit.core.errors import InputError as InputError
    from bifrost_fit.data.dataset import Data as Data
    from bifrost_fit.data.dataset import read_data as read_data
    from bifrost_fit.management.rules import HarvestRule as HarvestRule
    from bifrost_fit.modelling.compositions import Dirichlet as Dirichlet
    from bifrost_fit.modelling.compositions import Multinomial as Multinomial
    from bifrost_fit.modelling.correlated import MultivariateNormal as MultivariateNormal
    from bifrost_fit.modelling.distributions import Flat as Flat
    from bifrost_fit.modelling.distributions import Gamma as Gamma
    from bifrost_fit.modelling.distributions import LogNormal as LogNormal
    from bifrost_fit.modelling.distributions import Normal as Normal
    from bifrost_fit.modelling.distributions import Poisson as Poisson
    from bifrost_fit.modelling.distributions import StudentT as StudentT
    from bifrost_fit.modelling.own.custom import Custom as Custom
    from bifrost_fit.modelling.parameters import Parameter as Parameter
    from bifrost_fit.models.assessment.model import Assessment as Assessment
    from bifrost_fit.models.barents_sea.model import BarentsSea as BarentsSea
    from bifrost_fit.models.bifrost_state_space.model import BifrostStateSpace as BifrostStateSpace
    from bifrost_fit.models.evacuation import Evacuation as Evacuation
    from bifrost_fit.models.extended.extending import extend as extend
    from bifrost_fit.models.harp_seal import HarpSeal as HarpSeal
    from bifrost_fit.models.maturation import Maturation as Maturation
    from bifrost_fit.models.papers.aggmult.model import Aggmult as Aggmult
    from bifrost_fit.models.papers.bifrost.model import Bifrost as Bifrost
    from bifrost_fit.models.papers.cod.model import Cod as Cod
    from bifrost_fit.models.papers.multspec.model import Multspec as Multspec
    from bifrost_fit.models.papers.scenario_c.model import ScenarioC as ScenarioC
    from bifrost_fit.models.stomachs.consumption import consumption_from_stomachs as consumption_from_stomachs
    from bifrost_fit.statespace.own.fishery import Fishery as Fishery
    from bifrost_fit.statespace.own.model import StateSpace as StateSpace

__all__, _find = on_first_use(
    __name__,
    {
        "analysis.advice_year": "catch_options reference_points",
        "analysis.assessments": "at_age forecast stock_table",
        "analysis.fit": "Fit load",
        "analysis.fitting": "compare fit plot",
        "analysis.many": "fit_many",
        "analysis.projections.advising": "advice_sheet advise",
        "analysis.projections.optimising": "optimise_rule",
        "analysis.projections.quota_risks": "quota_risks",
        "analysis.projections.simulating": "pools simulate submodels",
        "analysis.projections.yield_curves": "yield_curves",
        "core.errors": "InputError",
        "data.dataset": "Data read_data",
        "datasets": "datasets",
        "modelling.distributions": "Flat Gamma LogNormal Normal Poisson StudentT",
        "modelling.compositions": "Dirichlet Multinomial",
        "modelling.correlated": "MultivariateNormal",
        "statespace.own.fishery": "Fishery",
        "modelling.own.custom": "Custom",
        "statespace.own.model": "StateSpace",
        "modelling.parameters": "Parameter",
        "models.papers.aggmult.model": "Aggmult",
        "models.assessment.model": "Assessment",
        "models.papers.bifrost.model": "Bifrost",
        "models.barents_sea.model": "BarentsSea",
        "models.bifrost_state_space.model": "BifrostStateSpace",
        "models.papers.cod.model": "Cod",
        "models.evacuation": "Evacuation",
        "models.extended.extending": "extend",
        "models.harp_seal": "HarpSeal",
        "models.maturation": "Maturation",
        "models.papers.multspec.model": "Multspec",
        "models.papers.scenario_c.model": "ScenarioC",
        "models.stomachs.consumption": "consumption_from_stomachs",
        "processes": "processes",
        "management.rules": "HarvestRule",
    },
)


def __getattr__(name: str) -> Any:
    return import_module("importlib.metadata").version("bifrost-fit") if name == "__version__" else _find(name)


def __dir__() -> list[str]:
    return list(__all__)
