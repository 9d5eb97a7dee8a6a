"""The capelin survey from a project of StoX 3 or 4, with its bootstrap."""

import bz2
import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import bifrost_fit as bf
from bifrost_fit.cli import main
from bifrost_fit.data.formats.cruises import r_tables
from bifrost_fit.data.formats.cruises.archives import File
from bifrost_fit.data.new_survey import with_survey
from tests.data.cruises.made_up import as_text, project, super_individuals, write_netcdf, zipped
from tests.fits import state_space_data

EXPECTED = pd.DataFrame(
    {"year": 2021, "age": [1, 2], "length_cm": [9.25, 14.25], "number_billions": [4.0, 2.0], "weight_g": [3.0, 14.0]}
)
BOOTSTRAPS = [super_individuals(Abundance=[x * 4e9, 1e9, 1e9, np.nan]) for x in (0.5, 1.5)]


def survey(tmp_path, **changes):
    return bf.read_data(project(tmp_path / "project", super_individuals(**changes)))["capelin_survey"]


def write_rdata(path):
    table = pd.concat([x.assign(BootstrapID=at) for at, x in enumerate(BOOTSTRAPS, 1)], ignore_index=True)
    table = table.astype(dict.fromkeys(table.columns[table.dtypes.map(lambda x: x.kind not in "if")], "string"))
    rdata.write_rda(path, {"BootstrapData": {"Last": table.assign(DateTime=1630833766.0)}})


def test_a_project_gives_its_last_super_individuals_at_their_midpoints(tmp_path):
    folder = project(tmp_path / "project")
    for source in (
        folder,
        zipped(folder),
        folder / "output/baseline/Last/SuperIndividualsData.txt",
        {"capelin_survey": folder},
    ):
        pd.testing.assert_frame_equal(bf.read_data(source)["capelin_survey"], EXPECTED)
        assert "capelin_survey" in bf.read_data(tmp_path / "project")


@pytest.mark.parametrize("name", ["BootstrapData.RData", "BootstrapData.nc"])
def test_the_bootstrap_gives_the_replicates(name, tmp_path):
    file = project(tmp_path / "project") / "output/analysis/Bootstrap" / name
    write_netcdf(file, BOOTSTRAPS) if name.endswith(".nc") else write_rdata(file)
    for source in (tmp_path / "project", zipped(tmp_path / "project")):
        totals = bf.read_data(source)["capelin_survey"].groupby("replicate")["number_billions"].sum()
        assert dict(totals) == pytest.approx({0: 6, 1: 4, 2: 8})
    assert set(bf.read_data(file)["capelin_survey"]["replicate"]) == {1, 2}


def test_gaps_are_filled_from_fish_of_the_same_length(tmp_path):
    pd.testing.assert_frame_equal(
        survey(tmp_path, IndividualAge=[1, 2, np.nan, np.nan]), EXPECTED.assign(weight_g=[3.0, 12.0])
    )
    assert list(survey(tmp_path, IndividualRoundWeight=[3, 12, np.nan, np.nan])["weight_g"]) == pytest.approx([3, 12])
    assert list(survey(tmp_path, Abundance=[4e9, 1e9, 1e9, 3e9])["number_billions"]) == pytest.approx([6, 3])


def test_age_0_other_species_and_strata_outside_the_survey_are_left_out(tmp_path):
    herring = ["sild", "lodde", "lodde", None]
    for changes in (
        {"IndividualAge": [0, 2, 2, np.nan]},
        {"SpeciesCategory": herring, "SpeciesCategoryKey": herring},
        {"Survey": [None, "Survey", "Survey", None]},
    ):
        assert list(survey(tmp_path, **changes)["number_billions"]) == [2]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"SpeciesCategory": "torsk", "SpeciesCategoryKey": "torsk/164712"}, "not of capelin"),
        ({"SpeciesCategoryKey": "torsk/164712"}, "The species is 'Lodde' and 'torsk/164712'"),
        ({"Beam": ["38000/2", "18000/1", None, None]}, "several values of Beam"),
        ({"DateTime": "2021-03-01T00:00:00Z"}, "of the autumn"),
        ({"DateTime": ["2021-09-01", "2022-09-01", None, None]}, "the years 2021–2022"),
        ({"IndividualAge": [np.nan, 2, 2, 2]}, "row 2: Some fish have no age"),
        ({"IndividualTotalLength": [90, 140, 140, 140]}, "IndividualTotalLength is '90'"),
        ({"Abundance": [1, "1,5", 1, 1]}, "row 3: Abundance is '1,5'"),
    ],
)
def test_faults_are_named(changes, said, tmp_path):
    with pytest.raises(bf.InputError, match=said):
        bf.read_data({"capelin_survey": project(tmp_path, super_individuals(**changes))})


