"""Observation weights, and the settings that few stocks use: by hand on the small stock, and beside SAM 0.12.0."""

import re

import numpy as np
import pandas as pd
import pytest

import bifrost_fit as bf
from bifrost_fit.cli import main
from tests.models.assessment import stock
from tests.models.assessment.sam import last_ssb
from tests.own import codes

EARLY_CATCHES = pd.DataFrame(
    [("catch", year, age, 0.1) for year in range(1963, 1975) for age in range(1, 7)],
    columns=["fleet", "year", "age", "weight"],
)
ROWS = {
    "obsCorStruct": ('"ID" "US" "ID"', None, 44, 139.75310, 145_597),
    "stockRecruitmentModelCode": ("61", None, 36, 131.45438, 145_258),
    "corFlag": ("3", None, 41, 136.92903, 167_274),
    "keyXtraSd": ("\n".join(f"2 {year} 1 0" for year in range(2000, 2004)), None, 35, 145.51418, 147_250),
    "fixVarToWeight": ("1 1 1", EARLY_CATCHES, 34, 172.28709, 150_066),
}
"""For one changed setting of the North Sea cod: its value, the weights, and SAM's parameters, nll and last SSB."""


@pytest.mark.long
@pytest.mark.parametrize("name", ROWS)
def test_each_setting_gives_sams_values_and_survives_saving(name, sources, tmp_path):
    value, weights, count, nll, ssb = ROWS[name]
    folder = sources / "sam-tests" / "north-sea-cod"
    changed = re.sub(rf"(?ms)(\${name}\n).*?(?=^\$|\Z)", rf"\g<1>{value}\n\n", (folder / "conf.cfg").read_text())
    (tmp_path / "changed.cfg").write_text(changed)
    fit = bf.fit(bf.Assessment(folder, configuration=tmp_path / "changed.cfg", weights=weights))
    assert fit.converged
    assert sum(not row.fixed for row in fit.parameters) == count
    assert (fit.nll, last_ssb(fit)[0]) == (pytest.approx(nll, abs=1e-4), pytest.approx(ssb, rel=1e-4))
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert bf.fit(loaded.model, start=loaded.estimates).nll == pytest.approx(nll, abs=1e-4)
    assert bf.forecast(loaded, f=0.3, f_noise=True, draws=200).summary()["median"].gt(0).all()


@pytest.mark.long
def test_the_shipped_herring_is_the_official_assessment(sources, tmp_path, monkeypatch):
    monkeypatch.setenv("BIFROST_SOURCES", str(sources))
    assert main(["run", "herring-assessment", "--out", str(tmp_path)]) == 0
    fit = bf.load(tmp_path)
    assert (fit.nll, last_ssb(fit)[0]) == (pytest.approx(883.2035, abs=1e-3), pytest.approx(3102.7, rel=1e-4))


def test_the_herrings_weights_are_the_official_ones(sources):
    ours = bf.datasets.herring_official(sources=sources)["observation_weights"]
    both = ours.merge(pd.read_csv(sources / "herring-official" / "weights.csv"), on=["fleet", "year", "age"])
    assert len(both) == len(ours) > 900
    np.testing.assert_allclose(both["weight_x"], both["weight_y"], rtol=1e-6)


@pytest.mark.long
def test_a_hockey_stick_that_fails_on_its_corner_says_what_helps(sources):
    def fitted(**options):
        folder = sources / "sam-tests" / "arctic-haddock"
        return bf.fit(bf.Assessment(folder, configuration="conf.cfg", recruitment="hockey_stick", **options))

    sharp, rounded = fitted(), fitted(break_width=0.05)
    assert sharp.converged or "break_width=0.05" in dict(sharp.warnings)["hint"]
    assert rounded.converged
    assert "hint" not in codes(rounded)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return stock.write(tmp_path_factory.mktemp("stock"))


@pytest.fixture(scope="module")
def plain(folder):
    return bf.fit(bf.Assessment(folder))


def eggs(weight):
    return pd.DataFrame({"fleet": "Eggs", "year": stock.YEARS, "age": -1, "weight": weight})


def test_a_weight_of_four_doubles_the_deviation_and_changes_nothing_else(folder, plain, tmp_path):
    eggs(4.0).to_csv(tmp_path / "weights.csv", index=False)
    fit = bf.fit(bf.Assessment(folder, weights=tmp_path / "weights.csv"))
    assert fit.nll == pytest.approx(plain.nll, abs=1e-6)
    assert fit.estimates == pytest.approx(plain.estimates | {"sigma_eggs": 2 * plain.estimates["sigma_eggs"]}, rel=1e-3)
    assert bf.compare([fit, plain]).summary()["delta_aic"].max() == pytest.approx(0, abs=1e-5)
    rho = [x.diagnose("peels", peels=2)["peels"].summary()["mohns_rho"] for x in (fit, plain)]
    np.testing.assert_allclose(*rho, atol=1e-4)


def test_a_weight_can_be_the_variance_itself(folder, plain):
    variances = eggs(plain.estimates["sigma_eggs"] ** 2)
    model = bf.Assessment(folder, weights=variances, fleets={"Eggs": {"weights_are_variances": True}})
    assert bf.fit(model).nll == pytest.approx(plain.nll, abs=1e-6)


def with_lines(tmp_path, lines):
    folder = stock.write(tmp_path)
    (folder / "cn.dat").write_text((folder / "cn.dat").read_text() + lines)
    return folder


def test_weights_below_a_table_are_read_by_column(tmp_path):
    numbers = ",\n##' ".join(map(str, range(1, 101)))
    data = bf.read_data(with_lines(tmp_path, f"#'@weight\n##' structure(c({numbers}), dim = c(20L, 5L))\n"))
    weights = data["observation_weights"].set_index(["year", "age"])["weight"]
    assert (weights[2000, 2], weights[2001, 2], weights[2000, 3], weights[2019, 6]) == (1, 2, 21, 100)


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ("#'@weight\n##' matrix(1, 20, 5)\n", "R code is never run"),
        ("#'@weight\n##' structure(c(1, 2), dim = c(2L, 1L)) * 2\n", "R code is never run"),
        ("#'@weight\n##' structure(c(1, 2), dim = c(2L, 1L))\n", "has 20 years and 5 ages"),
        ("#'@weight\n##' structure(c(1, 2), dim = c(20L, 5L))\n", "lists 2 numbers"),
        ("#'@cov\n##' list()\n", "@cov"),
    ],
)
def test_other_code_below_a_table_is_refused_by_name(lines, said, tmp_path):
    with pytest.raises(bf.InputError, match=rf"(?s)cn\.dat.*{said}"):
        bf.read_data(with_lines(tmp_path, lines))


@pytest.mark.parametrize(
    ("change", "said"),
    [({"fleet": "Egs"}, "Did you mean 'Eggs'"), ({"age": 3}, "Write -1 for an index"), ({"weight": -1.0}, "weight")],
)
def test_weights_that_fit_no_observation_are_refused(change, said, folder):
    with pytest.raises(bf.InputError, match=said):
        bf.Assessment(folder, weights=eggs(1.0).assign(**change))
