"""What the data determine: the directions of the Hessian, told in parameter names."""

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.core.errors import Notice
from bifrost_fit.estimation.optimiser.solve import FLAT
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.estimation.validity import weak_directions
from bifrost_fit.estimation.verdict import WEAK, in_words
from bifrost_fit.studies.result import record

_REMEDY = "Fix a parameter in it, give it a prior, or add data that inform it."


def _verdict(curvature: float) -> str:
    if curvature <= -FLAT:
        return "not a minimum"
    return "flat" if curvature < FLAT else "weak" if curvature < WEAK**-2 else "determined"


def identifiability(fit: Estimate) -> xr.Dataset:
    """Return the study of the Hessian's eigenvectors, the weakest first. Nothing is refitted."""
    directions = weak_directions(fit._hessian, fit._active, below=np.inf)
    rows, weights, notices = [], [], []
    for number, (curvature, parts) in enumerate(directions, 1):
        words, verdict = in_words(fit.parameters, parts), _verdict(curvature)
        rows.append((number, curvature, curvature**-0.5 if curvature > 0 else np.nan, verdict, words))
        weights += [(number, fit.parameters[index].name, part) for index, part in parts.items()]
        if verdict == "flat":
            notices.append(Notice("flat_direction", f"The data do not determine this direction: {words}. {_REMEDY}"))
        elif verdict == "weak":
            notices.append(Notice("weakly_determined", f"The data say little on this direction: {words}."))
        elif verdict == "not a minimum":
            notices.append(Notice("not_a_minimum", f"The likelihood curves the wrong way along: {words}."))
    if not fit.converged:
        reason = "" if notices or not fit.warnings else f" {fit.warnings[0].message}"
        notices.append(Notice("fit_not_converged", f"These are the directions of a fit that failed.{reason}"))
    about = (
        "Each row is a combination of the free parameters that no bound holds, the weakest first. Its se is on the "
        f"working scale, where 1 is a large change: above {WEAK:g} it is weak, and above {FLAT**-0.5:g} flat."
    )
    names = np.array([row.name for row in fit.parameters], dtype=object)[fit._active]
    return record(
        fit,
        "identifiability",
        "What the data determine",
        about,
        pd.DataFrame(rows, columns=["direction", "curvature", "se", "verdict", "parameters"]),
        pd.DataFrame(weights, columns=["direction", "parameter", "weight"]),
        notices,
        xr.Dataset(coords={"parameter": names}),
    )
