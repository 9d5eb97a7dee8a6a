"""Many pytrees as one. Each leaf has a leading axis: of length 1 where all share it, and otherwise one entry each."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

Tree = TypeVar("Tree")


def shared(tree: Tree) -> Tree:
    """Return a stack in which every member is `tree`."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], tree)


def stack(trees: Sequence[Tree]) -> Tree:
    """Return a stack of these trees. A leaf that is the same object in all of them is held once."""

    def join(first: Any, *rest: Any) -> np.ndarray:
        return np.asarray(first)[None] if all(leaf is first for leaf in rest) else np.stack([first, *rest])

    return jax.tree.map(join, *trees)


def count(*stacks: Any) -> int:
    """Return the number of members in these stacks."""
    return max(len(leaf) for leaf in jax.tree.leaves(stacks))


def take(stacked: Tree, members: Any) -> Tree:
    """Return the stack of some members, which are given by a slice or an array of indices."""
    return jax.tree.map(lambda leaf: leaf if len(leaf) == 1 else leaf[members], stacked)


def member(stacked: Tree, index: int) -> Tree:
    """Return one member of a stack, without the leading axis."""
    return jax.tree.map(lambda leaf: leaf[0 if len(leaf) == 1 else index], stacked)


def concatenate(stacks: Sequence[Tree]) -> Tree:
    """Join stacks into one. In each of them, every leaf must have one entry for each member."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *stacks)


def mapped(function: Callable[..., Tree], *stacks: Any) -> Tree:
    """Call a function for each member of these stacks, and return the stack of its results."""
    results = [function(*member(stacks, index)) for index in range(count(stacks))]
    return jax.tree.map(lambda *leaves: np.stack([np.asarray(leaf) for leaf in leaves]), *results)
