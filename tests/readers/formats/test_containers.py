import gzip
import io
import zipfile
from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest

from wind.core.errors import InputError
from wind.readers import expand, limits

TEXT = "time,Wind speed (m/s),Power (kW)\n2024-03-01 00:00,5.5,300\n2024-03-01 00:10,6.25,1410.5\n"
TABLE = {"time": ["2024-03-01 00:00", "2024-03-01 00:10"], "power_kw": [300, 1410.5], "wind_speed_ms": [5.5, 6.25]}


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


HEADER = ["time", "Wind speed (m/s)", "Power (kW)"]
ROWS = [[datetime(2024, 3, 1), 5.5, 300], [datetime(2024, 3, 1, 0, 10), 6.25, 1410.5]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_any_unicode_encoding_and_line_end(read, encoding, end):
    assert read.table(TEXT.replace("\n", end).encode(encoding)) == TABLE


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp1252", "Date;Vitesse du vent (m/s);Température (°F)"),
        ("cp850", "Fecha;Velocidad (m/s);Temperatura (°F)"),
        ("gbk", "时间;风速（m/s）;温度（°F）"),
        ("gbk", "Time;Speed;Temperature (°F)"),
    ],
)
def test_code_pages_are_told_by_what_makes_sense(read, encoding, header):
    assert read.table(f"{header}\n2024-03-01 00:00;5,5;50\n".encode(encoding))["temperature_c"] == [10]


def test_a_named_header_or_the_option_settles_the_code_page(read):
    content = "Время;Скорость\n2024-03-01 00:00;5,5\n".encode("cp1251")
    assert read.table(content, columns={"wind_speed_ms": "Скорость"})["wind_speed_ms"] == [5.5]
    assert "'Скорость'" in read.refusal(content, encoding="cp1251")


def test_packing_is_recognised_by_content(read):
    assert read.table(gzip.compress(TEXT.encode())) == TABLE
    assert read.table(zipped(**{"a/b.csv.gz": gzip.compress(TEXT.encode())})) == TABLE
    assert read.table(zipped(**{"b.xlsx": workbook(Data=[HEADER, *ROWS])})) == TABLE


def test_an_archive_is_merged_and_its_other_tables_are_named(read):
    head, one, two = TEXT.splitlines(keepends=True)
    members = {"2.csv": head + two, "1.csv": head + one, "README.txt": "Hello", "__MACOSX/._1.csv": "\0"}
    content = zipped(**members, **{"status.csv": "Timestamp,Message\n2024-03-01 00:00,Stop\n"})
    assert read.table(content) == TABLE
    assert "status.csv: skipped" in read.notices(content)


def test_workbook_with_title_notes_and_text_numbers(read):
    rows = [["Hill farm"], [], HEADER, ROWS[0], ["2024-03-01 00:10", "6,25", "1.410,5"], ["Total", None, 1710.5]]
    reading = read(content := workbook(Notes=[["Exported by hand"]], Data=rows))
    assert read.table(content) == TABLE
    assert list(reading.rejected["line"]) == [6]


def test_workbook_with_date_and_time_apart(read):
    day = datetime(2024, 3, 1)
    rows = [["Date", "Time", *HEADER[1:]], [day, time(0), 5.5, 300], [day, time(0, 10), 6.25, 1410.5]]
    assert read.table(workbook(Data=rows)) == TABLE


def test_sheets_alike_are_joined_and_sheets_unlike_need_a_choice(read):
    assert read.table(workbook(One=[HEADER, ROWS[0]], Two=[HEADER, ROWS[1]])) == TABLE
    content = workbook(Scada=[HEADER, *ROWS], Mast=[HEADER[:2], ROWS[0][:2]])
    assert "--sheet" in read.refusal(content)
    assert read.table(content, sheet="scada") == TABLE
    assert "'Mast'" in read.refusal(content, sheet="Other")


def test_dates_that_a_spreadsheet_swapped_are_refused(read):
    rows = [[datetime(2024, day, 1, 6), 5] for day in (10, 11, 12)] + [[f"{day}/01/2024 06:00", 5] for day in (13, 14)]
    assert "swapped" in read.refusal(workbook(Data=[HEADER[:2], *rows]))


@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Kolkata"])
def test_parquet_with_a_time_index_and_narrow_types(read, zone):
    times = pd.DatetimeIndex(TABLE["time"], tz="UTC", name="stamp").tz_convert(zone)
    frame = pd.DataFrame({"Power (W)": [300_000, 1_410_500], "ws": [5.5, 6.25], "tags": [[1], [2]]}, times)
    assert read.table(frame.astype({"ws": "float32"}).to_parquet()) == TABLE


def test_folders_and_globs(read):
    files = [read.write(TEXT, name) for name in ("a/1.csv", "a/deep/2.dat", "b [1].csv")]
    for name in ("a/.hidden.csv", "a/~$open.xlsx", "a/README.txt", "a/photo.png"):
        read.write("no", name)
    assert expand(["a"], read.folder) == files[:2]
    assert expand(["**/*.dat", "a/deep", "b [1].csv"], read.folder) == files[1:]
    assert expand(["none/*.csv"], read.folder, allow_empty=True) == []
    with pytest.raises(InputError, match="no such file"):
        expand(["none/*.csv"], read.folder)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (TEXT.splitlines()[0].encode(), "no data rows"),
        (b"2024-03-01 00:00,5.5\n2024-03-01 00:10,5.6\n", "no header"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-12], "cut short"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"\xd0\xcf\x11\xe0 and no more", "damaged or locked workbook"),
        (b"%PDF-1.7", "PDF"),
        (bytes(range(256)) * 9, "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_says_why(read, content, cause):
    assert cause in read.refusal(content)


def test_a_file_without_rows_is_skipped_beside_others_but_a_foreign_one_is_not(read):
    good = read.write(TEXT, "1.csv")
    assert "2.csv: skipped" in read.notices([good, read.write(TEXT.splitlines()[0], "2.csv")])
    assert "3.csv" in read.refusal([good, read.write("a,b\n1,2\n", "3.csv")])


@pytest.mark.parametrize(
    ("limit", "value", "pack"),
    [
        ("FILE_BYTES", 50, bytes),
        ("UNPACKED_BYTES", 50, gzip.compress),
        ("UNPACKED_BYTES", 50, lambda content: zipped(**{"a.csv": content})),
        ("ARCHIVE_MEMBERS", 1, lambda content: zipped(**{"a.csv": content, "b.csv": content})),
        ("ROWS", 2, bytes),
        ("COLUMNS", 2, bytes),
        ("WORKBOOK_CELLS", 8, lambda _: workbook(Data=[HEADER, *ROWS])),
        ("WORKBOOK_UNPACKED_BYTES", 50, lambda _: workbook(Data=[HEADER, *ROWS])),
    ],
)
def test_limits(read, monkeypatch, limit, value, pack):
    monkeypatch.setattr(limits, limit, value)
    assert "limit" in read.refusal(pack(TEXT.encode()))


def test_an_endless_line_is_refused(read):
    assert "a line of more than" in read.refusal(gzip.compress(b"a" * 5_000_000))
