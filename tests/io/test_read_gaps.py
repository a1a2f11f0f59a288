"""Codes, words and quality marks that stand for no value, and readings that only look like them."""

import json

import numpy as np
import pandas as pd
import pytest

from qlstm_tf import InputError

NOISE = np.random.default_rng(0).uniform(0, 1, 60).round(2)
SOME = [7, 8, 30]


def table_of(**columns):
    frame = pd.DataFrame(columns)
    frame.index = pd.date_range("2024-01-01", periods=len(frame), freq="min", name="time")
    return frame.to_csv()


def with_cells(values, cell, rows=SOME):
    return [cell if row in rows else value for row, value in enumerate(values)]


def gaps(column):
    return np.flatnonzero(column.isna()).tolist()


@pytest.mark.parametrize(
    ("readings", "code", "rows"),
    [
        (20 + NOISE, -9999, [5]),
        (20 + NOISE, -999.9, [5]),
        (20 + NOISE, 9.9e37, [5]),
        (40 * NOISE - 20, -200, SOME),
        (2 + 1400 * NOISE, -200, SOME),
        (20 + NOISE, -500, SOME),
        (20 + NOISE, -127, SOME),
        ((360 * NOISE).round(), 999, SOME),
        (3 * NOISE, 99, range(1, 60, 2)),
        (1000 + 20 * NOISE, 9999, SOME),
        (20 + NOISE, 6553.5, SOME),
        (np.zeros(60), -9999, SOME),
    ],
)
def test_a_code_is_a_gap_unless_it_is_kept(read, readings, code, rows):
    text = table_of(level=with_cells(readings, code, rows))
    table = read(text)
    assert gaps(table["level"]) == list(rows)
    assert f"--keep={code:.12g}" in " ".join(table.attrs["notes"])
    for keep in (code, "LEVEL", "all"):
        assert (read(text, keep=keep)["level"] == code).sum() == len(rows)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("pressure", with_cells(1008 + NOISE, 999)),
        ("pressure", with_cells(990 + NOISE, 999)),
        ("pressure", [999.0] * 60),
        ("cryostat", with_cells(-196 + NOISE, -200)),
        ("power", with_cells(380 * NOISE - 190, -200)),
        ("power", with_cells([0] * 60, -200)),
        ("acceleration", with_cells(80 * NOISE - 40, -1000)),
        ("cpu", with_cells(5 + NOISE, 99)),
        ("value", with_cells(5 + NOISE, 99, range(20, 30))),
        ("visitors", with_cells((9 * NOISE).round(), 99)),
        ("latency", with_cells(50 + NOISE, 999, [30])),
        ("latency", with_cells(900 * NOISE, 999)),
        ("flow", with_cells(50 + NOISE, 0)),
        ("flow", with_cells(50 + NOISE, 1000)),
    ],
)
def test_a_true_reading_is_not_taken_for_a_code(read, name, cells):
    np.testing.assert_array_equal(read(table_of(**{name: cells}))[name], cells)


def test_codes_go_by_channel_and_bear_each_other_out(read):
    pressure = with_cells(1000 + NOISE, 999.0)
    text = table_of(
        wave=with_cells(NOISE, 99.0),
        air=with_cells(NOISE, 999.0, [3]),
        dew=[999.0] * 60,
        pressure=with_cells(pressure, 9999.0, [1]),
    )
    table = read(text)
    assert {name: gaps(table[name]) for name in table} == {
        "wave": SOME,
        "air": [3],
        "pressure": [1],
    }


def test_a_doubtful_value_is_pointed_out(read):
    text = table_of(level=with_cells(NOISE, 999, [3]))
    assert "--missing=999" in " ".join(read(text).attrs["notes"])
    assert gaps(read(text, missing=[999])["level"]) == [3]


