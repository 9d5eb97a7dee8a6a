"""Reads from a traced function which columns serve as indices, and which parameters they look up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jax.extend import core

_ONLY_RESHAPE = ("broadcast_in_dim", "reshape", "squeeze", "convert_element_type", "transpose", "copy")
_LOOK_UP = ("gather", "dynamic_slice")


class Origin(NamedTuple):
    """The arguments that a value was calculated from, other than through an index."""

    parameters: frozenset[str] = frozenset()
    columns: frozenset[str] = frozenset()
    is_unchanged: bool = False
    """Whether it is one column just as that was given."""

    @classmethod
    def of_all(cls, origins: Sequence["Origin"]) -> "Origin":
        """Return the origin of something that is calculated from all of these."""
        nothing = frozenset[str]()
        return cls(nothing.union(*(x.parameters for x in origins)), nothing.union(*(x.columns for x in origins)))


class Lookup(NamedTuple):
    """One use of an index, as in ``p["u"][d["station"]]``."""

    table: Origin
    shape: tuple[int, ...]
    """That of the table."""
    key: Origin
    """That of the index."""


def followed(jaxpr: Any, given: Sequence[Origin], lookups: list[Lookup]) -> list[Origin]:
    """Return the origin of each result of a trace, from those of its arguments. Each lookup is added to `lookups`."""
    jaxpr = getattr(jaxpr, "jaxpr", jaxpr)
    known = dict(zip(jaxpr.invars[len(jaxpr.invars) - len(given) :], given, strict=True))

    def origin(variable: Any) -> Origin:
        return Origin() if isinstance(variable, core.Literal) else known.get(variable, Origin())

    for step in jaxpr.eqns:
        name, inputs = step.primitive.name, [origin(x) for x in step.invars]
        inner = [x for x in step.params.values() if hasattr(x, "eqns")]
        if name in _LOOK_UP:
            lookups.append(Lookup(inputs[0], step.invars[0].aval.shape, _index(inputs[1:])))
            results = [Origin(columns=inputs[0].columns)]
        elif name.startswith("scatter"):
            lookups.append(Lookup(Origin(), step.invars[0].aval.shape, inputs[1]))
            results = [Origin.of_all([inputs[0], inputs[2]])]
        elif name in _ONLY_RESHAPE:
            results = inputs[:1]
        elif name == "select_n" and Origin.of_all(inputs).columns == inputs[1].columns:
            # JAX wraps a negative index round in this way.
            results = [Origin.of_all(inputs)._replace(is_unchanged=inputs[1].is_unchanged)]
        elif len(inner) == 1 and len(getattr(inner[0], "jaxpr", inner[0]).invars) == len(inputs):
            results = followed(inner[0], inputs, lookups)
        else:
            results = [Origin.of_all(inputs)] * len(step.outvars)
        known |= zip(step.outvars, results, strict=True)
    return [origin(x) for x in jaxpr.outvars]


def _index(parts: Sequence[Origin]) -> Origin:
    return parts[0] if len(parts) == 1 else Origin.of_all(parts)
