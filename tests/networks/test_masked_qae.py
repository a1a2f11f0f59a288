import keras
import numpy as np
import pytest
from scipy import stats

from qlstm_tf import InputError
from qlstm_tf.models import build_masked_qae
from qlstm_tf.models._training import Schedule, train
from qlstm_tf.windows import masked_dataset

NOISE = 0.2


def machine(rng, rows, warmer=0.0):
    """Load, weather, and a temperature that follows both."""
    load, weather = rng.normal(size=(2, rows))
    weather += warmer
    return np.column_stack([load, weather, 0.6 * load + 0.7 * weather + rng.normal(0, NOISE, rows)])


def temperature_band(model, rows):
    return model([rows, np.broadcast_to([False, False, True], rows.shape)]).numpy()[:, 2]


def one_pass(dataset):
    parts = zip(*((*inputs, targets) for inputs, targets in dataset), strict=True)
    return [np.concatenate(part) for part in parts]


@pytest.fixture(scope="module")
def fitted():
    model = build_masked_qae(3, units=16, learning_rate=0.01, seed=0)
    rows = machine(np.random.default_rng(0), 4096)
    model.fit(masked_dataset(rows, seed=0), epochs=20, shuffle=False, verbose=0)
    return model


def test_fit_learns_a_channels_quantiles_given_the_others(fitted):
    rows = machine(np.random.default_rng(1), 2000)
    truth = (rows[:, :2] @ [0.6, 0.7])[:, None] + stats.norm.ppf([0.1, 0.5, 0.9], scale=NOISE)
    assert np.abs(temperature_band(fitted, rows) - truth).mean() < NOISE / 3


def test_the_linear_path_follows_weather_that_it_never_saw(fitted):
    rows = machine(np.random.default_rng(1), 500, warmer=8)
    assert temperature_band(fitted, rows)[:, 1].mean() == pytest.approx(0.7 * 8, rel=0.15)


def test_it_reloads_with_its_answers(fitted, tmp_path):
    fitted.save(tmp_path / "peers.keras")
    reloaded, rows = keras.saving.load_model(tmp_path / "peers.keras"), np.eye(3)
    np.testing.assert_array_equal(temperature_band(reloaded, rows), temperature_band(fitted, rows))


@pytest.mark.parametrize("features", [None, 3])
def test_nothing_of_a_hidden_channel_reaches_the_output(features):
    rng, model = np.random.default_rng(0), build_masked_qae(5, features, units=8, seed=0)
    model.set_weights([rng.normal(size=weight.shape) for weight in model.get_weights()])
    rows, hidden = rng.normal(size=(40, *model.input_shape[0][1:])), rng.random((40, 5)) < 0.4
    wanted = model([rows, hidden]).numpy()
    assert wanted.shape == (40, 5, 3)
    assert (np.diff(wanted) >= 0).all()
    for junk in (1e9, np.inf, np.nan):
        rows[hidden] = junk
        np.testing.assert_array_equal(model([rows, hidden]), wanted)
    np.testing.assert_array_equal(model([rows, np.zeros_like(hidden)]), wanted)  # Gaps hide too.
    rows[~hidden] += 1
    assert not np.allclose(model([rows, hidden]), wanted)


def test_the_detectors_training_loop_takes_both_inputs():
    rows = machine(np.random.default_rng(0), 1000)

    def examples(indices):
        hidden = np.broadcast_to([False, False, True], (len(indices), 3))
        return (rows[indices], hidden), np.where(hidden, rows[indices], np.nan)

    split, schedule = (np.arange(800), np.arange(800, 1000)), Schedule(epochs=12, xla=False)
    arguments = {"channels": 3, "units": 8}
    model = train(build_masked_qae, arguments, examples, *split, seed=0, schedule=schedule).model
    assert (temperature_band(model, rows)[:, 1] - rows[:, 2]).std() < 1.3 * NOISE


def test_the_targets_are_the_hidden_values_and_nothing_else():
    rows = np.random.default_rng(0).normal(size=(3000, 6, 2)).astype("float32")
    inputs, hidden, targets = one_pass(masked_dataset(rows, shuffle=False))
    np.testing.assert_array_equal(inputs, rows)
    np.testing.assert_array_equal(targets, np.where(hidden, rows[..., 0], np.nan))
    assert hidden.any(axis=1).all()
    np.testing.assert_allclose(hidden.mean(axis=0), 1 / 6 + 5 / 6 * 0.3 / 4, atol=0.03)


def test_twins_are_hidden_alone_or_all_together():
    dataset = masked_dataset(np.zeros((500, 5)), together=[[0, 1], [3, 1]], seed=0)
    hidden = one_pass(dataset)[1]
    twins = hidden[:, [0, 1, 3]].sum(axis=1)
    assert set(twins) == {0, 1, 3}
    assert (hidden[twins == 1].sum(axis=1) == 1).all()


@pytest.mark.parametrize("shuffle", [False, True])
def test_masks_are_new_each_epoch_unless_the_order_is_fixed(shuffle):
    dataset, twin = (masked_dataset(np.zeros((64, 4)), shuffle=shuffle, seed=1) for _ in range(2))
    first, second = one_pass(dataset)[1], one_pass(dataset)[1]
    assert (first != second).any() == shuffle
    np.testing.assert_array_equal(one_pass(twin)[1], first)


@pytest.mark.parametrize(
    "arguments", [{"rows": [1, 2]}, {"share": 1}, {"together": [[0, 3]]}, {"together": [0, 1]}]
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        masked_dataset(**{"rows": np.zeros((4, 3)), **arguments})
