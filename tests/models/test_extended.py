"""Built-in models with a user's covariates and observations. All data here are simulated."""

import pickle
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import report_of
from bifrost_fit.estimation.laplace.coupled import joint_of
from bifrost_fit.estimation.laplace.joint import Joint
from tests import extensions
from tests.analysis.test_saving import FORMATS
from tests.fits import sea_fit, state_space_fit
from tests.management import known

FRAME = extensions.table(known.YEARS)
TRUTH = {"on_recruits": 0.8, "on_mortality": 0.4, "on_survey": -0.3, "q": 0.02, "spread": 0.2}
AT_ZERO = dict.fromkeys(("on_recruits", "on_mortality", "on_survey"), 0)
LARVAE = extensions.PARAMETERS[3:]


@cache
def plain_fit():
    return bf.fit(known.by_age(0))


@cache
def world():
    """A stock that is simulated here, by hand, with all three effects and a survey of larvae."""
    random, number, rows = np.random.default_rng(4), 6e4 * np.exp(-0.5 * np.arange(6)), []
    efforts = 0.3 * np.exp(np.cumsum(random.normal(0, 0.08, len(FRAME))))
    for row, f in zip(FRAME.itertuples(), efforts, strict=True):
        number[0] = 6e4 * np.exp(TRUTH["on_recruits"] * row.ice + random.normal(0, 0.2))
        fishing, m = f * known.SELECTION, known.M * np.exp(TRUTH["on_mortality"] * row.whales)
        catch = number * fishing / (fishing + m) * -np.expm1(-fishing - m) * random.lognormal(0, 0.1, 6)
        index = 0.01 * number * np.exp(TRUTH["on_survey"] * row.wind) * random.lognormal(0, 0.15, 6)
        rows.append((catch, index, TRUTH["q"] * number @ (known.WEIGHT * known.MATURITY) * random.lognormal(0, 0.2)))
        left = number * np.exp(-fishing - m)
        number = np.append(0, np.append(left[:-2], left[-2:].sum()) * random.lognormal(0, 0.08, 5))
    catch, index, larvae = (np.ravel(x) for x in zip(*rows, strict=True))
    data = known.by_age(0).data
    data = data.replace(
        stock_catch=data["stock_catch"].assign(number=catch), stock_survey=data["stock_survey"].assign(abundance=index)
    )
    model = bf.Assessment(data, **known.by_age(0).settings() | {"recruitment": "constant"})
    return bf.fit(extensions.with_larvae(model, FRAME.assign(larvae=larvae)))


def test_it_recovers_the_truth():
    fit = world()
    assert fit.converged
    rows = fit.summary().loc[list(TRUTH)]
    assert (abs(rows["estimate"] - pd.Series(TRUTH)) < 3 * rows["se"]).all()
    assert (rows["se"] < 0.25 * pd.Series(TRUTH).abs()).all()
    history = fit.history().pivot(index="year", columns="quantity", values="value")
    np.testing.assert_allclose(history["expected_larvae"], fit.estimates["q"] * history["ssb"])
    assert fit.residuals().query("term == 'larvae'")["residual"].std() == pytest.approx(1, abs=0.3)


def at_zero(fit, prefixes):
    def effects(p, d):
        return {name: x for prefix in prefixes for name, x in extensions.effects(prefix)(p, d).items()}

    frame = extensions.table(np.arange(fit.model.years[0], fit.model.years[1] + 1))
    model = bf.extend(fit.model, frame, extensions.PARAMETERS[:3], effects)
    return bf.fit(model, fixed=AT_ZERO, start={x.name: fit.estimates[x.name] for x in fit.parameters if not x.fixed})


def test_effects_of_zero_give_the_built_in_likelihood():
    assert at_zero(plain_fit(), [""]).nll == pytest.approx(plain_fit().nll, abs=1e-7)


def joint_at(model, values, kind=joint_of):
    return kind(model.kernel, {name: jnp.asarray(x) for name, x in values.items()}, model.arrays)


