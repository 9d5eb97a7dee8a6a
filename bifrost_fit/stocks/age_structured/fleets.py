"""The catches and surveys of an age-structured stock. All are scored in one array, by fleet and age."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # its parts load when they are first used
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bifrost_fit.modelling.correlated import LogErrors, as_links, correlation_matrix, shifted
from bifrost_fit.modelling.distributions import TINY
from bifrost_fit.modelling.protocol import Term
from bifrost_fit.stocks.age_structured.curvature import CellSlopes, observed_hessian
from bifrost_fit.stocks.age_structured.inputs import CATCHABILITY, Names, ParameterTable, Rows
from bifrost_fit.stocks.age_structured.population import AgeStructured, AtAge


class Fleet(NamedTuple):
    """The form of one fleet. Its names run over all the stock's ages."""

    term: str
    biomass: str
    """What an index of biomass measures; "" for a fleet by age. Such an index stands in the first column."""
    plus_from: int
    """The place of the age that holds all older fish too; −1 if none does."""
    catchabilities: Names
    powers: Names
    sigmas: Names
    correlations: Names
    """Each is the correlation with the age before."""
    variance_powers: Names
    partial_correlations: tuple[Names, ...] = ()
    """For an unstructured correlation: by age, the names of those with each younger age."""
    weights_are_variances: bool = False


class FleetValues(NamedTuple):
    """The parameters of the fleets, as their equations take them."""

    log_catchability: Float[Array, "fleet age"]
    power: Float[Array, "fleet age"]
    sigma: Float[Array, "fleet age"]
    variance_power: Float[Array, "fleet age"]
    links: tuple[Float[Array, "fleet age"], ...]
    rest: Float[Array, "fleet age"]
    """`links` and `rest` are those of a year in which no age is missing."""


