"""A user's function, traced once and frozen.

A function may read globals, call helpers and be redefined, so its identity says nothing of what it computes. The trace
does. It is what gets compiled, and its digest is what tells compiled programs apart.
"""

import hashlib
import itertools
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

from bifrost_fit.core.errors import InputError
from bifrost_fit.core.runtime import require_float64
from bifrost_fit.modelling.lookups import Lookup, Origin, followed

_epoch, _epochs, _lock = jax.make_user_context(0), itertools.count(1), threading.RLock()


@contextmanager
def _afresh() -> Iterator[None]:
    """Make JAX trace every function anew inside this context.

    Otherwise JAX remembers the trace of a function that is jitted or scanned, whatever its globals have become.

    Also, a constant index beyond an array is an error in here, where JAX would take the last entry.
    """
    require_float64()
    with _lock, _epoch(next(_epochs)):
        before = jax.config.values["jax_check_static_indices"]
        jax.config.update("jax_check_static_indices", True)
        try:
            yield
        finally:
            jax.config.update("jax_check_static_indices", before)


def _constants(part: Any) -> Iterator[Any]:
    """Yield every array that a trace holds, including those in its loops and calls."""
    if isinstance(part, tuple | list):
        for item in part:
            yield from _constants(item)
    elif isinstance(part, core.Literal):
        yield part.val
    elif hasattr(part, "eqns"):
        yield from getattr(part, "consts", ())
        yield from _constants([[*step.invars, *step.params.values()] for step in part.eqns])
        yield from _constants(getattr(part, "jaxpr", part).outvars)


def _bytes(constant: Any) -> bytes:
    is_key = jnp.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()


class Uses(NamedTuple):
    """These are the names of the parameters and of the columns that some results depend on."""

    parameters: frozenset[str]
    columns: frozenset[str]


class Trace:
    """A trace records ``function(parameters, columns)`` as it is now, for dicts of arrays of the given shapes."""

    def __init__(self, function: Callable[..., Any], parameters: Mapping[str, Any], columns: Mapping[str, Any]) -> None:
        self._arguments = dict(parameters), dict(columns)
        with _afresh():
            traced, self.shapes = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*self._arguments)
            copies = [x if isinstance(x, jax.Array) else np.array(x) for x in traced.consts]
            self._jaxpr = core.ClosedJaxpr(traced.jaxpr, copies)
            self._held = self._digest_of_constants(mutable_only=True)
            self.uses = self.used_by(lambda results: results)
            read = {name: columns[name] for name in self.uses.columns}
            program = (
                jax.jit(self._with_slope).trace(dict(parameters), read).lower(lowering_platforms=("cpu",)).as_text()
            )
        constants = self._digest_of_constants(mutable_only=False)
        about = repr([sorted(parameters), sorted(read), str(jax.tree.structure(self.shapes)), constants])
        self.digest = hashlib.sha256((about + program).encode()).hexdigest()
        self.key = self.digest + uuid.uuid4().hex * ("callback" in program)
        """Equal keys mean equal programs. The digest cannot see into a call back to Python."""

    def _digest_of_constants(self, *, mutable_only: bool) -> str:
        chosen = (x for x in _constants(self._jaxpr) if not (mutable_only and isinstance(x, jax.Array)))
        return hashlib.sha256(b"".join(map(_bytes, chosen))).hexdigest()

    def _with_slope(self, parameters: Any, columns: Any) -> Any:
        """Return the results and a derivative of them.

        The derivative is traced too, because it may have rules of its own, or not exist.
        """
        results, back = jax.vjp(lambda values: self(values, columns), parameters)
        return results, back(results)

    def __call__(self, parameters: Mapping[str, Any], columns: Mapping[str, Any]) -> Any:
        """Return the results of the traced function. Columns that it does not read may be left out."""
        # Top-level arrays were copied. Those inside a jitted helper cannot be.
        if self._digest_of_constants(mutable_only=True) != self._held:
            raise InputError("An array that the model's function reads was changed in place since the fit. Fit again.")
        given = [
            {
                name: jnp.asarray(x[name], like.dtype) if name in x else jnp.zeros_like(like)
                for name, like in all_.items()
            }
            for x, all_ in zip((parameters, columns), self._arguments, strict=True)
        ]
        return jax.tree.unflatten(
            jax.tree.structure(self.shapes), core.jaxpr_as_fun(self._jaxpr)(*jax.tree.leaves(given))
        )

    def used_by(self, part: Callable[[Any], Any]) -> Uses:
        """Return the names that ``part(results)``, or anything printed or passed to a callback, depends on."""
        leaves, structure = jax.tree.flatten(self.shapes)
        wanted = set(jax.tree.leaves(part(jax.tree.unflatten(structure, range(len(leaves))))))
        needed = dce_jaxpr(self._jaxpr.jaxpr, [place in wanted for place in range(len(leaves))])[1]
        given, arguments = jax.tree.flatten(self._arguments)
        flags = jax.tree.unflatten(arguments, needed[-len(given) :])
        return Uses(*(frozenset(name for name, used in names.items() if used) for names in flags))

    def lookups(self) -> tuple[list[Lookup], Origin]:
        """Return each use of an index, and what the results are calculated from other than through one."""
        parameters, columns = self._arguments
        given = [Origin(parameters=frozenset([name])) for name in sorted(parameters)]
        given += [Origin(columns=frozenset([name]), is_unchanged=True) for name in sorted(columns)]
        lookups: list[Lookup] = []
        return lookups, Origin.of_all(followed(self._jaxpr, given, lookups))

    def has_float32(self) -> bool:
        """Return whether the trace holds an array of single precision."""
        return any(getattr(x, "dtype", None) == np.float32 and np.ndim(x) for x in _constants(self._jaxpr))
