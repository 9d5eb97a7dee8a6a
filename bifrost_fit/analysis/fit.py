"""A finished fit. It alone knows all the studies, and remembers them. The heavy ones are imported on first use."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import xarray as xr

from bifrost_fit.analysis.reattaching import with_model
from bifrost_fit.analysis.rule_search import RULE_SEARCH, RuleSearch
from bifrost_fit.analysis.saving import fit_bytes, fit_file, read_fit
from bifrost_fit.analysis.sharing import Seen, digest_of, writing
from bifrost_fit.core.display import DOUBTED, Display, Shown, figure
from bifrost_fit.core.errors import InputError, doubted, unknown_name
from bifrost_fit.core.files import write_all
from bifrost_fit.core.progress import shown
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.management.advice.result import STUDY_PREFIX, Advice
from bifrost_fit.management.result import STUDY, Projection
from bifrost_fit.modelling.protocol import span_of
from bifrost_fit.studies.draws.export import to_arviz
from bifrost_fit.studies.result import Diagnosis, Profile, Study, name_of, refutation, view

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate, Shown):
    """Estimates, their errors, and all that is needed to repeat the fit. Check `converged` and `warnings` first."""

    studies: dict[str, xr.Dataset] = field(default_factory=dict)
    """Results derived from this fit, by name. They are saved with it, and shown in its report."""
    _seen: dict[Path, Seen] = field(default_factory=dict)

    def _keep(self, dataset: xr.Dataset) -> Study:
        """Remember a study, in place of an earlier one of its name."""
        self.studies[name_of(dataset)] = dataset
        return view(dataset)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its tables and studies, as netCDF. A failure leaves an earlier file whole.

        Saved to the file that it came from, it keeps the studies that others have added there since.
        """
        if (file := Path(path).expanduser()).is_dir():
            raise InputError(f"{file} is a folder. Give the name of a file, such as {file / 'fit.nc'}.")
        with writing(self, self.studies, self._seen, file):
            write_all({file: fit_bytes(self, self.studies)})

    @overload
    def profile(self, name: str, other: None = None, *, level: float = ..., points: int | None = ...) -> Profile: ...
    @overload
    def profile(self, name: str, other: str, *, level: float = ..., points: int | None = ...) -> Study: ...
    @shown()
    def profile(self, name: str, other: str | None = None, *, level: float = 0.95, points: int | None = None) -> Study:
        """The likelihood profile of a parameter, or of a derived value such as ``"capelin_ssb:1990"``.

        It has at least `points` points (25). Two parameters give their joint contour, on `points` × `points` (13).
        """
        from bifrost_fit.studies.profiles import contour, profile

        if other is None:
            return self._keep(profile.profile(self, name, level, 25 if points is None else points))
        return self._keep(contour.contour(self, name, other, level, 13 if points is None else points))

    @shown()
    def diagnose(
        self,
        checks: Collection[str] | None = None,
        *,
        starts: int = 20,
        peels: int = 5,
        refits: int = 100,
        seed: int = 0,
    ) -> Diagnosis:
        """Run all the checks that suit the model, or some.

        They are "identifiability", "residuals", "jitter", "peels", "hindcast", "leave_out", "self_test" and "replay";
        with states, also "laplace", and "one_step" for the residuals. `starts` are for the jitter, `peels` for the
        hindcast too, and `refits` for the self-test.
        A fit that has not converged gets identifiability and jitter only.
        """
        from bifrost_fit.analysis.projectors import replay_study
        from bifrost_fit.studies.checks.diagnose import diagnose

        done = diagnose(self, checks, starts, peels, refits, seed, replay_study)
        return Diagnosis({name_of(dataset): self._keep(dataset) for dataset in done})

    @shown()
    def draw_histories(self, *, draws: int = 1000, seed: int = 0) -> xr.Dataset:
        """For a state-space model: draws of every series, with the errors of parameters and states together."""
        from bifrost_fit.studies.draws.states import history_draws

        return history_draws(self, draws, seed)

    @shown()
    def bootstrap(self, *, refits: int = 200, seed: int = 0) -> Study:
        """Draw parameters by refitting data simulated from this fit. The draws are kept as "bootstrap"."""
        from bifrost_fit.studies.draws.refitted import bootstrap

        return self._keep(bootstrap(self, refits, seed))

    @shown()
    def refit_replicates(self) -> Study:
        """Draw parameters by refitting each replicate of the input tables. The draws are kept as "replicates"."""
        from bifrost_fit.studies.draws.refitted import refit_replicates

        return self._keep(refit_replicates(self))

    @shown()
    def sample(
        self,
        *,
        draws: int = 1000,
        priors: Mapping[str, str] | None = None,
        warmup: int = 500,
        chains: int = 4,
        target_accept: float = 0.9,
        seed: int = 0,
    ) -> Study:
        """Draw parameters from the posterior by NUTS, `draws` for each chain. They are kept as "posterior".

        `priors` are written as for `fit`, and replace the fit's own. A free parameter without one is given a wide
        prior, which the summary lists as assumed.
        """
        from bifrost_fit.studies.draws.sampling import sample

        return self._keep(sample(self, priors, draws, warmup, chains, target_accept, seed))

    @shown()
    def to_arviz(self, *, draws: str | None = None) -> Any:
        """Draws for ArviZ, with the observations, their log-likelihood and predictions of them.

        `draws` is "posterior", "bootstrap", "replicates" or "normal", the approximation from the Hessian. By default
        it is the posterior if the fit was sampled, and else "normal". The attribute ``draws_kind`` records which.
        """
        return to_arviz(self, self.studies, draws)

    def plot(self, name: str = "main", *, term: str | None = None, ax: Any = None) -> "Figure":
        """A Matplotlib figure: by default the few panels that readers of this model look for, with 95% intervals.

        `name` may also be "history" for every series, the name of one series, "fit" for the observations, "residuals",
        "stock_recruits" or "random_effects". `term` keeps one term of "fit" or "residuals". A plot of one panel can be
        drawn on `ax`.
        """
        from bifrost_fit.report.portraits import plot

        return plot({"": self}, name, term, ax)

    def study(self, name: str) -> Any:
        """A result that was made earlier, by its name in `studies`: a `Study`, a `Projection` or an `Advice`."""
        if not self.studies:
            raise InputError("This fit holds no studies. Run one first, such as a profile or a projection.")
        if name not in self.studies:
            raise InputError(unknown_name("study", name, self.studies))
        kinds: dict[str, Any] = {STUDY: Projection, RULE_SEARCH: RuleSearch}
        kind = kinds.get(name, Advice if name.startswith(STUDY_PREFIX) else view)
        return kind(self.studies[name])

    @property
    def _usable(self) -> bool:
        """Whether nothing known speaks against its numbers."""
        return self.converged and not doubted(self.warnings) and not refutation(self.studies)

    def _display(self) -> Display:
        data = ", on simulated data" if self.model.data.simulated else ""
        state = "converged" + DOUBTED * doubted(self.warnings) if self.converged else "NOT CONVERGED, do not use"
        if refutation(self.studies):
            state = "A STUDY FOUND A BETTER OPTIMUM, do not use"
        heading = f"{self.model.name} fit, {span_of(self.model)}{data}: {state}. nll {self.nll:.4f}, AIC {self.aic:.2f}"
        free = self.summary().query("status != 'fixed'")
        return Display(heading, free, {"float_format": figure}, self.warnings)


def load(path: str | PathLike[str], *, model: Any = None) -> Fit:
    """Open a file written by `Fit.save` or by ``bifrost-fit run``, or the folder that holds it. Nothing is refitted.

    A file holds no code, and none is run. So a fit of your own model gives its results, but new studies need that
    `model` again. It is refused unless it gives the stored likelihood and series.
    """
    digest = digest_of(file := fit_file(path))  # first, so that a change while it is read counts as a later one
    estimate, studies = read_fit(file)
    estimate = estimate if model is None else with_model(estimate, model, path)
    return Fit(**vars(estimate), studies=studies, _seen={file.resolve(): Seen(digest, dict(studies))})
