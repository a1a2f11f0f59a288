"""Series that are stored only when they change, in words or in numbers."""

import json

import numpy as np
import pandas as pd
import pytest

from qlstm_tf import InputError

RANDOM = np.random.default_rng(0)
TIMES = pd.date_range("2024-01-13", periods=300, freq="min", name="time", unit="us")
ROOM = pd.Series(RANDOM.normal(20, 1, 300), TIMES)
SETTING = pd.Series([12.0, 19, 18, 19, 9], TIMES[[0, 100, 101, 102, 130]])


def log(cells, **others):
    return pd.DataFrame({"state": cells, **others}, TIMES[: len(cells)]).to_csv()


def long(**tags):
    return pd.concat(tags, names=["tag", "time"]).rename("value").to_csv()


def remembered(table):
    return json.loads(json.dumps(table.attrs["read_options"], allow_nan=False))


@pytest.mark.parametrize(
    "words",
    [
        "Off On",
        "CLOSED OPEN",
        "Aus Ein",
        "Stopped Running",
        "offline online",
        "inactive active",
        "Unlocked Locked",
    ],
)
def test_two_words_are_0_and_1(read, words):
    rest, active = words.split()
    table = read(log([active, rest, "unavailable", active.lower()], user=["ann", "bo"] * 2))
    np.testing.assert_array_equal(table, [[1], [0], [np.nan], [1]])
    assert list(read(log([active]), **remembered(table))["state"]) == [1]
    with pytest.raises(InputError, match="'Jammed' in column 'state'"):
        read(log([active, rest, "Jammed"]), **remembered(table))


def test_states_can_be_named(read):
    text = log(["Heat", "Off", "Cool", "Off"])
    with pytest.raises(InputError, match="--states"):
        read(text)
    assert list(read(text, states=["off", "heat", "cool"])["state"]) == [1, 0, 2, 0]


def test_words_do_not_hide_readings_that_cannot_be_read(read):
    with pytest.raises(InputError, match="'1x2' in column 'flow'"):
        read(log(["on", "off", "on"], flow=["1x2", "3x4", "5"]))


def test_a_long_table_of_words(read):
    door = pd.Series(["open", "closed"] * 2, TIMES[[0, 3, 50, 58]])
    lamp = pd.Series(["off", "on"] * 2, TIMES[[0, 20, 25, 58]])
    table = read(long(door=door, lamp=lamp))
    assert table.iloc[-1].to_dict() == {"door": 0, "lamp": 1}
    assert table.isin([0, 1]).all(axis=None)


@pytest.mark.parametrize(
    "changes", [SETTING, SETTING[:1], SETTING[:2], SETTING.iloc[[0, 1, 4]]], ids=len
)
def test_a_value_stands_until_its_next(read, changes):
    table = read(long(room=ROOM, setting=changes))
    assert table["setting"].to_dict() == changes.reindex(TIMES).ffill().to_dict()


def test_the_last_of_quick_changes_stands_and_not_their_mean(read):
    quick = SETTING.set_axis(TIMES[0] + pd.to_timedelta([0, 6010, 6020, 6030, 9000], "s"))
    assert set(read(long(room=ROOM, setting=quick))["setting"]) == {12, 19, 9}


def test_a_polled_value_that_is_stored_only_if_it_differs(read):
    polled = pd.Series(np.cumsum(RANDOM.choice([-1, 0, 1], 300)) / 10, TIMES)
    table = read(long(room=ROOM, level=polled[polled.diff() != 0]))
    assert table["level"].to_dict() == polled.to_dict()
    lossy = read(long(room=ROOM, level=polled[RANDOM.random(300) < 0.8]))
    assert lossy["level"].isna().sum() > 30


def test_a_busy_tag_that_stops_is_silent_and_a_bad_report_ends_a_hold(read):
    busy = ROOM[:120][RANDOM.random(120) < 0.4]
    assert read(long(room=ROOM, busy=busy))["busy"][200:].isna().all()
    table = read(long(room=ROOM, setting=SETTING.where(SETTING != 9)))
    assert table["setting"].isna().sum() == 170


def test_the_hold_can_be_set_and_is_remembered(read):
    text = long(room=ROOM, setting=SETTING)
    assert read(text, hold="none", keep="empty")["setting"].count() == 5
    assert read(text, **remembered(read(text, hold="10min")))["setting"].count() == 32
    later = read(long(room=ROOM[:9], setting=SETTING[:1]), **remembered(read(text)))
    assert list(later["setting"]) == [12] * 9


def test_a_wide_table_with_a_row_for_each_change(read):
    setting = SETTING.shift(freq="10s")
    table = read(pd.DataFrame({"room": ROOM, "setting": setting}).to_csv())
    assert table["setting"][1:].to_dict() == setting.reindex(table.index).ffill()[1:].to_dict()
    samples = pd.DataFrame({"room": ROOM, "lab": ROOM[RANDOM.random(300) < 0.2]})
    np.testing.assert_array_equal(read(samples.to_csv()), samples)
    np.testing.assert_array_equal(read(samples.to_csv(), hold="next"), samples.ffill())
