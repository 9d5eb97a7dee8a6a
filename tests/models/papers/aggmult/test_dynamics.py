"""The year: against an independent implementation, the conservation of numbers, and known truth."""

from functools import cache

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bifrost_fit as bf
from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.models.papers.aggmult import groups
from bifrost_fit.models.papers.aggmult.dynamics import WINTER, Conditions, Fishing, run_year
from bifrost_fit.models.papers.aggmult.groups import AGE, CAPELIN, HERRING, IS_CAPELIN, PARTS, REFERENCE
from bifrost_fit.models.papers.aggmult.history import YOUNG, History, half_values, solve_history
from tests.models.papers.aggmult import reference

RECRUITS = np.array([[2.0], [40.0], [1500.0]])
_year = Program(lambda _, b, sea, year, fishing, born: run_year(b, sea, year, fishing, lambda _: born))


@cache
def appendix():
    """Biology, a first sea and a usual year, with a batch of one."""
    arrays, state, *_ = bf.Aggmult.appendix(plankton_scaling=2).stated_projector({}).replicate(1990)
    return arrays, *jax.tree.map(lambda leaf: np.asarray(leaf)[..., None], (state.sea, state.before))


def one_year(sea, year, f=0.4, catch=0.0, landings=0.1, recruits=RECRUITS):
    arrays = appendix()[0]
    immature = np.tile(catch * IS_CAPELIN * (AGE >= 2), (4, 1, 1))
    fishing = Fishing(np.tile(f * arrays.selection / 4, (4, 1, 1)), immature, np.array([landings]))
    return *jax.device_get(_year(None, arrays.biology, sea, year, fishing, recruits)), fishing


def sizes(sea):
    return np.stack([appendix()[0].biology.plain(sea.size, measure) for measure in range(2)])


def test_a_year_equals_the_plain_implementation():
    arrays, sea, year = appendix()
    b = arrays.biology
    printed = [((3.7, 0.15), (-0.13, 0.64)), ((0.0, 0.0087), (0.0, 0.52)), ((463, 0.00083), (-2.59, -0.15))]
    stocks = {}
    for at, (stock, (growth, exponent)) in enumerate(zip(reference.STOCKS, printed, strict=True)):
        yearling = year.yearling[:, at, 0]
        at_four = reference.advanced(yearling[1], exponent[1], 12 * 0.85 * growth[1])
        stocks[stock] = {
            "growth": growth,
            "exponent": exponent,
            "recruit": groups.RECRUIT_SIZE[:, at],
            "yearling": yearling,
            "recruits": RECRUITS[at, 0],
            "mortality": [0.047, 0.00022, 0.04][at],
            "young_mortality": 0.3,
            "p2": [60, 31, 13.8][at],
            "p3": [0.009, 0.018, 0.018][at],
            "p22": 5 * 0.85 * growth[1] * at_four ** (exponent[1] - 0.8) if at else 1.63,
        }
    start = sizes(sea)[..., 0]
    fish = {key: reference.Fish(sea.number[at, 0], list(start[:, at])) for at, key in enumerate(reference.KEYS)}
    table = groups.size_table(start[0], 2.0)
    fish, plankton, ssb = reference.year(fish, [30, 50, 60], stocks, table, 0.4 * arrays.selection[:, 0], 0.1)

    end, flows, _ = one_year(sea, year._replace(young_mortality=np.full((3, 1), 0.3)))
    np.testing.assert_allclose(end.number[:, 0], [one.number for one in fish.values()], rtol=1e-7)
    np.testing.assert_allclose(sizes(end)[1, :, 0], [one.size[1] for one in fish.values()], rtol=1e-9)
    np.testing.assert_allclose(sizes(end)[0, CAPELIN, 0], [one.size[0] for one in fish.values()][CAPELIN], rtol=1e-9)
    np.testing.assert_allclose(end.plankton[:, 0], plankton, rtol=1e-9)
    np.testing.assert_allclose(flows.ssb[WINTER, [0, 2], 0], list(ssb.values()), rtol=1e-9)
    assert (end.plankton < b.plankton).all()


