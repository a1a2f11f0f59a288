"""Long tables: a channel for each tag, on common rows."""

import json

import numpy as np
import pandas as pd
import pytest

from qlstm_tf import InputError
from qlstm_tf.io import read_groups

RANDOM = np.random.default_rng(0)
TIMES = pd.date_range("2024-01-13", periods=60, freq="min", name="time", unit="us")
WIDE = pd.DataFrame({"temp": RANDOM.normal(60, 1, 60), "level": RANDOM.normal(2, 0.1, 60)}, TIMES)


def melted(tag="tag", wide=WIDE):
    return wide.melt(var_name=tag, ignore_index=False).reset_index()


def csv(frame):
    return frame.to_csv(index=False)


def notes(table):
    return " ".join(table.attrs["notes"])


def assert_wide(table, wide=WIDE):
    pd.testing.assert_frame_equal(table, wide, check_freq=False, check_like=True)


@pytest.mark.parametrize("tag", ["TagName", "sensor", "Grösse"])
@pytest.mark.parametrize("order", ["by tag", "by time", "newest first"])
@pytest.mark.parametrize("delay", [0, 17])
def test_each_tag_becomes_a_channel(read, tag, order, delay):
    long = melted(tag).assign(unit=lambda rows: rows[tag].map({"temp": "C", "level": "m"}))
    jitter = pd.to_timedelta(RANDOM.integers(-900, 900, len(long)) * bool(delay), "ms")
    long["time"] += pd.to_timedelta((long[tag] == "level") * delay, "s") + jitter
    if order != "by tag":
        long = long.sort_values("time", ascending=order == "by time")
    table = read(long.to_csv(index=False, date_format="%Y-%m-%d %H:%M:%S.%f"))
    assert_wide(table)
    assert "fleet" not in notes(table)


def test_the_tags_can_be_named_or_turned_off(read):
    text = csv(melted("mode").assign(mode=np.repeat([1, 2], 60)))
    assert_wide(read(text, tag_columns=["MODE"]), WIDE.set_axis(["1", "2"], axis="columns"))
    assert read(csv(melted()), tag_columns="none").shape == (120, 1)


def test_tags_are_chosen_like_columns(read):
    text = csv(melted())
    assert list(read(text, columns=["LEVEL"])) == list(read(text, exclude="temp")) == ["level"]
    assert list(read(text, columns=["value"])) == ["temp", "level"]
    with pytest.raises(InputError, match="did you mean 'level'"):
        read(text, columns=["levle"])


def test_a_slow_tag_stands_until_it_is_overdue(read):
    long = melted()
    minute = long["time"].dt.minute
    table = read(csv(long[(long["tag"] == "temp") | ((minute % 10 == 0) & (minute < 40))]))
    np.testing.assert_array_equal(table["temp"], WIDE["temp"])
    np.testing.assert_array_equal(table["level"][:40], WIDE["level"][:40:10].repeat(10))
    assert table["level"][45:].isna().all()


def test_a_missed_report_and_one_of_bad_quality_are_gaps(read):
    long = melted().assign(Validity=1).drop(index=5)
    long.loc[70, ["value", "Validity"]] = 0
    long.loc[200] = [TIMES[-1] + pd.Timedelta("1min"), "$RT_OFF$", 0, 2]
    expected = WIDE.copy()
    expected.iloc[5, 0] = expected.iloc[10, 1] = np.nan
    assert_wide(read(csv(long)), expected)


def test_tags_that_report_on_change_get_even_rows_without_holes(read):
    seconds = np.cumsum(RANDOM.exponential(60, (2, 60)), axis=1).round().ravel()
    table = read(csv(melted().assign(time=TIMES[0] + pd.to_timedelta(seconds, "s"))))
    assert table.index.to_series().diff().nunique() == 1
    both = table[table.dropna().index[0] : table.dropna().index[-1]]
    assert len(both) > 30
    assert both.notna().all(axis=None)
    np.testing.assert_allclose(table.mean(), WIDE.mean(), rtol=0.05)


def test_elapsed_time_may_start_over_with_each_tag_and_no_time_is_pointed_out(read):
    long = melted().assign(time=np.tile(np.arange(60) / 2, 2))
    np.testing.assert_array_equal(read(csv(long)), WIDE)
    assert "--group-by 'tag'" in notes(read(csv(long.drop(columns="time"))))


