"""History as the projection needs it: the solved capelin and young cod."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.modelling.protocol import Values
from bifrost_fit.models.common.projector import rerun
from bifrost_fit.models.papers.bifrost.dynamics import AUTUMN, NEW_YEAR
from bifrost_fit.models.papers.bifrost.history import History, Years, mean_weight


class Solved(NamedTuple):
    """These are the results of the historic run at one set of parameters. The last axis is the model year."""

    immature: Float[np.ndarray, "age year"]
    maturing: Float[np.ndarray, "age year"]
    immature_weight: Float[np.ndarray, "age year"]
    maturing_weight: Float[np.ndarray, "age year"]
    survivors: Float[np.ndarray, "age year"]
    """Immature capelin at the end of the year."""
    young_cod: Float[np.ndarray, "3 year"]
    cod_recruits: Float[np.ndarray, " year"]
    residual_mortality: Float[np.ndarray, " year"]
    ssb: Float[np.ndarray, " year"]
    unfished_ssb: Float[np.ndarray, " year"]
    """What would have spawned with no winter catch."""
    not_taken: Float[np.ndarray, " year"]
    eaten_in_autumn: Float[np.ndarray, " year"]
    eaten_later: Float[np.ndarray, " year"]


def _solve(_: None, parameters: Values, length: jax.Array, history: History) -> tuple[Solved, jax.Array]:
    years = Years(parameters, length, history)
    unknowns = years.root().x
    run = years.run(unknowns)
    residual = years.error(unknowns, run)
    years.history = history._replace(winter_catch=jnp.zeros_like(history.winter_catch))
    weight = run.capelin.maturing_weight[0]
    fields = [
        run.start.immature,
        run.split.maturing,
        run.capelin.immature_weight[0],
        mean_weight(run.split.maturing_biomass, run.split.maturing),
        run.end.immature,
        run.start.young_cod,
        run.cod_recruits,
        run.residual_mortality,
        run.flows.spawned[5] * weight,
        years.run(unknowns).flows.spawned[5] * weight,
        history.winter_catch - run.flows.caught.maturing.sum(axis=0) * weight,
        run.flows.capelin_eaten[AUTUMN].sum(axis=0),
        run.flows.capelin_eaten[NEW_YEAR].sum(axis=0),
    ]
    return Solved._make(fields), residual


_compiled = Program(_solve, whole_loops=False)


def solve_history(parameters: Mapping[str, float], length: np.ndarray, history: History, count: int) -> Solved:
    """Solve the historic run, and return its first `count` model years: those that are not padding."""
    return Solved(*(field[..., :count] for field in rerun(_compiled, None, parameters, length, history)))
