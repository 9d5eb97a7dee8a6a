"""Where programs run. Small work stays on the CPU; wide programs spread over all devices, within their memory."""

import os
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

from bifrost_fit.core.errors import InputError

AXIS = "device"
Tree = TypeVar("Tree")


def home() -> Any:
    """Return the device of all that is not spread: the default that the user has set in JAX, or else the CPU.

    A lone fit is faster on the CPU than on a GPU. JAX's own default is left as it is, for the user's other work.
    """
    chosen = jax.config.values["jax_default_device"]
    if chosen is None and "cpu" in (jax.config.values["jax_platforms"] or "cpu"):
        chosen = "cpu"
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def at_home(tree: Tree) -> Tree:
    """Return these arrays on the `home` device, so that the programs that take them need not copy them each time."""
    with jax.default_device(home()):
        return jax.device_put(tree)


def accelerated() -> bool:
    """Whether wide programs run on something other than the CPU."""
    return jax.default_backend() != "cpu"


def all_devices() -> Mesh:
    """Those of this process, along one axis."""
    return Mesh(np.array(jax.local_devices()), (AXIS,))


def memory_budget() -> float:
    """Bytes that a program may use on one device: ``BIFROST_MEMORY_GB``, or half of a GPU's memory, or 2 GB."""
    chosen = os.environ.get("BIFROST_MEMORY_GB")
    if not chosen:
        return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 4e9) / 2
    try:
        if float(chosen) > 0:
            return float(chosen) * 1e9
    except ValueError:
        pass
    raise InputError(f"BIFROST_MEMORY_GB is {chosen!r}. Set it to a number above 0, such as 7.5, or unset it.")


def bytes_of(compiled: Any) -> int:
    """The compiler's own account of what a program needs on each device."""
    use = compiled.memory_analysis()
    return use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
