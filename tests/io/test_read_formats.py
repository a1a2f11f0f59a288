"""Every way of storing one table gives that table."""

import bz2
import gzip
import io
import json
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from qlstm_tf import InputError, read_table
from qlstm_tf.io import _limits
from qlstm_tf.io.decoding import _text

RANDOM = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {"temp": RANDOM.normal(0, 20, 60).round(2), "flow": RANDOM.normal(1200, 300, 60).round(1)},
    pd.date_range("2024-01-12", periods=60, freq="h", name="time", unit="us"),
)
CSV = CLEAN.to_csv(lineterminator="\n")
HEADER, *LINES = CSV.splitlines()
BODY = "\n".join(LINES) + "\n"


def assert_clean(table):
    pd.testing.assert_frame_equal(table, CLEAN, check_exact=True, check_freq=False)


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


ROWS = [["time", "temp", "flow"], *map(list, CLEAN.itertuples())]
RECORDS = [{"time": str(time), "temp": temp, "flow": flow} for time, temp, flow in ROWS[1:]]
FORMS = {
    "plain": CSV,
    "utf-8 mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "crlf": CSV.replace("\n", "\r\n"),
    "doubled cr": CSV.replace("\n", "\r\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "zeros after a power cut": CSV + "\0" * 500,
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", " | "),
    "aligned": CSV.replace(" ", "T").replace(",", "    "),
    "spaces, also in the stamp": CSV.replace(",", " "),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.to_csv(decimal=","),
    "declared separator": "sep=~\n" + CSV.replace(",", "~"),
    "quotes after spaces": CLEAN.to_csv(quoting=1).replace(",", ", "),
    "title": "Pump 7, north hall\n\n" + CSV,
    "details": "Exported,2024-02-01 10:00\nInterval,3600\n2024-01-12,2024-01-14\n,,\n" + CSV,
    "units": f"{HEADER}\nyyyy-mm-dd,°C,m3/h\n{BODY}",
    "group names": f",Pump,Pump\n{CSV}",
    "logger": f"TOA5,CR1000,1234,Std.32\n{HEADER}\nTS,Deg C,litres\n,Avg,Avg\n{BODY}",
    "comments": f"# made by a script\n# {HEADER}\n" + BODY.replace("\n", "\n# a, b, c, d\n", 1),
    "annotations": f"#datatype,dateTime,double\n#default,,\n{CSV}",
    "empty lines": CSV.replace("\n", "\n\n,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in CSV.splitlines()),
    "separator after the data only": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "row numbers": CLEAN.reset_index().to_csv(),
    "row numbers from R": HEADER + "".join(f"\n{n},{x}" for n, x in enumerate(LINES, 1)),
    "padded names": f" time , temp,flow \n{BODY}",
    "totals": CSV + "\nTotal,12.5,72000\nAverage,0.2,1200\nPrinted by the historian\n",
    "joined files": "\n".join([HEADER, *LINES[:30], HEADER, *LINES[30:]]),
    "last line cut in the stamp": CSV + "2024-01-1",
    "newest first": "\n".join([HEADER, *LINES[::-1]]),
    "shuffled": CLEAN.sample(frac=1, random_state=0).to_csv(),
    "remarks": CLEAN.assign(remark='a "5" pipe; 1, 2\nand more').to_csv(),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode(), 1),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(table=CSV),
    "parquet": CLEAN.to_parquet(),
    "parquet of text": CLEAN.reset_index().astype(str).astype({"flow": "category"}).to_parquet(),
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "json array": json.dumps(RECORDS, indent=2),
    "json envelope": json.dumps({"count": 60, "at": "2024-02-01", "data": {"rows": RECORDS}}),
    "json pages": "\n".join(
        json.dumps({"page": page, "items": RECORDS[30 * page : 30 * page + 30]}) for page in (0, 1)
    ),
    "json lists": json.dumps(
        {"height": 38, "hourly": CLEAN.reset_index().to_dict("list")}, default=str
    ),
    "json names and rows": json.dumps({"columns": ROWS[0], "values": ROWS[1:]}, default=str),
    "json records with lists": json.dumps([{**each, "parts": [{"a": 1}]} for each in RECORDS]),
    "json by time": json.dumps({"meta": {"v": 1}, "rows": CLEAN.rename(str).to_dict("index")}),
    "json by column and time": json.dumps(CLEAN.rename(str).to_dict()),
    "several annotated tables": "".join(
        f"#group,false,false\n#default,,\n{HEADER}\n" + "\n".join(part) + "\n\n"
        for part in (LINES[:30], LINES[30:])
    ),
    "several tables with formats": "".join(
        f"#\n# a site\n{HEADER}\n20d,14n,14n\n" + "\n".join(part) + "\n"
        for part in (LINES[:30], LINES[30:])
    ),
    "no-break spaces": CSV.replace(" ", "T").replace(",", "\u00a0 "),
    "column formats": f"# a gauge\n#\n{HEADER}\n20d,14n,14n\n{BODY}".replace(",", "\t"),
    "header and units after #": f"#{HEADER}\n#utc,degC,l/s\n{BODY}",
    "settings": "".join(f"2024-01-01,{n},{n}\n" for n in range(30)) + f"[Data]\n{CSV}",
    "xlsx": xlsx(data=ROWS),
    "xlsx with a cover": xlsx(cover=[["Report", 2024]], data=[["Pump 7"], [], *ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize("form", ["plain", "gzip", "parquet", "xlsx", "json lines"])
def test_stdin(monkeypatch, form):
    content = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    table = read_table("-")
    assert_clean(table)
    assert table.attrs["source"] == "stdin"


@pytest.mark.parametrize("form", ["crlf", "cr", "utf-16", "remarks", "joined files", "json array"])
@pytest.mark.parametrize("size", [601, 602, 1024])
def test_blocks_may_end_anywhere(read, monkeypatch, form, size):
    monkeypatch.setattr(_text, "_BLOCK_BYTES", size)
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Température °C"), ("cp1252", "Größe"), ("cp1251", "Температура подшипника")],
)
def test_code_pages_are_guessed_and_said_to_be(read, encoding, name):
    table = read(CSV.replace("temp", name).encode(encoding))
    assert list(table) == [name, "flow"]
    assert any("--encoding" in note for note in table.attrs["notes"])


def test_the_encoding_can_be_named(read):
    assert "Průtok" in read(CSV.replace("flow", "Průtok").encode("cp1250"), encoding="cp1250")


def test_a_file_without_a_header_keeps_its_first_row(read):
    table = read(BODY)
    assert list(table) == ["column_2", "column_3"]
    np.testing.assert_array_equal(table, CLEAN)


def test_the_parts_of_a_date_are_names_and_not_units(read):
    text = "#YY MM DD hh mm WSPD\n#yr mo dy hr mn m/s\n2024 01 12 00 00 4.5\n2024 01 12 00 10 MM\n"
    assert list(read(text)) == ["WSPD"]


def test_names_may_be_numbers(read):
    assert list(read(f"time,101,102\n{BODY}")) == ["101", "102"]
    assert list(read(pd.DataFrame(CLEAN.to_numpy()).to_csv())) == ["0", "1"]
    assert list(read("101,102\n1.5,2.5\n", header=1)) == ["101", "102"]


def test_a_single_column_keeps_its_missing_values(read):
    table = read('flow\n""\n1.5\n""\nN/A\n2.5\n')
    np.testing.assert_array_equal(table["flow"], [np.nan, 1.5, np.nan, np.nan, 2.5])


def test_json_keys_may_nest_and_come_late(read):
    table = read('{"a": {"x": 1.5}}\n{"a": {"x": null}, "b": 2}\n')
    np.testing.assert_array_equal(table[["a.x", "b"]], [[1.5, np.nan], [np.nan, 2]])


def test_the_list_of_rows_can_be_named(read):
    text = json.dumps({"hourly": RECORDS, "daily": {"rows": [{"day": "2024-01-12", "sum": 5.5}]}})
    assert "Not read: 'daily.rows'" in " ".join(read(text).attrs["notes"])
    assert read(text, records="daily.rows")["sum"].tolist() == [5.5]
    with pytest.raises(InputError, match=r"--records.*'hourly'"):
        read(text, records="weekly")


def test_a_json_line_may_be_longer_than_a_block_and_than_other_lines(read, monkeypatch):
    monkeypatch.setattr(_text, "_BLOCK_BYTES", 600)
    monkeypatch.setattr(_limits, "LINE_LENGTH", 100)
    assert_clean(read(FORMS["json envelope"]))
    assert_clean(read(json.dumps({"rows": RECORDS}, indent=1)))


@pytest.mark.parametrize("has_time", [True, False])
@pytest.mark.parametrize("segments", [1, 3])
def test_labview(read, has_time, segments):
    end = "***End_of_Header***\t\t\n"
    text = f"LabVIEW Measurement\t\nWriter_Version\t2\nDate\t2024/01/12\n{end}"
    for rows in np.array_split(np.arange(60), segments):
        text += f"\t\nChannels\t2\t\nSamples\t20\t20\nX0\t0\t0\nDelta_X\t0.5\t0.5\n{end}"
        text += "X_Value\ttemp\tflow\tComment\n"
        for row in rows:
            text += f"{row / 2 if has_time else ''}\t{ROWS[row + 1][1]}\t{ROWS[row + 1][2]}\n"
    table = read(text)
    assert table.to_dict("list") == CLEAN.to_dict("list")
    assert table.index[-1] == (29.5 if has_time else 59)


def test_the_sheet_can_be_named(read):
    book = xlsx(first=ROWS, Second=[["level"], [1.234], [5]])
    assert read(book, sheet="second")["level"].tolist() == [1.234, 5]
    assert "'Second'" in read(book).attrs["notes"][0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (CSV.replace("\n2024-01-13 05", '\n"2024-01-13 05'), "line 31 opens a quote"),
        (CSV.replace("\n2024-01-13 05:00:00", "\n2024-01-13 05:00:00,7"), "line 31 has 4 fields"),
        (CSV.replace(".", ","), "3 names.*5 fields"),
        (FORMS["gzip"][:-20], "cut short"),
        (FORMS["parquet"][:-20], "damaged"),
        (FORMS["xlsx"][:-200], "damaged"),
        (zipped(one=CSV, two=CSV), "one table"),
        ('{"a": 1}\n{"a": \n{"a": 3}\n', "line 2"),
        ('{"rows": [\n{"a": 1},\n]}', "on line [23], column"),
        ('{"status": "error", "errorType": "timeout", "error": "too slow"}', "too slow"),
        ('{"data": {"resultType": "matrix", "result": []}}', "matched no series"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as xlsx"),
        (RANDOM.bytes(5000), "binary"),
        ("<!DOCTYPE html><p>Please log in</p>", "HTML"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_broken_file_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_missing_file_or_a_folder_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.csv: No such file"):
        read_table(tmp_path / "nothing.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    ("limit", "value", "form"),
    [
        *(("VALUES", 100, form) for form in ("plain", "parquet", "xlsx", "json lines")),
        *(("COLUMNS", 2, form) for form in ("plain", "parquet", "xlsx", "json lines")),
        *(("UNPACKED_BYTES", 1500, form) for form in ("plain", "gzip", "zip")),
        ("LINE_LENGTH", 20, "plain"),
        ("JSON_DOCUMENT_LENGTH", 500, "json envelope"),
    ],
)
def test_limits(read, monkeypatch, limit, value, form):
    monkeypatch.setattr(_limits, limit, value)
    with pytest.raises(InputError, match=f"limit.* {value:,}"):
        read(FORMS[form])


def test_a_file_that_unpacks_without_end_is_refused(read, monkeypatch):
    monkeypatch.setattr(_limits, "PACKING_RATIO_FROM_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to over"):
        read(gzip.compress(b"0\n" * 1_000_000) * 100)


@pytest.mark.parametrize(
    "option",
    [
        {"separator": "::"},
        {"decimal": "x"},
        {"encoding": "rot13"},
        {"timezone": "Mars/Olympus"},
        {"header": 0},
        {"header": 999},
        {"resample": "5"},
        {"resample": "soon"},
        {"date_order": "dym"},
        {"time_format": "iso"},
    ],
    ids=str,
)
def test_an_invalid_option_is_named(read, option):
    with pytest.raises(InputError, match=f"--{next(iter(option)).replace('_', '-')}"):
        read(CSV, **option)