@dataclass(frozen=True)
class Fleets:
    """The form of all that observe a stock. The first fleet is the catch."""

    stock: AgeStructured
    members: tuple[Fleet, ...]
    catch_scales: Names
    longest_gap: int
    """The most places between two observed ages whose errors are correlated."""
    extra_sigmas: Names = ()

    def _of_each(self, field: str) -> np.ndarray:
        return np.array([getattr(fleet, field) for fleet in self.members])

    def _is_fleet(self, place: int) -> np.ndarray:
        return np.arange(len(self.members))[:, None] == place

    def _correlations(self, values: ParameterTable, gap: Any, observed: Any) -> tuple[tuple[Array, ...], Array]:
        """Return the `links` and the `rest` of one year or of many."""
        to_neighbour = to_further = values(self._of_each("correlations"), 0)
        links = []
        for back in range(1, self.longest_gap + 1):
            links.append(jnp.where(gap == back, to_further, 0.0))
            to_further *= shifted(to_neighbour, back)
        rest = jnp.sqrt(1 - sum(links, jnp.zeros(gap.shape)) ** 2)
        for place, fleet in enumerate(self.members):
            if fleet.partial_correlations:
                matrix = correlation_matrix(values(fleet.partial_correlations, 0))
                own, own_rest = as_links(matrix, observed[..., place, :], self.longest_gap)
                links = [link.at[..., place, :].set(x) for link, x in zip(links, own, strict=True)]
                rest = rest.at[..., place, :].set(own_rest)
        return tuple(links), rest

    def prepare(self, values: ParameterTable, rows: Rows, observed: Any) -> tuple[FleetValues, Rows]:
        """Return the parameters as the equations take them, and the rows with each year's correlations and scales."""
        links, rest = self._correlations(values, rows.gap, observed)
        rows = rows._replace(links=links, rest=rest)
        if self.catch_scales:
            rows = rows._replace(log_catch_scale=jnp.log(values(("", *self.catch_scales)))[rows.scale])
        if self.extra_sigmas:
            rows = rows._replace(extra_factor=values(("", *self.extra_sigmas))[rows.extra_sigma])
        every_cell = np.ones(rows.gap.shape[-2:], int)
        links, rest = self._correlations(values, every_cell, every_cell > 0)
        found = FleetValues(
            log_catchability=jnp.log(values(self._of_each("catchabilities"))),
            power=values(self._of_each("powers")),
            sigma=values(self._of_each("sigmas")),
            variance_power=values(self._of_each("variance_powers")),
            links=links,
            rest=rest,
        )
        return found, rows

    def in_a_coming_year(self, values: FleetValues, row: Rows) -> Rows:
        """Return a year's row with no age missing, and with no scale on its catch and no extra deviation."""
        return row._replace(links=values.links, rest=values.rest, log_catch_scale=None, extra_factor=None)

    def _log_numbers(self, log_number: Array, log_f: Array, row: Rows) -> Float[Array, "fleet age"]:
        """Return the logarithm of the fish that are caught, or are alive at each survey."""
        fished, is_open = self.stock.is_fished, row.effort > 0
        total = jnp.where(fished, row.effort * jnp.exp(log_f), 0.0) + row.natural_mortality()
        safe = jnp.where(fished & is_open, total, 1.0)
        caught = log_f + jnp.log(jnp.where(is_open, row.effort, 1.0)) + jnp.log(-jnp.expm1(-safe) / safe)
        return log_number + jnp.where(self._is_fleet(0), caught, -total * row.time[:, None])

    def _plus_groups(self, log_numbers: Array) -> tuple[np.ndarray, Array, Array]:
        """Return each fleet's cell that holds older fish too, if it has one; their number; and each age's share."""
        plus, places = self._of_each("plus_from")[:, None], np.arange(len(self.stock.ages))
        numbers = jnp.where(places >= plus, jnp.exp(log_numbers), 0.0)
        total = numbers.sum(axis=1, keepdims=True)
        return places == plus, total, jnp.where(plus >= 0, numbers / total, 0.0)

    def _biomass(self, kind: str, stock: AtAge, log_alive: Array, row: Rows) -> Array:
        if kind == "total":
            return (jnp.exp(log_alive) * row.weight).sum()
        if kind == "fishable":
            return self.stock.fishable(stock, row)
        return self.stock.series(stock, row)[kind]

    def _log_expected(self, values: FleetValues, stock: AtAge, row: Rows) -> Float[Array, "fleet age"]:
        seen = alive = self._log_numbers(stock.log_number, stock.log_f, row)
        plus, total, _ = self._plus_groups(alive)
        if plus.any():
            seen = jnp.where(plus, jnp.log(total), seen)
        for place, fleet in enumerate(self.members):
            if fleet.biomass:
                biomass = self._biomass(fleet.biomass, stock, alive[place], row)
                seen = jnp.where(self._is_fleet(place), jnp.log(biomass + TINY), seen)
        if (self._of_each("powers") != "").any():
            seen *= values.power
        seen += values.log_catchability
        if row.effects is not None:
            seen = row.with_effect(CATCHABILITY, seen, times=~self._is_fleet(0))
            for place, fleet in enumerate(self.members):
                seen = row.with_effect(f"{CATCHABILITY}_{fleet.term}", seen, times=self._is_fleet(place))
        if row.log_catch_scale is not None:
            seen -= self._is_fleet(0) * row.log_catch_scale
        return seen

    def distribution(self, values: FleetValues, stock: AtAge, row: Rows) -> LogErrors:
        """Return the distribution of a year's catches and indices."""
        assert row.rest is not None, "the rows must come from prepare"
        expected = self._log_expected(values, stock, row)
        return LogErrors(expected, self._sigma(values, expected, row), row.links, row.rest)

    def _sigma(self, values: FleetValues, log_expected: Array, row: Rows) -> Float[Array, "fleet age"]:
        """As in SAM, a weight overrides an extra deviation, and both override a variance by size."""
        sigma, by_size = values.sigma, self._of_each("variance_powers") != ""
        if by_size.any():
            sized = jnp.log(values.sigma) + jnp.where(by_size, (values.variance_power - 2) * log_expected, 0.0)
            sigma = jnp.where(by_size, jnp.sqrt(jnp.log1p(jnp.exp(sized))), sigma)
        if row.extra_factor is not None:
            sigma = jnp.where(jnp.asarray(row.extra_sigma) > 0, row.extra_factor * values.sigma, sigma)
        if row.observation_weight is not None:
            root = jnp.sqrt(jnp.where(row.observation_weight > 0, row.observation_weight, 1.0))
            weighted = jnp.where(self._of_each("weights_are_variances")[:, None], root, values.sigma / root)
            sigma = jnp.where(row.observation_weight > 0, weighted, sigma)
        return sigma

    def _cell_slopes(self, values: FleetValues, term: Term, row: Rows, blank: Array) -> CellSlopes:
        """Return how each cell's error and sigma change with the log of the fish that it measures."""
        expected, none = cast(LogErrors, term.distribution).log_median, jnp.zeros(term.mask.shape)
        if not (self._of_each("variance_powers") != "").any():
            return CellSlopes(error=(-values.power / self._sigma(values, expected, row), none), log_sigma=(none, none))

        def error_and_log_sigma(expected: Array) -> tuple[Array, Array]:
            sigma = self._sigma(values, expected, row)
            return (jnp.log(term.observed) - expected) / sigma, jnp.where(term.mask | blank, jnp.log(sigma), 0.0)

        def slopes(expected: Array) -> tuple[Array, Array]:
            return jax.jvp(error_and_log_sigma, (expected,), (values.power,))[1]

        first, second = jax.jvp(slopes, (expected,), (values.power,))
        return CellSlopes(error=(first[0], second[0]), log_sigma=(first[1], second[1]))

    def mode_penalty(self, values: FleetValues, stock: AtAge, row: Rows, blank: Array) -> ArrayLike:
        """SAM takes a blank cell as a random effect. With a variance by size, that moves its most likely states."""
        if not any(any(fleet.variance_powers) for fleet in self.members):
            return 0.0
        return jnp.where(blank, jnp.log(self.distribution(values, stock, row).sigma), 0.0).sum()

    def hessian(self, values: FleetValues, stock: AtAge, row: Rows, term: Term, blank: Array) -> Array | None:
        """Return the Hessian of a year's observations and `mode_penalty`, or None where autodiff must give it.

        It is in the stock's vector, and then in the row's `log_predation` if it has one.
        """
        if any(fleet.biomass or fleet.partial_correlations for fleet in self.members):
            return None
        rates = [stock.log_f] if row.log_predation is None else [stock.log_f, row.log_predation]

        def log_numbers(moves: Array) -> Array:
            """Each cell depends on the rates of its own age alone, so all ages can be moved at once."""
            moved = row if row.log_predation is None else row._replace(log_predation=row.log_predation + moves[1])
            return self._log_numbers(stock.log_number, stock.log_f + moves[0], moved)

        def slope(function: Callable[[Array], Array], along: Array) -> Callable[[Array], Array]:
            return lambda moves: jax.jvp(function, (moves,), (along,))[1]

        still, directions = jnp.zeros(len(rates)), list(jnp.eye(len(rates)))
        first = [slope(log_numbers, along)(still) for along in directions]
        second = [[slope(slope(log_numbers, one), other)(still) for other in directions] for one in directions]
        plus, _, shares = self._plus_groups(log_numbers(still))
        states = self.stock.vector_to_ages()
        if row.log_predation is not None:
            states = scipy.linalg.block_diag(states, np.eye(len(self.stock.ages), len(row.log_predation)))
        return observed_hessian(
            term, self._cell_slopes(values, term, row, blank), (first, second), plus, shares, states
        )

    def by_term(self, block: Any) -> dict[str, Any]:
        """Split arrays by fleet and age into those of each fleet."""
        return {
            fleet.term: jax.tree.map(lambda leaf, place=place: leaf[..., place, :], block)
            for place, fleet in enumerate(self.members)
        }

    def kept(self, masks: Mapping[str, Array], terms: Array) -> dict[str, Array]:
        """Return the masks with only some fleets. `terms` has a flag for each, in the order of their sorted names."""
        by_fleet = terms[np.argsort(np.argsort(self._of_each("term")))]
        return {name: mask & by_fleet[:, None] for name, mask in masks.items()}
