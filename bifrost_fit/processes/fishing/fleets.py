"""Fleets that share a quota (Hagen and Schweder, 2005)."""

from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from bifrost_fit.processes.life.mortality import granted


class Fleets(NamedTuple):
    """These fleets share the quota of one stock."""

    share: Float[Array, " fleet"]
    overfishing: Float[Array, " fleet"]
    """What a fleet lands without reporting it, over what it reports."""
    selection: Float[Array, "fleet length"]
    kept: Float[Array, "fleet length"]
    """0 where the fish are thrown back, dead; else 1."""


def shares_caught(fleets: Fleets, quota: Array, biomass: Float[Array, " length"]) -> tuple[Array, Array]:
    """Return the share of each length group that is caught and reported, and the share caught but not reported.

    Each is Fᵢ = Cᵢ / Bᵢ (equation 17). The reported catch is the quota, unless a group's catch reaches its cap.
    Overfishing and discards come on top.
    """
    landable = (fleets.selection * fleets.kept * biomass).sum(axis=1)
    legal = (quota * fleets.share / (landable + 1e-30))[:, None] * fleets.selection
    wanted = (legal * (1 + fleets.overfishing[:, None])).sum(axis=0)
    reported = (legal * fleets.kept).sum(axis=0)
    factor = granted(wanted)
    return factor * reported, factor * (wanted - reported)
