import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import keras
import numpy as np
import pytest

from qlstm_tf import InputError
from qlstm_tf.models import _training
from qlstm_tf.models._parts import SeededLayers, compile_model
from qlstm_tf.models._training import Schedule, train

INPUTS = np.random.default_rng(0).normal(size=(600, 2)).astype("float32")
TARGETS = INPUTS[:, :1] + np.random.default_rng(1).normal(0, 0.1, (600, 1))
QUICK = Schedule(epochs=3, batch_size=16, xla=False)


def build(rate, seed):
    make, inputs = SeededLayers(seed), keras.Input((2,))
    outputs = make.head([0.5], 1)(make.dropout(rate, "dropout")(inputs))
    return compile_model(keras.Model(inputs, outputs), [0.5], 0.01)


def fit(seed=0, rate=0.0, targets=TARGETS, schedule=QUICK, examples=None, count=400, **options):
    examples = examples or (lambda rows: (INPUTS[rows], targets[rows]))
    split = np.arange(count), np.arange(400, 592)
    return train(build, {"rate": rate}, examples, *split, seed=seed, schedule=schedule, **options)


def test_steps_equal_those_of_keras_adam():
    schedule = Schedule(epochs=5, batch_size=16, decay=False, patience=None, min_epoch_steps=1)
    trained, reference = fit(schedule=schedule, count=16), build(0.0, 0)
    reference.compile(keras.optimizers.Adam(0.01, global_clipnorm=1), reference.loss)
    losses = reference.fit(INPUTS[:16], TARGETS[:16], epochs=5, verbose=0).history["loss"]
    np.testing.assert_allclose(trained.history["loss"], losses, rtol=1e-4)


def test_seed_repeats_across_other_fits_and_threads_and_leaves_global_state():
    before = random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]
    first = fit(rate=0.2).history
    with ThreadPoolExecutor(4) as pool:
        histories = list(pool.map(lambda seed: fit(seed, rate=0.2).history, [0, 1, 0, 0]))
    assert [history == first for history in histories] == [True, False, True, True]
    assert before == (
        random.getstate(),
        np.random.get_state()[1].tolist(),
        np.random.get_state()[2],
    )


@pytest.mark.parametrize(("floatx", "policy"), [("float64",) * 2, ("float32", "mixed_bfloat16")])
def test_the_precision_chosen_for_keras_changes_no_fit_and_is_left_alone(floatx, policy):
    wanted = fit().history
    _training._steppers.clear()
    keras.config.set_floatx(floatx)
    keras.config.set_dtype_policy(policy)
    try:
        assert fit().history == wanted
        assert (keras.config.floatx(), keras.config.dtype_policy().name) == (floatx, policy)
    finally:
        keras.config.set_floatx("float32")
        keras.config.set_dtype_policy("float32")
    assert fit().history == wanted


def test_stops_early_and_keeps_the_best_weights():
    # The validation rows obey another law, so learning soon stops helping them.
    targets = np.where(np.arange(600)[:, None] < 400, TARGETS, -TARGETS)
    shares = []
    trained = fit(targets=targets, schedule=replace(QUICK, epochs=50), progress=shares.append)
    losses = trained.history["val_loss"]
    assert len(losses) == np.argmin(losses) + 1 + QUICK.patience < 50
    actual = trained.model.loss(targets[400:592], trained.model(INPUTS[400:592]))
    assert float(actual) == pytest.approx(min(losses), rel=1e-5)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert "alpha" not in trained.history


def test_nan_targets_act_as_zero_weights():
    known = np.arange(600) % 3 > 0
    holed = fit(targets=np.where(known[:, None], TARGETS, np.nan))
    weighted = fit(examples=lambda rows: (INPUTS[rows], TARGETS[rows], known[rows]))
    np.testing.assert_allclose(holed.history["loss"], weighted.history["loss"], rtol=1e-5)


def test_work_levels_off_on_long_series():
    def rows_read(count):
        read = []

        def examples(rows):
            read.append(len(rows))
            return INPUTS[rows % 600], TARGETS[rows % 600]

        fit(examples=examples, count=count)
        return read

    assert rows_read(10_000) == rows_read(1_000_000)


def test_compiled_functions_are_reused_and_bounded(monkeypatch):
    monkeypatch.setattr(_training, "_steppers", {})
    monkeypatch.setattr(_training, "_CACHE_SIZE", 1)
    fit(seed=0)
    first = list(_training._steppers.values())
    fit(seed=1, count=300)
    assert list(_training._steppers.values()) == first
    fit(rate=0.1)
    assert len(_training._steppers) == 1
    assert list(_training._steppers.values()) != first


def test_nothing_to_learn_from_is_an_error():
    with pytest.raises(InputError, match="no complete rows"):
        fit(count=0)
    with pytest.raises(InputError, match="diverged"):
        fit(targets=TARGETS * np.inf)
