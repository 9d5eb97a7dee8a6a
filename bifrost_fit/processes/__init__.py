"""Biological processes as pure array functions, for the built-in models and for your own.

The names here are public, and take any consistent units. Each is imported on first use. The submodules are internal;
their units are billions, kg, million tonnes (Mt) and cm.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bifrost_fit.core.exports import on_first_use

if TYPE_CHECKING:
    from bifrost_fit.processes.feeding.predation import saturation as saturation
    from bifrost_fit.processes.life.cohorts import aged as aged
    from bifrost_fit.processes.life.cohorts import baranov_catch as baranov_catch
    from bifrost_fit.processes.life.maturation import maturing_share as maturing_share
    from bifrost_fit.processes.life.mortality import capped_catch as capped_catch
    from bifrost_fit.processes.life.mortality import deaths as deaths
    from bifrost_fit.processes.life.recruitment import beverton_holt as beverton_holt
    from bifrost_fit.processes.life.surplus import pella_tomlinson as pella_tomlinson

__all__, _find = on_first_use(
    __name__,
    {
        "feeding.predation": "saturation",
        "life.cohorts": "aged baranov_catch",
        "life.maturation": "maturing_share",
        "life.mortality": "capped_catch deaths",
        "life.recruitment": "beverton_holt",
        "life.surplus": "pella_tomlinson",
    },
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        import_module("bifrost_fit.core.runtime")  # for float64
    return _find(name)


def __dir__() -> list[str]:
    return list(__all__)
