import json
import os
import subprocess
import sys

import numpy as np
import pytest
import tensorflow as tf
from tensorflow.core.protobuf import saved_model_pb2
from tensorflow.core.protobuf.config_pb2 import CallableOptions

from qlstm_tf import InputError
from qlstm_tf.detectors import METHODS
from qlstm_tf.export import ExportError, _savedmodel, _serving_folder, export_model
from qlstm_tf.models import build_dqr_ad

# Loads as Serving does, into a session; then runs saved_model_cli, to load TensorFlow only once.
WITHOUT_THE_PACKAGE = """
import json, sys
sys.modules["qlstm_tf"] = None
import numpy as np, tensorflow.compat.v1 as tf

def run(session, signature, **inputs):
    feeds = {signature.inputs[name].name: value for name, value in inputs.items()}
    return session.run({name: info.name for name, info in signature.outputs.items()}, feeds)

results = {}
for name, (folder, rows) in json.load(sys.stdin).items():
    with tf.Session(graph=tf.Graph()) as session:
        signatures = tf.saved_model.load(session, ["serve"], folder).signature_def
        whole, rows = signatures["serving_default"], np.array(rows)
        results[name] = run(session, whole, **dict.fromkeys(whole.inputs, rows))
        if "step" in signatures:
            size = signatures["step"].inputs["state"].tensor_shape.dim[1].size
            steps = [{"state": np.zeros((len(rows), size))}]
            for row in rows.swapaxes(0, 1):
                state = steps[-1].pop("state")
                steps.append(run(session, signatures["step"], values=row, state=state))
            results[name + " step"] = {
                key: np.stack([step[key] for step in steps[1:]], 1) for key in results[name]
            }
print(json.dumps(results, default=np.ndarray.tolist), flush=True)

from tensorflow.python.tools import saved_model_cli
saved_model_cli.main()
"""


def graph_nodes(folder):
    model = saved_model_pb2.SavedModel.FromString((folder / "saved_model.pb").read_bytes())
    graph = model.meta_graphs[0].graph_def
    functions = graph.library.function
    return [*graph.node, *(node for function in functions for node in function.node_def)], functions


def assert_stock_serving_can_run(folder):
    nodes, functions = graph_nodes(folder)
    assert not [node.op for node in nodes if "Xla" in node.op or "PyFunc" in node.op]
    assert not any(part.attr["_XlaMustCompile"].b for part in (*nodes, *functions))


