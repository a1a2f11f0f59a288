import json
import os
import pickle
import shutil
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pump import recorded_rows

from qlstm_tf import InputError, ModelFileError, runtime
from qlstm_tf.io import read_table
from qlstm_tf.runtime import Stream

STORED = Path(__file__).parents[1] / "fixtures" / "bundle-1"


def scores(stream, rows):
    return [stream.update(row).score for row in np.asarray(rows)]


def test_a_stream_agrees_with_batch_scoring(deployed):
    readings = pd.DataFrame(map(deployed.detector.stream().update, deployed.rows.to_numpy()))
    deployed.assert_matches(readings)
    assert readings["row"].tolist() == list(range(len(readings)))
    events = deployed.detector.detect(deployed.rows).events
    assert readings["channel"][events["peak_row"]].tolist() == events["channel"].tolist()


def test_values_near_a_billion_keep_their_small_changes(small):
    readings = pd.DataFrame(map(small.detector.stream().update, small.rows.to_numpy()))
    small.assert_matches(readings)
    assert readings["channel"][len(readings) - 160] == "count"


def test_a_state_saved_in_python_resumes_in_the_bundle(deployed, tmp_path):
    unbroken, cut = deployed.detector.stream(), len(deployed.rows) - 150
    scores(unbroken, deployed.rows[:cut])
    unbroken.save_state(tmp_path / "state")
    resumed = Stream(deployed.bundle, state=tmp_path / "state")
    for row in deployed.rows[cut:].to_numpy():
        np.testing.assert_equal(resumed.update(row), unbroken.update(row))


@pytest.mark.parametrize(
    "row",
    [
        (20.5, 1e9 + 0.25),
        np.array([20.5, 1e9 + 0.25]),
        {"count": 1e9 + 0.25, "note": "ok", "temp": 20.5},
        {" Temp": "20.5", "COUNT": 1e9 + 0.25},
        pd.Series({"count": 1e9 + 0.25, "temp": 20.5}),
        pd.Series([20.5, 1e9 + 0.25]),
    ],
)
def test_every_form_of_a_row_gives_the_same_reading(small, row):
    stream = small.detector.stream(history=small.rows[:20])
    assert stream.copy().update(row) == stream.update([20.5, 1e9 + 0.25])


@pytest.mark.parametrize("gap", [None, np.nan, np.inf, -np.inf, pd.NA])
def test_a_row_without_values_has_no_score_and_the_next_has_one(small, gap):
    stream = small.detector.stream(history=small.rows[:20])
    reading = stream.update([gap, gap])
    assert np.isnan(reading.score)
    assert (reading.anomaly, reading.alert, reading.channel) == (False, False, None)
    assert np.isfinite(stream.update([20, 1e9]).score)


def test_a_value_beyond_float32_is_scored_as_in_a_batch(small):
    rows = small.rows[:40].to_numpy().copy()
    rows[20] = [1e300, -1e39]
    found = scores(small.detector.stream(), rows)
    np.testing.assert_allclose(found, small.detector.decision_function(rows), rtol=1e-3)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (1.0, "1 value.*2 channel.*temp, count"),
        ([1, 2, 3], "3 value.*2 channel"),
        ({"a": 1, "b": 2}, "'temp' is missing"),
        ({"Temp": 1, "TEMP": 2, "count": 3}, "more than one"),
        ([1, "high"], "'count' needs a number; got 'high'"),
        ([[1], [2]], "'temp' needs a number"),
    ],
)
def test_a_bad_row_is_refused_and_changes_nothing(small, row, cause):
    stream = small.detector.stream(history=small.rows[:20])
    untouched = stream.copy()
    with pytest.raises(InputError, match=cause):
        stream.update(row)
    assert stream.update([20, 1e9]) == untouched.update([20, 1e9])


def test_a_channel_that_a_row_does_not_name_is_a_gap(small):
    stream, row = small.detector.stream(history=small.rows[:20]), {"temp": 20.5, "other": 2}
    assert stream.missing_channels(row) == ["count"]
    assert stream.copy().update(row) == stream.update([20.5, None])
    with pytest.raises(InputError, match="'count' is missing from the history"):
        Stream(small.bundle, history=small.rows[["temp"]])


