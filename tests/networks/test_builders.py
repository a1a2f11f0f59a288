import subprocess
import sys

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import signal

from qlstm_tf import InputError
from qlstm_tf._common._arguments import ACTIVATIONS
from qlstm_tf._common._keras_registry import _HOMES
from qlstm_tf.layers import PEFLSTMCell
from qlstm_tf.models import build_dqr_ad, build_qae, build_qlstm
from qlstm_tf.scoring._networks import extract_weights, run_dqr_ad, run_qae, run_qlstm
from qlstm_tf.windows import make_windows


def inputs_for(model):
    return np.random.default_rng(0).normal(size=(5, *model.input_shape[1:])).astype("float32")


def perturbed(model):
    rng = np.random.default_rng(1)
    model.set_weights([w + rng.normal(0, 0.3, w.shape) for w in model.get_weights()])
    return model


@pytest.mark.parametrize("activation", ACTIVATIONS)
@pytest.mark.parametrize(
    ("build", "run"),
    [
        (lambda **k: build_qlstm(4, 2, units=(3, 2), **k), run_qlstm),
        (lambda **k: build_qlstm(3, 2, units=2, form="window", **k), run_qlstm),
        (lambda **k: build_qae(6, 2, units=(5, 4), **k), run_qae),
    ],
)
def test_plain_weights_give_the_keras_model(build, run, activation):
    model = perturbed(build(activation=activation, seed=0))
    weights, inputs = extract_weights(model), inputs_for(model)
    expected = model(inputs).numpy()
    assert (np.diff(expected) >= 0).all()
    assert any(name.endswith("alpha") for name in weights) == (activation == "pef")
    for rows in (1, 5):
        actual = run(weights, tf.constant(inputs[:rows]), activation)
        np.testing.assert_allclose(actual, expected[:rows], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("units", [(4,), (4, 3), (4, 3, 2)])
def test_each_dropout_pass_is_the_keras_model_under_that_mask(units):
    model = perturbed(build_dqr_ad(4, 2, units=units, activation="pef", seed=0))
    rng, inputs = np.random.default_rng(2), inputs_for(model)
    sizes = enumerate(units[:-1] or units)
    masks = {k: np.float32(2 * rng.integers(0, 2, (3, size))) for k, size in sizes}
    draws = run_dqr_ad(extract_weights(model), tf.constant(inputs), "pef", masks)
    for draw in range(3):
        hidden = inputs
        for layer in model.layers[1:]:
            is_dropout = layer.name.startswith("dropout")
            hidden = hidden * masks[int(layer.name[-1])][draw] if is_dropout else layer(hidden)
        np.testing.assert_allclose(draws[:, draw], hidden, atol=1e-5)
    assert not np.allclose(model(inputs), model(inputs))


def test_papers_autoencoder_has_ten_layers_a_side():
    model = build_qae(58, 23, units="paper")
    widths = [layer.units for layer in model.layers if isinstance(layer, keras.layers.Dense)]
    assert len(widths) == 19  # The head is the twentieth.
    assert widths == widths[::-1]
    assert widths[:10] == sorted(widths[:10], reverse=True)
    assert (widths[9], model.output_shape) == (23, (None, 58, 3))


@pytest.mark.parametrize(("activation", "slope"), [("leaky_relu", 0.01), ("very_leaky_relu", 0.2)])
def test_each_leak_has_its_slope(activation, slope):
    layer = build_qae(3, units=2, activation=activation).get_layer("activation_0")
    np.testing.assert_allclose(layer(np.float32([[-1, 2]])), [[-slope, 2]])


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize(
    "build", [build_qlstm, build_dqr_ad, lambda *a, **k: build_qlstm(*a, form="window", **k)]
)
def test_several_steps_have_their_own_axis_and_never_cross(build, steps):
    model = perturbed(build(4, 2, steps=steps, units=2, seed=0))
    outputs = model(10 * inputs_for(model)).numpy()
    assert outputs.shape == (5, steps, 2, 3)
    assert (np.diff(outputs) >= 0).all()


def test_the_band_widens_with_each_step_as_theory_says():
    noise = np.random.default_rng(0).normal(0, 0.5, (4096 + 5, 2)) * [1, 0.5]
    inputs, targets = make_windows(signal.lfilter([1], [1, -0.8], noise, axis=0), 2, steps=4)
    model = build_qlstm(2, 2, steps=4, units=8, learning_rate=0.01, seed=0)
    history = model.fit(inputs, targets, batch_size=64, epochs=8, verbose=0).history
    bands = model(inputs).numpy()
    deviations = np.sqrt(np.cumsum(0.64 ** np.arange(4)))[:, None] * [0.5, 0.25]
    widths = (bands[..., 2] - bands[..., 0]).mean(axis=0)
    np.testing.assert_allclose(widths, 2 * 1.2816 * deviations, rtol=0.12)
    assert history["band_coverage"][-1] == pytest.approx(0.8, abs=0.04)


def test_own_fit_with_callbacks_learns_the_quantiles(tmp_path):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(2048, 3, 1))
    targets = inputs[:, -1, 0] + rng.normal(0, 0.5, 2048)
    model = build_qlstm(3, units=8, learning_rate=0.01, seed=0)
    path = tmp_path / "best.keras"
    checkpoint = keras.callbacks.ModelCheckpoint(path, monitor="loss", save_best_only=True)
    history = model.fit(inputs, targets, epochs=8, verbose=0, callbacks=[checkpoint]).history
    assert history["band_coverage"][-1] == pytest.approx(0.8, abs=0.04)
    assert history["band_width"][-1] == pytest.approx(2 * 1.2816 * 0.5, abs=0.15)
    reloaded = keras.saving.load_model(path)
    assert reloaded.optimizer.iterations > 0
    assert (extract_weights(reloaded)["lstm_0/alpha"] != 1).all()


