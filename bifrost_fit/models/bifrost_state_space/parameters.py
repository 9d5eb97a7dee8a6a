"""The parameter table of Bifrost with survey error. What the data cannot decide has a prior."""

from dataclasses import replace

from bifrost_fit.modelling.parameters import Parameter, assumed, estimated, sigma
from bifrost_fit.models.bifrost_state_space.stomachs import StomachTerm
from bifrost_fit.models.papers.bifrost.parameters import parameter_table as exact_table

_ASSUMED_AS_IN_BIFROST = (
    *("maturation_slope", "male_length_offset", "weight_exponent", "feeding_exponent"),
    "winter_residual_share",
)
_PRIORS = {
    "survey_scale": "lognormal(0, 0.1)",
    "winter_share": "normal(0.7, 0.1)",
    "immature_availability": "lognormal(-2.3, 0.7)",
    "autumn_exposure": "normal(0.25, 0.2)",
    "max_consumption": "lognormal(0.2, 0.4)",
    "half_ssb": "lognormal(-2.3, 1.5)",
    "sigma_year_effect": "lognormal(-1.6, 0.3)",
    "sigma_survey": "lognormal(-1.6, 0.5)",
    "sigma_survey_age1": "lognormal(-1.6, 0.5)",
    "survey_error_power": "normal(0.25, 0.25)",
    "survey_error_power_age1": "normal(0.25, 0.5)",
    "catch_per_spawner": "lognormal(-0.7, 0.3)",
    "sigma_catch": "lognormal(0, 0.15)",
    "sigma_survival": "lognormal(-1.9, 0.4)",
    "sigma_recruits": "lognormal(-0.4, 0.3)",
    "recruits_correlation": "normal(0.45, 0.3)",
    "mortality_correlation": "normal(0.5, 0.15)",
    "sigma_mortality": "lognormal(-0.7, 0.3)",
    "mortality_growth_effect": "normal(0, 2)",
    "maturity_growth_effect": "normal(0, 2)",
}
_ROWS = (
    estimated("length_at_maturity", "cm", 13.5, 10, 18, "Length at which half mature, at the usual growth", scale=1),
    estimated("maturity_growth_effect", "cm", 0, -10, 10, "Its rise for each unit of the growth index", scale=1),
    estimated("skipped_spawning", "", 0.05, 1e-4, 0.6, "Share of the fish that are long enough, and yet live on"),
    estimated("max_consumption", "kg/quarter", 0.6, 0.01, 20, "Capelin eaten by a 1 kg cod that has no lack of it"),
    estimated("feeding_half", "Mt", 0.5, 0.01, 100, "Available capelin at which cod eat half of that"),
    estimated("immature_availability", "", 0.1, 1e-4, 1, "Availability in April–December, over that of spawners"),
    estimated(
        "autumn_exposure", "", 0.25, 0, 1, "Maturing fish in autumn: 0 as available as the rest, 1 fully", scale=0.3
    ),
    estimated("median_residual_mortality", "1/quarter", 0.1, 0.002, 2, "Mortality besides cod and the fishery"),
    estimated("mortality_growth_effect", "", 0, -15, 15, "Rise in its deviation for each unit of growth", scale=1),
    estimated("mortality_correlation", "", 0.5, -0.98, 0.98, "Autocorrelation of its deviations", scale=0.3),
    sigma("sigma_mortality", 0.5, "what is new in each year's deviation of residual mortality"),
    estimated("max_recruits", "billions", 400, 1, 1e5, "Median number at age 1, with many spawners and no herring"),
    estimated("half_ssb", "Mt", 0.05, 1e-4, 20, "Spawning stock that gives half of that"),
    estimated("herring_effect", "1/Mt", 0.5, -5, 10, "Fall in log recruits for each Mt of herring aged 1–2", scale=0.5),
    estimated("recruits_correlation", "", 0.45, -0.98, 0.98, "Autocorrelation of their deviations", scale=0.3),
    sigma("sigma_recruits", 0.7, "what is new in each year's log recruits"),
    sigma("sigma_survival", 0.15, "the log number at each age, beyond the mortality that all share"),
    assumed("sigma_spawners", "", 0.2, 1e-3, 20, "Standard deviation of the log maturing biomass on 1 January"),
    estimated("winter_share", "", 0.7, 0, 1, "Of the maturing fish in landings that have no season", scale=0.2),
    estimated("catch_per_spawner", "", 0.3, 1e-4, 100, "Median catch of maturing fish in a fishery, over what it left"),
    sigma("sigma_catch", 1.0, "the logarithm of that ratio"),
    estimated("survey_scale", "", 1, 0.2, 5, "Capelin in the sea for each one in the survey"),
    estimated("age1_catchability", "", 0.8, 0.02, 10, "Share of age 1 that the survey sees, over that of older fish"),
    sigma("sigma_year_effect", 0.2, "the survey's log error that all ages share"),
    sigma("sigma_survey", 0.2, "the survey's own log error at an age of 2+ with 100 billion fish"),
    sigma("sigma_survey_age1", 0.3, "the same at age 1"),
    estimated("survey_error_power", "", 0.25, -0.5, 1.5, "That error falls as the number to this power", scale=0.3),
    estimated("survey_error_power_age1", "", 0.25, -0.5, 1.5, "The same at age 1", scale=0.3),
)


def parameter_table(stomachs: StomachTerm | None, *, unsplit: bool, fishery: bool) -> tuple[Parameter, ...]:
    """Return the parameter table, in which the parameters that these data leave idle are fixed.

    `stomachs` is the form of that term, if there is one. `unsplit` says whether there are
    landings without a season.
    """
    idle = ["winter_share"] * (not unsplit) + ["max_consumption", "feeding_half", "autumn_exposure"] * (not stomachs)
    idle += ["catch_per_spawner", "sigma_catch"] * (not fishery)
    rows = [
        replace(row, fixed=True) if row.name in idle else replace(row, prior=_PRIORS.get(row.name, "")) for row in _ROWS
    ]
    rows += [row for row in exact_table((), sexed=False) if row.name in _ASSUMED_AS_IN_BIFROST]
    if stomachs:
        rows += stomachs.parameters("log capelin eaten in a quarter")
    return tuple(rows)