@pytest.mark.parametrize("recruitment", ["random_walk", "constant", "ricker"])
def test_an_effect_on_recruits_moves_their_level_and_nothing_else(recruitment):
    """The density of the recruits with the effect taken out is that of the built-in model."""
    base = bf.Assessment(known.by_age(0).data, recruitment=recruitment)
    model = bf.extend(base, FRAME, extensions.PARAMETERS[:1], lambda p, d: {"recruits": p["on_recruits"] * d["ice"]})
    values = {row.name: row.start for row in model.parameters} | {"on_recruits": 0.7}
    (shared, years), layout = model.kernel.prepared(values, model.arrays), model.kernel.layout
    state = layout.unpack(model.arrays.start[3])
    ours = model.kernel.transition(shared, state, years.at(3), years.at(4)).outcome(jnp.zeros(layout.size))[0]
    shared, years = base.kernel.prepared(values, base.arrays)
    theirs = base.kernel.transition(shared, state, years.at(3), years.at(4)).outcome(jnp.zeros(layout.size))[0]
    moved = 0.7 * (FRAME["ice"][4] - (recruitment == "random_walk") * FRAME["ice"][3])
    np.testing.assert_allclose(layout.pack(ours) - layout.pack(theirs), moved * np.eye(layout.size)[0], atol=1e-12)


def check_the_curvature(model, values, states):
    """The model's own Hessian and density against plain differentiation of what it observes."""

    def both(states, along):
        fast, plain = joint_at(model, values), joint_at(model, values, Joint.of)
        blocks = fast.curvature(states)
        product = jnp.einsum("yij,yj->yi", blocks.own, along) + jnp.einsum(
            "yij,yj->yi", blocks.back, jnp.roll(along, 1, 0)
        )
        product += jnp.roll(jnp.einsum("yji,yj->yi", blocks.back, along), -1, 0)
        return (
            fast.penalised(states),
            plain.penalised(states),
            product,
            jax.jvp(jax.grad(plain.penalised), (states,), (along,))[1],
        )

    along = np.random.default_rng(0).normal(size=states.shape) * model.arrays.active[:, None]
    ours, theirs, product, wanted = jax.device_get(jax.jit(both)(states, along))
    assert ours == pytest.approx(theirs, rel=1e-10)
    np.testing.assert_allclose(product, wanted, atol=1e-8 * np.abs(wanted).max())


def test_the_hand_written_hessian_gains_the_added_term():
    check_the_curvature(world().model, world().estimates, world()._states)


def test_the_checks_a_profile_and_a_batch_run():
    fit = world()
    checks = fit.diagnose(["peels", "leave_out", "hindcast", "one_step", "self_test"], peels=2, refits=6)
    assert "larvae" in set(checks["leave_out"].summary()["left_out"])
    assert "q" in checks["leave_out"].summary().set_index("left_out").loc["larvae", "not_determined"]
    assert "larvae" in set(checks["hindcast"].summary()["term"])
    assert checks["peels"].details()["peel"].max() == 2
    lower, upper = fit.profile("on_recruits", points=7).interval
    assert (lower, upper) == pytest.approx(tuple(fit.summary().loc["on_recruits", ["lower", "upper"]]), abs=0.02)
    batch = bf.fit_many(fit.model, fixed={"on_recruits": [fit.estimates["on_recruits"], 0.0]})
    assert batch["nll"][0] == pytest.approx(fit.nll, abs=1e-6)
    assert batch["nll"][1] > fit.nll + 10
    assert "larvae" in report_of(fit)
    assert pickle.loads(pickle.dumps(fit.model.kernel)) == fit.model.kernel


def test_a_saved_fit_opens_without_its_code_and_takes_it_back(tmp_path):
    fit = world()
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.history(), fit.history())
    assert loaded.specification == fit.specification
    assert "expected_larvae" in loaded.model.series
    assert "larvae" in report_of(loaded)
    loaded.save(tmp_path / "again.nc")
    for study in (lambda x: x.profile("q"), bf.forecast, bf.pools, lambda x: x.diagnose("peels")):
        with pytest.raises(bf.InputError, match="holds no code"):
            study(loaded)
    assert bf.load(tmp_path / "again.nc", model=fit.model).model.kernel == fit.model.kernel
    other = extensions.with_larvae(fit.model._base, FRAME)
    with pytest.raises(bf.InputError, match="not the model that made the fit"):
        bf.load(tmp_path / "fit.nc", model=other)


