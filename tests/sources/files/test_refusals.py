import gzip
import io
import zipfile

import polars as pl
import pytest
import xlsxwriter

from sunplan.sources.files import limits
from sunplan.sources.files.formats import parquet, workbook


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n", "is empty"),
        (b"site_id,time,pv_kw\n", "no readings"),
        (b"site_id,time,pv_kw\nhome,2025-06-01T10:00:00Z,\n", "no values"),
        (b"site_id,pv_kw\nhome,1\n", "no column of times"),
        (b"Dear customer\nYour export is attached\n", "not a table"),
        (b"<!DOCTYPE html><html><p>Log in", "web page"),
        (b'{"error": "expired"}', "not a reply of SolarEdge"),
        (b'{"energy": ', "not valid JSON"),
        (b"[" * 100_000, "not JSON"),
        (gzip.compress(b"time,pv_kw"), "Unpack it"),
        (b"%PDF-1.7", "PDF"),
        (bytes(range(256)) * 20, "neither text"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"1," * (limits.MAX_COLUMNS + 1), "columns, over the limit"),
        (b"1" * (limits.MAX_LINE_BYTES + 1), "in one line"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_named(refusal, content, complaint):
    message = refusal(content)
    assert message.startswith("export.csv")
    assert complaint in message


def test_a_file_beyond_the_limit_is_not_opened(refusal, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.MAX_FILE_BYTES + 2**20)
    assert "over the limit of 2,048 MB" in refusal(tmp_path / "huge.csv")
    assert "is a folder" in refusal(tmp_path)
    assert "No such file" in refusal(tmp_path / "absent.csv")


def test_a_workbook_that_unpacks_beyond_the_limit(refusal, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2**21)
    assert "bytes unpacked" in refusal(tmp_path / "a.xlsx")


@pytest.mark.parametrize("far_out", ["XFD1", "AT1048576", "XFD1048576"])
def test_a_stray_cell_far_out_is_left_out_and_does_not_fill_the_memory(read, tmp_path, far_out):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([("Date", "PV (kWh)"), ("2025-06-21", 31), ("2025-06-22", 12.5)]):
            sheet.write_row(number, 0, row)
        sheet.write(far_out, "x")
    result = read(tmp_path / "a.xlsx")
    assert result["pv_kwh"] == [31, 12.5]
    assert far_out in result.warnings


def test_a_sheet_that_is_large_throughout_is_refused(refusal, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for number in range(100):
            sheet.write(10_000 * number, 10 * number, 1)
    assert "over the limit" in refusal(tmp_path / "a.xlsx")


def test_an_old_workbook_may_hold_its_theme_as_a_zip_archive(read, samples):
    with zipfile.ZipFile(theme := io.BytesIO(), "w") as archive:
        archive.writestr("theme/theme/theme1.xml", "<theme/>")
    plain = (samples / "table-meter.xls").read_bytes()
    assert read(plain + theme.getvalue().ljust(512, b"\0")).rows.equals(read(plain).rows)


@pytest.mark.parametrize("name", ["table-meter.xls", "huawei.xlsx"])
def test_a_workbook_that_has_lost_some_bytes_is_damaged(refusal, samples, name):
    whole = (samples / name).read_bytes()
    assert "damaged" in refusal(whole[:600] + whole[len(whole) // 2 :])


def test_an_old_workbook_whose_sectors_loop_is_refused_before_it_is_parsed(refusal, samples, monkeypatch):
    raw = bytearray((samples / "table-meter.xls").read_bytes())
    directory, table = (int.from_bytes(raw[at : at + 4], "little") for at in (48, 76))
    at = 512 * (table + 1) + 4 * directory
    raw[at : at + 4] = directory.to_bytes(4, "little")
    monkeypatch.setattr("fastexcel.read_excel", lambda _: pytest.fail("the parser would fill the memory"))
    assert "damaged" in refusal(bytes(raw))


@pytest.mark.parametrize("line", ["Dear customer", "Note;none"])
def test_a_header_too_far_down_is_named_as_the_cause(refusal, line):
    assert "first 200 lines" in refusal([line] * 250 + ["Time;PV (kW)", "2025-06-21 12:00;1"])


def test_parquet_beyond_the_limit(refusal, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "MAX_PARQUET_ROWS", 2)
    pl.DataFrame({"pv_kw": [1, 2, 3]}).write_parquet(tmp_path / "a")
    assert "3 rows, over the limit" in refusal(tmp_path / "a")


def test_a_typical_year_that_ends_with_its_header(refusal, lines_of):
    assert "no readings" in refusal(lines_of("pvgis-typical-year.epw")[:8], "weather")
