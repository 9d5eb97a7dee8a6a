"""The capelin advice from the whole sea. The capelin and the cod that will eat them are drawn from one fitted state."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float

from bifrost_fit.core.errors import InputError, Notice
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.data.dataset import Data
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.objective import StaticSpec
from bifrost_fit.management.advice.protocol import AdviceInputs, Request
from bifrost_fit.modelling.protocol import Fitted
from bifrost_fit.models.barents_sea import stocks
from bifrost_fit.models.barents_sea.feeding import GROWTH
from bifrost_fit.models.barents_sea.kernel import CAPELIN, COD, FEEDING, HERRING, SeaKernel
from bifrost_fit.models.barents_sea.projection.pools import SeaHistory
from bifrost_fit.models.bifrost_state_space import advice as of_capelin
from bifrost_fit.models.papers.bifrost.advice import methods
from bifrost_fit.models.papers.bifrost.advice.cod import FURTHEST, two_years
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.capelin.sizes import Sizes, growth_index
from bifrost_fit.stocks.cod.meal import FIRST_PREDATOR_AGE

_CHUNK = 1000


class _CodDraws(NamedTuple):
    """The cod of the survey year and the next, in each draw."""

    number: Float[Any, "*draw age"]
    f: Float[Any, "*draw age"]
    next_number: Float[Any, "*draw age"]
    next_weight: Float[Any, "*draw age"]
    young_cod: Float[Any, "*draw"]
    """The Mt of small cod that share the meal."""


@partial(Program, whole_loops=False)
def _cod_draws(spec: StaticSpec, values: Array, last_year: Years, vectors: Array, counters: Array) -> _CodDraws:
    kernel: SeaKernel = spec.kernel
    member, stock = kernel[COD], kernel.stock(COD)

    def of_draw(values: Array, vector: Array, key: Array) -> _CodDraws:
        (shared, years), state = kernel.prepared(spec.by_name(values), last_year), kernel.layout.unpack(vector)
        year, (for_numbers, for_weights) = years.at(0), jax.random.split(key)
        linked, own = kernel.linked_years(shared, state, year), member.own(state)
        transition = member.model.transition(shared.members[COD], own, linked[COD], linked[COD])
        next_state, _ = transition.outcome(transition.draw_noise(for_numbers))
        now, later = (stock.at_age(x, linked[COD].rows) for x in (own, next_state))
        weight = jnp.asarray(linked[COD].rows.weight)
        if kernel.feeding is not None and GROWTH in kernel.feeding.terms:
            grown = kernel.feeding.next_weights(
                shared.members[FEEDING], kernel[FEEDING].own(state), linked[FEEDING].rows
            )
            weight = weight.at[np.searchsorted(stock.ages, kernel.feeding.grown_ages)].set(grown.sample(for_weights))
        young_cod = linked[CAPELIN].rows.young_cod
        return _CodDraws(
            number=jnp.exp(now.log_number),
            f=now.f,
            next_number=jnp.exp(later.log_number),
            next_weight=weight,
            young_cod=jnp.zeros(()) if young_cod is None else young_cod,
        )

    keys = jax.random.split(jax.random.fold_in(jax.random.key(counters[0]), counters[1]), len(values))
    return jax.vmap(of_draw)(values, vectors, keys)


def _carried_on(data: Data, year: int, notices: list[Notice]) -> Data:
    """Return the data with the cod and the herring carried on to this year: their last biology, and no known catch."""
    more = {}
    for stock in (COD, HERRING):
        last, (catch, biology, _) = stocks.first_and_last(data, stock)[1], stocks.table_names(stock)
        if year - last > FURTHEST:
            raise InputError(
                f"{data._place}: the {stock} end in {last}. Add their catches and biology up to {year - 1}."
            )
        if year <= last:
            continue
        for name, blank in ((catch, {"number_billions": np.nan}), (biology, {})):
            table, end = data[name], data[name]["year"].max()
            later = (table[table["year"] == end].assign(year=one, **blank) for one in range(end + 1, year + 1))
            more[name] = pd.concat([table, *later])
        span = spans(np.arange(last + 1, year + 1))
        message = f"There are no data on the {stock} of {span}. They are forecast, with their last F and biology."
        notices.append(Notice("assumption", message))
    return data.replace(**more) if more else data


def _arrays_until(model: Any, data: Data, year: int, notices: list[Notice]) -> tuple[Any, Years]:
    """Return the model on these tables, and its arrays with nothing observed after this year."""
    if data != model.data or year > model.years[1]:
        other = model.derive(data=_carried_on(data, year, notices), years=(model.years[0], max(year, model.years[1])))
        if new := [row.name for row in other.parameters if row.name not in model.parameters]:
            raise InputError(f"{data._place}: these tables need {new[0]}, which the fit lacks. Fit the model to them.")
        if year > model.years[1]:
            notices += [x for x in other.notices if x.code in ("missing_catch", "missing_survey")]
        model = other
    arrays, last = of_capelin.until(model.arrays, year - model.years[0] + 1), year - model.years[0]
    if (growth := f"{FEEDING}.{GROWTH}") in arrays.mask:  # it is of the next year's weights
        arrays.mask[growth][last] = False
    return model, arrays


def _cod_table(model: Any, vectors: np.ndarray, arrays: Years, drawn: _CodDraws, year: int) -> pd.DataFrame:
    """Return the table `cod`: the fitted stock of the earlier years, and the median draw of this year and the next."""
    own = vectors[:, model.kernel.columns(model.kernel[COD])]
    table = stocks.cod_table(model._assessments[COD], own, arrays.rows.links.svalbard_share[: len(own)])
    median = _CodDraws(*(np.median(x, axis=0) for x in drawn))
    now = table[table["year"] == year].assign(number_billions=median.number, f=median.f)
    later = now.assign(year=year + 1, number_billions=median.next_number, weight_kg=median.next_weight)
    table = pd.concat([table[~table["year"].isin([year, year + 1])], now, later])
    return table[table["age"] >= FIRST_PREDATOR_AGE]


def advice_inputs(
    fit_model: Any, estimates: dict[str, float], optimum: Optimum, history: SeaHistory, request: Request
) -> AdviceInputs:
    """Return the `AdviceInputs` for the winter after a survey. The request's tables are laid over those of the fit."""
    kernel: SeaKernel = fit_model.kernel
    year, notices, cod_are_states = request.settings.year, list[Notice](), "predation" in kernel.links
    if request.cod_errors is not None and cod_are_states:
        raise InputError("This fit holds its own cod, with their errors. Leave the argument cod out.")
    fitted: Fitted = fit_model._fitted(estimates)._replace(years=fit_model._capelin.years)
    data = of_capelin.tables_for(fitted, request)
    fish = of_capelin.surveyed_fish(data, year)
    model, arrays = _arrays_until(fit_model, data, year, notices)

    random = np.random.default_rng(request.seed.generate_state(4))
    spec, values = StaticSpec(model.kernel, tuple(estimates)), request.draws[list(estimates)].to_numpy()
    own = optimum._replace(task=optimum.task._replace(weights=np.ones(len(model.cells))))
    states = of_capelin.last_states(spec, arrays, own, values, random)
    last_year, seed = arrays.at([year - model.years[0]]), random.integers(2**32)
    filled = np.resize(np.arange(len(values)), (-(-len(values) // _CHUNK), _CHUNK))
    chunks = [
        _cod_draws(spec, values[rows], last_year, states[rows], np.array([seed, count], np.uint32))
        for count, rows in enumerate(filled)
    ]
    cod = _CodDraws(*(np.concatenate(parts)[: len(values)] for parts in zip(*chunks, strict=True)))

    draws = request.draws[list(kernel[CAPELIN].parameters)]
    if "other_food" in draws:
        draws = draws.assign(other_food=draws["other_food"] + cod.young_cod)
        fitted.estimates["other_food"] += float(np.median(cod.young_cod))
    p = {name: draws[name].to_numpy() for name in draws}
    growth = growth_index(Sizes(fish.length, fish.share[0], fish.biomass[0]))
    found = of_capelin.coming(p, states[:, model.kernel.columns(model.kernel[CAPELIN])], growth, random)
    notices += of_capelin.surprise(fish, found["survey"], year)
    if cod_are_states:
        vectors = np.array(model.arrays.start[model.arrays.active])
        vectors[: fit_model.arrays.active.sum()] = optimum.task.states[fit_model.arrays.active]
        table = _cod_table(model, vectors, arrays, cod, year)
        data, fitted = data.replace(cod=table), fitted._replace(data=fitted.data.replace(cod=table))
        found["cod"] = _cod_errors(cod, kernel, p["weight_exponent"])

    mortality = history.series["capelin_residual_mortality"][1:]
    basis = of_capelin.basis_of(fitted, fish, two_years(fitted, None, data, year, notices), mortality, lambda _: found)
    return methods.advice_inputs(fitted, request._replace(data=data, draws=draws), basis, notices)


def _cod_errors(cod: _CodDraws, kernel: SeaKernel, weight_exponent: np.ndarray) -> np.ndarray:
    """Return by age from 2, and by draw, the appetite of next year's cod over that of the median draw."""
    heavier = cod.next_weight / np.median(cod.next_weight, axis=0)
    times = cod.next_number / np.median(cod.next_number, axis=0) * heavier ** weight_exponent[:, None]
    return np.vstack([np.ones(len(times)), times.T[np.array(kernel.stock(COD).ages) >= FIRST_PREDATOR_AGE]])
