"""Stomachs from NMD Biotic XML: made-up cruises by hand, the public ones by a separate count, and damage."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bifrost_fit as bf
from bifrost_fit.data.formats.cruises import archives
from tests.data.cruises.made_up import (
    CAPELIN,
    COD,
    CODFISH,
    CRAB,
    FISH,
    HADDOCK,
    KRILL,
    SMELT,
    cod,
    cruise,
    element,
    prey,
    zipped,
)

FOOD = ["capelin_g", "cod_g", "other_g", "herring_g", "krill_g", "polar_cod_g", "shrimp_g"]
PLAIN = cruise([cod(prey(CAPELIN, 0.02), prey(KRILL, 0.001)), cod(prey(), length=0.3)])


def read(tmp_path, *texts):
    for at, text in enumerate(texts):
        (tmp_path / f"cruise{at}.xml").write_text(text, encoding="utf-8")
    return bf.read_data(tmp_path)


def by_length(data):
    return data["stomachs"].set_index("length_cm")


def test_a_cod_has_its_units_its_preferred_age_and_its_small_capelin(tmp_path):
    sizes = [
        {"lengthintervalstart": 0.06, "lengthintervalcount": 2},
        {"lengthintervalstart": 0.12, "lengthintervalcount": 1},
    ]
    meal = prey(CAPELIN, 0.02, "".join(element("preylengthfrequencytable", **size) for size in sizes))
    readings = "".join(element("agedetermination", f'agedeterminationid="{at}"', age=at + 3) for at in (1, 2))
    fish = cod(
        meal, prey("161722.G03", 0.1), prey(CRAB, 0.003), inside=readings, preferredagereading=2, maturationstage=2
    )
    row = read(tmp_path, cruise([fish]))["stomachs"].iloc[0]
    assert (row["date"], row["station"], row["flaw"]) == (pd.Timestamp("2020-02-03"), "1-1", "sound")
    expected = {"length_cm": 55, "weight_kg": 1.5, "age": 5, "mature": 1, "latitude": 72.5}
    expected |= {"capelin_g": 20, "small_capelin_g": 4, "herring_g": 100, "other_g": 3, "cod_g": 0}
    assert dict(row[list(expected)]) == pytest.approx(expected)


def test_unidentified_fish_are_shared_as_the_identified_ones_in_cod_of_that_size(tmp_path):
    large = [
        cod(prey(CAPELIN, 0.06), prey(COD, 0.03), prey(HADDOCK, 0.01), length=0.8),
        cod(prey(FISH, 0.01), length=0.81),
    ]
    large += [cod(prey(CODFISH, 0.004), prey(SMELT, 0.005), length=0.82)]
    small = [cod(prey(CAPELIN, 0.001), length=0.2), cod(prey(FISH, 0.002), length=0.21)]
    rows = by_length(read(tmp_path, cruise(large, small)))[["capelin_g", "cod_g", "other_g", "capelin_identified"]]
    np.testing.assert_allclose(rows.loc[[81, 82, 21]], [[6, 3, 1, 0], [5, 3, 1, 0], [2, 0, 0, 0]])
    assert by_length(read(tmp_path, cruise([cod(prey(FISH, 0.002))])))["other_g"].item() == 2


def test_empty_stomachs_with_no_row_count_only_where_the_full_ones_were_analysed(tmp_path):
    analysed = [cod(prey(CAPELIN, 0.02), stomachfillfield=3), cod(stomachfillfield=1, length=0.41), cod(length=0.5)]
    not_analysed = [cod(stomachfillfield=3), cod(stomachfillfield=1, length=0.42)]
    never = cruise([cod(stomachfillfield=1, length=0.43)], platform=2)
    data = read(tmp_path, cruise(analysed, not_analysed), never)
    assert list(by_length(data).index) == [41, 55]
    assert any("3 cod are left out" in note for note in data.notes)


def test_flawed_stomachs_are_marked_and_give_no_consumption(tmp_path):
    aged = {"inside": element("agedetermination", 'agedeterminationid="1"', age=4)}
    flawed = [cod(prey(), stomachfillfield=6, **aged), cod(prey(CAPELIN, None), **aged)]
    sound = [
        cod(prey(CAPELIN, 0.02), prey(CAPELIN, 1, source=2), prey(CRAB, 1, preyforeignobject=1), **aged),
        cod(prey(), **aged),
    ]
    all_full = cruise([cod(prey(CRAB, 0.001 * at), **aged) for at in range(1, 31)], platform=2)
    data = read(tmp_path, cruise(flawed + sound), all_full)
    assert dict(data["stomachs"]["flaw"].value_counts()) == {
        "no_empty_ones": 30,
        "sound": 2,
        "everted": 1,
        "not_weighed": 1,
    }
    made = bf.consumption_from_stomachs(data.replace(stomachs=data["stomachs"].assign(temperature_c=0.0)))
    daily = 24 * np.log(2) * 20 * 1500**0.54 / (283 * 40**0.54)
    rows = made["consumption"].set_index("prey")
    assert list(rows["stomachs"]) == [2, 2, 2]
    assert dict(rows["kg_per_cod"]) == pytest.approx({"capelin": daily / 2 * 365.25 / 4000, "cod": 0, "other": 0})
    data.write(tmp_path / "tables")
    assert bf.read_data(tmp_path / "tables") == data


def test_a_file_a_folder_an_archive_and_a_mapping_agree(tmp_path):
    (folder := tmp_path / "project" / "input" / "biotic").mkdir(parents=True)
    first = read(folder, PLAIN)
    (folder / "acoustic.xml").write_text("<echosounder_dataset/>")
    sources = [folder / "cruise0.xml", tmp_path / "project", zipped(tmp_path / "project"), {"stomachs": folder}]
    assert all(bf.read_data(source) == first for source in sources)
    assert first.notes == bf.Data({"stomachs": folder}).notes != ()


def test_a_folder_with_its_own_table_of_stomachs_leaves_the_cruises_alone(tmp_path):
    table = read(tmp_path, PLAIN)["stomachs"][:1]
    table.to_csv(tmp_path / "stomachs.csv", index=False)
    assert len(bf.read_data(tmp_path)["stomachs"]) == 1


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("<mission", '<!DOCTYPE x [<!ENTITY a "b">]><mission', "DOCTYPE"),
        ("Tøys", "&a;", "undefined entity"),
        ("v3.1", "v1.4", "only NMD Biotic version 3"),
        ("</mission>", "", "cut short"),
        (">0.55<", ">55<", "<length> is '55'.* metres"),
        (">0.02<", ">0,02<", "<totalweight> is '0,02'"),
        (">0.02<", ">-1<", "<totalweight> is '-1'"),
        ("2020-02-03Z", "3.2.2020", "stationstartdate"),
        ("162035", "lodde", "preycategory"),
        ("<length>0.3</length>", "<length>0.3</length>" * 2, "given twice"),
        ('specimenid="2"', 'specimenid="1"', "already in"),
        ("164712", "164744", "No cod has a stomach"),
        ("Tøys", "<a>" * 30, "too deeply"),
    ],
)
def test_faults_are_named(old, new, said, tmp_path):
    with pytest.raises(bf.InputError, match=said):
        read(tmp_path, PLAIN.replace(old, new))


def test_a_cruise_that_is_there_twice_is_refused(tmp_path):
    with pytest.raises(bf.InputError, match=r"cruise1\.xml.*already in .*cruise0\.xml"):
        read(tmp_path, PLAIN, PLAIN)


def test_an_archive_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cruise.xml", PLAIN + " " * 10**6)
    assert len(bf.read_data(tmp_path / "large.zip")["stomachs"]) == 2
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 10**6)
    with pytest.raises(bf.InputError, match="more than the limit"):
        bf.read_data(tmp_path / "large.zip")


PIECES = re.findall(r"<[^>]*>|[^<]+", PLAIN)


@settings(max_examples=80)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(PIECES) - 1), st.sampled_from([*PIECES, "", "nan", "1e999", "٣"]) | st.text(max_size=4)
        ),
        max_size=2,
    ),
    st.booleans(),
)
def test_damaged_xml_gives_a_table_or_an_error(tmp_path_factory, changes, values_only):
    pieces, values = list(PIECES), [at for at, piece in enumerate(PIECES) if piece.strip() and piece[0] != "<"]
    for at, new in changes:
        pieces[values[at % len(values)] if values_only else at] = new
    try:
        table = read(tmp_path_factory.mktemp("damaged"), "".join(pieces))["stomachs"]
    except bf.InputError:
        return
    assert len(table) <= 2
    assert (table[FOOD] >= 0).all(axis=None)


@pytest.fixture(scope="module")
def winter(sources):
    return bf.read_data(sources / "stomachs" / "cod_20.zip")


def test_the_winter_of_2020_has_its_stomachs_and_no_capelin_survey(winter):
    assert list(winter) == ["stomachs"]
    assert dict(winter["stomachs"]["flaw"].value_counts()) == {"sound": 1106, "everted": 19}


def test_one_cruise_equals_a_count_from_its_text(winter, sources):
    with zipfile.ZipFile(sources / "stomachs" / "cod_20.zip") as archive:
        text = archive.read(next(name for name in archive.namelist() if "Helmer" in name)).decode()
    fish = [part for part in text.split("<individual ") if "<prey " in part]
    grams = [sum(1000 * float(kg) for kg in re.findall(r"<totalweight>(.*)<", part)) for part in fish]
    capelin = re.findall(r"(?s)<preycategory>162035<.*?<totalweight>(.*?)<", text)
    table = winter["stomachs"].query("station.str.startswith('1173')")
    np.testing.assert_allclose(np.sort(table[FOOD].sum(axis=1)), np.sort(grams), atol=1e-9)
    assert table["capelin_g"] @ table["capelin_identified"] == pytest.approx(1000 * sum(map(float, capelin)))


def test_the_r_tables_of_a_cruise_agree_with_its_xml(sources):
    autumn = bf.read_data(sources / "stomachs" / "ecosystemsurvey_example.rda")["stomachs"]
    assert len(autumn) == 2876 + 243
    assert (autumn.query("station.str.startswith('5562')")[FOOD].sum(axis=1) == 0).sum() == 243
    of_xml = bf.read_data(sources / "stox" / "capelin_21.zip")["stomachs"]
    both = of_xml.merge(autumn, on=["date", "station", "length_cm", "weight_kg"])
    assert len(both) >= len(of_xml)
    np.testing.assert_allclose(*(both[[x + end for x in FOOD]].sum(axis=1).sum() for end in ("_x", "_y")), rtol=1e-9)
