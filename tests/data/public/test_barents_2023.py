"""The public tables to 2023. The assessed stocks are made up here, so that no fit is needed."""

import numpy as np
import pandas as pd
import pytest

from bifrost_fit.data.public import barents_2023
from bifrost_fit.data.public.herring import NATURAL_MORTALITY, calculated_back


@pytest.fixture(scope="module")
def data(barents, sources):
    cod = barents["cod"].dropna(subset="f").drop(columns="svalbard_share")
    herring = barents["herring"].query("year >= 1988 and 2 <= age <= 12")
    cod, herring = (
        pd.concat([x, *(x[x["year"] == x["year"].max()].assign(year=y) for y in range(x["year"].max() + 1, 2025))])
        for x in (cod, herring)
    )
    return barents_2023.build(sources, cod, herring)


def test_the_revised_surveys_the_landings_and_the_temperature(data, barents):
    by_age = data["capelin_survey_by_age"].groupby("year")
    assert (by_age["total_biomass_kt"].first()[[2004, 2011, 2023]] == [513, 3604, 2958]).all()
    assert by_age.ngroups == 20
    assert data["capelin_survey"].equals(barents["capelin_survey"])
    landed = data["capelin_landings"].groupby("year")["catch_kt"].sum()
    assert landed[[2010, 2022, 2023]].tolist() == pytest.approx([323, 70, 62], abs=1)
    assert data["temperature"].groupby("year").size().loc[1972:].to_dict() == dict.fromkeys(range(1972, 2024), 12)
    assert all(any(words in note for note in data.notes) for words in ("revised series", "assumed to be the advice"))


def test_a_known_stock_is_calculated_back():
    """The catch is taken at midsummer, and F is the same at all ages."""
    years, ages, m = pd.RangeIndex(1980, 2000), range(16), NATURAL_MORTALITY
    number, share = np.zeros((len(years), 16)), 0.2
    number[0], number[:, 0] = (
        50 * np.exp(-np.cumsum(np.append(0, m[:-1]))) * 0.8 ** np.arange(16),
        50 + 30 * np.sin(years),
    )
    for at in range(len(years) - 1):
        left = number[at] * np.exp(-m) * (1 - share)
        number[at + 1, 1:] = [*left[:-2], left[-2:].sum()]
    catch, ones = pd.DataFrame(number * np.exp(-m / 2) * share, years, ages), pd.DataFrame(1.0, years, ages)
    pooled = pd.DataFrame(np.column_stack([number[:, :12], number[:, 12:].sum(axis=1)]), years)
    assessed = (
        pooled.loc[1988:, 2:].rename_axis(index="year", columns="age").stack().rename("number_billions").reset_index()
    )
    assessed = assessed.assign(f=-np.log(1 - share), weight_kg=1.0, maturity=1.0, catch_weight_kg=1.0)
    found = calculated_back(assessed, catch, ones, ones, ones)
    np.testing.assert_allclose(found["number_billions"].loc[1988:1997], pooled.loc[1988:1997], rtol=1e-6)
    np.testing.assert_allclose(found["number_billions"].loc[:1987, :3], pooled.loc[:1987, :3], rtol=1e-6)
    np.testing.assert_allclose(found["number_billions"].loc[:1987], pooled.loc[:1987], rtol=0.1)
    np.testing.assert_allclose(found["f"].loc[:1997, :1], -np.log(1 - share), rtol=1e-6)
