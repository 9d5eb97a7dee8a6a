"""Errors in a user's code, told in the user's terms and with the line that made them."""

import re
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax
from jax import errors

from bifrost_fit.core.errors import InputError

_LIBRARIES = tuple(
    f"{Path(folder)}"
    for folder in (Path(__file__).parents[2], Path(jax.__file__).parents[1], sysconfig.get_path("stdlib"), "<frozen ")
)
_TRACED = "Parameters and columns are traced by JAX, and have no values while the function runs."
_BY_KIND = {
    errors.TracerBoolConversionError: (
        f"An if, while, and, or, min or max tests a parameter or a column. {_TRACED} "
        "Write jnp.where(condition, a, b), jnp.minimum or jnp.maximum."
    ),
    errors.TracerArrayConversionError: (
        f"NumPy, SciPy or pandas is given a parameter or a column. {_TRACED} "
        "Use jax.numpy: jnp.exp for np.exp, and jnp.asarray(table)[index] to look something up."
    ),
    errors.TracerIntegerConversionError: (
        f"A parameter or a column is used as an index, or in range(). {_TRACED} "
        "Count with len(d['year']), and index with jnp.asarray(table)[index]."
    ),
    errors.NonConcreteBooleanIndexError: (
        f"Cells are selected by a condition, so their number is not known. {_TRACED} "
        "Keep the shape, with jnp.where(condition, x, 0)."
    ),
    errors.ConcretizationTypeError: (
        f"A plain number is needed here, as by math, float(), int(), a size or a NumPy array. {_TRACED} "
        "Use jax.numpy, such as jnp.exp for math.exp, and take sizes from len(d['year'])."
    ),
}
_BY_WORDS = {
    "immutable|item assignment": "For x[i] = y, write x = x.at[i].set(y), or step through the years with jax.lax.scan.",
    "Indexer must have": "A column can be an index if it holds whole numbers or labels. Give a calculated index "
    ".astype(int).",
    "Too many indices": "If this is a parameter, give it a shape, as in Parameter('u', start=0, shape=40).",
    "out of bounds": "Places count from 0, whatever the labels of a vector. By its label, an element is p['name[3]'].",
    "Reverse-mode differentiation": "Step through the years with jax.lax.scan, or a loop of a fixed length.",
    "carry input and carry output": "The state of a scan must keep its shape and type from the first year on.",
    "[Ii]ncompatible|leading axis sizes|broadcast": "Check the shapes: a column has one value for each year, or "
    "years by ages, and lengths are best taken from d. An effect needs its index, as in p['u'][d['station']].",
    "requires ndarray or scalar": "Make it an array first, with jnp.array.",
}


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _in_words(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    for cause in _causes(error):
        if found := next((words for kind, words in _BY_KIND.items() if isinstance(cause, kind)), None):
            return found
    first = " ".join(str(error).split("\n\n")[0].split())[:400].rstrip(".:")
    remedy = next((words for pattern, words in _BY_WORDS.items() if re.search(pattern, str(error))), "")
    return f"{type(error).__name__}: {first}. {remedy}".strip()


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn any error into one `InputError`, placed at the user's innermost line, or else at `what`."""
    try:
        yield
    except Exception as error:
        if getattr(error, "_names_its_line", False):
            raise
        frames = [x for x in traceback.extract_tb(error.__traceback__) if not x.filename.startswith(_LIBRARIES)]
        place = what
        if frames:
            last = frames[-1]
            place = f"{Path(last.filename).name}, line {last.lineno}, in {last.name}" + f" (`{last.line}`)" * bool(
                last.line
            )
        placed = InputError(f"{place}: {_in_words(error)}")
        vars(placed)["_names_its_line"] = True  # so that an outer `explained` passes it on unchanged
        raise placed from (None if isinstance(error, InputError) else error)
