"""The public tables: each trap in the published files, and values to check them by."""

import hashlib
import shutil

import numpy as np
import pandas as pd
import pytest

from bifrost_fit import InputError, datasets
from bifrost_fit.data.dataset import check, read_data
from bifrost_fit.data.formats.assessments.lowestoft import read_lowestoft
from bifrost_fit.data.public.barents import FILES, ICES_EXCERPT, ices_assessments, ices_excerpt


def noted(data, *words):
    return any(all(word in note for word in words) for note in data.notes)


def biomass(survey):
    return (survey["number_billions"] * survey["weight_g"]).groupby(survey["year"]).sum()


def test_survey_biomass(barents):
    kilotonnes = biomass(barents["capelin_survey"])
    np.testing.assert_allclose(kilotonnes[[1975, 1986, 1991, 2018]], [7816, 120, 7282, 1699], rtol=2e-3, atol=0.5)
    assert noted(barents, "do not add up", "2018")


def test_maturing_biomass_matches_ices(barents):
    survey = barents["capelin_survey"]
    survey["number_billions"] /= 1 + np.exp(40 * (13.94 - survey["length_cm"]))
    np.testing.assert_allclose(biomass(survey).loc[1983:1988], [1329, 1208, 285, 65, 17, 201], atol=1)


def test_lengths_are_midpoints_and_all_fish_have_a_weight(barents):
    survey = barents["capelin_survey"]
    assert set(survey["length_cm"]) <= set(5.25 + 0.5 * np.arange(32))
    assert survey.query("year == 1982")["length_cm"].nunique() > 20
    assert survey["weight_g"].min() > 0
    assert 40 < survey.query("year == 2004 and length_cm == 20.75")["weight_g"].item() < 65
    assert noted(barents, "2004", "weight 0")


def test_catch_months(barents):
    catch = barents["capelin_catch"]
    assert catch.query("year == 1984 and month <= 3")["number_billions"].sum() == pytest.approx(1.5, abs=0.05)
    assert catch.query("4 <= month <= 7")["number_billions"].sum() == 0


def test_landings_and_their_seasons(barents):
    landings = barents["capelin_landings"].set_index("year")
    assert landings.index[landings["season"] == "winter"].tolist() == [1986, *range(1993, 2018)]
    assert landings.loc[1977].tolist() == ["annual", 2986]
    assert noted(barents, "winter share", "assumption")


def test_consumption_is_per_quarter_without_padding(barents):
    eaten = barents["consumption"]
    assert (len(eaten), eaten["year"].max()) == (270, 2010)
    assert (eaten["kg_per_cod"] == 0).any()
    assert eaten[["quarter", "prey", "mature"]].drop_duplicates().to_numpy().tolist() == [[1, "capelin", 0]]
    both = eaten.merge(barents["cod"], left_on=["year", "cod_age"], right_on=["year", "age"]).query("age >= 3")
    immature = both["number_billions"] * (1 - both["maturity"])
    mean = (both["kg_per_cod"] * immature).groupby(both["year"]).sum() / immature.groupby(both["year"]).sum()
    np.testing.assert_allclose(mean.loc[1984:1989], [0.24, 0.41, 0.13, 0.01, 0.02, 0.11], atol=0.015)


def test_cod_spawning_stock_matches_the_assessment(barents, sources):
    cod = barents["cod"]
    ssb = (cod["number_billions"] * cod["weight_kg"] * cod["maturity"]).groupby(cod["year"]).sum()
    np.testing.assert_allclose(ssb * 1e6, pd.read_csv(sources / "cod" / "SSB.csv")["SSB"], rtol=0.01)
    assert noted(barents, "2018 is left out")