def test_a_short_file_is_judged_by_the_earlier_one(read):
    first = read(table_of(wave=with_cells(NOISE, 99.0), pressure=1000 + NOISE))
    options = json.loads(json.dumps(first.attrs["read_options"]))
    later = read(table_of(wave=[99.0, 1.5], pressure=[999.0, 999.0]), **options)
    np.testing.assert_array_equal(later, [[np.nan, 999], [1.5, 999]])
    assert later.attrs["read_options"]["conclusions"]["codes"] == {"wave": [99]}


@pytest.mark.parametrize(("word", "rows"), [("MM", [0]), ("***", [9]), ("kaputt", range(50))])
def test_a_word_among_numbers_is_a_gap(read, word, rows):
    text = table_of(level=with_cells(NOISE, word, rows), site=["north"] * 60)
    table = read(text)
    assert (list(table), gaps(table["level"])) == (["level"], list(rows))
    later = read(table_of(level=[word, word]), columns=["level"], **table.attrs["read_options"])
    assert gaps(later["level"]) == [0, 1]
    with pytest.raises(InputError, match="is not a number"):
        read(text, keep=word)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Validity", 1, 0),
        ("is_valid", True, False),
        ("Quality", 192, 24),
        ("quality", "Good", "Bad_NoCommunication"),
        ("StatusCode", "0x0", "0x80310000"),
    ],
)
def test_a_reading_of_bad_quality_is_a_gap(read, name, good, bad):
    text = table_of(level=NOISE, **{name: with_cells([good] * 60, bad)})
    table = read(text)
    assert (list(table), gaps(table["level"])) == (["level"], SOME)
    assert gaps(read(text, bad_quality="none")["level"]) == []
    assert gaps(read(text, quality_column="none")["level"]) == []
    later = read(
        table_of(level=[1.5], **{name: [bad]}), columns="level", **table.attrs["read_options"]
    )
    assert gaps(later["level"]) == [0]


@pytest.mark.parametrize("name", ["QN_9", "qc", "level_flag", "Q_level", "QUALITAETS_NIVEAU"])
def test_marks_of_unknown_meaning_are_set_aside_and_void_nothing(read, name):
    text = table_of(level=NOISE, **{name: with_cells([3] * 60, 0)})
    assert read(text).to_dict("list") == {"level": list(NOISE)}
    assert gaps(read(text, bad_quality=[0])["level"]) == SOME


def test_quality_speaks_of_its_own_channel(read):
    table = read(table_of(a=NOISE, b=NOISE, b_quality=with_cells([192] * 60, 0)))
    assert (gaps(table["a"]), gaps(table["b"])) == ([], SOME)


@pytest.mark.parametrize("name", ["Q", "air_quality_index", "valid_count", "qc"])
def test_measurements_named_like_quality_stay(read, name):
    assert list(read(table_of(level=NOISE, **{name: 100 * NOISE + 0.5}))) == ["level", name]


def test_the_stray_bits_of_a_broken_sensor_are_gaps(read):
    cells = with_cells(with_cells(with_cells(20 + NOISE, -1e42), 3.1e25, [40]), -9999, [50])
    text = table_of(temp=cells, density=with_cells(NOISE * 1e19, 0), spike=with_cells(NOISE, 1e9))
    table = read(text)
    assert [gaps(table[name]) for name in table] == [[*SOME, 40, 50], [], []]
    assert "4 cells of 'temp' such as -1e+42" in " ".join(table.attrs["notes"])
    assert gaps(read(text, keep=[-1e42])["temp"]) == [40, 50]
    assert gaps(read(text, keep="temp")["temp"]) == []


def test_a_nearly_empty_channel_is_left_out_unless_it_was_learned(read):
    text = table_of(flow=NOISE, spare=with_cells([""] * 60, 1.5, [3]))
    table = read(text)
    assert list(table) == ["flow"]
    assert "'spare' (nearly empty, with 1 value)" in " ".join(table.attrs["notes"])
    assert list(read(text, keep="empty")) == ["flow", "spare"]
    full = table_of(flow=NOISE, spare=NOISE)
    assert list(read(full, **table.attrs["read_options"])) == ["flow"]
    assert list(read(text, **read(full).attrs["read_options"])) == ["flow", "spare"]