def test_the_public_capelin_have_their_check_values(sources):
    table = bf.read_data(sources / "stox" / "capelin_21.zip")["capelin_survey"].eval("kt = number_billions * weight_g")
    assert list(table.groupby("age")["number_billions"].sum().round(2)) == [9.16, 2.37, 0.07]
    assert (table["kt"].sum().round(1), table.query("length_cm > 14")["kt"].sum().round(1)) == (52.1, 4.5)


@pytest.mark.parametrize("name", ["stox/cod_19.zip", "stomachs/cod_20.zip"])
def test_a_project_of_cod_is_never_a_capelin_survey(name, sources):
    assert list(bf.read_data(sources / name)) == ["stomachs"]
    with pytest.raises(bf.InputError, match=r"not of capelin|no output"):
        with_survey(state_space_data(), sources / name, 2021)


def test_a_real_bootstrap_is_read_as_r_reads_it(sources, tmp_path):
    """R gives it 30 581 rows. It is of cod, so the project does not read it."""
    file = File(sources / "stox" / "cod_19.zip", "cod_19/output/analysis/Bootstrap/BootstrapData.RData")
    ((path, table),) = r_tables.read_frames(file, frozenset(["BootstrapID", "Biomass", "IndividualTotalLength"]))
    assert (path, len(table), table["BootstrapID"].nunique()) == (
        ("BootstrapData", "ImputeSuperIndividuals"),
        30_581,
        50,
    )
    with (
        zipfile.ZipFile(file.path) as archive,
        archive.open("cod_19/output/report/ReportBootstrap_Abundance/ReportBootstrapData.txt") as stream,
    ):
        report = pd.read_csv(stream, sep="\t").set_index("IndividualTotalLength")["Biomass_sum_mean"]
    assert table.query("IndividualTotalLength == 40")["Biomass"].sum() / 50 == pytest.approx(report[40], rel=1e-9)


@pytest.mark.long
def test_advise_takes_a_project_with_its_bootstrap(tmp_path):
    data = state_space_data()
    rows = data["capelin_survey"].query("year == 2021 and number_billions > 0")
    rows = rows[rows["replicate"] == 0] if "replicate" in rows else rows
    fish = {"IndividualTotalLength": rows["length_cm"] - 0.25, "IndividualRoundWeight": rows["weight_g"]}
    table = super_individuals(**fish, IndividualAge=rows["age"], Abundance=1e9 * rows["number_billions"])
    write_netcdf(project(tmp_path / "project", table) / "output/analysis/Bootstrap/BootstrapData.nc", [table, table])
    fit = bf.fit(bf.BifrostStateSpace(data.until(2020)))
    fit.save(tmp_path / "fit.nc")
    asked = ["--year", "2021", "--replicates", "1000", "--survey", str(zipped(tmp_path / "project"))]
    assert main(["advise", str(tmp_path / "fit.nc"), *asked]) in (0, 3)
    ours = next(name for name in bf.load(tmp_path / "fit.nc").studies if "advice" in name)
    rows = pd.concat([rows.assign(replicate=number) for number in range(3)])
    expected = bf.advise(fit, 2021, survey=rows, replicates=1000).median_ssb_kt
    assert bf.load(tmp_path / "fit.nc").study(ours).median_ssb_kt == pytest.approx(expected, rel=1e-6)


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    folder = project(tmp_path_factory.mktemp("sound") / "project")
    write_rdata(folder.parent / "x.RData")
    write_netcdf(folder.parent / "x.nc", BOOTSTRAPS)
    unpacked = gzip.decompress((folder.parent / "x.RData").read_bytes())
    return {
        "x.txt": as_text(super_individuals()).encode(),
        "x.zip": zipped(folder).read_bytes(),
        "x.RData": unpacked,
        "x.rda": bz2.compress(unpacked),
    }


@settings(max_examples=150)
@given(
    st.sampled_from(["x.txt", "x.zip", "x.RData", "x.rda"]),
    st.lists(st.tuples(st.floats(0, 0.999), st.binary(max_size=2)), max_size=2),
)
def test_a_damaged_file_gives_a_table_or_an_error(sound_files, tmp_path_factory, name, changes):
    content = bytearray(sound_files[name])
    for share, new in changes:
        content[int(share * len(content)) : int(share * len(content)) + 1] = new
    (path := tmp_path_factory.mktemp("damaged") / name).write_bytes(content)
    try:
        assert (bf.read_data(path)["capelin_survey"]["number_billions"] >= 0).all()
    except bf.InputError:
        assert changes
