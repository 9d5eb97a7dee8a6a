"""Finds which random effects are independent of each other, from products of their Hessian with a few vectors.

Effects that share an observation or a density are neighbours, and a group is all the effects that neighbours link. The
search starts with each effect as a group of its own. It then moves a random sample of the groups twice, the second time
each by a multiple that is its own. An effect with just one moved neighbour responds by that multiple, which names the
neighbour's group. Joining two groups needlessly would cost time, but no accuracy.
"""

from collections.abc import Callable

import numpy as np
import scipy  # its parts load when they are first used

LARGEST_GROUP = 1000
"""The most effects that may depend on each other. They are solved as one dense matrix."""
_MOST_ROUNDS = 200

Product = Callable[[np.ndarray], np.ndarray]
"""Multiplies a vector by the Hessian."""


def _are_apart(times_hessian: Product, group: np.ndarray, random: np.random.Generator) -> bool:
    """Return whether no two groups are neighbours. Any two differ in some binary digit of their numbers."""
    for digit in range(int(group.max()).bit_length()):
        moved = (group >> digit) % 2 == 1
        if times_hessian(moved * random.uniform(1, 2, len(group)))[~moved].any():
            return False
    return True


def _joined(times_hessian: Product, group: np.ndarray, share: float, random: np.random.Generator) -> np.ndarray:
    """Move this share of the groups, and join each to the neighbours that name it."""
    count = group.max() + 1
    multiples = 1 + np.arange(count) / count
    move = (random.uniform(size=count) < share)[group] * random.uniform(1, 2, len(group))
    plain, multiplied = times_hessian(move), times_hessian(move * multiples[group])
    responds = np.flatnonzero((move == 0) & (plain != 0))
    named = (multiplied[responds] / plain[responds] - 1) * count
    is_clear = (np.abs(named - np.round(named)) < 1e-11 * count) & (named > -0.5) & (named < count - 0.5)
    pairs = group[responds[is_clear]], np.round(named[is_clear]).astype(int)
    links = scipy.sparse.coo_array((np.ones(is_clear.sum()), pairs), shape=(count, count))
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1][group]


def groups(times_hessian: Product, count: int) -> np.ndarray:
    """Return the number of each effect's group. The search stops early once a group is beyond `LARGEST_GROUP`."""
    group, random = np.arange(count), np.random.default_rng(0)
    for _ in range(_MOST_ROUNDS):
        if np.bincount(group).max() > LARGEST_GROUP or _are_apart(times_hessian, group, random):
            return group
        share = 0.5
        while share * (group.max() + 1) >= 0.5 and group.any():
            group, share = _joined(times_hessian, group, share, random), share / 2
    return np.zeros(count, int)


def packed(group: np.ndarray) -> np.ndarray:
    """Return the `Places` of blocks as large as the largest group. Smaller groups share a block where they fit."""
    sizes = np.bincount(group)
    width, block, used = sizes.max(), 0, 0
    first_place = np.empty(len(sizes), int)
    for number in np.argsort(-sizes, kind="stable").tolist():
        if used + sizes[number] > width:
            block, used = block + 1, 0
        first_place[number], used = block * width + used, used + sizes[number]
    order = np.argsort(group, kind="stable")
    within = np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group[order]]
    places = np.full((block + 1) * width, len(group))
    places[first_place[group[order]] + within] = order
    return places.reshape(-1, width)
