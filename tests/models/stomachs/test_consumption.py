"""From stomachs to consumption, against hand calculations and known truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bifrost_fit as bf
from bifrost_fit.models.stomachs.rates import Rates
from bifrost_fit.models.stomachs.simulation import simulate_stomachs

COD = {"date": "1990-02-10", "area": 3, "station": "a", "length_cm": 50.0, "weight_kg": 1.0, "temperature_c": 5.0}
COD |= {"age": 4, "capelin_g": 10.0, "cod_g": 0.0, "other_g": 0.0}
QUARTER = 91.3125 / 1000


def daily(grams, whole=None, constant=283, weight=1000, temperature=5):
    """By hand, from the half-life."""
    half_life = constant * np.exp(-0.11 * temperature) * (2 * (whole or grams) / weight) ** 0.54
    return 24 * grams * np.log(2) / half_life


def tables(*cod, **others):
    frames = {name: pd.DataFrame(table) for name, table in others.items()}
    return bf.Data({"stomachs": pd.DataFrame([COD | row for row in cod]), **frames})


def eaten(data, prey="capelin", **options):
    table = bf.consumption_from_stomachs(data, **options)[options.get("table", "consumption")]
    return table[table["prey"] == prey].reset_index(drop=True)


def grams_a_day(data, prey="capelin", **options):
    return (eaten(data, prey, **options)["kg_per_cod"] / QUARTER).tolist()


def notes(data, **options):
    return " ".join(bf.consumption_from_stomachs(data, **options).notes)


def test_one_cod_with_every_prey():
    data = tables({"cod_g": 4, "other_g": 3, "krill_g": 1, "shrimp_g": 2, "herring_g": 5, "polar_cod_g": 6})
    other = sum(daily(grams, 31, constant) for grams, constant in [(3, 368), (1, 205), (2, 533), (5, 452), (6, 283)])
    found = [grams_a_day(data, prey)[0] for prey in ("capelin", "cod", "other")]
    assert found == pytest.approx([daily(10, 31), daily(4, 31), other])
    assert "sd_kg" not in eaten(data)


def test_a_cell_has_the_mean_sd_and_count_of_its_cod_empty_ones_included():
    data = tables({}, {"capelin_g": 40}, {"capelin_g": 0}, {"date": "1990-04-01"}, {"age": 5})
    each = pd.Series([daily(10), daily(40), 0])
    table = eaten(data)
    assert table[["quarter", "cod_age", "stomachs"]].to_numpy().tolist() == [[1, 4, 3], [1, 5, 1], [2, 4, 1]]
    assert table.loc[0, ["kg_per_cod", "sd_kg"]].tolist() == pytest.approx(
        [QUARTER * each.mean(), QUARTER * each.std()]
    )
    assert table["sd_kg"][1:].isna().all()
    monthly = eaten(data, table="daily_consumption", meal_factor=1.5).iloc[0]
    expected = np.array([each.mean(), each.std()]) * (2 / 1.5) ** 0.54
    assert monthly[["g_per_day", "sd_g_per_day", "month", "meal_factor"]].tolist() == pytest.approx([*expected, 2, 1.5])


@pytest.mark.parametrize(("when", "kept"), [("winter", [0.6, 1]), ("always", [0.6, 0.6]), ("never", [1, 1])])
def test_small_capelin_are_dropped_but_still_fill_the_stomach(when, kept):
    data = tables({"small_capelin_g": 4}, {"small_capelin_g": 4, "date": "1990-08-01"})
    assert grams_a_day(data, drop_small_capelin=when) == pytest.approx(daily(10) * np.array(kept))


def test_a_missing_weight_comes_from_length():
    data = tables({"weight_kg": np.nan})
    assert grams_a_day(data) == pytest.approx([daily(10, weight=0.009 * 50**3)])
    assert "1 cod have no weight" in notes(data)


def test_a_missing_age_comes_from_the_aged_cod_or_else_from_the_cod_table():
    data = tables({"age": 3, "weight_kg": 0.4}, {"age": 5, "weight_kg": 2.5}, {"age": np.nan, "weight_kg": 1.1})
    assert eaten(data).set_index("cod_age")["stomachs"].to_dict() == {3: 1, 5: 2}
    stock = {"year": 1988, "age": [3, 4], "weight_kg": [0.5, 4], "number_billions": 1, "maturity": 0, "f": 0, "m": 0}
    assert eaten(tables({"age": np.nan}, cod=stock))["cod_age"].tolist() == [3]


def test_a_cell_is_split_by_maturity_or_pooled_but_never_both():
    staged = [{"mature": flag} for flag in (0, 1, np.nan)] + [{"age": 5, "mature": f} for f in (1, np.nan, np.nan)]
    table = eaten(tables(*staged)).fillna({"mature": -1})
    assert table[["cod_age", "mature", "stomachs"]].to_numpy().tolist() == [[4, 0, 1], [4, 1, 1], [5, -1, 3]]


def stations(*rows):
    return pd.DataFrame(rows, columns=["date", "area", "latitude", "longitude", "temperature_c"])


COLD = {"temperature_c": np.nan, "latitude": 72.0, "longitude": 30.0}
KOLA = {"year": [1989, 1990, 1991], "month": 2, "temperature_c": [3.0, 4.5, 4.0]}


@pytest.mark.parametrize(
    ("cod", "near", "expected"),
    [
        (COLD, [("1990-02-10", 3, 72.5, 30, 1), ("1990-02-10", 4, 72, 31, 2)], 2),  # 56 km against 34 km
        (COLD, [("1990-03-05", 3, 72, 30, 1), ("1990-02-11", 3, 72.3, 30, 2)], 2),
        (COLD, [("1990-02-10", 3, 74, 30, 1), ("1989-02-12", 3, 72, 30, 2)], 2 + 1.5),
        (COLD, [("1989-03-01", 3, 72, 30, 1), ("1991-02-10", 3, 72, 30, 2)], 2 + 0.5),
        (COLD, [("1990-03-05", 3, 72, 30, 1), ("1989-02-10", 3, 72, 30, 2)], 1),
        (COLD, [("1990-02-10", 4, None, None, 1), ("1990-02-20", 3, None, None, 2)], 2),
        ({"temperature_c": np.nan}, [("1990-02-10", 4, 72, 30, 1), ("1990-02-20", 3, 75, 30, 2)], 2),
    ],
)
def test_the_nearest_temperature_with_the_kola_correction(cod, near, expected):
    data = tables(cod, station_temperature=stations(*near), temperature=KOLA)
    assert grams_a_day(data) == pytest.approx([daily(10, temperature=expected)])


def test_other_cod_lend_their_temperature_and_those_far_from_any_are_left_out():
    data = tables({}, {"temperature_c": np.nan, "station": "b"}, {"temperature_c": np.nan, "date": "1991-02-10"})
    assert eaten(data)[["year", "stomachs"]].to_numpy().tolist() == [[1990, 2]]
    assert "1 of 3 cod are left out" in notes(data)


TWO_AREAS = ({}, {"capelin_g": 40}, {"capelin_g": 0}, {"area": 4, "capelin_g": 90})


def test_areas_are_weighted_by_their_cod():
    data = tables(*TWO_AREAS, cod_by_area={"year": 1990, "area": [3, 4, 5], "number_billions": [0.1, 0.3, 0.2]})
    each, weight = np.array([daily(10), daily(40), 0, daily(90)]), np.array([1, 1, 1, 9]) / 12
    row = eaten(data).iloc[0]
    assert row["kg_per_cod"] == pytest.approx(QUARTER * weight @ each)
    assert row["sd_kg"] / 2 == pytest.approx(QUARTER * np.sqrt(4 / 3 * weight**2 @ (each - weight @ each) ** 2))
    assert "in proportion to cod" in notes(tables(*TWO_AREAS))


@pytest.mark.parametrize(
    ("survey", "share"),
    [
        ({"year": 1990, "age": [4, 4, 6, 6], "number_billions": [1, 3, 1, 1]}, 0.75),
        ({"year": 1990, "age": [1, 1, 3, 3], "number_billions": [1, 3, 1, 1]}, 0.5),
        ({"year": 1990, "quarter": [1, 1, 3, 3], "number_billions": [4, 1, 1, 1]}, 0.2),
        ({"year": [1980, 1980, 1981, 1981], "number_billions": [1, 3, 10, 10]}, 0.625),
        ({"year": [1990, 1990, 1991, 1991], "number_billions": [1, 0, 1, 1]}, 0),
    ],
)
def test_the_survey_that_weights_a_cell(survey, share):
    data = tables({}, {"area": 4, "capelin_g": 90}, cod_by_area={"area": [3, 4, 3, 4], **survey})
    assert grams_a_day(data) == pytest.approx([(1 - share) * daily(10) + share * daily(90)])


def replicates(data, **options):
    options = {"replicates": 300, "temperature_sd": 0, "evacuation_cv": 0} | options
    return np.array(grams_a_day(data, **options))


def test_replicates_resample_whole_stations():
    grams = [2, 10, 30, 55]
    draws = replicates(
        tables(*[{"station": str(g), "capelin_g": g, "length_cm": n} for g in grams for n in (40, 50, 60)])
    )
    means = np.array([daily(g) for g in grams])
    assert draws[0] == pytest.approx(means.mean())
    assert draws[1:].std() == pytest.approx(means.std(ddof=1) / 2, rel=0.1)


@pytest.mark.parametrize(("option", "spread"), [({"temperature_sd": 2}, 0.22), ({"evacuation_cv": 0.3}, 0.3)])
def test_replicates_draw_temperatures_and_evacuation_constants(option, spread):
    assert np.log(replicates(tables({}, {}, {}), **option)[1:]).std() == pytest.approx(spread, rel=0.1)


@given(st.permutations(range(6)), st.integers(0, 5))
def test_replicates_depend_on_the_seed_but_not_on_row_order_or_their_number(order, seed):
    cod = [{"station": str(n // 2), "capelin_g": 5 * n} for n in range(6)]
    few = grams_a_day(tables(*(cod[n] for n in order)), replicates=2, seed=seed)
    assert few == grams_a_day(tables(*cod), replicates=3, seed=seed)[:3]
    assert few[1:] != grams_a_day(tables(*cod), replicates=2, seed=seed + 1)[1:]


def test_simulated_stomachs_give_their_true_consumption():
    random, truth = np.random.default_rng(3), {"capelin": 4.0, "cod": 0.5, "other": 7.0}
    cod = pd.DataFrame([COD | truth] * 20_000).assign(weight_kg=random.uniform(0.3, 4, 20_000))
    data = bf.Data({"stomachs": simulate_stomachs(cod, Rates.dos_santos(2, 0), random)})
    table = bf.consumption_from_stomachs(data, table="daily_consumption")["daily_consumption"].set_index("prey")
    assert (abs(table["g_per_day"] - pd.Series(truth)) < 3 * table["sd_g_per_day"] / np.sqrt(20_000)).all()


def test_a_second_calculation_replaces_the_notes_of_the_first():
    second = notes(bf.consumption_from_stomachs(tables({})), meal_factor=1.5)
    assert "1.5 times" in second
    assert "2 times" not in second


@pytest.mark.parametrize(
    ("cod", "others", "options", "message"),
    [
        ({"temperature_c": np.nan}, {}, {}, "table stomachs: no cod has a temperature"),
        ({"age": np.nan}, {}, {}, "no cod has an age"),
        ({"small_capelin_g": 11}, {}, {}, "row 1, column small_capelin_g"),
        ({}, {"cod_by_area": {"year": [1990], "area": 2, "number_billions": 1}}, {}, "lacks area 3"),
        ({}, {"cod_by_area": {"year": 1990, "area": [2, 3], "number_billions": [1, 0]}}, {}, "no sampled area"),
        ({}, {}, {"evacuation": "laboratory"}, "needs the table evacuation_trials"),
        ({}, {}, {"replicate": 3}, "Did you mean 'replicates'"),
        ({}, {}, {"meal_factor": 0.5}, "meal_factor = 0.5 cannot be used"),
    ],
)
def test_bad_input(cod, others, options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.consumption_from_stomachs(tables(cod, **others), **options)