def test_the_stored_format_opens():
    old = bf.load(FORMATS / "fit-4-extended.nc")
    assert "larvae" in old.terms
    assert "Leaving one term out" in report_of(old)
    bf.load(FORMATS / "fit-4-extended.nc", model=extensions.with_larvae(known.by_age(0), FRAME))


def test_covariates_join_the_pools_and_act_in_a_projection():
    fit, rule = world(), bf.HarvestRule(f=0.3)
    pools = bf.pools(fit)
    np.testing.assert_allclose(pools["ice"], FRAME["ice"])

    def recruits(level):
        own = pools.assign(ice=level)
        runs = bf.simulate(fit, rule, pools=own, replicates=2, years=6, discard=1, draws=None)
        return runs.trajectories["recruits"].to_numpy()[..., 1:]

    np.testing.assert_allclose(recruits(1.0) / recruits(0.0), np.exp(fit.estimates["on_recruits"]))


def test_a_forecast_and_the_stock_table_have_the_effects():
    fit = world()
    m = bf.stock_table(fit, number_unit="thousands").groupby("year")["m"].first()
    np.testing.assert_allclose(m, known.M * np.exp(fit.estimates["on_mortality"] * FRAME["whales"]))

    def next_recruits(ice):
        frame = pd.concat([fit.model._frame["frame"], pd.DataFrame({"year": [known.YEARS[-1] + 1], "ice": ice})])
        other = bf.fit(extensions.with_larvae(fit.model._base, frame), start=fit.estimates)
        return bf.forecast(other, draws=50).summary().query("quantity == 'recruits'")["median"].iloc[1]

    # Each draw has an effect of its own, so the medians are only about this far apart.
    assert next_recruits(1.0) / next_recruits(0.0) == pytest.approx(np.exp(fit.estimates["on_recruits"]), rel=0.05)


@pytest.mark.long
def test_the_manager_refits_the_built_in_model():
    runs = bf.simulate(world(), bf.HarvestRule(f=0.3), assessment="refit", replicates=2, years=3, discard=0)
    assert runs.refits()["refits"].sum() > 0
    with pytest.raises(bf.InputError, match="is extended"):
        bf.simulate(world(), bf.HarvestRule(f=0.3), assessment=world(), replicates=2, years=3, discard=0)


def test_the_offers_are_listed():
    offers = known.by_age(0).offers().groupby("kind")["name"].agg(list)
    assert offers["effect"] == ["recruits", "natural_mortality", "catchability", "catchability_winter"]
    assert {"ssb", "number", "f"} <= {*offers["series"]}


def test_an_empty_covariate_takes_its_mean_with_a_warning():
    model = bf.extend(known.by_age(0), FRAME[2:], extensions.PARAMETERS[:3], extensions.effects())
    assert model.arrays.added.covariates["ice"][0] == pytest.approx(FRAME["ice"][2:].mean())
    assert f"ice has no value in {known.YEARS[0]}–{known.YEARS[1]}" in str(model.notices)


