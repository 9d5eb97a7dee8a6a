"""The kernel of a `Custom` model with random effects."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.modelling.distributions import Flat
from bifrost_fit.modelling.own.kernel import Arrays, OwnKernel, vectors_of
from bifrost_fit.modelling.own.results import Results
from bifrost_fit.modelling.parameters import Parameter
from bifrost_fit.modelling.protocol import Evaluation, Values, WithEffects, redraw_terms
from bifrost_fit.modelling.random_effects import independence
from bifrost_fit.modelling.random_effects.blocks import Vector
from bifrost_fit.modelling.random_effects.integral import Joint, find_mode, integrated, variance_of


@dataclass(frozen=True)
class EffectsKernel(WithEffects):
    """All effects stand in one vector, in the order of their parameters. A positive one is there as its logarithm."""

    given_effects: OwnKernel
    """The same model, with the effects as parameters."""

    @property
    def declared(self) -> list[Parameter]:
        """The random parameters."""
        return [x for x in self.given_effects.function.recipe.declared if x.random]

    def by_name(self, effects: Vector) -> dict[str, Array]:
        """Return the value of each random parameter."""
        ends = np.cumsum([x._starts().size for x in self.declared])
        parts = zip(self.declared, jnp.split(effects, ends[:-1]), strict=True)
        return {x.name: (jnp.exp(part) if x.lower == 0 else part).reshape(x._shape) for x, part in parts}

    def as_vector(self, values: Mapping[str, Any], xp: Any = jnp) -> Any:
        """Undo `by_name`."""
        return xp.concatenate(
            [xp.ravel(xp.log(values[x.name]) if x.lower == 0 else values[x.name]) for x in self.declared]
        )

    def no_guess(self, arrays: Any = None) -> np.ndarray:
        """Return the effects at their starts."""
        return self.as_vector({x.name: x._starts() for x in self.declared}, np)

    def _results(self, parameters: Values, arrays: Arrays, effects: Vector) -> Results:
        return self.given_effects.results({**parameters, **self.by_name(effects)}, arrays.inputs)

    def at(self, parameters: Values, arrays: Arrays, effects: Vector) -> Evaluation:
        results, values = self._results(parameters, arrays, effects), self.by_name(effects)
        found, density = self.given_effects.evaluation_of(results, arrays), jnp.zeros(())
        for x in self.declared:
            if not isinstance(given := results.densities[x.name], Flat):
                density += given.log_density(values[x.name]).sum()
                if x.lower == 0:  # the integral is over the logarithm
                    density += jnp.log(values[x.name]).sum()
        return found._replace(totals=jnp.append(found.by_term(), -density), solution=effects)

    def misfit(self, parameters: Values, arrays: Arrays, effects: Vector) -> Array:
        """Return the joint negative log density of the effects and the observations."""
        return self.at(parameters, arrays, effects).by_term().sum()

    def joint(self, parameters: Values, arrays: Arrays) -> Joint:
        cells = sum(x.size for x in arrays.observed.values())
        return Joint(partial(self.misfit, parameters, arrays), arrays.blocks, cells)

    def evaluate(self, parameters: Values, arrays: Arrays, guess: Any = None) -> Evaluation:
        """Return the terms and series at the most likely effects, with the negative log-likelihood in `totals`."""
        joint, held = self.joint(parameters, arrays), self.joint(*jax.lax.stop_gradient((parameters, arrays)))
        integral = integrated(joint, held, jnp.asarray(self.no_guess()) if guess is None else guess)
        found = self.at(parameters, arrays, integral.effects)
        return found._replace(residual=integral.error, totals=found.by_term().at[-1].add(integral.volume))

    def series_variance(self, parameters: Values, arrays: Arrays, effects: Vector) -> Array:
        function = self.given_effects.function

        def series(effects: Vector) -> Array:
            named = vectors_of(self._results(parameters, arrays, effects), function.recipe.ages)
            return jnp.concatenate([jnp.zeros(0), *(named[name] for name in sorted(named))])

        used = function.trace.used_by(lambda results: (results.yearly, results.timeless)).parameters
        if not any(x.name in used for x in self.declared):
            return jnp.zeros_like(series(effects))
        return variance_of(series, effects, self.joint(parameters, arrays).factor(effects))

    def simulate(self, parameters: Values, arrays: Arrays, key: Array) -> Arrays:
        """Draw new effects, and observations of them. A flat one keeps its estimate.

        A density may depend on other effects, as in a random walk. So the same random numbers are used again and again,
        until the draw no longer changes.
        """
        for_observations, *keys = jax.random.split(key, len(self.declared) + 1)

        def drawn(effects: Vector) -> Vector:
            densities, values = self._results(parameters, arrays, effects).densities, self.by_name(effects)
            for x, its_key in zip(self.declared, keys, strict=True):
                if not isinstance(densities[x.name], Flat):
                    values[x.name] = densities[x.name].sample(its_key)
            return self.as_vector(values)

        def changes(state: tuple[Vector, Vector, Array]) -> Array:
            return (jnp.abs(state[0] - state[1]) > 1e-12 * jnp.abs(state[1])).any()

        first = find_mode(self.joint(parameters, arrays), jnp.asarray(self.no_guess())).effects
        last = jax.lax.while_loop(
            lambda state: changes(state) & (state[2] <= len(first)),
            lambda state: (state[1], drawn(state[1]), state[2] + 1),
            (first, drawn(first), jnp.zeros((), int)),
        )
        terms = self.at(parameters, arrays, jnp.where(changes(last), jnp.nan, last[1])).terms
        return arrays._replace(observed=redraw_terms(terms, for_observations))


@Program
def _times_hessian(kernel: EffectsKernel, parameters: Values, arrays: Arrays, effects: Vector, vector: Vector) -> Array:
    return jax.jvp(jax.grad(partial(kernel.misfit, parameters, arrays)), (effects,), (vector,))[1]


def _product_near_the_starts(
    kernel: EffectsKernel, table: Sequence[Parameter], arrays: Arrays
) -> Callable[[np.ndarray], np.ndarray] | None:
    """Return the product with the Hessian at a point where nothing is 0 by chance; or None if it is not finite."""
    random, start = np.random.default_rng(0), kernel.no_guess()
    for shift in (0.1, 1e-4, 0.0):
        values = {}
        for row in table:
            room, step = max(row.upper - row.start, row.start - row.lower), (abs(row.start) or 1.0)
            direction = 1 if row.upper - row.start == room else -1
            values[row.name] = np.float64(row.start + direction * shift * random.uniform(0.5, 1) * min(step, room))
        effects = start + shift * random.uniform(-1, 1, len(start))
        product = partial(_times_hessian, kernel, values, jax.device_put(arrays), effects)
        if np.isfinite(product(np.ones(len(start)))).all():
            return lambda vector, product=product: np.asarray(product(vector))  # type: ignore[misc]
    return None


def blocks_of(kernel: EffectsKernel, table: Sequence[Parameter], arrays: Arrays) -> np.ndarray:
    """Return the places of the effects in the blocks of their Hessian, or refuse a block that is too large.

    A model that is not finite at its starts gets blocks of one. Its fit fails, and then says why.
    """
    count, product = len(kernel.no_guess()), _product_near_the_starts(kernel, table, arrays)
    group = np.arange(count) if product is None else independence.groups(product, count)
    if (sizes := np.bincount(group)).max() > independence.LARGEST_GROUP:
        owners = np.repeat([x.name for x in kernel.declared], [x._starts().size for x in kernel.declared])
        names = " and ".join(dict.fromkeys(owners[group == sizes.argmax()]))
        raise InputError(
            f"At least {sizes.max()} of the random effects in {names} depend on each other, and the limit is "
            f"{independence.LARGEST_GROUP}. Crossed or correlated effects are solved as one dense matrix; nested or "
            "independent ones may be any number. Make the factor with the fewest levels a fixed effect, or write a "
            "chain of years as a StateSpace."
        )
    return independence.packed(group)
