"""An assessment, as the TMB template of the benchmarks takes it."""

from typing import Any

import numpy as np

from bifrost_fit.models.assessment.kernel import ALL


def on_tmbs_scale(model: Any, values: Any) -> np.ndarray:
    """Return parameters as the template takes them."""

    def one(name: str, value: float) -> float:
        if name == "f_correlation":
            return np.arctanh(value)
        return np.log(-np.log2(value) if name.startswith("correlation") else value)

    return np.array([one(row.name, value) for row, value in zip(model.parameters, values, strict=True)])


def tmb_inputs(model: Any, arrays: Any = None, values: Any = None) -> dict[str, Any]:
    """Return the data and the starts of tmb/assessment.cpp: the model's own, unless others are given."""
    arrays = model.arrays if arrays is None else arrays
    kernel, arrays = model.kernel, arrays.at(arrays.active)
    places = {row.name: place for place, row in enumerate(model.parameters)}
    keys = np.vectorize(lambda name: places.get(name, -1))
    year, fleet, age = cells = np.nonzero(arrays.mask[ALL])
    return {
        **{name: getattr(arrays.rows, name) for name in ("m", "weight", "maturity")},
        **{"year": year, "fleet": fleet, "age": age, "gap": arrays.rows.gap[cells]},
        "observed": arrays.observed[ALL][cells],
        "time": arrays.rows.time[year, fleet],
        "plus_from": [one.plus_from for one in kernel.fleets.members],
        "f_state": kernel.stock.f_states,
        "f_sigma": keys(kernel.stock.f_sigmas),
        "n_sigma": keys(kernel.stock.number_sigmas),
        "q_key": keys([one.catchabilities for one in kernel.fleets.members]),
        "sigma_key": keys([one.sigmas for one in kernel.fleets.members]),
        "correlation_key": keys([one.correlations for one in kernel.fleets.members]),
        "scale_key": np.where(fleet == 0, keys(("", *kernel.fleets.catch_scales))[arrays.rows.scale[year, age]], -1),
        "f_correlation_key": [places.get("f_correlation", -1)],
        "point": on_tmbs_scale(model, [row.start for row in model.parameters] if values is None else values),
        "log_n": arrays.start[:, : len(kernel.ages)],
        "log_f": arrays.start[:, len(kernel.ages) :],
    }
