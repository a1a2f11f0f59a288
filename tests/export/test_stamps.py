"""The default detector gives the same results however it is run, with stamps and without."""

import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter
from tensorflow.core.protobuf import saved_model_pb2

from qlstm_tf import AutoDetector
from qlstm_tf.export import _stream, _tflite
from qlstm_tf.runtime import Stream
from qlstm_tf.scoring import _runner

ON_THE_DEVICE = """
import json, sys
sys.path.insert(0, sys.argv[1])
import qlstm_runtime
stream = qlstm_runtime.Stream(sys.argv[1])
json.dump([stream.update(*timed)._asdict() for timed in json.load(sys.stdin)], sys.stdout)
"""
CLOSE = {"rtol": 1e-3, "atol": 1e-3}


def streamed(stream, rows):
    return pd.DataFrame(map(stream.update, rows.to_numpy(), rows.index))


def test_a_stream_agrees_with_batch_scoring(timed):
    timed.assert_matches(streamed(timed.detector.stream(), timed.rows))


def test_the_stamps_matter(plant):
    stream, rows = plant.detector.stream(), plant.rows
    alerts = rows.index[streamed(stream.copy(), rows)["alert"]]
    assert pd.Timestamp("2024-04-05 10:00", tz="Europe/Berlin") in alerts
    assert not (alerts.strftime("%F") == "2024-04-03").any()
    assert streamed(stream, rows.shift(12, "h"))["anomaly"].mean() > 0.2


@pytest.mark.parametrize(("size", "eager_calls"), [(250, 99), (7, 0)], ids=["eager", "traced"])
def test_chunks_of_any_size_agree(plant, monkeypatch, size, eager_calls):
    monkeypatch.setattr(type(plant.detector._method), "rows_per_call", size)
    monkeypatch.setattr(_runner, "_EAGER_CALLS", eager_calls)
    plant.assert_matches(plant.detector.detect(plant.rows).table)


@pytest.mark.parametrize("long_history", [0, 999], ids=["in chunks", "row by row"])
def test_a_history_with_stamps_follows_a_saved_state(timed, tmp_path, monkeypatch, long_history):
    monkeypatch.setattr(_stream, "_LONG_HISTORY", long_history)
    timed.detector.stream(history=timed.rows[:100]).save_state(tmp_path / "state")
    stream = timed.detector.stream(history=timed.rows[100:200], state=tmp_path / "state")
    assert stream.rows == 200
    stream.save_state(tmp_path / "state")
    found = streamed(Stream(timed.bundle, state=tmp_path / "state"), timed.rows[200:])
    np.testing.assert_allclose(found["score"], timed.table["score"][200:], **CLOSE)


@pytest.mark.parametrize("error", [-1800, -9000, -86400 * 30, -1.7e9, 86400 * 30, 1e10, 1e300])
def test_one_wrong_stamp_leaves_no_lasting_mark(plant, error):
    right = plant.detector.stream(history=plant.rows[:150])
    wrong, values, seconds = right.copy(), plant.rows.to_numpy()[150:], plant.seconds[150:]
    wanted = pd.DataFrame(map(right.update, values, seconds))[50:]
    seconds[0] += error
    found = pd.DataFrame(map(wrong.update, values, seconds))[50:]
    assert (found["anomaly"] != wanted["anomaly"]).mean() < 0.01
    assert (found["score"] - wanted["score"]).abs().median() < 0.05


