"""The models, and their names in specifications and saved fits."""

from importlib import import_module
from typing import TYPE_CHECKING

from bifrost_fit.core.errors import InputError, unknown_name

if TYPE_CHECKING:
    from bifrost_fit.modelling.base import TableModel

_MODELS = {
    "aggmult": "papers.aggmult.model:Aggmult",
    "assessment": "assessment.model:Assessment",
    "barents_sea": "barents_sea.model:BarentsSea",
    "bifrost": "papers.bifrost.model:Bifrost",
    "bifrost_state_space": "bifrost_state_space.model:BifrostStateSpace",
    "cod": "papers.cod.model:Cod",
    "evacuation": "evacuation:Evacuation",
    "harp_seal": "harp_seal:HarpSeal",
    "maturation": "maturation:Maturation",
    "multspec": "papers.multspec.model:Multspec",
    "scenario_c": "papers.scenario_c.model:ScenarioC",
}


def model_class(name: str) -> type["TableModel"]:
    """The model with this name."""
    if name not in _MODELS:
        raise InputError(unknown_name("model", name, _MODELS))
    module, attribute = _MODELS[name].split(":")
    return getattr(import_module(f"{__name__}.{module}"), attribute)