def test_resampling_averages_each_tag(read):
    long = melted()
    long.loc[60:, "time"] += pd.Timedelta("40s")
    assert_wide(read(csv(long), resample="5min"), WIDE.resample("5min").mean())


def test_each_tag_has_its_own_kind_unit_and_codes(read):
    wide = pd.DataFrame(
        {
            "power": ["900 W", "1.2 kW", "1 kW"],
            "temp": [20.5, -9999, 21],
            "door": ["on", "off", "on"],
            "program": ["eco", "eco", "boost"],
        },
        TIMES[:3],
    )
    table = read(csv(melted("entity_id", wide).rename(columns={"value": "state"})))
    np.testing.assert_array_equal(table, [[900, 20.5], [1200, np.nan], [1000, 21]])


def test_many_tags_suggest_a_fleet_and_its_groups_have_their_own_tags(read):
    text = csv(pd.concat(melted("metric").assign(host=f"web{n}") for n in range(6)))
    table = read(text)
    np.testing.assert_array_equal(table["level.web5"], WIDE["level"])
    assert "'qlstm fleet' with --group-by 'host'" in notes(table)
    assert_wide(read(text, read_groups, group_by="host")["web5"])


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("kind", ["idle"] * 10 + ["busy"] * 10),
        ("mode", ["heat", "cool"] * 10),
        ("sensor", ["old"] * 30 + ["new"] * 30),
        ("what", ["usual"] * 29 + ["spike"]),
    ],
)
def test_the_states_of_one_series_are_not_tags(read, name, cells):
    states = np.resize(cells, 60)
    frame = WIDE.assign(temp=WIDE["temp"] + 50 * (states == cells[-1]), **{name: states})
    assert_wide(read(frame[["temp", name]].to_csv()), frame[["temp"]])


def test_a_coarse_clock_makes_no_long_table(read):
    frame = WIDE.assign(product=RANDOM.choice(list("LMH"), 60)).set_axis(TIMES.floor("5min"))
    assert list(read(frame.to_csv())) == ["temp", "level"]
    counts = pd.DataFrame({"sensor": RANDOM.integers(0, 400, 1200), "b": 1.5}, TIMES.repeat(20))
    assert list(read(counts.to_csv())) == ["sensor", "b"]


def test_a_later_file_gets_the_same_channels_and_rows(read):
    long = melted("Grösse")
    long.loc[60:, "time"] += pd.Timedelta("17s")
    options = json.loads(json.dumps(read(csv(long)).attrs["read_options"]))
    assert_wide(read(csv(long.loc[[3, 63]]), **options), WIDE[3:4])
    alone = read(csv(long[60:]), columns=["temp", "level"], **options)
    assert_wide(alone, WIDE.assign(temp=np.nan))


def pairs(name):
    return [[time.timestamp(), repr(value)] for time, value in WIDE[name].items()]


@pytest.mark.parametrize("is_bare", [True, False])
def test_prometheus(read, is_bare):
    def answer(*series):
        result = [{"metric": labels, "values": pairs(name)} for name, labels in series]
        return json.dumps(result if is_bare else {"status": "success", "data": {"result": result}})

    assert_wide(read(answer(("temp", {"__name__": "temp", "code": "200"}))), WIDE[["temp"]])
    assert list(read(answer(("temp", {})))) == ["value"]
    assert list(read(answer(("temp", {}), ("level", {"job": "a"})))) == ["value", "a"]
    assert_wide(read(answer(*((name, {"__name__": name, "job": "a"}) for name in WIDE))))
    table = read(answer(*((name, {"__name__": "up", "job": name}) for name in WIDE)))
    assert_wide(table, WIDE.add_prefix("up."))


@pytest.mark.parametrize(
    "document",
    [
        {name: pairs(name) for name in WIDE},
        [{"target": name, "datapoints": [pair[::-1] for pair in pairs(name)]} for name in WIDE],
        {"all": [{"id": n, "data": [{"time": t, "v": v} for t, v in pairs(n)]} for n in WIDE]},
    ],
    ids=["named lists", "Graphite", "records"],
)
def test_other_series_in_json(read, document):
    assert_wide(read(json.dumps(document)))
