"""Bifrost's parameter table. By default it frees what the likelihood terms at hand determine."""

from collections.abc import Collection
from dataclasses import replace

from bifrost_fit.modelling.parameters import Parameter, assumed, estimated, sigma
from bifrost_fit.models.common.stomach_means import error_scale

_ROWS = (
    assumed("length_at_maturity", "cm", 13.8, 10, 18, "Length at which half mature (females, if sexed)", scale=1),
    assumed("maturation_slope", "1/cm", 0.6, 0.02, 20, "Steepest slope of the maturation curve"),
    assumed("male_length_offset", "cm", 0, -4, 4, "Length at maturity of males, less that of females", scale=1),
    assumed("male_slope_ratio", "", 1, 0.05, 20, "Maturation slope of males, over that of females"),
    assumed("max_consumption", "kg/quarter", 1.2, 0.01, 20, "Consumption of a 1 kg cod with unlimited food"),
    assumed("weight_exponent", "", 0.801, 0.2, 1.5, "Consumption grows as cod weight to this power", scale=0.2),
    assumed("feeding_half", "Mt", 1, 0.01, 100, "Food at which the feeding level is one half"),
    assumed("feeding_exponent", "", 1, 0.2, 5, "Steepness of the feeding level"),
    assumed("other_food", "Mt", 2, 0.01, 100, "Food other than capelin and young cod"),
    assumed("capelin_overlap_half", "Mt", 0, 0, 50, "Capelin biomass at which cod overlap half of it", scale=1),
    assumed("capelin_overlap_exponent", "", 1, 0.2, 5, "Steepness of that overlap"),
    assumed("cod_overlap_half", "Mt", 0, 0, 50, "Cod biomass at which half of it overlaps capelin", scale=1),
    assumed("cod_overlap_exponent", "", 1, 0.2, 5, "Steepness of that overlap"),
    assumed("immature_availability", "", 1, 0, 1, "Availability of immature capelin, relative to spawners", scale=0.2),
    assumed(
        "autumn_exposure", "", 0, 0, 1, "Maturing capelin in autumn: 0 as available as immature, 1 fully", scale=0.5
    ),
    assumed("age2_appetite", "", 0.5, 0, 1, "Suitability of capelin for cod aged 2; it is 1 from age 3", scale=0.5),
    assumed("cod0_suitability", "", 0.3, 0, 100, "Suitability of cod aged 0 as food, relative to capelin"),
    assumed("cod1_suitability", "", 0.3, 0, 100, "Suitability of cod aged 1 as food"),
    assumed("cod2_suitability", "", 0.1, 0, 100, "Suitability of cod aged 2 as food"),
    assumed("young_cod_mortality", "1/year", 0.2, 0, 3, "Mortality of cod aged 0–2 besides cannibalism", scale=0.2),
    assumed(
        "winter_residual_share", "", 0, 0, 1, "Share of the residual mortality that spawners meet in winter", scale=1
    ),
    assumed("survey_cv", "", 0.2, 0.01, 2, "Coefficient of variation of the capelin survey"),
    assumed("survey_scale", "", 1, 0.2, 5, "Capelin in the sea for each one in the survey"),
)
_SIGMAS = {
    "survey": (0.3, "log capelin aged 4"),
    "consumption_capelin": (0.8, "log capelin eaten in a quarter"),
    "consumption_cod": (0.8, "log cod eaten in a quarter"),
    "consumption_other": (0.5, "log other food eaten in a quarter"),
    "cannibalism": (1.0, "log number of young cod eaten in a year"),
    "ration": (0.2, "log mean yearly ration at age"),
}
_MEAN_MORTALITY = estimated(
    "mean_residual_mortality", "1/quarter", 0.15, 0.005, 2, "Mean residual mortality of capelin"
)


def parameter_table(terms: Collection[str], *, sexed: bool, t_terms: Collection[str] = ()) -> tuple[Parameter, ...]:
    """Return the parameters of a fit with these likelihood terms. A parameter is free if a term informs it.

    Those in `t_terms` have the t/Poisson likelihood, and so a factor on their standard errors instead of a sigma.
    """
    on_capelin = "consumption_capelin" in terms
    on_total = "ration" in terms or "consumption_other" in terms
    starts = {}
    free = set()
    if "survey" in terms:
        free |= {"length_at_maturity", "male_length_offset"} if sexed else {"length_at_maturity"}
    if on_capelin or on_total:
        free.add("max_consumption")
    if on_capelin and on_total:
        free.add("other_food")
    if "cannibalism" in terms:
        free |= {"cod0_suitability", "cod1_suitability", "cod2_suitability"}
    if "residual_mortality" in terms:
        free.add("immature_availability")
        starts["immature_availability"] = 0.1
    if on_capelin and {"consumption_cod", "consumption_other"} <= set(terms):
        # Not feeding_half as well: it can nearly swap roles with the capelin overlap, which gives two optima.
        free |= {"capelin_overlap_half", "cod_overlap_half"}
        starts |= {"capelin_overlap_half": 0.2, "cod_overlap_half": 0.2}
        if "ration" in terms:
            free.add("weight_exponent")
    return (
        *(replace(row, fixed=row.name not in free, start=starts.get(row.name, row.start)) for row in _ROWS),
        *((_MEAN_MORTALITY,) if "residual_mortality" in terms else ()),
        *(sigma(f"sigma_{name}", *_SIGMAS[name]) for name in _SIGMAS if name in terms and name not in t_terms),
        *(error_scale(f"error_scale_{name}", f"the term {name}") for name in t_terms),
    )
