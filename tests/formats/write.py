"""Writes the stored fits that are missing: ``python -m tests.formats.write``.

Add one for each new format version. A file of a released format is never written again.
"""

import tempfile
from pathlib import Path

import bifrost_fit as bf
from tests import extensions, mixed
from tests.fits import add_studies
from tests.management import known
from tests.models.assessment import stock
from tests.own import noisy, surplus


def studied(data):
    """The maturation model, with each kind of study that the estimation engine makes."""
    survey = data["capelin_survey"].query("replicate <= 2 and 2 <= age <= 3 and year <= 1996")
    tables = {"capelin_survey": survey, "capelin_catch": data["capelin_catch"].query("year <= 1996")}
    model = bf.Maturation(bf.Data(tables, source=data.source, simulated=True))
    fit = bf.fit(model, fixed={"maturation_slope": 0.6})
    add_studies(fit)
    bf.compare([fit, bf.fit(model, fixed={"maturation_slope": 0.6, "length_at_maturity": 14})])
    return fit


def projected(data):
    """Bifrost, with a projection and an advice."""
    unused = dict.fromkeys(("stomachs", "cod_by_area", "evacuation_trials"))
    estimates = {name: data[name].query("replicate == 0") for name in data if "replicate" in data[name]}
    fit = bf.fit(bf.Bifrost(data.replace(**estimates | unused)))
    rules = bf.HarvestRule.grid(capelin_target=0.5, cod_f=[0.3, 0.6], herring_f=0.125)
    bf.simulate(fit, rules, replicates=3, years=10, discard=2, draws=None)
    bf.advise(fit, 2010, replicates=1000)
    return fit


def own(_):
    """A user's own model, with each kind of study that it has."""
    fit = bf.fit(surplus()["model"])
    fit.profile("msy")
    fit.profile("r", "k", points=5)
    fit.diagnose(starts=3, peels=2, refits=5)
    fit.bootstrap(refits=5)
    fit.sample(draws=20, warmup=40, chains=2)
    bf.compare([fit, bf.fit(fit.model, fixed={"r": 0.3})])
    return fit


def with_states(_):
    """A user's state-space model, with each kind of study that only such models have."""
    fit = bf.fit(noisy()["noisy_model"])
    fit.diagnose(starts=3, peels=2, refits=5)
    return fit


def assessment(_):
    """The assessment of a simulated stock, with a forecast."""
    with tempfile.TemporaryDirectory() as folder:
        data = bf.Data(bf.read_data(stock.write(Path(folder))), source="a simulated stock", simulated=True)
    fit = bf.fit(bf.Assessment(data, fleets={"Trawl": {"correlations": 0, "plus_group": True}}))
    bf.forecast(fit, f=0.3)
    return fit


def with_survey_error(_):
    """Bifrost with survey error, with a replay, a search for a rule, and an advice with its tables."""
    fit = bf.fit(bf.BifrostStateSpace(bf.datasets.example_state_space()))
    fit.diagnose("replay")
    bf.optimise_rule(fit, bf.HarvestRule(cod_f=0.4), max_risk=1, replicates=4, years=20, discard=5)
    bf.advise(fit, 2022, replicates=1000)
    return fit


def with_two_methods(_):
    """Bifrost with survey error, with an advice that has the chains of both methods."""
    fit = bf.fit(bf.BifrostStateSpace(bf.datasets.example_state_space()))
    bf.advise(fit, 2022, replicates=1000)
    return fit


def managed(_):
    """The assessment of a simulated stock, projected under two rules with no prefix, and replayed."""
    fit = bf.fit(known.by_age(0))
    bf.simulate(fit, bf.HarvestRule.grid(f=[0.2, 0.4], max_change=0.2), replicates=4, years=15, discard=5)
    fit.diagnose("replay")
    return fit


def whole_sea(_):
    """The simulated sea, with a projection."""
    fit = bf.fit(bf.BarentsSea(bf.datasets.example_sea(), age1_from=1972))
    bf.simulate(fit, bf.HarvestRule(cod_f=0.4, herring_f=0.125, capelin_target=0.3), replicates=4, years=15, discard=5)
    return fit


def advice_year(_):
    """A simulated stock with observation weights, with its reference points, catch options and a loop with refits."""
    data = known.by_age(0).data
    weights = data["stock_catch"][["year", "age"]].assign(fleet="catch", weight=lambda rows: 1 / rows["age"])
    fit = bf.fit(bf.Assessment(data, weights=weights))
    bf.catch_options(fit, bf.reference_points(fit, blim="lowest", replicates=100), draws=200)
    fit.diagnose("leave_out")
    bf.simulate(fit, bf.HarvestRule(f=0.3, lag=1), assessment="refit", replicates=2, years=5, discard=0)
    return fit


def with_effects(_):
    """Simulated counts at named stations, in a plain table."""
    frame = mixed.counts(300, 30)
    fit = bf.fit(mixed.model_of(frame.assign(station="st " + frame["station"].astype(str))))
    fit.diagnose(starts=3, refits=5)
    return fit


def extended(_):
    """The assessment of a simulated stock, with a covariate and a survey of its larvae."""
    fit = bf.fit(extensions.with_larvae(known.by_age(0), extensions.table(known.YEARS)))
    fit.diagnose(["peels", "leave_out"], peels=2)
    return fit


FILES = {
    "fit-1.nc": studied,
    "fit-1-projected.nc": projected,
    "fit-2-own.nc": own,
    "fit-3-own.nc": with_states,
    "fit-3-assessment.nc": assessment,
    "fit-3-bifrost.nc": with_survey_error,
    "fit-3-two-methods.nc": with_two_methods,
    "fit-3-managed.nc": managed,
    "fit-3-sea.nc": whole_sea,
    "fit-3-advice-year.nc": advice_year,
    "fit-4-effects.nc": with_effects,
    "fit-4-extended.nc": extended,
}

if __name__ == "__main__":
    for name, make in FILES.items():
        if not (path := Path(__file__).with_name(name)).exists():
            make(bf.datasets.example()).save(path)