@pytest.fixture(scope="module")
def elsewhere(deploy, small, tmp_path_factory):
    """What a new process without qlstm_tf gets from each export."""
    folder = tmp_path_factory.mktemp("elsewhere")
    jobs = {}
    for name, case in {"small": small, **{method: deploy(method) for method in METHODS}}.items():
        batch = np.stack([case.rows[::-1], case.rows])
        jobs[name] = str(case.savedmodel), batch.tolist()
    network = export_model(build_dqr_ad(4, units=(4, 4), seed=0), folder / "network").path
    assert_stock_serving_can_run(network)
    jobs["network"] = str(network), np.ones((8, 4, 1)).tolist()

    np.save(folder / "rows.npy", small.rows.to_numpy()[None])
    cli = ["run", "--dir", small.savedmodel, "--tag_set", "serve", "--outdir", folder]
    cli += ["--signature_def", "serving_default", "--inputs", f"values={folder / 'rows.npy'}"]
    command = [sys.executable, "-c", WITHOUT_THE_PACKAGE, *cli]
    done = subprocess.run(command, input=json.dumps(jobs), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    from_cli = {file.stem: np.load(file) for file in folder.glob("*.npy")}
    return json.loads(done.stdout.splitlines()[0]) | {"cli": from_cli}


def last_series(outputs):
    return {name: batch[-1] for name, batch in outputs.items()}


@pytest.mark.parametrize("signature", ["", " step"], ids=["serving_default", "step"])
def test_the_graph_mode_loader_agrees_with_python(deployed, elsewhere, signature):
    outputs = elsewhere[deployed.detector._name + signature]
    assert {len(batch) for batch in outputs.values()} == {2}
    deployed.assert_matches(last_series(outputs))


@pytest.mark.parametrize("way", ["small", "small step", "cli"])
def test_values_near_a_billion_agree_also_through_saved_model_cli(small, elsewhere, way):
    small.assert_matches(last_series(elsewhere[way]))


def test_a_keras_model_with_dropout_loads_in_graph_mode_and_keeps_drawing(elsewhere):
    draws = np.array(elsewhere["network"]["output"])
    assert draws.shape == (8, 1, 3)
    assert draws[:, 0, 1].std() > 0


def test_the_graph_needs_no_xla_and_no_python(deployed):
    assert_stock_serving_can_run(deployed.savedmodel)


@pytest.fixture(scope="module")
def serve(small):
    """Run a signature as Serving does: Python's own check of the fed shapes is left out."""
    folder, session = str(small.savedmodel), tf.compat.v1.Session(graph=tf.Graph())
    with session.graph.as_default():
        loaded = tf.compat.v1.saved_model.load(session, ["serve"], folder)

    def serve(name, **inputs):
        signature = loaded.signature_def[name]
        feed = [signature.inputs[key].name for key in inputs]
        fetch = [info.name for info in signature.outputs.values()]
        call = session._make_callable_from_options(CallableOptions(feed=feed, fetch=fetch))
        return dict(zip(signature.outputs, call(*inputs.values()), strict=True))

    yield serve
    session.close()


def test_a_request_longer_than_one_chunk_agrees(small, serve):
    rows = np.tile(small.rows, (small.detector._method.rows_per_call // len(small.rows) + 2, 1))
    found = serve("serving_default", values=rows[None])["score"][0]
    np.testing.assert_allclose(found, small.detector.decision_function(rows), rtol=1e-3)


@pytest.mark.parametrize("shape", [(1, 20, 1), (1, 20, 3), (20, 2)])
def test_a_wrong_channel_count_is_refused_by_the_graph(serve, shape):
    with pytest.raises(tf.errors.InvalidArgumentError, match="the channels are temp, count"):
        serve("serving_default", values=np.ones(shape))


def test_step_refuses_a_state_that_is_not_its_own(small, serve):
    size = json.loads((small.savedmodel / "assets.extra/manifest.json").read_text())["state_size"]
    row = np.array([[20, 1e9]])
    state = serve("step", values=row, state=np.zeros((1, size), np.float32))["state"]
    assert serve("step", values=row, state=state)["state"].shape == (1, size)
    with pytest.raises(tf.errors.InvalidArgumentError, match=rf"state must be \[batch, {size}\]"):
        serve("step", values=row, state=state[:, 1:])
    state[:, -1] += 1
    with pytest.raises(tf.errors.InvalidArgumentError, match="from another model"):
        serve("step", values=row, state=state)


def test_the_warm_up_file_holds_a_working_request_for_each_signature(small, serve):
    logs = pytest.importorskip("tensorflow_serving.apis.prediction_log_pb2")
    path = small.savedmodel / "assets.extra" / "tf_serving_warmup_requests"
    signatures = []
    for record in tf.data.TFRecordDataset(str(path)).as_numpy_iterator():
        request = logs.PredictionLog.FromString(record).predict_log.request
        signatures.append(request.model_spec.signature_name)
        inputs = {name: tf.make_ndarray(tensor) for name, tensor in request.inputs.items()}
        assert len(serve(signatures[-1], **inputs)["score"]) == 1
    assert signatures == ["serving_default", "step", "timed_score", "timed_step"]


def test_an_export_adds_the_next_version_and_touches_no_other(small, tmp_path):
    assert small.savedmodel.name == "1"
    for name in ("2", "10", "notes"):
        (tmp_path / name).mkdir()
    assert small.detector.export(tmp_path).path == tmp_path / "11"
    assert sorted(os.listdir(tmp_path)) == ["10", "11", "2", "notes"]
    assert not os.listdir(tmp_path / "10")
    with pytest.raises(InputError, match="is a SavedModel itself"):
        small.detector.export(tmp_path / "11")


def test_an_export_that_loses_a_race_takes_the_version_after(tmp_path, monkeypatch):
    listdir = os.listdir

    def look_just_before_the_rival_lands(folder):
        names = listdir(folder)
        (tmp_path / "1" / "variables").mkdir(parents=True, exist_ok=True)
        return names

    with _serving_folder.staging(tmp_path) as scratch, monkeypatch.context() as patch:
        patch.setattr(os, "listdir", look_just_before_the_rival_lands)
        assert _serving_folder.publish(scratch) == tmp_path / "2"
    assert listdir(tmp_path / "1") == ["variables"]


def test_a_savedmodel_that_disagrees_leaves_nothing_behind(small, tmp_path, monkeypatch):
    split = _savedmodel.split_precision
    monkeypatch.setattr(_savedmodel, "split_precision", lambda v: (split(v)[0], 0 * split(v)[1]))
    with pytest.raises(ExportError, match="disagrees with Python"):
        small.detector.export(tmp_path / "serving")
    assert not os.listdir(tmp_path)
