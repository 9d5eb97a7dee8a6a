"""R's own files, and those of its classes whose numbers mean something else than they seem to."""

import warnings
from collections.abc import Mapping
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dateutil.tz import tzlocal  # type: ignore[import-untyped]

from bifrost_fit.data.problems import Report, Unreadable

_HOURS = {"secs": 1 / 3600, "mins": 1 / 60, "hours": 1, "days": 24, "weeks": 168}
_EAST = timedelta(hours=4)
"""Midnight in Norway or western Russia is up to this long before midnight in UTC."""

Attributes = Mapping[str, Any]


def read_r(path: Path, report: Report | None = None) -> Any:
    """The content of an .rds file, or the objects of an .rda file by name."""
    import rdata

    time = partial(_instants, (report or Report()).at(str(path)))
    ours: Any = {"Date": _days, "POSIXct": time, "POSIXlt": _calendar, "integer64": _whole, "difftime": _hours}
    read = rdata.read_rds if path.suffix.lower() == ".rds" else rdata.read_rda
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # classes such as tbl_df, which fall back to data.frame
            return read(path, constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **ours}, default_encoding="utf-8")
    except Exception as error:  # the parser has no error class of its own
        message = f"The R file cannot be read ({type(error).__name__}: {error})."
        raise Unreadable(path, message, "Save plain data frames with saveRDS, or use write.csv.") from error


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _days(days: Any, attributes: Attributes) -> np.ndarray:
    return pd.to_datetime(_floats(days), unit="D").to_numpy()


def _instants(report: Report, seconds: Any, attributes: Attributes) -> np.ndarray:
    """Without a zone, R shows a time in that of the computer. Dates that were made into times lie at a midnight."""
    times = pd.to_datetime(_floats(seconds), unit="s", utc=True)
    if zone := str(next(iter(attributes.get("tzone", [])), "")):
        return times.tz_convert(zone).tz_localize(None).to_numpy()
    known = times.dropna()
    if ((known == known.floor("h")) & (known.ceil("D") - known <= _EAST)).all():
        times, reading = times.ceil("D"), "All lie at midnight in Europe, and are read as those days"
    else:
        times, reading = times.tz_convert(tzlocal()), "They are read in this computer's zone, as R would show them"
    report.warn(f"Some times have no time zone. {reading}.", "To be safe, convert them with as.Date(format(x)).")
    return times.tz_localize(None).to_numpy()


def _calendar(parts: Mapping[str, Any], attributes: Attributes) -> np.ndarray:
    year, month, day = (_floats(parts[name]) for name in ("year", "mon", "mday"))
    return pd.to_datetime(pd.DataFrame({"year": year + 1900, "month": month + 1, "day": day})).to_numpy()


def _whole(doubles: Any, attributes: Attributes) -> Any:
    """The package bit64 keeps its integers in the bits of doubles, with the lowest for NA."""
    whole = np.ascontiguousarray(np.ma.getdata(np.asanyarray(doubles)), np.float64).view(np.int64)
    values = np.where(whole == np.iinfo(np.int64).min, np.nan, whole)
    return doubles.copy(data=values) if hasattr(doubles, "dims") else values


def _hours(spans: Any, attributes: Attributes) -> np.ndarray:
    """A span of time carries its own unit. The tables have such spans in hours."""
    return _floats(spans) * _HOURS[str(attributes["units"][0])]
