import json
import os
import subprocess

import numpy as np
import pandas as pd
import pytest
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter

from qlstm_tf import InputError
from qlstm_tf.export import ExportError, _check, _tflite
from qlstm_tf.export._probe import probe_series
from qlstm_tf.runtime import Stream

ON_THE_DEVICE = """
import importlib.util, json, sys
assert not any(map(importlib.util.find_spec, ["tensorflow", "qlstm_tf", "pandas", "scipy"]))
sys.path.insert(0, sys.argv[1])
import qlstm_runtime
stream = qlstm_runtime.Stream(sys.argv[1])
json.dump([stream.update(row)._asdict() for row in json.load(sys.stdin)], sys.stdout)
try:
    stream.update([1, 2, 3])
except ValueError as error:
    sys.stderr.write(str(error))
"""


def test_a_bundle_agrees_with_python_where_only_litert_is_installed(deployed, python_with):
    command = [python_with("ai-edge-litert"), "-I", "-B", "-c", ON_THE_DEVICE, deployed.bundle]
    rows = json.dumps(deployed.rows.to_numpy().tolist())
    done = subprocess.run(command, input=rows, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    deployed.assert_matches(pd.DataFrame(json.loads(done.stdout)))
    assert "the detector has 2 channel(s)" in done.stderr


def test_a_bundle_agrees_with_python_on_an_old_gateway(deployed, old_gateway_python):
    command = [old_gateway_python, "-I", "-B", "-c", ON_THE_DEVICE, deployed.bundle]
    rows = json.dumps(deployed.rows.to_numpy().tolist())
    done = subprocess.run(command, input=rows, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    deployed.assert_matches(pd.DataFrame(json.loads(done.stdout)))


def test_the_runtime_names_both_interpreters_where_there_is_none(small, python_with):
    command = [python_with("numpy"), "-I", "-B", small.bundle / "qlstm_runtime.py"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "needs ai-edge-litert, or else tflite-runtime" in done.stderr


def test_a_bundle_has_builtin_ops_only_and_no_hidden_state(deployed):
    model = schema.ModelT.InitFromPackedBuf((deployed.bundle / "model.tflite").read_bytes())
    ops = schema.BuiltinOperator
    assert not {ops.CUSTOM, ops.VAR_HANDLE} & {code.builtinCode for code in model.operatorCodes}
    assert not any(tensor.isVariable for graph in model.subgraphs for tensor in graph.tensors)


def test_the_step_signature_works_without_the_runtime(small):
    step = Interpreter(str(small.bundle / "model.tflite")).get_signature_runner("step")
    manifest = json.loads((small.bundle / "manifest.json").read_text())
    outputs, found = {"state": np.zeros(manifest["state_size"], np.float32)}, []
    for row in small.rows[:30].to_numpy()[:, None]:
        values = row.astype(np.float32)
        remainder = (row - values).astype(np.float32)
        outputs = step(values=values, remainder=remainder, state=outputs["state"])
        found.append(outputs["score"][0])
    np.testing.assert_allclose(found, small.table["score"][:30], rtol=1e-3)
    wanted = small.table.filter(regex="_(lower|expected|upper)").iloc[29]
    np.testing.assert_allclose(outputs["band"].ravel(), wanted, rtol=1e-5)


def test_tflite_micro_gives_the_same_results(deployed):
    micro = pytest.importorskip("tflite_micro").runtime
    content = (deployed.bundle / "model.tflite").read_bytes()
    if deployed.detector._name == "dqr-ad":  # its quantiles over the passes need TOPK_V2
        with pytest.raises(RuntimeError):
            micro.Interpreter.from_bytes(content, arena_size=2**22)
        return
    model = schema.ModelT.InitFromPackedBuf(content)
    graph, step = model.subgraphs[0], model.signatureDefs[0]
    inputs = {t.name.decode(): list(graph.inputs).index(t.tensorIndex) for t in step.inputs}
    outputs = {t.name.decode(): list(graph.outputs).index(t.tensorIndex) for t in step.outputs}
    interpreter = micro.Interpreter.from_bytes(content, arena_size=2**20)
    state = np.zeros(interpreter.get_input_details(inputs["state"])["shape"], np.float32)
    found = {"score": [], "anomaly": [], "alert": []}
    for row in deployed.rows.replace(np.inf, np.nan).to_numpy()[:, None]:
        values = row.astype(np.float32)
        interpreter.set_input(values, inputs["values"])
        interpreter.set_input((row - values).astype(np.float32), inputs["remainder"])
        interpreter.set_input(state, inputs["state"])
        interpreter.invoke()
        state = interpreter.get_output(outputs["state"]).copy()
        for name, column in found.items():
            column.append(interpreter.get_output(outputs[name]).item())
    deployed.assert_matches(found)


def test_tflite_micro_lacks_ops_of_the_default_detector(press):
    micro = pytest.importorskip("tflite_micro").runtime
    with pytest.raises(RuntimeError):
        micro.Interpreter.from_file(str(press.bundle / "model.tflite"), arena_size=2**22)


def test_quantisation_reports_the_real_size_and_share_of_changed_flags(small, tmp_path):
    # Ever noisier rows pass slowly through the threshold.
    rng = np.random.default_rng(0)
    noise = np.linspace(0, 0.3, 4000)[:, None] * rng.normal(size=(4000, 2))
    rows = np.sin(np.arange(4000)[:, None] / [7, 11]) + noise + [20, 1e9]
    report = small.detector.export(tmp_path, "tflite", quantize=True, check_rows=rows)
    assert report.size == sum(file.stat().st_size for file in tmp_path.iterdir())
    assert report.size < 0.8 * report.unquantized_size

    flags = [reading.anomaly for reading in map(Stream(report).update, rows)]
    changed = (flags != small.detector.predict(rows))[small.detector.warmup_ :]
    assert report.flags_changed == pytest.approx(changed.mean())
    assert 0 < report.flags_changed < 0.02
    assert 1e-4 < report.largest_error < 0.5
    assert f"{changed.mean():.2%} of flags changed" in str(report)


def test_a_bundle_that_disagrees_is_not_written(small, tmp_path, monkeypatch):
    compact = _tflite.compact
    monkeypatch.setattr(_tflite, "compact", lambda content, **_: compact(content, quantize=True))
    with pytest.raises(ExportError, match=r"disagrees with Python.*score differs"):
        small.detector.export(tmp_path / "bundle", "tflite")
    assert not (tmp_path / "bundle").exists()


@pytest.mark.parametrize(
    ("field", "spoil"),
    [
        ("score", lambda scores: scores * 1.002),
        ("score", np.nan_to_num),
        ("band", lambda band: band + 0.1),
        ("anomaly", np.zeros_like),
        ("alert", np.zeros_like),
    ],
)
def test_the_check_notices_a_fault_in_any_output(small, field, spoil):
    graph = small.detector._graph()
    sample = _check.Sample.of(small.rows)
    right = _check.python_verdicts(graph, sample)
    _check.require_agreement(right, right, graph)
    with pytest.raises(ExportError, match=f"{field} differs"):
        _check.require_agreement({**right, field: spoil(right[field])}, right, graph)


def test_the_probe_has_gaps_and_rows_on_both_sides_of_the_threshold(small):
    rows, _ = probe_series(small.detector.stream(), small.detector._scaling, 60)
    assert set(np.isfinite(rows).sum(axis=1)) == {0, 1, 2}
    assert 0.05 < small.detector.predict(rows).mean() < 0.95


def test_rows_that_would_check_nothing_are_refused(small, tmp_path):
    with pytest.raises(InputError, match="none of the 3 rows"):
        small.detector.export(tmp_path, "tflite", check_rows=small.rows[:3])


def test_a_new_bundle_replaces_an_old_one_and_nothing_else(small, tmp_path):
    (tmp_path / "manifest.json").write_text("mine")
    with pytest.raises(InputError, match="no part of a bundle"):
        small.detector.export(tmp_path, "tflite")
    (tmp_path / "manifest.json").rename(tmp_path / "notes")
    for _ in range(2):
        small.detector.export(tmp_path, "tflite", check_rows=small.rows)
    files = {"manifest.json", "model.tflite", "qlstm_runtime.py", "notes"}
    assert set(os.listdir(tmp_path)) == files
    with pytest.raises(InputError, match="is a file"):
        small.detector.export(tmp_path / "notes", "tflite")


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"format": "onnx"}, "format must be"), ({"quantize": True}, "only with the format")],
)
def test_wrong_options_are_refused(small, tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        small.detector.export(tmp_path, **options)


def test_quantisation_reaches_the_default_detectors_stored_shapes(deploy, tmp_path):
    auto = deploy("auto")
    report = auto.detector.export(tmp_path, "tflite", quantize=True, check_rows=auto.rows)
    assert report.size < 0.7 * report.unquantized_size
    assert report.largest_error < 0.2
