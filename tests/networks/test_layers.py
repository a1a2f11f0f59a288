import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy.special import expit

from qlstm_tf import InputError
from qlstm_tf.layers import PEF, PEFLSTM, MCDropout, PEFLSTMCell, QuantileHead

STEPS = np.random.default_rng(0).normal(size=(4, 6, 2)).astype("float32")
FUNCTIONS = {
    "pef": lambda x: x / (1 + abs(x)),
    "elliot": lambda x: x / (1 + abs(x)),
    "tanh": np.tanh,
    "sigmoid": expit,
    "relu": lambda x: np.maximum(x, 0),
}


def lstm_in_numpy(steps, weights, activation="pef"):
    kernel, recurrent, bias, *alphas = (np.asarray(w, float) for w in weights)
    on_candidate, on_output = alphas or (1, 1)
    function, outputs = FUNCTIONS[activation], []
    h = c = np.zeros((len(steps), len(recurrent)))
    for x in steps.swapaxes(0, 1):
        i, f, g, o = np.split(x @ kernel + h @ recurrent + bias, 4, axis=1)
        c = expit(f) * c + expit(i) * on_candidate * function(g)
        h = expit(o) * on_output * function(c)
        outputs.append(h)
    return np.stack(outputs, axis=1), c


def randomised(layer, shape=STEPS.shape):
    layer.build(shape)
    rng = np.random.default_rng(1)
    for weight in layer.trainable_weights:
        weight.assign(rng.uniform(0.5, 2) if weight.ndim == 0 else rng.normal(size=weight.shape))
    return layer


def close(actual, expected, tolerance=1e-5):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)


def test_pef_and_its_gradients_follow_the_formula():
    layer, x = PEF(alpha=1.5), tf.constant([-3.0, 0.0, 0.5, 9.0])
    with tf.GradientTape() as tape:
        tape.watch(x)
        y = layer(x)
    d_x, d_alpha = tape.gradient(y, [x, *layer.trainable_weights])
    close(y, [-1.125, 0, 0.5, 1.35])
    close(d_x, 1.5 / (1 + abs(x.numpy())) ** 2)
    close(d_alpha, -0.75 + 1 / 3 + 0.9)


@pytest.mark.parametrize("activation", FUNCTIONS)
def test_layer_matches_numpy(activation):
    layer = randomised(PEFLSTM(3, activation=activation, return_sequences=True, return_state=True))
    outputs, carry = lstm_in_numpy(STEPS, layer.get_weights(), activation)
    for actual, expected in zip(layer(STEPS), (outputs, outputs[:, -1], carry), strict=True):
        close(actual, expected)


def test_cell_works_inside_rnn_and_in_a_stack():
    layer = randomised(keras.layers.RNN([PEFLSTMCell(3), PEFLSTMCell(2)]))
    weights = layer.get_weights()
    close(layer(STEPS), lstm_in_numpy(lstm_in_numpy(STEPS, weights[:5])[0], weights[5:])[0][:, -1])


def test_with_tanh_it_is_the_stock_lstm():
    stock = randomised(keras.layers.LSTM(3, use_bias=False))
    close(randomised(PEFLSTM(3, activation="tanh", use_bias=False))(STEPS), stock(STEPS))


def test_alpha_gradients_match_finite_differences():
    layer = randomised(PEFLSTM(3))
    weights = [w.astype(float) for w in layer.get_weights()]
    with tf.GradientTape() as tape:
        total = tf.reduce_sum(layer(STEPS))
    gradients = tape.gradient(total, layer.trainable_weights)
    for k in (3, 4):
        moved = [[w + d * (i == k) for i, w in enumerate(weights)] for d in (1e-5, -1e-5)]
        above, below = (lstm_in_numpy(STEPS, w)[0][:, -1].sum() for w in moved)
        close(gradients[k], (above - below) / 2e-5, 1e-4)


@pytest.mark.parametrize(
    ("options", "shape"),
    [
        ({}, (4, 6, 2)),
        ({"go_backwards": True, "use_bias": False, "activation": "relu"}, (None, None, 2)),
    ],
)
def test_compiled_backward_pass_equals_autodiff(options, shape):
    layer = randomised(PEFLSTM(3, return_sequences=True, return_state=True, **options))
    state = [tf.constant(STEPS[:, :3, k]) for k in range(2)]

    def gradients(steps):
        with tf.GradientTape() as tape:
            tape.watch([steps, state])
            outputs = layer(steps, initial_state=state, training=True)
            total = sum(tf.reduce_sum(tf.sin(k + part)) for k, part in enumerate(outputs))
        return [*outputs, *tape.gradient(total, [steps, *state, *layer.trainable_weights])]

    compiled = tf.function(gradients, input_signature=[tf.TensorSpec(shape)], autograph=False)
    for actual, expected in zip(compiled(STEPS), gradients(tf.constant(STEPS)), strict=True):
        close(actual, expected, 1e-3)