@pytest.mark.parametrize(
    ("message", "switch"),
    [
        (lambda meter, on: {"ENERGY": meter, "Switch1": on}, "Switch1"),
        (lambda meter, on: {"fields": {**meter, "up": on}, "tags": {"host": "a"}}, "fields.up"),
    ],
    ids=["tasmota", "telegraf"],
)
def test_nested_messages_give_the_rows_that_the_reader_gives(message, switch, tmp_path):
    meters = [{"Power": k / 7, "Phase  1": {"Volt": 230 - k / 3}} for k in range(12)]
    del meters[5]["Power"]
    messages = [*map(message, meters, ["ON", "OFF", "off"] * 4)]
    log = tmp_path / "log.jsonl"
    log.write_text("\n".join(map(json.dumps, messages)))
    table = read_table(log, columns=list(dict.fromkeys([*read_table(log), switch])))
    assert table.shape == (12, 3) and table.isna().sum().sum() == 1
    model = Stream(STORED)._model
    model.channels, model.manifest["matched_by_name"] = list(table), True
    np.testing.assert_array_equal([model.numbers(message) for message in messages], table)


@pytest.fixture
def times_given(monkeypatch):
    """The times that reach the model, on a machine whose own clock is far from UTC."""
    given, step = [], runtime._Model.step

    def spy(self, row, numbers, seconds, state):
        given.append(seconds)
        return step(self, row, numbers, seconds, state)

    monkeypatch.setattr(runtime._Model, "step", spy)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        yield given
    time.tzset()


@pytest.mark.parametrize(
    ("stamp", "seconds"),
    [
        (1714557600, 1714557600),
        (np.int64(1714557600), 1714557600),
        (datetime(2024, 5, 1, 10, 0, 0, 250_000), 1714557600.25),
        (datetime(2024, 5, 1, 12, tzinfo=timezone(timedelta(hours=2))), 1714557600),
        (pd.Timestamp("2024-05-01 10:00"), 1714557600),
        (pd.Timestamp("2024-05-01 12:00", tz="Europe/Berlin"), 1714557600),
        (np.datetime64("2024-05-01T10:00:00.25", "ns"), 1714557600.25),
        (np.datetime64("2024-05"), 1714521600),
        *((none, np.nan) for none in (None, pd.NaT, np.datetime64("NaT"), np.inf, 2**1024)),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_every_form_of_a_time_reaches_the_model_and_format_1_ignores_it(
    times_given, stamp, seconds
):
    stream = Stream(STORED, state=STORED / "stream.state")
    assert stream.copy().update(0.5, time=stamp) == stream.update(0.5)
    np.testing.assert_array_equal(times_given, [seconds, np.nan])


@pytest.mark.parametrize("stamp", ["10:00", True, timedelta(1), np.timedelta64(1, "s")])
def test_what_is_no_time_is_refused(stamp):
    stream = Stream(STORED)
    with pytest.raises(InputError, match="time must be a datetime or seconds"):
        stream.update(0.5, stamp)
    assert stream.rows == 0


def test_the_index_of_a_history_gives_its_times(times_given):
    index = pd.date_range("2024-05-01 12:00", periods=2, freq="min", tz="Europe/Berlin")
    series = pd.Series([0.5, 0.6], index)
    for history in series, series.to_frame("flow"), series.reset_index(drop=True), [0.5, 0.6]:
        Stream(STORED, history=history)
    np.testing.assert_array_equal(times_given, [1714557600, 1714557660] * 2 + [np.nan] * 4)


def test_history_stands_for_earlier_updates(small):
    wanted = small.table["score"][50:80]
    shuffled = small.rows[:50][["count", "temp"]]
    for stream in small.detector.stream(history=shuffled), Stream(small.bundle, history=shuffled):
        np.testing.assert_allclose(scores(stream, small.rows[50:80]), wanted, rtol=1e-3)


def test_streams_of_one_detector_are_independent_across_threads(small):
    series = [small.rows + shift for shift in range(4)]
    alone = [scores(small.detector.stream(), rows) for rows in series]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda rows: scores(small.detector.stream(), rows), series))
    np.testing.assert_array_equal(together, alone)


def test_a_stream_pickles_and_resets(small):
    stream = small.detector.stream(history=small.rows[:20])
    assert pickle.loads(pickle.dumps(stream)).update([20, 1e9]) == stream.update([20, 1e9])
    stream.reset()
    assert stream.rows == 0
    assert np.isnan(scores(stream, small.rows[: stream.warmup])).all()


def test_memory_does_not_grow_with_the_rows(small):
    stream, rows = small.detector.stream(), small.rows.to_numpy().tolist()
    tracemalloc.start()
    try:
        held = []
        for _ in range(10):
            for row in rows:
                stream.update(row)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] - held[1] < len(rows) * 8


