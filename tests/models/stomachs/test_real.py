"""What real stomachs need: a temperature from the Kola section, and a place beside published consumption."""

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.analysis.outputs import report_of
from bifrost_fit.cli import main
from tests.fits import state_space_data

COD = pd.DataFrame(
    {"date": ["2020-02-03", "2020-09-03"], "area": 0, "station": "a", "length_cm": 50, "weight_kg": 1.0, "age": 4}
    | {"capelin_g": 10.0, "cod_g": 0.0, "other_g": 0.0, "temperature_c": np.nan}
)
KOLA = pd.DataFrame({"year": 2020, "month": range(1, 13), "temperature_c": np.arange(12) / 2})


def eaten(cod, tables=None, **options):
    data = bf.Data({"stomachs": cod, "temperature": KOLA} | (tables or {}))
    return bf.consumption_from_stomachs(data, **options)["consumption"].query("prey == 'capelin'")


def test_cod_without_any_temperature_take_that_of_the_kola_section():
    measured = eaten(COD.assign(temperature_c=[0.5, 4.0]))["kg_per_cod"]
    np.testing.assert_allclose(eaten(COD)["kg_per_cod"], measured)
    np.testing.assert_allclose(eaten(COD, kola_offset=-2)["kg_per_cod"], measured * np.exp(-0.22))


def test_where_some_have_one_the_others_take_it_only_if_asked():
    some = COD.assign(temperature_c=[0.5, np.nan])
    assert len(eaten(some)) == 1
    np.testing.assert_allclose(eaten(some, kola_offset=0)["kg_per_cod"], eaten(COD)["kg_per_cod"])


@pytest.mark.parametrize("replicates", [0, 2])
def test_joining_keeps_the_other_quarters(replicates):
    old = pd.DataFrame({"year": [2019, 2020], "quarter": 1, "cod_age": 5, "prey": "capelin", "kg_per_cod": 0.7})
    rows = eaten(COD, {"consumption": old}, join=True, replicates=replicates)
    assert rows[["year", "quarter", "cod_age"]].value_counts().to_dict() == dict.fromkeys(
        [(2019, 1, 5), (2020, 1, 4), (2020, 3, 4)], replicates + 1
    )


@pytest.mark.long
def test_quarters_without_counts_are_lognormal_and_the_others_t():
    from scipy import stats

    data = state_space_data()
    table = data["consumption"].query("prey == 'capelin' and quarter == 1 and cod_age == 4 and mature != 1")
    table = table[["year", "quarter", "cod_age", "prey", "kg_per_cod"]].drop_duplicates("year")
    counted = table["year"] >= table["year"].max() - 4
    table = table.assign(
        stomachs=np.where(counted, 100, np.nan), sd_kg=np.where(counted, 2 * table["kg_per_cod"], np.nan)
    )
    fit = bf.fit(bf.BifrostStateSpace(data.replace(consumption=table), consumption_likelihood="t_poisson"))
    cells = fit.residuals().query("term == 'consumption_capelin' and observed > 0")
    old, new = (cells[cells["year"].isin(table["year"][x])] for x in (~counted, counted))
    sigma, scale = (fit.estimates[f"{x}_consumption_capelin"] for x in ("sigma", "error_scale"))
    assert fit.converged
    assert len(old) > len(new) > 2
    np.testing.assert_allclose(old["log_likelihood"], stats.lognorm.logpdf(old["observed"], sigma, scale=old["fitted"]))
    np.testing.assert_allclose(
        new["log_likelihood"], stats.t.logpdf(new["observed"], 99, new["fitted"], scale * new["observed"] / 5)
    )


@pytest.mark.long
def test_the_sea_converges_on_the_real_stomachs(sources, tmp_path, monkeypatch):
    monkeypatch.setenv("BIFROST_SOURCES", str(sources))
    assert main(["run", "barents-stomachs", "--out", str(tmp_path)]) == 0
    fit = bf.load(tmp_path)
    cells = fit.residuals().query("term.str.startswith('consumption') and year >= 2020")
    assert len(cells) == 12
    assert cells["residual"].abs().max() < 3
    assert "Diet" in report_of(fit)