B = [bf.Parameter("b", start=0)]
OTHER_AGES = pd.DataFrame({"year": np.repeat(known.YEARS, 6), "age": np.tile(known.AGES + 1, len(FRAME)), "x": 1.0})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"effects": lambda p, d: {"recruit": p["b"]}}, "Did you mean 'recruits'.*offers: recruits, natural_mortality"),
        ({"effects": lambda p, d: {"recruits": p["b"] * d["ise"]}}, "Unknown column 'ise'"),
        ({"effects": lambda p, d: {"recruits": p["b"] * jnp.ones(6)}}, "give one number"),
        ({"effects": lambda p, d: {"recruits": np.exp(p["b"])}}, "Use jax.numpy"),
        ({"effects": lambda p, d: {"recruits": d["ice"]}}, "Parameter 'b' is not used"),
        ({"effects": lambda p, d: p["b"]}, "returns no effect"),
        ({"effects": lambda p, d: {"natural_mortality": p["b"] * d["x"]}, "data": OTHER_AGES}, "the model's ages"),
        ({"observe": lambda p, s, d: {"larvae": bf.Normal(s["sbb"], p["b"])}}, "Unknown series 'sbb'.*fbar"),
        ({"observe": lambda p, s, d: {"ice": bf.LogNormal(s["ssb"], p["b"])}}, "needs values above 0"),
        (
            {"observe": lambda p, s, d: {"winter": bf.Normal(s["ssb"], p["b"])}, "data": FRAME.assign(winter=1)},
            "already",
        ),
        ({}, "nothing to add"),
        ({"effects": extensions.effects(), "data": FRAME.drop(columns="year")}, "no column year"),
        ({"effects": extensions.effects(), "parameters": [bf.Parameter("u", start=0, random=True)]}, "for a Custom"),
        ({"effects": extensions.effects(), "parameters": [bf.Parameter("sigma_f", start=0)]}, "one of that name"),
        ({"effects": extensions.effects(), "model": "assessment"}, "takes an Assessment"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(bf.InputError, match=message):
        bf.extend(**{"model": known.by_age(0), "data": FRAME, "parameters": B} | arguments)


def test_an_effect_that_is_no_number_is_named():
    frame = FRAME.assign(whales=np.where(FRAME.index == 5, np.finfo(float).max, 0.0))
    model = extensions.with_larvae(world().model._base, frame)
    with pytest.raises(bf.InputError, match=f"effect 'natural_mortality' is not finite in {known.YEARS[5]}"):
        bf.fit(model, start={"on_mortality": 5})


def extended_over_its_years(fit, prefix):
    frame = extensions.table(np.arange(fit.model.years[0], fit.model.years[1] + 1))
    ssb = (
        fit.history()
        .query(f"quantity == '{prefix}ssb'")
        .set_index("year")["value"]
        .reindex(frame["year"], fill_value=1)
    )
    return extensions.with_larvae(fit.model, frame.assign(larvae=1e-4 * frame["larvae"] * ssb.to_numpy()), prefix)


def check_the_projection(fit, prefix):
    pools = bf.pools(fit)
    rule = bf.HarvestRule(cod_f=0.4, herring_f=0.125, capelin_target=0.3)

    def recruits(level):
        own, name = pools.assign(ice=level), f"{prefix}recruits"
        settings = {"replicates": 2, "years": 3, "discard": 0, "draws": None, "options": {"recruit_ceiling": 1e6}}
        return (
            bf.simulate(fit, rule, pools=own, **settings).trajectories[name].to_numpy()[..., 1]
        )  # the first year is as it was fitted

    np.testing.assert_allclose(recruits(1.0) / recruits(0.0), np.exp(fit.estimates["on_recruits"]))


@pytest.mark.long
def test_the_capelin_can_be_extended():
    plain = state_space_fit()
    model = extended_over_its_years(plain, "capelin_")
    assert "observations_left_out" in [notice.code for notice in model.notices]
    fit = bf.fit(model)
    assert fit.converged
    assert abs(fit.estimates["on_recruits"]) < 3 * fit.summary().loc["on_recruits", "se"]
    without = bf.fit(model, fixed=AT_ZERO | {"q": 0.01, "spread": 1e4})
    assert without.nll - without.terms["larvae"] == pytest.approx(plain.nll, abs=1e-4)
    assert fit.diagnose("peels", peels=1)["peels"].trusted
    check_the_projection(fit, "capelin_")
    with pytest.raises(bf.InputError, match="not known for the coming winter"):
        bf.advise(fit, 2022)


@pytest.mark.long
def test_the_sea_can_be_extended():
    plain = sea_fit()
    start = {x.name: plain.estimates[x.name] for x in plain.parameters if not x.fixed}
    model = extended_over_its_years(plain, "cod_")
    without = bf.fit(model, fixed=AT_ZERO | {"q": 0.01, "spread": 1e4}, start=start)
    assert without.nll - without.terms["larvae"] == pytest.approx(plain.nll, abs=1e-4)
    fit = bf.fit(model, fixed={"on_recruits": 0.1, "on_mortality": 0.1, "on_survey": 0.02}, start=start)
    assert fit.converged
    check_the_curvature(model, fit.estimates, fit._states)
    check_the_projection(fit, "cod_")
