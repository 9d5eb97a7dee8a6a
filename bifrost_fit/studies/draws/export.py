"""Draws in ArviZ's layout, for ArviZ 0.23 and 1.x, in memory and in a fit's file."""

import json
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bifrost_fit.core.errors import InputError, unknown_name
from bifrost_fit.estimation.normal import normal_draws
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.modelling import vectors
from bifrost_fit.modelling.own.base import WithoutCode
from bifrost_fit.studies.pointwise import pointwise
from bifrost_fit.studies.result import Studies, Study, require_converged

KINDS = {
    "posterior": "Posterior draws by NUTS.",
    "bootstrap": "Estimates from refits to simulated data. They are not a posterior: R-hat and LOO do not apply.",
    "replicates": "Estimates from refits to replicate data. They are not a posterior: R-hat and LOO do not apply.",
    "normal": "Independent draws from the normal approximation at the estimates, inside the bounds. Not a posterior.",
}
MAKERS = {
    "posterior": "fit.sample() or `bifrost-fit sample`",
    "bootstrap": "fit.bootstrap() or `bifrost-fit bootstrap`",
    "replicates": "fit.refit_replicates() or `bifrost-fit replicates`",
}
_CELLS = {"log_likelihood": "log_likelihood", "posterior_predictive": "predictive"}
_NORMAL_DRAWS, _SEED = 1000, 0


def arviz() -> ModuleType:
    """Import and return ArviZ, without the notice of its next version that 0.23 gives on import."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            try:
                import arviz
            except FileNotFoundError:
                # The first import of a day renames a file in ArviZ's cache. Another process has just done so too.
                import arviz
        except Exception as error:  # it also fails where it cannot write to the user's folders
            reason = f"{type(error).__name__}: {error}"
            raise InputError(f"ArviZ cannot be imported ({reason}). Mend that, or install it again.") from error
    return arviz


def _normal_study(fit: Estimate) -> xr.Dataset:
    require_converged(fit, "The normal approximation")
    draws = normal_draws(fit, _NORMAL_DRAWS, np.random.default_rng(_SEED))
    return xr.Dataset({"draws": (("draw", "parameter"), draws)}, attrs={"seed": _SEED, "warnings": "[]"})


def _groups(fit: Estimate, kind: str, study: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups, with the likelihood and a prediction of each observation if the study holds them."""
    chains = int(study.attrs.get("chains", 1))
    index = {"chain": np.arange(chains), "draw": np.arange(study.sizes["draw"] // chains)}
    rows = fit._residuals
    labels = {name: ("observation", rows[name].to_numpy(dtype=object)) for name in ("term", "group")}
    labels |= {"observation": ("observation", np.arange(len(rows))), "year": ("observation", rows["year"].to_numpy())}

    def by_chain(array: xr.DataArray) -> tuple[tuple[Any, ...], np.ndarray]:
        return ("chain", *array.dims), array.to_numpy().reshape(chains, -1, *array.shape[1:])

    free: dict[str, dict[str, int]] = {}
    for place, row in enumerate(fit.parameters):
        if not row.fixed:
            name, tag = vectors.split(row.name)
            free.setdefault(name, {})[tag] = place
    posterior = xr.Dataset(coords=index)
    for name, places in free.items():
        if "" in places:
            posterior[name] = by_chain(study["draws"][:, places[""]])
        else:
            posterior[name] = by_chain(study["draws"][:, list(places.values())].rename(parameter=f"{name}_label"))
            posterior.coords[f"{name}_label"] = np.array(list(places), dtype=object)
    cells = {group: study[name] for group, name in _CELLS.items() if name in study}
    groups = {
        "posterior": posterior,
        **{group: xr.Dataset({"y": by_chain(x)}, index | labels) for group, x in cells.items()},
        "observed_data": xr.Dataset({"y": ("observation", rows["observed"].to_numpy())}, labels),
    }
    attributes = {
        "draws_kind": kind,
        "draws_meaning": KINDS[kind],
        "warnings": study.attrs["warnings"],
        "simulated_data": int(fit.model.data.simulated),
        "inference_library": "bifrost-fit",
        "inference_library_version": fit.versions["bifrost-fit"],
    }
    if kind == "posterior":
        statistics = {name: x for name, x in study.data_vars.items() if str(name).startswith("sampler_")}
        groups["sample_stats"] = xr.Dataset(
            {str(name).removeprefix("sampler_"): by_chain(x) for name, x in statistics.items()}, index
        )
        attributes["priors"] = json.dumps(Study(study).summary().set_index("parameter")["prior"].to_dict())
    return {name: group.assign_attrs(attributes) for name, group in groups.items()}


def to_arviz(fit: Estimate, studies: Studies, kind: str | None) -> Any:
    """Return the draws as a `DataTree` for ArviZ 1.x, or as `InferenceData` for 0.23."""
    if kind is None:
        kind = "posterior" if "posterior" in studies else "normal"
    if kind not in KINDS:
        raise InputError(unknown_name("kind of draws", kind, KINDS))
    if kind != "normal" and kind not in studies:
        raise InputError(f"This fit holds no {kind} draws. Run {MAKERS[kind]} first.")
    study = _normal_study(fit) if kind == "normal" else studies[kind]
    if "log_likelihood" not in study and not isinstance(fit.model, WithoutCode):
        cells = pointwise(fit, study["draws"].to_numpy(), int(study.attrs.get("seed", _SEED)))
        study = study.assign({name: (("draw", "observation"), getattr(cells, name)) for name in _CELLS.values()})
    groups = {name: group.copy(deep=True) for name, group in _groups(fit, kind, study).items()}
    attributes, az = groups["posterior"].attrs, arviz()
    if az.__version__.startswith("0."):
        return az.InferenceData(attrs=dict(attributes), **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})


def file_groups(fit: Estimate, studies: Studies) -> dict[str, xr.Dataset]:
    """Return the groups of a sampled fit's file. The two large arrays are held once, where ArviZ looks for them."""
    if "posterior" not in studies:
        return {}
    study = studies["posterior"].drop_encoding()
    return _groups(fit, "posterior", study) | {"study_posterior": study.drop_vars(list(_CELLS.values()))}


def restored(studies: dict[str, xr.Dataset], groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return the studies with the two large arrays put back into the posterior. This undoes `file_groups`."""
    if "posterior" not in studies:
        return studies
    cells = {name: np.concatenate(groups[group]["y"].to_numpy()) for group, name in _CELLS.items()}
    whole = studies["posterior"].assign({name: (("draw", "observation"), x) for name, x in cells.items()})
    return studies | {"posterior": whole}