@pytest.mark.parametrize("python", ["litert", "old_gateway"])
def test_a_bundle_agrees_without_tensorflow(timed, python, python_with, request):
    is_old = python == "old_gateway"
    python = request.getfixturevalue("old_gateway_python") if is_old else None
    command = [python or python_with("ai-edge-litert"), "-I", "-B", "-c", ON_THE_DEVICE]
    rows = json.dumps(list(zip(timed.rows.to_numpy().tolist(), timed.seconds, strict=True)))
    done = subprocess.run([*command, timed.bundle], input=rows, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    timed.assert_matches(pd.DataFrame(json.loads(done.stdout)))


def test_both_signatures_of_a_bundle_work_without_the_runtime(plant):
    interpreter = Interpreter(str(plant.bundle / "model.tflite"))
    steps = {name: interpreter.get_signature_runner(name) for name in ("step", "timed_step")}
    assert set(steps["step"].get_input_details()) == {"values", "remainder", "state"}
    rows = plant.rows[100:160].copy()
    rows.index = rows.index.where(np.arange(60) < 20)
    outputs = {"state": np.zeros(steps["step"].get_input_details()["state"]["shape"], np.float32)}
    found = []
    for row, stamp in zip(rows.to_numpy()[:, None], rows.index, strict=True):
        values = row.astype(np.float32)
        inputs = {"values": values, "remainder": np.float32(row - values)}
        if stamp is not pd.NaT:
            inputs["time"] = np.float32([divmod(stamp.timestamp(), 86400)])
        step = steps["timed_step" if "time" in inputs else "step"]
        outputs = step(**inputs, state=outputs["state"])
        found.append(outputs["score"][0])
    np.testing.assert_allclose(found, plant.detector.decision_function(rows), **CLOSE)


def test_detectors_of_one_build_share_an_interpreter_and_keep_their_results(press, monkeypatch):
    monkeypatch.setattr(_tflite, "_OWN_INTERPRETERS", 0)
    first, second = (copy.deepcopy(press.detector) for _ in range(2))
    second._scaling.centre[:] += 0.3
    second.calibrate(false_alarm_rate=0.2)
    streams = [first.stream(), second.stream()]
    assert streams[0]._model._interpreter is streams[1]._model._interpreter
    streams.append(pickle.loads(pickle.dumps(streams[1])))
    timed_rows = zip(press.rows.to_numpy(), press.seconds, strict=True)
    in_turns = [[stream.update(*row) for stream in streams] for row in timed_rows]
    ours, theirs, unpickled = map(pd.DataFrame, zip(*in_turns, strict=True))
    press.assert_matches(ours)
    np.testing.assert_allclose(theirs["score"], second.decision_function(press.rows), **CLOSE)
    assert theirs["anomaly"].sum() > ours["anomaly"].sum()
    pd.testing.assert_frame_equal(unpickled, theirs)


def test_one_channel_stays_within_its_budget(tmp_path):
    """A week of minutes is the largest calendar, and learning takes the most state."""
    index = pd.date_range("2024-03-04", periods=3 * 1440, freq="min", tz="Europe/Berlin")
    noise = np.random.default_rng(0).normal(size=len(index))
    series = pd.Series(10 * np.sin(np.arange(len(index)) * 2 * np.pi / 1440) + noise, index)
    report = AutoDetector(calendar="week", random_state=0).fit(series).export(tmp_path, "tflite")
    assert report.size < 1_000_000
    Stream(report).save_state(tmp_path / "state")
    assert (tmp_path / "state").stat().st_size < 256_000


def signatures_of(folder):
    model = saved_model_pb2.SavedModel.FromString((folder / "saved_model.pb").read_bytes())
    size = json.loads((folder / "assets.extra/manifest.json").read_text())["state_size"]

    def tensors(infos):
        return {name: (info.name, tf.as_dtype(info.dtype).name) for name, info in infos.items()}

    return {
        name: {"inputs": tensors(s.inputs), "outputs": tensors(s.outputs), "state_size": size}
        for name, s in model.meta_graphs[0].signature_def.items()
        if not name.startswith("__")
    }


@pytest.fixture(scope="module")
def natively(plant, python_with):
    """What TensorFlow's C++ library answers, in a process that cannot import its Python side."""
    if sys.platform != "linux":
        pytest.skip("the library's file names are those of Linux")
    values, time = plant.rows.to_numpy().tolist(), plant.seconds
    calls = {
        "timed_score": ("timed_score", {"values": [values], "time": [time]}),
        "timed_step": ("timed_step", {"values": values, "time": time}),
        "serving_default": ("serving_default", {"values": [values[:99]]}),
        "step": ("step", {"values": values[:99]}),
        "too few": ("timed_score", {"values": [values], "time": [time[1:]]}),
        "no batch": ("timed_score", {"values": [values], "time": time}),
        "not one each": ("timed_step", {"values": values[:1], "time": [time[:2]]}),
    }
    job = json.dumps({"signatures": signatures_of(plant.savedmodel), "calls": calls})
    loader = Path(__file__).with_name("native_loader.py")
    command = [python_with("numpy"), "-I", loader, Path(tf.__file__).parent, plant.savedmodel]
    done = subprocess.run(command, input=job, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("signature", ["timed_score", "timed_step"])
def test_the_native_loader_agrees_with_python(plant, natively, signature):
    plant.assert_matches({name: batch[0] for name, batch in natively[signature].items()})


@pytest.mark.parametrize("signature", ["serving_default", "step"])
def test_the_released_signatures_score_as_python_does_without_stamps(plant, natively, signature):
    wanted = plant.detector.decision_function(plant.rows.to_numpy()[:99])
    np.testing.assert_allclose(natively[signature]["score"][0], wanted, **CLOSE)


@pytest.mark.parametrize("call", ["too few", "no batch", "not one each"])
def test_times_of_the_wrong_shape_are_refused_by_the_graph(natively, call):
    assert "time must be [batch" in natively[call]
