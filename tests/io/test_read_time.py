"""Time stamps, their order and their spacing."""

import numpy as np
import pandas as pd
import pytest

from qlstm_tf import InputError

TIMES = pd.date_range("2024-01-12", periods=200, freq="30min", unit="us")
SECONDS = TIMES.asi8 // 10**6


def table_of(stamps, name="time"):
    frame = pd.DataFrame({name: stamps, "value": np.arange(len(stamps)) + 0.5})
    return frame.to_csv(index=False)


def notes(table):
    return " ".join(table.attrs["notes"])


def is_in_file_order(table):
    return table["value"].tolist() == list(np.arange(len(table)) + 0.5)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.000000000",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I:%M\u202f%p",
        "%d.%m.%y, %H:%M",
        "%y/%m/%d %H:%M",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y at %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M %d/%m/%Y",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%Y-%m-%d_%H-%M-%S",
        "%Y年%m月%d日 %H:%M",
    ],
)
def test_written_forms(read, form):
    assert read(table_of([time.strftime(form) for time in TIMES])).index.equals(TIMES)


@pytest.mark.parametrize(
    "numbers",
    [
        SECONDS,
        SECONDS * 10**3,
        SECONDS * 10**6,
        SECONDS * 10**9,
        (SECONDS / 86400 + 25569).round(6),
    ],
    ids=["s", "ms", "us", "ns", "spreadsheet"],
)
def test_counted_forms(read, numbers):
    assert read(table_of(numbers, "Timestamp")).index.equals(TIMES)


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": "%d/%m/%Y", "Time": "%H:%M"},
        {"clock": "%I:%M:%S %p", "day": "%Y-%m-%d"},
        {"date": "%Y%m%d", "time": "%H:%M:%S"},
        {"Year": "%Y", "Month": "%m", "Day": "%d", "Hour": "%H", "Minute": "%M"},
        {"#YY": "%y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M"},
        {"YR": "%Y", "MO": "%m", "DY": "%d", "HR": "%H", "MN": "%M"},
    ],
    ids=str,
)
def test_time_in_several_columns(read, columns):
    frame = pd.DataFrame({name: TIMES.strftime(form) for name, form in columns.items()})
    table = read(frame.assign(value=1.5).to_csv(index=False))
    assert table.index.equals(TIMES)
    assert list(table) == ["value"]


def test_the_parts_of_a_date_can_be_named_and_a_minimum_is_no_minute(read):
    assert read("a,m,j,v\n2024,1,12,1.5\n", time_column="a,m,j").index[0] == TIMES[0]
    assert list(read("year,month,day,min,max\n2024,1,12,3,9\n")) == ["min", "max"]


def test_the_time_can_be_named_or_turned_off(read):
    text = "sent,taken,value\n2024-01-01,2023-05-06,1.5\n"
    assert read(text, time_column="TAKEN").index[0] == pd.Timestamp("2023-05-06")
    assert read(text, time_column="none").index.equals(pd.RangeIndex(1))


def test_an_unknown_form_asks_for_the_format(read):
    text = table_of(TIMES.strftime("%Y/%j %Hh%M"))
    with pytest.raises(InputError, match=r"line 2.*--time-format"):
        read(text)
    assert read(text, time_format="%Y/%j %Hh%M").index.equals(TIMES)


@pytest.mark.parametrize("stamps", [["03/04/2024 10:00", "03/04/2024 11:00"], ["3/4/24", "4/4/24"]])
def test_day_or_month_first_is_not_guessed(read, stamps):
    with pytest.raises(InputError, match="--date-order dmy or --date-order mdy"):
        read(table_of(stamps))
    assert read(table_of(stamps), date_order="dmy").index[0].month == 4
    assert read(table_of(stamps), date_order="mdy").index[0].month == 3


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_readings_that_run_through_midnight_settle_the_order(read, form):
    times = pd.date_range("2024-03-04", periods=100, freq="h", unit="us")
    assert read(table_of(times.strftime(form))).index.equals(times)


def test_a_few_readings_on_the_first_of_each_month_do_not(read):
    stamps = [f"01/{month:02}/2024 10:{minute}0" for month in (1, 2, 3) for minute in range(4)]
    with pytest.raises(InputError, match="--date-order"):
        read(table_of(stamps))


