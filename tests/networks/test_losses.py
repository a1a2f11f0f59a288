import keras
import numpy as np
import pytest
import tensorflow as tf
from sklearn.metrics import mean_pinball_loss

from qlstm_tf import InputError
from qlstm_tf.layers import QuantileHead
from qlstm_tf.losses import log_cosh_loss, quantile_loss
from qlstm_tf.models._metrics import BandCoverage, BandWidth

LEVELS = (0.1, 0.5, 0.8)
# As many examples as channels and as quantiles, so that a wrong broadcast raises no error.
TARGETS = np.random.default_rng(0).normal(size=(3, 3))
BANDS = np.sort(np.random.default_rng(1).normal(size=(3, 3, 3)))


def pinball(targets, bands, levels=LEVELS, weights=None):
    return np.mean(
        [
            mean_pinball_loss(targets, bands[..., k], alpha=level, sample_weight=weights)
            for k, level in enumerate(levels)
        ]
    )


@pytest.mark.parametrize("target_shape", [(3,), (3, 1), (3, 1, 1)])
@pytest.mark.parametrize("band_shape", [(3, 3), (3, 1, 3)])
def test_one_channel_in_any_shape(target_shape, band_shape):
    loss = quantile_loss(LEVELS)(TARGETS[0].reshape(target_shape), BANDS[0].reshape(band_shape))
    assert float(loss) == pytest.approx(pinball(TARGETS[0], BANDS[0]))


@pytest.mark.parametrize("target_shape", [(3,), (3, 1)])
@pytest.mark.parametrize("shape", [(3,), (3, 1), (3, 1, 1)])
def test_one_quantile_needs_no_axis(target_shape, shape):
    loss = quantile_loss(0.8)(TARGETS[0].reshape(target_shape), TARGETS[1].reshape(shape))
    assert float(loss) == pytest.approx(mean_pinball_loss(TARGETS[0], TARGETS[1], alpha=0.8))


def test_several_channels_with_weights_by_example():
    weights = np.array([0.0, 1.0, 2.0])
    loss = quantile_loss(LEVELS)(TARGETS, BANDS, weights)
    assert float(loss) == pytest.approx(pinball(TARGETS, BANDS, weights=weights))


@pytest.mark.parametrize(
    ("targets", "bands"),
    [
        (TARGETS[0], BANDS),
        (TARGETS[:, :1], BANDS),
        (TARGETS, BANDS[0]),
        (TARGETS[:1, 0], BANDS[0]),
        (TARGETS[0], BANDS[0, :, :2]),
    ],
)
def test_shapes_that_do_not_fit_are_refused(targets, bands):
    with pytest.raises(InputError, match="shape"):
        quantile_loss(LEVELS)(targets, bands)


@pytest.mark.parametrize("quantiles", [0, 1, [], [0.5, 1.2], "low", None, float("nan")])
def test_bad_quantiles_are_refused(quantiles):
    with pytest.raises(InputError, match="quantiles"):
        quantile_loss(quantiles)


def test_nan_target_has_no_gradient_and_the_others_have_the_slope():
    bands = tf.zeros([3, 3])
    with tf.GradientTape() as tape:
        tape.watch(bands)
        loss = quantile_loss(LEVELS, reduction="sum")([np.nan, 1.0, -1.0], bands)
    slopes = [[0, 0, 0], [-0.1, -0.5, -0.8], [0.9, 0.5, 0.2]]
    np.testing.assert_allclose(3 * tape.gradient(loss, bands), slopes, atol=1e-6)
    assert float(loss) == pytest.approx(1)


def test_nan_prediction_is_not_hidden():
    assert np.isnan(quantile_loss(0.5)([1.0], [np.nan]))


def test_masked_steps_of_a_sequence_do_not_count():
    steps = np.concatenate([BANDS[:, :2], np.zeros((3, 1, 3))], axis=1)
    bands = QuantileHead(LEVELS, channels=3)(keras.layers.Masking()(steps))
    expected = pinball(BANDS[:, :2].ravel(), bands.numpy()[:, :2].reshape(-1, 3))
    assert float(quantile_loss(LEVELS)(BANDS, bands)) == pytest.approx(expected, rel=1e-5)


def test_log_cosh_matches_numpy():
    expected = np.log(np.cosh(BANDS - BANDS[::-1])).mean()
    assert float(log_cosh_loss()(BANDS, BANDS[::-1])) == pytest.approx(expected, rel=1e-5)


def test_band_metrics_skip_nan_targets_and_weigh_examples():
    targets, weights = np.array([0.0, 5.0, np.nan, 1.0]), np.array([1.0, 2.0, 9.0, 1.0])
    bands = np.array([[-1, 0, 1], [0, 1, 4], [0, 1, 99], [1, 2, 3]], float)
    for shape in [(4,), (4, 1)]:
        assert float(BandCoverage()(targets.reshape(shape), bands)) == pytest.approx(2 / 3)
    assert float(BandCoverage()(targets, bands[:, None], weights)) == pytest.approx(0.5)
    assert float(BandWidth()(targets, bands, weights)) == pytest.approx(3)
    with pytest.raises(InputError, match="two quantiles"):
        BandWidth()(targets, bands[:, :1])
