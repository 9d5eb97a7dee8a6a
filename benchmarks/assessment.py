"""The state-space assessment against a TMB template of the same model, on the public cod with its configuration.

It needs R and TMB: r-base-core and r-cran-tmb on Debian. Both sides get the same arrays, starts, cores and limit on the
gradient, and start each peel from the full fit. No ratio is printed unless they reach the same optimum and errors.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from _measuring import Targets, best_of, in_process, write_for_r

import bifrost_fit as bf
from bifrost_fit.core.threads import cores
from bifrost_fit.models.assessment.kernel import ALL

TEMPLATES = Path(__file__).parent / "tmb"
PEELS = 5


def tmb_inputs(model: Any) -> dict[str, Any]:
    kernel, arrays = model.kernel, model.arrays.at(model.arrays.active)
    places = {row.name: place for place, row in enumerate(model.parameters)}
    keys = np.vectorize(lambda name: places.get(name, -1))
    year, fleet, age = cells = np.nonzero(arrays.mask[ALL])
    starts = [-np.log2(x.start) if x.name.startswith("correlation") else x.start for x in model.parameters]
    return {
        **{name: getattr(arrays.rows, name) for name in ("m", "weight", "maturity")},
        **{"year": year, "fleet": fleet, "age": age, "gap": arrays.rows.gap[cells]},
        "observed": arrays.observed[ALL][cells],
        "time": arrays.rows.time[year, fleet],
        "plus_from": [one.plus_from for one in kernel.fleets],
        "f_state": kernel.f_states,
        "f_sigma": keys(kernel.f_sigmas),
        "n_sigma": keys(kernel.number_sigmas),
        "q_key": keys([one.catchabilities for one in kernel.fleets]),
        "sigma_key": keys([one.sigmas for one in kernel.fleets]),
        "correlation_key": keys([one.correlations for one in kernel.fleets]),
        "point": np.log(starts),
        "log_n": arrays.start[:, : len(kernel.ages)],
        "log_f": arrays.start[:, len(kernel.ages) :],
    }
#MAIN