def test_who_eats_whom():
    table = groups.size_table(sizes(appendix()[1])[0, :, 0], 3.0)
    assert (table[:, 8, [0, 1, HERRING.start + 1, CAPELIN.start + 3]] == 1).all()
    assert not table[:, :, 3:11].any()
    assert not table[:, CAPELIN].any()
    assert not table[:, HERRING, : CAPELIN.start].any()
    assert table[3, HERRING.start + 2, CAPELIN.start] == 1
    assert not table[:3, HERRING].any()


@given(
    st.lists(st.sampled_from([0.0, 1e-3, 1.0, 30.0]), min_size=20, max_size=20),
    st.floats(-0.5, 1.5),
    st.floats(0, 5),
    st.floats(0, 1000),
    st.floats(0, 50),
)
def test_every_fish_is_accounted_for(factors, mortality, f, catch, landings):
    _, sea, year = appendix()
    sea = sea._replace(number=sea.number * np.array(factors)[:, None])
    end, flows, _ = one_year(sea, year._replace(mortality=np.full((3, 1), mortality)), f, catch, landings)
    gone = flows.eaten + flows.died + flows.caught + flows.spawned
    left_the_sea = [0, (sea.number - gone[0])[HERRING][-1, 0], 0]
    for at, part in enumerate(PARTS):
        after = end.number[part].sum() + gone[:, part].sum() + left_the_sea[at]
        assert after == pytest.approx(sea.number[part].sum() + RECRUITS[at, 0], rel=1e-9)
    assert all((x >= 0).all() for x in (end.number, end.plankton, flows.eaten, flows.caught, flows.spawned))


def test_the_historic_run_recovers_the_yearly_values_of_a_simulated_sea():
    """The last 70 years are alike, as are those before the first, so that what the run assumes of its ends is true."""
    arrays, sea, usual = appendix()
    random, years, varied = np.random.default_rng(1), [], 12
    for index in range(-80, varied + 70):
        spread = 0.2 * (0 < index < varied)
        year = Conditions(
            *(x * random.lognormal(0, s * spread, x.shape) for x, s in zip(usual, (1, 0.2, 2, 0), strict=True))
        )
        year = year._replace(young_mortality=year.mortality)
        born = RECRUITS * random.lognormal(0, 3 * spread, (3, 1))
        end, flows, fishing = one_year(sea, year, 0.8, 0.05, 0.1, born)
        years += [(sea.number, end.number, sizes(sea), sizes(end), fishing, year, born, flows.ssb)] * (index >= 0)
        sea = end
    number, next_number, *tables, truth, born, ssb = jax.tree.map(lambda *x: np.concatenate(x, axis=-1), *years)
    hidden = [np.where(YOUNG, 7.0, x) for x in (number, next_number)]
    known = np.ones(born.shape, bool)
    history = History(*hidden, *tables, np.arange(len(years)) < len(years) - 1, known, known[0])
    solved, _, error = Program(lambda _, *given: solve_history(*given))(None, arrays.biology, history)
    assert error < 1e-11
    np.testing.assert_allclose(solved.recruits, born, rtol=1e-6)
    np.testing.assert_allclose(solved.start.number, number, rtol=1e-6)
    np.testing.assert_allclose(solved.conditions.mortality, truth.mortality, atol=1e-7)
    relative = [x.growth / REFERENCE[..., None] for x in (solved.conditions, truth)]
    np.testing.assert_allclose(*relative, atol=1e-7)
    largest, half = half_values(solved, known)
    np.testing.assert_allclose((largest * ssb[WINTER] / (half + ssb[WINTER] + 1e-300))[::2], born[::2], rtol=1e-6)
    np.testing.assert_allclose(largest[:, 0], 1.1 * born.max(axis=1), rtol=1e-6)
