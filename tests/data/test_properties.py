import csv
import io
import tempfile
from pathlib import Path

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from bifrost_fit.data.dataset import Data, check, read_data
from bifrost_fit.data.formats.writing import csv_text, unguard
from bifrost_fit.data.tables.schema import TABLES

labels = st.text("=+-@'\" ,;#øЖa07", min_size=1, max_size=6).filter(lambda text: set(text) - set("- "))
grams = st.floats(0, 3e4)
stomachs = st.fixed_dictionaries(
    {
        "date": st.dates(pd.Timestamp("1900-01-01").date(), pd.Timestamp("2200-12-31").date()),
        "area": st.integers(0, 3),
        "station": labels,
        "length_cm": st.sampled_from([45.0, 61.125]),
        "weight_kg": st.none() | st.floats(1e-3, 100),
        "temperature_c": st.none() | st.floats(-3, 25),
        "capelin_g": grams,
        "cod_g": grams,
        "other_g": grams,
        "age": st.none() | st.integers(0, 50),
    }
)


@given(st.lists(stomachs, min_size=1, max_size=6), st.randoms())
def test_tables_survive_writing_and_shuffling_exactly(rows, random):
    data = Data({"stomachs": pd.DataFrame(rows)})
    random.shuffle(rows)
    assert Data({"stomachs": pd.DataFrame(rows)}) == data
    with tempfile.TemporaryDirectory() as folder:
        data.write(folder)
        pd.testing.assert_frame_equal(read_data(folder)["stomachs"], data["stomachs"], check_exact=True)


@settings(max_examples=100)
@given(
    st.lists(st.integers(0, 19_000_000), min_size=1, max_size=4),
    st.integers(0, 3),
    st.sampled_from([(".", ""), (".", ","), (".", " "), (",", ""), (",", "."), (",", "\xa0")]),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp1251"]),
)
def test_numbers_are_read_rightly_or_called_ambiguous(thousandths, digits, marks, separator, encoding):
    values = [round(value / 1000, digits) for value in thousandths]
    cells = [f"{value:,.{digits}f}".translate({46: marks[0], 44: marks[1]}) for value in values]
    if separator == "," and marks[1] == ".":
        separator = ";"  # no locale writes thousands points in a comma-separated file
    stream = io.StringIO()
    rows = [(1984 + index, "winter", cell) for index, cell in enumerate(cells)]
    csv.writer(stream, delimiter=separator).writerows([("year", "season", "catch_kt"), *rows])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "capelin_landings.csv").write_bytes(stream.getvalue().encode(encoding))
        if errors := [problem for problem in check(folder) if problem.severity == "error"]:
            assert all("ambiguous" in problem.message for problem in errors)
        else:
            assert read_data(folder)["capelin_landings"]["catch_kt"].tolist() == values


@settings(max_examples=150)
@given(st.sampled_from(list(TABLES)), st.data())
def test_damage_gives_problems_and_never_a_crash(small, name, draw):
    raw = csv_text(small[name].head(6)).encode()
    for _ in range(draw.draw(st.integers(1, 3))):
        at = draw.draw(st.integers(0, len(raw)))
        patch = draw.draw(st.binary(max_size=3) | st.text('",;\n\t -+.e#019', max_size=4).map(str.encode))
        raw = raw[:at] + patch + raw[at + draw.draw(st.integers(0, 12)) :]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, f"{name}.csv").write_bytes(raw)
        problems = check(folder)
        assert all(str(problem).isprintable() for problem in problems)
        assert any(problem.severity == "error" for problem in problems) or name in read_data(folder)


@settings(max_examples=100)
@given(st.text("=+-@'\"\t\r\n ;,aA(", min_size=1, max_size=6), st.floats(allow_nan=False))
def test_text_never_becomes_a_formula_and_numbers_are_unharmed(text, number):
    written = csv_text(pd.DataFrame({text: [text], "number": [number], "mixed": pd.Series([-1.5], dtype=object)}))
    header, row = csv.reader(io.StringIO(written, newline=""))
    for cell in (header[0], row[0]):
        assert not any(piece.lstrip(" ").startswith(tuple("=+-@")) for piece in cell.replace("\t", ";").split(";"))
        assert unguard(cell) == text.replace("\r\n", "\n").replace("\r", "\n")
    assert (float(row[1]), row[2]) == (number, "-1.5")
