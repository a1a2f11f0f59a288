"""Stamps that name a period: ranges, and hours without minutes."""

import numpy as np
import pandas as pd
import pytest

from qlstm_tf import InputError

STARTS = pd.date_range("2024-03-13", periods=50, freq="h", unit="us")
VALUES = np.arange(50) % 7 + 0.5


def lines(start, end="", times=STARTS, values=VALUES, header="period;value"):
    ends = times + pd.Timedelta("1h")
    rows = zip(times.strftime(start), ends.strftime(end), values, strict=True)
    return "\n".join([header, *(f"{first}{last};{value}" for first, last, value in rows)])


def assert_hourly(table):
    assert list(table.index.tz_localize(None)) == list(STARTS)
    assert table.to_dict("list") == {"value": list(VALUES)}


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("%d.%m.%Y %H:%M", " - %d.%m.%Y %H:%M"),
        ("%d.%m.%Y %H:%M", "-%d.%m.%Y %H:%M"),
        ("%d/%m/%Y %H:%M:%S (CET)", " - %d/%m/%Y %H:%M:%S (CET)"),
        ("%m/%d/%Y %I:%M:%S %p", " - %I:%M:%S %p"),
        ("%b %d, %Y %I:%M %p", " to %I:%M %p"),
        ("%Y-%m-%d %H:%M", "\u2013%H:%M"),
        ("%Y-%m-%d %H:%M", "-%H:%M"),
        ("%Y-%m-%d %H:%M:%S", "-%H:%M:%S"),
        ("%Y/%m/%d %H:%M", "~%H:%M"),
        ("%d.%m.%Y %H:%M", " bis %H:%M"),
        ("%Y-%m-%dT%H:%MZ", "/%Y-%m-%dT%H:%MZ"),
        ("%Y-%m-%dT%H:%M:%S+01:00", "/PT1H"),
        ("%d.%m.%Y %H", "-%H"),
        ("%d/%m/%y %H", ""),
        ("%Y-%m-%dT%H", ""),
        ("%Y-%m-%dT%HZ", ""),
        ("%Y%m%d %H", ""),
        ("%d-%b-%Y %Hh", ""),
        ("%m/%d/%Y %I %p", ""),
        ("%d.%m.%Y - %H:%M", ""),
    ],
)
def test_a_period_is_stamped_with_its_start(read, start, end):
    assert_hourly(read(lines(start, end)))


@pytest.mark.parametrize(
    ("name", "start", "end"),
    [
        ("Time", "%H:%M", " - %H:%M"),
        ("Time", "%H:%M", "-%H:%M"),
        ("Hours", "%H", "\u00a0-\u00a0%H"),
        ("Hour Beginning", "%H", ""),
    ],
)
def test_the_period_may_stand_beside_its_date(read, name, start, end):
    assert_hourly(read(lines(f"%d-%m-%Y;{start}", end, header=f"Date;{name};value")))


def test_weeks_as_ranges_of_dates(read):
    table = read("week,hits\n2024-01-07 - 2024-01-13,5\n2024-01-14 - 2024-01-20,8")
    assert list(table.index.day) == [7, 14]


def test_an_offset_is_no_end_and_a_small_reading_no_hour(read):
    assert read(lines("%Y-%m-%d %H:%M-05:00")).index[0] == pd.Timestamp("2024-03-13 05:00Z")
    assert list(read("date count\n2024-01-13 10\n2024-01-14 12")["count"]) == [10, 12]
    assert list(read("2024-01-13 10\n2024-01-14 12").iloc[:, 0]) == [10, 12]
    assert list(read("date,HR\n2024-01-13,20\n2024-01-14,21")) == ["HR"]


def test_a_start_whose_half_of_the_day_is_in_doubt_is_refused(read):
    with pytest.raises(InputError, match="is not a time"):
        read(lines("%m/%d/%Y %I:%M", " - %I:%M %p", header="time;value"))


def test_periods_still_to_come_are_left_out_but_a_dead_sensor_is_not(read):
    values = [*VALUES[:10], "-", *VALUES[11:40], *["-"] * 10]
    ranges = lines("%d.%m.%Y %H:%M", " - %H:%M", values=values)
    assert (len(read(ranges)), len(read(ranges, keep="empty"))) == (40, 50)
    assert read(ranges)["value"].isna().sum() == 1
    two_columns = lines("%F %R;", "%F %R", values=values, header="from;to;value")
    assert len(read(two_columns)) == 40
    assert len(read(lines("%F %R", values=values))) == 50


def test_the_blank_row_of_a_skipped_hour_does_not_contradict_the_zone(read):
    times = pd.date_range("2024-03-31", periods=5, freq="h")
    text = lines("%d.%m.%Y %H:%M", " - %H:%M", times, [1.5, 2.5, "", 3.5, 4.5])
    expected = pd.date_range("2024-03-31", periods=4, freq="h", tz="Europe/Berlin")
    assert list(read(text, timezone="Europe/Berlin").index) == list(expected)


def test_of_twin_columns_the_raw_one_is_read(read):
    rows = [f"{t},{45000 + n / 24},{n // 9} MB,{n * 111_111.5}" for n, t in enumerate(STARTS)]
    foot = ["Sums (of 50 values),,9 MB,", "Averages (of 50 values),,2 MB,"]
    table = read("\n".join(["Date Time,Date Time(RAW),In,In(RAW)", *rows, *foot]))
    assert table.to_dict("list") == {"In(RAW)": list(np.arange(50) * 111_111.5)}
    filtered = pd.DataFrame({"temp": VALUES, "temp_raw": VALUES + 0.1}, STARTS)
    assert list(read(filtered.to_csv())) == ["temp", "temp_raw"]