def test_masked_steps_are_skipped():
    layer = randomised(PEFLSTM(3))
    holed = STEPS.copy()
    holed[:, [1, 5]] = 0
    close(layer(keras.layers.Masking()(holed)), layer(STEPS[:, [0, 2, 3, 4]]))


def test_state_carries_on_when_passed_and_when_stateful():
    whole = randomised(PEFLSTM(3))(STEPS)
    layer = randomised(PEFLSTM(3, return_state=True))
    close(layer(STEPS[:, 2:], initial_state=layer(STEPS[:, :2])[1:])[0], whole)
    stateful = randomised(PEFLSTM(3, stateful=True))
    stateful(STEPS[:, :2])
    close(stateful(STEPS[:, 2:]), whole)
    stateful.reset_state()
    close(stateful(STEPS), whole)


def test_bidirectional_reads_both_ways():
    layer = randomised(keras.layers.Bidirectional(PEFLSTM(3, return_sequences=True)))
    forward = lstm_in_numpy(STEPS, layer.forward_layer.get_weights())[0]
    backward = lstm_in_numpy(STEPS[:, ::-1], layer.backward_layer.get_weights())[0][:, ::-1]
    close(layer(STEPS), np.concatenate([forward, backward], axis=-1))


@pytest.mark.parametrize("kind", ["dropout", "recurrent_dropout"])
def test_dropout_acts_in_training_only(kind):
    layer = randomised(PEFLSTM(8, seed=0, **{kind: 0.5}))
    close(layer(STEPS), lstm_in_numpy(STEPS, layer.get_weights())[0][:, -1])
    train = tf.function(lambda: layer(STEPS, training=True), autograph=False)
    assert not np.allclose(train(), train())


def test_input_dropout_keeps_one_mask_for_all_steps():
    layer, steps = randomised(PEFLSTM(3, dropout=0.5, seed=0), (32, 6, 1)), np.ones((32, 6, 1))
    kept, dropped = (lstm_in_numpy(k * steps[:1], layer.get_weights())[0][0, -1] for k in (2, 0))
    outputs = layer(steps, training=True).numpy()
    matches = [np.isclose(outputs, outcome, atol=1e-5).all(axis=1) for outcome in (kept, dropped)]
    assert all(match.any() for match in matches)
    assert np.logical_or(*matches).all()


def test_config_keeps_every_setting():
    options = {"alpha": 0.3, "recurrent_dropout": 0.2, "go_backwards": True, "trainable": False}
    config = PEFLSTM(5, kernel_regularizer="l2", **options).get_config()
    assert PEFLSTM.from_config(config).get_config() == config
    assert options.items() <= config.items()


def test_mixed_precision_trains():
    layer = PEFLSTM(3, dtype="mixed_float16")
    output = tf.function(lambda: layer(STEPS, training=True), autograph=False)()
    assert output.dtype == tf.float16
    close(output, lstm_in_numpy(STEPS, layer.get_weights())[0][:, -1], 1e-2)


def test_mc_dropout_stays_on_at_inference():
    layer = MCDropout(0.25, seed=0)
    first, second = (layer(np.ones((100, 100)), training=False).numpy() for _ in range(2))
    close(np.unique(first), [0, 4 / 3])
    assert np.mean(first == 0) == pytest.approx(0.25, abs=0.02)
    assert (first != second).any()


@pytest.mark.parametrize("count", [1, 2, 3, 6, 9])
def test_quantiles_never_cross(count):
    head = randomised(QuantileHead(np.linspace(0.1, 0.9, count), channels=2))
    quantiles = head(STEPS * np.logspace(-3, 6, 6)[:, None]).numpy()
    assert quantiles.shape == (4, 6, 2, count)
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) >= 0).all()


def test_head_matches_numpy():
    head = randomised(QuantileHead([0.1, 0.5, 0.9]))
    low, middle, high = (STEPS[:, 0] @ head.kernel.numpy() + head.bias.numpy()).T
    expected = [middle - np.logaddexp(0, low), middle, middle + np.logaddexp(0, high)]
    close(head(STEPS[:, 0]), np.transpose(expected))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: PEF(alpha=float("nan")), "alpha"),
        (lambda: PEFLSTM(0), "units"),
        (lambda: PEFLSTM(2, activation="gelu"), "activation"),
        (lambda: PEFLSTM(2, dropout=1.5), "dropout"),
        (lambda: PEFLSTMCell(2, recurrent_activation="relu"), "recurrent_activation"),
        (lambda: MCDropout(1), "rate"),
        (lambda: QuantileHead([0.9, 0.1]), "rising"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
