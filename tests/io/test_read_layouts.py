"""Files that are not one table with a row for each moment."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from qlstm_tf import InputError
from qlstm_tf.io import read_groups

RANDOM = np.random.default_rng(0)
DAYS = pd.date_range("2024-01-13", periods=6, name="date", unit="us")


def series(size):
    times = pd.date_range(DAYS[0], periods=len(DAYS) * size, freq=pd.Timedelta("1D") / size)
    wave = 5 + np.sin(np.arange(len(times)) * 2 * np.pi / size)
    return pd.Series((wave + RANDOM.normal(0, 0.05, len(times))).round(2), times)


def folded(values, heads, days=DAYS):
    return pd.DataFrame(np.reshape(np.asarray(values), (len(days), -1)), days, heads)


def clocks(size, spelling="%H:%M", later=0):
    step = pd.Timedelta("1D") / size
    return list(pd.date_range(DAYS[0] + later * step, periods=size, freq=step).strftime(spelling))


def remembered(table):
    return json.loads(json.dumps(table.attrs["read_options"], allow_nan=False))


def assert_series(column, expected):
    assert column.to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    "heads",
    [
        [f"H{n}" for n in range(1, 25)],
        [f"HE{n:02}" for n in range(1, 25)],
        [f"Hour {n}" for n in range(24)],
        [f"{n}h" for n in range(24)],
        [f"{n:02}-{n + 1:02}" for n in range(24)],
        list(range(24)),
        list(range(1, 49)),
        [f"hh_{n}" for n in range(48)],
        [f"kwh{n}" for n in range(1, 97)],
        clocks(48),
        clocks(48, "%H%M"),
        clocks(8, "%H:%M:%S"),
        clocks(24, "%I %p"),
        clocks(96, "kWh %I:%M %p"),
        [f"{start}-{end}" for start, end in zip(clocks(48), clocks(48, later=1), strict=True)],
    ],
    ids=lambda heads: f"{heads[0]}..{heads[-1]}",
)
def test_a_row_for_each_day_is_one_series(read, heads):
    expected = series(len(heads))
    days = folded(expected, heads)
    table = read(days.assign(Total=days.sum(axis=1), site=7).to_csv())
    assert table.shape[1] == 1
    assert_series(table.iloc[:, 0], expected)
    assert read(days.sort_index(axis=1, key=lambda names: names.map(str)).to_csv()).equals(table)


@pytest.mark.parametrize("midnight", ["00:00", "24:00"])
def test_clocks_may_end_at_midnight(read, midnight):
    expected = series(48)
    table = read(
        folded(expected, [*clocks(48, later=1)[:-1], midnight]).rename_axis(None)[::-1].to_csv()
    )
    assert_series(table["value"], expected.shift(freq="30min"))


def test_days_in_a_workbook_and_for_several_meters(read):
    first, second = series(24), series(24) * 2
    days = pd.concat(
        folded(values, clocks(24)).assign(meter=name)
        for name, values in (("east", first), ("west", second))
    )
    coded = days.assign(meter=np.repeat([4, 9], 6), Value="net").rename(columns={"meter": "Kunde"})
    assert_series(read(coded.to_csv())["9"], second)
    days.to_excel(book := io.BytesIO())
    assert_series(read(book.getvalue())["west"], second)
    assert_series(read(days.to_csv(), read_groups, group_by="meter")["east"]["value"], first)


@pytest.mark.parametrize("spare", ["H3DST", "H3B", "H25"])
def test_the_days_on_which_the_clock_changes(read, spare):
    heads = [f"H{n}" for n in range(1, 25)]
    heads.insert(24 if spare == "H25" else 3, spare)
    for day, hours in (("2024-10-26", 73), ("2024-03-30", 71)):
        values = np.full((3, 25), np.nan)
        is_filled = np.tile(np.array(heads) != spare, (3, 1))
        is_filled[1, heads.index(spare)] = hours == 73
        is_filled[1, 23 if spare == "H25" else 2] = hours == 73
        values[is_filled] = np.arange(hours) + 0.5
        text = folded(values, heads, pd.date_range(day, periods=3, name="date")).to_csv()
        times = pd.date_range(day, periods=hours, freq="h", tz="Europe/Berlin")
        expected = pd.Series(np.arange(hours) + 0.5, times)
        assert_series(read(text, timezone="Europe/Berlin")["value"], expected)
        assert list(read(text)["value"].dropna()) == list(expected)


def test_numbered_sensors_stay_channels_unless_the_user_says_otherwise(read):
    heads = [f"T{n}" for n in range(1, 25)]
    for levels in (0, RANDOM.normal(0, 5, 24), np.arange(24)):
        text = folded(RANDOM.normal(50, 1, (6, 24)) + levels, heads).to_csv()
        assert read(text).shape == (6, 24)
    assert read(text, layout="days").shape == (144, 1)
    hourly = folded(series(24), [f"H{n}" for n in range(1, 25)])
    assert read(hourly.to_csv(), layout="plain").shape == (6, 24)
    assert read(hourly.to_csv(), columns=["H1", "H2"]).shape == (6, 2)
    assert read(hourly.set_axis(DAYS + pd.Timedelta("5min")).to_csv()).shape == (6, 24)
    with pytest.raises(InputError, match="--layout days needs"):
        read(series(24).to_csv(), layout="days")


def test_a_later_day_is_unfolded_as_far_as_it_has_come(read):
    days = folded(series(24), [f"v{n}" for n in range(24)])
    options = remembered(read(days.to_csv()))
    days.iloc[-1, 9:] = np.nan
    assert list(read(days[-1:].to_csv(), **options)["v"]) == list(days.iloc[-1, :9])


def meter_records(meter, channel, values, quality="A"):
    size = len(values) // len(DAYS)
    return [f"200,{meter},E1B1,1,{channel},N1,S1,kWh,{1440 // size},"] + [
        f"300,{day:%Y%m%d},{','.join(map(str, row))},{quality},,,20240201000000,"
        for day, row in zip(DAYS, np.reshape(np.asarray(values), (-1, size)), strict=True)
    ]


def test_meter_records(read):
    used, made = series(48), series(48)
    lines = ["100,NEM12,202402010000,A,B", *meter_records("M1", "E1", used, "V")]
    lines += ["400,1,46,A,,", "400,47,48,N,,", "500,O,S01,20240201000000,"]
    lines += [*meter_records("M1", "B1", made), "900"]
    table = read("\n".join(lines))
    assert_series(table["B1"], made)
    assert_series(table["E1"].dropna(), used[:-2])
    fine = series(288)
    text = "\n".join(meter_records("M1", "E1", fine) + meter_records("M2", "E1", fine))
    assert_series(read(text.replace(",", ";"))["M2.E1"], fine)
    with pytest.raises(InputError, match="line 3 is not a whole NEM12 record"):
        read("\n".join([*lines[:2], lines[2][:60]]))
    with pytest.raises(InputError, match="NEM13"):
        read("100,NEM13,202402010000,A,B\n250,M1,11,1,11,11,S1,E,000021.2,20240101000000\n900")


SHORT = series(2).rename("visits").rename_axis("time").to_frame()
LONG = pd.DataFrame({"7 days": series(96), "load": series(96)}).rename_axis("time")
PAGES = pd.DataFrame(
    {"views": 3, "users": 2}, pd.Index([f"/p{n}" for n in range(700)], name="page")
)


@pytest.mark.parametrize("between", ["\n", "# next\n", ",,\n,,\n", "\nSecond part\n"])
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 0, 1)])
def test_of_stacked_tables_the_longest_series_is_read(read, between, order):
    text = between.join([SHORT, LONG, PAGES][number].to_csv() for number in order)
    table = read(f"{text}\nSleep\nStart,End\n")
    assert_series(table["load"], LONG["load"])
    assert "3 tables" in " ".join(table.attrs["notes"])
    assert_series(read(text, table=order.index(0) + 1)["visits"], SHORT["visits"])


def test_a_later_file_gives_the_same_table_and_errors_give_the_true_line(read):
    options = remembered(read(f"{SHORT.to_csv()}\n{LONG.to_csv()}"))
    text = f"{SHORT.to_csv()}\n{LONG[:3].to_csv()}"
    assert list(read(text, **options)) == list(read(text, header=15)) == list(LONG)
    with pytest.raises(InputError, match="line 19: '1x1'"):
        read(f"{text}2024-02-01 00:00:00,1x1,5\n", table=2)
    with pytest.raises(InputError, match="found only 2 tables"):
        read(text, table=3)


def test_parts_of_one_table_are_not_stacked_tables(read):
    assert len(read(f"Logger 5\n{LONG[:9].to_csv()}\n{LONG[9:].to_csv()}")) == len(LONG)
    remarks = SHORT.assign(note=["", "", "one\n\ntwo,three,four", *[""] * 9])
    assert_series(read(remarks.to_csv())["visits"], SHORT["visits"])
    settings = "".join(f"gain {n},{n}\n" for n in range(40))
    assert_series(read(f"Setting,Value\n{settings}\n{SHORT.to_csv()}")["visits"], SHORT["visits"])
