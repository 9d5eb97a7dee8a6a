"""Vectors among parameters and series. Each element is a row of its own, named like ``q[3]``."""

import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from bifrost_fit.core.errors import InputError

Shape = tuple[int, ...]
Labels = tuple[int | str, ...] | None


def split(name: str) -> tuple[str, str]:
    """Return the vector's name and the tag of an element such as ``q[3]``. Any other name has the tag ""."""
    found = re.fullmatch(r"([^\[\]]+)\[([^\[\]]+)\]", name)
    return (found[1], found[2]) if found else (name, "")


def is_many(value: Any) -> bool:
    """Return whether this is a list, an array or a mapping, and not one value."""
    return isinstance(value, list | tuple | range | dict) or getattr(value, "ndim", 0) > 0


def _label(label: Any) -> int | str:
    label = label.item() if hasattr(label, "item") else label
    return int(label) if isinstance(label, Real) and float(label).is_integer() else str(label)  # type: ignore[call-overload]


def layout(name: str, shape: Any, labels: Any, start: Any) -> tuple[Shape, Labels]:
    """Return the shape and labels of a vector, as they are stated or as its start shows them."""
    place = f"Parameter '{name}'"
    if labels is None and shape is None:
        labels, shape = (list(start.keys()), None) if hasattr(start, "keys") else (None, np.array(start, object).shape)
    if labels is not None:
        if isinstance(labels, str | set) or not np.iterable(labels):
            raise InputError(f"{place}: labels = {labels!r} cannot be used. Give a list, such as [3, 4, 5].")
        labels = tuple(map(_label, labels))
        if len({*map(str, labels)}) < len(labels) or not all(re.fullmatch(r"\w[\w .+-]*|-\d+", str(x)) for x in labels):
            raise InputError(f"{place}: its labels must all differ, and be plain words or numbers. Give each once.")
        shape = len(labels) if shape is None else shape
    sizes = tuple(shape) if np.iterable(shape) else (shape,)
    if not sizes or not all(isinstance(size, Integral) and int(size) > 0 for size in sizes):
        raise InputError(f"{place}: shape = {shape!r} cannot be used. Give a whole number of 1 or more.")
    if labels is not None and sizes != (len(labels),):
        raise InputError(f"{place}: it has {len(labels)} labels, but shape = {shape!r}. Give the labels alone.")
    return tuple(map(int, sizes)), labels


def tags(shape: Shape, labels: Labels) -> list[str]:
    """Return what stands between the brackets of each element: its label, or else its place, counted from 0."""
    return [*map(str, labels)] if labels else [",".join(map(str, place)) for place in np.ndindex(shape)]


def for_each(name: str, field: str, value: Any, tags: Sequence[str]) -> tuple[Any, ...]:
    """Return one value for each element, given one for all, a list, or a dict or Series by their labels."""
    if not is_many(value):
        return (value,) * len(tags)
    if hasattr(value, "keys"):
        by_tag = {str(_label(key)): item for key, item in value.items()}
        if by_tag.keys() != set(tags):
            raise InputError(
                f"Parameter '{name}': {field} is for {', '.join(by_tag)}, but the elements are {', '.join(tags)}. "
                "Give those labels, or a plain list."
            )
        value = [by_tag[tag] for tag in tags]
    if len(values := np.array(value, object).ravel().tolist()) != len(tags):
        raise InputError(
            f"Parameter '{name}': {field} has {len(values)} values for {len(tags)} elements. "
            "Give one for all, or one for each."
        )
    if any(map(is_many, values)):
        raise InputError(f"Parameter '{name}': the rows of its {field} differ in length. Give them the same.")
    return tuple(values)
