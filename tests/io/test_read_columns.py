"""What cells mean, and which columns become channels."""

import numpy as np
import pandas as pd
import pytest

from qlstm_tf import InputError
from qlstm_tf.io import read_groups
from qlstm_tf.io._read import read_columns

NAN = np.nan


def table_of(separator=",", **columns):
    frame = pd.DataFrame(columns)
    frame.index = pd.date_range("2024-01-01", periods=len(frame), freq="min", name="time")
    return frame.to_csv(sep=separator)


def notes(table):
    return " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("separator", "cells", "values"),
    [
        (",", ["1,234.5", "987", "2,000"], [1234.5, 987, 2000]),
        (",", ["1,234", "987"], [1234, 987]),
        (",", ["1.234", "987"], [1.234, 987]),
        (",", ["12,34,567", "1,234"], [1234567, 1234]),
        (";", ["1.234,5", "2.000", "3,125"], [1234.5, 2000, 3.125]),
        (";", ["1.234.567", "2.000"], [1234567, 2000]),
        (";", ["1,234", "0,125"], [1.234, 0.125]),
        (";", ["1,234", "21,500"], [1.234, 21.5]),
        (";", ["1 234,5", "1\u00a0234", "2\u202f000,25"], [1234.5, 1234, 2000.25]),
        (";", ["1'234.5", "1,5E+3"], [1234.5, 1500]),
        (",", ["\u22125", "(6.5)", "7-", "+8", "\uff19"], [-5, -6.5, -7, 8, 9]),
        (",", ["21.5 °C", "-3 °C", "Bad"], [21.5, -3, NAN]),
        (",", ["45%", "50.5%"], [45, 50.5]),
        (",", ["$1,200.50", "-$3.00"], [1200.5, -3]),
        (",", ["1", "inf", "-Infinity"], [1, np.inf, -np.inf]),
        (",", ["N/A", "#N/A", "Bad", "#DIV/0!", "I/O Timeout", "", "1"], [NAN] * 6 + [1]),
    ],
)
def test_spellings_of_numbers(read, separator, cells, values):
    np.testing.assert_array_equal(read(table_of(separator, value=cells))["value"], values)


def test_other_columns_settle_a_mark(read):
    assert read(table_of(";", a=["1.234", "5"], b=["0,5", "1"]))["a"].tolist() == [1234, 5]
    assert read(table_of(";", a=["1.234", "5"], b=["0.5", "1"]))["a"].tolist() == [1.234, 5]


@pytest.mark.parametrize(("separator", "mark"), [(";", "."), (";", ","), ("\t", ",")])
def test_a_mark_that_could_go_either_way_needs_the_option(read, separator, mark):
    text = table_of(separator, value=["987", f"1{mark}234"])
    with pytest.raises(InputError, match=r"line 3.*1\.234 or 1234.*--decimal"):
        read(text)
    assert read(text, decimal=mark)["value"].tolist() == [987, 1.234]
    assert read(text, decimal={".": ",", ",": "."}[mark])["value"].tolist() == [987, 1234]


def test_a_mark_read_by_custom_is_noted(read):
    assert "--decimal" in notes(read(table_of(";", value=["10.844", "8.127"])))


def test_one_column_with_decimal_commas_is_not_two(read):
    assert read("level\n1,5\n2,25\n")["level"].tolist() == [1.5, 2.25]
    with pytest.raises(InputError, match="--separator comma or --decimal comma"):
        read("1,5\n2,25\n")
    assert read("1,5\n2,25\n", decimal="comma").shape == (2, 1)
    assert read("7,5\n2,25\n", separator="comma").shape == (2, 2)


@pytest.mark.parametrize(
    "cell", ["oops", "<0.01", "1.2.3", "12,34,5", "10²", "5 kW", "--5", "0x1F"]
)
@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize("with_time", [True, False])
def test_text_among_numbers_is_an_error(read, cell, position, with_time):
    cells = ["1.5", "2.5", "3.5", "4.5", "5.5"]
    cells[position] = cell
    text = (
        table_of(value=cells) if with_time else pd.Series(cells, name="value").to_csv(index=False)
    )
    with pytest.raises(InputError, match=f"line {position + 2}: .* column 'value'.*--missing"):
        read(text)
    assert read(text, missing=[cell])["value"].count() == 4


def test_numbers_in_units_of_different_things_are_not_mixed(read):
    table = read(table_of(power=["900 W", "1.2 bar"], flow=[1.5, 2.5]))
    assert list(table) == ["flow"]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["900 W", "1.2 kW", "0"], [900, 1200, 0]),
        (["1.5 GiB", "990 MiB"], [1.5 * 2**30, 990 * 2**20]),
        (["610 b/s", "2.4 kb/s", "1.15 Mb/s"], [610, 2400, 1.15e6]),
        (["250 \u00b5s", "30 ms", "2 s", "1.5 mins", "1 hour"], [250e-6, 0.03, 2, 90, 3600]),
        (["950", "1.2 K", "3 Mil"], [950, 1200, 3e6]),
        (["950 req/s", "1.2K req/s"], [950, 1200]),
        (["293 K", "294", "295 K"], [293, 294, 295]),
        (["5 mW", "5 MW"], [0.005, 5e6]),
        (["900 mm", "1.1 m"], [0.9, 1.1]),
    ],
)
def test_sizes_of_one_unit_are_brought_together(read, cells, values):
    np.testing.assert_allclose(read(table_of(value=cells))["value"], values)


