"""The parameters of the links. Each stock keeps those of its own model."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from bifrost_fit.modelling.parameters import Parameter, assumed, estimated, sigma
from bifrost_fit.models.barents_sea.feeding import (
    ANNUAL,
    CANNIBALISM,
    CANNIBALISM_DEVIATION,
    GROWTH,
    GROWTH_DEVIATION,
    OF_COD,
    RATION,
    STATES,
    TABLE_ERROR,
    FeedingKernel,
)
from bifrost_fit.stocks.cod.growth import sigma_name

_SUITABILITY_STARTS = {0: 0.2, 1: 0.2, 2: 0.1, 3: 0.03, 4: 0.01}
_PRIORS = {
    # Cannibalism and the curve of stock and recruits both hold back the recruits of a large stock.
    "cod_recruitment_half": ("cannibalism", "lognormal(-0.7, 1)"),
    # Capelin in the stomachs show only the sum of this and the other food.
    "feeding_half": ("shared_meal", "lognormal(-1, 1)"),
}


def with_priors(table: Iterable[Parameter], links: Collection[str]) -> Iterator[Parameter]:
    """Yield the rows, with a wide prior on each parameter of a stock that a link leaves undetermined."""
    for row in table:
        link, prior = _PRIORS.get(row.name, ("", ""))
        yield replace(row, prior=prior) if link in links and not row.fixed else row


def of_capelin(links: Collection[str], terms: Collection[str]) -> Iterator[Parameter]:
    """Yield the parameters that the links add to the capelin's own equations. `terms` are those of the cod's meal."""
    if "shared_meal" in links:
        about = "Food besides capelin and cod. It shares the meal with them"
        yield estimated("other_food", "Mt", 0.5, 1e-3, 100, about, fixed=not {RATION, "consumption_other"} & {*terms})
    if "spent_capelin" in links:
        about = "Availability of spent fish in April–June, over that of spawners in winter"
        yield estimated("spent_availability", "", 0.2, 1e-3, 3, about, prior="lognormal(-1.6, 0.7)")
    if "young_capelin" in links:
        about = "Availability of age 1 before its first survey, over that of older immature fish"
        yield assumed("young_availability", "", 1.0, 1e-3, 100, about)


def _of_cannibalism(
    links: Collection[str], prey_ages: tuple[int, ...], *, early: bool, scored: bool
) -> Iterator[Parameter]:
    """Unless the cod eaten are `scored` by age, priors stand in for them."""
    yield assumed("cod_residual_mortality", "1/year", 0.2, 0.01, 2, "M besides cannibalism, at the ages that are prey")
    for age in prey_ages:
        about = "Part of the biomass of this age that counts as food for a cod that is large enough"
        usual = _SUITABILITY_STARTS[age]
        prior = "" if scored else f"lognormal({math.log(usual):.1f}, 0.7)"
        yield estimated(f"suitability[{age}]", "", usual, 1e-6, 100, about, prior=prior)
    yield assumed(
        "predator_exponent", "", 1.0, -5, 5, "Cannibalism rises as the cod's capacity to this power", scale=0.5
    )
    yield assumed("prey_exponent", "", 0.0, -1, 1, "And as the number of the prey to this power", scale=0.2)
    about = "How far capelin shield small cod. 0 is not at all; in the form feeding_level, 1 is the paper's"
    yield estimated("shielding", "", 0.0, -30, 30, about, scale=2, fixed="shielding" not in links)
    about = "Log factor on cannibalism in the years before the capelin surveys, in place of shielding"
    yield estimated(
        "cannibalism_before_surveys", "", 0.0, -5, 5, about, scale=1, fixed=not early, prior="normal(0, 1.5)"
    )


def _of_deviation(name: str, usual: float, *, acts: bool = True) -> Iterator[Parameter]:
    """Yield the two parameters of an autoregressive state. Without priors, neither is determined where it is small."""
    about = f"Autocorrelation of {STATES[name]}"
    correlation = estimated(f"{name}_correlation", "", 0.5, -0.99, 0.99, about, scale=0.3, prior="normal(0.5, 0.3)")
    spread = sigma(f"sigma_{name}", usual, f"what is new each year in {STATES[name]}")
    for row in (correlation, replace(spread, prior=f"lognormal({math.log(usual):.1f}, 0.7)")):
        yield row if acts else replace(row, fixed=True, prior="")


def _of_growth(ages: tuple[int, ...]) -> Iterator[Parameter]:
    yield estimated("growth_level", "", 0, -2, 2, "Cod's gain in log weight over the usual one, less 1", scale=0.2)
    yield estimated("growth_food_effect", "", 0, -20, 20, "Its rise with the capelin's share of the meal", scale=1)
    yield estimated("growth_crowding_effect", "", 0, -2, 2, "Its fall with the log biomass of cod", scale=0.2)
    yield from _of_deviation(GROWTH_DEVIATION, 0.05)
    about = "Part of a year class's excess in log weight that it keeps"
    yield estimated("growth_persistence", "", 0.6, -0.5, 1.2, about, scale=0.2)
    yield estimated("growth_correlation", "", 0.4, -0.98, 0.98, "Correlation of errors with the next age", scale=0.3)
    for name in dict.fromkeys(map(sigma_name, ages)):
        yield sigma(name, 0.1, "the log weight of cod")


def _of_terms(feeding: FeedingKernel) -> Iterator[Parameter]:
    if CANNIBALISM in feeding.terms:
        yield from (sigma(f"sigma_cannibalism[{age}]", 0.6, "log cod eaten") for age in feeding.prey_ages)
        yield from _of_deviation(TABLE_ERROR, 0.3)
    if RATION in feeding.terms:
        yield sigma("sigma_ration", 0.2, "the log ration at one age")
        yield assumed("sigma_ration_level", "", 0.2, 1e-2, 20, "Standard deviation of its error that all ages share")
    if GROWTH in feeding.terms:
        yield from _of_growth(feeding.grown_ages)
    if ANNUAL in feeding.terms:
        yield estimated("annual_consumption_scale", "", 1.0, 0.01, 100, "Capelin eaten in that table, over the model's")
        yield sigma("sigma_annual_consumption", 0.4, "log capelin eaten in a year")
    if OF_COD in feeding.terms:
        about = "Cod in the stomachs, which hold age 0 too, over the cod that the model has as prey"
        yield estimated("consumption_cod_scale", "", 1.0, 0.01, 100, about)
    for term in feeding.stomachs:
        yield from term.parameters(f"the logarithm of {term.name}")


def of_links(links: Collection[str], feeding: FeedingKernel | None, *, early: bool) -> Iterator[Parameter]:
    """Yield the other parameters of the links. `early` says whether the cod start before the capelin."""
    if feeding is not None:
        if "cannibalism" in links:
            yield from _of_cannibalism(links, feeding.prey_ages, early=early, scored=CANNIBALISM in feeding.terms)
        yield from _of_deviation(CANNIBALISM_DEVIATION, 0.3, acts="cannibalism" in links)
        yield from _of_terms(feeding)
    if "temperature" in links:
        about = "Rise in log recruits of cod for each °C in the year of spawning"
        yield estimated("temperature_effect", "1/°C", 0.0, -10, 10, about, scale=0.5)
    if "recruit_persistence" in links:
        about = "Part of last year's distance from the curve that the log recruits of cod keep"
        yield estimated("recruit_persistence", "", 0.3, -0.98, 0.98, about, scale=0.3)
