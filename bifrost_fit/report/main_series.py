"""The few series that the readers of each model look for first."""

from bifrost_fit.modelling.protocol import Model, is_plain

_CAPELIN = ("capelin_biomass", "capelin_ssb", "capelin_eaten", "capelin_recruits")
CHOSEN = {
    "bifrost": _CAPELIN,
    "bifrost_state_space": _CAPELIN,
    "barents_sea": ("cod_ssb", "capelin_biomass", "herring_ssb", "capelin_eaten"),
    "assessment": ("ssb", "fbar", "recruits"),
    "cod": ("cod_ssb", "cod_f", "cod_age_3"),
    "aggmult": ("capelin_biomass", "cod_biomass", "herring_biomass", "capelin_eaten"),
}
_OTHERWISE = 3


def yearly_series(model: Model) -> list[str]:
    """Those that have several years, and are no details."""
    if is_plain(model):
        return []
    return [
        name for name, labels in model.series.items() if not labels.detail and len(set(labels.year[labels.known])) > 1
    ]


def main_series(model: Model) -> list[str]:
    """For a model that is not named here: its first few."""
    return list(
        CHOSEN.get(model.name) or [name for name in yearly_series(model) if "not_taken" not in name][:_OTHERWISE]
    )


def stock_and_recruits(model: Model) -> tuple[str, str, int] | None:
    """The two series, and the years from one to the other."""
    if model.name == "assessment":
        return "ssb", "recruits", model.kernel.ages[0]
    if model.name == "barents_sea":
        return "cod_ssb", "cod_recruits", model.kernel.stock("cod").ages[0]
    pairs = dict.fromkeys(("bifrost", "bifrost_state_space"), ("capelin_ssb", "capelin_recruits", 1))
    return (pairs | {"cod": ("cod_ssb", "cod_age_3", 3), "aggmult": ("cod_ssb", "cod_recruits", 0)}).get(model.name)
