"""The projector of a fit, and its check against history. Each is made once."""

import logging
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.core.errors import FunctionLost, InputError, Notice
from bifrost_fit.estimation.normal import Optimum
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.management.protocol import Projector, Stated
from bifrost_fit.management.replay import FALSE_ALARMS, FEWEST_YEARS, REPLICATES, Replay, replay
from bifrost_fit.management.state_space.one_stock import OneStockProjector
from bifrost_fit.modelling.protocol import why_no_projection
from bifrost_fit.statespace.model import has_states
from bifrost_fit.studies.result import record, refutation

_projectors: "WeakKeyDictionary[Estimate, dict[str, Projector]]" = WeakKeyDictionary()
_replays: "WeakKeyDictionary[Projector, Replay | None]" = WeakKeyDictionary()


def _made(fit: Estimate, options: Mapping[str, Any]) -> Projector:
    model: Any = fit.model
    if hasattr(model, "one_stock"):
        return OneStockProjector(model, fit.estimates, Optimum.of(fit), options)
    if has_states(model):
        return model.projector(fit.estimates, options, Optimum.of(fit))
    return model.projector(fit.estimates, options)


def projector_of(fit: Any, options: Mapping[str, Any] | None = None) -> Projector:
    """Return the projector of a fit that can be trusted, or of stated estimates."""
    if not isinstance(options, Mapping | None):
        raise InputError(f"options = {options!r} cannot be used. Give a dict of the model's projection options.")
    if isinstance(fit, Stated):
        return fit.stated_projector(options or {})
    if not isinstance(fit, Estimate):
        raise InputError(f"This needs a fit, not a {type(fit).__name__}. Make one with fit(model), or load(path).")
    if reason := why_no_projection(fit.model):
        raise InputError(f"The {fit.model.name} model cannot be projected. {reason}.")
    if not fit.converged:
        raise InputError(
            "The fit did not converge, so it gives no projection and no advice. Act on its warnings first."
        )
    if better := refutation(getattr(fit, "studies", {})):
        raise InputError(f"The fit is not at its optimum, so it gives no projection and no advice. {better.message}")
    made, key = _projectors.setdefault(fit, {}), repr(options or {})
    if key not in made:
        made[key] = _made(fit, options or {})
    return made[key]


def _replayed(projector: Any, seed: int) -> Replay | None:
    if hasattr(projector, "with_drawn_states"):
        projector = projector.with_drawn_states(np.random.default_rng(seed))
    past = projector.replay_data() if hasattr(projector, "replay_data") else None
    return replay(past, seed) if past and len(past.history) >= FEWEST_YEARS else None


def replay_of(projector: Projector) -> Replay | None:
    """Return the replay check of a projector, or None where there is too little history to set it beside."""
    if projector not in _replays:
        logging.getLogger("bifrost_fit").info("Checking the projection against history")
        _replays[projector] = _replayed(projector, 0)
    return _replays[projector]


def replay_study(fit: Estimate, seed: int) -> xr.Dataset:
    """Run the check for `diagnose`. A fit whose tables allow no projection gets a warning, and keeps its others."""
    title, reason = "Replay of history", f"its tables hold under {FEWEST_YEARS} years of the fish stocks"
    about = (
        f"{REPLICATES} runs start from the first year's stocks and meet each year's historic fishing, with all else "
        "drawn as in a projection. The level is the mean of a yield and the median of a stock, the spread is the "
        "CV over the years, and the peak is the largest value. The ranges from lower to upper are set so that "
        f"{1 - FALSE_ALARMS:.0%} of the runs themselves stay inside them all, and history fails if it leaves any. Of a "
        "catch, only the level is judged. Where the model has states, history is one draw of them."
    )
    try:
        found = _replayed(projector_of(fit), seed) if seed else replay_of(projector_of(fit))
    except FunctionLost:
        raise
    except InputError as error:
        found, reason = None, str(error).rstrip(".")
    if found is None:
        notice = Notice("nothing_replayed", f"This check shows nothing: {reason}.")
        return record(fit, "replay", title, about, pd.DataFrame(), None, [notice])
    return record(fit, "replay", title, about, *found, seed=seed)
