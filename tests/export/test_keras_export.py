import keras
import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

from qlstm_tf import InputError
from qlstm_tf.export import ExportError, _keras, export_model
from qlstm_tf.layers import PEF, PEFLSTM, MCDropout, PEFLSTMCell
from qlstm_tf.models import build_dqr_ad, build_masked_qae, build_qae, build_qlstm

RNG = np.random.default_rng(0)


class Subclassed(keras.Model):
    def __init__(self):
        super().__init__()
        self.dense, self.pef = keras.layers.Dense(2), PEF(1.5)

    def call(self, rows):
        return self.pef(self.dense(rows))


def runner(report):
    if report.format == "tflite":
        return Interpreter(str(report.path)).get_signature_runner("serving_default")
    loaded = tf.saved_model.load(report.path)
    return lambda **inputs: loaded.signatures["serving_default"](**inputs)


def batch(*shape):
    return RNG.normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("format", ["savedmodel", "tflite"])
@pytest.mark.parametrize(
    ("build", "options"),
    [(build_qlstm, {}), (build_qlstm, {"steps": 3}), (build_dqr_ad, {"steps": 3, "dropout": 0})],
)
def test_a_built_model_exports_with_one_call(build, options, format, tmp_path):
    model, windows = build(6, 2, units=4, seed=0, **options), batch(1, 6, 2)
    report = export_model(model, tmp_path, format)
    assert report.path == tmp_path / ("1" if format == "savedmodel" else "model.tflite")
    np.testing.assert_allclose(runner(report)(windows=windows)["output"], model(windows), atol=1e-5)


@pytest.mark.parametrize("format", ["savedmodel", "tflite"])
def test_an_exported_masked_autoencoder_hides_channels_and_gaps(format, tmp_path):
    model, rows = build_masked_qae(3, 2, units=4, seed=0), batch(1, 3, 2)
    wanted = model([rows, np.array([[True, True, False]])])
    rows[0, 0], rows[0, 1, 1] = 1e6, np.nan
    run = runner(export_model(model, tmp_path, format))
    found = run(rows=rows, hidden=np.array([[True, False, False]]))["output"]
    np.testing.assert_allclose(found, wanted, atol=1e-5)


def test_inputs_and_outputs_keep_their_names(tmp_path):
    inputs = {"past": keras.Input((5, 1), name="past"), "load": keras.Input((3,), name="load")}
    encoded = keras.layers.RNN(PEFLSTMCell(3, dropout=0.5))(inputs["past"])
    model = keras.Model(inputs, {"sum": encoded + inputs["load"], "code": encoded})
    rows = {"past": batch(1, 5, 1), "load": batch(1, 3)}
    found = runner(export_model(model, tmp_path, "tflite"))(**rows)
    for name, wanted in model(rows).items():
        np.testing.assert_allclose(found[name], wanted, atol=1e-5)


def test_mc_dropout_keeps_drawing_at_its_rate_in_tflite(tmp_path):
    layer = MCDropout(0.25, noise_shape=(None, 1, 2000))
    model = keras.Sequential([keras.Input((2, 2000), name="rows"), layer, PEF(1.0)])
    run, ones = runner(export_model(model, tmp_path, "tflite")), np.ones((1, 2, 2000), np.float32)
    first, second = (run(rows=ones)["output"][0] for _ in range(2))
    assert (first != second).any()
    np.testing.assert_array_equal(first[0], first[1])
    np.testing.assert_allclose(np.unique(first), np.unique(model(ones)), atol=1e-6)
    assert (first == 0).mean() == pytest.approx(0.25, abs=0.06)
    assert "call" not in vars(layer)


def test_quantisation_shrinks_a_model_and_reports_the_error(tmp_path):
    model, rows = build_qae(8, 4, seed=0), batch(4, 8)
    report = export_model(model, tmp_path, "tflite", quantize=True, check_rows=rows)
    assert report.path.stat().st_size == report.size < report.unquantized_size / 2
    run = runner(report)
    found = np.concatenate([run(**{model.input.name: row[None]})["output"] for row in rows])
    wanted = model(rows).numpy()
    error = np.abs(found - wanted) / np.maximum(np.abs(wanted), 1)
    assert 0 < report.largest_error == pytest.approx(error.max(), rel=1e-3)


def test_open_shapes_come_from_check_rows(tmp_path):
    open_length = keras.Sequential([keras.Input((None, 1), name="past"), PEFLSTM(2)])
    for model, name, rows in (
        (open_length, "past", batch(1, 7, 1)),
        (Subclassed(), "input", batch(1, 3)),
    ):
        wanted = model(rows)
        with pytest.raises(InputError, match="check_rows"):
            export_model(model, tmp_path, "tflite")
        run = runner(export_model(model, tmp_path, "tflite", check_rows=rows))
        np.testing.assert_allclose(run(**{name: rows})["output"], wanted, atol=1e-5)


def test_what_cannot_be_exported_is_refused(small, tmp_path):
    stateful = keras.Sequential([keras.Input((3, 1), batch_size=1), PEFLSTM(2, stateful=True)])
    for model, options, cause in (
        (small.detector, {}, "must be a keras.Model"),
        (Subclassed(), {}, "not built"),
        (stateful, {}, "stateful"),
        (build_qae(4, 2), {"check_rows": batch(2, 5)}, "must have the shapes"),
    ):
        with pytest.raises(InputError, match=cause):
            export_model(model, tmp_path, **options)
    with pytest.raises(InputError, match="holds a detector's bundle"):
        export_model(build_qae(4, 2), small.bundle, "tflite")


def test_an_op_that_tflite_lacks_is_named(tmp_path):
    model = keras.Sequential([keras.Input((3,)), keras.layers.Lambda(tf.math.bessel_i0e)])
    with pytest.raises(ExportError, match="no builtin op for BesselI0e"):
        export_model(model, tmp_path, "tflite")


def test_a_model_that_disagrees_is_not_written(tmp_path, monkeypatch):
    compact = _keras.compact
    monkeypatch.setattr(_keras, "compact", lambda content: compact(content, quantize=True))
    with pytest.raises(ExportError, match="disagrees with Python"):
        export_model(build_qae(8, 4, seed=0), tmp_path, "tflite", check_rows=100 * batch(4, 8))
    assert not list(tmp_path.iterdir())
