"""Files of known periods, as people type them and spreadsheets save them."""

from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest

from qlstm_tf.errors import InputError
from qlstm_tf.io._periods import listed_periods
from qlstm_tf.io._write import write_csv
from qlstm_tf.io.periods._file import read_periods

DAY = ["2030-12-25", "2030-12-25"]
DAYS = ["2030-12-24", "2030-12-26"]
HOURS = ["2030-12-25 08:00:00", "2030-12-25 14:30:00"]


@pytest.fixture
def read(tmp_path):
    def read_(text, encoding="utf-8", **options):
        (tmp_path / "periods.csv").write_bytes(text.encode(encoding))
        return read_periods(tmp_path / "periods.csv", **options)

    return read_


@pytest.mark.parametrize(
    ("line", "period"),
    [
        ("2030-12-25", DAY),
        ("2030-12-25 00:00:00", DAY),
        ("25.12.2030;Weihnachten", DAY),
        ("25.12.30", DAY),
        ("12/25/2030,Christmas", DAY),
        ("25-Dec-30", DAY),
        ('"Wednesday, December 25, 2030"', DAY),
        ("pump 2 Dec 25, 2030", DAY),
        ("25. Dezember 2030", DAY),
        ("20301225", DAY),
        ("pump #2,2030-12-25", DAY),
        ("2030-12-25  # agreed on 2030-11-02", DAY),
        ("2030-12-24 to 2030-12-26", DAYS),
        ("2030-12-24/2030-12-26", DAYS),
        ("24.12.2030 \N{EN DASH} 26.12.2030 Ferien", DAYS),
        ('7,"24/12/2030","26/12/2030",3 days', DAYS),
        ("2030-12-25 08:00,2030-12-25T14:30", HOURS),
        ("12/25/2030 8:00 AM\t12/25/2030 2:30 PM", HOURS),
        ("25.12.2030;08:00;25.12.2030;14:30", HOURS),
        ("2030-12-25 08:00-14:30", HOURS),
        ("2030-12-25;08:00:00;14:30:00;oil", HOURS),
        ("2030-12-25 22:00 - 02:00", ["2030-12-25 22:00:00", "2030-12-26 02:00:00"]),
        ("2030-12-25T08:00:00-05:00", ["2030-12-25 08:00:00-05:00"] * 2),
        ("2030-12-25 08:00Z,2030-12-25 14:30 CET", [f"{HOURS[0]}+00:00", f"{HOURS[1]}+01:00"]),
    ],
)
def test_a_line_is_read_as_it_was_meant(read, line, period):
    assert read(f"Holidays 2030\n{line}\n\n") == [period]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_named_columns_are_the_only_ones_read(read, encoding):
    lines = [
        "sep=;",
        "Stand: 01.11.2030",
        "Grund;Ende;Beginn;gemeldet",
        '"Ölwechsel;\nPumpe 2";25.12.2030 14:30;25.12.2030 08:00;02.11.2030',
        ";;;",
        "Feiertag;;25.12.2030;03.11.2030",
    ]
    assert read("\r\n".join(lines), encoding) == [HOURS, DAY]


def test_a_date_column_goes_with_columns_of_times(read):
    assert read("from,to,date\n08:00,14:30,2030-12-25\n,,2030-12-25") == [HOURS, DAY]
    assert read("start time,start date,end time,end date\n8:00,25.12.30,14:30,25.12.30") == [HOURS]
    assert read('date,name,hour\n2030-12-25,"25th of\nDecember"\n2030-12-25,,8:00-14:30') == [
        DAY,
        HOURS,
    ]


def test_one_date_settles_the_order_for_all_and_none_is_guessed(read):
    assert read("01/02/2030\n25/12/2030")[0][0] == "2030-02-01"
    assert read("01/02/2030\n12/25/2030")[0][0] == "2030-01-02"
    assert read("01/02/2030", date_order="dmy")[0][0] == "2030-02-01"
    with pytest.raises(InputError, match="day first or month first"):
        read("01/02/2030\n03/04/2030")
    with pytest.raises(InputError, match=r"line 3.*another order"):
        read("25/12/2030\n26/12/2030\n12/27/2030")


@pytest.mark.parametrize(
    "line",
    [
        "24.-26.12.2030",
        "24-26 Dec 2030",
        "30 Nov - 2 Dec 2030",
        "2030-12-24 to 26",
        "2030-12-24 until further notice",
        "2030-12-24, 3 days",
        "2030-12-24,2030-12-32",
        "2030-12-24,########",
        "2030-12-24,47843",
        "2030-12-24 8.00",
        "2030-12-24 25:00",
        "2030-12-24,2030-12-25,2030-12-26",
        "2030-12-24,Christmas Eve,entered 2031-01-05",
        "2030-12-26,2030-12-24",
        "2030-12-24,2030-12-26,08:00,17:00",
        "2030-12-24 every year",
        "Dec 2030",
        "Dec 25",
        "25.12.",
        "47842",
    ],
)
def test_what_could_be_misread_is_refused_with_its_line(read, line):
    with pytest.raises(InputError, match=r"periods\.csv: line 2: "):
        read(f"# plant\n{line}\n2030-01-01")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,observed\n2030-12-25,2030-12-27", "start and end"),
        ("start,why,days\n2030-12-25,oil,3", "'days' is not read"),
        ("start,end\n,2030-12-25", "line 2"),
        ("start,end\n2030-12-25,open", "line 2"),
        ('start,end,why\n2030-12-24,,"oil\n2030-12-25,,', "not closed"),
        ("2030-12-25\nEaster", "line 2"),
        ("Christmas\nEaster", "expected on each line"),
        ('["2030-01-01", "2030-12-25"]', "JSON"),
        ("PK\x03\x04 cut short", "workbook"),
    ],
)
def test_a_file_that_is_no_list_of_periods_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("text", ["", "\ufeff", "# none yet\n", "start,end,peak\n"])
def test_a_file_may_list_nothing(read, text):
    assert read(text) == []


def test_a_workbook_keeps_dates_and_times_apart(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Maintenance plan"])
    sheet = book.create_sheet("plan")
    sheet.append(["Start", "End"])
    sheet.append([date(2030, 12, 24), date(2030, 12, 26)])
    sheet.append([datetime(2030, 12, 25, 8), datetime(2030, 12, 26)])
    book.save(tmp_path / "plan.xlsx")
    assert read_periods(tmp_path / "plan.xlsx") == [DAYS, [HOURS[0], "2030-12-26 00:00:00"]]


@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_a_file_of_events_gives_their_spans(tmp_path, zone):
    start, end = (pd.Timestamp(text, tz=zone) for text in HOURS)
    events = pd.DataFrame(
        {"start": [start], "end": [end], "peak": [end], "channels": [("=a", "b")]}
    )
    write_csv(events, tmp_path / "events.csv", index=False)
    assert listed_periods(tmp_path / "events.csv") == [[str(start), str(end)]]
    assert pd.read_csv(tmp_path / "events.csv")["channels"].tolist() == ["'=a, b"]


def test_a_value_with_a_part_left_over_is_refused():
    assert listed_periods([date(2030, 12, 25), tuple(DAYS)]) == [DAY, DAYS]
    with pytest.raises(InputError, match="must be a date"):
        listed_periods(["2030-12-24 to 26"])
    with pytest.raises(InputError, match="cannot be read"):
        listed_periods("2030-12-24-plan.csv")