def test_the_unit_can_be_chosen_and_carries_over(read):
    text = table_of(free=["1.5 GiB", "990 MiB"])
    assert "--units" in notes(read(text))
    assert read(text, units=["MiB"])["free"].tolist() == [1536, 990]
    with pytest.raises(InputError, match="--units"):
        read(text, units=["kW"])
    options = read(table_of(free=["800 MiB", "990 MiB"])).attrs["read_options"]
    assert read(table_of(free=["2 GiB"]), **options)["free"].tolist() == [2048]
    with pytest.raises(InputError, match="was in 'MiB'"):
        read(table_of(free=["20%"]), **options)


def test_marks_and_the_order_of_dates_carry_over_unless_the_file_shows_others(read):
    options = read("time;a\n13/01/2024;0,5\n14/01/2024;1\n").attrs["read_options"]
    later = read("time;a\n01/02/2024;1.234\n02/02/2024;5\n", **options)
    assert (later.index[0].month, later["a"].tolist()) == (2, [1234, 5])
    other = read("time;a\n01/02/2024;1.234\n01/13/2024;0.5\n", **options)
    assert (other.index[0].month, other["a"].tolist()) == (1, [1.234, 0.5])


READINGS = np.random.default_rng(0).normal(size=20).round(3)
FLAGS = [0] * 18 + [1, 1]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("anomaly", np.array(FLAGS, float)),
        ("is_Anomaly", [bool(flag) for flag in FLAGS]),
        ("Label", FLAGS),
        ("target", FLAGS),
        ("Quality", [192] * 20),
        ("sensorID", [4711] * 20),
        ("device", [3, 4] * 10),
        ("code", ["007"] * 20),
        ("site", ["north"] * 20),
        ("Unnamed: 0", range(20)),
        ("logged", ["2024-03-01"] * 20),
        ("spare", [None] * 20),
    ],
)
def test_columns_that_are_set_aside_are_named(read, name, cells):
    table = read(table_of(flow=READINGS, **{name: cells}))
    assert list(table) == ["flow"]
    assert f"Set aside: {name!r}" in notes(table)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("temperature_anomaly", READINGS),
        ("Id", READINGS),
        ("T", np.arange(20) / 3),
        ("response_time", np.arange(20) * 7),
        ("fault_count", FLAGS),
        ("valve", FLAGS),
        ("counter", 10**9 + 7 * np.arange(20)),
        ("setpoint", [5] * 20),
    ],
)
def test_measurements_with_suspicious_names_stay(read, name, cells):
    frame = pd.DataFrame({name: cells, "flow": READINGS})
    table = read(frame.to_csv(index=False))
    np.testing.assert_array_equal(table, frame)
    assert isinstance(table.index, pd.RangeIndex)


def test_named_columns_are_read_whatever_they_look_like(read):
    text = table_of(flow=READINGS, Label=FLAGS, running=["on", "off"] * 10)
    table = read(text, columns=["RUNNING", " label "])
    assert table.to_dict("list") == {"running": [1, 0] * 10, "Label": FLAGS}
    with pytest.raises(InputError, match="did you mean 'flow'"):
        read(text, columns=["flwo"])
    with pytest.raises(InputError, match=r"no column holds measurements.*'running' \(excluded\)"):
        read(text, exclude=["flow", "running"])


def test_repeated_names_stay_apart(read):
    table = read("a,a,a (2)\n1.5,2.5,3.5\n")
    assert table.iloc[0].to_dict() == {"a": 1.5, "a (3)": 2.5, "a (2)": 3.5}


LONG = """time,id,flow,level
2024-01-02,007,2.5,
2024-01-01,7,10,1
2024-01-01,007,1.5,
2024-01-01,NA,broken,2
2024-01-02,7,20,2
2024-01-02,max,3,2
"""


def test_groups_keep_their_ids_and_fail_alone(read):
    groups = read(LONG, read_groups, group_by="ID")
    assert list(groups) == ["007", "7", "NA", "max"]
    assert groups["007"].to_dict("list") == {"flow": [1.5, 2.5]}
    assert groups["7"].to_dict("list") == {"flow": [10, 20], "level": [1, 2]}
    assert isinstance(groups["NA"], InputError)
    assert "line 5: 'broken'" in str(groups["NA"])


def test_a_table_of_several_machines_suggests_a_fleet(read):
    assert "--group-by 'id'" in notes(read(LONG.replace("broken", "1").replace("max", "7")))


def test_read_columns_sets_nothing_aside(read):
    text = table_of(anomaly=["no", "yes"], kind=["a", "b"])
    assert read(text, read_columns).to_dict("list") == {"anomaly": [0, 1], "kind": ["a", "b"]}
    assert list(read(text, read_columns, names=["Anomaly"])) == ["anomaly"]
    assert read("time\n2024-01-01\n2024-01-02\n", read_columns).shape == (2, 0)


@pytest.mark.parametrize("names", [["5V", "12V"], ["error"], ["level", "n"]])
def test_names_that_look_like_something_else(read, names):
    frame = pd.DataFrame(dict.fromkeys(names, (3, 9, 4, 7)))
    assert read(frame.to_csv(index=False)).to_dict("list") == frame.to_dict("list")


def test_a_rising_first_channel_is_pointed_out(read):
    text = pd.DataFrame({"measured": 10**9 + 60 * np.arange(20), "flow": READINGS}).to_csv(
        index=False
    )
    assert "'measured' only ever rises" in notes(read(text))
    assert read(text, time_column="measured").index[0].year == 2001
