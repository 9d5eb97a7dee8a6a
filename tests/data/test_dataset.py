import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bifrost_fit.core.errors import InputError
from bifrost_fit.data.dataset import Data, read_data
from bifrost_fit.data.tables.schema import TABLES


def test_tables_have_schema_order_sorted_keys_and_fixed_types(small):
    assert list(small) == list(TABLES)
    messy = small["consumption"].iloc[::-1, ::-1].rename(columns=str.upper).astype({"YEAR": float})
    frame = Data({"Consumption": messy})["consumption"]
    assert list(frame) == ["year", "quarter", "cod_age", "prey", "kg_per_cod", "mature", "stomachs"]
    assert [dtype.kind for dtype in frame.dtypes] == list("iiiOfff")
    assert frame["year"].is_monotonic_increasing
    assert frame["mature"].isna().sum() == 18


def test_nothing_a_caller_holds_can_change_the_data(small):
    given = small["temperature"]
    data = Data({"temperature": given})
    given.iloc[0, 2] = 20.0
    taken = data["temperature"]
    taken.iloc[1, 2] = 20.0
    assert data["temperature"]["temperature_c"].max() < 7
    with pytest.raises(AttributeError):
        data.source = "elsewhere"


def test_hash_follows_content_only(small):
    shuffled = Data({name: frame.sample(frac=1, random_state=0) for name, frame in small.items()})
    assert shuffled.hash == small.hash == pickle.loads(pickle.dumps(small)).hash
    frame = small["cod"]
    frame.loc[4, "f"] = np.nextafter(frame.loc[4, "f"], 1)
    assert small.replace(cod=frame) != small


def test_hash_is_the_same_in_every_version():
    row = {"date": "1984-02-03", "area": 2, "station": "ø7", "length_cm": 45, "weight_kg": np.nan, "temperature_c": 3.1}
    data = Data({"stomachs": pd.DataFrame([{**row, "capelin_g": 0.1, "cod_g": 0, "other_g": 2}])})
    assert data.hash == "e514e82d2bf5ba07ec4f3df40476af9909201a52e9f2a3b5f7212b9c3103ec0f"


def test_replace_checks_adds_and_drops(small):
    assert "cod" not in small.replace(cod=None)
    assert small.replace(cod=None).replace(cod=small["cod"]) == small
    with pytest.raises(InputError, match="Did you mean 'herring'"):
        small.replace(hering=None)
    with pytest.raises(InputError, match="negative"):
        small.replace(cod=small["cod"].assign(m=-1.0))


def test_warnings_go_when_their_cause_does(small):
    survey = small["capelin_survey"]
    gapped = small.replace(capelin_survey=survey[survey["year"] != 1985])
    assert "no rows for 1985" in gapped.notes[-1]
    assert Data(gapped, notes=gapped.notes).notes == gapped.notes
    assert gapped.replace(capelin_survey=survey).notes == ("a note",)


def test_until_cuts_every_table(small):
    peel = small.until(1984)
    assert "ration" not in peel
    assert set(peel["stomachs"]["date"].dt.year) == {1984}
    assert all(set(frame["year"]) == {1984} for frame in peel.values() if "year" in frame)
    assert (peel.simulated, peel.source) == (True, "made up")
    assert small.until(1986) == small
    with pytest.raises(InputError, match="no data for 1900"):
        small.until(1900)


def test_write_and_read_back(small, tmp_path):
    data = Data(small, source='C:\\tokt "høst"', notes=["two\nlines", "мойва 🐟"], simulated=True)
    data.write(tmp_path / "new")
    back = read_data(tmp_path / "new")
    assert (back.hash, back.source, back.notes, back.simulated) == (data.hash, data.source, data.notes, True)


def test_write_keeps_other_tables_unless_told(small, tmp_path):
    small.write(tmp_path)
    (tmp_path / "cod.toml").write_text("model = 'cod'")
    fewer = small.replace(stomachs=None)
    with pytest.raises(InputError, match="already holds"):
        fewer.write(tmp_path)
    assert read_data(tmp_path) == small
    fewer.write(tmp_path, overwrite=True)
    assert read_data(tmp_path) == fewer
    assert (tmp_path / "cod.toml").exists()


def test_write_never_removes_files_of_other_forms(small, save, tmp_path):
    own = save("cap.dat", "precious")
    with pytest.raises(InputError, match=r"cap\.dat"):
        small.write(tmp_path, overwrite=True)
    assert list(tmp_path.iterdir()) == [own]


def test_failed_write_leaves_the_old_tables(small, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    small.write(tmp_path)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space"):
        small.until(1984).write(tmp_path, overwrite=True)
    assert read_data(tmp_path) == small


def test_repr_lists_tables_and_years(small):
    assert "Data (simulated) from made up" in repr(small)
    assert "ration 3 rows 1984-1986" in " ".join(repr(small).split())


@pytest.mark.parametrize(
    "tables", [{"cod": 3}, {"code": pd.DataFrame()}, {"cod": pd.DataFrame()}, pd.DataFrame(), None]
)
def test_wrong_arguments_are_input_errors(tables):
    with pytest.raises(InputError):
        Data(tables)


def test_slow_libraries_are_not_imported():
    slow = "{'jax', 'pooch', 'rdata', 'python_calamine', 'scipy'}"
    code = f"import sys, bifrost_fit.datasets; print({slow} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