def test_a_state_outlives_a_new_calibration_and_opening_is_quiet(small, tmp_path, capfd):
    before = small.detector.stream(history=small.rows[:50])
    before.save_state(tmp_path / "state")
    eager = pickle.loads(pickle.dumps(small.detector))
    capfd.readouterr()
    assert eager.stream().threshold == before.threshold
    after = eager.calibrate(false_alarm_rate=0.5).stream(state=tmp_path / "state")
    assert capfd.readouterr() == ("", "")
    assert after.threshold == eager.threshold_ < before.threshold
    readings = pd.DataFrame(map(after.update, small.rows[50:].to_numpy()))
    np.testing.assert_array_equal(readings["score"], scores(before, small.rows[50:]))
    np.testing.assert_array_equal(readings["anomaly"], eager.predict(small.rows)[50:])


def test_a_state_from_a_model_of_the_same_shape_is_refused(small, tmp_path):
    other = pickle.loads(pickle.dumps(small.detector))
    other._method.weights["mean"] = other._method.weights["mean"] + 1
    other.stream().save_state(tmp_path / "state")
    with pytest.raises(ModelFileError, match="state of another model"):
        small.detector.stream(state=tmp_path / "state")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-30], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[1]", "damaged"),
        (lambda text: text.replace('"rows": 20', '"rows": 21'), "checksum"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "newer"),
        (lambda text: text.replace("stream state", "bundle"), "not from a qlstm-tf stream state"),
    ],
)
def test_a_damaged_state_is_refused(small, tmp_path, damage, cause):
    path = tmp_path / "state"
    small.detector.stream(history=small.rows[:20]).save_state(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ModelFileError, match=cause):
        small.detector.stream(state=path)


def test_a_failed_save_keeps_the_earlier_state(small, tmp_path, monkeypatch):
    stream = small.detector.stream(history=small.rows[:20])
    stream.save_state(tmp_path / "state")
    stream.update([20, 1e9])

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(runtime.os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        stream.save_state(tmp_path / "state")
    assert os.listdir(tmp_path) == ["state"]
    assert small.detector.stream(state=tmp_path / "state").rows == 20


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("model.tflite", lambda content: content[:-1], "model.tflite is damaged"),
        ("model.tflite", lambda content: content[::-1], "model.tflite is damaged"),
        ("model.tflite", None, "has no model.tflite"),
        ("manifest.json", lambda content: content[:99], "manifest.json is damaged"),
        ("manifest.json", lambda content: content.replace(b"temp", b"tamp"), "checksum"),
        ("manifest.json", None, "has no manifest.json"),
    ],
)
def test_a_damaged_bundle_is_refused(small, tmp_path, name, damage, cause):
    file = shutil.copytree(small.bundle, tmp_path / "bundle") / name
    if damage:
        file.write_bytes(damage(file.read_bytes()))
    else:
        file.unlink()
    with pytest.raises(ModelFileError, match=cause):
        Stream(file.parent)


def test_the_first_formats_of_bundle_and_state_still_load():
    recorded = json.loads((STORED / "batch_scores.json").read_text())
    stream = Stream(STORED, state=STORED / "stream.state")
    assert stream.rows == 50
    found = [stream.update(value).score for value in recorded["values"]]
    np.testing.assert_allclose(found, recorded["scores"], rtol=1e-3)


def test_a_bundle_of_format_2_keeps_its_scores_and_its_state():
    folder = STORED.with_name("format-2")
    rows, wanted = recorded_rows(folder / "auto.qlstm"), pd.read_csv(folder / "auto.csv")
    stream = Stream(STORED.with_name("bundle-2"), state=folder / "auto.state")
    later = rows[stream.rows :]
    found = [stream.update(row, time).score for time, row in later.iterrows()]
    np.testing.assert_allclose(found, wanted["score"][-len(later) :], rtol=1e-3, atol=1e-3)


def test_a_released_model_keeps_the_id_that_its_states_carry(deployed):
    released = {
        "auto": "ed5fa61d43f17f67b23ff006dda2b2ce",
        "dqr-ad": "b1caf09a6a730b8056f45e837e76a400",
        "iqr-lstm": "21ecfd3051b685c98ce8f9cbeceb3ec8",
        "median-lstm": "d199ec7f01444a4fe36db5fd4a50e842",
        "qae": "8a8f4f1e4c6159fe04eaa3a20e0d2be8",
        "quantile-lstm": "0bb22e0daf18b572087a6bc73d2bc17b",
    }
    manifest = json.loads((deployed.bundle / "manifest.json").read_text())
    assert manifest["model_id"] == released[manifest["method"]]


def test_names_do_not_matter_to_a_detector_fitted_without_any():
    stream = Stream(STORED, state=STORED / "stream.state")
    assert stream.copy().update(pd.Series({"flow": 0.5})) == stream.update(0.5)
