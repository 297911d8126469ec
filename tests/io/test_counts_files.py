"""Workbooks, packed files and limits."""

import datetime as dt
import gzip
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

import fgfilter as fg
from fgfilter.io.counts import file as counts_file
from fgfilter.io.tables import delimited as counts_text
from fgfilter.io.tables import grid as counts_grid
from fgfilter.io.tables import xlsx as counts_xlsx

SHEET = "xl/worksheets/sheet1.xml"


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[SHEET] = change(parts[SHEET].decode())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def test_sheet_chooses_among_tables(tmp_path):
    path = workbook(tmp_path / "a.xlsx", May=[["a"], [1], [2]], June=[["a"], [3], [4]])
    with pytest.raises(fg.FileFormatError, match="sheet='May'"):
        fg.read_counts(path)
    for sheet in ("June", "june", 1, "1"):
        assert list(fg.read_counts(path, sheet=sheet)["a"]) == [3, 4]
    assert list(fg.read_counts(path, sheet=0)["a"]) == [1, 2]
    with pytest.raises(fg.FileFormatError, match=r"no sheet 2.*numbered from 0"):
        fg.read_counts(path, sheet=2)
    with pytest.raises(fg.FileFormatError, match="Did you mean 'June'"):
        fg.read_counts(path, sheet="Juni")


def test_typed_cells_are_never_ambiguous(tmp_path):
    day = dt.date(2024, 3, 4)
    rows = [["date", "time", "a"], [day, dt.time(23), 1.234], [day, dt.timedelta(hours=24), 5]]
    counts = fg.read_counts(workbook(tmp_path / "a.xlsx", Counts=rows))
    assert counts["a"].to_dict() == {
        pd.Timestamp("2024-03-04 23:00"): 1.234,
        pd.Timestamp("2024-03-05"): 5,
    }


def test_a_formula_gives_its_saved_value_or_an_error(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Counts=[["t", "a"], [1, 2], [2, "=B2*2"]])
    with pytest.raises(fg.FileFormatError, match=r"Line 3 .* no saved value"):
        fg.read_counts(path)
    rewrite(path, lambda xml: xml.replace("<v />", "<v>4</v>").replace("<v></v>", "<v>4</v>"))
    assert list(fg.read_counts(path)["a"]) == [2, 4]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_entities_are_refused(tmp_path, encoding):
    path = workbook(tmp_path / "a.xlsx", Counts=[["a"], [1]])
    rewrite(path, lambda xml: ('<!DOCTYPE x [<!ENTITY e "1">]>' + xml).encode(encoding))
    with pytest.raises(fg.FileFormatError, match="entities"):
        fg.read_counts(path)


def test_a_wrong_declared_size_loses_no_rows(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Counts=[["a"], [1], [2]])
    rewrite(path, lambda xml: xml.replace('ref="A1:A3"', 'ref="A1:A2"'))
    assert list(fg.read_counts(path)["a"]) == [1, 2]


def test_a_sparse_sheet_past_the_cell_limit_is_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Counts=[{"XFD": 1}] * 6200)
    with pytest.raises(fg.FileFormatError, match="100,000,000 cells"):
        fg.read_counts(path)


def test_cut_files_are_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Counts=[["a"], [1]])
    for content in (path.read_bytes()[:-30], gzip.compress(b"a\n1\n")[:-9]):
        path.write_bytes(content)
        with pytest.raises(fg.FileFormatError, match="cut short"):
            fg.read_counts(path)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with open(tmp_path / "a.csv", "wb") as file:
        file.truncate(counts_grid.MAX_BYTES + 1)
    with pytest.raises(fg.FileFormatError, match="500,000,000 bytes"):
        fg.read_counts(tmp_path / "a.csv")


@pytest.mark.parametrize("members", [1, 20])
def test_gzip_is_refused_past_the_unpacked_limit(tmp_path, monkeypatch, members):
    monkeypatch.setattr(counts_file, "MAX_BYTES", 10_000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1\n" * (10_000 // members)) * members)
    with pytest.raises(fg.FileFormatError, match="when unpacked"):
        fg.read_counts(tmp_path / "a.gz")


def test_a_workbook_is_refused_past_the_unpacked_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(counts_xlsx, "MAX_BYTES", 1000)
    with pytest.raises(fg.FileFormatError, match="when unpacked"):
        fg.read_counts(workbook(tmp_path / "a.xlsx", Counts=[["a"], [1]]))


@pytest.mark.parametrize("module", [counts_grid, counts_text])
def test_too_many_cells_are_refused(tmp_path, monkeypatch, module):
    monkeypatch.setattr(module, "MAX_CELLS", 10)
    (tmp_path / "a.csv").write_text("a,b\n" + "1,2\n" * 5)
    with pytest.raises(fg.FileFormatError, match="10 cells"):
        fg.read_counts(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("saved", "calculated", "right"),
    [((0, 0), False, None), ((0, 0), True, [0, 0]), ((0, 7), False, [0, 7])],
)
def test_a_zero_that_stands_for_no_result_is_an_error(tmp_path, saved, calculated, right):
    book, path, values = openpyxl.Workbook(), tmp_path / "a.xlsx", iter(saved)
    for row in [["t", "a"], [1, "=1-1"], [2, "=3+4"]]:
        book.active.append(row)
    book.calculation.fullCalcOnLoad = None if calculated else True
    book.save(path)
    rewrite(path, lambda xml: re.sub("<v ?/>|<v></v>", lambda _: f"<v>{next(values)}</v>", xml))
    if right is None:
        with pytest.raises(fg.FileFormatError, match=r"Line 2 .* no saved value"):
            fg.read_counts(path)
    else:
        assert list(fg.read_counts(path)["a"]) == right


@pytest.mark.parametrize("epoch", [dt.datetime(1899, 12, 30), dt.datetime(1904, 1, 1)])
def test_dates_and_clock_times_count_from_the_workbooks_epoch(tmp_path, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["date", "time", "a"])
    for line, hour in enumerate((22, 23, 24), 2):
        book.active.append([dt.date(2024, 3, 13), hour / 24, hour])
        book.active.cell(line, 2).number_format = "h:mm"
    book.save(tmp_path / "a.xlsx")
    times = pd.date_range("2024-03-13 22:00", periods=3, freq="h")
    assert list(fg.read_counts(tmp_path / "a.xlsx").index) == list(times)
