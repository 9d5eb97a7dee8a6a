"""Each setting against the equations of docs/assessment.md, written again with dense matrices for the small stock."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import multivariate_normal, norm

import bifrost_fit as bf
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.estimation.laplace.joint import Joint, misfit
from tests.models.assessment import stock
from tests.models.assessment.stock import AGES, CATCH_WEIGHT, MATURITY, WEIGHT, YEARS, M

CASES = {
    "ricker": ("ricker", "equal", "ssb"),
    "beverton_holt": ("beverton_holt", "none", "fishable"),
    "constant": ("constant", "by_distance", "catch"),
    "random_walk": ("random_walk", "by_distance", "total"),
}


def joint(case, p, states):
    """Minus the log density of log N and log F, by year, and of the observations."""
    recruitment, correlation, biomass = case
    catch, trawl, eggs = stock.observed()
    log_n, log_f = states[:, :5], states[:, 5:]
    n, f = jnp.exp(log_n), jnp.exp(log_f[:, np.array([0, 1, 2, 3, 3])])
    z, apart = f + M, np.abs(np.subtract.outer(range(4), range(4)))
    ssb = (n * WEIGHT * MATURITY * jnp.exp(-stock.F_BEFORE * f - stock.M_BEFORE * M)).sum(axis=1)

    rho = p.get("f_correlation", 0.0) ** (apart if correlation == "by_distance" else np.minimum(apart, 1))
    total = multivariate_normal.logpdf(log_f[1:], log_f[:-1], p["sigma_f[2]"] ** 2 * rho).sum()
    parents = ssb[np.maximum(np.arange(1, len(YEARS)) - AGES[0], 0)]
    recruits = {
        "ricker": lambda: p["recruitment_slope"] * parents * jnp.exp(-p["recruitment_density"] * parents),
        "beverton_holt": lambda: p["recruitment_maximum"] * parents / (p["recruitment_half"] + parents),
        "constant": lambda: jnp.where(YEARS[1:] > 2009, p["recruitment_mean[2010]"], p["recruitment_mean[2000]"]),
        "random_walk": lambda: n[:-1, 0],
    }[recruitment]()
    total += norm.logpdf(log_n[1:, 0], jnp.log(recruits), p["sigma_recruits"]).sum()
    left = (n * jnp.exp(-z))[:-1]
    older = jnp.column_stack([left[:, :3], left[:, 3] + left[:, 4]])
    total += norm.logpdf(log_n[1:, 1:], jnp.log(older), p["sigma_survival[3]"]).sum()

    caught = n * f / z * (1 - jnp.exp(-z))
    reported = (caught / jnp.where(YEARS == 2005, p["catch_scale[2005]"], 1.0)[:, None])[:-1]
    sd = jnp.sqrt(jnp.log(1 + p["sigma_catch[2]"] * reported ** (p["variance_power_catch[2]"] - 2)))
    total += norm.logpdf(np.log(catch[:-1]), jnp.log(reported), sd).sum()

    alive = n * jnp.exp(-z * stock.TRAWL_TIME)
    alive = jnp.column_stack([alive[:, 0] ** p["power_trawl[2]"], alive[:, 1:3], alive[:, 3:].sum(axis=1)])
    index = jnp.log(alive * jnp.array([p[f"catchability_trawl[{age}]"] for age in (2, 3, 4, 4)]))
    place = jnp.cumsum(-jnp.log2(jnp.array([1.0, *(p[f"correlation_trawl[{age}]"] for age in (2, 3, 3))])))
    covariance = p["sigma_trawl[2]"] ** 2 * 0.5 ** jnp.abs(place[:, None] - place)
    for seen in np.unique(~np.isnan(trawl), axis=0)[1:]:
        cells = np.ix_((~np.isnan(trawl) == seen).all(axis=1), seen)
        total += multivariate_normal.logpdf(np.log(trawl[cells]), index[cells], covariance[np.ix_(seen, seen)]).sum()

    measured = {
        "ssb": ssb,
        "catch": (caught * CATCH_WEIGHT[np.minimum(np.arange(len(YEARS)), len(YEARS) - 2)]).sum(axis=1),
        "fishable": (f / f.sum(axis=1, keepdims=True) * n * jnp.exp(-z / 2))
        * CATCH_WEIGHT[np.minimum(np.arange(len(YEARS)), len(YEARS) - 2)],
        "total": n * jnp.exp(-z * stock.EGG_TIME) * WEIGHT,
    }[biomass]
    measured = measured.reshape(len(YEARS), -1).sum(axis=1)
    return -total - norm.logpdf(np.log(eggs), jnp.log(p["catchability_eggs"] * measured), p["sigma_eggs"]).sum()


def built(folder, case):
    fleets = {
        "catch": {"variance_powers": 0},
        "Trawl": {"powers": [0, -1, -1, -1], "correlations": [0, 1, 1], "plus_group": True},
        "Eggs": {"biomass": case[2]},
    }
    breaks = [2009] if case[0] == "constant" else None
    options = {"recruitment": case[0], "recruitment_breaks": breaks, "f_correlation": case[1]}
    model = bf.Assessment(stock.write(folder), catch_scales={2005: 0}, fleets=fleets, **options)
    changes = {"catch_scale[2005]": 1.3, "power_trawl[2]": 1.05, "variance_power_catch[2]": 1.8}
    return model, {row.name: row.start for row in model.parameters} | changes | {"correlation_trawl[3]": 0.3}


@Program
def ours(kernel, p, arrays, states):
    found = Joint.of(kernel, p, arrays)
    return found.process_misfits(states).sum() + found.of_observations(misfit, states).sum()


@pytest.mark.parametrize("name", ["constant", "random_walk"])
def test_the_joint_density(name, tmp_path):
    model, p = built(tmp_path, CASES[name])
    states = model.arrays.start
    expected = Program(joint)(CASES[name], p, states[: len(YEARS)])
    assert float(ours(model.kernel, p, model.arrays, states)) == pytest.approx(float(expected), rel=1e-11)


@Program
def derivatives(case, p, flat):
    def value(flat):
        return joint(case, p, flat.reshape(len(YEARS), -1))

    return value(flat), jax.grad(value)(flat), jax.hessian(value)(flat)


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_the_integrated_likelihood(name, tmp_path):
    """Recruits from the spawners of two years before need no chain here."""
    model, p = built(tmp_path, CASES[name])
    fit = bf.fit(model, fixed=p)
    table = bf.at_age(fit)
    states = np.log(np.hstack([table[x].to_numpy().reshape(-1, 5) for x in ("number", "f")]))[:, :9]
    value, gradient, hessian = derivatives(CASES[name], p, states.ravel())
    assert np.abs(gradient).max() < 1e-7
    assert fit.nll == pytest.approx(float(value) + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2, abs=1e-7)


@pytest.mark.parametrize("by_size", [{}, {"variance_powers": 0}])
def test_the_curvature_from_the_structure_is_that_of_differentiation(by_size, tmp_path):
    data = bf.read_data(stock.write(tmp_path))
    data = data.replace(stock_survey=data["stock_survey"].query("fleet == 'Trawl'"))
    options = {"powers": [0, -1, -1, 1], "correlations": [0, 1, 1], "plus_group": True}
    model = bf.Assessment(data, fleets={"trawl": options | by_size, "catch": by_size})

    @Program
    def both(kernel, p, arrays):
        found = Joint.of(kernel, p, arrays)
        year, state = found.years.at(4), arrays.start[4]
        by_structure = kernel.observed_hessian(found.shared, kernel.layout.unpack(state), year)
        return by_structure, jax.hessian(found.penalised_misfit)(state, year)

    np.testing.assert_allclose(
        *both(model.kernel, {x.name: 1.1 * x.start for x in model.parameters}, model.arrays), atol=1e-8
    )