def test_cod_gaps_take_the_mean(barents):
    cod = barents["cod"].set_index(["age", "year"])
    assert len(cod) == 15 * 72
    assert cod.loc[[1, 2], ["number_billions", "maturity", "f", "m"]].isna().to_numpy().all()
    assert cod.loc[(1, 1984), "weight_kg"] == 0.037
    for age, name in [(1, "weight_kg"), (2, "weight_kg"), (5, "svalbard_share")]:
        series = cod.loc[age, name]
        np.testing.assert_allclose(series[[1946, 2017]], series.loc[1984:2010].mean(), atol=1e-6)
    assert cod.loc[15, "svalbard_share"].equals(cod.loc[10, "svalbard_share"])
    assert noted(barents, "svalbard_share", "mean at age")


def test_temperature_gap_is_filled_in_line_with_its_neighbours(barents):
    kola = barents["temperature"].pivot(index="year", columns="month", values="temperature_c")
    assert kola.shape == (97, 12)
    anomaly = kola - kola.drop(index=2016).mean()
    assert (anomaly.loc[2016, 8:] - (anomaly.loc[2016, 7] + anomaly.loc[2017, 1]) / 2).abs().max() < 0.15
    assert noted(barents, "8–12 of 2016")


def test_cannibalism_and_ration(barents):
    eaten = barents["cannibalism"].set_index(["year", "prey_age"])["number_billions"]
    assert (len(eaten), eaten[1984, 0], eaten[1984, 1]) == (37 * 7, 0, pytest.approx(0.444793))
    assert barents["ration"].iloc[-1].tolist() == [1984, 2003, 11, 12.373, 1.767]


def test_the_pinned_excerpt_is_what_the_ices_file_gives(sources):
    assert hashlib.sha256(ices_excerpt(sources / "ices" / "sag_summary_raw.rda")).hexdigest() == ICES_EXCERPT


def test_a_second_call_reuses_the_tables_and_still_checks_the_files(sources, tmp_path):
    for name in FILES:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copyfile(sources / name, tmp_path / name)
    assert datasets.barents(sources=tmp_path) is datasets.barents(sources=tmp_path)
    (tmp_path / "ices" / "sag_summary_raw.rda").write_bytes(b"other")
    with pytest.raises(InputError, match=r"sag_summary_raw\.rda \(differs"):
        datasets.barents(sources=tmp_path)


def test_herring_follows_the_ices_assessment(barents, sources):
    ices = ices_assessments(sources / "ices" / "sag_summary_raw.rda")["herring"]
    herring = barents["herring"].pivot(index="year", columns="age")
    numbers, fished = herring["number_billions"], herring["number_billions"].loc[:, 5:14]
    ours = {
        "recruitment": numbers[0] * 1e6,
        "SSB": (numbers * herring["weight_kg"] * herring["maturity"]).sum(axis=1) * 1e6,
        "F": (fished * herring["f"].loc[:, 5:14]).sum(axis=1) / fished.sum(axis=1),
    }
    for name, series in ours.items():
        published = ices[name].dropna().to_numpy(dtype=float)  # the last year has no F
        error = np.abs(series.to_numpy()[: len(published)] / published - 1)
        assert np.median(error) < 0.04
        assert error.max() < (0.05 if name == "recruitment" else 0.2)
    assert noted(barents, "herring", "reconstruction")


def test_herring_cohorts_account_for_the_catch(barents, sources):
    herring = barents["herring"].pivot(index="year", columns="age")
    numbers, f, m = (herring[name].to_numpy() for name in ("number_billions", "f", "m"))
    catch = read_lowestoft(sources / "herring" / "canum.txt").query("year <= 2014")["value"].to_numpy().reshape(65, 16)
    survivors = numbers * np.exp(-f - m)
    survivors[:, 14] += survivors[:, 15]
    assert numbers.min() > 0
    np.testing.assert_allclose(numbers[1:, 1:], survivors[:-1, :15], rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose((numbers * np.exp(-m / 2) * -np.expm1(-f))[:, :15], catch[:, :15], rtol=1e-4, atol=1e-5)


def test_public_tables_can_be_written_and_pass_the_checks(barents, tmp_path):
    barents.write(tmp_path)
    back = read_data(tmp_path)
    assert (back.hash, back.notes, back.simulated) == (barents.hash, barents.notes, False)
    assert check(tmp_path) == []
