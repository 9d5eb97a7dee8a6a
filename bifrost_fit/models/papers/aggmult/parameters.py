"""Aggmult's parameter table. Fixed values are the paper's, but for those marked as assumed."""

from bifrost_fit.modelling.parameters import Parameter, assumed, estimated, sigma
from bifrost_fit.models.papers.aggmult.groups import GROWING, MEASURES, REFERENCE, STOCKS, UNITS, size_name

_GROWTH = ((2.2, -0.13), (0.15, 0.64), (0.02, 0.52), (0.75, -2.59), (0.0017, -0.15))


def _growth(measure: int, stock: int, rate: float, exponent: float) -> tuple[Parameter, ...]:
    name, unit, words = size_name(measure, stock), UNITS[measure], f"{MEASURES[measure]} of {STOCKS[stock]}"
    at = f"Growth in {words} at {REFERENCE[measure, stock]:g} {unit}, at feeding level 1"
    power = f"Power of size in the growth in {words}"
    one_age = STOCKS[stock] == "herring"  # a single step, from age 1 to 2, says little about an exponent
    return (
        estimated(f"{name}_growth", f"{unit}/quarter", rate, rate / 100, rate * 100, at),
        estimated(f"{name}_exponent", "", exponent, -8, 0.95, power, fixed=one_age, scale=1),
        sigma(f"sigma_{name}", 0.15, f"the log {words}, a year ahead"),
    )


PARAMETERS = (
    *(row for pair, starts in zip(GROWING, _GROWTH, strict=True) for row in _growth(*pair, *starts)),
    estimated("capelin_maturation_slope", "1/cm", 0.3, 0.02, 1, "Steepest slope of maturation"),
    # The paper's 13.8 cm comes from lengths in the autumn survey. Fish of that length grow 0.6 cm before 1 January.
    assumed("capelin_length_at_maturity", "cm", 14.4, 11, 20, "Mean length on 1 January at which half mature; assumed"),
    sigma("sigma_survey", 1.0, "the log number of capelin aged 4"),
    assumed("cod_maturation_slope", "1/cm", 0.6, 0.001, 5, "Steepest slope of the maturation curve of cod"),
    assumed("cod_length_at_maturity", "cm", 60.0, 30, 120, "Mean length on 1 January at which half are mature"),
    assumed("plankton_scaling", "", 2.0, 0.5, 1000, "Factor on the largest plankton biomass"),
    assumed("max_consumption", "kg/quarter", 1.63, 0.01, 10, "The most that a cod of 1 kg eats"),
    assumed(
        "weight_exponent", "", 0.8, 0.1, 1.5, "Power of weight in the consumption; assumed for the plankton eaters"
    ),
    assumed("food_per_growth", "", 5.0, 0.1, 100, "Consumption over growth of herring and capelin at age 4"),
    assumed("cod_feeding_half", "Mt", 0.009, 1e-6, 1, "Suitable food at which cod have feeding level ½"),
    assumed("pelagic_feeding_half", "Mt", 0.018, 1e-6, 1, "The same for herring and capelin"),
    assumed("other_food", "Mt", 0.002, 1e-6, 10, "Suitable food that is not modelled"),
    assumed("fish_suitability", "", 0.005, 1e-5, 1, "Of fish of the right size, for cod; assumed"),
    assumed("plankton_suitability", "", 0.5, 0.01, 10, "Relative to that of fish"),
    assumed("herring_suitability", "", 30.0, 0.01, 1000, "Of capelin for herring, relative to that for cod"),
)