@pytest.mark.parametrize(
    "odd", ["01/15/2024 10:00", "31/02/2024 10:00", "15/01/2024 25:00", "10:00", "soon"]
)
def test_a_stamp_unlike_the_others_is_an_error(read, odd):
    stamps = ["13/01/2024 10:00", "14/01/2024 10:00", odd, "16/01/2024 10:00"]
    with pytest.raises(InputError, match="line 4"):
        read(table_of(stamps))


def test_a_row_without_a_stamp_is_left_out_and_noted(read):
    table = read(table_of(["2024-01-01", "", "2024-01-03"]))
    assert table["value"].tolist() == [0.5, 2.5]
    assert "1 row without a time, first on line 3" in notes(table)


def test_one_offset_is_kept(read):
    index = read(table_of(TIMES.strftime("%Y-%m-%dT%H:%M:%S-03:30"))).index
    assert str(index[0]) == "2024-01-12 00:00:00-03:30"


def test_stamps_with_and_without_offsets_are_refused(read):
    with pytest.raises(InputError, match="offset"):
        read(table_of(["2024-01-01 10:00+02:00", "2024-01-01 09:00"]))


def clock_change(day, step="10min"):
    return pd.date_range(day, periods=60, freq=step, tz="Europe/Berlin", unit="us")


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("step", ["10min", "h"])
def test_clock_changes(read, day, step):
    times = clock_change(day, step)
    for form in ("%Y-%m-%d %H:%M%z", "%Y-%m-%d %H:%M %Z"):
        assert (read(table_of(times.strftime(form))).index == times).all()
    wall = table_of(times.tz_localize(None))
    assert read(wall, timezone="Europe/Berlin").index.equals(times)
    table = read(wall)
    assert is_in_file_order(table)
    assert table.index.is_monotonic_increasing


def test_the_repeated_hour_is_noted(read):
    assert "--timezone" in notes(read(table_of(clock_change("2024-10-27").tz_localize(None))))


def test_a_count_since_1970_is_in_utc_whatever_the_zone(read):
    index = read(table_of(SECONDS), timezone="Asia/Tokyo").index
    assert str(index[0]) == "2024-01-12 09:00:00+09:00"


def test_repeated_stamps_keep_their_rows_and_order(read):
    table = read(table_of(["2024-01-02", "2024-01-01", "2024-01-02", "2024-01-01", "2024-01-03"]))
    assert table["value"].tolist() == [1.5, 3.5, 0.5, 2.5, 4.5]
    assert "2 repeated stamps" in notes(table)


def test_times_of_day_run_over_midnight(read):
    assert is_in_file_order(read(table_of(["23:58", "23:59", "00:00", "00:01"])))


def test_elapsed_time_is_the_index_unless_it_starts_over(read):
    assert read(table_of([0, 0.5, 1], "Time (s)")).index.tolist() == [0, 0.5, 1]
    table = read(table_of(list(np.arange(20) / 2) * 2, "Time (s)"))
    assert is_in_file_order(table)
    assert list(table) == ["value"]


def test_gaps_are_reported_and_resampling_shows_them(read):
    text = table_of([f"2024-01-01 10:{minute}" for minute in ("00", "01", "02", "07", "08")])
    assert "1 gap (the longest, 5 min" in notes(read(text))
    assert "--resample" in notes(read(text))
    np.testing.assert_array_equal(read(text, resample="2min")["value"], [1, 2.5, np.nan, 3.5, 4.5])
    assert len(read(text, resample="auto")) == 9


def test_a_stray_stamp_does_not_blow_up_resampling(read):
    stamps = [*pd.date_range("2024-01-01", periods=100, freq="s"), pd.Timestamp(0)]
    assert len(read(table_of(stamps))) == 101
    assert "1970-01-01" in notes(read(table_of(stamps)))
    assert len(read(table_of(stamps), resample="1s")) == 100


def test_too_fine_a_step_is_refused(read):
    with pytest.raises(InputError, match="longer step"):
        read(table_of(TIMES), resample="1ms")