@pytest.mark.filterwarnings("ignore:Skipping variable loading")
@pytest.mark.parametrize("imports", ["qlstm_tf, keras", "keras, qlstm_tf"])
def test_models_reload_in_a_new_process(tmp_path, imports):
    models = [
        build_qlstm(3, units=2),
        build_qlstm(3, units=2, form="window"),
        build_dqr_ad(3, units=(2, 2), dropout=0, steps=2),
        build_qae(3, units=2, activation="pef"),
        keras.Sequential([keras.Input((3, 1)), keras.layers.RNN(PEFLSTMCell(2))]),
    ]
    for k, model in enumerate(models):
        inputs = inputs_for(perturbed(model))
        model.save(tmp_path / f"{k}.keras")
        np.savez(tmp_path / f"{k}.npz", inputs=inputs, outputs=model(inputs))
    script = f"""
import numpy as np, {imports}
for k in range({len(models)}):
    model, saved = keras.saving.load_model(f"{{k}}.keras"), np.load(f"{{k}}.npz")
    print(np.allclose(model(saved["inputs"]), saved["outputs"], atol=1e-6))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["True"] * len(models), done.stderr


def test_every_registered_class_has_a_stand_in():
    registered = {n for n in keras.saving.get_custom_objects() if n.startswith("qlstm_tf>")}
    assert registered == {f"qlstm_tf>{name.lstrip('_')}" for name in _HOMES}


@pytest.mark.parametrize(
    ("build", "arguments"),
    [
        (build_qlstm, {"window": 0}),
        (build_qlstm, {"form": "both"}),
        (build_qlstm, {"units": ()}),
        (build_qlstm, {"steps": 0}),
        (build_dqr_ad, {"dropout": 1}),
        (build_dqr_ad, {"learning_rate": -1}),
        (lambda **k: build_qae(4, **k), {"units": "wide"}),
        (lambda **k: build_qae(4, **k), {"activation": "gelu"}),
    ],
)
def test_bad_arguments_are_named(build, arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        build(**arguments)
