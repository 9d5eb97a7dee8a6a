"""`Fishery`: where a harvest rule enters a user's state-space model."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import jax.numpy as jnp
from jax import Array

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.modelling.distributions import TINY
from bifrost_fit.statespace.fishing import SeriesOf
from bifrost_fit.statespace.own.functions import Functions
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years


@dataclass(frozen=True)
class Fishery:
    """What a harvest rule sets and sees in your own model: ``Fishery(catch="catch", ssb="biomass", limit=60)``.

    Parameters
    ----------
    catch
        The column that holds each year's catch. A rule sets it. With `f` or `log_f`, it is instead the series that
        reports the catch.
    ssb
        The state or series that a rule sees. Harvest rates, triggers and risks refer to it.
    limit
        The value of `ssb` below which the stock is at risk. By default the lowest in the fit.
    biomass
        The state or series that a catch is taken from. By default that named "biomass", or else `ssb`.
    f, log_f
        For a model that is fished by F: the column or state that holds F, or its logarithm. A rule sets its mean.
    """

    catch: str
    ssb: str
    limit: float | None = None
    _: KW_ONLY
    biomass: str | None = None
    f: str | None = None
    log_f: str | None = None

    def __post_init__(self) -> None:
        for role in ("catch", "ssb", "biomass", "f", "log_f"):
            name = getattr(self, role)
            if not isinstance(name, str) and (name is not None or role in ("catch", "ssb")):
                raise InputError(f"Fishery: {role} is a {type(name).__name__}. Give the name of a column or a series.")
        is_number = isinstance(self.limit, Real) and not isinstance(self.limit, bool)
        if self.limit is not None and not (is_number and 0 <= self.limit < math.inf):
            raise InputError(f"Fishery: limit = {self.limit!r} cannot be used. Give a number of 0 or more.")
        if self.f and self.log_f:
            raise InputError("Fishery: f and log_f both name the fishing mortality. Keep one.")


@dataclass(frozen=True)
class OwnFishing:
    """The `Fishing` of a user's model. A column that the step or a series reads is pooled, unless a rule sets it."""

    catch: str
    ssb: str
    biomass: str
    carrier: str
    """The column or state that holds F; "" where the catch is a column."""
    is_state: bool
    is_logarithm: bool
    pooled: tuple[str, ...]

    def _before_catch(self, state: State, year: Years, series: SeriesOf) -> Array:
        unfished = year._replace(rows=year.rows | {self.catch: jnp.zeros(())})
        return jnp.maximum(series(state, unfished)[self.biomass], 0.0)

    def fished(self, state: State, year: Years, f: Array, selection: Array, series: SeriesOf) -> tuple[State, Years]:
        """Where the catch is a column, F takes the share 1 − exp(−F) of the biomass."""
        if not self.carrier:
            catch = -jnp.expm1(-f) * self._before_catch(state, year, series)
            return state, year._replace(rows=year.rows | {self.catch: catch})
        value = f * selection + TINY  # so that a closed fishery still has a logarithm
        if self.is_logarithm:
            value = jnp.log(value)
        if self.is_state:
            return state | {self.carrier: value}, year
        return state, year._replace(rows=year.rows | {self.carrier: value})

    def measures(self, series: Mapping[str, Array], year: Years) -> dict[str, Array]:
        catch = series[self.catch] if self.carrier else year.rows[self.catch]
        return {"yield": catch, "ssb": series[self.ssb], "biomass": series[self.biomass]}

    def inputs_from(self, year: Years, pools: Mapping[str, Array], years_beyond: Array) -> Years:
        rows = year.rows | {name: pools[name] for name in self.pooled}
        if "year" in rows:
            rows["year"] += years_beyond
        return year._replace(rows=rows)

    def state_from(self, state: State, year: Years, pools: Mapping[str, Array]) -> State:
        return state

    def pools(self, states: State, years: Years) -> dict[str, Any]:
        return {name: years.rows[name] for name in self.pooled}

    def with_f_of(self, other: "OwnFishing") -> "OwnFishing":
        return self

    def effort(self, state: State, year: Years, series: SeriesOf) -> tuple[Array, Array]:
        """A catch of the whole biomass or more has an infinite F."""
        if not self.carrier:
            share = year.rows[self.catch] / jnp.maximum(self._before_catch(state, year, series), TINY)
            f = -jnp.log1p(-jnp.minimum(share, 1.0))
            return f, f
        values = state[self.carrier] if self.is_state else year.rows[self.carrier]
        if self.is_logarithm:
            values = jnp.exp(values)
        return values.mean(), values


def fishing_of(fishery: Fishery, functions: Functions) -> OwnFishing:
    """Check a fishery against the model's functions, and return its `Fishing`."""
    traces, columns = functions.trace, functions.recipe.columns
    states = {part.name: part.shape for part in traces.states}
    shapes = states | {name: like.shape for name, like in traces.observe.shapes[1].items()}

    def one_number(role: str, name: str) -> str:
        if name not in shapes:
            raise InputError(f"Fishery, {role}: {unknown_name('state or series', name, shapes)}")
        if shapes[name]:
            raise InputError(f"Fishery, {role}: '{name}' is a vector. Return its sum from observe, and name that.")
        return name

    ssb = one_number("ssb", fishery.ssb)
    biomass = one_number("biomass", fishery.biomass or ("biomass" if shapes.get("biomass") == () else ssb))
    carrier = fishery.f or fishery.log_f or ""
    if carrier:
        one_number("catch", fishery.catch)
    elif fishery.catch in shapes and fishery.catch not in traces.step.uses.columns:
        raise InputError(f"Fishery, catch: '{fishery.catch}' is a series. Also name what holds F, as f or log_f.")
    set_by_rule = carrier or fishery.catch
    if carrier not in states:
        if set_by_rule not in columns:
            raise InputError(
                f"Fishery: {unknown_name('column', set_by_rule, [*columns, *(states if carrier else ())])}"
            )
        if set_by_rule not in traces.step.uses.columns:
            raise InputError(f"Fishery: step does not read '{set_by_rule}', so no rule would act. Name what it reads.")
        if not carrier and columns[set_by_rule][0]:
            raise InputError(
                f"Fishery, catch: the column '{set_by_rule}' is by age. Give the year's total in rows with no age."
            )
    read = traces.step.uses.columns | traces.observe.used_by(lambda results: results[1]).columns
    pooled = [name for name in columns if name in read and name not in ("year", "age", set_by_rule)]
    return OwnFishing(
        catch=fishery.catch,
        ssb=ssb,
        biomass=biomass,
        carrier=carrier,
        is_state=carrier in states,
        is_logarithm=fishery.log_f is not None,
        pooled=tuple(pooled),
    )
