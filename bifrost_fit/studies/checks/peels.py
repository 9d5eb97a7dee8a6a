"""Retrospective peels: the fit as it would have been in earlier years, and Mohn's rho (Mohn, 1999)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bifrost_fit.core.errors import FunctionLost, InputError, Notice
from bifrost_fit.data.problems import spans
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling.protocol import Model
from bifrost_fit.studies.refits import Refit, refit_models
from bifrost_fit.studies.result import record

LARGE_RHO = 0.2


def peeled(fit: Estimate, years: int) -> Model:
    """Return the fit's model without its last `years`, on tables that hold nothing later.

    The tables end where the observations do. For a model of the winter after each survey, that is a year on.
    """
    model = fit.model
    first, last = model.years
    if last - years < first:
        raise InputError(f"The fit has no years before {first}.")
    if hasattr(model, "peeled"):
        return model.peeled(years)
    observed_until = max(last, int(fit._residuals["year"].max()))
    data = model.data.until(observed_until - years)
    return model.derive(data=data, years=(first, last - years), replicate=model.replicate)


def mohns_rho(history: pd.DataFrame) -> pd.DataFrame:
    """Return Mohn's rho for each quantity: the mean over peels of (peel − full) / full.

    Each peel is compared in the last year that it estimates. `history` has the columns peel, quantity, year and value.
    Peel 0 is the full fit.
    """
    full = history[history["peel"] == 0].set_index(["quantity", "year"])["value"].rename("full")
    ends = history[history["peel"] > 0].sort_values("year").groupby(["quantity", "peel"]).tail(1)
    ends = ends.join(full, on=["quantity", "year"]).query("full > 0")
    errors = (ends["value"] / ends["full"] - 1).groupby(ends["quantity"])
    columns = {"mohns_rho": errors.mean(), "lowest": errors.min(), "highest": errors.max(), "peels": errors.size()}
    return pd.DataFrame(columns).reset_index()


class Peeled(NamedTuple):
    """This holds the peels that converged, by the number of years that they lack, and the warnings on the peels."""

    fits: dict[int, tuple[Model, Refit]]
    notices: list[Notice]


def refit_peels(fit: Estimate, count: int) -> Peeled:
    """Refit with 1 to `count` years removed."""
    models, notices, reasons = {}, [], dict[str, list[int]]()
    for peel in range(1, count + 1):
        try:
            models[peel] = peeled(fit, peel)
        except FunctionLost:
            raise
        except InputError as error:
            if fit.model.years[1] - peel <= fit.model.years[0]:
                notices.append(
                    Notice("peel_left_out", f"Peel {peel} and later ones cannot be made: no years are left.")
                )
                break
            reasons.setdefault(str(error), []).append(peel)
    for reason, which in reasons.items():
        notices.append(Notice("peel_left_out", f"Peel{'s' * (len(which) > 1)} {spans(which)} cannot be made. {reason}"))
    fits = {}
    for (peel, model), refit in zip(models.items(), refit_models(fit, list(models.values())), strict=True):
        name = f"Peel {peel}, which ends in {model.years[1]},"
        if lost := [term for term in fit.model.cells if term not in model.cells]:
            notices.append(Notice("peel_lost_term", f"{name} has no data for the term {', '.join(lost)}."))
        if refit.failure:
            notices.append(Notice("peel_left_out", f"{name} is left out: {refit.failure}."))
        else:
            fits[peel] = model, refit
    if 2 * len(fits) < count:
        message = (
            f"Only {len(fits)} of {count} peels could be used, which is too few to tell whether there is a pattern."
        )
        notices.append(Notice("refits_failed", message))
    return Peeled(fits, notices)


def peels(fit: Estimate, count: int, found: Peeled) -> xr.Dataset:
    """Return the study that sets each peel's series beside those of the full fit."""
    notices, used = list(found.notices), len(found.fits)
    history = [(0, *row) for row in fit._history[["quantity", "year", "value"]].itertuples(index=False)]
    history += [(peel, *key, value) for peel, (_, refit) in found.fits.items() for key, value in refit.history.items()]
    estimates = {0: fit.estimates} | {peel: refit.estimates for peel, (_, refit) in found.fits.items()}
    details = pd.DataFrame(
        [x for x in history if not fit.model.series[str(x[1])].detail], columns=["peel", "quantity", "year", "value"]
    )
    lowest = details.groupby("quantity")["value"].min()
    positive = [
        name for name, x in fit.model.series.items() if x.positive or (x.positive is None and lowest.get(name, 0) > 0)
    ]
    summary = mohns_rho(details[details["quantity"].isin(positive)])
    details["unit"] = [fit.model.series[name].unit for name in details["quantity"]]
    for row in summary[summary["mohns_rho"].abs() > LARGE_RHO].itertuples():
        message = f"Mohn's rho of {row.quantity} is {row.mohns_rho:+.2f}: later data tend to revise it "
        notices.append(Notice("retrospective_pattern", message + ("down." if row.mohns_rho > 0 else "up.")))
    values = xr.DataArray(
        [[one.get(name, np.nan) for name in fit.estimates] for one in estimates.values()],
        {"peel": list(estimates), "parameter": np.array(list(fit.estimates), dtype=object)},
    )
    cut = "one year" if count == 1 else f"up to {count} years"
    about = (
        f"Fits with {cut} cut from the end of every table; {used} can be used. Mohn's rho is "
        "the mean relative difference from the full fit, in the last year that each peel estimates. Input tables are "
        "cut and not assessed anew, so their own revisions are not in it."
    )
    arrays = xr.Dataset({"estimates": values})
    return record(fit, "peels", "Retrospective peels", about, summary, details, notices, arrays)
