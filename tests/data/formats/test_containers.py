"""Workbooks, R files and frames."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

from bifrost_fit.data.dataset import Data, read_data


def workbook(path, **cells):
    book = openpyxl.Workbook()
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


def for_r(frame):
    texts = {name: frame[name].astype(str).astype(object) for name in frame if frame[name].dtype.kind not in "if"}
    return frame.assign(**texts)


def test_a_workbook_with_one_sheet_per_table(small, tmp_path):
    path = tmp_path / "Tokt.XLSX"
    with path.open("wb") as stream, pd.ExcelWriter(stream, engine="openpyxl") as writer:
        for name, frame in small.items():
            frame.to_excel(writer, sheet_name=name.replace("_", " ").title(), index=False, startrow=2, startcol=1)
        pd.DataFrame({"about": ["text"]}).to_excel(writer, sheet_name="Readme")
    data = read_data(path)
    assert data == small
    assert data.notes == ("Tokt.XLSX, sheet Readme: 'Readme' is not the name of a table, so it is left out.",)


def test_a_number_that_a_spreadsheet_turned_into_a_date(tmp_path, only_problem):
    cells = {"B3": "year", "C3": "month", "D3": "temperature_c", "B4": 1984, "C4": 1, "D4": "4,5", "B6": 1984, "C6": 2}
    problem = only_problem(workbook(tmp_path / "temperature.xlsx", **cells, D6=datetime.date(2024, 5, 4)))
    assert (problem.row, problem.column, "date or time" in problem.message) == (6, "temperature_c", True)


def test_a_spreadsheet_error_is_not_taken_for_a_blank(tmp_path, only_problem):
    cells = {"A1": "year", "B1": 0, "C1": 1, "A2": 1984, "B2": 2.5, "C2": "#DIV/0!"}
    problem = only_problem(workbook(tmp_path / "cannibalism.number_billions.xlsx", **cells))
    assert (problem.row, problem.column, "spreadsheet error" in problem.message) == (2, "1", True)


def test_a_spreadsheet_error_in_an_open_document_is_not_taken_for_a_blank(tmp_path, only_problem):
    def text(value):
        return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'

    failed = (  # as LibreOffice writes it
        '<table:table-cell table:formula="of:=1/0" office:value-type="string" office:string-value="" '
        'calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
    )
    rows = [text("year") + text(0) + text(1), text(1984) + text(2.5) + failed]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    path = tmp_path / "cannibalism.number_billions.ods"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Sheet">{table}</table:table>')
    problem = only_problem(path)
    assert (problem.row, problem.column, "spreadsheet error" in problem.message) == (2, "1", True)


def test_a_stray_cell_in_the_far_corner(tmp_path, only_problem):
    assert "XFD1048576" in only_problem(workbook(tmp_path / "cod.xlsx", A1="year", XFD1048576=1)).message


@pytest.mark.parametrize("name", ["cod.xlsx", "cod.xls", "cod.rda", "cod.rds"])
def test_damaged_files(save, only_problem, name):
    assert "cannot be" in only_problem(save(name, b"PK\x03\x04 cut short")).message


def test_the_real_kola_workbook(sources):
    frame = read_data({"temperature": sources / "temperature" / "data_Kola_temp_months.xlsx"})["temperature"]
    assert (len(frame), frame.iloc[0].tolist()) == (97 * 12 - 5, [1921, 1, 4.4])


@pytest.mark.parametrize("copies", [1, 2])
def test_a_sheet_is_chosen_by_its_header_only_if_one_fits(small, tmp_path, only_problem, copies):
    with pd.ExcelWriter(tmp_path / "cod.xlsx") as writer:
        pd.DataFrame({"Year": ["of the assessment"]}).to_excel(writer, sheet_name="Read me", index=False)
        for copy in range(copies):
            small["cod"].to_excel(writer, sheet_name=f"Ark{copy}", index=False)
    assert ["'Read me' is not the name", "not clear"][copies - 1] in only_problem(tmp_path).message
    assert copies == 2 or read_data(tmp_path)["cod"].equals(small["cod"])


def test_r_files(small, tmp_path):
    frames = {name: for_r(frame) for name, frame in small.items()}
    rdata.write_rda(tmp_path / "all.RData", frames)
    rdata.write_rds(tmp_path / "list.rds", frames)
    rdata.write_rds(tmp_path / "cod.rds", frames["cod"])
    assert read_data(tmp_path / "all.RData") == read_data(tmp_path / "list.rds") == small
    assert read_data(tmp_path / "cod.rds")["cod"].equals(small["cod"])


def test_an_r_object_that_is_no_table_is_reported(small, tmp_path, only_problem):
    rdata.write_rda(tmp_path / "all.rda", {"cod": for_r(small["cod"]), "herring": np.arange(3.0)})
    assert "not a data frame" in only_problem(tmp_path / "all.rda").message


def test_r_missing_values_are_blanks(small):
    r_na = np.array([0x7FF00000000007A2], dtype=np.uint64).view(float)
    frame = small["cod"]
    assert small.replace(cod=frame.assign(f=np.where(frame["f"].isna(), r_na, frame["f"]))) == small


def test_frames_of_any_dtype_and_index(small):
    assert Data({name: frame.convert_dtypes() for name, frame in small.items()}) == small
    assert Data({name: frame.astype("category") for name, frame in small.items()}) == small
    assert Data({name: frame.set_index(list(frame.columns[:2])) for name, frame in small.items()}) == small
    flags = small["consumption"].dropna()
    assert Data({"consumption": flags.astype({"mature": bool})}) == Data({"consumption": flags})
